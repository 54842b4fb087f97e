"""The textbook joint model, as a baseline: KKT conditions written by hand, strong duality, and one big M or SOS1.

It shares no code with the package's models, so it also checks them.
"""

from typing import Any

import networkx as nx
import pyomo.environ as pyo

from h2market import Case, Microgrid, Scenario

BIG_M = 1e4


def build(case: Case, day: Scenario, sos1: bool) -> Any:
    """For a case in which every microgrid has a hydrogen system, and the feeder has only line limits."""
    market, periods = case.market, range(len(day.load_mw))
    model = pyo.ConcreteModel()
    model.microgrid = pyo.Block(range(len(case.microgrids)))
    blocks = list(model.microgrid.values())
    revenue = sum(_add_follower(b, m, case, day, sos1) for b, m in zip(blocks, case.microgrids, strict=True))
    bought = [sum(block.quantity["exchange", t] for block in blocks) for t in periods]
    model.substation = pyo.Constraint(
        periods, rule=lambda _, t: (-market.export_limit_mw, bought[t], market.import_limit_mw)
    )
    model.lines, feeder = pyo.ConstraintList(), case.feeder.graph()
    for (_, bus), edge in feeder.edges.items():
        line = edge["line"]
        buses = {bus, *nx.descendants(feeder, bus)}
        behind = [block for block, at in zip(blocks, case.bus_of.values(), strict=True) if at in buses]
        for t in periods if line.limit_mw is not None else ():
            model.lines.add((-line.limit_mw, sum(block.quantity["exchange", t] for block in behind), line.limit_mw))
    wholesale_cost = sum(market.step_hours * day.wholesale_price[t] * bought[t] for t in periods)
    model.profit = pyo.Objective(expr=revenue - wholesale_cost, sense=pyo.maximize)
    return model


def _add_follower(block: Any, microgrid: Microgrid, case: Case, day: Scenario, sos1: bool) -> Any:
    """Add one microgrid's optimality conditions, and return what it pays."""
    hours, periods, hydrogen = case.market.step_hours, range(len(day.load_mw)), microgrid.hydrogen
    if hydrogen is None or case.feeder.loads or case.feeder.base_kv:
        raise ValueError("the textbook model needs hydrogen in every microgrid, and a plain feeder")
    start_kg = hydrogen.tank_min_kg if hydrogen.initial_kg is None else hydrogen.initial_kg
    made_kg = hours * hydrogen.electrolyser_efficiency / hydrogen.lhv_mwh_per_kg
    burnt_kg = hours / hydrogen.fuel_cell_efficiency / hydrogen.lhv_mwh_per_kg
    block.price = pyo.Var(periods, bounds=(case.market.price_floor, case.market.price_cap))
    block.power_value, block.tank_value = pyo.Var(periods), pyo.Var(periods)
    block.quantity = pyo.Var(pyo.Any, dense=False)
    block.dual = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    block.slack = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals if sos1 else pyo.Binary)
    block.rows = pyo.ConstraintList()
    x, payment = block.quantity, start_kg * -block.tank_value[0] + start_kg * block.tank_value[periods[-1]]
    for t in periods:
        load_mw = microgrid.load_share * day.load_mw[t]
        free_mw = microgrid.wind_mw * day.wind_pu[t] + microgrid.solar_mw * day.solar_pu[t]
        limit_mw, power, tank = microgrid.exchange_limit_mw, block.power_value[t], block.tank_value[t]
        # For each unit: its bounds, own cost, power supplied, and the rest of its stationarity row.
        units = {
            "exchange": (-limit_mw, limit_mw, 0, 1, hours * block.price[t]),
            "curtailed": (0, load_mw, microgrid.value_of_lost_load, 1, 0),
            "spilled": (0, free_mw, 0, -1, 0),
            "electrolyser": (0, hydrogen.electrolyser_mw, 0, -1, -made_kg * tank),
            "fuel_cell": (0, hydrogen.fuel_cell_mw, 0, 1, burnt_kg * tank),
        } | {f"generator_{n}": (g.min_mw, g.max_mw, g.cost, 1, 0) for n, g in enumerate(microgrid.generators)}
        if t < periods[-1]:
            units["tank"] = (hydrogen.tank_min_kg, hydrogen.tank_max_kg, 0, 0, tank - block.tank_value[t + 1])
        for name, (lowest, highest, cost, supply, rest) in units.items():
            for side, slack in (("low", x[name, t] - lowest), ("high", highest - x[name, t])):
                if sos1:
                    block.rows.add(block.slack[name, t, side] == slack)
                    continue
                block.rows.add(slack >= 0)
                block.rows.add(slack <= BIG_M * block.slack[name, t, side])
                block.rows.add(block.dual[name, t, side] <= BIG_M * (1 - block.slack[name, t, side]))
            low, high = block.dual[name, t, "low"], block.dual[name, t, "high"]
            block.rows.add(hours * cost + rest - supply * power - low + high == 0)
            payment += lowest * low - highest * high - hours * cost * x[name, t]
        payment += (load_mw - free_mw) * power
        block.rows.add(sum(unit[3] * x[name, t] for name, unit in units.items()) == load_mw - free_mw)
        before, after = x["tank", t - 1] if t else start_kg, x["tank", t] if "tank" in units else start_kg
        block.rows.add(after == before + made_kg * x["electrolyser", t] - burnt_kg * x["fuel_cell", t])
    if sos1:
        block.pairs = pyo.SOSConstraint(list(block.dual), rule=lambda b, *key: [b.slack[key], b.dual[key]], sos=1)
    return payment
