"""A notebook's one helper: it reads the parameters, shows results, and keeps the scorecard."""

import ast
import base64
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import matplotlib.style
import numpy as np
from IPython.display import display
from matplotlib.figure import Figure

import qlib
from qlib.reproduction import (
    claims,
    fields,
    figures,
    notebooks,
    papers,
    records,
    specs,
    storage,
    tables,
)
from qlib.reproduction.text import ParameterError

FOOTNOTE = (
    "*Reproduced*: agrees to the digits printed or, for a formula, with an independent route. "
    "*Corrected*: the paper as we have it differs; our copy is machine-read, so a wrong symbol may "
    "be the scan's. *Assumed*: an input or a curve is missing from our copy."
)


def _injected_names(namespace: Mapping[str, Any]) -> list[str]:
    """Return what papermill assigned. It only warns about a name that it does not know."""
    cells = [cell for cell in namespace.get("In", []) if cell.startswith("# Parameters\n")]
    statements = ast.parse(cells[-1]).body if cells else []
    return [ast.unparse(node.targets[0]) for node in statements if isinstance(node, ast.Assign)]


def show(text: str) -> None:
    """Display Markdown, and the same as plain text for readers that render none."""
    display({"text/markdown": text, "text/plain": text}, raw=True)


class Report:
    """The reproduction of one paper. Only `scorecard` writes files, once all checks passed."""

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        self.paper = papers.PAPERS[name]
        known = [*self.paper.readers, "output_dir"]
        for key in _injected_names(namespace):
            if key not in known:
                raise ParameterError(fields.unknown("parameter", key, known))
        for key in known:
            if key not in namespace:
                raise ParameterError(f"{key}: the value is missing from the parameters cell")
        values = self.paper.complete(self.paper.read({key: namespace[key] for key in known[:-1]}))
        self.parameters, self.changed = SimpleNamespace(**values), self.paper.changed(values)
        self.output_dir = fields.optional(fields.text)(
            namespace["output_dir"], fields.Key("output_dir", Path())
        )
        self.rows: dict[tuple[str, str], claims.Row] = {}
        self.files: dict[str, bytes] = {}
        self._said: set[str] = set()
        warnings.showwarning = self._show_warning
        if self.changed:
            changed = claims.listing([f"`{key}`" for key in self.changed])
            show(f"This run changes {changed}. Comparisons with print that this affects drop out.")

    def _show_warning(self, message: Any, category: type, *_: Any, **__: Any) -> None:
        self._say_once(f"**{category.__name__}:** {message}")

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            show(text)

    def unchanged(self, *keys: str) -> bool:
        """Return whether these parameters have the paper's values."""
        return not set(keys) & set(self.changed)

    def printed(self, name: str) -> dict[str, list[str]]:
        """Return one of the paper's tables, by the first cell of each row."""
        rows = tables.read_csv(papers.HERE / "printed" / self.paper.name / f"{name}.csv")
        return {row[0]: [cell for cell in row[1:] if cell] for row in rows[1:]}

    def simulate(self, queue: Any, share: float = 1.0) -> Any:
        """Simulate this share of the `customers`, or up to ten times that near full load."""
        slowness = np.clip((0.14 / max(abs(1 - queue.load), 0.01)) ** 2, 1, 10)
        customers = min(
            int(self.parameters.customers * share * slowness), qlib.simulation.MAX_CUSTOMERS
        )
        return qlib.simulate(queue, customers, rng=self.parameters.seed)

    def table(
        self,
        name: str,
        caption: str,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        style: str = ".6g",
    ) -> None:
        """Show a table, and keep it as CSV."""
        cells = [[tables.number(cell, style) for cell in row] for row in rows]
        caption = caption if caption.startswith("**") else f"**{caption}**"
        show(f"{caption}\n\n{tables.markdown(header, cells)}")
        self.files[f"{name}.csv"] = tables.as_csv(
            [*map(tables.bare, row)] for row in [header, *cells]
        ).encode()

    @contextmanager
    def figure(
        self,
        name: str,
        caption: str,
        rows: int = 1,
        columns: int = 1,
        height: float = 3.2,
        **options: Any,
    ) -> Iterator[Any]:
        """Yield axes to draw on, then show the figure with a digest of its data for nbval."""
        with matplotlib.style.context(["default", figures.STYLE]):
            figure = Figure(figsize=(7.5, height))
            panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
            yield panels if len(panels) > 1 else panels[0]
            figures.add_legend(figure, panels)
            files = figures.render(figure, panels)
        self.files.update({f"{name}.{suffix}": content for suffix, content in files.items()})
        digest = notebooks.digest(name, files["csv"])
        display(
            {"image/png": base64.b64encode(files["png"]).decode(), "text/plain": digest}, raw=True
        )
        show(caption)

    def check(self, what: str, routes: Mapping[str, Any], tolerance: float = 1e-8) -> None:
        """Fail the run unless all routes agree with the first."""
        claims.cross_check(what, routes, tolerance)

    def claim(
        self,
        item: str,
        claim: str,
        paper: Any,
        routes: Mapping[str, Any],
        tolerance: float = 1e-8,
        *,
        erratum: str = "",
        assumed: str = "",
    ) -> None:
        """Add a row to the scorecard and show it; see `claims.judge`.

        If `paper` is None, its method broke down. The routes are still checked against each other.
        """
        routes = {name: values for name, values in routes.items() if values is not None}
        if paper is None:
            claims.cross_check(f"{item}, {claim}", routes, tolerance)
            return
        row = self.rows[item, claim] = claims.judge(
            item, claim, paper, routes, tolerance, erratum, assumed
        )
        show(f"> **{row.verdict.capitalize()}.** {item}: {claim}. {row.evidence}")

    def breaks_down(self, what: str, reason: str) -> None:
        """Say that a step is out of reach of the paper's method with these parameters."""
        if not self.changed:
            raise claims.CrossCheckError(f"{what} broke down on the default parameters: {reason}")
        self._say_once(
            f"> **Not by the paper's method here.** {what}: {reason}. We go on with `qlib`."
        )

    def scorecard(self) -> None:
        """Show all claims, and write the files if `output_dir` is set."""
        counts = Counter(row.verdict for row in self.rows.values())
        summary = ", ".join(
            f"{counts[verdict]} {verdict}" for verdict in ("reproduced", "corrected", "assumed")
        )
        rows = [
            row._replace(verdict=f"**{row.verdict}**") if row.verdict != "reproduced" else row
            for row in self.rows.values()
        ]
        self.table("scorecard", f"**{summary}.**", ["Item", "Claim", "Verdict", "Evidence"], rows)
        show(FOOTNOTE)
        if self.output_dir is not None:
            data = specs.as_data(vars(self.parameters))
            files = {**self.files, **records.files(self.paper.name, data, list(self.files))}
            storage.store(Path(self.output_dir).expanduser() / "figures" / self.paper.name, files)
