"""Quarter-hours and a week, against a day of hours."""

import statistics
from collections.abc import Iterator

import numpy as np

from experiments.benchmarks.common import Setting, header, require, row
from h2market import Case, Scenario, clear

_SERIES = ("load_mw", "wind_pu", "solar_pu", "wholesale_price")


def _seconds(case: Case, scenario: Scenario) -> float:
    results = [clear(case, scenarios=[scenario], jobs=1) for _ in range(3)]
    require(all(result.status == "optimal" for result in results), "a long horizon was not proven")
    return statistics.median(result.seconds for result in results)


def measure(setting: Setting) -> Iterator[str]:
    yield from header("Case", "24 hours, s", "96 quarter-hours, s", "Ratio", "168 hours, s", "Ratio")
    for name in ("four-microgrids", "efficient-storage"):
        case, days = setting.reference(name)
        quarters = {key: np.interp(np.arange(96) / 4, np.arange(24), getattr(days[1], key)).tolist() for key in _SERIES}
        week = {key: [value for n in range(7) for value in getattr(days[n % len(days)], key)] for key in _SERIES}
        day_s = _seconds(case, days[1])
        fine_s = _seconds(case.replace(market=case.market.replace(step_hours=0.25)), days[1].replace(**quarters))
        week_s = _seconds(case, days[1].replace(**week))
        yield row(
            name, f"{day_s:.2f}", f"{fine_s:.2f}", f"{fine_s / day_s:.1f}", f"{week_s:.2f}", f"{week_s / day_s:.1f}"
        )
