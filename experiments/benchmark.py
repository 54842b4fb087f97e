"""Time to a proof against the textbook model, the ieee33 example, and the memory of `run`, measured in one run.

python -m experiments.benchmark CASE [--history FILE] [--cap 60]
"""

import argparse
import platform
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pyomo.contrib.solver.solvers.highs import Highs

import h2market
from experiments import textbook

GAP = 1e-7


def peak_memory_mb(arguments: list[str]) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [str(Path(sys.executable).with_name("h2market")), "run", *arguments, "--out", out]
        subprocess.run(command, check=True, capture_output=True)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="a case with a scenario table and no network")
    parser.add_argument("--history", help="the history for the run whose memory is measured")
    parser.add_argument("--cap", type=float, default=60, help="seconds for the textbook model on each scenario")
    options = parser.parse_args()
    case = h2market.load_case(options.case)
    if case.data.scenarios is None:
        parser.error("the case must name a scenario table")

    print(f"{platform.machine()}, Python {platform.python_version()}")
    print("| scenario | optimum | exact, s | textbook, s | textbook's best | its bound |\n|---|---|---|---|---|---|")
    ours_s = theirs_s = 0.0
    for day in h2market.load_scenarios(case.data.scenarios):
        start = time.perf_counter()
        exact = h2market.clear(case, scenarios=[day.replace(probability=1)], gap=GAP)
        exact_s = time.perf_counter() - start
        found = Highs().solve(
            textbook.build(case, day),
            threads=1,
            time_limit=options.cap,
            rel_gap=GAP,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        textbook_s = min(time.perf_counter() - start - exact_s, options.cap)
        best, bound, optimum = found.incumbent_objective, found.objective_bound, exact.expected_profit
        print(f"| {day.name} | {optimum:.2f} | {exact_s:.2f} | {textbook_s:.1f} |", end=" ")
        print("none" if best is None else f"{best:.2f}", f"| {bound:.2f} |", flush=True)
        if exact.status != "optimal" or optimum > bound + 0.05 or (best is not None and best > optimum + 0.05):
            raise SystemExit("The two models disagree, or exact proved nothing.")
        ours_s, theirs_s = ours_s + exact_s, theirs_s + textbook_s
    print(f"exact is {theirs_s / ours_s:.0f} times faster ({ours_s:.1f} s against {theirs_s:.0f} s).")
    feeder = h2market.clear(h2market.example_case("ieee33"), gap=1e-3, time_limit=options.cap)
    print(f"ieee33 to 0.1%, at most {options.cap:g} s a scenario: {feeder.status}, {feeder.seconds:.1f} s in all.")
    print(f"run peaks at {peak_memory_mb(['--history', options.history] if options.history else []):.0f} MB.")


if __name__ == "__main__":
    main()
