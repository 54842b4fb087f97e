"""What a device adds to its microgrid's Pyomo model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from h2market.market.spec import Block, Expression


@dataclass(frozen=True)
class Store:
    """A level that links the periods, made by `add_store`. The dual of a `balance` row is a stored unit's value."""

    level: Sequence[Expression]
    balance: Sequence[Expression]
    stored_per_mwh: float
    round_trip: float
    opening: Expression  # the level before the first period
    extent: tuple[float, float]  # the lowest and highest levels

    @property
    def mwh_per_unit(self) -> float:
        """What one stored unit delivers."""
        return self.round_trip / self.stored_per_mwh


@dataclass(frozen=True)
class Part:
    """What a device's `build` returns: linear Pyomo expressions or numbers, each a sequence over the periods.

    For example: `Part(supply_mw=output_mw, cost_per_hour={"fuel_cost": [40 * mw for mw in output_mw]})`.

    Args:
        supply_mw: the power that it gives the microgrid; negative for power that is drawn.
        cost_per_hour, revenue_per_hour: money for each hour, by its column in the ledger.
        columns: more series to report, by their columns in the dispatch table.
        store: what `add_store` returned, if the device has one.
        co2_t_per_hour: the tonnes that it emits in an hour.
    """

    supply_mw: Sequence[Expression]
    cost_per_hour: Mapping[str, Sequence[Expression]] = field(default_factory=dict)
    columns: Mapping[str, Sequence[Expression]] = field(default_factory=dict)
    store: Store | None = None
    revenue_per_hour: Mapping[str, Sequence[Expression]] = field(default_factory=dict)
    co2_t_per_hour: Sequence[Expression] = ()


class Buildable(Protocol):
    def build(self, block: Block, periods: range, step_hours: float) -> Part:
        """Put continuous variables and linear constraints on the block, and say what they supply and cost."""
