"""The level equations that every store shares."""

from collections.abc import Sequence

import pyomo.environ as pyo

from market.devices.base import Block, Expression


def check_levels(lowest: tuple[str, float], initial: tuple[str, float], highest: tuple[str, float]) -> None:
    """Each argument is a key of the case and its value."""
    for (low_key, low), (high_key, high) in ((lowest, highest), (lowest, initial), (initial, highest)):
        if low > high:
            raise ValueError(
                f"{low_key} ({low:g}) is above {high_key} ({high:g}). Keep {lowest[0]} <= {initial[0]} <= {highest[0]}."
            )


def add_level(
    block: Block, name: str, inflow: Sequence[Expression], lowest: float, initial: float, highest: float
) -> tuple[list[Expression], list[Expression]]:
    """A level that starts at `initial` and is back there after the last period, and its balance rows."""
    periods = range(len(inflow))
    level = pyo.Var(periods, bounds=lambda _, t: (initial, initial) if t == periods[-1] else (lowest, highest))
    block.add_component(name, level)
    block.balance = pyo.Constraint(
        periods, rule=lambda _, t: (level[t - 1] if t else initial) + inflow[t] - level[t] == 0
    )
    return list(level.values()), list(block.balance.values())
