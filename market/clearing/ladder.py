"""A follower's KKT conditions as a choice of one rung a period, linked by a flow over store values."""

from itertools import product

import numpy as np
import pyomo.environ as pyo

from market.case import Market
from market.clearing.formulation import BestReply
from market.clearing.rungs import Period, Rung, build_ladder, read_periods
from market.devices.base import Block, Expression
from market.microgrid import Follower
from market.solver import dot

Key = tuple[int, int]  # period and level


def formulate(block: Block, follower: Follower, market: Market) -> BestReply:
    periods = read_periods(follower)
    levels = build_ladder(follower, market, periods)
    block.on_rung = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    block.tied_mw = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    for name in ("tied_range", "tied_balance", "one_rung"):
        block.add_component(name, pyo.Constraint(pyo.Any))

    prices: list[Expression] = [0.0] * len(periods)
    dispatch: list[Expression] = [0.0] * len(follower.program.cost)
    revenue: Expression = 0.0
    on_level: dict[Key, Expression] = {}
    inflow: dict[Key, Expression] = {}
    for t, period in enumerate(periods):
        for v, level in enumerate(levels):
            on_level[t, v] = inflow[t, v] = 0.0
            for r, rung in enumerate(level[t]):
                supply_mw = _add_rung(block, (t, v, r), period, rung)
                prices[t] += rung.price * block.on_rung[t, v, r]
                revenue += follower.step_hours * rung.price * supply_mw[0]
                on_level[t, v] += block.on_rung[t, v, r]
                inflow[t, v] += dot(follower.step_hours * period.stored, supply_mw)
                for j, per_unit, mw in zip(period.columns, period.supply_mw.tolist(), supply_mw, strict=True):
                    dispatch[j] += mw * (1 / per_unit)
        block.one_rung[t] = sum(on_level[t, v] for v in range(len(levels))) == 1
    if follower.stores:
        columns = follower.program.positions(follower.stores[0].level)
        for j, level_after in zip(columns, _link(block, follower, len(levels), on_level, inflow), strict=True):
            dispatch[j] = level_after
    families = [[chosen for key, chosen in block.on_rung.items() if key[1] == v] for v in range(len(levels))]
    return BestReply(prices, dispatch, revenue, families)


def _add_rung(block: Block, key: tuple[int, int, int], period: Period, rung: Rung) -> list[Expression]:
    """Each unit's supply on this rung, which is zero unless the rung is chosen."""
    chosen = block.on_rung[key]
    supply_mw = [mw * chosen if mw else 0.0 for mw in rung.lower_mw.tolist()]
    spare_mw = period.demand_mw - float(rung.lower_mw.sum())
    range_mw = rung.upper_mw - rung.lower_mw
    tied = np.flatnonzero(range_mw > 1e-9).tolist()
    for unit in tied:
        supply_mw[unit] += block.tied_mw[(*key, unit)]
        if range_mw[unit] < spare_mw:
            block.tied_range[(*key, unit)] = block.tied_mw[(*key, unit)] <= float(range_mw[unit]) * chosen
    if tied:
        block.tied_balance[key] = sum(block.tied_mw[(*key, unit)] for unit in tied) == spare_mw * chosen
    return supply_mw


def _link(
    block: Block,
    follower: Follower,
    count: int,
    on_level: dict[Key, Expression],
    inflow: dict[Key, Expression],
) -> list[Expression]:
    """The store's level after each period. Its value rises only when it is full, and falls only when empty."""
    program, store = follower.program, follower.stores[0]
    columns = program.positions(store.level)
    empty, full = program.lower[columns].tolist(), program.upper[columns].tolist()
    given = (-program.row_lower[program.positions(store.balance)]).tolist()  # the initial level, in row 0
    values, last = range(count), follower.periods[-1]

    block.move = pyo.Var(range(last), values, values, within=pyo.NonNegativeReals)
    block.held = pyo.Var(range(last), values, within=pyo.NonNegativeReals)  # above empty, on an arc that stays
    for name in ("leave", "arrive", "held_range", "store_balance"):
        block.add_component(name, pyo.Constraint(pyo.Any))

    def carried(t: int, v: int, w: int) -> Expression:
        return (full[t] if w > v else empty[t]) * block.move[t, v, w] + (block.held[t, v] if v == w else 0.0)

    levels_after: list[Expression] = [0.0] * len(columns)
    for t, v in product(follower.periods, values):
        before = given[t] * on_level[t, v] + (sum(carried(t - 1, u, v) for u in values) if t else 0.0)
        after = empty[t] * on_level[t, v] if t == last else sum(carried(t, v, w) for w in values)
        balance = before + inflow[t, v] - after
        if not isinstance(balance, float):
            block.store_balance[t, v] = balance == 0
        levels_after[t] += after
        if t < last:
            block.leave[t, v] = sum(block.move[t, v, w] for w in values) == on_level[t, v]
            block.arrive[t, v] = sum(block.move[t, u, v] for u in values) == on_level[t + 1, v]
            block.held_range[t, v] = block.held[t, v] <= (full[t] - empty[t]) * block.move[t, v, v]
    return levels_after
