"""The few (store value, price) pairs that can be optimal in a period, and the merit order at each."""

from dataclasses import dataclass

import numpy as np

from market.case import Market
from market.clearing.formulation import marginal_costs
from market.microgrid import Follower
from market.spec import Indices, Vector

# Rounding in a product such as (b / efficiency) * efficiency must not break a tie.
_SAME_COST = 1e-11
_SAME_MW = 1e-9


@dataclass(frozen=True)
class Period:
    """The units that meet one period's balance. The first is the exchange."""

    columns: Indices  # of the follower's program
    supply_mw: Vector  # for each unit of the variable
    cost: Vector  # for each MWh supplied
    stored: Vector  # added to the store for each MWh supplied
    lower_mw: Vector
    upper_mw: Vector
    demand_mw: float

    def bids(self, store_value: float) -> Vector:
        return self.cost - store_value * self.stored


@dataclass(frozen=True)
class Rung:
    """A price, and the range of each unit's supply among the period's best replies to it."""

    price: float
    lower_mw: Vector
    upper_mw: Vector

    def is_no_better_than(self, other: "Rung") -> bool:
        """Whether the other rung allows each of these replies too, and earns at least as much from it."""
        gain = other.price - self.price
        return bool(
            min(gain * self.lower_mw[0], gain * self.upper_mw[0]) >= 0
            and (other.lower_mw <= self.lower_mw + _SAME_MW).all()
            and (other.upper_mw >= self.upper_mw - _SAME_MW).all()
        )


Level = list[list[Rung]]  # the rungs of each period, at one store value


def read_periods(follower: Follower) -> list[Period]:
    program = follower.program
    rows = program.matrix.tocsr()
    store_rows = program.positions(follower.stores[0].balance) if follower.stores else None
    periods = []
    for t in follower.periods:
        supply = rows[[follower.balance_rows[t]]].toarray()[0]
        stored = np.zeros_like(supply) if store_rows is None else rows[[store_rows[t]]].toarray()[0]
        exchange = follower.exchange_columns[t]
        columns = np.array([exchange, *(j for j in np.flatnonzero(supply) if j != exchange)])
        ends_mw = supply[columns] * np.array([program.lower[columns], program.upper[columns]])
        supply_mwh = supply[columns] * follower.step_hours
        periods.append(
            Period(
                columns,
                supply[columns],
                program.cost[columns] / supply_mwh,
                stored[columns] / supply_mwh,
                ends_mw.min(axis=0),
                ends_mw.max(axis=0),
                float(program.row_lower[follower.balance_rows[t]]),
            )
        )
    return periods


def build_ladder(follower: Follower, market: Market, periods: list[Period]) -> list[Level]:
    """The rungs at each store value, from the lowest value up, less those that cannot be needed."""
    costs = marginal_costs(follower, market)
    conversions = {(c, s) for period in periods for c, s in zip(period.cost, period.stored, strict=True) if s}
    values = _distinct([0.0, *((cost - b) / stored for cost, stored in conversions for b in costs)])
    levels = [[_rungs(period, value, market) for period in periods] for value in sorted(values)]
    # Moving a level's periods to the next level keeps the order of the store values, so nothing is lost.
    n = 0
    while n < len(levels):
        neighbours = levels[max(n - 1, 0) : n] + levels[n + 1 : n + 2]
        if any(_is_covered(levels[n], neighbour) for neighbour in neighbours):
            del levels[n]
            n = max(n - 1, 0)
        else:
            n += 1
    return levels


def _rungs(period: Period, store_value: float, market: Market) -> list[Rung]:
    bids = period.bids(store_value)
    inside = [bid for bid in bids[1:].tolist() if market.price_floor < bid < market.price_cap]
    rungs: list[Rung] = []
    for price in _distinct([market.price_floor, market.price_cap, *inside]):
        bids[0] = price
        rung = Rung(price, *_merit_order(period, bids))
        if not any(rung.is_no_better_than(kept) for kept in rungs):
            rungs = [*(kept for kept in rungs if not kept.is_no_better_than(rung)), rung]
    return rungs


def _merit_order(period: Period, bids: Vector) -> tuple[Vector, Vector]:
    """Units cheaper than the marginal one are full, dearer ones are at their least, and ties are free."""
    order = np.argsort(bids)
    supplied_mw = period.lower_mw.sum() + np.cumsum((period.upper_mw - period.lower_mw)[order])
    marginal = bids[order[min(int(np.searchsorted(supplied_mw, period.demand_mw)), len(order) - 1)]]
    tie = _SAME_COST * max(1.0, abs(marginal))
    lower_mw = np.where(bids < marginal - tie, period.upper_mw, period.lower_mw)
    upper_mw = np.where(bids > marginal + tie, period.lower_mw, period.upper_mw)
    # The balance narrows each tied unit's range.
    return (
        np.maximum(lower_mw, upper_mw - max(upper_mw.sum() - period.demand_mw, 0)),
        np.minimum(upper_mw, lower_mw + max(period.demand_mw - lower_mw.sum(), 0)),
    )


def _is_covered(level: Level, other: Level) -> bool:
    return all(
        any(rung.is_no_better_than(rival) for rival in rivals)
        for rungs, rivals in zip(level, other, strict=True)
        for rung in rungs
    )


def _distinct(values: list[float]) -> list[float]:
    kept: list[float] = []
    for value in values:
        if all(abs(value - other) > 0.1 * _SAME_COST * abs(other) for other in kept):
            kept.append(float(value) + 0.0)  # adding zero turns -0.0 into 0.0
    return kept
