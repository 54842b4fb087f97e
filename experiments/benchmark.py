"""Every timing in docs/performance.md. Each ratio is of two times from one run.

python -m experiments.benchmark CASES --history FILE [--only proof scale ...] [--write docs/performance.md]

With --cache FILE, a run that was stopped goes on where it left off. A finished part is kept until the source changes,
and a solve by an outside route until its model does.
"""

import argparse
import importlib
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from experiments.benchmarks.cache import Cache, source_digest
from experiments.benchmarks.common import Setting
from experiments.benchmarks.contest import TITLES

PARTS = sorted(
    path.stem for path in Path(__file__).with_name("benchmarks").glob("*.py") if "def measure(" in path.read_text()
)


def hardware() -> str:
    described = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    processor = found[1] if found else platform.processor()
    return f"{os.cpu_count()} cores, {processor}; Python {platform.python_version()}, HiGHS {version('highspy')}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path, help="the folder of reference cases")
    parser.add_argument("--history", type=Path, help="a history of a year or more; else the synthetic one")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cap", type=float, help="seconds for a contender on each scenario; else each part's own")
    parser.add_argument("--write", type=Path, help="a page in which to replace each part's table")
    parser.add_argument("--cache", type=Path, help="a file in which to keep each measurement")
    parser.add_argument("--case", nargs="+", default=(), help="for proof and mixed: the cases to run")
    parser.add_argument("--contender", nargs="+", choices=TITLES, default=(), help="others count only if in the cache")
    options = parser.parse_args()
    chosen = tuple(options.case), tuple(options.contender)
    setting = Setting(options.cases, options.history, options.cap, Cache(options.cache), *chosen)
    for part in options.only:
        print(f"\n## {part}\n")
        lines = run_part(part, setting)
        if options.write:
            write_table(options.write, part, lines)


def run_part(part: str, setting: Setting) -> list[str]:
    """Print its lines as they come, and return them."""
    module = importlib.import_module(f"experiments.benchmarks.{part}")
    inputs = {"cases": str(setting.cases), "history": str(setting.history), "cap_s": float(setting.cap_s)}
    key = {"part": part, "source": source_digest("experiments"), **inputs}
    # A part that keeps each solve is put together anew, since another run may have added some.
    is_kept_whole = not getattr(module, "KEEPS_EACH_SOLVE", False)
    kept, lines = is_kept_whole and setting.cache.get(key), []
    for line in kept or module.measure(setting):
        print(line, flush=True)
        lines.append(line)
    if is_kept_whole and not kept:
        setting.cache.put(key, lines)
    return lines


def write_table(page: Path, part: str, lines: list[str]) -> None:
    opening, closing, text = f"<!-- {part} -->", f"<!-- /{part} -->", page.read_text(encoding="utf-8")
    if opening not in text or closing not in text:
        raise SystemExit(f"{page} has no place for this table. Add the lines {opening} and {closing}.")
    table = "\n".join([opening, *lines, "", f"*`--only {part}`; {hardware()}.*", closing])
    page.write_text(text.partition(opening)[0] + table + text.partition(closing)[2], encoding="utf-8")


if __name__ == "__main__":
    main()
