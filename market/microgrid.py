"""The follower: a microgrid's Pyomo model, defined once for the agents and for every clearing method."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from market.case import Case
from market.devices.base import Block, Device, Expression
from market.errors import H2MarketError, InfeasibleError
from market.scenario import Scenario
from market.solver import LinearSolver, Program, Solution, dot
from market.spec import Vector

# Two options tie when their marginal costs differ by less than this share of the highest price.
TIE_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Bounds:
    """Bounds on every variable of a follower's program."""

    lower: Vector
    upper: Vector


class Follower:
    """A microgrid in one scenario.

    The model's objective is the microgrid's own cost. What it pays for its exchange is added by `cost_at`,
    or by the method that sets the prices. A *dispatch* is a vector of values for the program's variables.
    """

    def __init__(
        self,
        name: str,
        devices: Mapping[str, Device],
        exchange_limit_mw: float,
        periods: int,
        step_hours: float,
    ) -> None:
        self.name, self.step_hours, self.periods = name, step_hours, range(periods)
        model = self.model = pyo.ConcreteModel()
        model.exchange_mw = pyo.Var(self.periods, bounds=(-exchange_limit_mw, exchange_limit_mw))
        self._parts = []
        for block_name, device in devices.items():
            model.add_component(block_name, pyo.Block())
            self._parts.append(device.build(model.component(block_name), self.periods, step_hours))
        model.balance = pyo.Constraint(
            self.periods,
            rule=lambda _, t: model.exchange_mw[t] + sum(part.supply_mw[t] for part in self._parts) == 0,
        )
        model.own_cost = pyo.Objective(
            expr=step_hours * sum(sum(cost) for part in self._parts for cost in part.cost_per_hour.values())
        )
        self.stores = [part.store for part in self._parts if part.store]
        self.program = Program.compile(model)
        self.exchange_columns = self.program.positions(model.exchange_mw.values())
        self.balance_rows = self.program.positions(model.balance.values())
        self._solver = LinearSolver(self.program)

    def exchange_mw(self, dispatch: Vector) -> Vector:
        return dispatch[self.exchange_columns]

    def cost_at(self, prices: Vector) -> Vector:
        """The cost of one unit of each variable, the exchange included."""
        return self.program.cost + self._on_exchange(self.step_hours * prices)

    def total_cost(self, prices: Vector, dispatch: Vector) -> float:
        return float(self.cost_at(prices) @ dispatch + self.program.offset)

    def cheapest(self, prices: Vector) -> Solution:
        """One least-cost dispatch at these prices."""
        solution = self._solver.solve(self.cost_at(prices))
        if solution is None:
            raise InfeasibleError(
                f"microgrid '{self.name}' cannot balance at any price: it must produce more than it can use "
                "or sell. Lower min_mw, or raise exchange_limit_mw."
            )
        return solution

    def ties(self, prices: Vector) -> Bounds:
        """The bounds within which every feasible dispatch is a least-cost one."""
        solution = self.cheapest(prices)
        tolerance = TIE_TOLERANCE * self.step_hours * max(1.0, np.abs(prices).max())
        tied = np.abs(solution.reduced_costs) <= tolerance
        return Bounds(
            np.where(tied, self.program.lower, solution.values),
            np.where(tied, self.program.upper, solution.values),
        )

    def break_ties(self, prices: Vector, weights: Vector) -> Vector:
        """Of the least-cost dispatches, one with the least weights @ exchange."""
        ties = self.ties(prices)
        return _found(self._solver.solve(self._on_exchange(weights), ties.lower, ties.upper))

    def nearest(self, prices: Vector, request_mw: Vector) -> Vector:
        """Of the least-cost dispatches, one whose exchange is nearest the request, summed over the periods."""
        ties = self.ties(prices)
        # The request is held as the exchange; two more copies of that column take up the distance from it.
        columns, program = self.exchange_columns, self.program
        low, high = ties.lower[columns], ties.upper[columns]
        held = np.clip(request_mw, low, high)
        ties.lower[columns] = ties.upper[columns] = held
        size, none = len(program.cost), np.zeros(len(columns))
        lower, upper = np.r_[ties.lower, none, low - held], np.r_[ties.upper, high - held, none]
        values = _found(self._distance_solver.solve(np.r_[np.zeros(size), none + 1, none - 1], lower, upper))
        values[columns] += values[size:].reshape(2, -1).sum(axis=0)
        return values[:size]

    @cached_property
    def _distance_solver(self) -> LinearSolver:
        return LinearSolver(self.program.with_copies(np.tile(self.exchange_columns, 2)))

    def deliver(self, exchange_mw: Vector) -> Vector | None:
        """The cheapest dispatch with exactly this exchange, or None if the devices cannot keep it."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[self.exchange_columns] = upper[self.exchange_columns] = exchange_mw
        solution = self._solver.solve(lower=lower, upper=upper)
        return solution.values if solution and self.program.violation(solution.values) < 1e-6 else None

    def embed(self, block: Block, bounds: Bounds | None = None) -> list[Expression]:
        """Copy the model's variables and constraints onto a block of a larger model, under their own names."""
        program, names = self.program, self.variable_names
        bounds = bounds or Bounds(program.lower, program.upper)
        limits = dict(zip(names, zip(bounds.lower.tolist(), bounds.upper.tolist(), strict=True), strict=True))
        block.dispatch = pyo.Var(names, bounds=lambda _, name: limits[name])
        copies = list(block.dispatch.values())
        block.feasible = pyo.Constraint(self.constraint_names)
        rows = program.matrix.tocsr()
        for i, name in enumerate(self.constraint_names):
            entries = slice(rows.indptr[i], rows.indptr[i + 1])
            terms = dot(rows.data[entries], [copies[j] for j in rows.indices[entries]])
            block.feasible[name] = terms == float(program.row_lower[i])
        return copies

    @cached_property
    def variable_names(self) -> list[str]:
        return [_plain_name(variable) for variable in self.program.variables]

    @cached_property
    def constraint_names(self) -> list[str]:
        return [_plain_name(constraint) for constraint in self.program.constraints]

    def columns(self, dispatch: Vector) -> dict[str, Vector]:
        """The devices' series, by their column in the dispatch table."""
        self.program.load(dispatch)
        totals: dict[str, Vector] = defaultdict(lambda: np.zeros(len(self.periods)))
        for part in self._parts:
            for name, series in part.columns.items():
                totals[name] += [pyo.value(item) for item in series]
        return dict(totals)

    def costs(self, dispatch: Vector) -> dict[str, float]:
        """The microgrid's own costs, by their column in the ledger."""
        return {kind: float(row @ dispatch + offset) for kind, (row, offset) in self._costs_by_kind.items()}

    @cached_property
    def _costs_by_kind(self) -> dict[str, tuple[Vector, float]]:
        totals: dict[str, Expression] = defaultdict(float)
        for part in self._parts:
            for kind, per_hour in part.cost_per_hour.items():
                totals[kind] += self.step_hours * sum(per_hour)
        return {kind: self.program.coefficients(total) for kind, total in totals.items()}

    def _on_exchange(self, weights: Vector) -> Vector:
        cost = np.zeros(len(self.program.cost))
        cost[self.exchange_columns] = weights
        return cost


def build_followers(case: Case, scenario: Scenario) -> dict[str, Follower]:
    step_hours = case.market.step_hours
    return {
        m.name: Follower(m.name, m.devices(scenario), m.exchange_limit_mw, scenario.periods, step_hours)
        for m in case.microgrids
    }


def _plain_name(component: Expression) -> str:
    return str(component.name).replace(".", "_").replace("[", "_").replace("]", "")


def _found(solution: Solution | None) -> Vector:
    if solution is None:
        raise H2MarketError("HiGHS lost a solution that it had found. Check the case for extreme numbers.")
    return solution.values
