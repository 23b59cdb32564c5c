"""A file as rows of cells: from a workbook, or from text whose separator must be found."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from qlib.errors import DataWarning, issue
from qlib.reading import numbers
from qlib.reading.cells import is_time, kind, tidy
from qlib.reading.text import ParameterError, decode, is_archive, quoted, read_bytes

MAX_BYTES = 400_000_000

MAX_LINES = 3_000_000
"""A file with more lines is refused at once, without looking for its rows."""

SAMPLE = 300
"""So many rows decide the layout of a file."""

SEPARATORS = ";\t|,"
"""In the order in which they win a tie: a comma may be a decimal one."""

_WORD = re.compile(r'"([^"]*)"|\[([^\]]*)\]|([^ \t]+)')
_WORD_OR_INSTANT = re.compile(
    r'"([^"]*)"|\[([^\]]*)\]|(\d+[-/.]\d+[-/.]\d+ \d+:[^ \t]+(?: [AP]M| [-+]\d{4}| UTC)?|[^ \t]+)'
)
_RULE = re.compile(r"[-=+|:_* \t]*[-=_]{3}[-=+|:_*,; \t]*")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    """Rows that can be read many times. The `separator` is "" for a single column."""

    rows: Callable[[], Iterator[Row]]
    separator: str
    decimal: str | None = None
    """The decimal mark, if the file settles it."""

    @cached_property
    def top(self) -> list[Row]:
        """The first rows that are not empty, tidied."""
        tidied = (Row(line, [*map(tidy, cells)]) for line, cells in self.rows())
        return list(islice((row for row in tidied if any(row.cells)), SAMPLE))

    @cached_property
    def first(self) -> int:
        """The index in `top` of the first row of data: it holds a time, and is no title."""
        timed = [i for i, row in enumerate(self.top) if holds_a_time(row)]
        return next((i for i in timed if not self._is_title(i)), (timed or [len(self.top)])[0])

    def _is_title(self, index: int) -> bool:
        """Return whether a row is one like "Exported,2026-05-04" or "Rows,120"."""
        row, below = self.top[index], self.top[index + 1 : index + 13]
        kinds = [kind(cell) for cell in row.cells if cell]
        if kinds[0] != "text" and 2 * len(kinds) > self.width:
            return False
        if kinds == ["text", "instant"] and any("number" in map(kind, r.cells) for r in below):
            return True
        if index and self._is_names(self.top[index - 1]):
            return False
        return any(self._is_names(a) and holds_a_time(b) for a, b in pairwise(below))

    def _is_names(self, row: Row) -> bool:
        return sum(kind(cell) == "text" for cell in row.cells) >= max(self.width, 2)

    @cached_property
    def width(self) -> int:
        """The usual number of cells in a row that holds a time."""
        widths = [len(row.cells) for row in self.top if any(map(is_time, row.cells))]
        return Counter(reversed(widths)).most_common(1)[0][0] if widths else 0

    @property
    def above(self) -> list[Row]:
        """The rows above the data: titles, the header, units."""
        return self.top[: self.first]

    def has(self, names: Sequence[str]) -> bool:
        """Return whether one of the first rows holds all these names."""
        return any(all(places(row, name) for name in names) for row in self.top)


def holds_a_time(row: Row) -> bool:
    return any(map(is_time, row.cells)) and not is_comment(row)


def is_comment(row: Row) -> bool:
    """Return whether a row starts with "# ", unless that is a ticket like "# 12" beside others."""
    first = row.cells[0]
    return first.startswith("# ") and not (first[2:].isdigit() and any(row.cells[1:]))


def places(row: Row, name: str) -> list[int]:
    """Return where a row holds a name, in any letter case, and perhaps behind a "#"."""

    def plain(text: str) -> str:
        return tidy(text).casefold()

    wanted = plain(name)
    return [
        i for i, cell in enumerate(row.cells) if wanted in (plain(cell), plain(cell.lstrip("#")))
    ]


class _StrayQuote(ParameterError):
    def __init__(self, line: int) -> None:
        super().__init__(
            f"line {line} opens a quote that takes in the rows below it; close it, or remove it"
        )


def _separated(lines: list[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator or "\0", skipinitialspace=True)
    end = 0
    try:
        for cells in reader:
            line, end = end + 1, reader.line_num
            if end > line and _swallows_rows(lines[line - 1 : end], cells, separator):
                raise _StrayQuote(line)
            if cells and not _RULE.fullmatch(lines[line - 1]):
                yield Row(line, cells)
    except csv.Error:  # the cell has grown past the limit of the csv module
        raise _StrayQuote(end + 1) from None


def _swallows_rows(lines: list[str], cells: list[str], separator: str) -> bool:
    """Return whether the lines of one record are really rows, and not a note of several lines.

    Of a note's lines, at most one has all the cells of a row.
    """
    split = (line.replace('"', "").split(separator or "\0") for line in lines)
    rows = (p for p in split if len(p) >= len(cells) and any(is_time(tidy(cell)) for cell in p))
    return len(list(islice(rows, 2))) == 2


def _spaced(lines: list[str], word: re.Pattern[str]) -> Iterator[Row]:
    for line, text in enumerate(lines, 1):
        text = text.removeprefix("#Fields:")
        cells = ["".join(groups) for groups in word.findall(text)]
        if cells[:1] == ["#"]:
            cells[:2] = [" ".join(cells[:2])]
        if cells and not _RULE.fullmatch(text):
            yield Row(line, cells)


def _merit(table: Table, names: Sequence[str]) -> tuple[Any, ...]:
    """Rank a way to split a file: by the names asked for, its header, and its regularity."""
    data = [row for row in table.top[table.first :] if not is_comment(row)]
    heads = [
        len(row.cells) for row in table.above[-3:] if not is_comment(row) and not holds_a_time(row)
    ]
    beyond = [sum(any(row.cells[width:]) for row in data) for width in heads if width > 1]
    headed = any(2 * count < len(data) for count in beyond)
    split = sum(len(row.cells) > 1 for row in data) / max(len(data), 1)
    even = sum(len(row.cells) == table.width for row in data) / max(len(data), 1)
    torn = any(sum(cell.count('"') % 2 for cell in row.cells) > 1 for row in data)
    named = bool(names) and any(
        len(row.cells) > 1 and all(places(row, name) for name in names) for row in table.top
    )
    # A tab is seldom within a cell, so rows that hold tabs were not split where they should be.
    tabbed = any("\t" in cell.strip() for row in islice(table.rows(), 3) for cell in row.cells)
    return named, split > 0.5, headed and not tabbed, round(even, 1), not torn


def _has_decimal_commas(table: Table, whole: Table, decimal: str | None) -> bool:
    """Return whether the commas of a table without a header of several names are within numbers."""
    lines = {row.line for row in table.top[table.first :]}
    rows = (Row(line, [cells[0].rstrip(",")]) for line, cells in whole.top if line in lines)
    data = [row for row in rows if kind(row.cells[0]) != "missing"]
    numeric = [row for row in data if "," not in row.cells[0] or _is_one_time(row.cells[0])]
    with_comma = [row for row in numeric if "," in row.cells[0]]
    if not with_comma or len(numeric) < 0.7 * len(data):
        return False
    one_name = bool(table.above) and len(table.above[-1].cells) == 1
    if one_name or decimal == "," or len(with_comma) < len(numeric) / 2:
        return True
    if decimal is None and not any("." in row.cells[0] for row in data):
        line, (text,) = with_comma[0]
        raise ParameterError(
            f"line {line}: the comma in {quoted(text)} may be a decimal comma "
            "or a separator; add a header, or give decimal as ',' or '.'"
        )
    return False


def _is_one_time(text: str) -> bool:
    return any(numbers.fits(text, mark) for mark in ".,") or kind(text) in ("duration", "instant")


def _by_separator(lines: list[str], columns: Sequence[str], decimal: str | None) -> Table:
    """Split at the separator that suits the file best, or at none."""
    names, tables, stray = _names(columns), [], None
    for separator in SEPARATORS:
        table = Table(partial(_separated, lines, separator), separator)
        try:
            if any(len(row.cells) > 1 for row in table.top):
                tables.append(table)
        except _StrayQuote as error:
            stray = error
    whole = Table(partial(_separated, lines, ""), "")
    best = max(tables, key=partial(_merit, names=names), default=whole)
    named, split, headed, *_ = _merit(best, names)
    if named or headed:
        return best
    if stray and not split:
        raise stray
    several = any(column.isdecimal() and int(column) > 1 for column in columns)
    # Dates hold commas too, as in May 4, 2026.
    dates = all(kind(row.cells[0]) == "instant" for row in whole.top[whole.first :][:5])
    if (
        best.separator == ","
        and not several
        and (_has_decimal_commas(best, whole, decimal) or (dates and whole.width))
    ):
        return whole
    return best if split else whole


def _names(columns: Sequence[str]) -> list[str]:
    return [name for name in columns if not name.isdecimal()]


def _by_spaces(lines: list[str], whole: Table, columns: Sequence[str]) -> Table:
    """Split a single column at its spaces, unless they are within its cells, as in "1 200"."""
    names = _names(columns)
    tables = [Table(partial(_spaced, lines, word), " ") for word in (_WORD_OR_INSTANT, _WORD)]
    exact = [t for t in tables if any(len(row.cells) == t.width for row in t.above[-3:])]
    spaced = (exact or tables)[0]
    if spaced.width < 2 or (names and whole.has(names)):
        return whole
    data = [row.cells[0] for row in whole.top[whole.first :]]
    if any(name != "1" for name in columns) or 2 * sum(map(is_time, data)) <= len(data):
        return spaced
    if all(kind(text) == "number" and " " in text for text in data):
        if exact:
            return spaced
        if not whole.above:
            shown = f"line {whole.top[0].line}: {quoted(data[0])}"
            issue(DataWarning(f"{shown} was read as one number; for two, give column: 2"))
    return whole


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value)


def _workbook(data: bytes, names: Sequence[str], sheet: str | None) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    def table(name: str) -> Table:
        content = book.get_sheet_by_name(name)
        left = [""] * (content.start or (0, 0))[1]  # the reader leaves out empty first columns

        def rows() -> Iterator[Row]:
            for line, values in enumerate(content.iter_rows() if content.height else (), 1):
                yield Row(line, [*left, *map(_cell_text, values)])

        start = islice(content.iter_rows() if content.height else (), SAMPLE)
        typed = any(isinstance(value, float) and value % 1 for row in start for value in row)
        return Table(rows, "\t", "." if typed else None)

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = [
            name for name in book.sheet_names if (sheet or name).casefold() == name.casefold()
        ]
        tables = {name: table(name) for name in chosen}
    except CalamineError as error:
        raise ParameterError(
            f"this is no workbook that can be read ({error}); save it as CSV"
        ) from None
    filled = {name: found for name, found in tables.items() if found.width} or tables
    fitting = {name: found for name, found in filled.items() if found.has(names)} or filled
    if len(fitting) != 1:
        choices = ", ".join(map(quoted, fitting or book.sheet_names))
        raise ParameterError(f"give sheet as one of {choices}")
    return next(iter(fitting.values()))


def open_table(path: Path, columns: Sequence[str], decimal: str | None, sheet: str | None) -> Table:
    """Open a file in which these columns, by name or number, will be asked for."""
    data, names = read_bytes(path, MAX_BYTES), _names(columns)
    if is_archive(data):
        return _workbook(data, names, sheet)
    if data.count(b"\n") > MAX_LINES:
        raise ParameterError(f"past the limit of {MAX_LINES:,} lines")
    lines = decode(data, path, names).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return Table(partial(_separated, ["", *lines[1:]], declared[1]), declared[1])
    table = _by_separator(lines, columns, decimal)
    if table.separator and (not names or table.has(names)):
        return table
    other = _by_spaces(lines, Table(partial(_separated, lines, ""), ""), columns)
    return other if not table.separator or other.has(names) else table
