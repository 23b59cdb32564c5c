"""Comparisons between routes to a number, and the verdicts that follow from them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qlib.reproduction.tables import Printed, number
from qlib.simulation.estimates import Estimate
from qlib.validation import Array

SURE = 1 - 1e-6
"""The confidence at which a simulation must cover a value. A run makes some thousand such tests."""


class CrossCheckError(AssertionError):
    """Two routes to one number disagree."""


class Row(NamedTuple):
    """One line of a scorecard."""

    item: str
    claim: str
    verdict: str
    evidence: str


class Gap(NamedTuple):
    """Where one route lies furthest from another, for what is allowed there."""

    misses: int
    size: int
    theirs: str
    ours: str


def compare(values: Any, reference: Any, tolerance: float) -> Gap:
    """Compare with a reference. The tolerance is absolute up to 1, and relative above."""
    ours = np.asarray(reference)
    allowed: Array = tolerance * np.maximum(1, abs(np.where(np.isfinite(ours), ours, 0)))
    shown = theirs = values
    if isinstance(values, Printed):
        shown, theirs, allowed = values.text, values.values, values.tolerance
    elif isinstance(values, Estimate):
        # Rare events come in bursts, so that a few of them say little about their own spread.
        shown = theirs = np.where(np.isinf(ours), ours, values.value)
        rare = np.minimum(abs(theirs), abs(1 - theirs)) < 1e-3
        allowed = allowed + values.at_confidence(SURE).half_width + 3e-4 * rare
    theirs, shown, ours, allowed = (
        a.ravel() for a in np.broadcast_arrays(theirs, shown, ours, allowed)
    )
    if not len(ours):
        raise CrossCheckError("there is nothing to compare")
    if ours.dtype == bool:
        worst = int(np.argmax(theirs != ours))
        return Gap(
            int((theirs != ours).sum()),
            len(ours),
            *(str(bool(a[worst])).lower() for a in (theirs, ours)),
        )
    with np.errstate(invalid="ignore"):
        gaps = np.where(theirs == ours, 0.0, np.nan_to_num(abs(theirs - ours), nan=np.inf))
    misses = gaps > allowed
    worst = int(np.argmax(gaps * misses >= 0.999999 * gaps[misses].max(initial=0.0)))
    style = f".{len(shown[worst].partition('.')[2])}f" if isinstance(values, Printed) else ".6g"
    if isinstance(values, Printed) and (values.places or "e" in shown[worst]):
        style = f".{values.places}f" if values.places else ".6g"
    return Gap(int(misses.sum()), len(ours), number(shown[worst]), number(ours[worst], style))


def cross_check(what: str, routes: Mapping[str, Any], tolerance: float) -> None:
    """Raise unless every route agrees with the first."""
    (first, reference), *others = routes.items()
    for name, values in others:
        gap = compare(values, reference, tolerance)
        if gap.misses:
            hint = (
                " (near full load, simulate more customers)" if isinstance(values, Estimate) else ""
            )
            raise CrossCheckError(
                f"{what}: {name} gives {gap.theirs}, but {first} gives {gap.ours}{hint}"
            )


def listing(names: Any) -> str:
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last


def judge(
    item: str,
    claim: str,
    paper: Any,
    routes: Mapping[str, Any],
    tolerance: float,
    erratum: str,
    assumed: str,
) -> Row:
    """Compare what the paper says with routes that must agree among themselves.

    The paper may differ from them only where the notebook offers an `erratum`, and two routes bear
    it out. Any other difference is taken for our mistake, and raised.
    """
    cross_check(f"{item}, {claim}", routes, tolerance)
    first = next(iter(routes.values()))
    if isinstance(first, Estimate):  # a formula that only a simulation can test
        cross_check(
            f"{item}, {claim}", {"the paper's route": paper, "the simulation": first}, tolerance
        )
        return Row(item, claim, "reproduced", f"{np.size(paper)} values agree with the simulation.")
    gap = compare(paper, first, tolerance)
    exact = [name for name, values in routes.items() if not isinstance(values, Estimate)]
    if not gap.misses:
        how = "to the printed digits" if isinstance(paper, Printed) else f"to {tolerance:.0e}"
        evidence = f"{gap.size} values agree" if gap.size > 1 else "Agrees"
        evidence += f" with {listing(exact)}" + (f" {how}" if tolerance else "")
        evidence += ", and with the simulation." if len(exact) < len(routes) else "."
        if assumed:
            return Row(item, claim, "assumed", f"{assumed} {evidence}")
        return Row(item, claim, "reproduced", evidence)
    if not erratum or len(routes) < 2:
        raise CrossCheckError(
            f"{item}, {claim}: the paper's route gives {gap.theirs}, "
            f"but {exact[0]} gives {gap.ours}"
        )
    said = paper.values if isinstance(paper, Printed) else paper
    telling = [
        name
        for name, values in routes.items()
        if name in exact or compare(values, said, tolerance).misses
    ]
    extent = (
        f"{gap.misses} of {gap.size} values differ; at worst, printed"
        if gap.size > 1
        else "Printed"
    )
    unseen = " (too small a gap for the simulation)" * (len(telling) < len(routes))
    evidence = f"{extent} {gap.theirs}, ours {gap.ours} by {listing(telling)}{unseen}."
    return Row(item, claim, "corrected", f"{evidence} {erratum}")
