"""Time to a proof, against the two general routes."""

import math
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyscipopt
from pyomo.contrib.solver.solvers.highs import Highs

from experiments.benchmarks import textbook
from experiments.benchmarks.common import Setting, header, require, row
from h2market import Case, Scenario, clear

GAP = 1e-7
_AGREES_USD = 0.05


@dataclass(frozen=True)
class Ending:
    seconds: float
    best: float
    bound: float
    proven: bool

    def __str__(self) -> str:
        gap = "no answer" if math.isinf(self.best) else f"{(self.bound - self.best) / abs(self.best):.2%}"
        gap = "no bound" if self.bound > 1e15 else gap
        return f"{self.seconds:.{2 if self.seconds < 10 else 0}f}" + f" ({gap})" * (not self.proven)


def ours(method: str, repeats: int) -> Callable[[Case, Scenario, float], Ending]:
    """Timed whole: building the models, solving, and the certificate."""

    def solve(case: Case, day: Scenario, cap_s: float) -> Ending:
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            result = clear(case, method, scenarios=[day], gap=GAP, time_limit=cap_s, jobs=1)
            times.append(time.perf_counter() - start)
        certificate, proven = result.summary["certificate"], result.status == "optimal"
        require(certificate["passed"], f"{method} failed its certificate")
        return Ending(
            statistics.median(times) if proven else cap_s, result.expected_profit, certificate["bound"], proven
        )

    return solve


def on_highs(model: Any, cap_s: float) -> Ending:
    """Only the solver's own time counts."""
    found = Highs().solve(
        model,
        threads=1,
        time_limit=cap_s,
        rel_gap=GAP,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    best = -math.inf if found.incumbent_objective is None else found.incumbent_objective
    proven = found.termination_condition.name == "convergenceCriteriaSatisfied"
    return Ending(found.timing_info.highs_time if proven else cap_s, best, found.objective_bound, proven)


def big_m(case: Case, day: Scenario, cap_s: float) -> Ending:
    return on_highs(textbook.build(case, day, sos1=False), cap_s)


def sos1(case: Case, day: Scenario, cap_s: float) -> Ending:
    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        textbook.build(case, day, sos1=True).write(path := str(Path(folder, "model.lp")))
        scip.readProblem(path)
    scip.setParams({"limits/time": cap_s, "limits/gap": GAP})
    scip.optimize()
    proven, best = scip.getStatus() in ("optimal", "gaplimit"), scip.getObjVal() if scip.getNSols() else -math.inf
    return Ending(scip.getSolvingTime() if proven else cap_s, best, scip.getDualbound(), proven)


def measure(setting: Setting) -> Iterator[str]:
    contenders = {"`exact`": ours("exact", 3), "`kkt`": ours("kkt", 1), "big M, HiGHS": big_m, "SOS1, SCIP": sos1}
    yield from header("Case", "Scenario", "Optimum, USD", *contenders)
    ratios, faults = [], []
    for name in ("four-microgrids", "efficient-storage", "congested"):
        case, days = setting.reference(name)
        totals = [0.0] * len(contenders)
        for day in days:
            exact, *others = endings = [solve(case, day, setting.cap_s) for solve in contenders.values()]
            yield row(name, day.name, f"{exact.best:,.2f}", *endings)
            agree = all(one.best - _AGREES_USD <= exact.best <= one.bound + _AGREES_USD for one in others)
            faults += [] if agree and exact.proven else [(name, day.name, endings)]
            totals = [total + ending.seconds for total, ending in zip(totals, endings, strict=True)]
        yield row(f"**{name}**", "all", "", *(f"**{total:.{2 if total < 10 else 0}f}**" for total in totals))
        ratios.append(f"{min(totals[2:]) / totals[0]:.0f} times on `{name}`")
    require(not faults, f"the contenders disagree, or exact proved nothing: {faults}")
    yield ""
    yield f"`exact` is faster than the better outside baseline by {', '.join(ratios)}."
