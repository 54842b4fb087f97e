"""The follower: a microgrid's least-cost answers to prices."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from h2market.market.case.case import Case, Microgrid
from h2market.market.case.scenario import Scenario
from h2market.market.devices.base import Buildable, Store
from h2market.market.errors import H2MarketError, InfeasibleError
from h2market.market.models.microgrid import CarryOver, MicrogridModel
from h2market.market.series import per_period
from h2market.market.solver.elastic import Elastic
from h2market.market.solver.highs import LinearSolver, Solution
from h2market.market.solver.program import Compiled, without_slivers
from h2market.market.solver.tolerances import FEASIBLE, ROUNDING, TIE_TOLERANCE
from h2market.market.spec import Bounds, Indices, Vector


@dataclass(eq=False)
class Follower:
    """A microgrid in one scenario. A *dispatch* is a vector of values for its program's variables.

    Its model is built on first use, so a follower is cheap to make and to send to another process.
    """

    name: str
    devices: Mapping[str, Buildable]
    exchange_limit_mw: float
    periods: range
    step_hours: float
    carry_over: CarryOver | None = None
    feed_in_price: Vector | None = None
    co2_price_per_t: float = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Follower, tuple(getattr(self, field.name) for field in fields(self))

    def forget(self) -> None:
        """Free the model. It is built again if needed."""
        for name, member in vars(Follower).items():
            if isinstance(member, cached_property):
                with suppress(AttributeError):
                    delattr(self, name)

    def afresh(self) -> "Follower":
        """The same follower and model, with solvers that have solved nothing yet."""
        other = replace(self)
        other.model = self.model
        return other

    def rebound(self, devices: Mapping[str, Buildable], columns: Indices, bounds: Bounds) -> "Follower":
        """The follower of these devices, which differ from this one's only in these bounds. No model is built."""
        other, lower, upper = replace(self, devices=devices), self.program.lower.copy(), self.program.upper.copy()
        lower[columns], upper[columns] = bounds.lower, without_slivers(bounds.lower, bounds.upper)
        other.model, other.program = self.model, replace(self.program, lower=lower, upper=upper)
        other.exchange_columns, other.balance_rows = self.exchange_columns, self.balance_rows
        return other

    @cached_property
    def model(self) -> MicrogridModel:
        return MicrogridModel(*self.__reduce__()[1])

    @cached_property
    def program(self) -> Compiled:
        return self.model.program

    @cached_property
    def exchange_columns(self) -> Indices:
        return self.program.positions(self.model.pyomo.exchange_mw.values())

    @cached_property
    def priced_columns(self) -> Indices:
        """What the posted price is paid on: the exchange, or under a feed-in price what is bought."""
        return self.program.positions(self.model.priced_mw)

    @cached_property
    def sold_columns(self) -> Indices:
        """What a feed-in price is paid on. There are none without one."""
        return self.program.positions(self.model.sold_mw)

    @cached_property
    def balance_rows(self) -> Indices:
        return self.program.positions(self.model.pyomo.balance.values())

    @cached_property
    def _solver(self) -> LinearSolver:
        return LinearSolver(self.program)

    @property
    def stores(self) -> list[Store]:
        return self.model.stores

    @cached_property
    def _closing_columns(self) -> Indices:
        return self.program.positions(store.level[-1] for store in self.stores)

    @property
    def closing_values(self) -> list[float]:
        """What a unit left in each store is worth."""
        return list(0.0 - self.program.cost[self._closing_columns])

    def closing_levels(self, dispatch: Vector) -> list[float]:
        return [float(level) for level in dispatch[self._closing_columns]]

    def exchange_mw(self, dispatch: Vector) -> Vector:
        return dispatch[self.exchange_columns]

    @cached_property
    def supplies(self) -> Vector:
        """The MW that one unit of each variable supplies, with a row for each period."""
        return np.asarray(self.program.matrix.toarray()[self.balance_rows])

    def inflows(self, store: Store) -> Vector:
        """What one unit of each variable adds to the store, with a row for each period."""
        inflows: Vector = self.program.matrix.toarray()[self.program.positions(store.balance)]
        inflows[:, self.program.positions(store.level)] = 0
        return inflows

    def cost_at(self, prices: Vector) -> Vector:
        """The cost of one unit of each variable, the exchange included."""
        cost = self.program.cost.copy()
        cost[self.priced_columns] += self.step_hours * self._at_least_feed_in(prices)
        return cost

    def revenue_at(self, prices: Vector) -> Vector:
        """What the DSO is paid for one unit of each variable."""
        revenue = np.zeros(len(self.program.cost))
        revenue[self.priced_columns] = self.step_hours * self._at_least_feed_in(prices)
        revenue[self.sold_columns] = self.program.cost[self.sold_columns]
        return revenue

    def _at_least_feed_in(self, prices: Vector) -> Vector:
        """One meter cannot buy and sell at once, so a price that is misread as lower opens no such trade."""
        return prices if self.feed_in_price is None else np.maximum(prices, self.feed_in_price)

    def total_cost(self, prices: Vector, dispatch: Vector) -> float:
        return float(self.cost_at(prices) @ self._one_way(dispatch) + self.program.offset)

    def _one_way(self, dispatch: Vector) -> Vector:
        """At the feed-in price a solver may buy and sell at once for nothing, which at any other price would cost."""
        if self.feed_in_price is None:
            return dispatch
        netted, exchange_mw = dispatch.copy(), self.exchange_mw(dispatch)
        netted[self.priced_columns], netted[self.sold_columns] = exchange_mw.clip(min=0), (-exchange_mw).clip(min=0)
        return netted

    def cheapest(self, prices: Vector) -> Solution:
        """One least-cost dispatch at these prices."""
        return self.cheapest_by(self.cost_at(prices))

    def cheapest_by(self, cost: Vector) -> Solution:
        solution = self._solver.solve(cost)
        if solution is None:
            raise InfeasibleError(f"microgrid '{self.name}' cannot balance at any price{self._imbalance()}")
        return solution

    def cheapest_within(self, prices: Vector, bounds: Bounds) -> Vector | None:
        """One least-cost dispatch within narrower bounds, or None if there is none."""
        solution = self._solver.solve(self.cost_at(prices), bounds.lower, bounds.upper)
        if solution is None or self.program.violation(solution.values) >= FEASIBLE:
            return None
        return self._one_way(solution.values)

    def ties(self, prices: Vector, solution: Solution | None = None) -> Bounds:
        """The bounds within which every feasible dispatch is a least-cost one. `solution` saves finding one."""
        solution = solution or self.cheapest(prices)
        tolerance = TIE_TOLERANCE * self.step_hours * max(1.0, np.abs(prices).max())
        tied = np.abs(solution.reduced_costs) <= tolerance
        return Bounds(
            np.where(tied, self.program.lower, solution.values), np.where(tied, self.program.upper, solution.values)
        )

    def break_ties(self, prices: Vector, weights: Vector) -> Vector:
        """Of the least-cost dispatches, one with the least weights @ exchange."""
        return self.least_of_ties(prices, self.on_exchange(weights))

    def break_ties_for_dso(self, prices: Vector, purchase_price: Vector, against: bool = False) -> Vector:
        """Of the least-cost dispatches, the best for a DSO that buys at this price; or the worst."""
        margin = self.revenue_at(prices) / self.step_hours - self.on_exchange(purchase_price)
        return self.least_of_ties(prices, margin if against else -margin)

    def least_of_ties(self, prices: Vector, cost: Vector) -> Vector:
        ties = self.ties(prices)
        return self._one_way(_found(self._solver.solve(cost, ties.lower, ties.upper)))

    def nearest(self, prices: Vector, request_mw: Vector) -> Vector:
        """Of the least-cost dispatches, one whose exchange is nearest the request, summed over the periods."""
        solution = self.cheapest(prices)
        ties = self.ties(prices, solution)
        # The request is held as the exchange; two more copies of that column take up the distance from it.
        columns, program = self.exchange_columns, self.program
        low, high = ties.lower[columns], ties.upper[columns]
        held = np.clip(request_mw, low, high)
        if np.abs(solution.values[columns] - held).max() < ROUNDING:
            return self._one_way(solution.values)
        ties.lower[columns] = ties.upper[columns] = held
        size, none = len(program.cost), np.zeros(len(columns))
        lower, upper = np.concatenate([ties.lower, none, low - held]), np.concatenate([ties.upper, high - held, none])
        if (moved := self._distance_solver.solve(self._distance_cost, lower, upper)) is None:
            return self._one_way(solution.values)  # rounding left it no room to move, and this is a best reply
        values = moved.values
        values[columns] += values[size:].reshape(2, -1).sum(axis=0)
        return self._one_way(values[:size])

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
        return self.cheapest_within(np.zeros(len(self.periods)), Bounds(lower, upper))

    def _imbalance(self) -> str:
        """Where an infeasible model falls short, found by making its balance of power elastic."""
        elastic = Elastic.of(self.program, self.balance_rows)
        solution = LinearSolver(elastic.program).solve()
        if solution is None:
            return (
                ": its devices' constraints contradict each other. Check their values. For hydrogen demand, "
                "raise electrolyser_mw or initial_kg, or add purchase_price_per_kg."
            )
        beyond_mw = -elastic.excess(solution.values)
        period = int(np.abs(beyond_mw).argmax())
        side, mend = ("needs", "its demand") if beyond_mw[period] > 0 else ("must get rid of", "min_mw")
        return (
            f": in period {period} it {side} {abs(beyond_mw[period]):.4g} MW more than its exchange limit allows. "
            f"Lower {mend}, or raise exchange_limit_mw."
        )

    def on_exchange(self, weights: Vector) -> Vector:
        """A cost for each variable: these weights on the exchange, and nothing on the rest."""
        cost = np.zeros(len(self.program.cost))
        cost[self.exchange_columns] = weights
        return cost


def build_followers(
    case: Case,
    scenario: Scenario,
    only: Sequence[Microgrid] | None = None,
    carry_over: Mapping[str, CarryOver] | None = None,
) -> dict[str, Follower]:
    market, tariff, _ = case.terms(scenario)
    feed_in_price = None if tariff.feed_in_price is None else per_period(tariff.feed_in_price, scenario.periods)
    return {
        microgrid.name: Follower(
            microgrid.name,
            microgrid.equipment(scenario, market.step_hours),
            microgrid.exchange_limit_mw,
            range(scenario.periods),
            market.step_hours,
            (carry_over or {}).get(microgrid.name),
            feed_in_price,
            market.co2_price_per_t,
        )
        for microgrid in (case.microgrids if only is None else only)
    }


def check_balance(followers: Mapping[str, Follower]) -> None:
    """Name a microgrid that cannot balance on its own, before that is blamed on a limit or a strategy."""
    for follower in followers.values():
        follower.cheapest(np.zeros(len(follower.periods)))


def _found(solution: Solution | None) -> Vector:
    if solution is None:
        raise H2MarketError("HiGHS lost a solution that it had found. Check the case for extreme numbers.")
    return solution.values
