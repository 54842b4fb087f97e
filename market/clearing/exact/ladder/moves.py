"""What a ladder's rungs can do to the store's level, and what the DSO earns by it."""

from dataclasses import dataclass

import numpy as np

from h2market.market.clearing.exact.ladder.rungs import Ladder
from h2market.market.clearing.exact.ladder.segments import Segments
from h2market.market.solver.groups import ranges
from h2market.market.solver.tolerances import SAME_LEVEL, SAME_PROFIT
from h2market.market.spec import Indices, Mask, Vector


@dataclass(frozen=True)
class Moves:
    """The DSO's best profit from each rung, as a function of what then flows into the store.

    Levels and inflows are scaled, so that the store's range lies from 0 to 1.
    """

    segments: Segments
    rung: Indices
    exchange_mw: Vector  # at each segment's start and end
    counts: Indices  # of the segments, by period and by the store's value
    opening: float
    empty: Vector  # the store's bounds in each period
    full: Vector
    closing: int | None  # which of its values the store must have at the end, if any

    @classmethod
    def of(cls, ladder: Ladder, cost_per_mw: Vector) -> "Moves | None":
        """One MW in each period costs the DSO this much. None if the numbers are too unlike in size to be trusted."""
        stored = ladder.step_hours * ladder.units.stored[ladder.period]
        largest_mw = np.maximum(-ladder.lower, ladder.upper)
        # A bound that the store cannot reach is brought nearer, so that it does not set the scale.
        most_flow = float((np.abs(stored) * largest_mw).sum(axis=1).max())
        reach = most_flow * (len(cost_per_mw) + 1)
        empty, full = ((side - ladder.opening).clip(-reach, reach) for side in (ladder.empty, ladder.full))
        scale = max(full.max() - empty.min(), most_flow) or 1.0
        if 100 * np.spacing(largest_mw.max()) * np.abs(stored).max() > SAME_LEVEL * scale:
            return None
        opening, empty, full = [(level - empty.min()) / scale for level in (0.0, empty, full)]
        segments, rung, ends_mw = _edges(ladder, cost_per_mw, stored / scale)
        shape = len(cost_per_mw), len(ladder.values)
        state = np.ravel_multi_index((ladder.period[rung], ladder.level[rung]), shape)
        useful = np.flatnonzero(~_is_covered(segments, state))
        counts = np.bincount(state[useful], minlength=np.prod(shape)).reshape(shape)
        return cls(segments[useful], rung[useful], ends_mw[:, useful], counts, opening, empty, full, ladder.closing)

    @property
    def same_money(self) -> float:
        """What sums of these moves may lose to rounding."""
        largest = 1 + np.abs(self.segments.height).max() + np.abs(self.segments.slope).max()
        return float(SAME_PROFIT * len(self.empty) * largest)


def _edges(ladder: Ladder, cost_per_mw: Vector, stored: Vector) -> tuple[Segments, Indices, Vector]:
    """The edges between the best replies that earn the most for their inflow, with their rungs and exchanges."""
    margin = ladder.step_hours * ladder.price - cost_per_mw[ladder.period]  # on a MW of exchange, by rung
    turns = _turning_bonuses(ladder, margin, stored)
    corners = _corners(ladder, margin, stored, turns)
    inflow, exchange_mw = (corners * stored[:, None]).sum(axis=2), corners[:, :, 0]  # rung, corner

    # An edge joins two corners whose inflows differ. A rung with no edge is a single point, at its last corner.
    is_edge = np.diff(inflow) > SAME_LEVEL
    rung, corner = np.column_stack([is_edge, ~is_edge.any(axis=1)]).nonzero()
    ends = np.array([corner, np.minimum(corner + 1, inflow.shape[1] - 1)])
    (start, end), ends_mw = inflow[rung, ends], exchange_mw[rung, ends]
    # An edge's slope is the bonus at which it turns, which is the same number on edges that are parallel.
    slope = np.where(end > start, -turns[rung, np.minimum(corner, turns.shape[1] - 1)], 0.0)
    return Segments(start, end, margin[rung] * ends_mw[0], slope, np.zeros_like(rung)), rung, ends_mw


def _turning_bonuses(ladder: Ladder, margin: Vector, stored: Vector) -> Vector:
    """Suppose that the DSO got a bonus for each unit of inflow. Its favourite reply would change only at these.

    They are where a unit that fills or empties the store earns as much as the exchange, and zero. By rung, rising.
    """
    is_link = ladder.units.supplies[ladder.period] & (stored != 0)  # rung, unit
    break_even = np.divide(margin[:, None], stored, out=np.zeros_like(stored), where=is_link)
    return np.sort(np.c_[break_even[:, is_link.any(axis=0)], np.zeros(len(margin))], axis=1)


def _corners(ladder: Ladder, margin: Vector, stored: Vector, turns: Vector) -> Vector:
    """The DSO's favourite reply below, between and above the turns. The axes are rung, corner and unit."""
    supplies, free = ladder.units.supplies[ladder.period], ladder.upper - ladder.lower  # rung, unit
    beyond = 1 + np.abs(turns).max(axis=1)
    bonus = np.c_[-beyond, (turns[:, 1:] + turns[:, :-1]) / 2, beyond]  # rung, corner
    earns = bonus[:, :, None] * stored[:, None]
    earns[:, :, 0] += margin[:, None]

    # The tied units share the spare power in the order of what they earn. An outlet runs if it earns anything.
    merit_order = np.argsort(-earns, axis=2)
    room_mw = np.take_along_axis(np.broadcast_to((free * supplies)[:, None], earns.shape), merit_order, 2)
    left_mw = ladder.spare_mw[:, None, None] - room_mw.cumsum(2) + room_mw
    extra_mw = np.empty_like(earns)
    np.put_along_axis(extra_mw, merit_order, left_mw.clip(0, room_mw), 2)
    return np.asarray(ladder.lower[:, None] + np.where(supplies[:, None], extra_mw, free[:, None] * (earns > 0)))


def _is_covered(segments: Segments, group: Indices) -> Mask:
    """Whether another segment of its group is nowhere lower. Of two that are the same, the first stays."""
    one, other = ranges(np.searchsorted(group, group), np.searchsorted(group, group, side="right"))

    def under(low: Segments, high: Segments) -> Mask:
        inside = (high.start <= low.start + SAME_LEVEL / 10) & (high.end >= low.end - SAME_LEVEL / 10)
        return inside & (high.at(low.start) >= low.height) & (high.at(low.end) >= low.at(low.end))

    covered = under(segments[one], segments[other]) & ((other < one) | ~under(segments[other], segments[one]))
    return np.bincount(one[covered], minlength=len(group)) > 0
