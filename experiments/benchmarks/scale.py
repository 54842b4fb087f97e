"""More and more different microgrids, with no limit that binds. A thousand are also given to an earlier release."""

from collections.abc import Iterator

from experiments.benchmarks.common import Setting, header, in_new_process, row
from experiments.benchmarks.earlier import RELEASE, earlier_release

_CODE = """
from experiments.random_cases import many_microgrids
from h2market import clear
case, day = many_microgrids({count})
result = clear(case, scenarios=[day])
assert result.status == "optimal"
print(result.seconds)
"""


def measure(setting: Setting) -> Iterator[str]:
    yield from header("Microgrids", "Time to a proof, s", "Peak memory, MB", "Cores busy")
    before, usages = f"1,000 on {RELEASE}", {}
    with earlier_release() as earlier:
        runs = {f"{count:,}": _CODE.format(count=count) for count in (10, 100, 1000, 5000)}
        for name, code in (runs | {before: earlier + runs["1,000"]}).items():
            usages[name] = usage = in_new_process(code)
            yield row(name, f"{float(usage.printed):.1f}", f"{usage.peak_mb:,.0f}", f"{usage.cores:.1f}")
    for name, other in (("5,000", "1,000"), ("1,000", before)):
        time_ratio = float(usages[name].printed) / float(usages[other].printed)
        memory_ratio = usages[name].peak_mb / usages[other].peak_mb
        yield row(f"{name} against {other}", f"{time_ratio:.2f}", f"{memory_ratio:.2f}", "")
