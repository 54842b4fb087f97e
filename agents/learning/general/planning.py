"""The best prices if the microgrids are as the DSO believes, and prices near them that leave room for error."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from h2market.market.clearing.exact.candidates import Candidate, Candidates
from h2market.market.clearing.exact.forms import FORMS
from h2market.market.clearing.exact.split import clear_exact
from h2market.market.errors import H2MarketError
from h2market.market.models.bilevel import add_posted_prices
from h2market.market.models.outlook import Outlook
from h2market.market.solver.highs import LinearSolver
from h2market.market.solver.limits import Deadline, SearchLimits
from h2market.market.solver.program import Builder
from h2market.market.solver.tolerances import AT_BOUND
from h2market.market.spec import Vector

# No time limit, so that the same replies always lead to the same offers.
_LIMITS = SearchLimits(relative_gap=3e-3, absolute_gap=1e-4, max_nodes=3, explains=False)
_LINK_SHARE = 0.1  # of the margin, for a variable that only links periods: margins add up along a chain of them


def plan(believed: Outlook, starts: Iterable[Vector], is_thorough: bool) -> Candidate | None:
    """By a local search from these prices and from flat ones; and if thorough, from the exact method's answer."""
    candidates, names = Candidates(believed), believed.names
    with suppress(H2MarketError):  # a poor belief may allow nothing
        for prices in starts:
            candidates.climb_from(dict(zip(names, prices, strict=True)))
        candidates.try_flat_prices()
        candidates.shake(Deadline(math.inf))
        if is_thorough or not candidates.best:
            # Joined microgrids or scenarios get only one relaxation, since each further one takes many seconds.
            limits = replace(_LIMITS, needs_proof=len(believed.branches) == 1 and not believed.allowed.is_uniform)
            candidates.climb_from(clear_exact(believed, FORMS["exact"], limits).outcomes[0].prices)
    return candidates.best


def as_arrays(planned: Candidate) -> tuple[Vector, Vector]:
    """Its prices and its exchanges, as a `Record` has them."""
    names = list(planned.exchange_mw[0])
    exchange_mw = [[own[name] for name in names] for own in planned.exchange_mw]
    return np.array([planned.prices[name] for name in names]), np.array(exchange_mw)


class Shading:
    """The prices that earn most, of those at which each variable of a plan prefers its bound by a margin, if it can."""

    def __init__(self, believed: Outlook, planned: Candidate) -> None:
        model, self._allowed = Builder(), believed.allowed
        self._price = add_posted_prices(model, believed)
        dso, costs, margins, shares = believed.dso, [], [], []
        worth = dso.periods * sum(dso.exchange_limit_mw.values()) / 4  # of a margin: more than most cost to make
        for branch, dispatch, weight in zip(believed.branches, planned.dispatch, believed.probabilities, strict=True):
            for name, follower in branch.followers.items():
                program, values, hours = follower.program, dispatch[name], follower.step_hours
                rows, columns = map(np.arange, program.matrix.shape)
                is_low, is_high = values <= program.lower + AT_BOUND, values >= program.upper - AT_BOUND
                sides = np.flatnonzero(is_low != is_high)
                stationary = model.equalities("stationary", columns, -program.cost)
                model.add(stationary[follower.priced_columns], self._price[name], hours)
                model.add_matrix(stationary, model.columns("dual", rows, -np.inf), program.matrix.T, -1)
                lowest, highest = np.where(is_high, -np.inf, 0), np.where(is_low, np.inf, 0)
                model.add(stationary, model.columns("reduced_cost", columns, lowest, highest), -1)
                margins.append(model.columns("margin", sides))
                model.add(stationary[sides], margins[-1], np.where(is_low[sides], -hours, hours))
                shares.append(np.where(follower.supplies[:, sides].any(axis=0), 1, _LINK_SHARE))
                costs.append((self._price[name], -weight * hours * values[follower.priced_columns]))
                costs.append((margins[-1], -weight * hours * worth))
        self._margins, self._shares = np.concatenate(margins), np.concatenate(shares)
        self._program = model.program(costs)
        self._solver = LinearSolver(self._program)

    def prices(self, margin: float) -> Vector | None:
        """`margin` is a share of the cap."""
        upper = self._program.upper.copy()
        upper[self._margins] = margin * self._allowed.cap.max() * self._shares
        found = self._solver.solve(upper=upper)
        return self._allowed.conform(found.values[np.array(list(self._price.values()))]) if found else None
