"""All that passes between the DSO and the microgrids. Series are tuples, with one number for each period."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

Series = tuple[float, ...]


def _series(values: Iterable[float]) -> Series:
    return tuple(map(float, values.tolist() if isinstance(values, np.ndarray) else values))


@dataclass(frozen=True, init=False)
class Offer:
    """Prices and, optionally, the exchange that the DSO would like at those prices.

    `prices` are money for each MWh and `request_mw` is positive for buying, each with a value for each period.
    With prices posted ahead, `scenario_requests_mw` may ask for another exchange in each scenario. For example:
    `Offer([40, 60], request_mw=[3, 1])`, or `Offer([40, 60], scenario_requests_mw=[[3, 1], [2, 2]])`.
    """

    prices: Series
    request_mw: Series | None
    scenario_requests_mw: tuple[Series, ...] = ()

    def __init__(
        self,
        prices: Iterable[float],
        request_mw: Iterable[float] | None = None,
        scenario_requests_mw: Iterable[Iterable[float]] = (),
    ) -> None:
        object.__setattr__(self, "prices", _series(prices))
        object.__setattr__(self, "request_mw", None if request_mw is None else _series(request_mw))
        object.__setattr__(self, "scenario_requests_mw", tuple(map(_series, scenario_requests_mw)))

    def in_scenario(self, number: int) -> "Offer":
        """What a microgrid is offered in this scenario, counted from 0."""
        return Offer(self.prices, self.scenario_requests_mw[number]) if self.scenario_requests_mw else self


@dataclass(frozen=True, init=False)
class Reply:
    """The exchange that the microgrid will keep if this round is settled, in MW for each period.

    Positive is buying. For example, `Reply([3, -1])` buys 3 MW and then sells 1 MW.
    """

    exchange_mw: Series

    def __init__(self, exchange_mw: Iterable[float]) -> None:
        object.__setattr__(self, "exchange_mw", _series(exchange_mw))


Offers = Mapping[str, Offer]  # one for each microgrid


@dataclass(frozen=True)
class Round:
    """One offer to each microgrid and one reply from each, with what they would mean for the DSO.

    `offers` and `replies` are by microgrid. `profit` is in the case's currency, `feasible` says whether the replies
    keep every limit, and `overload_mw` is the most by which they pass one. For example, in a strategy's `propose`,
    `rounds[-1].replies["MG1"].exchange_mw` is what MG1 last said that it would buy.

    With prices posted ahead, `scenarios` has the round as it went in each. The replies here are then the expected
    ones, `profit` is the DSO's objective, and `overload_mw` is the worst of any scenario.
    """

    offers: Offers
    replies: Mapping[str, Reply]
    profit: float
    feasible: bool
    overload_mw: float
    scenarios: tuple["Round", ...] = ()

    @property
    def by_scenario(self) -> tuple["Round", ...]:
        """`scenarios`; or if the day is known, this round alone."""
        return self.scenarios or (self,)


def merit(played: Round) -> tuple[bool, float]:
    """Rounds that keep the limits rank by profit; below them, the others rank by how nearly they do."""
    return played.feasible, played.profit if played.feasible else -played.overload_mw


def best_round(rounds: Iterable[Round]) -> Round:
    """The round to settle."""
    return max(rounds, key=merit)
