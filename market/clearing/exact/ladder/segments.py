"""Piecewise linear functions that may jump, held as line segments of which the highest counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from h2market.market.solver.groups import highest, ranges
from h2market.market.solver.tolerances import SAME_LEVEL
from h2market.market.spec import Indices, Mask, Vector


@dataclass(frozen=True)
class Segments:
    """Each runs from `start` to `end`, with the value `height` at its start. A point has no length.

    The segments of one `owner` make up one function.
    """

    start: Vector
    end: Vector
    height: Vector
    slope: Vector
    owner: Indices

    @classmethod
    def points(cls, x: Vector, height: Vector, owner: Indices) -> "Segments":
        return cls(x, x, height, np.zeros(len(x)), owner)

    @classmethod
    def joined(cls, parts: Sequence["Segments"]) -> "Segments":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which: Indices | Mask) -> "Segments":
        return Segments(self.start[which], self.end[which], self.height[which], self.slope[which], self.owner[which])

    def at(self, x: Vector | float) -> Vector:
        return self.height + self.slope * (x - self.start)

    def plus(self, other: "Segments", low: Vector, high: Vector) -> "Segments":
        """For each pair, the best sum of the two values at each sum of their arguments from low to high."""
        start, end, height = self.start + other.start, self.end + other.end, self.height + other.height
        length = np.where(self.slope >= other.slope, self.end - self.start, other.end - other.start)
        steeper, flatter = np.maximum(self.slope, other.slope), np.minimum(self.slope, other.slope)
        has_second = end - start - length > SAME_LEVEL
        first = Segments(start, start + length, height, steeper, self.owner)
        second = Segments(start + length, end, height + steeper * length, flatter, self.owner)
        has_first = (length > SAME_LEVEL) | ~has_second
        return Segments.joined([first._cut(low, high, has_first), second._cut(low, high, has_second)])

    def _cut(self, low: Vector, high: Vector, wanted: Mask) -> "Segments":
        start, end = np.maximum(self.start, low), np.minimum(self.end, high)
        cut = Segments(np.minimum(start, high), np.maximum(end, low), self.at(start), self.slope, self.owner)
        return cut[(wanted & (start <= end + SAME_LEVEL)).nonzero()[0]]

    def _grid(self) -> tuple[Vector, Indices, Indices, Indices]:
        """Each owner's distinct ends in order, their owners, and the nodes at which each segment starts and ends."""
        ends, owners = np.concatenate([self.start, self.end]), np.concatenate([self.owner, self.owner])
        order = np.argsort(ends)
        order = order[np.argsort(owners[order].astype(np.int16), kind="stable")]  # short integers sort in one pass
        ends, owners, is_new, node = ends[order], owners[order], np.ones(len(ends), bool), np.empty_like(order)
        is_new[1:] = (ends[1:] - ends[:-1] > SAME_LEVEL) | (owners[1:] != owners[:-1])
        node[order] = is_new.cumsum() - 1
        return ends[is_new], owners[is_new], node[: len(self)], node[len(self) :]

    def envelope(self, same_heights: Vector) -> "Segments":
        """The same functions, less what lies under another segment. Segments on one line are joined.

        `same_heights` has each owner's tolerance.
        """
        grid, owner, first, last = self._grid()
        same_height = same_heights[owner]

        # One entry for each segment in each cell of the grid that it crosses.
        segment, cell = ranges(first, last)
        slope = self.slope[segment]
        left = self.height[segment] + slope * (grid[cell] - self.start[segment])
        right = left + slope * (grid[cell + 1] - grid[cell])
        top_left, top_right = (highest(side, cell, len(grid)) for side in (left, right))
        wins_left, wins_right = left >= (top_left - same_height)[cell], right >= (top_right - same_height)[cell]
        # Where no one segment wins at both ends, any that beats each end's winner at the other end may win between.
        between = (right >= highest(right[wins_left], cell[wins_left], len(grid))[cell]) & (
            left >= highest(left[wins_right], cell[wins_right], len(grid))[cell]
        )
        winner = np.full(len(grid), -1)
        winner[cell[wins_left & wins_right]] = np.flatnonzero(wins_left & wins_right)
        kept = np.concatenate([winner[winner >= 0], np.flatnonzero(between & (winner[cell] < 0))])

        kept = kept[np.lexsort((-left[kept], cell[kept], slope[kept]))]
        is_new = np.ones(len(kept), bool)  # of parallel lines in a cell, the highest is first
        is_new[1:] = (cell[kept[1:]] != cell[kept[:-1]]) | (slope[kept[1:]] != slope[kept[:-1]])
        kept = kept[is_new]
        cell, slope, left, right = cell[kept], slope[kept], left[kept], right[kept]
        breaks = np.ones(len(kept) + 1, bool)
        jumps = abs(left[1:] - right[:-1]) > same_height[cell[1:]]
        breaks[1:-1] = (cell[1:] - cell[:-1] != 1) | (slope[1:] != slope[:-1]) | jumps
        opens, closes = breaks[:-1], breaks[1:]
        lines = Segments(grid[cell[opens]], grid[cell[closes] + 1], left[opens], slope[opens], owner[cell[opens]])

        peak = highest(self.height[first == last], first[first == last], len(grid))
        top_left[1:] = np.maximum(top_left[1:], top_right[:-1])
        stands_out = peak > top_left + same_height
        return Segments.joined([lines, Segments.points(grid[stands_out], peak[stands_out], owner[stands_out])])
