"""The history file, and its cutting into whole local days."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from market.errors import InputError
from market.spec import Vector
from simulation.files.table import Table, read_table

COLUMNS = ("load_mw", "solar_mw", "wind_mw", "wholesale_price")
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class History:
    """`series` has the columns of numbers and `local`, the start of the period on the clock. Its index is in UTC."""

    source: str
    series: pd.DataFrame

    @property
    def step(self) -> pd.Timedelta:
        step: pd.Timedelta = self.series.index.to_series().diff().mode().iloc[0]
        return step


@dataclass(frozen=True)
class Days:
    dates: list[date]
    values: dict[str, Vector]  # for each column, days by periods
    notes: list[str]


def read_history(path: Path, timezone: str | None = None, own_columns: Iterable[str] = ()) -> History:
    columns = (*COLUMNS, *own_columns)
    table = read_table(path, ("timestamp", *columns))
    stamps = _read_stamps(table, ZoneInfo(timezone) if timezone else None)
    series = pd.DataFrame(
        {
            column: table.numbers(column) if column == "wholesale_price" else table.numbers(column, 0)
            for column in columns
        },
        pd.DatetimeIndex([stamp.astimezone(UTC) for stamp in stamps]),
    )
    series["local"] = [stamp.replace(tzinfo=None) for stamp in stamps]
    for line in table.cells.index[series.index.duplicated()][:1]:
        raise table.error(line, "timestamp", "this time is already in the file. Remove one of the two rows.")
    if len(series) < 2:
        raise InputError(f"{path}: one row is not a history. Give at least one whole day.")
    return History(str(path), series.sort_index())


def _read_stamps(table: Table, zone: ZoneInfo | None) -> list[datetime]:
    stamps, seen = [], set()
    for line, cell in table.cells["timestamp"].items():
        try:
            stamp = datetime.fromisoformat(cell)
        except ValueError:
            problem = f"'{cell}' is not an ISO 8601 time. Write it like 2020-01-31T13:00:00-08:00."
            raise table.error(line, "timestamp", problem) from None
        if stamp.tzinfo is None:
            if zone is None:
                problem = f"'{cell}' has no UTC offset. Add one, or name the zone with --timezone."
                raise table.error(line, "timestamp", problem)
            fold = int(stamp in seen)  # the second pass through an autumn clock change
            seen.add(stamp)
            stamp = stamp.replace(tzinfo=zone, fold=fold)
        stamps.append(stamp.astimezone(zone or stamp.tzinfo))
    return stamps


def whole_days(history: History, step_hours: float) -> Days:
    """Every complete day, on a 24-hour clock.

    The hour that a 23-hour day lacks is interpolated; the hour that a 25-hour day repeats is averaged.
    """
    step, periods = history.step, round(24 / step_hours)
    if _DAY % step or abs(periods * step_hours - 24) > 0.01:
        raise InputError(
            f"{history.source}: its step ({step / pd.Timedelta(hours=1):g} h) and step_hours ({step_hours:g}) "
            "must each divide a day evenly. Change the one that does not."
        )
    series, slots = history.series, _DAY // step
    midnight = series["local"].dt.normalize()
    slot = ((series["local"] - midnight) // step).to_numpy()
    # A clock change moves the offset, so a day may open or close that much away from midnight.
    offset = series["local"] - pd.DatetimeIndex(series.index).tz_localize(None)
    gap_before = (series.index.to_series().diff() != step).to_numpy()
    shifted = (offset.diff() > timedelta(0)).to_numpy() & ~gap_before
    columns = series.columns.drop("local")
    numbers = series[columns].to_numpy()

    dates, kept, left_out, changed = [], [], [], 0
    for start, rows in series.groupby(midnight).indices.items():
        opens = slot[rows[0]] == 0 or shifted[rows[0]]
        closes = slot[rows[-1]] == slots - 1 or shifted[(rows[-1] + 1) % len(series)]
        day = pd.Timestamp(str(start)).date()
        if not (opens and closes) or gap_before[rows[1:]].any():
            left_out.append(str(day))
            continue
        changed += len(rows) != slots
        dates.append(day)
        kept.append([_resample(slot[rows], column, slots, periods) for column in numbers[rows].T])
    if not kept:
        raise InputError(f"{history.source}: no day is complete. Give every period of at least one day.")
    notes = []
    if left_out:
        more = f" and {len(left_out) - 10} more" if len(left_out) > 10 else ""
        notes.append(f"Days with missing rows were left out: {', '.join(left_out[:10])}{more}.")
    if changed:
        notes.append(
            f"{changed} clock-change days were made 24 hours long: "
            "a skipped hour is interpolated and a repeated hour averaged."
        )
    if not offset.any():
        notes.append("Days were cut at midnight UTC. For local days, give --timezone.")
    return Days(dates, dict(zip(columns, np.array(kept).swapaxes(0, 1), strict=True)), notes)


def _resample(slot: Vector, values: Vector, slots: int, periods: int) -> Vector:
    """A day's values, averaged over time into equal periods."""
    counts = np.bincount(slot.astype(int), minlength=slots)
    present = np.flatnonzero(counts)
    means = np.bincount(slot.astype(int), values, minlength=slots)[present] / counts[present]
    by_slot = np.interp(np.arange(slots), present, means)
    fine = np.repeat(by_slot, np.lcm(slots, periods) // slots)
    return np.asarray(fine.reshape(periods, -1).mean(axis=1))
