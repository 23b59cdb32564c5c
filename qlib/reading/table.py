"""A file as rows of cells: from a workbook, or from text whose separator must be found."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

from qlib.errors import DataWarning, issue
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
        """The index in `top` of the first row of data.

        That row holds a time, and is about as wide as most that do. A title may hold one too, so
        it is also below every row of names that is that wide, unless data have come before.
        """
        timed = [any(map(is_time, row.cells)) and not is_comment(row) for row in self.top]
        for i, row in enumerate(self.top):
            if timed[i] and 2 * _filled(row) > self.width and not self._heads_names(i, timed):
                return i
        return timed.index(True) if any(timed) else len(self.top)

    def _heads_names(self, index: int, timed: list[bool]) -> bool:
        """Return whether a row is one like "Exported,2026-05-04" above a header."""
        if kind(self.top[index].cells[0]) != "text":
            return False
        earlier = any(_filled(row) == self.width for row in self.top[:index])
        return not (earlier and not timed[index - 1]) and any(
            not timed[i] and timed[i + 1] and self._is_names(self.top[i])
            for i in range(index + 1, min(index + 12, len(timed) - 1))
        )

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


def _filled(row: Row) -> int:
    return max(i for i, cell in enumerate(row.cells) if cell) + 1


def is_comment(row: Row) -> bool:
    """Return whether a row starts with "# ", unless that is a ticket like "# 12" beside others."""
    first = row.cells[0]
    return first.startswith("# ") and not (first[2:].isdigit() and any(row.cells[1:]))


def places(row: Row, name: str) -> list[int]:
    """Return where a row holds a name, in any letter case, and perhaps behind a "#"."""

    def plain(text: str) -> str:
        return normalize("NFKC", tidy(text)).casefold()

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
            if end > line and _swallows_rows(lines[line:end], cells, separator):
                raise _StrayQuote(line)
            if cells and not _RULE.fullmatch(lines[line - 1]):
                yield Row(line, cells)
    except csv.Error:  # the cell has grown past the limit of the csv module
        raise _StrayQuote(end + 1) from None


def _swallows_rows(inner: list[str], cells: list[str], separator: str) -> bool:
    """Return whether the further lines of a quoted cell are really rows, and not a long note."""
    opened = max(range(len(cells)), key=lambda i: len(cells[i]))
    timed = [i for i, cell in enumerate(cells) if is_time(tidy(cell))] or [opened]
    for line in inner:
        parts = line.replace('"', "").split(separator or "\0")
        if len(parts) >= len(cells) and all(is_time(tidy(parts[i])) for i in timed):
            return True
    return False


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
    heads = [len(row.cells) for row in table.above[-3:] if not is_comment(row)]
    headed = any(width >= max(table.width, 2) for width in heads)
    split = sum(len(row.cells) > 1 for row in data) / max(len(data), 1)
    even = sum(len(row.cells) == table.width for row in data) / max(len(data), 1)
    torn = any(cell.count('"') % 2 for row in data for cell in row.cells)
    named = bool(names) and any(
        len(row.cells) > 1 and all(places(row, name) for name in names) for row in table.top
    )
    return named, split > 0.5, headed, round(even, 1), not torn


def _by_separator(lines: list[str], names: Sequence[str], decimal: str | None) -> Table:
    """Split at the separator that suits the file best, or at none."""
    tables, stray = [], None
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
    if stray and not (named or headed):
        raise stray
    numbers = [row.cells[0] for row in whole.top[whole.first :]]
    if best.separator == "," and whole.width and not headed and not (named and split):
        # Only digits and commas: one column with decimal commas, unless a header names several.
        if whole.above or decimal == ",":
            return whole if sum(map(is_time, numbers)) > len(numbers) / 2 else best
        if decimal is None and all(kind(text) == "number" and "." not in text for text in numbers):
            line, (text,) = next(row for row in whole.top if "," in row.cells[0])
            raise ParameterError(
                f"line {line}: the comma in {quoted(text)} may be a decimal comma "
                "or a separator; add a header, or give decimal as ',' or '.'"
            )
    return best if named or split or headed else whole


def _by_spaces(lines: list[str], whole: Table, columns: Sequence[str]) -> Table:
    """Split a single column at its spaces, unless they are within its cells, as in "1 200"."""
    names = [name for name in columns if not name.isdecimal()]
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
    data, names = read_bytes(path, MAX_BYTES), [name for name in columns if not name.isdecimal()]
    if is_archive(data):
        return _workbook(data, names, sheet)
    if data.count(b"\n") > MAX_LINES:
        raise ParameterError(f"past the limit of {MAX_LINES:,} lines")
    lines = decode(data, path, names).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return Table(partial(_separated, ["", *lines[1:]], declared[1]), declared[1])
    table = _by_separator(lines, names, decimal)
    if table.separator and (not names or table.has(names)):
        return table
    other = _by_spaces(lines, Table(partial(_separated, lines, ""), ""), columns)
    return other if not table.separator or other.has(names) else table
