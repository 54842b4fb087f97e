"""What a strategy is, for either side, and what it is allowed to see."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from h2market.agents.messages import Offer, Offers, Reply, Round
from h2market.market.accounts.settlement import Account, dso_account
from h2market.market.case.allowed_prices import AllowedPrices
from h2market.market.case.case import Market, Microgrid
from h2market.market.models.dso import Dso, Schedules
from h2market.market.models.follower import Follower
from h2market.market.models.outlook import Branch, Outlook
from h2market.market.spec import Vector

# What a strategy puts here, it finds again on the next day of a simulation. It must be fit for JSON.
Memory = dict[str, Any]


@dataclass(frozen=True)
class DsoView(Dso):
    """What is public, and no more: the feeder and its connections, the market's rules and the wholesale prices.

    A DSO's strategy finds it as `self.view`. For example, `view.offer(view.wholesale_price + 10)` makes an offer.

    Attributes:
        microgrids, periods: the microgrids' names, and the number of periods.
        market, tariff, feeder: the case's tables.
        bus_of, exchange_limit_mw, power_factor: each microgrid's connection, by its name.
        price_floor, price_cap, wholesale_price: money for each MWh, in each period.
        purchase_prices: what one more MWh costs the DSO, with a row for each microgrid.
        max_rounds: how many offers may be made.
        rng: the source of random numbers that the run's seed repeats.
        memory: a dict that is kept until the next day of a simulation. What is put in it must be fit for JSON.
        terminal_value: money for each MWh that stays in store, or None if stores end each day where they began.
        scenarios: with prices posted ahead, each scenario's `dso`, `probability` and `name`. The wholesale prices
            and fixed loads here are then the expected ones.
    """

    max_rounds: int
    rng: np.random.Generator
    memory: Memory = field(default_factory=dict)
    terminal_value: float | None = None
    scenarios: Sequence[Branch] = ()  # which hold no microgrid

    @classmethod
    def public(cls, outlook: Outlook, **more: Any) -> "DsoView":
        """A copy of what is public in the outlook, so that a strategy can change nothing for the DSO."""
        copies = [{one.name: deepcopy(getattr(b.dso, one.name)) for one in fields(Dso)} for b in outlook.branches]
        if len(copies) == 1:
            return cls(**copies[0], **more)
        scenarios = [replace(b, dso=Dso(**own), followers={}) for b, own in zip(outlook.branches, copies, strict=True)]
        expected: dict[str, Any] = {
            key: np.tensordot(outlook.probabilities, [own[key] for own in copies], 1)
            for key in ("wholesale_price", "fixed_load_scale", "own_load_scales")
            if copies[0][key] is not None
        }
        return cls(**copies[0] | expected, **more, scenarios=tuple(scenarios))

    @cached_property
    def outlook(self) -> Outlook:
        """The scenarios, or the one known day. `outlook.objective(profits)` is what the DSO maximises."""
        return Outlook(self.scenarios or [Branch(self, {})])

    @cached_property
    def allowed(self) -> AllowedPrices:
        """The prices that every scenario allows."""
        return self.outlook.allowed if self.scenarios else super().allowed

    @cached_property
    def purchase_prices(self) -> Vector:
        """What one more MWh costs the DSO, with a row for each microgrid."""
        return np.array([self.purchase_price(name) for name in self.microgrids])

    def offer(self, prices: ArrayLike) -> Offers:
        """Offers at these prices, moved to within floor, cap and tariff. Give a number, a row, or a row each."""
        matrix = np.broadcast_to(np.asarray(prices, dtype=float), (len(self.microgrids), self.periods))
        return dict(zip(self.microgrids, map(Offer, self.conform(matrix)), strict=True))


def judge_round(
    outlook: Outlook, offers: Offers, replies: Sequence[Mapping[str, Reply]]
) -> tuple[Round, list[Account]]:
    """What the replies in each of the outlook's scenarios would mean for the DSO, and its money in each."""
    prices, rounds, accounts = {name: np.array(offer.prices) for name, offer in offers.items()}, [], []
    for n, (branch, own) in enumerate(zip(outlook.branches, replies, strict=True)):
        exchange_mw: Schedules = {name: np.array(reply.exchange_mw) for name, reply in own.items()}
        accounts.append(dso_account(branch.dso.about(exchange_mw), prices, exchange_mw))
        overloads = branch.dso.overloads(exchange_mw)
        overload_mw = abs(overloads[0].excess_mw) if overloads else 0.0
        seen = MappingProxyType({name: offer.in_scenario(n) for name, offer in offers.items()})
        rounds.append(Round(seen, MappingProxyType(own), accounts[-1].profit, not overloads, overload_mw))
    if len(rounds) == 1:
        return rounds[0], accounts
    expected = {name: Reply(outlook.probabilities @ [own[name].exchange_mw for own in replies]) for name in offers}
    objective = outlook.objective(np.array([one.profit for one in rounds]))
    is_feasible, overload_mw = all(one.feasible for one in rounds), max(one.overload_mw for one in rounds)
    return Round(offers, MappingProxyType(expected), objective, is_feasible, overload_mw, tuple(rounds)), accounts


class DsoStrategy(ABC):
    """The base class of a DSO's strategy. One is built for each scenario, or with prices ahead for all of them.

    A strategy that models the microgrids may set `unexplained` to the names of those whose replies its model did not
    explain, and the result then says so. For example, a strategy that makes one offer:

        class AtTheCap(DsoStrategy):
            def propose(self, rounds):
                return None if rounds else self.view.offer(self.view.price_cap)
    """

    unexplained: Sequence[str] | None = None

    def __init__(self, view: DsoView) -> None:
        self.view = view

    @abstractmethod
    def propose(self, rounds: Sequence[Round]) -> Offers | None:
        """The next round's offers, given all rounds so far; or None to stop."""


Script = Generator[Offers, Round, None]


class ScriptedStrategy(DsoStrategy):
    """A strategy written as one generator, in which `round = yield offers` plays a round."""

    @abstractmethod
    def script(self) -> Script: ...

    @cached_property
    def _running(self) -> Script:
        return self.script()

    def propose(self, rounds: Sequence[Round]) -> Offers | None:
        try:
            return self._running.send(rounds[-1]) if rounds else next(self._running)
        except StopIteration:
            return None


@dataclass(frozen=True)
class MicrogridView:
    """A microgrid's own data and model, and what is public. Its behaviour finds it as `self.view`.

    `microgrid` and `market` are the case's tables, and `wholesale_price` is money for each MWh, in each period.
    `rng` and `memory` are as in `DsoView`. For example, `view.best_reply(offer.prices)` is its cheapest schedule.
    """

    microgrid: Microgrid
    market: Market
    wholesale_price: Vector
    rng: np.random.Generator
    _follower: Follower
    memory: Memory = field(default_factory=dict)
    _last: dict[Reply, Vector] = field(default_factory=dict)
    _purchase_price: Vector | None = None  # what its power costs the DSO, if losses make that more than wholesale

    def best_reply(self, prices: Iterable[float], request_mw: Iterable[float] | None = None) -> Reply:
        """A least-cost schedule at these prices: of those, the nearest to the request."""
        follower, price = self._follower, np.fromiter(prices, float)
        if request_mw is None:
            return self._reply(follower.cheapest(price).values)
        return self._reply(follower.nearest(price, np.fromiter(request_mw, float)))

    def worst_for_dso(self, prices: Iterable[float]) -> Reply:
        """A least-cost schedule at these prices: of those, the one that earns the DSO least."""
        price = np.fromiter(prices, float)
        purchase_price = self.wholesale_price if self._purchase_price is None else self._purchase_price
        return self._reply(self._follower.break_ties_for_dso(price, purchase_price, against=True))

    def _reply(self, dispatch: Vector) -> Reply:
        """The dispatch is kept, so that the agent need not solve again to find it."""
        reply = Reply(self._follower.exchange_mw(dispatch))
        self._last.clear()
        self._last[reply] = dispatch
        return reply


class MicrogridStrategy(ABC):
    """The base class of a microgrid's behaviour. One is built for each microgrid and scenario, with its `view`.

    For example, a microgrid that ignores what the DSO requests:

        class Aloof(MicrogridStrategy):
            def reply(self, offer):
                return self.view.best_reply(offer.prices)
    """

    def __init__(self, view: MicrogridView) -> None:
        self.view = view

    @abstractmethod
    def reply(self, offer: Offer) -> Reply:
        """A schedule that the microgrid's devices can keep."""
