"""One planner, least total cost: the efficient dispatch that the market is measured against."""

from collections.abc import Mapping

from market.case import Market
from market.clearing.elastic import explain
from market.clearing.formulation import Response, any_dispatch
from market.clearing.joint import Joint
from market.dso import Dso
from market.errors import InfeasibleError
from market.microgrid import Follower, check_balance
from market.outcome import Outcome, Status, conclude
from market.search import Effort
from market.solver import LinearSolver


def formulate(follower: Follower, market: Market) -> Response:
    """With the microgrid's own cost in place of its payment, the DSO's profit is minus the total cost."""
    return any_dispatch(follower, -follower.program.cost)


def clear_central(dso: Dso, followers: Mapping[str, Follower]) -> Outcome:
    """Prices are the marginal cost of power at each microgrid, which may lie outside floor and cap."""
    check_balance(followers)
    joint = Joint(dso, {name: formulate(follower, dso.market) for name, follower in followers.items()})
    solution = LinearSolver(joint.program).solve()
    if solution is None:
        raise InfeasibleError(f"no dispatch keeps the limits. {explain(joint, Effort())}")
    prices = {name: solution.row_duals[joint.exchange_rows(name)] / dso.market.step_hours + 0.0 for name in followers}
    dispatch = {name: solution.values[columns] for name, columns in joint.columns.items()}
    return conclude(Status.OPTIMAL, dso, followers, prices, dispatch, regulated=False)
