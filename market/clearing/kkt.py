"""A follower's KKT conditions, derived from the matrices of its Pyomo model. Proofs: docs/model.md."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from market.case import Market
from market.clearing.formulation import BestReply, marginal_costs
from market.devices.base import Block
from market.microgrid import Bounds, Follower
from market.solver import Program, dot
from market.spec import Vector


def formulate(block: Block, follower: Follower, market: Market) -> BestReply:
    """Primal feasibility, stationarity and Fortuny-Amat complementarity, with revenue by strong duality."""
    program, names = follower.program, follower.variable_names
    duals = dual_bounds(follower, market)
    reduced = _reduced_cost_bounds(follower, market, duals)
    reach = _reach(program)

    dispatch = follower.embed(block)
    block.price = pyo.Var(follower.periods, bounds=(market.price_floor, market.price_cap))
    block.dual = pyo.Var(follower.constraint_names)
    row_duals = list(block.dual.values())
    for dual, low, high in zip(row_duals, duals.lower.tolist(), duals.upper.tolist(), strict=True):
        dual.bounds = (low, high)

    block.bound_dual = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    block.at_bound = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    for name in ("stationary", "dual_needs_bound", "bound_leaves_no_slack", "one_bound"):
        block.add_component(name, pyo.Constraint(pyo.Any))

    price_of = dict(zip(follower.exchange_columns.tolist(), block.price.values(), strict=True))
    dual_objective = dot(program.row_lower, row_duals)
    for j, name in enumerate(names):
        reduced_cost = float(program.cost[j]) + follower.step_hours * price_of.get(j, 0.0)
        reduced_cost -= program.column_times(j, row_duals)
        lower, upper = float(program.lower[j]), float(program.upper[j])
        if lower == upper:
            dual_objective += lower * reduced_cost
            continue
        binaries = []
        for side, sign, bound, largest_dual, nearest, farthest in (
            ("lower", 1, lower, reduced.upper[j], reach.lower[j], reach.upper[j]),
            ("upper", -1, upper, -reduced.lower[j], reach.upper[j], reach.lower[j]),
        ):
            if largest_dual <= 0 or sign * (nearest - bound) > 1e-7:
                continue  # this bound's dual is always zero
            dual, at_bound = block.bound_dual[side, name], block.at_bound[side, name]
            largest_slack = max(0.0, float(sign * (farthest - bound)))
            block.dual_needs_bound[side, name] = dual <= float(largest_dual) * at_bound
            block.bound_leaves_no_slack[side, name] = sign * (dispatch[j] - bound) <= largest_slack * (1 - at_bound)
            reduced_cost -= sign * dual
            dual_objective += sign * bound * dual
            binaries.append(at_bound)
        block.stationary[name] = reduced_cost == 0
        if len(binaries) == 2:
            block.one_bound[name] = sum(binaries) <= 1
    exchange_mw = [dispatch[j] for j in follower.exchange_columns]
    return BestReply(list(block.price.values()), exchange_mw, dual_objective - dot(program.cost, dispatch))


def dual_bounds(follower: Follower, market: Market) -> Bounds:
    """A box that holds an optimal dual of every row, whatever the prices."""
    costs = marginal_costs(follower, market)
    lowest, highest = costs.min(), max([costs.max(), *_outlet_values(follower)])
    lower, upper = np.empty((2, len(follower.program.constraints)))
    round_trip = 1.0
    for store in follower.stores:
        rows = follower.program.positions(store.balance)
        lower[rows], upper[rows] = lowest / store.stored_per_mwh, highest / store.stored_per_mwh
        round_trip = store.round_trip
    lower[follower.balance_rows] = follower.step_hours * lowest / round_trip
    upper[follower.balance_rows] = follower.step_hours * highest
    return Bounds(lower, upper)


def _outlet_values(follower: Follower) -> Iterator[float]:
    """What a MWh is worth when it is stored and then sold from the store."""
    cost = follower.program.cost
    for store in follower.stores:
        inflow = follower.inflows(store).sum(axis=0)
        outlets = (inflow != 0) & (cost != 0)
        yield from store.stored_per_mwh * cost[outlets] / inflow[outlets]


def _reduced_cost_bounds(follower: Follower, market: Market, duals: Bounds) -> Bounds:
    least, most = _row_range(follower.program.matrix.T, duals)
    flat = np.ones(len(follower.periods))
    return Bounds(follower.cost_at(market.price_floor * flat) - most, follower.cost_at(market.price_cap * flat) - least)


def _reach(program: Program) -> Bounds:
    """How far each variable can go, given the bounds of the others in its rows."""
    least, most = _row_range(program.matrix, Bounds(program.lower, program.upper))
    entries = program.matrix.tocoo()
    rows, columns, coefficients = entries.row, entries.col, entries.data
    ends = coefficients * np.array([program.lower[columns], program.upper[columns]])
    others = np.array([least[rows] - ends.min(axis=0), most[rows] - ends.max(axis=0)])
    with np.errstate(divide="ignore", invalid="ignore"):
        implied = (program.row_lower[rows] - others) / coefficients
    lower, upper = program.lower.copy(), program.upper.copy()
    np.fmax.at(lower, columns, implied.min(axis=0))
    np.fmin.at(upper, columns, implied.max(axis=0))
    return Bounds(lower, upper)


def _row_range(matrix: Block, box: Bounds) -> tuple[Vector, Vector]:
    """The least and the most that matrix @ x can be within the box."""
    positive, negative = matrix.maximum(0), matrix.minimum(0)
    return positive @ box.lower + negative @ box.upper, positive @ box.upper + negative @ box.lower
