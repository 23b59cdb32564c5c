"""The laws of times that solvers return."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import validation
from qlib.errors import TooLargeError, check_accuracy
from qlib.laws.answers import Answer
from qlib.laws.base import Distribution, plain
from qlib.laws.time import quantile
from qlib.numerics import atoms
from qlib.numerics.atoms import Atoms
from qlib.numerics.grids import refine
from qlib.numerics.inversion import SMOOTH, Ripple, invert
from qlib.numerics.series import Value, taylor_terms
from qlib.validation import Array


class TimeLaw(Answer, Distribution):
    """The law of a wait, a sojourn, or an idle or busy period.

    Its cdf is checked against `promise`. `scale` is a typical time of the model.
    """

    longest = math.inf
    """The largest possible value, where the model knows one."""

    may_never_end = False

    def __init__(
        self, name: str, scale: float, promise: float, points: Callable[[], Atoms]
    ) -> None:
        self._name, self._scale, self._promise = name, scale, promise
        self._points = cache(points)

    def __repr__(self) -> str:
        return f"<{self._name}: mean {self.mean():.6g}>"

    @abstractmethod
    def estimate(self, x: Array) -> tuple[Array, Array]:
        """Return the cdf at a vector of times, and its estimated error, without a warning."""

    @abstractmethod
    def rough_moments(self, order: int) -> Array:
        """Return the moments up to an order, without a warning."""

    @abstractmethod
    def _lst(self, s: Array) -> Array: ...

    def lst(self, s: ArrayLike) -> Any:
        """Return the Laplace-Stieltjes transform, at 0 or for s with a positive real part."""
        zero = np.asarray(s) == 0
        given = np.where(zero, 1e-30 / self._scale, s) if zero.any() else s
        points = validation.right_half_plane("s", given)
        values = np.ones(points.shape, complex)
        if (asked := ~zero | self.may_never_end).any():
            values[asked] = self._lst(points[asked] + 0j)
        return plain(values if points.dtype.kind == "c" else values.real)

    @cached_property
    def _end(self) -> float:
        """A time that is passed with probability below 1e-13, by Markov's inequality."""
        orders = np.arange(1, 13)
        return float((self.rough_moments(12)[1:] ** (1 / orders) * 1e13 ** (1 / orders)).min())

    def _bounded_estimate(self, x: Array) -> tuple[Array, Array]:
        values, errors = np.ones(len(x)), np.zeros(len(x))
        near = x <= (self._end if x.max() > 300 * self._scale else math.inf)
        if near.any():
            values[near], errors[near] = self.estimate(x[near])
        return values, errors

    def _cdf(self, x: Array) -> Array:
        values, errors = self._bounded_estimate(x)
        where = f"the cdf of the {self._name} at {x[errors.argmax()]:g}"
        check_accuracy(where, errors.max(), self._promise)
        if errors.max() <= self._promise:  # rounding must not make a cdf fall
            order = np.argsort(x)
            values[order] = np.maximum.accumulate(values[order])
        return values.clip(0, 1)

    def _moment(self, k: int) -> float:
        return float(self.rough_moments(k)[k]) if k else 1.0

    def _ppf(self, q: Array) -> Array:
        def cdf(x: float) -> float:
            return float(self._bounded_estimate(np.array([x]))[0][0])

        x = np.array(
            [quantile(cdf, p, self._scale, self._points()) if p < 1 else self.longest for p in q]
        )
        if (q < 1).any():  # warn about the answers, not about the steps of the search
            self.cdf(x)
            what = f"the tail probability at a quantile of the {self._name} (relative to itself)"
            check_accuracy(what, self._promise / 1000 / (1 - q[q < 1].max()), 0.01)
        return x


def moments_of(transform: Callable[[Value], Value], order: int) -> Array:
    """Return the moments up to an order from a transform that runs on power series."""
    factorials = np.array([float(math.factorial(k)) for k in range(order + 1)])
    return factorials * abs(taylor_terms(transform, order))


class InvertedLaw(TimeLaw):
    """A time known by its transform, which runs on complex vectors and on power series.

    `points` gives atoms, which are taken out before the inversion; it must hold any at 0. So is
    a `drop` (time, height) in the density, if one is known.
    """

    def __init__(
        self,
        name: str,
        transform: Callable[[Value], Value],
        scale: float,
        points: Callable[[], Atoms] = lambda: atoms.NONE,
        promise: float = 1e-8,
        ripple: Ripple = SMOOTH,
        cost: float = 1.0,
        memory: float = 1.0,
        drop: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        super().__init__(name, scale, promise, points)
        self.transform, self._ripple, self._cost, self._memory = transform, ripple, cost, memory
        self._drop = drop

    def estimate(self, x: Array) -> tuple[Array, Array]:
        points, (edge, height), scale = self._points(), self._drop, self._scale
        if len(points.times) > 2000:  # a dust of atoms is cheaper to blur than to take out
            keep = (points.masses > self._promise / 2) | (points.times == 0)
            points = Atoms(points.times[keep], points.masses[keep])

        def diffuse(s: Array) -> Array:
            values = self.transform(s)
            if len(points.times):
                values = values - points.transform(s)
            if height:  # an exponential piece fills the drop, and is taken off again below
                values = values + height * np.exp(-s * edge) / (s + 1 / scale)
            return values / s

        values = points.cdf(x) + height * scale * np.expm1(-(x - edge).clip(0) / scale)
        errors = np.zeros(len(x))
        later = x > 0
        if later.any():
            times = x[later].clip(1e-60 * self._scale, 1e100 * self._scale)
            cost, memory = self._cost + 2 * len(points.times), self._memory
            part, errors[later] = invert(
                diffuse, times, self._promise / 2, self._ripple, cost, memory
            )
            values[later] += part
        return values, errors

    def rough_moments(self, order: int) -> Array:
        return moments_of(self.transform, order)

    def _lst(self, s: Array) -> Array:
        parts = np.array_split(s, min(len(s), 1 + int(len(s) * self._memory / 1e7)))
        return np.concatenate([self.transform(part) for part in parts])


class RefinedLaw(TimeLaw):
    """A time known through a sequence of approximations that improve.

    `approximations(x)` yields them, fit for times up to x. Moments are checked against the
    relative error `moment_promise`, and need not be finer than that share of `unit` to the k.
    Refinement aims at `margin` times better than promised.
    """

    def __init__(
        self,
        name: str,
        approximations: Callable[[float], Iterable[TimeLaw]],
        scale: float,
        promise: float,
        moment_promise: float,
        unit: float = 0.0,
        margin: float = 1.0,
    ) -> None:
        super().__init__(name, scale, promise, lambda: self._first._points())
        self._approximations, self._moment_promise, self._unit = (
            approximations,
            moment_promise,
            unit,
        )
        self._margin = margin

    @cached_property
    def _first(self) -> TimeLaw:
        for law in self._approximations(0.0):
            return law
        raise TooLargeError(f"the grid that the {self._name} needs is past the limit of its size")

    def estimate(self, x: Array) -> tuple[Array, Array]:
        estimates = (law.estimate(x) for law in self._approximations(x.max()))
        return refine(estimates, self._promise / self._margin)

    def rough_moments(self, order: int) -> Array:
        return self._first.rough_moments(order)

    def _lst(self, s: Array) -> Array:
        transforms = ((law._lst(s), np.zeros(len(s))) for law in self._approximations(0.0))
        values, errors = refine(transforms, self._promise / self._margin)
        check_accuracy(f"the transform of the {self._name}", errors.max(), self._promise)
        return values

    def _moment(self, k: int) -> float:
        floor = self._unit**k
        laws = self._approximations(0.0)
        moments = ((np.array([law._moment(k) + floor]), np.zeros(1)) for law in laws)
        (value,), (error,) = refine(moments, self._moment_promise / self._margin, relative=True)
        check_accuracy(f"moment {k} of the {self._name}", error, self._moment_promise)
        return max(0.0, float(value - floor))
