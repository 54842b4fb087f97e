"""The joint ladder with no pruning and no splitting, as a baseline. It shares no code with the package's."""

from itertools import product
from typing import Any

import pyomo.environ as pyo

from h2market import Case, Microgrid, Scenario


def build(case: Case, day: Scenario) -> Any:
    """For hourly periods, no feeder, and a tank that starts empty in every microgrid."""
    model, market = pyo.ConcreteModel(), case.market
    model.x, model.rows = pyo.Var(pyo.Any, dense=False), pyo.ConstraintList()
    model.on = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    model.arc = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    taken = [_add_microgrid(model, microgrid, case, day) for microgrid in case.microgrids]
    profit = 0
    for t, wholesale in enumerate(day.wholesale_price):
        offers = [offer for by_period in taken for offer in by_period[t]]
        model.rows.add((-market.export_limit_mw, sum(mw for _, mw in offers), market.import_limit_mw))
        profit += sum((price - wholesale) * mw for price, mw in offers)
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return model


def _add_microgrid(model: Any, m: Microgrid, case: Case, day: Scenario) -> list[list[tuple[float, Any]]]:
    """For each period, each rung's price and exchange."""
    tank, floor, cap, periods = m.hydrogen, case.market.price_floor, case.market.price_cap, len(day.load_mw)
    assert tank
    into, out_of, full = tank.electrolyser_efficiency, tank.fuel_cell_efficiency, tank.tank_max_kg * tank.lhv_mwh_per_kg
    constants = {0, floor, cap, m.value_of_lost_load, *(generator.cost for generator in m.generators)}
    values = sorted({value for b in constants for value in (b / into, b * out_of)})
    taken: list[list[tuple[float, Any]]] = [[] for _ in range(periods)]
    on, gain = (dict.fromkeys(product(range(periods), range(len(values))), 0) for _ in range(2))
    for t, (n, value) in product(range(periods), enumerate(values)):
        load_mw, free_mw = m.load_share * day.load_mw[t], m.wind_mw * day.wind_pu[t] + m.solar_mw * day.solar_pu[t]
        prices = {
            round(price, 9) for price in (*constants, value * into, value / out_of) if floor <= price <= cap + 1e-9
        }
        for price in prices:
            # For each unit: its bid, its least and most supply, and what a MWh of that takes from the tank.
            units = [(price, -m.exchange_limit_mw, m.exchange_limit_mw, 0.0), (0, 0, free_mw, 0)]
            units += [(m.value_of_lost_load, 0, load_mw, 0), *((g.cost, g.min_mw, g.max_mw, 0) for g in m.generators)]
            units += [
                (value * into, -tank.electrolyser_mw, 0, into),
                (value / out_of, 0, tank.fuel_cell_mw, 1 / out_of),
            ]
            marginal = min(
                bid
                for bid, *_ in units
                if sum(most if b <= bid + 1e-8 else least for b, least, most, _ in units) >= load_mw
            )
            chosen, supplied = model.on[m.name, t, n, price], []
            for number, (bid, least, most, _) in enumerate(units):
                if abs(bid - marginal) > 1e-8:
                    supplied.append((most if bid < marginal else least) * chosen)
                    continue
                supplied.append(mw := model.x[m.name, t, n, price, number])
                model.rows.add(mw >= least * chosen)
                model.rows.add(mw <= most * chosen)
            model.rows.add(sum(supplied) == load_mw * chosen)
            taken[t].append((price, supplied[0]))
            on[t, n] += chosen
            gain[t, n] -= sum(unit[3] * mw for unit, mw in zip(units, supplied, strict=True))
    levels, before = range(len(values)), [0.0] * len(values)
    for t in range(periods):
        model.rows.add(sum(on[t, n] for n in levels) == 1)
        arriving = [0.0] * len(values)
        for n in levels:
            after = 0.0
            if t < periods - 1:
                arcs, held = [model.arc[m.name, t, n, k] for k in levels], model.arc[m.name, t, n, "held"]
                model.rows.add(sum(arcs) == on[t, n])
                model.rows.add(sum(model.arc[m.name, t, k, n] for k in levels) == on[t + 1, n])
                model.rows.add(held <= full * arcs[n])
                after = held + full * sum(arcs[n + 1 :])
                arriving[n] = held + full * sum(model.arc[m.name, t, k, n] for k in range(n))
            model.rows.add(before[n] + gain[t, n] == after)
        before = arriving
    return taken
