"""One planner, least total cost: the efficient dispatch that the market is measured against."""

from collections.abc import Mapping

from market.clearing.elastic import explain
from market.dso import Dso, connect
from market.errors import InfeasibleError
from market.microgrid import Follower
from market.outcome import Outcome, Status, conclude
from market.search import Effort
from market.solver import LinearSolver, Program, dot


def clear_central(dso: Dso, followers: Mapping[str, Follower]) -> Outcome:
    """Prices are the marginal cost of power at each microgrid, which may lie outside floor and cap."""
    model, copies = dso.build_model(), {}
    for name, follower in followers.items():
        follower.cheapest(dso.wholesale_price)  # names a microgrid that cannot balance on its own
        block = dso.block(model, name)
        copies[name] = follower.embed(block)
        # With each microgrid's own cost in place of its payment, the DSO's profit is minus the total cost.
        own_cost = dot(follower.program.cost, copies[name])
        connect(block, [copies[name][j] for j in follower.exchange_columns], -own_cost)
        for exchange_mw in block.exchange_mw.values():
            exchange_mw.bounds = (None, None)  # the follower holds this limit; a second copy would split its dual
    program = Program.compile(model)
    solution = LinearSolver(program).solve()
    if solution is None:
        explanation = explain(dso, model, list(followers), dso.limits, Effort())
        raise InfeasibleError(f"no dispatch keeps the limits. {explanation}")
    prices, dispatch = {}, {}
    for name in followers:
        rows = program.positions(dso.block(model, name).takes.values())
        prices[name] = solution.row_duals[rows] / dso.market.step_hours + 0.0
        dispatch[name] = solution.values[program.positions(copies[name])]
    return conclude(Status.OPTIMAL, dso, followers, prices, dispatch, regulated=False)
