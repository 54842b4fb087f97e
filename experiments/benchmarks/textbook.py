"""The textbook joint model, as a baseline: each microgrid's LP written by hand, its KKT conditions, and strong duality.

It shares no code with the package's models, so it also checks them.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from h2market import Battery, Case, Generator, Hydrogen, Microgrid, Scenario

BIG_M = 1e4


@dataclass
class Unit:
    """A variable of a microgrid's LP."""

    lowest: float
    highest: float
    cost: float  # apart from what is paid to the DSO
    rows: dict[Hashable, float]  # its coefficient in each


@dataclass
class Plant:
    """A microgrid's LP without its exchange. Units and rows are keyed by a name and a period."""

    units: dict[Hashable, Unit] = field(default_factory=dict)
    needs: dict[Hashable, float] = field(default_factory=lambda: defaultdict(float))  # each row's right side


@dataclass(frozen=True)
class Day:
    """A scenario that begins at midnight. If it has 25 hours, nothing in the case may follow the clock."""

    scenario: Scenario
    hours: float  # of each period

    @property
    def periods(self) -> range:
        return range(len(self.scenario.load_mw))

    @property
    def length_hours(self) -> float:
        return len(self.periods) * self.hours

    def series(self, given: Any) -> list[float]:
        if isinstance(given, str):
            return self.series(self.scenario.columns.get(given) or getattr(self.scenario, given))
        if np.size(given) == 24 != len(self.periods):
            if self.length_hours > 24:
                raise ValueError("the textbook model cannot follow a change of the clock")
            by_minute = np.resize(np.repeat(given, 60), round(60 * self.hours) * len(self.periods))
            given = by_minute.reshape(len(self.periods), -1).mean(axis=1)
        return list(np.broadcast_to(given, len(self.periods)).tolist())


def describe(microgrid: Microgrid, case: Case, day: Day) -> Plant:
    """Its built-in devices."""
    plant, hours, lost = Plant(), day.hours, microgrid.value_of_lost_load
    load = day.series(microgrid.load_column or "load_mw")
    wind = day.series(microgrid.wind_column or day.scenario.wind_pu or 0)
    solar = day.series(microgrid.solar_column or day.scenario.solar_pu or 0)
    for t in day.periods:
        load_mw, free_mw = microgrid.load_share * load[t], microgrid.wind_mw * wind[t] + microgrid.solar_mw * solar[t]
        plant.needs["power", t] = load_mw - free_mw
        plant.units["curtailed", t] = Unit(0, load_mw, hours * lost, {("power", t): 1})
        plant.units["spilled", t] = Unit(0, free_mw, 0, {("power", t): -1})
    for n, generator in enumerate(microgrid.generators):
        _add_generator(plant, f"generator {n}", generator, case.market.co2_price_per_t, day)
    if microgrid.hydrogen:
        _add_hydrogen(plant, microgrid.hydrogen, day)
    if microgrid.battery:
        _add_battery(plant, microgrid.battery, day)
    for n, flexible in enumerate(microgrid.flexible_loads):
        row, most_mw, discomfort = ("energy", n), day.series(flexible.max_mw), day.series(flexible.cost_per_mwh)
        plant.needs[row] = flexible.energy_mwh
        plant.units["unmet", n] = Unit(0, flexible.energy_mwh, lost, {row: 1})
        for t in day.periods:
            plant.units[f"flexible {n}", t] = Unit(0, most_mw[t], hours * discomfort[t], {("power", t): -1, row: hours})
    return plant


def _add_generator(plant: Plant, name: str, generator: Generator, co2_price_per_t: float, day: Day) -> None:
    for t, fuel_cost in enumerate(day.series(generator.cost)):
        cost = day.hours * (fuel_cost + co2_price_per_t * generator.co2_t_per_mwh)
        plant.units[name, t] = Unit(generator.min_mw, generator.max_mw, cost, {("power", t): 1})
        if t and generator.ramp_mw_per_hour is not None:
            row, most_mw = (f"{name} ramp", t), day.hours * generator.ramp_mw_per_hour
            plant.units[name, t].rows[row], plant.units[name, t - 1].rows[row] = 1, -1
            plant.units[row] = Unit(-most_mw, most_mw, 0, {row: -1})


def _add_hydrogen(plant: Plant, hydrogen: Hydrogen, day: Day) -> None:
    hours, units = day.hours, plant.units
    made_kg = hours * hydrogen.electrolyser_efficiency / hydrogen.lhv_mwh_per_kg
    burnt_kg = hours / hydrogen.fuel_cell_efficiency / hydrogen.lhv_mwh_per_kg
    _add_levels(plant, "tank", hydrogen.tank_min_kg, hydrogen.initial_kg, hydrogen.tank_max_kg, day)
    for t in day.periods:
        units["electrolyser", t] = Unit(0, hydrogen.electrolyser_mw, 0, {("power", t): -1, ("tank", t): made_kg})
        units["fuel cell", t] = Unit(0, hydrogen.fuel_cell_mw, 0, {("power", t): 1, ("tank", t): -burnt_kg})
    if sales := hydrogen.sales:
        for t, kg_per_hour in enumerate(day.series(sales.limit_kg_per_hour)):
            units["hydrogen sold", t] = Unit(0, kg_per_hour, -hours * sales.price_per_kg, {("tank", t): -hours})
    if demand := hydrogen.demand:
        for t, kg_per_hour in enumerate(day.series(demand.kg_per_hour)):
            plant.needs["tank", t] += hours * kg_per_hour
            if demand.purchase_price_per_kg is not None:
                units["trucked", t] = Unit(0, kg_per_hour, hours * demand.purchase_price_per_kg, {("tank", t): hours})


def _add_battery(plant: Plant, battery: Battery, day: Day) -> None:
    stored, used = day.hours * battery.charge_efficiency, day.hours / battery.discharge_efficiency
    wear_cost = day.hours * battery.wear_cost_per_mwh
    _add_levels(plant, "battery", battery.min_mwh, battery.initial_mwh, battery.max_mwh, day)
    for t in day.periods:
        plant.units["charge", t] = Unit(0, battery.power_mw, 0, {("power", t): -1, ("battery", t): stored})
        plant.units["discharge", t] = Unit(0, battery.power_mw, wear_cost, {("power", t): 1, ("battery", t): -used})


def _add_levels(plant: Plant, store: str, lowest: float, initial: float | None, highest: float, day: Day) -> None:
    initial, last = lowest if initial is None else initial, day.periods[-1]
    plant.needs[store, 0] -= initial
    for t in range(last):
        plant.units[store, t] = Unit(lowest, highest, 0, {(store, t): -1, (store, t + 1): 1})
    plant.units[store, last] = Unit(initial, initial, 0, {(store, last): -1})


def build(
    case: Case, scenarios: Sequence[Scenario], plant_of: Callable[[Microgrid, Case, Day], Plant] = describe
) -> Any:
    """The DSO posts one set of prices for these scenarios.

    Complementarity is left out: `model.pairs` lists the slacks and duals of which one must be zero.
    """
    days = [Day(scenario, case.market.step_hours) for scenario in scenarios]
    has_own_code = case.tariff.own_rules or (plant_of is describe and any(m.devices for m in case.microgrids))
    is_too_long = days[0].length_hours > (24 if case.tariff.block_starts else 25)
    if has_own_code or case.feeder.loads or case.feeder.base_kv or is_too_long:
        raise ValueError("the textbook model is for one day, built-in devices and rules, and line limits alone")
    model = pyo.ConcreteModel()
    model.x, model.rows, model.pairs = pyo.VarList(), pyo.ConstraintList(), []
    prices = _add_prices(model, case, days)
    profits = [_add_day(model, case, day, prices, [plant_of(m, case, day) for m in case.microgrids]) for day in days]
    shares = np.array([scenario.probability for scenario in scenarios]) / sum(one.probability for one in scenarios)
    objective = sum(share * profit for share, profit in zip(shares, profits, strict=True))
    if weight := case.dso.risk_weight:
        cvar = value_at_risk = _variable(model)
        for share, profit in zip(shares, profits, strict=True):
            model.rows.add((shortfall := _variable(model, 0)) >= value_at_risk - profit)
            cvar = cvar - share / case.dso.risk_tail * shortfall
        objective = (1 - weight) * objective + weight * cvar
    model.profit = pyo.Objective(expr=objective, sense=pyo.maximize)
    return model


def with_big_m(model: Any) -> Any:
    """A slack's big M is its own range. A dual's is a guess, as in most papers."""
    model.is_tight = pyo.VarList(domain=pyo.Binary)
    for slack, dual in model.pairs:
        is_tight = model.is_tight.add()
        model.rows.add(slack <= (slack.ub or BIG_M) * (1 - is_tight))
        model.rows.add(dual <= BIG_M * is_tight)
    return model


def _variable(model: Any, lowest: float = -math.inf, highest: float = math.inf) -> Any:
    variable = model.x.add()
    variable.bounds = lowest, highest
    return variable


def _add_prices(model: Any, case: Case, days: list[Day]) -> list[list[Any]]:
    """By microgrid and period."""
    market, tariff, periods = case.market, case.tariff, days[0].periods
    floors = [key for key in (market.price_floor, tariff.feed_in_price) if key is not None]
    floor = np.max([day.series(key) for day in days for key in floors], axis=0)
    cap = np.min([day.series(market.price_cap) for day in days], axis=0)
    blocks = np.array(periods)
    if starts := tariff.block_starts:
        blocks = np.array([sum(start <= t * market.step_hours for start in starts) % len(starts) for t in periods])

    def post() -> list[Any]:
        price = {n: _variable(model, floor[blocks == n].max(), cap[blocks == n].min()) for n in np.unique(blocks)}
        if tariff.average_cap is not None:
            model.rows.add(sum(price[n] for n in blocks) <= len(periods) * tariff.average_cap)
        return [price[n] for n in blocks]

    return [post()] * len(case.microgrids) if tariff.uniform else [post() for _ in case.microgrids]


def _add_day(model: Any, case: Case, day: Day, prices: list[list[Any]], plants: list[Plant]) -> Any:
    """Returns the DSO's profit."""
    market, wholesale, feeder = case.market, day.series("wholesale_price"), case.feeder.graph()
    exchanges, profit = {}, 0.0
    for microgrid, price, plant in zip(case.microgrids, prices, plants, strict=True):
        exchanges[microgrid.name], payment = _add_follower(model, case, day, microgrid, plant, price)
        profit += payment
    for (_, bus), edge in feeder.edges.items():
        buses, limit_mw = {bus, *nx.descendants(feeder, bus)}, edge["line"].limit_mw
        behind = [exchanges[name] for name, at in case.bus_of.items() if at in buses]
        for t in day.periods if behind and limit_mw is not None else ():
            model.rows.add((-limit_mw, sum(exchange[t] for exchange in behind), limit_mw))
    bought = [sum(exchange[t] for exchange in exchanges.values()) for t in day.periods]
    if battery := case.dso.battery:
        _add_battery(plant := Plant(), battery, day)
        x = {key: _variable(model, unit.lowest, unit.highest) for key, unit in plant.units.items()}
        sale_price = wholesale if battery.sale_price is None else day.series(battery.sale_price)
        for t in day.periods:
            inflow = sum(unit.rows.get(("battery", t), 0) * x[key] for key, unit in plant.units.items())
            model.rows.add(inflow == plant.needs["battery", t])
            bought[t] += x["charge", t] - x["discharge", t]
            profit += day.hours * (sale_price[t] - wholesale[t] - battery.wear_cost_per_mwh) * x["discharge", t]
    for t in day.periods:
        model.rows.add((-market.export_limit_mw, bought[t], market.import_limit_mw))
        profit -= day.hours * wholesale[t] * bought[t]
        if market.export_fee:
            model.rows.add((exported := _variable(model, 0)) >= -bought[t])
            profit -= day.hours * market.export_fee * exported
    return profit


def _add_follower(
    model: Any, case: Case, day: Day, microgrid: Microgrid, plant: Plant, price: list[Any]
) -> tuple[list[Any], Any]:
    """Add one microgrid's optimality conditions. Returns its exchange in each period, and what it pays the DSO."""
    units, limit_mw, feed_in = dict(plant.units), microgrid.exchange_limit_mw, case.tariff.feed_in_price
    charges: dict[Hashable, Any] = {("bought", t): day.hours * price[t] for t in day.periods}
    for t in day.periods:
        units["bought", t] = Unit(-limit_mw if feed_in is None else 0, limit_mw, 0, {("power", t): 1})
        if feed_in is not None:
            units["sold", t] = Unit(0, limit_mw, 0, {("power", t): -1})
            charges["sold", t] = -day.hours * day.series(feed_in)[t]
    x = {key: _variable(model, unit.lowest, unit.highest) for key, unit in units.items()}
    supplied: dict[Hashable, Any] = defaultdict(float)
    value: dict[Hashable, Any] = defaultdict(lambda: _variable(model))  # each row's dual
    payment = 0.0  # by strong duality: the dual objective, less the microgrid's own costs
    for key, unit in units.items():
        for row, share in unit.rows.items():
            supplied[row] += share * x[key]
        reduced_cost = unit.cost + charges.get(key, 0) - sum(share * value[row] for row, share in unit.rows.items())
        payment -= unit.cost * x[key]
        if unit.lowest == unit.highest:
            payment += unit.lowest * reduced_cost
            continue
        for sign, bound in ((1, unit.lowest), (-1, unit.highest)):
            if math.isfinite(bound):
                slack, dual = _variable(model, 0, unit.highest - unit.lowest), _variable(model, 0)
                model.rows.add(slack == sign * (x[key] - bound))
                model.pairs.append((slack, dual))
                reduced_cost -= sign * dual
                payment += sign * bound * dual
        model.rows.add(reduced_cost == 0)
    for row, supply in supplied.items():
        model.rows.add(supply == plant.needs[row])
        payment += plant.needs[row] * value[row]
    return [x["bought", t] - x.get(("sold", t), 0) for t in day.periods], payment
