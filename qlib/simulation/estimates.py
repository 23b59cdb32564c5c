"""Estimates with confidence intervals, by the method of batch means."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qlib import validation
from qlib.errors import OutOfReach, check_accuracy
from qlib.laws.base import plain
from qlib.validation import Array

BATCHES = 32


@dataclass(frozen=True)
class Estimate:
    """A simulated value, or an array of them, with the half-width of its confidence interval."""

    value: Any
    half_width: Any
    confidence: float

    @property
    def low(self) -> Any:
        return self.value - self.half_width

    @property
    def high(self) -> Any:
        return self.value + self.half_width

    def covers(self, truth: ArrayLike) -> Any:
        """Return whether the interval holds a value."""
        return plain(abs(np.asarray(truth) - self.value) <= self.half_width)

    def at_confidence(self, confidence: float) -> "Estimate":
        """Return the same estimate with the interval for another confidence."""
        return Estimate(
            self.value, self.half_width * _t(confidence) / _t(self.confidence), confidence
        )

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(plain(self.value[index]), plain(self.half_width[index]), self.confidence)

    def reshape(self, *shape: int) -> "Estimate":
        value, half_width = np.reshape(self.value, shape), np.reshape(self.half_width, shape)
        return Estimate(value, half_width, self.confidence)

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.half_width * abs(factor), self.confidence)

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        if np.ndim(self.value):
            return f"<estimates of shape {self.value.shape}, {100 * self.confidence:g}% intervals>"
        if not 1e-12 < self.half_width < math.inf:
            return f"{self.value:.6g} ± {self.half_width:.2g}"
        places = max(0, 1 - math.floor(math.log10(self.half_width)))
        return f"{self.value:.{places}f} ± {self.half_width:.{places}f}"


def _t(confidence: float) -> float:
    return float(special.stdtrit(BATCHES - 1, (1 + confidence) / 2))


def batch_sums(values: Array) -> Array:
    """Sum a sequence (first axis) over consecutive batches of equal length."""
    if len(values) < BATCHES:
        raise OutOfReach(f"the run saw this only {len(values)} times; simulate more customers")
    return np.add.reduceat(values, np.arange(BATCHES) * len(values) // BATCHES, dtype=float)


def ratio(tops: Array, bottoms: Array, confidence: float, floor: Any = 0.0) -> Estimate:
    """Estimate sum(tops) / sum(bottoms) from sums by batch (first axis)."""
    bottoms = bottoms.reshape(bottoms.shape + (1,) * (tops.ndim - bottoms.ndim))
    value = tops.sum(axis=0) / bottoms.sum(axis=0)
    deviations = (tops - value * bottoms) / bottoms.mean(axis=0)
    width = _t(confidence) * deviations.std(axis=0, ddof=1) / math.sqrt(BATCHES)
    return Estimate(plain(value), plain(np.maximum(width, floor)), confidence)


class Sample:
    """Observed values, with optional weights, that answer like a law.

    The first axis of `values` runs through the observations; others lead every answer.
    """

    def __init__(self, values: Array, confidence: float, weights: Array | None = None) -> None:
        self.values, self.confidence, self.weights = values, confidence, weights
        self._totals = batch_sums(np.ones(len(values), bool) if weights is None else weights)
        self._cuts = np.arange(1, BATCHES) * len(values) // BATCHES

    def __repr__(self) -> str:
        return f"<simulated law: mean {self.mean()!r}>"

    def _sums(self, values: Array) -> Array:
        return batch_sums(values if self.weights is None else values * self.weights)

    def expect(self, function: Callable[[Array], Array]) -> Estimate:
        """Estimate E function(X), for a function that takes arrays."""
        return ratio(self._sums(function(self.values)), self._totals, self.confidence)

    def mean(self) -> Estimate:
        sums = self._sums(self.values)
        estimate = ratio(sums, self._totals, self.confidence)
        if sums.ndim == 1 and estimate.half_width > 1e-12 * abs(estimate.value):
            # Neighbouring batches that move together mean that the run is too short for this queue.
            gaps = sums - estimate.value * self._totals
            if gaps[1:] @ gaps[:-1] > 0.6 * gaps @ gaps:
                what = "the simulated mean, from a run too short for its interval to hold,"
                check_accuracy(what, 2 * estimate.half_width, estimate.half_width)
        return estimate

    def moment(self, k: int) -> Estimate:
        k = validation.whole("k", k, 0)
        return self.expect(lambda x: x.astype(float) ** k)

    def var(self) -> Estimate:
        mean = self.mean().value
        return self.expect(lambda x: (x - mean) ** 2)

    def _below(self, points: Array) -> Array:
        """Return by batch the weight at or below each of some ascending points (last axis)."""
        weights = [None] * BATCHES if self.weights is None else np.split(self.weights, self._cuts)
        counts = [
            [
                np.bincount(np.searchsorted(points, column), weight, len(points) + 1)
                for column in part.reshape(len(part), -1).T
            ]
            for part, weight in zip(np.split(self.values, self._cuts), weights, strict=True)
        ]
        return np.cumsum(counts, axis=-1)[..., :-1].reshape(BATCHES, *self.values.shape[1:], -1)

    def _between(self, low: Array, high: Array) -> Estimate:
        """Estimate P(low < X <= high). What was never seen still gets an interval."""
        low, high = np.broadcast_arrays(low, high)
        points = np.union1d(low, high)
        below = self._below(points)
        sums = below[..., np.searchsorted(points, high)] - below[..., np.searchsorted(points, low)]
        return ratio(
            sums, self._totals, self.confidence, _t(self.confidence) ** 2 / len(self.values)
        )

    def cdf(self, x: ArrayLike) -> Estimate:
        x = validation.points("x", x)
        return self._between(np.array(-np.inf), x + 1e-9 * abs(np.nan_to_num(x)) * (x < 1e300))

    def sf(self, x: ArrayLike) -> Estimate:
        below = self.cdf(x)
        return Estimate(1 - below.value, below.half_width, self.confidence)

    def pmf(self, k: ArrayLike) -> Estimate:
        k = validation.points("k", k)
        return self._between(k - 1e-9, k + 1e-9)

    def ppf(self, q: ArrayLike) -> Estimate:
        """Estimate quantiles; the interval is that of the cdf there, read backwards."""
        levels = validation.points("q", q)
        if ((levels < 0) | (levels > 1)).any() or self.values.ndim > 1:
            raise validation.refuse("q", q, "between 0 and 1, and asked of one law at a time")

        def quantile(p: Array) -> Array:
            return np.quantile(
                self.values, np.clip(p, 0, 1), method="inverted_cdf", weights=self.weights
            )

        value = quantile(levels)
        spread = self.cdf(value).half_width
        width = np.maximum(quantile(levels + spread) - value, value - quantile(levels - spread))
        return Estimate(plain(value), plain(width), self.confidence)


def stack(estimates: Iterable[Estimate], axis: int = 0) -> Estimate:
    """Join estimates of one shape and confidence into one array of them."""
    values, widths, confidences = zip(
        *((e.value, e.half_width, e.confidence) for e in estimates), strict=True
    )
    return Estimate(np.stack(values, axis), np.stack(widths, axis), confidences[0])


def pooled(estimates: Iterable[Estimate]) -> Estimate:
    """Average estimates from independent runs of one length, as if they were one longer run."""
    runs = stack(estimates)
    half_width = np.sqrt((runs.half_width**2).sum(axis=0)) / len(runs.value)
    return Estimate(plain(runs.value.mean(axis=0)), plain(half_width), runs.confidence)
