"""Simpler sketches: without the devices, or the parts of them, that the replies may not call for."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from h2market.agents.learning.general.descent import Replies
from h2market.agents.learning.general.guesses import Guess, Supply
from h2market.agents.learning.general.sketch import Sketch
from h2market.market.spec import Vector

_CRUMB = 0.003  # of the replies' spread: a device that is smaller is not worth a trial
_TWINS = 0.004  # of the cap: supplies whose prices are this near may be one


def without_crumbs(sketch: Sketch, replies: Replies) -> Sketch:
    """Without the devices and outlets that have shrunk to almost nothing."""
    kept, crumb_mw = [], _CRUMB * replies.spread_mw
    for guess in sketch.guesses:
        crumbs = {key for key, value in guess.numbers.items() if key.endswith("_mw") and value.max() < crumb_mw}
        if not (guess.sizes and crumbs.issuperset(guess.sizes)):
            kept.append(guess.without(*(key for keys in guess.extras if keys[0] in crumbs for key in keys)))
    return Sketch(sketch.setting, tuple(kept))


def with_twins_joined(sketch: Sketch) -> Iterator[Sketch]:
    """With two supplies of nearly one price as one. Left apart, each would spoil the search for the other's step."""
    supplies = {n: guess for n, guess in enumerate(sketch.guesses) if isinstance(guess, Supply)}
    for (first, one), (second, other) in combinations(supplies.items(), 2):
        own, others = one.numbers, other.numbers
        if own.keys() == others.keys() and np.abs(own["price"] - others["price"]).max() < _TWINS * sketch.setting.cap:
            larger = max(one, other, key=lambda supply: supply.numbers["size_mw"].mean())
            sums = {key: own[key] + others[key] for key in own if key.endswith("_mw")}
            yield sketch.swap(second).swap(first, larger.having(**sums))


def simpler(guess: Guess, replies: Replies) -> Iterator[list[Guess]]:
    """What might stand in a guess's place: nothing, itself less a part, or itself with a series levelled."""
    if guess.sizes and max(guess.numbers[key].max() for key in guess.sizes) < replies.spread_mw / 2:
        yield []
    for keys in guess.extras:
        if keys[0] in guess.numbers:
            yield [guess.without(*keys)]
    for key in guess.level_series:
        if len(series := guess.numbers.get(key, np.zeros(1))) > 1:
            usual = replies.price_range / 10 if "price" in key else replies.spread_mw / 2
            by_count = {len(set(one)): one for one in (_levelled(series, share * usual) for share in (0.3, 0.1, 0.02))}
            for count, levelled in by_count.items():
                if count < len(set(series)) or count == 1:
                    yield [guess.having(**{key: levelled if count > 1 else levelled[0]})]


def _levelled(series: Vector, gap: float) -> Vector:
    """Values with no gap this wide between them become their median."""
    ordered = np.sort(series)
    groups = np.searchsorted(ordered[1:][np.diff(ordered) > gap], series, side="right")
    return np.array([np.median(series[groups == group]) for group in range(groups.max() + 1)])[groups]
