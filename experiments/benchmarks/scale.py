"""More and more different microgrids, with no limit that binds."""

from collections.abc import Iterator

from experiments.benchmarks.common import Setting, header, in_new_process, row

_CODE = """
from experiments.random_cases import many_microgrids
from h2market import clear
case, day = many_microgrids({count})
result = clear(case, scenarios=[day])
assert result.status == "optimal"
print(result.seconds)
"""


def measure(setting: Setting) -> Iterator[str]:
    yield from header("Microgrids", "Time to a proof, s", "Step", "Peak memory, MB", "Step", "Cores busy")
    earlier = None
    for count in (10, 100, 1000):
        usage = in_new_process(_CODE.format(count=count))
        now = float(usage.printed), usage.peak_mb
        steps = [f"{new / old:.1f}" for new, old in zip(now, earlier, strict=True)] if earlier else ["", ""]
        yield row(f"{count:,}", f"{now[0]:.1f}", steps[0], f"{now[1]:.0f}", steps[1], f"{usage.cores:.1f}")
        earlier = now
