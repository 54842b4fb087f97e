"""The follower: a microgrid's Pyomo model, defined once for the agents and for every clearing method."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from market.case import Case, Microgrid
from market.devices.base import Block, Buildable, Expression, Store
from market.errors import H2MarketError, InfeasibleError, InputError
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
        self, name: str, devices: Mapping[str, Buildable], exchange_limit_mw: float, periods: int, step_hours: float
    ) -> None:
        self.name, self.step_hours, self.periods = name, step_hours, range(periods)
        model = self.model = pyo.ConcreteModel()
        model.exchange_mw = pyo.Var(self.periods, bounds=(-exchange_limit_mw, exchange_limit_mw))
        self._parts = []
        for block_name, device in devices.items():
            model.add_component(block_name, pyo.Block())
            try:
                self._parts.append(device.build(model.component(block_name), self.periods, step_hours))
            except Exception as error:
                raise InputError(f"microgrid '{name}', {type(device).__name__}: build failed: {error!r}.") from error
        model.balance = pyo.Constraint(
            self.periods, rule=lambda _, t: model.exchange_mw[t] + sum(part.supply_mw[t] for part in self._parts) == 0
        )
        self._costs = self._totals(part.cost_per_hour for part in self._parts)
        self._revenues = self._totals(part.revenue_per_hour for part in self._parts)
        model.own_cost = pyo.Objective(expr=sum(self._costs.values()) - sum(self._revenues.values()))
        self.stores = [part.store for part in self._parts if part.store]
        self.program = Program.compile(model)
        self._check_form()
        self.exchange_columns = self.program.positions(model.exchange_mw.values())
        self.balance_rows = self.program.positions(model.balance.values())
        self._solver = LinearSolver(self.program)

    def exchange_mw(self, dispatch: Vector) -> Vector:
        return dispatch[self.exchange_columns]

    @cached_property
    def supplies(self) -> Vector:
        """The MW that one unit of each variable supplies, with a row for each period."""
        return np.asarray(self.program.matrix[self.balance_rows].toarray())

    def inflows(self, store: Store) -> Vector:
        """What one unit of each variable adds to the store, with a row for each period."""
        inflows: Vector = self.program.matrix[self.program.positions(store.balance)].toarray()
        inflows[:, self.program.positions(store.level)] = 0
        return inflows

    def cost_at(self, prices: Vector) -> Vector:
        """The cost of one unit of each variable, the exchange included."""
        return self.program.cost + self._on_exchange(self.step_hours * prices)

    def total_cost(self, prices: Vector, dispatch: Vector) -> float:
        return float(self.cost_at(prices) @ dispatch + self.program.offset)

    def cheapest(self, prices: Vector) -> Solution:
        """One least-cost dispatch at these prices."""
        solution = self._solver.solve(self.cost_at(prices))
        if solution is None:
            raise InfeasibleError(f"microgrid '{self.name}' cannot balance at any price{self._imbalance()}")
        return solution

    def ties(self, prices: Vector) -> Bounds:
        """The bounds within which every feasible dispatch is a least-cost one."""
        solution = self.cheapest(prices)
        tolerance = TIE_TOLERANCE * self.step_hours * max(1.0, np.abs(prices).max())
        tied = np.abs(solution.reduced_costs) <= tolerance
        return Bounds(
            np.where(tied, self.program.lower, solution.values), np.where(tied, self.program.upper, solution.values)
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
        values = _found(self._distance_solver.solve(self._distance_cost, lower, upper))
        values[columns] += values[size:].reshape(2, -1).sum(axis=0)
        return values[:size]

    @cached_property
    def _distance_cost(self) -> Vector:
        return np.concatenate([np.zeros(len(self.program.cost)), np.repeat([1.0, -1.0], len(self.periods))])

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

    def amounts(self, dispatch: Vector) -> tuple[dict[str, float], dict[str, float], float]:
        """The devices' costs and revenues, by their column in the ledger, and their CO2 in tonnes."""
        costs, revenues, emitted = (
            {kind: float(row @ dispatch + offset) for kind, (row, offset) in group.items()} for group in self._rows
        )
        return costs, revenues, emitted["co2_t"]

    @cached_property
    def _rows(self) -> list[dict[str, tuple[Vector, float]]]:
        emitted = self._totals({"co2_t": part.co2_t_per_hour} for part in self._parts)
        groups = (self._costs, self._revenues, emitted)
        return [{kind: self.program.coefficients(total) for kind, total in group.items()} for group in groups]

    def _totals(self, groups: Iterable[Mapping[str, Sequence[Expression]]]) -> dict[str, Expression]:
        totals: dict[str, Expression] = defaultdict(float)
        for group in groups:
            for kind, per_hour in group.items():
                totals[kind] += self.step_hours * sum(per_hour)
        return totals

    def _check_form(self) -> None:
        """Ties are read from the variables' bounds, so those must be a model's only inequalities."""
        program = self.program
        for j in np.flatnonzero(~np.isfinite(program.upper - program.lower) | program.integer)[:1]:
            raise InputError(
                f"microgrid '{self.name}': {program.variables[j].name} must be continuous, with two bounds."
            )
        for i in np.flatnonzero(program.row_lower != program.row_upper)[:1]:
            raise InputError(
                f"microgrid '{self.name}': {program.constraints[i].name} is an inequality. "
                "Write it as a bound, or as an equality with a bounded slack variable."
            )

    def _imbalance(self) -> str:
        """Where an infeasible model falls short, found by making its exchange elastic."""
        program, none = self.program, np.zeros(len(self.periods))
        lower, upper = np.r_[program.lower, none, none - np.inf], np.r_[program.upper, none + np.inf, none]
        solution = self._distance_solver.solve(self._distance_cost, lower, upper)
        if solution is None:
            return ": its devices' constraints contradict each other. Check their values."
        beyond_mw = solution.values[len(program.cost) :].reshape(2, -1).sum(axis=0)
        period = int(np.abs(beyond_mw).argmax())
        side, mend = ("needs", "its demand") if beyond_mw[period] > 0 else ("must get rid of", "min_mw")
        return (
            f": in period {period} it {side} {abs(beyond_mw[period]):.4g} MW more than its exchange limit allows. "
            f"Lower {mend}, or raise exchange_limit_mw."
        )

    def _on_exchange(self, weights: Vector) -> Vector:
        cost = np.zeros(len(self.program.cost))
        cost[self.exchange_columns] = weights
        return cost


def build_followers(case: Case, scenario: Scenario, only: Sequence[Microgrid] | None = None) -> dict[str, Follower]:
    step_hours = case.market.step_hours
    return {
        m.name: Follower(m.name, m.equipment(scenario), m.exchange_limit_mw, scenario.periods, step_hours)
        for m in (case.microgrids if only is None else only)
    }


def _plain_name(component: Expression) -> str:
    return str(component.name).replace(".", "_").replace("[", "_").replace("]", "")


def _found(solution: Solution | None) -> Vector:
    if solution is None:
        raise H2MarketError("HiGHS lost a solution that it had found. Check the case for extreme numbers.")
    return solution.values
