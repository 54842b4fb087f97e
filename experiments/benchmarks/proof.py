"""CPU time to a proof on every reference case, against the outside routes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from experiments.benchmarks.common import Setting, header, require, row
from experiments.benchmarks.contest import OURS, PROOF_GAP, TITLES, disagreements, reference_problems, total_text
from experiments.benchmarks.routes import ROUTES, Ending

KEEPS_EACH_SOLVE = True
# For each scenario, unless --cap is given. Only the best route sets the ratio, so a cap need only outlast that one.
_CAPS_S = dict.fromkeys(("ahead-cautious", "efficient-storage", "mixed-a"), 20)
_CAPS_S |= dict.fromkeys(("one-price-efficient", "town", "two-stores"), 40)
_USUAL_CAP_S = 10


def ratio_text(contests: Sequence[dict[str, Ending]]) -> str:
    """The total time of the best outside route that was run on every problem, against ours."""
    finished = [name for name in TITLES if all(name in endings for endings in contests)]
    seconds = {name: sum(endings[name].seconds for endings in contests) for name in finished}
    is_proven = {name: all(endings[name].proven for endings in contests) for name in finished}
    outside = [name for name in finished if name in ROUTES]
    if not outside or not is_proven.get(OURS):
        return ""
    best = min(outside, key=seconds.__getitem__)
    ratio = seconds[best] / seconds[OURS]
    return ("" if is_proven[best] else "over ") + f"{ratio:,.{1 if ratio < 10 else 0}f}"


def measure(setting: Setting) -> Iterator[str]:
    yield from header("Case", "Stopped at, s", *(f"{title}, s" for title in TITLES.values()), "Ratio")
    faults = []
    for name in setting.names or sorted(path.parent.name for path in setting.cases.glob("*/case.toml")):
        problems = reference_problems(setting, name, PROOF_GAP)
        own = replace(setting, usual_cap_s=_CAPS_S.get(name, _USUAL_CAP_S))
        contests = [problem.contest(own) for problem in problems]
        faults += [fault for pair in zip(problems, contests, strict=True) for fault in disagreements(*pair)]
        totals = [total_text([endings.get(contender) for endings in contests]) for contender in TITLES]
        yield row(f"`{name}`", f"{own.cap_s:g}", *totals, ratio_text(contests))
    require(not faults, "; ".join(faults))
