"""Many microgrids behind shared limits: put a price on the limits, and let each microgrid be a problem of its own.

This is Dantzig-Wolfe decomposition. A small master problem mixes the replies proposed so far, and its duals price the
limits. At any such prices, the microgrids' separate optima give a bound. The rungs of the replies that are nearly
best at the final prices are then searched together.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, hstack

from market.clearing.formulation import Response, one_of
from market.clearing.joint import Joint
from market.program import Program
from market.search import Effort, Found, Search
from market.solver import LinearSolver, Solution
from market.spec import Indices, Mask, Vector

MANY = 8  # from this many microgrids, the joint relaxation takes longer than its decomposition
_MOST_ROUNDS = 100


@dataclass(frozen=True)
class _Proposal:
    exchange_mw: Vector
    revenue: float
    columns: Indices  # those that it uses


class _Member:
    def __init__(self, response: Response, wholesale_per_mw: Vector) -> None:
        self.response, self.proposals = response, list[_Proposal]()
        self.per_mw = wholesale_per_mw  # what its exchange costs the DSO, the price of the limits included
        self._solver = LinearSolver(response.program)
        self.relax()

    @property
    def _cost(self) -> Vector:
        return np.asarray(self.per_mw @ self.response.exchange_mw - self.response.revenue)

    def profits(self) -> Vector:
        return np.array([one.revenue - self.per_mw @ one.exchange_mw for one in self.proposals])

    def relax(self) -> float:
        """Propose the optimum of the relaxation, and return its profit."""
        solution = self._solver.solve(self._cost)
        assert solution  # a microgrid that can balance has a best reply
        self._relaxed: Solution = solution
        self._propose(solution.values)
        return -solution.objective

    def solve(self, effort: Effort) -> float:
        """Propose the true optimum, and return a bound on its profit."""
        self.relax()
        search = Search(replace(self.response.program, cost=self._cost), effort)
        search.relax(self._relaxed)
        search.try_without(self.response.unused(self._relaxed.values))
        bound = search.finish().bound
        if search.values is not None:
            self._propose(search.values)
        return bound

    def used(self, within: float) -> Mask:
        """The columns of the proposals that are within this much of the best."""
        used, profits = np.zeros(len(self.response.revenue), bool), self.profits()
        for n in np.flatnonzero(profits >= profits.max() - within).tolist():
            used[self.proposals[n].columns] = True
        return used

    def _propose(self, values: Vector) -> None:
        new = _Proposal(
            self.response.exchange_mw @ values, self.response.revenue @ values, np.flatnonzero(values > 1e-9)
        )
        if not any(
            abs(new.revenue - old.revenue) < 1e-9 and np.array_equal(new.columns, old.columns) for old in self.proposals
        ):
            self.proposals.append(new)


def maximise_by_parts(joint: Joint, effort: Effort, least_profit: float) -> Found:
    """As `joint.maximise`. No solution earns less than `least_profit`, so a bound below it shows that there is none."""
    search, market = Search(joint.program, effort), joint.dso.market
    members = {name: _Member(r, market.step_hours * joint.dso.wholesale_price) for name, r in joint.responses.items()}
    # The master may break a limit for a fine, which starts low so that the first prices do not swing wildly.
    fine_per_mw = market.step_hours * max(market.price_cap - market.price_floor, 1.0)
    for _ in range(_MOST_ROUNDS):
        profit, excess_mw, rent = _price_limits(joint, members, fine_per_mw)
        search.bound = min(search.bound, rent + sum(member.relax() for member in members.values()))
        if search.bound < least_profit:
            return Found(None, -math.inf, cut_short=False)
        settled = search.bound - profit <= max(effort.allowed_gap(profit) / 50, 1e-6 * abs(profit))
        if (settled and excess_mw < 1e-7) or not search.time_left_s:
            break
        if search.bound - profit <= fine_per_mw * excess_mw / 2:
            fine_per_mw *= 10
    share = effort.allowed_gap(profit) / len(members)
    bounds, kept = [], {name: member.used(within=share / 100) for name, member in members.items()}
    for member in members.values():
        bounds.append(member.solve(Effort(0.0, share / 20, search.time_left_s / 2, max_nodes=100)))
    search.bound = min(search.bound, rent + sum(bounds))
    for within in (0, 1, 10, math.inf):
        used = {}
        for name, member in members.items():
            used[name] = kept[name] | member.used(within * share)
            used[name][member.proposals[-1].columns] = True
        search.try_without(joint.spread(used) == 0)
    return joint.finish(search)


def _price_limits(joint: Joint, members: dict[str, _Member], fine_per_mw: float) -> tuple[float, float, float]:
    """Solve the master and give each member its prices.

    Returns its profit, by how much it breaks the limits, and the rent of the limits at those prices.
    """
    master = joint.with_responses(
        {
            name: one_of([one.exchange_mw for one in member.proposals], [one.revenue for one in member.proposals])
            for name, member in members.items()
        }
    )
    program, rows = master.program, master.limit_rows
    width, count = len(program.cost), len(rows)
    signs = np.where(np.isfinite(program.row_upper[rows]), -1.0, 1.0)
    fines = csc_array((signs, (rows, np.arange(count))), (len(program.row_lower), count))
    none = np.zeros(0)
    excess = Program(fines, none, 0.0, np.zeros(count), np.full(count, np.inf), none, none, np.zeros(count, bool))
    cost = np.r_[program.cost, np.full(count, fine_per_mw)]
    elastic = Program.stacked([program, excess], csc_array(hstack([program.matrix, fines])), cost, program.offset)
    solution = LinearSolver(elastic, presolve=True).solve()
    assert solution  # any excess can be paid for
    for name, member in members.items():
        member.per_mw = solution.row_duals[master.exchange_rows(name)]
    room = np.where(signs < 0, program.row_upper[rows], program.row_lower[rows])
    return -solution.objective, float(solution.values[width:].sum()), -float(solution.row_duals[rows] @ room)
