"""CSV tables with known columns: read as people save them, written so that names stay text."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from market.errors import InputError, suggest
from market.spec import LARGEST_NUMBER, Vector
from simulation.files.text import read_text

_HEADER_WITHIN_LINES = 50
# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@]")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


@dataclass(frozen=True)
class Table:
    """Cells as text, by column. The index is the row's line in the file."""

    path: Path
    cells: pd.DataFrame
    decimal: str

    def error(self, line: object, column: str, problem: str) -> InputError:
        return InputError(f"{self.path}, row {line}, column {column}: {problem}")

    def names(self, column: str) -> list[str]:
        for line in self.cells.index[self.cells[column] == ""][:1]:
            raise self.error(line, column, "the cell is empty. Fill it in.")
        return [cell[1:] if cell[0] == "'" and _FORMULA.match(cell) else cell for cell in self.cells[column]]

    def numbers(self, column: str, lowest: float = -LARGEST_NUMBER, highest: float = LARGEST_NUMBER) -> Vector:
        values = []
        for line, cell in self.cells[column].items():
            value = _parse_number(cell, self.decimal)
            if not math.isfinite(value):
                found = f"'{cell}' is not a number" if cell else "the cell is empty"
                raise self.error(line, column, f"{found}. Write a number such as 12{self.decimal}5.")
            if not lowest <= value <= highest:
                end = f"at least {lowest:g}" if value < lowest else f"at most {highest:g}"
                raise self.error(line, column, f"{cell} is out of range. It must be {end}.")
            values.append(value)
        return np.array(values)


def read_table(path: Path, columns: Sequence[str]) -> Table:
    """These columns of a CSV file, whatever its separator, letter case, column order or title lines."""
    text = read_text(path)
    delimiter = _find_delimiter(path, text, [_key(column) for column in columns])
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    named = {_key(column): column for column in columns}
    header: list[str] = []
    rows = {}
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            if set(named) <= set(map(_key, row)):
                header = [named.get(_key(cell), "") for cell in row]
            elif header and any(row) and not (row[0].startswith("#") and not any(row[1:])):
                if any(row[len(header) :]):
                    raise InputError(
                        f"{path}, row {reader.line_num}: it has more cells than the header. "
                        f"Put quotes around any cell that contains '{delimiter}'."
                    )
                rows[reader.line_num] = (row + [""] * len(header))[: len(header)]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Check its quotation marks.") from error
    if not rows:
        raise InputError(f"{path}: there are no rows below the header. Add the data.")
    for column in columns:
        if header.count(column) > 1:
            raise InputError(f"{path}: the column {column} appears twice. Remove or rename one.")
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=header)[list(columns)]
    return Table(path, cells, _find_decimal(path, cells, delimiter))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Numbers keep full precision, and text cannot be taken for a formula."""
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
    safe.to_csv(path, index=False, lineterminator="\n")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _key(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().strip("\ufeff").lstrip("'").lower())


def _find_delimiter(path: Path, text: str, columns: Sequence[str]) -> str:
    lines = [line[:10_000] for line in text.split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES]]
    headers = [
        (delimiter, [_key(cell.strip().strip('"')) for cell in line.split(delimiter)])
        for line in lines
        for delimiter in ",;\t|"
    ]
    delimiter, header = max(headers, key=lambda pair: len(set(columns) & set(pair[1])))
    for column in columns:
        if column not in header:
            others = [key for key in header if key not in columns]
            near = suggest(column, others)
            hint = f" {near.replace('Did you mean', 'Should it replace')}" if near.startswith("Did") else ""
            raise InputError(f"{path}: there is no column {column}.{hint} The header must hold: {','.join(columns)}")
    return delimiter


def _find_decimal(path: Path, cells: pd.DataFrame, delimiter: str) -> str:
    """The decimal mark, from the numbers that can be read in only one way."""
    marked = [cell for cell in pd.unique(cells.to_numpy().ravel()) if "," in cell or "." in cell]
    readable = {mark: [math.isfinite(_parse_number(cell, mark)) for cell in marked] for mark in ".,"}
    if sum(readable["."]) != sum(readable[","]):
        return max(readable, key=lambda mark: sum(readable[mark]))
    doubtful = [cell for cell, both in zip(marked, map(all, zip(*readable.values(), strict=True)), strict=True) if both]
    if doubtful and delimiter != ",":
        raise InputError(
            f"{path}: '{doubtful[0]}' could have a decimal mark or a thousands separator, and no other number "
            "tells which. Save the file with commas between cells and points for decimals."
        )
    return "."


def _parse_number(cell: str, decimal: str) -> float:
    text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", cell).replace("\u2212", "-")
    other = "," if decimal == "." else "."
    if other in text and _GROUPED[decimal].fullmatch(text):
        text = text.replace(other, "")
    try:
        return math.nan if other in text or "_" in text else float(text.replace(decimal, "."))
    except ValueError:
        return math.nan
