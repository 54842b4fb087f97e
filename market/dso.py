"""The leader: what the DSO knows, and its Pyomo model of limits and profit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from market.case import Case, Market
from market.devices.base import Block, Expression
from market.feeder import Limit, Network, line_limits
from market.scenario import Scenario
from market.spec import Vector, frozen_vector

LIMIT_TOLERANCE_MW = 1e-6

Schedules = Mapping[str, Vector]  # a series over the periods for each microgrid


@dataclass(frozen=True)
class Overload:
    limit: Limit
    period: int
    excess_mw: float  # negative when the flow is below the lower limit

    def __str__(self) -> str:
        return f"the limit of {self.limit.name} is broken by {abs(self.excess_mw):.4g} MW in period {self.period}"


@dataclass(frozen=True)
class Dso:
    """The DSO in one scenario. Nothing here is private to a microgrid."""

    market: Market
    feeder: Network
    bus_of: Mapping[str, str]
    exchange_limit_mw: Mapping[str, float]
    wholesale_price: Vector

    @classmethod
    def of(cls, case: Case, scenario: Scenario) -> "Dso":
        limits_mw = {microgrid.name: microgrid.exchange_limit_mw for microgrid in case.microgrids}
        return cls(case.market, case.feeder, case.bus_of, limits_mw, frozen_vector(scenario.wholesale_price))

    @property
    def microgrids(self) -> list[str]:
        return list(self.bus_of)

    @property
    def periods(self) -> int:
        return len(self.wholesale_price)

    @cached_property
    def limits(self) -> list[Limit]:
        everyone = dict.fromkeys(self.microgrids, 1.0)
        substation = Limit("the substation", everyone, -self.market.export_limit_mw, self.market.import_limit_mw)
        return [substation, *line_limits(self.feeder, self.bus_of)]

    def excess_mw(self, limit: Limit, exchange_mw: Schedules) -> Vector:
        """How far the flow is above the limit's range (positive) or below it (negative), in each period."""
        flow_mw = np.zeros(self.periods)
        for name, weight in limit.weights.items():
            flow_mw += weight * exchange_mw[name]
        return flow_mw - np.clip(flow_mw, limit.lower_mw, limit.upper_mw)

    def overloads(self, exchange_mw: Schedules) -> list[Overload]:
        """Each broken limit in its worst period, the worst first."""
        found = []
        for limit in self.limits:
            excess_mw = self.excess_mw(limit, exchange_mw)
            period = int(np.abs(excess_mw).argmax())
            if abs(excess_mw[period]) > LIMIT_TOLERANCE_MW:
                found.append(Overload(limit, period, float(excess_mw[period])))
        return sorted(found, key=lambda overload: -abs(overload.excess_mw))

    def build_model(self, names: Collection[str] | None = None, limits: Sequence[Limit] | None = None) -> Block:
        """The DSO's problem over these microgrids and limits (by default, all).

        Each `model.microgrid[label]` block is to be completed by `connect`, with a method's own account of how
        that microgrid answers prices.
        """
        names = self.microgrids if names is None else names
        periods = range(self.periods)
        model = pyo.ConcreteModel()
        model.microgrid = pyo.Block([self.label(name) for name in names])
        for name in names:
            block, limit_mw = self.block(model, name), self.exchange_limit_mw[name]
            block.exchange_mw = pyo.Var(periods, bounds=(-limit_mw, limit_mw))
            block.revenue = pyo.Var()
        model.limit = pyo.Constraint(pyo.Any)
        for number, limit in enumerate(self.limits if limits is None else limits):
            for t in periods if limit.weights else ():
                flow_mw = sum(w * self.block(model, name).exchange_mw[t] for name, w in limit.weights.items())
                model.limit[label(number, limit.name), t] = (limit.lower_mw, flow_mw, limit.upper_mw)
        wholesale_per_mw = (self.market.step_hours * self.wholesale_price).tolist()
        model.profit = pyo.Objective(
            expr=sum(
                block.revenue - sum(wholesale_per_mw[t] * block.exchange_mw[t] for t in periods)
                for block in model.microgrid.values()
            ),
            sense=pyo.maximize,
        )
        return model

    def block(self, model: Block, name: str) -> Block:
        return model.microgrid[self.label(name)]

    def label(self, name: str) -> str:
        return self._labels[name]

    @cached_property
    def _labels(self) -> dict[str, str]:
        return {name: label(number, name) for number, name in enumerate(self.microgrids, 1)}


def connect(block: Block, exchange_mw: Sequence[Expression], revenue: Expression) -> None:
    """Tie a microgrid's block in the DSO's model to what that microgrid takes and pays."""
    block.takes = pyo.Constraint(range(len(exchange_mw)), rule=lambda _, t: block.exchange_mw[t] - exchange_mw[t] == 0)
    block.pays = pyo.Constraint(expr=block.revenue == revenue)


def label(number: int, name: str) -> str:
    """A name that LP and MPS files accept. The number keeps apart names that differ only in other signs."""
    return f"{number}_" + "".join(c if c.isascii() and c.isalnum() else "_" for c in name[:40])
