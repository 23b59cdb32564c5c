"""What the solvers need from a time: its transform, and the Poisson events that fall within it."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from qlib import validation
from qlib.laws.base import Distribution, Immutable, plain
from qlib.numerics import atoms, quadrature
from qlib.numerics.atoms import Atoms
from qlib.numerics.inversion import SMOOTH, Ripple
from qlib.numerics.sequences import TINY, tail_sums
from qlib.numerics.series import Series, Value
from qlib.validation import Array

LARGEST_EXPONENT = 690.0
"""exp of this is just short of overflow."""

SMOOTHED = 40
"""A wait of so many services has met enough random arrivals to have lost their ripple."""

MEASURED_PROMISE = 1e-5
"""The accuracy of a cdf under a dust of measured times, which has features on every scale."""

CUT_DUST_PROMISE = 1e-4
"""The relative accuracy of a tail that is itself a dust of jumps, and lies on a grid."""


def quantile(
    cdf: Callable[[float], float], q: float, scale: float, points: Atoms, straight: bool = False
) -> float:
    """Invert a cdf whose point masses are known, or another rising function.

    If it is nearly `straight` and passes near 0, the search does not look far beyond the answer.
    """
    from scipy.optimize import brentq

    if q <= cdf(0.0):
        return 0.0
    low, high = 0.0, scale
    while (reached := cdf(high)) < q:
        stride = max(2.0, (high / scale) ** 0.25)
        low, high = (
            high,
            high * (min(stride, 1.05 * q / max(reached, TINY)) if straight else stride),
        )
        if high > 1e60 * scale:
            return math.inf
    # A level that is reached counts as passed, so a flat stretch yields its left end.
    x = brentq(lambda x: (cdf(x) - q) or TINY, low, high, xtol=TINY, rtol=1e-12, maxiter=2000)
    near = points.times[abs(points.times - x) <= 1e-10 * x]
    return float(near[0] if len(near) else x)


class Time(Immutable, Distribution):
    """A random time with a finite mean. Subclass it to add a law."""

    @property
    def built_in(self) -> bool:
        """False for a SciPy law, whose numbers come from quadrature and whose tail may be heavy."""
        return True

    @property
    def light(self) -> bool:
        """Whether the tail falls exponentially or faster, so that far tails can be followed."""
        return True

    @property
    def decay_rate(self) -> float:
        """A rate r such that the transform holds, and does not overflow, for Re s above -r."""
        end = self.support[1] if self.support[1] < math.inf else self.edges[-1]
        return LARGEST_EXPONENT / end if end else math.inf

    def growth(self, rate: float) -> float:
        """Return E exp(rate T) - 1, or infinity from the `decay_rate` on."""
        if rate >= self.decay_rate:
            return math.inf
        with np.errstate(over="ignore", invalid="ignore"):
            value = -float(self._complement(np.array([-rate]))[0])
        return value if value >= 0 else math.inf

    @abstractmethod
    def _lst(self, s: Array) -> Array: ...

    @abstractmethod
    def _complement(self, s: Array) -> Array:
        """Return 1 - lst(s), accurately for small s too."""

    @abstractmethod
    def _sample(self, size: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def poisson_weights(self, rate: float, count: int, s: Any = 0.0) -> Array:
        """Return E[exp(-s T); k Poisson events within T] for k < count, on a last axis."""

    @property
    def atoms(self) -> Atoms:
        """The point masses."""
        return atoms.NONE

    @property
    def kinks(self) -> Array:
        """The positive times at which the cdf is not smooth."""
        return self.atoms.times[self.atoms.times > 0]

    @property
    def support(self) -> tuple[float, float]:
        """The smallest and the largest possible value."""
        return 0.0, math.inf

    def lst(self, s: ArrayLike) -> Any:
        """Return the Laplace-Stieltjes transform E exp(-s T), for real or complex s."""
        points = np.asarray(s)
        if points.dtype.kind not in "iufc" or not np.isfinite(points).all():
            raise validation.refuse("s", s, "a finite number or an array of them")
        return plain(self._lst(points.ravel() * 1.0).reshape(points.shape))

    def sample(self, size: Any = None, rng: Any = None) -> Any:
        """Draw values; `rng` is a seed or a NumPy generator."""
        shape = (
            () if size is None else tuple(validation.whole("size", n, 0) for n in np.ravel(size))
        )
        return plain(self._sample(math.prod(shape), np.random.default_rng(rng)).reshape(shape))

    def _ppf(self, q: Array) -> Array:
        ends = dict(zip((0.0, 1.0), self.support, strict=True))
        scale = self.mean() or 1.0
        return np.array(
            [ends[p] if p in ends else quantile(self.cdf, p, scale, self.atoms) for p in q]
        )

    def transform(self, s: Value) -> Value:
        """Return the transform at an array or a power series."""
        if not isinstance(s, Series):
            return self._lst(s.ravel()).reshape(s.shape)
        centre, count = s.terms[0], len(s.terms)
        if not centre.any():
            return s.compose(
                [(-1) ** k * self._moment(k) / math.factorial(k) for k in range(count)]
            )
        rate = centre.real.min()
        weights = self.poisson_weights(rate, count, centre - rate)
        return s.compose([weights[..., k] / (-rate) ** k for k in range(count)])

    def transform_around(self, s: Value, shifts: Array) -> Value:
        """Return the transform at each of a vector s plus each shift, on a new last axis."""
        return self.transform(s[:, None] + shifts)

    def complement(self, s: Value) -> Value:
        """Return 1 minus the transform, without cancellation."""
        if isinstance(s, Series):
            rest = 1 - self.transform(s)
            return Series([self.complement(s.terms[0]), *rest.terms[1:]])
        return self._complement(s.ravel()).reshape(s.shape)

    def event_weights(self, rate: float, count: int, s: Value) -> Value:
        """Return `poisson_weights` at an array, or at a power series without a constant term."""
        if not isinstance(s, Series):
            return self.poisson_weights(rate, count, s)
        weights, k = self.poisson_weights(rate, count + len(s.terms)), np.arange(count)
        orders = range(len(s.terms))
        return s[:, None].compose([weights[k + r] * comb(k + r, r) / (-rate) ** r for r in orders])

    def poisson_tails(self, rate: float, count: int) -> Array:
        """Return P(more than k Poisson events within T) for k < count."""
        return tail_sums(lambda n: self.poisson_weights(rate, n), 1.0, count, 4_000_000)

    @cached_property
    def edges(self) -> Array:
        """Panels from 0 to the end of the tail, on each of which the cdf is smooth."""
        mean, spread = self.mean(), self.std()
        doublings = np.concatenate([np.arange(-60, -2), np.arange(-2, 12, 0.25), np.arange(12, 80)])
        around = mean + (spread if spread < mean else 0) * np.arange(-12, 12.5, 1)
        edges = np.unique(np.concatenate([[0], mean * 2.0**doublings, around, self.kinks]).clip(0))
        return edges[: np.count_nonzero(self._sf(edges) > TINY) + 1]

    def on_grid(self, step: float, length: int) -> Array:
        """Return masses at 0, step, 2 step, ... that share each time, keeping the mean."""
        grid = step * np.arange(length + 1)
        edges = np.union1d(grid[grid <= self.edges[-1]], self.edges[self.edges < grid[-1]])
        if len(edges) == 1:
            return np.eye(1, length)[0]
        nodes, weights = quadrature.panels(edges, 5)
        cell = np.searchsorted(grid, edges[:-1], side="right") - 1

        def averages(function: Callable[[Array], Array]) -> Array:
            areas = (function(nodes.ravel()).reshape(nodes.shape) * weights).sum(axis=1)
            return np.bincount(cell, areas, length)[:length] / np.diff(grid)

        # Each tail is differenced on its own small side, which keeps the digits of its masses.
        above = averages(self._sf)
        masses = -np.diff(above, prepend=1.0)
        if early := np.count_nonzero(above > 0.99):
            nodes, weights, cell = (x[cell < early] for x in (nodes, weights, cell))
            masses[:early] = np.diff(averages(self._cdf)[:early], prepend=0.0)
        return masses

    @property
    def core_variance(self) -> float:
        """The variance, less what only a rare long tail adds to it."""
        return self.var()

    @property
    def ripple(self) -> Ripple:
        """How regular a train of these times is."""
        (times, masses), mean = self.atoms, self.mean()
        if not mean:
            return SMOOTH
        if masses.sum() > 0.3 and times[-1] > 0:
            gap = np.diff(times[times > 0], prepend=0.0).min()
            if len(times) <= atoms.FEW:
                return Ripple(max(gap, mean / 50), math.inf)
            if abs(times / gap - np.round(times / gap)).max() < 1e-3:  # rounded by a clock
                return Ripple(gap, math.inf, height=masses.max())
        blur = self.core_variance / mean
        return Ripple(mean, 2 * mean**2 / blur if 0 < blur < 0.3 * mean else 0.0, blur)


def joint_ripple(laws: Iterable[Time], until: float = math.inf, period: int = 1) -> Ripple:
    """Return the finest and longest ripple among some laws, to be ignored after `until`.

    Times that come in groups of `period` ripple until the blur has grown to the length of a group.
    """
    ripples = []
    for law in laws:
        ripple = law.ripple
        if period > 1 and ripple.blur:
            grouped = 4 * (period * law.mean()) ** 2 / ripple.blur
            ripple = ripple._replace(until=max(ripple.until, grouped))
        if ripple.until:
            ripples.append(ripple)
    if not ripples:
        return SMOOTH
    spacings, ends, blurs, heights, _ = zip(*ripples, strict=True)
    return Ripple(min(spacings), min(until, max(ends)), min(blurs), max(heights))


def wait_ripple(laws: Sequence[Time], until: float, period: int = 1) -> Ripple:
    """Return the ripple of a stationary wait: a random arrival turns each jump into a kink."""
    ripple = joint_ripple(set(laws), until, period)
    features = max(1.0, min(law.mean() for law in laws) / ripple.spacing)  # within a mean time
    return ripple._replace(height=ripple.height / features / 8)


def is_dust(laws: Iterable[Time]) -> bool:
    """Return whether some law takes many values, as measured times do."""
    return any(len(law.atoms.times) > atoms.FEW for law in laws)


def cdf_promise(laws: Iterable[Time], rough: float) -> float:
    """Return the accuracy promised for a cdf: `rough` if some law has kinks or atoms."""
    laws = set(laws)
    if is_dust(laws):
        return max(rough, MEASURED_PROMISE)
    return rough if any(len(law.kinks) for law in laws) else 1e-8


def tail_promise(laws: Iterable[Time]) -> float | None:
    """Return the relative accuracy promised for a stationary tail, or None if some law is heavy."""
    return 1e-6 if all(law.light for law in set(laws)) else None


def transform_cost(laws: Iterable[Time]) -> float:
    """Return roughly the operations that one value of each law's transform takes."""
    return sum(  # a large dust is condensed
        100 + 15 * min(len(law.atoms.times), 4000) + 1e5 * (not law.built_in) for law in set(laws)
    )


def as_time(name: str, law: Any, instant: bool = False) -> Time:
    """Return a law of qlib as it is, and wrap one of SciPy. Only an `instant` may always be 0."""
    if not isinstance(law, Time):
        from qlib.laws.scipy_time import SciPyTime

        law = SciPyTime(law, name)
    if not instant and law._moment(1) == 0:
        raise validation.refuse(name, law, "a law with a mean above 0")
    return law
