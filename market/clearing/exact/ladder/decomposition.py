"""Many microgrids behind shared limits: put a price on the limits, and let each microgrid be a problem of its own.

This is Dantzig-Wolfe decomposition. A small master problem mixes the replies proposed so far, and its duals price the
limits. At any such prices, the microgrids' separate optima give a bound. The rungs of the replies that are nearly
best at the final prices are then searched together.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from h2market.market.clearing.exact.attempt import Workers
from h2market.market.clearing.exact.ladder.dynamic_program import Path, batches, best_paths
from h2market.market.clearing.exact.ladder.rungs import Ladder
from h2market.market.models.joint import Joint
from h2market.market.models.response import one_of
from h2market.market.solver.elastic import Elastic
from h2market.market.solver.highs import LinearSolver
from h2market.market.solver.limits import Found, SearchLimits
from h2market.market.solver.search import Search
from h2market.market.solver.tolerances import AT_BOUND, MASTER_GAP
from h2market.market.spec import Mask, Vector

MANY = 8  # from this many microgrids, the joint relaxation takes longer than its decomposition


@dataclass
class _Member:
    ladder: Ladder
    per_mw: Vector  # what its exchange costs the DSO, the price of the limits included
    paths: list[Path] = field(default_factory=list)
    best: float = math.nan  # the most that the DSO can earn from it at `per_mw`; NaN until that is known

    def revenues(self) -> Vector:
        return np.array([self.ladder.step_hours * self.ladder.price[p.rungs] @ p.exchange_mw for p in self.paths])

    def rungs_within(self, shortfall: float) -> Mask:
        """The rungs of the paths that earn within this much of the best."""
        profits = self.revenues() - [self.per_mw @ path.exchange_mw for path in self.paths]
        used = np.zeros(len(self.ladder.price), bool)
        used[np.array([path.rungs for path in self.paths])[profits >= profits.max() - shortfall]] = True
        return used


def maximise_by_parts(
    joint: Joint, ladders: Mapping[str, Ladder], limits: SearchLimits, least_profit: float, workers: Workers
) -> Found:
    """As `joint.maximise`. No solution earns less than `least_profit`, so a bound below it shows that there is none."""
    search, dso, hours = Search(joint.program, limits), joint.dso, joint.dso.market.step_hours
    members = {name: _Member(ladder, hours * dso.purchase_price(name)) for name, ladder in ladders.items()}
    # The master may break a limit for a fine, which starts low so that the first prices do not swing wildly.
    fine_per_mw, rent = hours * max(float((dso.price_cap - dso.price_floor).max()), 1.0), 0.0
    while _propose(list(members.values()), workers):
        search.bound = min(search.bound, rent + sum(member.best for member in members.values()))
        if search.bound < least_profit:
            return Found(None, -math.inf, cut_short=False)
        profit, excess_mw, rent = _price_limits(joint, members, fine_per_mw)
        allowed = max(limits.allowed_gap(profit), MASTER_GAP * abs(profit))
        is_late = not search.deadline.left_s or search.deadline.left_s < limits.time_limit_s / 3
        if (excess_mw < AT_BOUND and search.bound - profit <= allowed / 5) or is_late:
            for shortfall in (0.01, 1, 10, math.inf):
                unused = {}
                for name, member in members.items():
                    unused[name] = joint.responses[name].program.integer.copy()
                    unused[name][unused[name]] = ~member.rungs_within(shortfall * allowed / len(members))
                search.try_without(joint.spread(unused) > 0)
            return joint.finish(search)
        if search.bound - profit <= fine_per_mw * excess_mw / 2:
            fine_per_mw *= 10
    return joint.maximise(search.deadline.rest(limits))


def _propose(members: list[_Member], workers: Workers) -> bool:
    """Add the best path of each member whose prices have changed. False if one cannot be found."""
    stale = [member for member in members if math.isnan(member.best)]
    ladders, costs = [member.ladder for member in stale], [member.per_mw for member in stale]
    shares = batches(len(stale), len(members[0].per_mw))
    found = workers.map(best_paths, [ladders[share] for share in shares], [costs[share] for share in shares])
    for member, path in zip(stale, [path for paths in found for path in paths], strict=True):
        if path is None:
            return False
        member.best = path.profit
        member.paths.append(path)
    return True


def _price_limits(joint: Joint, members: dict[str, _Member], fine_per_mw: float) -> tuple[float, float, float]:
    """Solve the master and give each member its prices.

    Returns its profit, by how much it breaks the limits, and the rent of the limits at those prices.
    """
    choices = {
        name: one_of([path.exchange_mw for path in member.paths], member.revenues().tolist())
        for name, member in members.items()
    }
    master = Joint(joint.dso, choices, joint.limits, like=joint)
    program, rows = master.program, master.limit_rows
    elastic = Elastic.of(program, rows, fine_per_mw, fine_per_mw, keeps_cost=True)
    solution = LinearSolver(elastic.program, presolve=True).solve()
    assert solution  # any excess can be paid for
    for name, member in members.items():
        if not np.array_equal(per_mw := solution.row_duals[master.exchange_rows(name)], member.per_mw):
            member.per_mw, member.best = per_mw, math.nan
    room = np.where(np.isfinite(program.row_upper[rows]), program.row_upper[rows], program.row_lower[rows])
    return (
        -solution.objective,
        float(np.abs(elastic.excess(solution.values)).sum()),
        -float(solution.row_duals[rows] @ room),
    )
