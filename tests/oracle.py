"""The market written again from the equations, on SciPy alone, to check the package's models."""

import networkx as nx
import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog


def follower_lp(case, microgrid, day):
    """Own costs, equality rows, their right sides, and bounds. The exchange comes first."""
    size, hours = len(day.load_mw), case.market.step_hours
    eye, zero, ones = np.eye(size), np.zeros((size, size)), np.ones(size)
    load = microgrid.load_share * np.array(day.load_mw)
    free = microgrid.wind_mw * np.array(day.wind_pu or 0 * ones) + microgrid.solar_mw * np.array(
        day.solar_pu or 0 * ones
    )
    # cost, lower, upper, share in the power balance, share in the tank balance
    units = [
        (0, -microgrid.exchange_limit_mw, microgrid.exchange_limit_mw, eye, zero),
        (microgrid.value_of_lost_load, 0, load, eye, zero),
        (0, 0, free, eye, zero),
        *((g.cost, g.min_mw, g.max_mw, eye, zero) for g in microgrid.generators),
    ]
    start = 0
    if h := microgrid.hydrogen:
        start = h.tank_min_kg if h.initial_kg is None else h.initial_kg
        lowest, highest = (np.r_[kg * ones[1:], start] for kg in (h.tank_min_kg, h.tank_max_kg))
        units += [
            (0, 0, h.electrolyser_mw, -eye, -eye * hours * h.electrolyser_efficiency / h.lhv_mwh_per_kg),
            (0, 0, h.fuel_cell_mw, eye, eye * hours / h.fuel_cell_efficiency / h.lhv_mwh_per_kg),
            (0, lowest, highest, zero, eye - np.eye(size, k=-1)),
        ]
    cost, lower, upper = (np.concatenate([unit[n] * ones for unit in units]) for n in range(3))
    rows = np.block([[unit[n] for unit in units] for n in (3, 4)])
    return hours * cost, rows, np.r_[load, start * eye[0]], np.c_[lower, upper]


def least_cost(case, microgrid, day, prices):
    cost, rows, sides, bounds = follower_lp(case, microgrid, day)
    cost[: len(prices)] += case.market.step_hours * np.asarray(prices)
    return linprog(cost, A_eq=rows, b_eq=sides, bounds=bounds).fun


def limits(case):
    """For each limit: which microgrids are behind it, and its range."""
    found = [([1] * len(case.microgrids), -case.market.export_limit_mw, case.market.import_limit_mw)]
    lines = case.network.lines if case.network else ()
    for line in lines:
        if line.limit_mw is not None:
            rest = nx.Graph((other.from_bus, other.to_bus) for other in lines)
            rest.remove_edge(line.from_bus, line.to_bus)
            near = nx.node_connected_component(rest, case.network.substation)
            found.append(([int(m.bus not in near) for m in case.microgrids], -line.limit_mw, line.limit_mw))
    return found


def profit_at(case, day, prices):
    """The DSO's best profit among the best replies to these prices; -inf if none keeps the limits."""
    size, hours = len(day.load_mw), case.market.step_hours
    costs, rows, sides, bounds = zip(*(follower_lp(case, m, day) for m in case.microgrids), strict=True)
    takes = [np.eye(size, len(cost)) for cost in costs]
    upper_rows = [block_diag(*(cost + hours * p @ take for cost, p, take in zip(costs, prices, takes, strict=True)))]
    upper_sides = [[least_cost(case, m, day, p) + 1e-9 for m, p in zip(case.microgrids, prices, strict=True)]]
    for weights, lowest, highest in limits(case):
        flow = np.hstack([weight * take for weight, take in zip(weights, takes, strict=True)])
        upper_rows += [flow, -flow]
        upper_sides += [np.full(size, highest), np.full(size, -lowest)]
    margin = np.concatenate([hours * (p - day.wholesale_price) @ take for p, take in zip(prices, takes, strict=True)])
    found = linprog(
        -margin,
        np.vstack(upper_rows),
        np.concatenate(upper_sides),
        block_diag(*rows),
        np.concatenate(sides),
        np.vstack(bounds),
    )
    return -found.fun if found.success else -np.inf


def check_result(result, day, regret=1e-5):
    """Energy, hydrogen and money balance; limits hold; no microgrid could do better."""
    case, hours, ledger = result.case, result.case.market.step_hours, result.ledger.set_index("agent")
    table = result.dispatch.reindex(
        columns=result.dispatch.columns.union(["generation_mw", "electrolyser_mw", "fuel_cell_mw"]),
        fill_value=0,
    )
    own_costs = 0
    for microgrid in case.microgrids:
        rows = table[table.microgrid == microgrid.name]
        supply = rows.exchange_mw + rows.generation_mw + rows.wind_mw + rows.solar_mw - rows.spilled_mw
        np.testing.assert_allclose(
            supply + rows.fuel_cell_mw - rows.electrolyser_mw + rows.curtailed_mw,
            microgrid.load_share * np.array(day.load_mw),
            atol=1e-6,
        )
        if h := microgrid.hydrogen:
            made = h.electrolyser_efficiency * rows.electrolyser_mw - rows.fuel_cell_mw / h.fuel_cell_efficiency
            start = h.tank_min_kg if h.initial_kg is None else h.initial_kg
            np.testing.assert_allclose(rows.tank_kg, start + (hours * made / h.lhv_mwh_per_kg).cumsum(), atol=1e-5)
            assert abs(rows.tank_kg.iloc[-1] - start) < 1e-6
        own = hours * microgrid.value_of_lost_load * rows.curtailed_mw.sum()
        own += sum(hours * g.cost * rows[f"generator_{n}_mw"].sum() for n, g in enumerate(microgrid.generators, 1))
        paid = own + hours * rows.price @ rows.exchange_mw
        np.testing.assert_allclose(-ledger.profit[microgrid.name], paid, rtol=1e-9, atol=1e-6)
        assert paid - least_cost(case, microgrid, day, rows.price) <= regret + 1e-8 * abs(paid)
        own_costs += own
    exchange = table.exchange_mw.to_numpy().reshape(len(case.microgrids), -1)
    for weights, lowest, highest in limits(case):
        assert lowest - 1e-6 <= (weights @ exchange).min() <= (weights @ exchange).max() <= highest + 1e-6
    wholesale_cost = hours * exchange.sum(axis=0) @ day.wholesale_price
    np.testing.assert_allclose(-ledger.profit.sum(), own_costs + wholesale_cost, rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(result.expected_profit, ledger.profit["DSO"])
