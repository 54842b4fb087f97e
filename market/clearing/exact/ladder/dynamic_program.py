"""The ladders of microgrids that no limit concerns, solved by dynamic programming over each one's store.

The state is the store's value and its level. For each value, the most that the DSO can have earned so far is a
piecewise linear function of the level. Levels are scaled to lie from 0 to 1, and the n-th value's are shifted by
`_APART * n`, so that one function holds them all.

One microgrid's arrays are so short that NumPy's calls cost more than their work. So many take each step together,
each as the *owner* of its own function, and none changes another's result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from h2market.market.clearing.exact.ladder.moves import Moves
from h2market.market.clearing.exact.ladder.rungs import Ladder
from h2market.market.clearing.exact.ladder.segments import Segments
from h2market.market.solver.groups import first_highest, highest, ranges
from h2market.market.solver.tolerances import SAME_LEVEL
from h2market.market.spec import Indices, Vector

_APART = 2
_MOST_SEGMENTS = 3000
_PERIODS_AT_ONCE = 768  # of all the microgrids in a batch: more are no quicker, and take more memory


@dataclass(frozen=True)
class Path:
    profit: float
    rungs: Indices  # one for each period
    exchange_mw: Vector


@dataclass(frozen=True)
class _Stage:
    """A period's first states, and the best that it can end with when full and when empty, by owner and value."""

    states: Segments
    at_full: Vector
    at_empty: Vector


def batches(count: int, periods: int) -> list[slice]:
    """Which of this many microgrids to solve together."""
    size = max(_PERIODS_AT_ONCE // periods, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def best_paths(ladders: Sequence[Ladder], costs_per_mw: Sequence[Vector]) -> list[Path | None]:
    """The best path of each, if one MW of its exchange in each period costs the DSO this much.

    None where it cannot be trusted or afforded: the numbers are too unlike in size, or the states grow too many.
    """
    each = list(map(Moves.of, ladders, costs_per_mw))
    trusted = [moves for moves in each if moves]
    paths = iter(_Batch(trusted).solve() if trusted else ())
    return [next(paths) if moves else None for moves in each]


class _Batch:
    """All the owners' moves. An owner with fewer values than another is padded with values that have none."""

    def __init__(self, each: Sequence[Moves]) -> None:
        self.owners, self.values = np.arange(len(each)), np.arange(max(one.counts.shape[1] for one in each))
        self.moves = Segments.joined(
            [replace(one.segments, owner=one.segments.owner + n) for n, one in enumerate(each)]
        )
        self.rung, self.ends_mw = np.hstack([one.rung for one in each]), np.hstack([one.exchange_mw for one in each])
        self.opening, self.same_money = np.array([[one.opening, one.same_money] for one in each]).T
        self.empty, self.full = np.transpose([[one.empty, one.full] for one in each], (1, 2, 0))  # period, owner
        self.has_value = np.array([self.values < one.counts.shape[1] for one in each])
        self.may_close = np.array([(one.closing is None) | (self.values == one.closing) for one in each])
        counts = np.zeros((len(each), len(self.empty), len(self.values)), np.intp)
        for own, one in zip(counts, each, strict=True):
            own[:, : one.counts.shape[1]] = one.counts
        self.stops = counts.cumsum().reshape(counts.shape)  # of the moves, by owner, period and value
        self.firsts = self.stops - counts

    def solve(self) -> list[Path | None]:
        states, trail = self._points(self.opening, np.zeros(self.has_value.shape)), []
        for t in range(len(self.empty)):
            reached, stage = self._advance(states, t)
            trail.append(stage)
            # The store's value may rise when it is full, and fall when it is empty.
            risen = self._points(self.full[t], np.maximum.accumulate(stage.at_full, axis=1))
            fallen = self._points(self.empty[t], np.maximum.accumulate(stage.at_empty[:, ::-1], axis=1)[:, ::-1])
            states = Segments.joined([reached, risen, fallen]).envelope(self.same_money)
            if len(states) > _MOST_SEGMENTS:
                states = states[np.bincount(states.owner)[states.owner] <= _MOST_SEGMENTS]
        return self._trace(trail, states[self.may_close[states.owner, _value_of(states.start)]])

    def _points(self, level: Vector, heights: Vector) -> Segments:
        """States at each owner's level. `heights` is by owner and value."""
        owner, value = (self.has_value & (heights > -np.inf)).nonzero()
        return Segments.points(_APART * value + level[owner], heights[owner, value], owner)

    def _choices(self, states: Segments, t: int) -> tuple[Segments, Indices]:
        """Each of these states, once for each move that it has, and those moves."""
        at = states.owner, t, _value_of(states.start)
        state, move = ranges(self.firsts[at], self.stops[at])
        return states[state], move

    def _bounds(self, states: Segments, t: int) -> tuple[Vector, Vector]:
        """Where each state's store is empty, and where it is full."""
        shift = _APART * _value_of(states.start)
        return shift + self.empty[t, states.owner], shift + self.full[t, states.owner]

    def _advance(self, states: Segments, t: int) -> tuple[Segments, _Stage]:
        """The states that this period's moves reach, before the store's value changes."""
        before, move = self._choices(states, t)
        reached = before.plus(self.moves[move], *self._bounds(before, t))
        empty, full = self._bounds(reached, t)
        is_full, is_empty = reached.end >= full - SAME_LEVEL, reached.start <= empty + SAME_LEVEL
        group, groups = reached.owner * len(self.values) + _value_of(reached.start), self.has_value.size
        at_full = highest(reached.at(reached.end)[is_full], group[is_full], groups)
        at_empty = highest(reached.height[is_empty], group[is_empty], groups)
        return reached, _Stage(states, at_full.reshape(self.has_value.shape), at_empty.reshape(self.has_value.shape))

    def _trace(self, trail: list[_Stage], last: Segments) -> list[Path | None]:
        """Walk back from each owner's best last state. One that has none, or loses its way, has no path."""
        ends, heights = np.append(last.start, last.end), np.append(last.height, last.at(last.end))
        found, best = first_highest(heights, np.tile(last.owner, 2), len(self.owners))
        profit, value, level = np.zeros(len(self.owners)), np.zeros_like(self.owners), np.zeros(len(self.owners))
        profit[found], value[found] = heights[best], _value_of(ends[best])
        level[found] = ends[best] - _APART * value[found]
        moves, inflows = np.zeros(self.empty.shape, np.intp), np.zeros(self.empty.shape)  # period, owner
        for t, stage in reversed(list(enumerate(trail))):
            value, states = self._value_before_turning(stage, t, value, level), stage.states
            wanted = np.full(len(self.owners), -1)
            wanted[found] = value[found]
            before, move = self._choices(states[_value_of(states.start) == wanted[states.owner]], t)
            came_from, inflow, heights = _best_splits(before, self.moves[move], (_APART * value + level)[before.owner])
            found, best = first_highest(heights, before.owner, len(self.owners))
            moves[t, found], inflows[t, found] = move[best], inflow[best]
            level[found] = came_from[best] - _APART * value[found]
        rungs, exchange_mw = self.rung[moves.T], self._exchange_mw(moves.T, inflows.T)
        return [Path(float(profit[n]), rungs[n], exchange_mw[n]) if n in found else None for n in self.owners]

    def _value_before_turning(self, stage: _Stage, t: int, value: Indices, level: Vector) -> Indices:
        """Each owner's value during the period, given that at its end."""
        is_full, is_empty = level >= self.full[t] - 3 * SAME_LEVEL, level <= self.empty[t] + 3 * SAME_LEVEL
        rose = np.where(is_full[:, None] & (self.values <= value[:, None]), stage.at_full, -np.inf)
        fell = np.where(is_empty[:, None] & (self.values >= value[:, None]), stage.at_empty, -np.inf)
        heights = np.maximum(rose, fell)
        return np.where(heights.max(axis=1) > -np.inf, heights.argmax(axis=1), value)

    def _exchange_mw(self, move: Indices, inflow: Vector) -> Vector:
        step, (start_mw, end_mw) = self.moves[move], self.ends_mw[:, move]
        is_inside = (inflow < step.end) & (step.start < step.end)
        mw_per_inflow = (end_mw - start_mw) / np.where(is_inside, step.end - step.start, 1.0)
        return np.asarray(np.where(is_inside, mw_per_inflow * (inflow - step.start) + start_mw, end_mw))


def _value_of(shifted_level: Vector) -> Indices:
    return ((shifted_level + 0.5) * (1 / _APART)).astype(np.intp)


def _best_splits(before: Segments, step: Segments, level: Vector) -> tuple[Vector, Vector, Vector]:
    """For each state and move: the earlier level and the inflow that reach this level best, and the profit then."""
    least, most = np.maximum(step.start, level - before.end), np.minimum(step.end, level - before.start)
    inflow = np.where(step.slope > before.slope, most, least).clip(step.start, step.end)
    came_from = (level - inflow).clip(before.start, before.end)
    return came_from, inflow, np.where(least <= most + 3 * SAME_LEVEL, before.at(came_from) + step.at(inflow), -np.inf)
