"""Choosing a grid for times, and refining it until an answer stands still."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from qlib.errors import TooLargeError
from qlib.validation import Array

EXTRAPOLATION = np.array([1.0, -6.0, 8.0]) / 3
"""Weights on the results for steps h, h / 2 and h / 4 that cancel errors of orders 1 and 2."""


def aligned_step(groups: list[Array], wanted: float) -> float:
    """Return a step of at most `wanted` that divides all these times, unless it must be tiny."""
    times = np.unique(np.concatenate(groups))
    if not 0 < len(times) <= 5000:
        return wanted
    ratios = [Fraction(time / times[0]).limit_denominator(2000) for time in times]
    unit = times[0] / min(math.lcm(*(ratio.denominator for ratio in ratios)), 10**9)
    if unit < wanted / 128 or abs(times / unit - np.round(times / unit)).max() > 1e-9:
        return wanted
    return float(unit / math.ceil(unit / wanted * (1 - 1e-12)))


def refine(
    approximations: Iterable[tuple[Array, Array]], tolerance: float, relative: bool = False
) -> tuple[Array, Array]:
    """Take values (with their own errors) from finer and finer grids until two in a row agree."""
    last, best, before = None, None, 0.0
    for values, own in approximations:
        if not np.isfinite(values).all():
            return values, np.zeros_like(values)
        if last is not None:
            moved = abs(values - last) / (np.maximum(abs(values), 1e-300) if relative else 1)
            # Where the moves shrink fast, the rest of their geometric series is the error.
            shrink, before = max(moved.max() / before, 1 / 8) if before else 1.0, moved.max()
            moved = moved * (2 * shrink / (1 - shrink) if shrink < 1 / 3 else 1)
            if best is None or (own + moved).max() <= 4 * best[1].max():
                best = values, own + moved
            if moved.max() <= tolerance / 2 or own.max() > max(moved.max(), tolerance):
                break  # done, or past the point where a finer grid helps
        last = values
    if best is None:
        raise TooLargeError("the grid that this question needs is past the limit of its size")
    return best
