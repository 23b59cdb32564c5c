"""What the command prints of a finished run, from the files that the run wrote."""

import shutil
import textwrap
from collections import Counter, defaultdict
from pathlib import Path

import click

from qlib.audit import errata
from qlib.audit.checks import NOT_CHECKED, WARNING
from qlib.audit.scorecard import VERDICTS
from qlib.reproduction import tables
from qlib.reproduction.definition import Paper

_COLOURS = {"corrected": "red", "matters": "red", "assumed": "yellow", "warning": "red"}


def _heading(text: str) -> None:
    click.secho(f"\n  {text}", bold=True)


def _entry(label: str, text: str) -> None:
    """Print text that wraps, behind a label in the margin."""
    width, margin = max(shutil.get_terminal_size().columns - 1, 60), " " * 16
    wrapped = textwrap.fill(text, width, initial_indent=margin, subsequent_indent=margin)
    click.echo(f"    {click.style(f'{label:12}', fg=_COLOURS.get(label))}{wrapped.lstrip()}")


def _table(path: Path) -> list[list[str]]:
    return tables.read_csv(path) if path.exists() else []


def _answers(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo(f"    {'  '.join(cells)}".rstrip())


def summarise(paper: Paper, folder: Path, scorecard: bool) -> None:
    """Print the answers, the errata, what was not checked, any warnings, and the scorecard."""
    _heading("Answers for these parameters")
    _answers(_table(folder / "answers.csv"))

    _heading("Errata, which no parameter changes")
    for cause in errata.load(paper.folder):
        _entry(cause.kind, cause.title)

    checks = _table(folder / "checks.csv")[1:]
    unchecked = defaultdict(list)
    for subject, outcome, reason in checks:
        if outcome == NOT_CHECKED:
            unchecked[reason].append(subject)
    _heading("Not checked on these parameters" + ("" if unchecked else ": nothing"))
    for reason, subjects in unchecked.items():
        _entry("because", f"{reason}:")
        for subject in subjects:
            _entry("", f"- {subject}")
    warnings = [f"{kind}: {message}" for kind, outcome, message in checks if outcome == WARNING]
    if warnings:
        _heading("Results that may miss the promised accuracy")
    for text in warnings:
        _entry(WARNING, text)

    rows = _table(folder / "scorecard.csv")[1:]
    counts = Counter(row[2] for row in rows)
    summary = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS)
    _heading(f"Scorecard: {summary}" + ("" if scorecard else " (--scorecard lists the rows)"))
    for item, claim, verdict, evidence in rows if scorecard else []:
        _entry(verdict, f"{item}: {claim}. {evidence}")
