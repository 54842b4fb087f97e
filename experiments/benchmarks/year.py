"""A year of the four-microgrid example, checked every day, and a tenth of it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from experiments.benchmarks.common import Setting, header, in_new_process, python_for, require, row


def measure(setting: Setting) -> Iterator[str]:
    yield from header(
        "Days", "Whole command, s", "Peak memory, MB", "Cores busy", "Median rounds after a week", "Worst gap"
    )
    usages = []
    for count in (37, 370):
        with tempfile.TemporaryDirectory() as out:
            history = ["--history", setting.history] if setting.history else []
            usages.append(usage := in_new_process(python_for("simulate", *history, "--days", count, "--out", out)))
            days = pd.read_csv(Path(out, "days.csv"))
        require((days["exact_status"] == "optimal").all(), "a day's check was not proven")
        figures = (
            f"{usage.seconds:.0f}",
            f"{usage.peak_mb:.0f}",
            f"{usage.cores:.1f}",
            f"{days['rounds'][7:].median():g}",
        )
        yield row(count, *figures, f"{days['gap_percent'].max():.4f}%")
    short, long = usages
    yield row("ratio", f"{long.seconds / short.seconds:.1f}", f"{long.peak_mb / short.peak_mb:.2f}", "", "", "")
