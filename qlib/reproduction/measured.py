"""One column of measured times from a CSV file, as spreadsheets save them."""

import csv
import io
import re
from difflib import get_close_matches
from pathlib import Path

from qlib.reproduction.text import ParameterError, quoted, read_text

MAX_ROWS = 100_000
Rows = list[tuple[int, list[str]]]
"""The rows that are not empty, each with its line number."""

_NUMERIC = re.compile(r"[-+−]?[\d.,][\d.,' ]*([eE][-+]?\d+)?")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean|median)\b", re.IGNORECASE
)


def _rows(text: str, separator: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, [" ".join(cell.split()) for cell in row]) for row in reader]
    return [(line, row) for line, row in rows if any(row) and not row[0].startswith("# ")]


def _split(text: str, decimal: str | None) -> tuple[str, Rows]:
    """Find the separator: declared, or the first that cuts most rows. A comma is tried last."""
    if declared := re.match(r'"?sep=(.)"?\s*?\n', text, re.IGNORECASE):
        return declared[1], _rows("\n" + text[declared.end() :], declared[1])
    for separator in ";\t|,":
        rows = _rows(text, separator)
        if 2 * sum(len(row) > 1 for _, row in rows) > len(rows) and separator != ",":
            return separator, rows
    whole = _rows(text, ";")
    first = next((i for i, (_, row) in enumerate(whole) if _NUMERIC.fullmatch(row[0])), None)
    if first is not None and any(len(row) > 1 for _, row in rows[first:]):
        # Only digits and commas: one column with decimal commas, unless a header names several.
        if (first and len(rows[first - 1][1]) == 1) or decimal == ",":
            return ";", whole
        if not first and decimal is None and "." not in text:
            raise ParameterError(
                f"line {whole[0][0]}: the comma in {quoted(whole[0][1][0])} may be a decimal comma "
                "or a separator; add a header, or give decimal as ',' or '.'"
            )
    return ",", rows


def _locate(rows: Rows, column: str | None) -> tuple[int, int]:
    """Return the first row of data and the index of the column."""
    if column is not None:
        for first, (_, row) in enumerate(rows[:50], 1):
            found = [i for i, cell in enumerate(row) if cell.casefold() == column.casefold()]
            if found and not column.isdecimal():
                if len(found) > 1:
                    raise ParameterError(
                        f"the column {quoted(column)} is repeated; give its number"
                    )
                below = rows[first][1][found[0] : found[0] + 1] if first < len(rows) else []
                if [cell.casefold() for cell in below] != [column.casefold()]:  # else a title
                    return first, found[0]
        if not column.isdecimal():
            names = [
                cell
                for _, row in rows[:50]
                for cell in row
                if cell and not _NUMERIC.fullmatch(cell)
            ]
            near = get_close_matches(column, names, 1, 0.3)
            raise ParameterError(
                f"no column {quoted(column)}"
                + (f"; did you mean {quoted(near[0])}?" if near else "")
            )
    numeric = [[i for i, cell in enumerate(row) if _NUMERIC.fullmatch(cell)] for _, row in rows]
    indices = {int(column) - 1} if column else {i for row in numeric for i in row}
    if len(indices) > 1:
        raise ParameterError(
            "there are several columns of numbers; give column as a name or a number"
        )
    for first, found_in_row in enumerate(numeric):
        if indices & set(found_in_row):
            index = min(indices)
            if sum(bool(row[index : index + 1] and row[index]) for _, row in rows[:first]) > 2:
                raise ParameterError(
                    f"line {rows[first - 1][0]}: {quoted(rows[first - 1][1])} is not a time"
                )
            return first, index
    raise ParameterError("there are no numbers" + (f" in column {column}" if column else ""))


def _number(cell: str, decimal: str) -> float | None:
    """Read a cell with this decimal mark; the other mark may only group thousands."""
    group, mark = "[' " + {".": ",", ",": "."}[decimal] + "]", re.escape(decimal)
    pattern = rf"\+?((\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?"
    if not re.fullmatch(pattern, cell):
        return None
    return float(re.sub(group, "", cell).replace(",", "."))


def _numbers(cells: list[tuple[int, str]], separator: str, decimal: str | None) -> list[float]:
    readings = [[_number(cell, mark) for _, cell in cells] for mark in decimal or ".,"]
    whole = [reading for reading in readings if None not in reading]
    if not whole:
        best = min(readings, key=lambda reading: reading.count(None))
        line, cell = cells[best.index(None)]
        raise ParameterError(
            f"line {line}: {quoted(cell)} is not a time of at least 0, written like the others"
        )
    if whole[0] != whole[-1]:
        line, cell = next(c for c, a, b in zip(cells, *whole, strict=True) if a != b)
        # A point in a comma-separated file is a decimal point; all else needs to be said.
        if "," in cell or separator != ",":
            raise ParameterError(
                f"line {line}: {quoted(cell)} may hold decimals or thousands; "
                "give decimal as ',' or '.'"
            )
    return [value for value in whole[0] if value is not None]


def read_column(path: Path, column: str | None = None, decimal: str | None = None) -> list[float]:
    """Return a column's times. `column` is a header or a number from 1; empty cells are skipped."""
    text = read_text(path)
    try:
        separator, rows = _split(text, decimal)
        first, index = _locate(rows, column and " ".join(column.split()))
        if len(rows) - first > MAX_ROWS:
            raise ParameterError(f"past the limit of {MAX_ROWS:,} rows")
        width = max(len(rows[first - 1][1]) if first else 0, 0) or len(rows[0][1])
        for line, row in rows[first:]:
            if width > 1 and any(row[width:]):
                raise ParameterError(
                    f"line {line} has more cells than the header; is there a decimal comma?"
                )
        if first < len(rows) and any(_SUMMARY.match(cell) for cell in rows[-1][1]):
            raise ParameterError(
                f"line {rows[-1][0]} looks like a total, not a measurement; remove it"
            )
        cells = [
            (line, row[index]) for line, row in rows[first:] if index < len(row) and row[index]
        ]
        if not cells:
            raise ParameterError("the column is empty")
        return _numbers(cells, separator, decimal)
    except (ParameterError, csv.Error) as error:
        raise ParameterError(f"{path}: {error}") from None
