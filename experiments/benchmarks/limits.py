"""A hundred different microgrids on four feeders, each of which is limited, as is the substation."""

from collections.abc import Iterator

from experiments.benchmarks.common import Setting, header, require, row
from experiments.random_cases import many_microgrids, with_binding_lines
from h2market import InfeasibleError, clear


def measure(setting: Setting) -> Iterator[str]:
    yield from header("Seed", "Limits, share of the free peak", "Free optimum, USD", "Found, USD", "Gap", "Time, s")
    for seed, share in ((0, 0.95), (1, 0.95), (2, 0.9), (3, 0.85)):
        case, day = many_microgrids(100, seed)
        free = clear(case, scenarios=[day])
        try:
            result = clear(with_binding_lines(case, free, share), scenarios=[day], gap=1e-3, time_limit=setting.cap_s)
        except InfeasibleError:
            yield row(seed, share, f"{free.expected_profit:,.0f}", "proven infeasible", "", "")
            continue
        certificate, profit = result.summary["certificate"], result.expected_profit
        require(certificate["passed"], "an answer failed its certificate")
        gap = (certificate["bound"] - profit) / abs(profit)
        yield row(seed, share, f"{free.expected_profit:,.0f}", f"{profit:,.0f}", f"{gap:.3%}", f"{result.seconds:.0f}")
