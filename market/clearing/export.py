"""The joint model as a file for another solver."""

from collections.abc import Sequence
from pathlib import Path

import pyomo.environ as pyo

from market.case import Case
from market.clearing.exact import build_model
from market.clearing.formulation import Formulation
from market.dso import Dso, label
from market.microgrid import build_followers
from market.scenario import Scenario
from market.settlement import fixed_load_profit

MODEL_SUFFIXES = (".lp", ".mps")


def write_model(case: Case, scenarios: Sequence[Scenario], formulate: Formulation, path: Path) -> None:
    """All microgrids and scenarios in one model, whose optimum is the DSO's expected profit."""
    joint, expected_profit = pyo.ConcreteModel("h2market"), 0.0
    for number, scenario in enumerate(scenarios, 1):
        dso = Dso.of(case, scenario)
        model, _ = build_model(dso, build_followers(case, scenario), formulate)
        model.profit.deactivate()
        expected_profit += scenario.probability * (model.profit.expr + fixed_load_profit(dso))
        joint.add_component(f"scenario_{label(number, scenario.name)}", model)
    joint.expected_profit = pyo.Objective(expr=expected_profit, sense=pyo.maximize)
    joint.write(str(path), format=path.suffix.lower()[1:], io_options={"symbolic_solver_labels": True})
