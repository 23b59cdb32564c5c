"""Laplace inversion on the Bromwich line, with an error estimate.

The trapezoidal rule on the line is a Fourier series. It is summed through a smooth window,
which converges exponentially wherever the function is smooth, whatever happens elsewhere.
Times within a factor of two share their transform values.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from qlib.validation import Array

DAMPING = 28.0
"""Aliasing is exp(-DAMPING). Rounding grows by exp(DAMPING / PERIOD), for a period of 4 t."""

PERIOD = 4.0
FIRST_TERMS = 104
LATE = 600
"""Beyond this many terms, slow convergence is put down to a kink."""


class Ripple(NamedTuple):
    """Features `spacing` apart may last `until` some time; too few terms would blur them unseen."""

    spacing: float = math.inf
    until: float = 0.0


SMOOTH = Ripple()


def _window(count: int, terms: int, extrapolate: bool) -> Array:
    """Return the weights of `count` terms, which fall to zero by term `terms`."""
    share = np.arange(count) / terms
    window = special.erfc(11 * (share - 0.5)) / 2
    if extrapolate:  # at a kink the error is proportional to 1 / terms, and this cancels it
        window = 2 * window - special.erfc(11 * (2 * share - 0.5)) / 2
    window[0] = 0.5
    return window


def bromwich(times: Array, period: float, terms: int) -> tuple[Array, Array, Array]:
    """Return points s and two matrices of weights on the transform there, one row for each time.

    The real part of the first sum is the function. The modulus of the second estimates its error:
    the imaginary part alone shows a jump at exactly t, where the real part settles on the middle.
    """
    points = (DAMPING + 2j * np.pi * np.arange(terms)) / period
    waves = np.exp(times[:, None] * points) * (2 / period)
    late = terms > LATE
    window = _window(terms, terms, late)
    change = window - _window(terms, terms // 2 if late else 3 * terms // 4, late)
    return points, waves * window, waves * (2.5 * change)


def _invert_octave(
    transform: Callable[[Array], Array],
    times: Array,
    tolerance: float,
    ripple: Ripple,
    cost: float,
    memory: float,
) -> tuple[Array, Array]:
    period, chunk = (
        PERIOD * times.max(),
        int(min(max(2e6 / memory, min(8, 3e7 / memory), 1), 2**14)),
    )
    most = int(max(400, min(2**20, 1.5e10 / cost)))
    terms = least = int(FIRST_TERMS * times.max() / times.min())
    if times.min() < ripple.until:
        least = max(least, int(min(5 * period / ripple.spacing, 1e18)))
        terms = max(terms, min(least, most))
    errors, unsettled = np.full(len(times), np.inf), np.arange(len(times))
    known: list[Array] = []
    while True:
        points = bromwich(times[:0], period, terms)[0]
        fresh = range(len(known[0]) if known else 0, terms, chunk)
        known = [np.concatenate(known + [transform(points[at : at + chunk]) for at in fresh])]
        flat = known[0].reshape(terms, -1)
        if not fresh.start:
            results = np.zeros((len(times), *known[0].shape[1:]))
            earlier = np.full((len(times), flat.shape[1]), np.nan)
        for rows in np.array_split(
            unsettled, min(len(unsettled), 1 + len(unsettled) * terms // 10**6)
        ):
            _, weights, change = bromwich(times[rows], period, terms)
            results[rows] = (weights @ flat).real.reshape(-1, *results.shape[1:])
            moved = change @ flat
            # A jump in the curvature at t does no harm, yet it moves the imaginary part by a
            # multiple of 1 / terms^2. Two rounds tell that from a move that persists.
            lasting = np.fmin(abs(moved.imag), abs(4 * moved.imag - earlier[rows]) / 3)
            errors[rows] = np.hypot(moved.real, lasting).sum(axis=1)
            earlier[rows] = moved.imag if terms > LATE else np.nan
        unsettled = unsettled[~(errors[unsettled] <= tolerance)]
        if not len(unsettled) or 2 * terms > most or flat.size > 1e7:
            break
        terms *= 2
    if terms < least:  # the ripple was never resolved, and each of its steps may be this high
        errors = np.maximum(errors, np.sqrt(ripple.spacing / times))
    return results, np.where(np.isnan(errors), np.inf, errors)


def invert(
    transform: Callable[[Array], Array],
    times: Array,
    tolerance: float,
    ripple: Ripple = SMOOTH,
    cost: float = 1.0,
    memory: float = 1.0,
) -> tuple[Array, Array]:
    """Return a real function at positive times, and an error estimate for each time.

    `transform` maps a vector of complex points to an array with one row for each. For one point
    it spends about `cost` operations, which bounds the terms taken, and holds `memory` numbers,
    which bounds the points asked at once. The error of an array is summed over its entries.
    """
    order = np.argsort(times)
    ascending, parts, end = times[order], [], len(times)
    while end:
        begin = int(np.searchsorted(ascending, ascending[end - 1] / 2))
        octave = ascending[begin:end]
        parts.append(_invert_octave(transform, octave, tolerance, ripple, cost, memory))
        end = begin
    values, errors = (np.concatenate(column[::-1]) for column in zip(*parts, strict=True))
    back = np.argsort(order)
    return values[back], errors[back]
