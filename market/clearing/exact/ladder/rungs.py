"""The few (store value, price) pairs that can be optimal in a period, and the merit order at each."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from h2market.market.models.follower import Follower
from h2market.market.models.response import marginal_costs
from h2market.market.solver.tolerances import SAME_COST, SAME_MW
from h2market.market.spec import Bounds, Indices, Mask, Vector


@dataclass(frozen=True)
class Units:
    """Arrays have a row for each period and a column for each unit, the exchange first. They count MW supplied.

    An *outlet*, such as hydrogen sales, touches only the store, and keeps its own measure.
    """

    supplies: Mask  # false for an outlet
    cost: Vector  # for each hour
    stored: Vector  # added to the store, for each hour
    lower: Vector
    upper: Vector
    demand_mw: Vector  # one for each period

    @classmethod
    def of(cls, follower: Follower) -> "Units":
        program, hours = follower.program, follower.step_hours
        supplies = follower.supplies  # period, variable
        inflows = follower.inflows(follower.stores[0]) if follower.stores else np.zeros_like(supplies)
        period = np.arange(len(supplies))[:, None]

        # Each period's variables, the exchange first. A period with fewer is padded with units that do nothing.
        rank = ((supplies != 0) | (inflows != 0)).astype(int)
        rank[period[:, 0], follower.exchange_columns] = 2
        unit_count = np.count_nonzero(rank, axis=1).max()
        variable = np.argsort(-rank, axis=1, kind="stable")[:, :unit_count]  # period, unit
        is_real = rank[period, variable] > 0

        # Each is measured in the MW that it supplies, so one that draws power has negative bounds.
        supply = supplies[period, variable]
        mw_per_unit = np.where(supply != 0, supply, 1.0)
        ends = is_real * mw_per_unit * np.array([program.lower[variable], program.upper[variable]])
        lower, upper = ends.min(axis=0), ends.max(axis=0)
        cost = is_real * program.cost[variable] / (mw_per_unit * hours)
        stored = is_real * inflows[period, variable] / (mw_per_unit * hours)

        # A bound far beyond what the other units allow would only bring rounding errors.
        demand_mw = program.row_lower[follower.balance_rows]
        is_other = (supply != 0)[:, None] & ~np.eye(unit_count, dtype=bool)  # period, unit, other unit
        least_needed = demand_mw[:, None] - (is_other * upper[:, None]).sum(axis=2)
        most_needed = demand_mw[:, None] - (is_other * lower[:, None]).sum(axis=2)
        lower = np.where(supply != 0, np.maximum(lower, least_needed - 1), lower)
        upper = np.where(supply != 0, np.minimum(upper, most_needed + 1), upper)
        return cls(supply != 0, cost, stored, lower, upper, demand_mw)


@dataclass(frozen=True)
class _Grid:
    """Prices, and each unit's range among the best replies to each. The axes are level, period, rung and unit."""

    price: Vector
    lower: Vector
    upper: Vector
    kept: Mask

    def __getitem__(self, levels: list[int]) -> "_Grid":
        return _Grid(self.price[levels], self.lower[levels], self.upper[levels], self.kept[levels])

    @cached_property
    def _transposed(self) -> tuple[Vector, Vector]:
        """The prices, and the lower bounds followed by minus the upper ones. NumPy is quickest on a long last axis."""
        ends = np.concatenate([self.lower, -self.upper], axis=-1)
        return self.price.transpose(2, 0, 1).copy(), ends.transpose(3, 2, 0, 1).copy()

    def no_better_than(self, levels: int | slice, other_levels: int | slice) -> Mask:
        """Whether another rung allows all of a rung's replies, and earns no less: by level, period, rung and other."""
        prices, ends = self._transposed  # rung, level, period; and for `ends`, the bound first
        own, others = ends[:, :, None, levels], ends[:, None, :, other_levels]
        gain, least_mw, most_mw = prices[None, :, other_levels] - prices[:, None, levels], own[0], -own[len(own) // 2]
        covered = (np.minimum(gain * least_mw, gain * most_mw) >= 0) & (others <= own + SAME_MW).all(axis=0)
        return np.asarray(np.moveaxis(covered, (0, 1), (-2, -1)))

    def is_covered(self, level: int, other: int) -> bool:
        """Whether each rung of this level is no better than one of the other's."""
        has_cover = (self.no_better_than(level, other) & self.kept[other, :, None]).any(axis=-1)
        return bool((has_cover | ~self.kept[level]).all())


@dataclass(frozen=True)
class Ladder:
    """Every rung that may be needed, by period and then by level. A microgrid with no store has one of no size."""

    units: Units
    step_hours: float
    values: Vector  # of a stored unit at each level, from the lowest up
    closing: int | None  # the level of the terminal value, unless the store must end where it began
    opening: float
    empty: Vector  # the store's bounds in each period
    full: Vector
    period: Indices  # from here on, an entry or a row for each rung
    level: Indices
    price: Vector
    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, follower: Follower, prices: Bounds) -> "Ladder":
        program, units = follower.program, Units.of(follower)
        opening, closing, (empty, full) = 0.0, None, np.zeros((2, len(follower.periods)))
        values, grid = _levels(follower, prices, units)
        for store in follower.stores:
            columns = program.positions(store.level)
            opening, empty, full = store.opening.value, program.lower[columns], program.upper[columns]
            closing = values.tolist().index(follower.closing_values[0]) if full[-1] > empty[-1] else None
        period, level, rung = grid.kept.swapaxes(0, 1).nonzero()
        by_rung = (array[level, period, rung] for array in (grid.price, grid.lower, grid.upper))
        return cls(units, follower.step_hours, values, closing, opening, empty, full, period, level, *by_rung)

    @property
    def has_store(self) -> bool:
        return bool(self.units.stored.any())

    @property
    def spare_mw(self) -> Vector:
        """What the tied units of each rung share between them."""
        return np.asarray(
            self.units.demand_mw[self.period] - (self.lower * self.units.supplies[self.period]).sum(axis=1)
        )


def _levels(follower: Follower, prices: Bounds, units: Units) -> tuple[Vector, _Grid]:
    """The store values from the lowest up, and the rungs at each, less those that cannot be needed."""
    costs, closing = marginal_costs(follower, prices), follower.closing_values if follower.carry_over else []
    kinds = sorted(set(zip(units.cost.flat, units.stored.flat, units.supplies.flat, strict=True)))
    # A unit ties when its bid equals the value of power, which is zero for an outlet.
    ties = [(cost - b) / stored for cost, stored, supplies in kinds if stored for b in (costs if supplies else [0])]
    # Charging and discharging at once ties two bids to each other: at zero, unless one has a running cost.
    links = [(cost, stored) for cost, stored, supplies in kinds if stored and supplies]
    loops = [(c - d) / (s - t) for (c, s), (d, t) in combinations(links, 2) if c != d and s != t]
    values = np.sort(_distinct([*closing, 0.0, *ties, *loops]))
    rungs = _rungs(units, values, prices)
    # Moving a level's periods to the next level keeps the order of the store values, so nothing is lost.
    levels, n = list(range(len(values))), 0
    while n < len(levels):
        neighbours = levels[max(n - 1, 0) : n] + levels[n + 1 : n + 2]
        if values[levels[n]] not in closing and any(rungs.is_covered(levels[n], m) for m in neighbours):
            del levels[n]
            n = max(n - 1, 0)
        else:
            n += 1
    return values[levels], rungs[levels]


def _rungs(units: Units, store_values: Vector, prices: Bounds) -> _Grid:
    own_bids = units.cost - store_values[:, None, None] * units.stored
    inside = (units.supplies & (prices.lower[:, None] < own_bids) & (own_bids < prices.upper[:, None]))[..., 1:]
    ends = np.broadcast_to(np.c_[prices.lower, prices.upper], (*inside.shape[:2], 2))
    price = np.concatenate([ends, own_bids[..., 1:]], axis=2)
    bids = np.repeat(own_bids[:, :, None], price.shape[2], axis=2)
    bids[..., 0] = price
    rungs = _Grid(price, *_merit_order(units, bids), np.concatenate([np.ones(ends.shape, bool), inside], axis=2))
    covered = rungs.no_better_than(slice(None), slice(None))
    for rung in reversed(range(price.shape[2])):
        # One at a time, so that of two equal rungs the first stays.
        candidate, rungs.kept[..., rung] = rungs.kept[..., rung].copy(), False
        near = np.abs(price[..., :rung] - price[..., rung, None]) <= 0.1 * SAME_COST * np.abs(price[..., :rung])
        covered[..., rung, :rung] |= near
        rungs.kept[..., rung] = candidate & ~(covered[..., rung, :] & rungs.kept).any(axis=-1)
    return rungs


def _merit_order(units: Units, bids: Vector) -> tuple[Vector, Vector]:
    """Units cheaper than the marginal one are full, dearer ones are at their least, and ties are free."""
    supplies, least, most = units.supplies[:, None], units.lower[:, None], units.upper[:, None]
    demand_mw = units.demand_mw[:, None, None]

    def total(mw: Vector) -> Vector:
        return np.asarray((mw * supplies).sum(axis=-1, keepdims=True))

    order = np.argsort(np.where(supplies, bids, np.inf), axis=-1)
    ranges = np.take_along_axis(np.broadcast_to((most - least) * supplies, bids.shape), order, -1)
    short = (total(least) + ranges.cumsum(axis=-1) < demand_mw).sum(axis=-1, keepdims=True)
    place = np.minimum(short, supplies.sum(axis=-1, keepdims=True) - 1)
    marginal = np.take_along_axis(bids, np.take_along_axis(order, place, -1), -1)
    above, tie = bids - marginal * supplies, SAME_COST * np.maximum(1.0, np.abs(marginal))
    lower, upper = np.where(above < -tie, most, least), np.where(above > tie, least, most)
    # The balance narrows each tied unit's range.
    surplus_mw, deficit_mw = (total(upper) - demand_mw).clip(min=0), (demand_mw - total(lower)).clip(min=0)
    return (
        np.where(supplies, np.maximum(lower, upper - surplus_mw), lower),
        np.where(supplies, np.minimum(upper, lower + deficit_mw), upper),
    )


def _distinct(values: list[float]) -> list[float]:
    kept: list[float] = []
    for value in values:
        if all(abs(value - other) > 0.1 * SAME_COST * abs(other) for other in kept):
            kept.append(float(value) + 0.0)  # adding zero turns -0.0 into 0.0
    return kept
