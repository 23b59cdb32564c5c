"""The laws of times that solvers return."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from qlib import validation
from qlib.errors import TooLargeError, check_accuracy, imbalance, warn, warn_below
from qlib.laws.answers import Answer
from qlib.laws.base import Distribution, plain
from qlib.laws.far_tail import FarTail, Inversion, in_parts
from qlib.laws.time import quantile
from qlib.numerics import atoms
from qlib.numerics.atoms import Atoms
from qlib.numerics.grids import refine
from qlib.numerics.inversion import NOISE, SMOOTH, Memory, Ripple, invert
from qlib.numerics.sequences import TINY
from qlib.numerics.series import Value, taylor_terms
from qlib.validation import Array

NEAR = 1e-4
"""A tail above this has enough digits as 1 minus the cdf."""

ROUGH = 1e-3
"""The error that a search for a quantile accepts while it is still far off."""

DEEPEST = 1e-280
"""Below this a tail is as good as zero."""

FLOORS = (1e-40, 1e-75, 1e-125, TINY)
MARGIN = 1e16
"""A far tail comes from a model that neglects only probabilities below the first of the FLOORS
that is MARGIN times smaller than the answer. The margin covers how such neglect adds up."""

HIGH_MOMENT = 12
"""Moments above this order feel the tail that a model neglects for its cdf."""


class Little(NamedTuple):
    """Little's law for a time: `rate` times its mean, plus `others`, is the mean `number`."""

    rate: float
    number: Callable[[], float]
    others: float = 0.0


MASS_ONLY = Little(0.0, lambda: 0.0)


class TimeLaw(Answer, Distribution):
    """The law of a wait, a sojourn, or an idle or busy period.

    Its cdf is checked against `promise`. `scale` is a typical time of the model.
    """

    longest = math.inf
    """The largest possible value, where the model knows one."""

    may_never_end = False

    tail_promise: float | None = None
    """The relative accuracy of the tail, where it has one."""

    _little: tuple[Little, float] | None = None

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

    def tail_estimate(self, x: Array) -> tuple[Array, Array]:
        """Return the tail at a vector of times, and its estimated error, without a warning."""
        values, errors = self._bounded_estimate(x)
        return 1 - values, errors

    def moment_estimate(self, k: int) -> tuple[float, float]:
        """Return a moment, and what is known of its error without comparing it to another."""
        return self._moment(k), 0.0

    def held_to(self, little: Little, promise: float) -> Self:
        """Have every answer warn unless the total mass is 1 and Little's law holds."""
        self._little = little, promise
        return self

    @cached_property
    def _imbalance(self) -> float:
        assert self._little is not None
        (rate, number, others), (mass, mean) = self._little[0], self.rough_moments(1)
        return max(imbalance(mass, 1.0), imbalance((rate and rate * mean) + others, number()))

    def _check_balance(self) -> None:
        if self._little:
            what = f"the {self._name}, held against its total mass and Little's law,"
            check_accuracy(what, self._imbalance, 2 * self._little[1])  # both sides may err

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
        self._check_balance()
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
        values, errors = np.ones(len(x)), np.where(x < self.longest, 1e-13, 0.0)
        near = (x <= (self._end if x.max() > 300 * self._scale else math.inf)) & (x < self.longest)
        if near.any():
            values[near], errors[near] = self.estimate(x[near])
        return values, errors

    def _cdf(self, x: Array) -> Array:
        self._check_balance()
        values, errors = self._bounded_estimate(x)
        where = f"the cdf of the {self._name} at {x[errors.argmax()]:g}"
        check_accuracy(where, errors.max(), self._promise)
        if errors.max() <= self._promise:  # rounding must not make a cdf fall
            order = np.argsort(x)
            values[order] = np.maximum.accumulate(values[order])
        return values.clip(0, 1)

    def _sf(self, x: Array) -> Array:
        if self.tail_promise is None:
            values = 1 - self._cdf(x)
            if (lost := (values < self._promise) & (x < self.longest)).any():
                warn_below(f"the tail of the {self._name} at {x[lost].min():g}", self._promise)
            return values
        self._check_balance()
        values, errors = self.tail_estimate(x)
        relative = errors / np.maximum(values, DEEPEST)
        worst = int(relative.argmax())
        if relative[worst] > self.tail_promise:
            warn(
                f"the tail of the {self._name} at {x[worst]:g} is {max(values[worst], 0):.3g} with "
                f"an estimated error of {errors[worst]:.1e}, above the promised relative "
                f"{self.tail_promise:.0e}",
                errors[relative > self.tail_promise].max(),
            )
        else:
            order = np.argsort(x)
            values[order] = np.minimum.accumulate(values[order])
        return values.clip(0, 1)

    def _moment(self, k: int) -> float:
        self._check_balance()
        return float(self.rough_moments(k)[k]) if k else 1.0

    def isf(self, p: ArrayLike) -> Any:
        """Return the smallest x with P(X > x) <= p. Unlike `ppf`, it can be asked for 1e-100."""
        levels = validation.points("p", p)
        if ((levels < 0) | (levels > 1)).any():
            raise validation.refuse("p", p, "between 0 and 1")
        return plain(self._quantiles(1 - levels.ravel(), levels.ravel()).reshape(levels.shape))

    def _ppf(self, q: Array) -> Array:
        return self._quantiles(q, 1 - q)

    def _quick_estimate(self, x: Array) -> tuple[Array, Array]:
        """As `estimate`, but content with an error of `ROUGH`."""
        return self.estimate(x)

    def _searched_cdf(self, level: float, x: float) -> float:
        """Return the cdf, at least well enough to tell on which side of a level it lies."""
        if x < min(self.longest, 300 * self._scale):  # a kink on the way need not be resolved
            (value,), (error,) = self._quick_estimate(np.array([x]))
            if abs(value - level) > 10 * error:
                return float(value)
        return float(self._bounded_estimate(np.array([x]))[0][0])

    def _quantiles(self, below: Array, above: Array) -> Array:
        """Return the times with these chances below and above them."""

        def rarity(level: float, x: float) -> float:
            if 0 < x < min(self.longest, 30 * self._scale):
                (value,), (error,) = self._quick_estimate(np.array([x]))
                if 1 - value - level > 10 * max(error, NEAR):
                    return -math.log(1 - value)
            return -math.log(max(self.tail_estimate(np.array([x]))[0][0], TINY))

        x = np.full(len(below), self.longest)
        far = (above > 0) & (above < 0.01) & (self.tail_promise is not None)
        near = (above > 0) & ~far
        x[near] = [
            quantile(partial(self._searched_cdf, q), q, self._scale, self._points())
            for q in below[near]
        ]
        x[far] = [
            quantile(partial(rarity, p), -math.log(p), self._scale, self._points(), True)
            for p in above[far]
        ]
        # Warn about the answers, not about the steps of the search.
        if far.any():
            self.sf(x[far])
        if near.any():
            self.cdf(x[near])
            what = f"the tail probability at a quantile of the {self._name} (relative to itself)"
            if self.tail_promise is None:
                check_accuracy(what, self._promise / above[near].min(), 1.0)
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

    atoms_in_order = False
    """Whether `points` holds all the mass up to its last time."""

    cancellation = 0.0
    """If the transform cancels near s = 0, the error that this leaves per unit of time."""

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
        self._known: Memory = {}
        self._moments = cache(lambda order: moments_of(transform, order))

    def with_far_tail(
        self,
        promise: float | None,
        converges: Callable[[float], bool],
        deeper: "Callable[[float], InvertedLaw] | None" = None,
        positive: Callable[[Value], Value] | None = None,
    ) -> Self:
        """Promise the tail to a relative accuracy, unless the promise is None.

        `converges(tilt)` says whether the transform holds at -tilt. Where it neglects small
        probabilities, `deeper(floor)` gives the same law with only those below a floor neglected.
        Where the time is seldom above 0, `positive` is its transform without the mass at 0.
        """
        self.tail_promise, self._converges, self._positive = promise, converges, positive
        self._deeper = deeper and cache(deeper)
        return self

    @cached_property
    def _inversion(self) -> Inversion:
        cost = self._cost + 2 * min(len(self._points().times), 20_000)
        unlisted = max(1 - self._points().masses.sum(), 0.0)  # no step can be higher than this
        ripple = self._ripple._replace(height=min(self._ripple.height, unlisted))
        if self.atoms_in_order and len(self._points().times):
            ripple = ripple._replace(since=self._points().times[-1] / 4)
        return Inversion(ripple, cost, self._memory)

    @cached_property
    def _far_tail(self) -> FarTail:
        transform, points = self._positive or self.transform, self._points()
        if self._positive:
            points = Atoms(points.times[points.times > 0], points.masses[points.times > 0])
        return FarTail(transform, self._converges, points, self._scale, self._inversion)

    def tail_estimate(self, x: Array) -> tuple[Array, Array]:
        values, errors = super().tail_estimate(x)
        if self.tail_promise is None:
            return values, errors
        tolerance = self.tail_promise / 2
        if (again := (errors > tolerance * values) & (values > NEAR)).any():
            cdf, errors[again] = self._estimate(
                x[again], tolerance * values[again], 10 * values[again].max()
            )
            values[again] = 1 - cdf
        far = np.flatnonzero((values <= NEAR) & (x < self.longest))
        for floor in FLOORS if self._deeper else (TINY,):
            if not len(far):
                break
            try:
                law = self._deeper(floor) if self._deeper else self
                found, error = law._far_tail.estimate(x[far], tolerance)
            except TooLargeError:
                break
            neglected = 0.0 if floor == TINY else floor * MARGIN * tolerance
            better = error + neglected < errors[far]
            values[far[better]], errors[far[better]] = found[better], error[better] + neglected
            far = far[found + error < floor * MARGIN * 2]
        return values, errors

    def estimate(self, x: Array) -> tuple[Array, Array]:
        return self._estimate(x, np.full(len(x), self._promise / 2))

    def _quick_estimate(self, x: Array) -> tuple[Array, Array]:
        return self._estimate(x, np.full(len(x), ROUGH))

    def _estimate(self, x: Array, tolerances: Array, tail: float = 1.0) -> tuple[Array, Array]:
        """Return the cdf and its error. A ripple shrinks with the `tail` on which it lies."""
        ripple, cost, memory = self._inversion
        ripple = ripple._replace(height=ripple.height * min(tail, 1.0))
        points, (edge, height), scale = self._points(), self._drop, self._scale

        def diffuse(s: Array) -> Array:
            values = self.transform(s)
            if len(points.times):
                values = values - points.transform(s)
            if height:  # an exponential piece fills the drop, and is taken off again below
                values = values + height * np.exp(-s * edge) / (s + 1 / scale)
            return values / s

        values = points.cdf(x) + height * scale * np.expm1(-(x - edge).clip(0) / scale)
        errors = np.full(len(x), NOISE)
        if (later := x > 0).any():
            times = x[later].clip(1e-60 * self._scale, 1e100 * self._scale)
            part, error = invert(
                diffuse, times, tolerances[later], ripple, cost, memory, self._known
            )
            values[later] += part
            errors[later] += error + (self.cancellation * times).clip(max=1)
        return values, errors

    def rough_moments(self, order: int) -> Array:
        if order > HIGH_MOMENT and self.tail_promise and self._deeper:
            return self._deeper(FLOORS[0])._moments(order)
        return self._moments(order)

    def _lst(self, s: Array) -> Array:
        return in_parts(self.transform, s, self._memory)


class RefinedLaw(TimeLaw):
    """A time known through a sequence of approximations that improve.

    `approximations(x)` yields them, fit for times up to x. Moments are checked against the
    relative error `moment_promise`, and need not be finer than that share of `unit` to the k.
    Refinement aims at `margin` times better than promised.
    """

    finer_helps = False
    """Whether the errors that the approximations report shrink as they go on."""

    least_moment = 0.0
    """A moment below this share of `scale` to the k is as good as 0."""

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

    def _quick_estimate(self, x: Array) -> tuple[Array, Array]:
        return refine((law._quick_estimate(x) for law in self._approximations(x.max())), ROUGH)

    def _by_octave(
        self, x: Array, estimate: Callable[[Array], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """Refine each octave of times apart, so that one hard time does not slow the others."""
        values, errors = np.empty((2, len(x)))
        with np.errstate(divide="ignore"):
            octaves = np.floor(np.log2(x.max() / x)) if x.any() else x
        for octave in np.unique(octaves):
            values[octaves == octave], errors[octaves == octave] = estimate(x[octaves == octave])
        return values, errors

    def estimate(self, x: Array) -> tuple[Array, Array]:
        def refined(x: Array) -> tuple[Array, Array]:
            estimates = (law.estimate(x) for law in self._approximations(x.max()))
            return refine(estimates, self._promise / self._margin, finer_helps=self.finer_helps)

        return self._by_octave(x, refined)

    def tail_estimate(self, x: Array) -> tuple[Array, Array]:
        def relative(x: Array, law: TimeLaw) -> tuple[Array, Array]:
            values, errors = law.tail_estimate(x)
            values = np.maximum(values, DEEPEST)
            return values, errors / values

        def refined(x: Array) -> tuple[Array, Array]:
            estimates = map(partial(relative, x), self._approximations(x.max()))
            values, errors = refine(estimates, tolerance, True, self.finer_helps)
            return np.where(values > DEEPEST, values, 0.0), errors * values

        tolerance = (self.tail_promise or self._promise) / max(2.0, self._margin / 2)
        return self._by_octave(x, refined)

    def rough_moments(self, order: int) -> Array:
        return self._first.rough_moments(order)

    def _lst(self, s: Array) -> Array:
        transforms = ((law._lst(s), np.zeros(len(s))) for law in self._approximations(0.0))
        values, errors = refine(transforms, self._promise / self._margin)
        check_accuracy(f"the transform of the {self._name}", errors.max(), self._promise)
        return values

    def _moment(self, k: int) -> float:
        def relative(law: TimeLaw) -> tuple[Array, Array]:
            value, error = law.moment_estimate(k)
            return np.array([value + floor]), np.array([error / (value + floor)])

        if not k:
            return 1.0
        floor = self._unit**k + self.least_moment * self._scale**k + TINY
        moments, tolerance = (
            map(relative, self._approximations(0.0)),
            self._moment_promise / self._margin,
        )
        with np.errstate(invalid="ignore"):
            (value,), (error,) = refine(moments, tolerance, True, self.finer_helps)
        what = f"moment {k} of the {self._name} (relative to itself)"
        check_accuracy(what, error, self._moment_promise)
        return max(0.0, float(value - floor))
