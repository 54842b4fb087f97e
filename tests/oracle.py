"""The market written again from the equations, on SciPy alone, to check the package's models."""

from functools import partial
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

from h2market import InfeasibleError, clear

OPTIONAL = [
    "generation_mw",
    "electrolyser_mw",
    "fuel_cell_mw",
    "sold_kg_per_hour",
    "battery_charge_mw",
    "battery_discharge_mw",
]


def follower_lp(case, microgrid, day):
    """Own costs, equality rows, their right sides, and bounds. The exchange comes first."""
    size, hours = len(day.load_mw), case.market.step_hours
    eye, zero, ones = np.eye(size), np.zeros((size, size)), np.ones(size)
    load = microgrid.load_share * np.array(day.load_mw)
    free = microgrid.wind_mw * np.array(day.wind_pu or 0 * ones) + microgrid.solar_mw * np.array(
        day.solar_pu or 0 * ones
    )
    # cost, lower, upper, and the shares in the balances of power, the tank and the battery
    units = [
        (0, -microgrid.exchange_limit_mw, microgrid.exchange_limit_mw, eye, zero, zero),
        (microgrid.value_of_lost_load, 0, load, eye, zero, zero),
        (0, 0, free, eye, zero, zero),
        *((g.cost, g.min_mw, g.max_mw, eye, zero, zero) for g in microgrid.generators),
    ]
    start_kg = start_mwh = 0
    change = eye - np.eye(size, k=-1)
    if h := microgrid.hydrogen:
        start_kg = h.tank_min_kg if h.initial_kg is None else h.initial_kg
        units += [
            (0, 0, h.electrolyser_mw, -eye, -eye * hours * h.electrolyser_efficiency / h.lhv_mwh_per_kg, zero),
            (0, 0, h.fuel_cell_mw, eye, eye * hours / h.fuel_cell_efficiency / h.lhv_mwh_per_kg, zero),
            (0, *(np.r_[kg * ones[1:], start_kg] for kg in (h.tank_min_kg, h.tank_max_kg)), zero, change, zero),
        ]
        if h.sales:
            units.append((-h.sales.price_per_kg, 0, h.sales.limit_kg_per_hour, zero, hours * eye, zero))
    if b := microgrid.battery:
        start_mwh = b.min_mwh if b.initial_mwh is None else b.initial_mwh
        units += [
            (0, 0, b.power_mw, -eye, zero, -eye * hours * b.charge_efficiency),
            (0, 0, b.power_mw, eye, zero, eye * hours / b.discharge_efficiency),
            (0, *(np.r_[mwh * ones[1:], start_mwh] for mwh in (b.min_mwh, b.max_mwh)), zero, zero, change),
        ]
    cost, lower, upper = (np.concatenate([unit[n] * ones for unit in units]) for n in range(3))
    rows = np.block([[unit[n] for unit in units] for n in (3, 4, 5)])
    return hours * cost, rows, np.r_[load, start_kg * eye[0], start_mwh * eye[0]], np.c_[lower, upper]


def least_cost(case, microgrid, day, prices):
    cost, rows, sides, bounds = follower_lp(case, microgrid, day)
    cost[: len(prices)] += case.market.step_hours * np.asarray(prices)
    return linprog(cost, A_eq=rows, b_eq=sides, bounds=bounds).fun


def limits(case):
    """For each limit: each microgrid's weight in it, and its range. Fixed loads are taken to be constant."""
    network, market = case.feeder, case.market
    graph = nx.Graph((line.from_bus, line.to_bus, {"line": line}) for line in network.lines)

    def path(bus):
        return {graph.edges[ends]["line"] for ends in pairwise(nx.shortest_path(graph, network.substation, bus))}

    def limit(effect, lowest, highest):
        """`effect(bus, mw, mvar)` is what a draw at a bus adds to the limited quantity."""
        fixed = sum(effect(load.bus, load.load_mw, load.load_mvar) for load in network.loads)
        mvar_per_mw = [(1 / m.power_factor**2 - 1) ** 0.5 for m in case.microgrids]
        weights = [effect(bus, 1, mvar) for bus, mvar in zip(case.bus_of.values(), mvar_per_mw, strict=True)]
        return weights, lowest - fixed, highest - fixed

    def carried(line, bus, mw, mvar):
        return mw * (line in path(bus))

    def drop(at, bus, mw, mvar):
        shared = path(at) & path(bus)
        return sum(2 * (line.resistance_ohm * mw + line.reactance_ohm * mvar) for line in shared) / network.base_kv**2

    found = [limit(lambda bus, mw, mvar: mw, -market.export_limit_mw, market.import_limit_mw)]
    found += [limit(partial(carried, line), -line.limit_mw, line.limit_mw) for line in network.lines if line.limit_mw]
    if network.voltage_min_pu:
        ends = [network.substation_voltage_pu**2 - pu**2 for pu in (network.voltage_max_pu, network.voltage_min_pu)]
        found += [limit(partial(drop, bus), *ends) for bus in graph]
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
    table = result.dispatch.reindex(columns=result.dispatch.columns.union(OPTIONAL), fill_value=0)
    own_costs = 0
    for microgrid in case.microgrids:
        rows = table[table.microgrid == microgrid.name]
        supply = rows.exchange_mw + rows.generation_mw + rows.wind_mw + rows.solar_mw - rows.spilled_mw
        supply += rows.battery_discharge_mw - rows.battery_charge_mw
        np.testing.assert_allclose(
            supply + rows.fuel_cell_mw - rows.electrolyser_mw + rows.curtailed_mw,
            microgrid.load_share * np.array(day.load_mw),
            atol=1e-6,
        )
        if h := microgrid.hydrogen:
            made = h.electrolyser_efficiency * rows.electrolyser_mw - rows.fuel_cell_mw / h.fuel_cell_efficiency
            made -= h.lhv_mwh_per_kg * rows.sold_kg_per_hour
            start = h.tank_min_kg if h.initial_kg is None else h.initial_kg
            np.testing.assert_allclose(rows.tank_kg, start + (hours * made / h.lhv_mwh_per_kg).cumsum(), atol=1e-5)
            assert abs(rows.tank_kg.iloc[-1] - start) < 1e-6
        own = hours * microgrid.value_of_lost_load * rows.curtailed_mw.sum()
        own += sum(hours * g.cost * rows[f"generator_{n}_mw"].sum() for n, g in enumerate(microgrid.generators, 1))
        own -= hours * h.sales.price_per_kg * rows.sold_kg_per_hour.sum() if h and h.sales else 0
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


def clear_or_none(case, day, method="exact", **options):
    try:
        return clear(case, method, scenarios=[day], **options)
    except InfeasibleError:
        return None


def assert_methods_agree(case, day):
    ladder, kkt = (clear_or_none(case, day, method) for method in ("ladder", "kkt"))
    assert (ladder is None) == (kkt is None)
    if ladder:
        assert ladder.status == kkt.status == "optimal"
        assert kkt.expected_profit == pytest.approx(ladder.expected_profit, rel=1e-6, abs=1e-3)
        check_result(ladder, day)
        check_result(kkt, day)
    return ladder


def assert_unbeaten(case, day, trials, result):
    """No trial prices earn more than the result, and its own prices earn what it says."""
    best = max(profit_at(case, day, prices) for prices in trials)
    assert best <= (result.expected_profit + 1e-4 if result else -np.inf)
    if result:
        assert result.status == "optimal"
        check_result(result, day)
        prices = result.dispatch.price.to_numpy().reshape(len(case.microgrids), -1)
        assert profit_at(case, day, prices) == pytest.approx(result.expected_profit, abs=1e-3)


def price_pairs(case):
    """Every pair from a grid of prices that holds the generators' costs."""
    floor, cap = case.market.price_floor, case.market.price_cap
    costs = [g.cost for m in case.microgrids for g in m.generators if floor < g.cost < cap]
    return np.array(list(product(np.unique([*np.linspace(floor, cap, 7), *costs]), repeat=2)))
