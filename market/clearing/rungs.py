"""The few (store value, price) pairs that can be optimal in a period, and the merit order at each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from market.case import Market
from market.clearing.formulation import marginal_costs
from market.microgrid import Follower
from market.spec import Vector

# Rounding in a product such as (b / efficiency) * efficiency must not break a tie.
_SAME_COST = 1e-11
_SAME_MW = 1e-9


@dataclass(frozen=True)
class Period:
    """The units of one period, the exchange first. They are measured in MW supplied.

    An *outlet*, such as hydrogen sales, touches only the store, and keeps its own measure.
    """

    supplies: NDArray[np.bool_]  # false for an outlet
    cost: Vector  # for each unit and hour
    stored: Vector  # added to the store, for each unit and hour
    lower: Vector
    upper: Vector
    demand_mw: float


@dataclass(frozen=True)
class Rung:
    """A price, and the range of each unit among the period's best replies to it."""

    price: float
    lower: Vector
    upper: Vector

    def is_no_better_than(self, other: "Rung") -> bool:
        """Whether the other rung allows each of these replies too, and earns at least as much from it."""
        gain = other.price - self.price
        return bool(
            min(gain * self.lower[0], gain * self.upper[0]) >= 0
            and (other.lower <= self.lower + _SAME_MW).all()
            and (other.upper >= self.upper - _SAME_MW).all()
        )


Level = list[list[Rung]]  # the rungs of each period, at one store value


def read_periods(follower: Follower) -> list[Period]:
    program, hours = follower.program, follower.step_hours
    supplies = follower.supplies
    inflows = follower.inflows(follower.stores[0]) if follower.stores else np.zeros_like(supplies)
    periods = []
    for exchange, row, supply, inflow in zip(
        follower.exchange_columns, follower.balance_rows, supplies, inflows, strict=True
    ):
        columns = np.array([exchange, *(j for j in np.flatnonzero((supply != 0) | (inflow != 0)) if j != exchange)])
        in_balance = supply[columns] != 0
        measure = np.where(in_balance, supply[columns], 1.0)
        ends = measure * np.array([program.lower[columns], program.upper[columns]])
        cost, stored = program.cost[columns] / (measure * hours), inflow[columns] / (measure * hours)
        periods.append(
            Period(in_balance, cost, stored, ends.min(axis=0), ends.max(axis=0), float(program.row_lower[row]))
        )
    return periods


def build_ladder(follower: Follower, market: Market, periods: list[Period]) -> list[Level]:
    """The rungs at each store value, from the lowest value up, less those that cannot be needed."""
    costs = marginal_costs(follower, market)
    units = {unit for period in periods for unit in zip(period.cost, period.stored, period.supplies, strict=True)}
    # A unit ties when its bid equals the value of power, which is zero for an outlet.
    ties = [
        (cost - b) / stored for cost, stored, supplies in sorted(units) if stored for b in (costs if supplies else [0])
    ]
    values = _distinct([0.0, *ties])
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
    bids, supplies = period.cost - store_value * period.stored, period.supplies
    inside = [bid for bid in bids[supplies][1:].tolist() if market.price_floor < bid < market.price_cap]
    rungs: list[Rung] = []
    for price in _distinct([market.price_floor, market.price_cap, *inside]):
        bids[0] = price
        rung = Rung(price, *_merit_order(period, bids))
        if not any(rung.is_no_better_than(kept) for kept in rungs):
            rungs = [*(kept for kept in rungs if not kept.is_no_better_than(rung)), rung]
    return rungs


def _merit_order(period: Period, bids: Vector) -> tuple[Vector, Vector]:
    """Units cheaper than the marginal one are full, dearer ones are at their least, and ties are free."""
    supplies = period.supplies
    order = np.flatnonzero(supplies)[np.argsort(bids[supplies])]
    supplied_mw = period.lower @ supplies + np.cumsum((period.upper - period.lower)[order])
    marginal = bids[order[min(int(np.searchsorted(supplied_mw, period.demand_mw)), len(order) - 1)]]
    above, tie = bids - marginal * supplies, _SAME_COST * max(1.0, abs(marginal))
    lower = np.where(above < -tie, period.upper, period.lower)
    upper = np.where(above > tie, period.lower, period.upper)
    # The balance narrows each tied unit's range.
    surplus_mw, deficit_mw = max(upper @ supplies - period.demand_mw, 0), max(period.demand_mw - lower @ supplies, 0)
    return (
        np.where(supplies, np.maximum(lower, upper - surplus_mw), lower),
        np.where(supplies, np.minimum(upper, lower + deficit_mw), upper),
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
