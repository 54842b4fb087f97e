"""The changes that a fit tries on a sketch which leaves replies unexplained.

A descent moves only numbers, so it ends wherever one kind of device imitates another. Each change undoes one such
imitation, or frees numbers that were held equal.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from h2market.agents.learning.general.descent import Replies
from h2market.agents.learning.general.guesses import Cell, Fleet, Guess, Supply, Tank
from h2market.agents.learning.general.openings import (
    first_sketch,
    likeliest_supply,
    may_be_tank,
    output_mw,
    parted,
    small_devices,
    tank_for,
)
from h2market.agents.learning.general.sketch import Sketch
from h2market.market.spec import Vector

_LAG = 0.12  # a correlation
_NEAR = 0.03  # of the cap
_MOST_RATES = 4  # a supply with more prices in a day is more likely another device
_HEAVY_WEAR = 0.1  # of the cap: a battery that wears more, or loses all that one may, is more likely a tank
_LOSSLESS = 1.02  # and one that uses less for each MWh out is more likely a station, which gives nothing back


@dataclass(frozen=True)
class Change:
    name: str
    sketch: Sketch
    is_rough: bool = True  # whether it is so far from any fit that it must start from a wide blur
    may_recur: bool = False  # whether it is worth another try once some other change has helped


class Revisions:
    def __init__(self, sketch: Sketch, unexplained_mw: Vector, replies: Replies, rng: np.random.Generator) -> None:
        self.sketch, self.unexplained_mw, self.replies, self.rng = sketch, unexplained_mw, replies, rng
        self.periods, self.cap = replies.setting.periods, replies.setting.cap
        self.tank, self.cell, self.fleet = small_devices(replies, unexplained_mw, rng)
        self.supplies, self.tanks, self.cells, self.fleets = (
            {n: guess for n, guess in enumerate(sketch.guesses) if isinstance(guess, kind)}
            for kind in (Supply, Tank, Cell, Fleet)
        )
        self.ragged = [n for n, own in self.supplies.items() if len(set(own.numbers["price"])) > _MOST_RATES]

    def __iter__(self) -> Iterator[Change]:
        """Those that have most often helped come first."""
        sketch = self.sketch
        yield from self._ramps()
        yield from self._tanks_in_disguise()
        yield from self._close_pairs()
        yield Change("supplies", self._with_supplies_reread(), is_rough=False, may_recur=True)
        yield from self._freed_series()
        yield Change("all but the supplies", self._from_its_supplies())
        if missing := [one for one in (self.tank, self.cell, self.fleet) if type(one) not in map(type, sketch.guesses)]:
            yield Change("the missing devices", sketch.plus(*missing), may_recur=True)
        yield from self._stations_for_fleets()
        yield Change("everything", first_sketch(self.replies, self.rng, may_vary=True))
        yield from self._other_tanks()
        yield Change("second devices", sketch.plus(self.cell.having(wear_price=0), self.fleet), is_rough=False)
        yield from self._other_supplies()
        yield Change("second tank", sketch.plus(self.tank), is_rough=False)

    def _parted(self, series: Vector | float) -> Vector:
        return parted(series, self.periods, self.rng)

    def _ramps(self) -> Iterator[Change]:
        ramped = self.sketch
        for n, own in self.supplies.items():
            if _may_ramp(own) and self._lags(own):
                ramped = ramped.swap(n, _with_ramp(own))
        if ramped is not self.sketch:
            yield Change("ramps", ramped, is_rough=False, may_recur=True)

    def _lags(self, supply: Guess) -> bool:
        """Under a ramp, a generator gives more than its price suggests next to the periods in which it runs."""
        beside_mw, errors_mw = np.diff(output_mw(supply, self.replies), 2), self.unexplained_mw[:, 1:-1]
        return bool(-np.vdot(beside_mw, errors_mw) > _LAG * np.linalg.norm(beside_mw) * np.linalg.norm(errors_mw))

    def _tanks_in_disguise(self) -> Iterator[Change]:
        for n, own in self.supplies.items():
            if may_be_tank(own, self.replies):
                swapped = self.sketch.swap(n, tank_for(own, self.tank, self.replies))
                yield Change(f"tank for supply {n}", swapped.swap(min(self.tanks)) if self.tanks else swapped)
        for n, own in () if self.tanks else self.cells.items():
            mw, wear_share = own["power_mw"], float(np.mean(own.numbers.get("wear_price", 0.0))) / self.cap
            tank = self.tank.having(charge_mw=mw, discharge_mw=mw, room_mw=own["room_mw"], stock_mw=own["stock_mw"])
            if wear_share > _HEAVY_WEAR or own["use"] > 0.95 * Cell.most_use:
                use = own["use"] / max(1 - 1.3 * wear_share, 0.4)  # the wear as a loss, at a dear hour's price
                yield Change(f"tank for cell {n}", self.sketch.swap(n, tank.having(use=use)))
            elif own["use"] < _LOSSLESS:
                station = _station(tank, 2 * mw, np.full(self.periods, mw)).having(demand_price=1.3 * self.cap)
                yield Change(f"station for cell {n}", self.sketch.swap(n, station))

    def _close_pairs(self) -> Iterator[Change]:
        """Two generators of nearly one cost pass for one, with errors only at prices near that."""
        errors_mw = np.abs(self.unexplained_mw)
        for n, own in self.supplies.items():
            is_near = np.abs(self.replies.prices - own.numbers["price"]) < _NEAR * self.cap
            if _may_ramp(own) and errors_mw[is_near].sum() > 0.4 * errors_mw.sum():
                apart = _NEAR / 3 * self.cap
                halves = (
                    own.having(size_mw=own["size_mw"] / 2, price=own.numbers["price"] + by) for by in (-apart, apart)
                )
                yield Change(f"pair for {n}", self.sketch.swap(n, *halves), is_rough=False)

    def _stations_for_fleets(self) -> Iterator[Change]:
        """Hydrogen for later demand is made when power is cheap, too."""
        for n, own in () if self.tanks else self.fleets.items():
            demand_mw = np.full(self.periods, own["energy_mw"] / self.periods)
            station = _station(self.tank, np.max(own["most_mw"]), demand_mw).having(room_mw=own["energy_mw"] / 2)
            yield Change(f"station for fleet {n}", self.sketch.swap(n, station))

    def _freed_series(self) -> Iterator[Change]:
        for n, own in self.supplies.items():
            if "ramp_mw" in own.numbers:  # whose price cannot be read off the replies
                yield Change(f"prices of {n}", self.sketch.swap(n, own.having(price=self._parted(own["price"]))))
        for n, own in self.fleets.items():
            discomfort = own["discomfort_price"] if "discomfort_price" in own.numbers else self.replies.price_range / 10
            most_mw = np.maximum(own["most_mw"], np.max(own["most_mw"]) / 5)  # a closed period would never open
            freed = own.having(most_mw=self._parted(most_mw), discomfort_price=self._parted(discomfort))
            yield Change(f"discomfort of {n}", self.sketch.swap(n, freed))

    def _from_its_supplies(self) -> Sketch:
        """The steps are usually right, even when the devices that link periods have taken each other's places."""
        kept = [own for n, own in self.supplies.items() if n not in self.ragged]
        rest_mw = self.replies.exchange_mw + sum(output_mw(own, self.replies) for own in kept)
        devices = small_devices(self.replies, rest_mw, self.rng)
        return Sketch(self.sketch.setting, (self.sketch.guesses[0], *kept, *devices))

    def _other_tanks(self) -> Iterator[Change]:
        for n, own in self.tanks.items():
            whole = self.tank.having(**own.numbers)  # with both outlets
            freed = whole.having(sales_mw=self._parted(whole["sales_mw"]))
            yield Change(f"outlets of {n}", self.sketch.swap(n, freed), is_rough=False)
            mw, half_mw = own["charge_mw"], (own["room_mw"] + own["stock_mw"]) / 2
            demand_mw = np.full(self.periods, np.mean(whole["demand_mw"]))
            level = _station(whole, mw, demand_mw).having(room_mw=half_mw, stock_mw=half_mw, sales_mw=mw / 10)
            yield Change(f"new tank for {n}", self.sketch.swap(n, level))

    def _other_supplies(self) -> Iterator[Change]:
        for n, own in self.supplies.items():
            if _may_ramp(own):
                yield Change(f"ramp of {n}", self.sketch.swap(n, _with_ramp(own)), is_rough=False)
            elif "ramp_mw" in own.numbers:  # two of nearly one cost, of which one is free to jump
                half, ramp_mw = own.having(size_mw=own["size_mw"] / 2), own["ramp_mw"]
                slow = half.having(ramp_mw=max(ramp_mw - half["size_mw"], ramp_mw / 4))
                quick = half.without("ramp_mw").having(price=1.005 * own.numbers["price"])
                yield Change(f"halves of {n}", self.sketch.swap(n, slow, quick), is_rough=False)
        for n, own in self.supplies.items():
            shed = own.without("ramp_mw").having(size_mw=self._parted(own["size_mw"]))
            yield Change(f"shedding for {n}", self.sketch.swap(n, shed), is_rough=False)

    def _with_supplies_reread(self) -> Sketch:
        """Each supply is read again from what the other devices leave unexplained, and one more is added."""
        sketch, replies, unexplained_mw = self.sketch, self.replies, self.unexplained_mw
        demand = sketch.guesses[0]
        net_load_mw = demand.numbers["net_load"]
        for n, own in self.supplies.items():
            if "ramp_mw" not in own.numbers:
                old_mw = output_mw(own, replies)
                sketch = sketch.swap(n, likeliest_supply(replies, unexplained_mw - old_mw, may_vary=True))
                more_mw = output_mw(sketch.guesses[n], replies) - old_mw
                unexplained_mw, net_load_mw = unexplained_mw + more_mw, net_load_mw + more_mw.mean(axis=0)
        added = likeliest_supply(replies, unexplained_mw, may_vary=True)
        net_load_mw = net_load_mw + output_mw(added, replies).mean(axis=0)
        return sketch.swap(0, demand.having(net_load=net_load_mw)).plus(added)


def _station(tank: Guess, charge_mw: float, demand_mw: Vector) -> Guess:
    """A tank that loses too much to trade, and serves this demand."""
    return tank.having(
        charge_mw=charge_mw, discharge_mw=charge_mw / 2, use=3, demand_mw=demand_mw, sales_mw=charge_mw / 100
    )


def _may_ramp(supply: Guess) -> bool:
    return "ramp_mw" not in supply.numbers and len(supply.numbers["size_mw"]) == 1


def _with_ramp(supply: Guess) -> Guess:
    return supply.having(ramp_mw=0.6 * supply["size_mw"], size_mw=1.1 * supply["size_mw"])
