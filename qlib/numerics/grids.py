"""Choosing a grid for times, and refining it until an answer stands still."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from qlib.errors import TooLargeError
from qlib.validation import Array

EXTRAPOLATION = np.array([1.0, -6.0, 8.0]) / 3
"""Weights on the results for steps h, h / 2 and h / 4 that cancel errors of orders 1 and 2."""


def is_aligned(times: Array, step: float) -> bool:
    """Return whether all the times are multiples of a step, but for rounding."""
    return bool((abs(times / step - np.round(times / step)) <= 1e-12 * times / step).all())


def aligned_step(groups: list[Array], wanted: float) -> float:
    """Return a step of at most `wanted` that divides all these times, unless it must be tiny."""
    times = np.unique(np.concatenate(groups))
    if not 0 < len(times) <= 5000:
        return wanted
    ratios = [Fraction(time / times[0]).limit_denominator(2000) for time in times]
    unit = times[0] / min(math.lcm(*(ratio.denominator for ratio in ratios)), 10**9)
    if unit < wanted / 128 or not is_aligned(times, unit):
        return wanted
    return float(unit / math.ceil(unit / wanted * (1 - 1e-12)))


def refine(
    approximations: Iterable[tuple[Array, Array]],
    tolerance: float,
    relative: bool = False,
    finer_helps: bool = False,
) -> tuple[Array, Array]:
    """Take values (with their own errors) from finer and finer grids until two in a row agree.

    If `finer_helps` with their own errors too, the whole error may be four tolerances.
    """
    last, best, before = None, None, 0.0
    try:
        for rounds, (values, own) in enumerate(approximations):
            if not np.isfinite(values).all():
                return values, np.zeros_like(values)
            if last is not None:
                sizes = np.maximum(np.minimum(abs(values), abs(last)), 1e-300) if relative else 1
                moved = abs(values - last) / sizes
                shrink = max(moved.max() / before, 1 / 8) if before else 1 / 3
                # No grid gains more than this in one halving, so closer agreement is chance.
                least = before / 64 * finer_helps
                before, moved = moved.max(), np.maximum(moved * _rest_of_series(shrink), least)
                if best is None or (own + moved).max() <= 4 * best[1].max():
                    best = values, own + moved
                # The more grids have borne each other out, the less margin is needed.
                close = moved.max() <= tolerance * 1.5 ** (rounds - 1)
                if finer_helps and close and (own + moved).max() <= 4 * tolerance:
                    break
                if (
                    finer_helps
                    and rounds > 2
                    and 0.5 < shrink < 1
                    and moved.max() > 100 * tolerance
                ):
                    break  # at this pace no grid within the limits would do
                if not finer_helps and (
                    moved.max() <= tolerance / 2 or own.max() > max(moved.max(), tolerance)
                ):
                    break  # done, or past the point where a finer grid helps
            last = values
    except TooLargeError:
        if best is None:
            raise
    if best is None:
        raise TooLargeError("the grid that this question needs is past the limit of its size")
    return best


def _rest_of_series(shrink: float) -> float:
    """Return twice the sum of the moves to come, in units of the last, if each shrinks alike.

    Moves that do not shrink at all are noise, of which the last is a fair sample.
    """
    return 2 * shrink / (1 - shrink) if shrink < 0.9 else 2.0
