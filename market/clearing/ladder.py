"""A follower's KKT conditions as a choice of one rung a period, linked by a flow over store values."""

from collections import defaultdict
from itertools import product

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from market.case import Market
from market.clearing.formulation import BestReply
from market.clearing.rungs import Period, Rung, build_ladder, read_periods
from market.devices.base import Block, Expression
from market.microgrid import Follower

# Sums are gathered as coefficients and variables, since Pyomo is slow to add up many small expressions.
Terms = list[tuple[float, Expression]]
ByLevel = dict[tuple[int, int], Terms]  # by period and level


def formulate(block: Block, follower: Follower, market: Market) -> BestReply:
    periods = read_periods(follower)
    levels = build_ladder(follower, market, periods)
    block.on_rung = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    block.tied = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    for name in ("tied_range", "tied_balance", "one_rung"):
        block.add_component(name, pyo.Constraint(pyo.Any))

    prices: list[Terms] = [[] for _ in periods]
    exchange_mw: list[Terms] = [[] for _ in periods]
    revenue: Terms = []
    on_level: ByLevel = defaultdict(list)
    inflow: ByLevel = defaultdict(list)
    for t, period in enumerate(periods):
        stored = follower.step_hours * period.stored
        for v, level in enumerate(levels):
            for r, rung in enumerate(level[t]):
                chosen, tied = _add_rung(block, (t, v, r), period, rung)
                taken_mw = [(float(rung.lower[0]), chosen), *((1.0, tied[unit]) for unit in tied if unit == 0)]
                prices[t].append((rung.price, chosen))
                exchange_mw[t] += taken_mw
                revenue += _times(follower.step_hours * rung.price, taken_mw)
                on_level[t, v].append((1.0, chosen))
                inflow[t, v] += [(float(stored @ rung.lower), chosen), *((float(stored[u]), tied[u]) for u in tied)]
        block.one_rung[t] = _sum(*(on_level[t, v] for v in range(len(levels)))) == 1
    if follower.stores:
        _link(block, follower, len(levels), on_level, inflow)
    families = [[chosen for t in follower.periods for _, chosen in on_level[t, v]] for v in range(len(levels))]
    return BestReply(list(map(_sum, prices)), list(map(_sum, exchange_mw)), _sum(revenue), families)


def _add_rung(
    block: Block, key: tuple[int, int, int], period: Period, rung: Rung
) -> tuple[Expression, dict[int, Expression]]:
    """The rung's binary, and what each tied unit gives above its least. All are zero unless it is chosen."""
    chosen, ranges = block.on_rung[key], rung.upper - rung.lower
    spare_mw = period.demand_mw - float(rung.lower[period.supplies].sum())
    tied = {unit: block.tied[(*key, unit)] for unit in np.flatnonzero(ranges > 1e-9).tolist()}
    for unit, extra in tied.items():
        if ranges[unit] < spare_mw or not period.supplies[unit]:
            block.tied_range[(*key, unit)] = _sum([(1.0, extra), (-float(ranges[unit]), chosen)]) <= 0
    if sharing := [(1.0, extra) for unit, extra in tied.items() if period.supplies[unit]]:
        block.tied_balance[key] = _sum(sharing, [(-spare_mw, chosen)]) == 0
    return chosen, tied


def _link(block: Block, follower: Follower, count: int, on_level: ByLevel, inflow: ByLevel) -> None:
    """Balance the store on each level. Its value may rise only when it is full, and fall only when empty."""
    program, store = follower.program, follower.stores[0]
    columns = program.positions(store.level)
    empty, full = program.lower[columns].tolist(), program.upper[columns].tolist()
    initial = -float(program.row_lower[program.positions(store.balance)[0]])
    values, last = range(count), follower.periods[-1]

    block.move = pyo.Var(range(last), values, values, within=pyo.NonNegativeReals)
    block.held = pyo.Var(range(last), values, within=pyo.NonNegativeReals)  # above empty, on an arc that stays
    for name in ("leave", "arrive", "held_range", "store_balance"):
        block.add_component(name, pyo.Constraint(pyo.Any))

    arriving: ByLevel = {(0, v): _times(initial, on_level[0, v]) for v in values}
    for t, v in product(follower.periods, values):
        leaving = _times(empty[t], on_level[t, v])
        if t < last:
            out, into = [block.move[t, v, w] for w in values], [block.move[t, u, v] for u in values]
            held, room = (1.0, block.held[t, v]), full[t] - empty[t]
            block.leave[t, v] = _sum([(-1.0, arc) for arc in out], on_level[t, v]) == 0
            block.arrive[t, v] = _sum([(-1.0, arc) for arc in into], on_level[t + 1, v]) == 0
            block.held_range[t, v] = _sum([held, (-room, out[v])]) <= 0
            leaving += [held, *((room, arc) for arc in out[v + 1 :])]
            arriving[t + 1, v] = [*_times(empty[t], on_level[t + 1, v]), held, *((room, arc) for arc in into[:v])]
        block.store_balance[t, v] = _sum(arriving[t, v], inflow[t, v], _times(-1.0, leaving)) == 0


def _times(factor: float, terms: Terms) -> Terms:
    return [(factor * coefficient, variable) for coefficient, variable in terms]


def _sum(*groups: Terms) -> Expression:
    return LinearExpression([MonomialTermExpression(term) for terms in groups for term in terms if term[0]])
