"""One hourly series, written in a random mix of the ways in which people write such files."""

import csv
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd

ZONES = {"Europe/Berlin": "CET/CEST", "America/Los_Angeles": "PST/PDT", "UTC": "UTC", "Europe/Helsinki": "EET/EEST"}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%Y/%m/%d", "%d-%b-%Y", "%b %d, %Y", "%a %d %B %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S.000"]


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def random_series(rng):
    """Three days, often across a clock change."""
    first = pick(rng, ["2021-03-13", "2021-03-27", "2021-10-30", "2021-11-06", "2021-07-20", "2021-12-30"])
    days = pd.date_range(first, periods=4, tz=pick(rng, ZONES))
    hours = pd.date_range(days[0], days[-1], freq="h", inclusive="left")
    return pd.Series(rng.integers(100, 5_000_000, len(hours)) / 100, hours)


def write(series, path, rng):
    """Returns the options that a user would have to give."""
    parts, zone, options = pick(rng, [1, 1, 2, 4]), str(series.index.tz), {}
    step = pd.Timedelta(hours=1) / parts
    starts = pd.date_range(series.index[0], periods=parts * len(series), freq=step)
    unit, factor = pick(rng, {"MW": 1, "kW": 1e3, "GW": 1e-3, "W": 1e6, "MWh": 1 / parts, "kWh": 1e3 / parts}.items())
    date, clock, edge = pick(rng, DATES), pick(rng, CLOCKS), pick(rng, ["start", "end", "range", "apart"])
    marking = pick(rng, ["%z", " %Z", "header", "flag"] if edge != "range" else ["header", "flag"])
    form = clock + marking * ("%" in marking)
    in_header = f" ({ZONES[zone]})" * (marking == "header")
    times = {
        "start": {f"Time{in_header}": starts.strftime(f"{date} {form}")},
        "end": {f"Interval ending{in_header}": (starts + step).strftime(f"{date} {form}")},
        "range": {f"MTU{in_header}": starts.strftime(f"{date} {form} - ") + (starts + step).strftime(f"{date} {form}")},
        "apart": {"Date": starts.strftime(date), f"Time{in_header}": starts.strftime(form)},
    }[edge]
    if marking == "flag":
        options["timezone"] = zone
    group, decimal = pick(rng, [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")])
    marks = str.maketrans({",": group, ".": decimal})
    name = pick(rng, [f"Load [{unit}]", f"load_{unit}", f" DEMAND\xa0({unit}) ", f"Netzlast [{unit}] für Süd"])
    table = pd.DataFrame(times | {name: [f"{v:,.9f}".translate(marks) for v in np.repeat(series, parts) * factor]})
    if "%" in marking and rng.random() < 0.5:
        table = table.sample(frac=1, random_state=rng)
    elif rng.random() < 0.3:
        table = table[::-1]
    if rng.random() < 0.3:
        table = pd.concat([table.assign(Area="ours"), table.assign(Area="theirs", **{name: "1"})])
        options["where"] = {"area": "ours"}
    rows = [list(table), *table.to_numpy().tolist()]
    rows.insert(rng.integers(1, len(rows)), [])
    above = pick(rng, [[], [["Load report"], []], [["# made 2022-01-05"], ["Site", "7"], []]])
    below = pick(rng, [[], [["Total", *[""] * (len(times) - 1), "123"]], [[], ["Source: a meter"]]])
    path.write_bytes(pack(above + rows + below, rng))
    return options


def pack(rows, rng):
    raw = io.BytesIO()
    if rng.random() < 0.15:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(raw)
        return raw.getvalue()
    text, quoting = io.StringIO(), pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(
        text, delimiter=pick(rng, ",;\t|"), lineterminator=pick(rng, ["\n", "\r\n", "\r"]), quoting=quoting
    ).writerows(rows)
    encoded = text.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    with zipfile.ZipFile(raw, "w") as archive:
        archive.writestr("data/load.csv", encoded)
    return pick(rng, [encoded, encoded, gzip.compress(encoded), raw.getvalue()])
