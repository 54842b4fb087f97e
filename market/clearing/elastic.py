"""Why a market is infeasible: solve it again with elastic limits, and see which must stretch."""

from collections.abc import Sequence

import pyomo.environ as pyo

from market.clearing.formulation import evaluate
from market.devices.base import Block
from market.dso import Dso
from market.errors import H2MarketError
from market.power_flow import Limit
from market.search import Effort, maximise


def explain(dso: Dso, model: Block, names: Sequence[str], limits: Sequence[Limit], effort: Effort) -> str:
    """Where the limits of this infeasible model fall short, when the total shortfall is least. Spoils the model."""
    model.profit.deactivate()
    model.limit.deactivate()
    model.stretch_mw = pyo.Var(list(model.limit), within=pyo.NonNegativeReals)
    model.elastic = pyo.ConstraintList()
    for key, row in model.limit.items():
        if row.has_ub():
            model.elastic.add(row.body - model.stretch_mw[key] <= row.ub)
        if row.has_lb():
            model.elastic.add(row.body + model.stretch_mw[key] >= row.lb)
    model.relief = pyo.Objective(expr=-sum(model.stretch_mw.values()), sense=pyo.maximize)
    search = maximise(model, effort)
    if search.best is None:
        return f"Time ran out before the shortfall was found; it is at {', '.join(limit.name for limit in limits[:5])}."
    exchange_mw = {name: evaluate(list(dso.block(model, name).exchange_mw.values())) for name in names}
    overloads = dso.overloads(exchange_mw, limits)
    if not overloads:  # so the two solves contradict each other, and infeasibility must not be claimed
        raise H2MarketError("the limits are on the very edge of what can be kept. Loosen them slightly.")
    opening = "In the nearest that was found" if search.cut_short else "At best"
    others = f" (the worst of {len(overloads)} broken limits)" if len(overloads) > 1 else ""
    return f"{opening}, {overloads[0]}{others}. Raise that limit, or lower the load behind it."
