"""Verdicts on a paper. They come from fixed examples, so no parameter of a reader changes one."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qlib.audit import comparisons, errata
from qlib.audit.comparisons import CrossCheckError, Tolerance, compare, confirm, listing
from qlib.errors import OutOfReach
from qlib.simulation.estimates import Estimate
from qlib.tables import Printed

VERDICTS = ("reproduced", "corrected", "assumed")
Routes = Mapping[str, Any]
"""Values by the name of the route that gave them. Those of a simulation are an `Estimate`."""


class Row(NamedTuple):
    """One line of a scorecard."""

    item: str
    claim: str
    verdict: str
    evidence: str


class Scorecard:
    """Collects rows. Whatever does not come out as the audit says is our mistake, and is raised.

    Each method takes the paper's `item`, such as "(9)", and its `claim` in a few words.
    """

    def __init__(self, causes: Sequence[errata.Cause]) -> None:
        self._causes = causes
        self._rows: dict[tuple[str, str], Row] = {}

    def reproduced(
        self, item: str, claim: str, paper: Any, routes: Routes, **tolerance: float
    ) -> None:
        """The paper's formula, or its `Printed` numbers, agree with independent routes."""
        evidence = self._agreement(f"{item}, {claim}", paper, routes, Tolerance(**tolerance))
        self._add(Row(item, claim, "reproduced", evidence))

    def assumed(
        self, item: str, claim: str, paper: Any, routes: Routes, **tolerance: float
    ) -> None:
        """The same, on a reading of ours that the row's cause names."""
        evidence = self._agreement(f"{item}, {claim}", paper, routes, Tolerance(**tolerance))
        cause = errata.cause_of(item, claim, self._causes)
        self._add(Row(item, claim, "assumed", f"{cause.title} {evidence}"))

    def corrected(
        self,
        item: str,
        claim: str,
        *,
        as_printed: Any,
        stated: Printed | bool,
        mended: Any,
        routes: Routes,
        **tolerance: float,
    ) -> None:
        """The paper differs, and both sides of the erratum are pinned.

        Computing `as_printed`, with the slip, gives the `stated` wrong values. Computing it
        `mended` agrees with the routes. Every route, a simulation too, rules the wrong values out.
        """
        what, within = f"{item}, {claim}", Tolerance(**tolerance)
        confirm(what, "the erratum", stated, {"the printed reading": as_printed}, within)
        self._witnesses(what, "the mended reading", mended, routes, within)
        wrong = comparisons.plain_values(stated)
        for name, route in routes.items():
            if isinstance(route, Estimate):
                told_apart = compare(route, wrong, within).misses
            else:
                told_apart = compare(stated, route, within).misses
            if not told_apart:
                raise CrossCheckError(f"{what}: {name} cannot tell the print from the mended value")

        gap = compare(stated, mended, within)
        at, size = gap.worst, len(gap.ours)
        said, ours = comparisons.worst_pair(stated, gap)
        names = [
            f"{name} ({route.reshape(-1)[at]})" if isinstance(route, Estimate) else name
            for name, route in routes.items()
        ]
        evidence = (
            f"The print, as we read it, gives {said}. Mended it is {ours}, as by {listing(names)}."
        )
        if size > 1:
            evidence += f" This cause shows in {gap.misses} of {size} values, and most in that one."
        cause = errata.cause_of(item, claim, self._causes)
        self._add(Row(item, claim, "corrected", f"{cause.title} {evidence}"))

    def declines(self, function: Callable[..., Any], *args: Any, because: str) -> None:
        """A function of the notebook says that it is out of its depth, and in these words."""
        try:
            function(*args)
        except OutOfReach as reason:
            if because in str(reason):
                return
        raise CrossCheckError(f"{function.__name__} should have declined with '{because}'")

    def rows(self) -> list[Row]:
        """Return the rows, unless one that the errata speak of has vanished."""
        faulted = [f"{r.item}: {r.claim}" for r in self._rows.values() if r.verdict != "reproduced"]
        for start in (start for cause in self._causes for start in cause.rows):
            if not any(row.startswith(start) for row in faulted):
                raise CrossCheckError(f"the errata name the row '{start}', which the audit lacks")
        return list(self._rows.values())

    def _add(self, row: Row) -> None:
        if (row.item, row.claim) in self._rows:
            raise CrossCheckError(f"the row '{row.item}: {row.claim}' would replace another")
        self._rows[row.item, row.claim] = row

    def _agreement(self, what: str, paper: Any, routes: Routes, within: Tolerance) -> str:
        found = self._witnesses(what, "the paper", paper, routes, within)
        return comparisons.agreement(paper, routes, found, within)

    @staticmethod
    def _witnesses(
        what: str, name: str, values: Any, routes: Routes, within: Tolerance
    ) -> dict[str, comparisons.Comparison]:
        """The examples are fixed, so a route that could not have disagreed is a fault of ours."""
        found = confirm(what, name, values, routes, within)
        if not routes:
            raise CrossCheckError(f"{what}: there is no route to compare with")
        for key, route in routes.items():
            if key not in found:
                raise CrossCheckError(f"{what}: {key} is too coarse to have disagreed")
            if route is values and np.ndim(values):
                raise CrossCheckError(f"{what}: {key} stands in for {name}")
        return found
