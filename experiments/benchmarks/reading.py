"""Importing one year and ten years of 5-minute data, written the German way."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmarks.common import Setting, header, in_new_process, row

_CODE = """
import time
from h2market import import_series
start = time.perf_counter()
import_series({file!r}, "load", {out!r}, timezone="Europe/Berlin")
print(time.perf_counter() - start)
"""


def measure(setting: Setting) -> Iterator[str]:
    yield from header("Years", "Rows", "Reading, s", "Memory beyond start-up, MB")
    start_mb, figures = in_new_process("import time, h2market; time.sleep(0.5)").peak_mb, []
    for years in (1, 10):
        stamps = pd.date_range("2010", str(2010 + years), freq="5min", tz="Europe/Berlin", inclusive="left")
        values = np.random.default_rng(0).uniform(3000, 6000, len(stamps)).round(3)
        with tempfile.TemporaryDirectory() as folder:
            file, out = str(Path(folder, "load.csv")), str(Path(folder, "history.csv"))
            table = pd.DataFrame({"Zeit": stamps.tz_localize(None).strftime("%d.%m.%Y %H:%M"), "Last [MWh]": values})
            table.to_csv(file, sep=";", decimal=",", index=False)
            usage = in_new_process(_CODE.format(file=file, out=out))
        figures.append((float(usage.printed), usage.peak_mb - start_mb))
        yield row(years, f"{len(stamps):,}", f"{figures[-1][0]:.1f}", f"{figures[-1][1]:.0f}")
    yield row("ratio", "", *(f"{ten / one:.1f}" for one, ten in zip(*figures, strict=True)))
