"""Probe at random, fit sketches, find their steps exactly, then plan, test and refit until nothing surprises."""

from collections.abc import Generator, Mapping
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from h2market.agents.learning.general.hedging import hedged_prices, misreading
from h2market.agents.learning.general.planning import Shading, as_arrays, plan
from h2market.agents.learning.general.probes import find_steps, leanings, prices_near, random_prices
from h2market.agents.learning.general.revealed import improve
from h2market.agents.learning.general.study import Study
from h2market.agents.learning.record import Play, Record
from h2market.agents.messages import Offers, Round
from h2market.agents.strategy import Script
from h2market.agents.tolerances import EXPLAINED_SHARE, WORTH_A_ROUND
from h2market.market.clearing.exact.candidates import Candidate
from h2market.market.errors import H2MarketError
from h2market.market.models.follower import Follower
from h2market.market.models.outlook import Outlook
from h2market.market.spec import Vector

_SAMPLES, _SAMPLES_IF_KNOWN, _FEWEST_NEW_SAMPLES, _LEAST_SAMPLES = 60, 16, 24, 8
_REPEATS = 3  # of probes, to tell a microgrid that misreads prices
_OFF, _MORE_SAMPLES = 0.03, 6  # with this share of the replies unexplained, some device has not been seen enough
_FAR_OFF, _ROUNDS_WITHOUT_MODEL = 0.1, 60  # and with this share, the last rounds are better spent without the model
_MOST_PERIODS = 100  # a fit's time grows with the cube of their number
_ATTEMPTS = (20, 10, 8, 4, 2)  # the changes that a fit may try, before each plan; blocks leave little to tell them by
# Shares of the cap: how far the probes after a plan are from it, and the margins that a missed plan is given.
_DISTANCES = (0.06, 0.03, 0.03, 0.01, 0.01, 0.003)
_MARGINS = (1e-6, 1e-4, 1e-3, 4e-3, 0.015)


class GeneralLearner:
    def __init__(self, record: Record, explained: Mapping[str, Follower]) -> None:
        self.record, self.view = record, record.view
        self.studies = {name: Study(self.view, name, explained.get(name)) for name in record.names}
        self._dsos = [branch.dso for branch in self.view.outlook.branches]
        self._has_blocks = self.view.allowed.block_count < self.view.periods
        self._is_known = all(study.is_remembered for study in self.studies.values())

    @property
    def unexplained(self) -> list[str]:
        return [name for name, study in self.studies.items() if not study.is_explained]

    def script(self) -> Script:
        """It does not count its last rounds: whoever plays it must stop in time."""
        record, view, studies = self.record, self.view, self.studies.values()
        yield from record.play(np.full(view.price_cells.shape, view.highest_flat_price))
        if view.periods > _MOST_PERIODS or record.rounds_left < 2 * _LEAST_SAMPLES:
            for price in np.linspace(view.highest_flat_price, view.price_floor.min(), 12)[1 : record.rounds_left // 2]:
                yield from record.play(np.full(view.price_cells.shape, price))
            return (yield from improve(record))
        yield from self._survey()
        try:
            if any(study.is_erratic for study in studies):
                return (yield from self._hedge())
            is_settled = yield from self._plan_and_test()
        except (H2MarketError, np.linalg.LinAlgError):  # a model that cannot be solved explains nothing
            is_settled = False
            for study in studies:
                study.fits.clear()
        for study in studies:
            study.remember()
        if self.unexplained or not is_settled:
            yield from improve(record)

    def _probe(self, prices: Vector, leaning: Vector | None = None) -> Play:
        record = self.record
        leaning = leanings(self.view, prices) if leaning is None else leaning
        exchange_mw = yield from record.play(prices, leaning * record.limits_mw if leaning.any() else None)
        for m, study in enumerate(self.studies.values()):
            study.add(record.prices[-1][m], exchange_mw[:, m], leaning[m])
        return exchange_mw

    def _survey(self) -> Script:
        record, view, studies = self.record, self.view, list(self.studies.values())
        wanted = (
            _SAMPLES_IF_KNOWN if self._is_known else max(_SAMPLES - len(studies[0].samples[0]), _FEWEST_NEW_SAMPLES)
        )
        count = min(wanted, record.rounds_left // 2)
        for number in range(count):
            prices = random_prices(view)
            first_mw = yield from self._probe(prices, leaning := leanings(view, prices))
            if number < _REPEATS and count > 4 * _REPEATS:
                again_mw = yield from record.play(prices, leaning * record.limits_mw if leaning.any() else None)
                by_block_mw = (again_mw - first_mw) @ np.eye(view.allowed.block_count)[view.allowed.blocks]
                changes = np.abs(by_block_mw).max(axis=(0, 2)) / record.limits_mw.ravel()
                for study, change in zip(studies, changes, strict=True):
                    study.is_erratic |= bool(change > EXPLAINED_SHARE)
        if view.price_floor.min() == 0 and self._may_want_spilling():
            for comb in range(combs := min(4, view.allowed.block_count, record.rounds_left // 4)):
                yield from self._probe(view.conform(random_prices(view) * (view.allowed.blocks % combs != comb)))

    def _may_want_spilling(self) -> bool:
        """It pays at a negative wholesale price, and it may be all that keeps exports within a limit."""
        record = self.record
        return any(dso.wholesale_price.min() < 0 for dso in self._dsos) or any(
            overload.excess_mw < 0
            for dso, rows_mw in zip(self._dsos, np.min(record.exchange_mw, axis=0), strict=True)
            for overload in dso.overloads(dict(zip(record.names, rows_mw, strict=True)))
        )

    def _fit(self, attempts: int) -> None:
        with threadpool_limits(1):  # more threads only spin on matrices this small
            for study in self.studies.values():
                study.fit(attempts)

    def _is_wrong_beyond(self, share: float) -> bool:
        """Of some model's replies. Under blocks, even a good model misses much of the timing within each."""
        return not self._has_blocks and any(one.wrong > share for study in self.studies.values() for one in study.fits)

    def _believed(self) -> Outlook:
        branches = [
            replace(branch, dso=dso, followers={name: study.fits[n].follower for name, study in self.studies.items()})
            for n, (branch, dso) in enumerate(zip(self.view.outlook.branches, self._dsos, strict=True))
        ]
        return Outlook(branches)

    def _plan_and_test(self) -> Generator[Offers, Round, bool]:
        """Returns whether a plan was followed that kept the limits and needed next to no margin."""
        record, starts = self.record, list[Vector]()
        for number, attempts in enumerate(_ATTEMPTS):
            if number > 1 and record.rounds_left < _ROUNDS_WITHOUT_MODEL and self._is_wrong_beyond(_FAR_OFF):
                break
            self._fit(attempts)
            yield from self._find_steps()
            # A first plan only says where to probe, unless the model has been through that on an earlier day.
            is_first = number == 0 and not self._is_known and record.rounds_left > 4 * len(_DISTANCES)
            believed = self._believed()
            planned = plan(
                believed, [*starts[-2:], record.prices[record.best]], is_thorough=not is_first and number in (0, 1, 3)
            )
            if planned is None:
                return False
            starts.append(as_arrays(planned)[0])
            if not is_first and (yield from self._test(believed, planned, starts)):
                return True
            for distance in _DISTANCES * (1 + is_first - self._is_wrong_beyond(_FAR_OFF)):
                yield from self._probe(prices_near(self.view, starts[-1], distance / (1 + number)))
            for _ in range(_MORE_SAMPLES * self._is_wrong_beyond(_OFF)):
                yield from self._probe(random_prices(self.view))
        return False

    def _find_steps(self) -> Script:
        searches = [search for m, study in enumerate(self.studies.values()) for search in study.searches(m)]
        yield from find_steps(
            self.record, searches, self.record.rounds_left // (5 if self._is_wrong_beyond(_FAR_OFF) else 2) - 6
        )
        for m, study in enumerate(self.studies.values()):
            study.learn([search for search in searches if search.microgrid == m])

    def _test(self, believed: Outlook, planned: Candidate, starts: list[Vector]) -> Generator[Offers, Round, bool]:
        """Offer the plan, and then with ever wider margins until it is followed."""
        record, (prices, planned_mw) = self.record, as_arrays(planned)
        shading = Shading(believed, planned)
        for margin in (0.0, *_MARGINS):
            if (shaded := shading.prices(margin) if margin else prices) is None:
                break
            exchange_mw = yield from record.play(shaded, planned_mw)
            if margin > _MARGINS[0] and not self._has_blocks:
                for m, study in enumerate(self.studies.values()):
                    study.add(record.prices[-1][m], exchange_mw[:, m])
            played, hoped = record.rounds[-1], record.judge(prices, planned_mw)
            if played.feasible and played.profit >= hoped.profit - 5 * WORTH_A_ROUND * abs(hoped.profit):
                return not self.unexplained or (len(starts) > 2 and not self._is_wrong_beyond(_OFF))
            if (np.abs(exchange_mw - planned_mw) <= EXPLAINED_SHARE * record.limits_mw).all():
                self._narrow_limits(exchange_mw)
                break
        return False

    def _narrow_limits(self, exchange_mw: Vector) -> None:
        """Where a plan was followed and still broke a limit by the model's small errors, leave room for them."""
        for n, (branch, rows_mw) in enumerate(zip(self.view.outlook.branches, exchange_mw, strict=True)):
            schedules, limits = dict(zip(self.record.names, rows_mw, strict=True)), []
            for real, limit in zip(branch.dso.limits, self._dsos[n].limits, strict=True):
                room_mw = 2 * branch.dso.excess_mw(real, schedules)
                lower_mw, upper_mw = limit.lower_mw - room_mw.clip(max=0), limit.upper_mw - room_mw.clip(min=0)
                limits.append(replace(limit, lower_mw=lower_mw, upper_mw=upper_mw))
            self._dsos[n] = replace(branch.dso, given_limits=limits)

    def _hedge(self) -> Script:
        """Against microgrids that misread prices: learn where it matters, then repeat the best offer."""
        record, view = self.record, self.view
        for is_last in (False, True):
            self._fit(_ATTEMPTS[0])
            believed = self._believed()
            if (planned := plan(believed, [], is_thorough=False)) is None:
                return (yield from improve(record))
            for _ in range(0 if is_last else record.rounds_left // 6):
                yield from self._probe(prices_near(view, as_arrays(planned)[0], _DISTANCES[1] / 2))
        assert planned
        errors = [
            misreading(study.fits[0].follower, study.samples[0], view.rng) if study.is_erratic else 0.0
            for study in self.studies.values()
        ]
        prices = hedged_prices(record, believed, planned, np.array(errors), record.rounds_left)
        while True:
            yield from record.play(prices, as_arrays(planned)[1])
