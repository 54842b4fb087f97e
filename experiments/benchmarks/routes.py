"""The outside routes to an optimum: a joint model handed to a general solver.

Only the solver's own CPU time counts, and the cap is on CPU time too, so a busy machine does not slow them.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import highspy
import pyscipopt

from experiments.benchmarks import textbook
from h2market import Case, Scenario
from h2market.market.clearing.exact.export import pyomo_model
from h2market.market.clearing.exact.forms import find_form

_SCIP_CPU_CLOCK = 1


@dataclass(frozen=True)
class Ending:
    seconds: float
    best: float  # minus infinity if there is no answer
    bound: float
    proven: bool

    @property
    def gap(self) -> float:
        return math.inf if math.isinf(self.best) else max(self.bound - self.best, 0) / max(abs(self.best), 1)


@dataclass(frozen=True)
class Written:
    """A model as the text of an LP file, and the names of its pairs of which one must be zero."""

    text: str
    pairs: list[tuple[str, str]]

    @classmethod
    def of(cls, model: Any) -> "Written":
        with TemporaryDirectory() as folder:
            _, number = model.write(str(path := Path(folder, "model.lp")))
            names = model.solutions.symbol_map[number].byObject
            pairs = [(names[id(slack)], names[id(dual)]) for slack, dual in getattr(model, "pairs", [])]
            return cls(path.read_text(), pairs)

    @contextmanager
    def file(self) -> Iterator[str]:
        with TemporaryDirectory() as folder:
            (path := Path(folder, "model.lp")).write_text(self.text)
            yield str(path)


def on_highs(model: Written, cap_s: float, gap: float) -> Ending:
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": gap}.items():
        highs.setOptionValue(option, value)
    with model.file() as path:
        highs.readModel(path)
    start = time.process_time()
    highs.cbMipInterrupt += lambda event: event.interrupt(time.process_time() - start > cap_s)
    highs.run()
    seconds, info, status = time.process_time() - start, highs.getInfo(), highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Ending(seconds, -math.inf, -math.inf, True)
    has_answer = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    best = info.objective_function_value if has_answer else -math.inf
    return Ending(seconds, best, info.mip_dual_bound, status == highspy.HighsModelStatus.kOptimal)


def with_sos1(model: Written, cap_s: float, gap: float, settings: dict[str, Any] | None = None) -> Ending:
    scip, pairs = _in_scip(model)
    for pair in pairs:
        scip.addConsSOS1(pair)
    scip.setParams(settings or {})
    return _on_scip(scip, cap_s, gap)


def with_indicators(model: Written, cap_s: float, gap: float) -> Ending:
    scip, pairs = _in_scip(model)
    for slack, dual in pairs:
        is_tight = scip.addVar(vtype="B")
        scip.addConsIndicator(slack <= 0, is_tight)
        scip.addConsIndicator(dual <= 0, is_tight, activeone=False)
    scip.setParam("constraints/indicator/propfreq", -1)  # in SCIP 10.0 this propagation cuts off the optimum
    return _on_scip(scip, cap_s, gap)


def _in_scip(model: Written) -> tuple[Any, list[list[Any]]]:
    scip = pyscipopt.Model()
    scip.hideOutput()
    with model.file() as path:
        scip.readProblem(path)
    variables = {variable.name: variable for variable in scip.getVars()}
    return scip, [[variables[name] for name in pair] for pair in model.pairs]


def _on_scip(scip: Any, cap_s: float, gap: float) -> Ending:
    scip.setParams({"timing/clocktype": _SCIP_CPU_CLOCK, "limits/time": cap_s, "limits/gap": gap})
    start = time.process_time()
    scip.optimize()
    seconds, bound = time.process_time() - start, scip.getDualbound()
    best = scip.getObjVal() if scip.getNSols() else -math.inf
    bound = math.copysign(math.inf, bound) if scip.isInfinity(abs(bound)) else bound
    return Ending(seconds, best, bound, scip.getStatus() in ("optimal", "gaplimit", "infeasible"))


@dataclass(frozen=True)
class Route:
    title: str
    build: Callable[[Case, Sequence[Scenario]], Any]
    solve: Callable[[Written, float, float], Ending]


ROUTES = {
    "big-m": Route("big M, HiGHS", lambda *given: textbook.with_big_m(textbook.build(*given)), on_highs),
    # Plain KKT as the package writes it: each M comes from the bounds that it derives for the duals and the dispatch.
    "derived-m": Route("derived M, HiGHS", lambda case, days: pyomo_model(case, days, find_form("kkt")), on_highs),
    "sos1": Route("SOS1, SCIP", textbook.build, with_sos1),
    "indicators": Route("indicators, SCIP", textbook.build, with_indicators),
}
