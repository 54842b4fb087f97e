"""What the parts of the benchmark share."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from experiments.benchmarks.cache import Cache
from h2market import Case, Scenario, load_case, load_scenarios


@dataclass(frozen=True)
class Setting:
    cases: Path  # the folder of reference cases
    history: Path | None
    asked_cap_s: float | None
    cache: Cache = field(default_factory=Cache)
    names: tuple[str, ...] = ()  # of the cases to run, if not all
    contenders: tuple[str, ...] = ()  # those to run, if not a part's usual ones
    usual_cap_s: float = 120

    @property
    def cap_s(self) -> float:
        """For a contender on each scenario."""
        return self.asked_cap_s or self.usual_cap_s

    def scenarios(self, name: str) -> list[Scenario]:
        return list(load_scenarios(load_case(self.cases / name).data.scenarios or ""))

    def reference(self, name: str) -> tuple[Case, list[Scenario]]:
        """A case, and each of its scenarios as a certainty."""
        return load_case(self.cases / name), [day.replace(probability=1) for day in self.scenarios(name)]


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_mb: float  # of the process and its workers together
    cores: float  # busy, on average
    printed: str


def header(*titles: str) -> Iterator[str]:
    yield row(*titles)
    yield "|---" * len(titles) + "|"


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def require(condition: object, problem: str) -> None:
    if not condition:
        raise SystemExit(f"The benchmark found a fault: {problem}")


def in_new_process(code: str) -> Usage:
    """Run Python code on its own, so that its time and memory are its own."""
    with tempfile.TemporaryFile("w+") as printed:
        start, peak, busy = time.perf_counter(), 0, dict[int, float]()
        process = psutil.Popen([sys.executable, "-c", code], stdout=printed, stderr=subprocess.STDOUT)
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                busy |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            except psutil.Error:
                pass  # one has just ended
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        printed.seek(0)
        text = printed.read()
    require(process.returncode == 0, text)
    return Usage(seconds, peak / 1e6, sum(busy.values()) / seconds, text)


def python_for(*arguments: object) -> str:
    """Code that runs the command line with these arguments."""
    words = list(map(str, arguments))
    return f"import sys; from h2market.simulation.cli.app import main; sys.argv[1:] = {words!r}; main()"
