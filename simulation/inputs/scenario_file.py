"""The scenario table."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from h2market.market.case.case import Case
from h2market.market.case.scenario import COMMON_SERIES, MOST_PERIODS, Scenario, normalise
from h2market.market.errors import InputError
from h2market.market.spec import LARGEST_NUMBER
from h2market.simulation.inputs.tables.limits import check_size
from h2market.simulation.inputs.tables.numbers import is_number
from h2market.simulation.inputs.tables.table import is_total, read_table

SERIES = COMMON_SERIES
# Of a share, a load, and any other column that a case names.
_RANGES = {True: (0, 1), False: (0, LARGEST_NUMBER), None: (-LARGEST_NUMBER, LARGEST_NUMBER)}
COLUMNS = ("scenario", "probability", "period", *SERIES)
CLOCK = "clock_hour"  # optional: what the wall clock reads as the period begins


def load_scenarios(path: str | Path, case: Case | None = None) -> tuple[Scenario, ...]:
    """Read and check the scenario table at `path`. Given a `case`, the columns that it names are read too.

    docs/data.md describes the table. Anything that had to be adjusted is reported as a warning.

    >>> clear("case.toml", scenarios=load_scenarios("scenarios.csv"))
    """
    scenarios, notes = read_scenarios(Path(path), case.own_columns if case else {})
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return scenarios


def read_scenarios(path: Path, own_columns: Mapping[str, bool | None]) -> tuple[tuple[Scenario, ...], list[str]]:
    """The scenarios in the order of their first rows, and notes on anything that was adjusted."""
    try:
        table = read_table(path, (*COLUMNS, *own_columns, CLOCK))
    except InputError:
        table = read_table(path, (*COLUMNS, *own_columns))
    has_clock = CLOCK in table.cells
    # A total may have summed the periods too, but it has no period 0.
    is_total_row = table.where("scenario", is_total) & ~table.cells["scenario"].duplicated(keep=False).to_numpy()
    is_total_row &= ~table.where("period", lambda cell: cell == "0")
    is_day = table.cells["scenario"].duplicated(keep=False).to_numpy() & table.where("scenario", bool)
    table = table.without_footers((table.where("period", is_number) | is_day) & ~is_total_row)
    rows = pd.DataFrame(
        {
            "scenario": table.names("scenario"),
            "probability": table.numbers("probability", 0, 1),
            "period": table.numbers("period", 0),
            "load_mw": table.numbers("load_mw", 0),
            "wind_pu": table.numbers("wind_pu", 0, 1),
            "solar_pu": table.numbers("solar_pu", 0, 1),
            "wholesale_price": table.numbers("wholesale_price"),
            **{name: table.numbers(name, *_RANGES[kind]) for name, kind in own_columns.items()},
            **({CLOCK: table.numbers(CLOCK, 0, 24) % 24} if has_clock else {}),
        },
    )
    scenarios = []
    for name, unsorted in rows.groupby("scenario", sort=False):
        day = unsorted.sort_values("period", kind="stable")
        if (is_amiss := day["period"].to_numpy() != np.arange(len(day))).any():
            position = int(is_amiss.argmax())
            problem = f"scenario '{name}' has period {day['period'].iloc[position]:g} where {position} is due."
            raise table.error(day.index[position], "period", f"{problem} Number its periods 0, 1, 2 and so on.")
        check_size(f"{path}, scenario '{name}'", "periods", len(day), MOST_PERIODS)
        probability = day["probability"].iloc[0]
        if len(others := day.index[day["probability"] != probability]):
            problem = f"scenario '{name}' began with {probability:g}. Use one probability in all its rows."
            raise table.error(others[0], "probability", problem)
        own = {column: day[column].tolist() for column in own_columns}
        series = {column: day[column].tolist() for column in SERIES} | {
            "hours": day[CLOCK].tolist() if has_clock else []
        }
        try:
            scenarios.append(Scenario(name=name, probability=probability, columns=own, **series))
        except ValueError as error:
            raise InputError(
                f"{path}, row {table.cells.index[day.index[0]]}: the scenario's name must be one line."
            ) from error
    used, notes = normalise(scenarios, str(path))
    return used, [*table.notes, *notes]


def scenario_table(scenarios: Sequence[Scenario], step_hours: float | None = None) -> pd.DataFrame:
    """Given the length of a period, it also has the clock."""
    return pd.concat(
        (
            pd.DataFrame(
                {"scenario": s.name, "probability": s.probability, "period": range(s.periods)}
                | {series: getattr(s, series) or 0.0 for series in SERIES}
                | dict(s.columns)
                | ({CLOCK: s.clock(step_hours).hours} if step_hours else {})
            )
            for s in scenarios
        ),
        ignore_index=True,
    )


def check_replaceable(path: Path) -> None:
    """Only an earlier scenario table may be overwritten by a new one."""
    if path.exists() and (path.is_dir() or path.stat().st_size):
        try:
            read_table(path, COLUMNS)
        except InputError as error:
            raise InputError(
                f"{path} is not a scenario table, so it will not be overwritten. Choose another --out."
            ) from error
