"""Why a market is infeasible: solve it again with elastic limits, and see which must stretch."""

from collections.abc import Sequence

import pyomo.environ as pyo

from market.clearing.formulation import evaluate
from market.devices.base import Block
from market.dso import Dso, Overload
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
    if search.best is not None:
        exchange_mw = {name: evaluate(list(dso.block(model, name).exchange_mw.values())) for name in names}
        if overloads := dso.overloads(exchange_mw, limits):
            opening = "In the nearest that was found" if search.cut_short else "At best"
            return f"{opening}, {_describe(overloads)}. Raise that limit, or lower the load behind it."
    return f"The limits concerned are those of {', '.join(limit.name for limit in limits[:5])}. Raise them."


def _describe(overloads: Sequence[Overload]) -> str:
    others = len(overloads) - 1
    return str(overloads[0]) + (
        f" ({others} more {'limit is' if others == 1 else 'limits are'} broken too)" if others else ""
    )
