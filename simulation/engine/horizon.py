"""One horizon as the agents face it: the scenario, their models of it, and what they bring from earlier days."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from h2market.market.accounts.outcome import Outcome, Status, conclude
from h2market.market.case.case import Case
from h2market.market.case.scenario import Scenario
from h2market.market.clearing.fixed import answer_prices
from h2market.market.clearing.relief import least_stretched
from h2market.market.errors import InfeasibleError
from h2market.market.models.bilevel import Bilevel
from h2market.market.models.dso import Dso
from h2market.market.models.follower import Follower, build_followers, check_balance
from h2market.market.models.microgrid import CarryOver
from h2market.market.models.outlook import Branch, Outlook
from h2market.market.solver.limits import SearchLimits

T = TypeVar("T")


@dataclass
class Horizon:
    case: Case
    scenario: Scenario
    seed: int
    terminal_value: float | None = None
    levels: Mapping[str, list[float]] = field(default_factory=dict)  # of each microgrid's stores, at the start
    memories: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # by agent
    agent_classes: Mapping[str, type] = field(default_factory=dict)  # the user's own Mesa classes, by agent

    @cached_property
    def dso(self) -> Dso:
        return Dso.of(self.case, self.scenario)

    @cached_property
    def followers(self) -> dict[str, Follower]:
        if (value := self.terminal_value) is None:
            return build_followers(self.case, self.scenario)
        carry_over = {name: CarryOver(value, self.levels.get(name, ())) for name in self.case.bus_of}
        return build_followers(self.case, self.scenario, carry_over=carry_over)

    def afresh(self) -> "Horizon":
        """With no memories, and new solvers: which of equal schedules a solver gives depends on its past."""
        other = replace(self, memories={})
        other.followers = {name: follower.afresh() for name, follower in self.followers.items()}
        return other

    def post(self, prices: ArrayLike) -> Outcome:
        """What happens at these prices, moved to within floor, cap and tariff. Give a number, a row, or a row each."""
        return post_everywhere(outlook_of([self]), prices)[0]


def outlook_of(horizons: Sequence[Horizon]) -> Outlook:
    """Horizons that must share one set of prices."""
    total = sum(one.scenario.probability for one in horizons) or 1.0
    return Outlook(
        [Branch(one.dso, one.followers, one.scenario.probability / total, one.scenario.name) for one in horizons]
    )


def post_everywhere(outlook: Outlook, prices: ArrayLike) -> list[Outcome]:
    """What happens in each scenario at the nearest prices that all of them allow."""
    matrix = np.broadcast_to(np.asarray(prices, dtype=float), (len(outlook.names), outlook.dso.periods))
    posted = dict(zip(outlook.names, outlook.allowed.conform(matrix), strict=True))
    return [
        conclude(Status.FEASIBLE, one.dso, one.followers, posted, answer_prices(one.dso, one.followers, posted))
        for one in outlook.branches
    ]


def within_limits(
    outlook: Outlook, clear: Callable[[Outlook], T], market: Callable[[Outlook], Bilevel], shedding: SearchLimits | None
) -> tuple[Outlook, T]:
    """Clear under the DSO's limits. Returns the outlook that was cleared, too.

    If nothing keeps them, and `shedding` limits the search for it, they are widened by the least that `market` needs.
    """
    try:
        for branch in outlook.branches:
            branch.dso.check_fixed_loads()
        return outlook, clear(outlook)
    except InfeasibleError:
        if shedding is None:
            raise
    for branch in outlook.branches:
        check_balance(branch.followers)
    widened = zip(outlook.branches, least_stretched(market(outlook), shedding), strict=True)
    wider = Outlook([replace(branch, dso=dso) for branch, dso in widened])
    return wider, clear(wider)
