"""Arithmetic on arrays whose entries fall into numbered groups."""

import numpy as np

from h2market.market.spec import Indices, Vector


def ranges(starts: Indices, stops: Indices) -> tuple[Indices, Indices]:
    """Every pair of n and a number from starts[n] up to stops[n]."""
    counts = stops - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - counts.cumsum() + counts)[owner]


def highest(values: Vector, group: Indices, groups: int) -> Vector:
    top = np.full(groups, -np.inf)
    np.maximum.at(top, group, values)
    return top


def first_highest(values: Vector, group: Indices, groups: int) -> tuple[Indices, Indices]:
    """The groups that have a value above minus infinity, and the place of each one's first highest."""
    places = np.flatnonzero((values == highest(values, group, groups)[group]) & (values > -np.inf))
    found, firsts = np.unique(group[places], return_index=True)
    return found, places[firsts]


def lowest(values: Vector, group: Indices, groups: int) -> Vector:
    return -highest(-values, group, groups)


def total(values: Vector, group: Indices, groups: int) -> Vector:
    return np.bincount(group, values, groups).astype(float)


def total_of_others(values: Vector, group: Indices, groups: int) -> Vector:
    """For each entry, the sum of the rest of its group. Any infinite values must have one sign."""
    is_infinite = np.isinf(values)
    finite = np.where(is_infinite, 0.0, values)
    others = total(finite, group, groups)[group] - finite
    if is_infinite.any():
        others[total(is_infinite * 1.0, group, groups)[group] > is_infinite] = values[is_infinite][0]
    return others
