"""What the DSO has seen of one microgrid, and the models that it fits to that: one for each scenario."""

from typing import Any

import numpy as np

from h2market.agents.learning.general.descent import Replies
from h2market.agents.learning.general.fitting import Fit, fit, fit_roughly
from h2market.agents.learning.general.guesses import Cell, Demand, Fleet, Setting, Supply, Tank
from h2market.agents.learning.general.probes import StepSearch
from h2market.agents.learning.general.sketch import Sketch
from h2market.agents.learning.survey import Sample
from h2market.agents.strategy import DsoView
from h2market.agents.tolerances import EXPLAINED_SHARE
from h2market.market.models.follower import Follower
from h2market.market.series import per_period
from h2market.market.spec import Vector

_KINDS = {kind.__name__: kind for kind in (Demand, Supply, Tank, Cell, Fleet)}
_FIRST_DOUBT = 0.015  # a share of the cap: how far a fitted step's price may be from the true one
_SNAP = 0.004  # likewise: a fitted price this near one that was found exactly is that one
_MOST_SAMPLES = 110  # the first ones and the latest


class Study:
    def __init__(self, view: DsoView, name: str, follower: Follower | None = None) -> None:
        """`follower` is a model that has explained the microgrid so far. It is kept for as long as it does."""
        self.view, self.name, self._given = view, name, follower
        floor, cap, limit_mw = float(view.price_floor.min()), float(view.price_cap.max()), view.exchange_limit_mw[name]
        public = name, view.periods, view.market.step_hours, limit_mw, floor, cap
        self._settings = [Setting(*public, b.dso.feed_in_price, view.terminal_value) for b in view.outlook.branches]
        self.samples: list[list[Sample]] = [[] for _ in self._settings]
        self.fits: list[Fit] = []
        self.is_erratic = False  # whether it answers the same prices differently
        self._notes: dict[str, Any] = view.memory.setdefault("sketches", {}).setdefault(name, {})
        self.exact_prices: list[float] = list(self._notes.get("exact_prices", []))

    @property
    def is_remembered(self) -> bool:
        return self._notes.get("periods") == self.view.periods

    @property
    def is_explained(self) -> bool:
        return bool(self.fits) and not self.is_erratic and all(one.is_close for one in self.fits)

    def add(self, prices: Vector, exchange_mw: Vector, leaning: Vector | float = 0.0) -> None:
        """`exchange_mw` has a row for each scenario."""
        for samples, row_mw in zip(self.samples, exchange_mw, strict=True):
            samples.append(Sample(prices, row_mw, leaning))

    def fit(self, attempts: int) -> None:
        """Fit anew the models that the latest replies contradict. A scenario starts from the one before."""
        fits: list[Fit] = []
        for n, (setting, samples) in enumerate(zip(self._settings, self.samples, strict=True)):
            half = _MOST_SAMPLES // 2
            priced = [sample for sample in samples if sample.prices.all()] or samples
            replies = Replies(setting, [*priced[:half], *priced[half:][-half:]])
            known = self.fits[n].sketch if self.fits else None
            follower = self.fits[n].follower if self.fits else self._given
            if follower and (same := Fit.of(follower, known, replies)).wrong <= (
                self.fits[n].wrong if self.fits else 0
            ):
                fits.append(same)
                continue
            start = known or _moved(fits[-1].sketch if fits else self._recall(), replies)
            rng = self.view.rng
            sketch = fit_roughly(replies, rng, start) if self.is_erratic else fit(replies, rng, start, attempts)
            sketch = _with_spill(_repriced(sketch, self._nearest_exact(sketch)), samples)
            fits.append(Fit.of(sketch.follower, sketch, replies))
        self.fits = fits

    def searches(self, number: int) -> list[StepSearch]:
        """For each supply's price that is within the tariff's range, and not yet known exactly."""
        view, sketch, found = self.view, self.fits[0].sketch, []
        doubt = _FIRST_DOUBT * view.price_cap.max()
        for supply in _supplies(sketch) if sketch and not self.is_erratic else ():
            prices = per_period(supply["price"], view.periods)
            for price in sorted(set(prices.tolist()) - set(self.exact_prices)):
                periods = np.flatnonzero(
                    (prices == price) & (view.price_floor < price + doubt) & (price - doubt < view.price_cap)
                )
                if sketch and len(periods):
                    found.append(StepSearch(number, sketch, supply, price, periods, doubt))
        return found

    def learn(self, searches: list[StepSearch]) -> None:
        """Take the prices found in place of the first scenario's guesses, and of any near them in the others."""
        found = {search.guess: search.price for search in searches}
        self.exact_prices += [search.price for search in searches if search.is_exact]
        for n, one in enumerate(self.fits):
            if found and one.sketch:
                sketch = _repriced(one.sketch, self._nearest_exact(one.sketch, _FIRST_DOUBT) if n else found)
                self.fits[n] = Fit(sketch.follower, sketch, one.wrong)

    def remember(self) -> None:
        if self.is_explained and (sketch := self.fits[0].sketch):
            guesses = [[type(g).__name__, {key: v.tolist() for key, v in g.numbers.items()}] for g in sketch.guesses]
            in_use = {price for supply in _supplies(sketch) for price in supply.numbers["price"].tolist()}
            exact_prices = sorted(in_use.intersection(self.exact_prices))
            self._notes |= {"periods": self.view.periods, "guesses": guesses, "exact_prices": exact_prices}

    def _recall(self) -> Sketch | None:
        if not self.is_remembered:
            return None
        return Sketch(self._settings[0], tuple(_KINDS[kind].of(**numbers) for kind, numbers in self._notes["guesses"]))

    def _nearest_exact(self, sketch: Sketch, within: float = _SNAP) -> dict[float, float]:
        exact, found = np.array([np.inf, *self.exact_prices]), {}
        for price in {price for supply in _supplies(sketch) for price in supply.numbers["price"].tolist()}:
            if abs((nearest := exact[np.abs(exact - price).argmin()]) - price) < within * sketch.setting.cap:
                found[price] = float(nearest)
        return found


def _supplies(sketch: Sketch) -> list[Supply]:
    return [guess for guess in sketch.guesses if isinstance(guess, Supply)]


def _repriced(sketch: Sketch, new: dict[float, float]) -> Sketch:
    for n, guess in enumerate(sketch.guesses):
        if isinstance(guess, Supply):
            prices = [max(new.get(price, price), 0) for price in guess.numbers["price"].tolist()]
            sketch = sketch.swap(n, guess.having(price=prices))
    return sketch


def _with_spill(sketch: Sketch, samples: list[Sample]) -> Sketch:
    """What it took at a price of zero, beyond what the sketch can account for, is output that it can spill."""
    demand, more_mw = sketch.guesses[0], np.zeros(sketch.setting.periods)
    for sample in samples:
        if not sample.prices.all():
            expected_mw = sketch.follower.exchange_mw(sketch.follower.nearest(sample.prices, sample.exchange_mw))
            more_mw = np.maximum(more_mw, (sample.exchange_mw - expected_mw) * (sample.prices == 0))
    if more_mw.max() < EXPLAINED_SHARE * sketch.setting.limit_mw:
        return sketch
    return sketch.swap(0, demand.having(spill_mw=demand.numbers.get("spill_mw", 0) + more_mw))


def _moved(sketch: Sketch | None, replies: Replies) -> Sketch | None:
    """The devices of another day or scenario, under a net load that suits these replies."""
    if sketch is None:
        return None
    sketch = Sketch(replies.setting, sketch.guesses)
    follower, demand = sketch.follower, sketch.guesses[0]
    expected_mw = np.array([follower.exchange_mw(follower.cheapest(prices).values) for prices in replies.prices])
    net_load_mw = demand.numbers["net_load"] + np.median(replies.exchange_mw - expected_mw, axis=0)
    spill = {"spill_mw": np.full(len(net_load_mw), replies.spread_mw / 10)} if (replies.prices < 0).any() else {}
    return sketch.swap(0, demand.without("spill_mw").having(net_load=net_load_mw, **spill))
