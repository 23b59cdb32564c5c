"""The wait under any renewal arrivals, from Lindley's walk on a grid.

The walk's ladder heights give the standard queue. A modified start only changes where the walk
begins each cycle. The grid is aligned with the atoms of the laws, three step sizes are combined to
cancel errors of first and second order, and the steps are halved until the answer stands still.
"""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from qlib.errors import check_accuracy
from qlib.laws.time import Time
from qlib.laws.time_law import RefinedLaw, TimeLaw, moments_of
from qlib.numerics import atoms
from qlib.numerics.atoms import Atoms
from qlib.numerics.grids import EXTRAPOLATION, aligned_step, refine
from qlib.numerics.ladder import ONE, ladder_heights, split_steps
from qlib.numerics.sequences import convolve, correlate, fit, renew, renew_down
from qlib.numerics.series import Series, Value, decay
from qlib.validation import Array

if TYPE_CHECKING:
    from qlib.models.modified_start import ModifiedStartQueue

PROMISE = 1e-4
MAX_POINTS = 2**21


def _tail_end(law: Time) -> float:
    """Return a time beyond which the law holds no noticeable share of its mean."""
    weighty = law.edges * law.sf(law.edges) > 1e-13 * law.mean()
    return float(law.edges[min(np.flatnonzero(weighty).max(initial=0) + 1, len(law.edges) - 1)])


def _bounded(law: Time, step: float, end: float) -> Array | None:
    """Put a law on the grid up to `end`, and the rest at its own mean. None if that is too long."""
    length = int(end / step) + 2
    if length > MAX_POINTS:
        return None
    masses = law.on_grid(step, length)
    rest = 1 - masses.sum()
    far = (
        max((law.mean() / step - masses @ np.arange(length)) / rest, length)
        if rest > 1e-11
        else length
    )
    if far > MAX_POINTS:
        return None
    return fit(masses, int(far) + 2) + Atoms.at(far, rest).on_grid(1.0, int(far) + 2)


class Walk:
    """One cycle of the queue, with all times on one grid."""

    def __init__(self, queue: "ModifiedStartQueue", step: float, grids: dict[Time, Array]) -> None:
        self.queue, self.step, self.grids = queue, step, grids
        self.first = queue.first_service or queue.service
        self.gaps = grids[queue.interarrival]
        rises, falls = split_steps(grids[queue.service], self.gaps, fast=True)
        self.up, self.down, _ = ladder_heights(rises, falls, -1, len(falls), fast=True)
        self.setup = grids[queue.setup] if queue.setup else ONE
        self.looks, away = 0.0, ONE
        if queue.absence:
            away = self._steady_absence(grids[queue.absence])
        self.first_wait, self.lows, self.idle = self._cycle(away)
        self.customers = 1 + self.lows.sum() / (1 - self.up.sum())

    def _cycle(self, away: Array) -> tuple[Array, Array, Array]:
        """Return the first wait, the record lows above 0 of the later ones, and the idle time."""
        first = self.grids[self.first]
        wait = convolve(away, self.setup, len(away) + len(self.setup) - 1, fast=True)
        work = convolve(wait, first, len(wait) + len(first) - 1, fast=True)
        rises, falls = split_steps(work, self.gaps, fast=True)
        lows = renew_down(rises, self.down, fast=True)
        lows[0] = 0.0
        return wait, lows, falls + correlate(self.down, lows, len(falls), fast=True)

    def _steady_absence(self, vacation: Array) -> Array:
        """Return the long-run law of the rest of a vacation, as the first arrival finds it."""
        from scipy.sparse.linalg import LinearOperator, gmres

        begun = renew(ONE, vacation, len(self.gaps), fast=True)

        def ages(idle: Array) -> Array:
            return correlate(idle, begun, len(idle), fast=True)

        def following(away: Array) -> Array:
            rest = correlate(vacation, ages(self._cycle(away)[2]), len(vacation), fast=True)
            rest[0] = 0.0
            return rest

        # Solve away = following(away) as a correction to a guess, which keeps its sum at 1.
        guess = following(np.eye(1, len(vacation))[0])
        operator = LinearOperator((len(guess),) * 2, lambda x: x - following(x), dtype=float)
        missed = following(guess) - guess
        away = guess + gmres(operator, missed, rtol=1e-9, atol=1e-13, restart=60, maxiter=10)[0]
        check_accuracy("the law of the rest of a vacation", abs(following(away) - away).sum(), 1e-6)
        self.looks = float(begun.cumsum() @ self._cycle(away)[2])
        return away

    def masses(self, idle: bool, length: int) -> Array:
        """Return the law of the idle time, or else of the wait, at the first points."""
        if idle:
            return fit(self.idle, length)
        later = renew(self.lows, self.up, length, fast=True)
        return (fit(self.first_wait, length) + later) / self.customers

    def transform(self, idle: bool, s: Value) -> Value:
        """Return the transform. A series gets back the moments that a tail lost on the grid."""

        def of(masses: Array) -> Value:
            return decay(s, self.step * np.arange(len(masses))) @ masses

        def lost(law: Time | None) -> Value:
            if law is None or not isinstance(s, Series):
                return 0 * s
            missing = law.transform(s) - of(self.grids[law])
            missing.terms[0][:] = missing.terms[1][:] = 0.0
            return missing

        queue = self.queue
        mean_fall = self.step * (self.down @ np.arange(len(self.down)))
        if idle:
            return of(self.idle) + self.customers * lost(queue.interarrival)
        early = lost(queue.setup) + self.looks * lost(queue.absence)
        lows = of(self.lows) - (early + lost(self.first)) / s / mean_fall
        up = of(self.up) - lost(queue.service) / s / mean_fall
        return (of(self.first_wait) + early + lows / (1 - up)) / self.customers


class Extrapolated(TimeLaw):
    """The wait, or the idle time, from three walks whose steps halve."""

    def __init__(self, walks: list[Walk], idle: bool) -> None:
        super().__init__("", walks[0].step, PROMISE, lambda: atoms.NONE)
        self.walks, self.idle = walks, idle

    def estimate(self, x: Array) -> tuple[Array, Array]:
        place = x / self.walks[0].step
        node = np.floor(place * (1 + 1e-12)).astype(int)
        before, at = np.zeros((2, node.max() + 2))  # the cdf just before and at each node
        for k, (weight, walk) in enumerate(zip(EXTRAPOLATION, self.walks, strict=True)):
            masses = walk.masses(self.idle, len(at) * 2**k)
            cdf = masses.cumsum()
            before, at = before + weight * (cdf - masses)[:: 2**k], at + weight * cdf[:: 2**k]
        # Between two nodes the cdf is a parabola, bent as the finest grid's masses slope.
        share, slope = (place - node).clip(0, 1), masses[4 * node + 3] - masses[4 * node + 1]
        line = (1 - share) * at[node] + share * before[node + 1]
        return line - 4 * slope * share * (1 - share), np.zeros(len(x))

    def _lst(self, s: Array) -> Array:
        return EXTRAPOLATION @ [walk.transform(self.idle, s) for walk in self.walks]

    def rough_moments(self, order: int) -> Array:
        moments = np.array(
            [moments_of(partial(walk.transform, self.idle), order) for walk in self.walks]
        )
        infinite = np.isinf(moments).any(axis=0)
        return np.where(infinite, np.inf, abs(EXTRAPOLATION @ np.where(infinite, 0, moments)))


class Solution:
    """The stationary regime."""

    def __init__(self, queue: "ModifiedStartQueue") -> None:
        self.queue, self.laws = queue, list(dict.fromkeys([queue.interarrival, *queue.laws]))
        self.scale = queue.service.mean()
        self.step = aligned_step([law.kinks for law in self.laws], self.scale / 8)
        self.ends = [_tail_end(law) for law in self.laws]
        longest = max(law.mean() for law in queue.laws)
        # The tail of the gaps matters as far as the waits reach; that of the others is corrected.
        self.reaches = [64 * longest] * len(self.laws)
        self.reaches[0] += 16 * self.scale / (1 - queue.load)
        self.walk = cache(self._walk)

    def _walk(self, step: float, ends: tuple[float, ...]) -> Walk | None:
        grids = {}
        for law, end in zip(self.laws, ends, strict=True):
            if (grid := _bounded(law, step, end)) is None:
                return None
            grids[law] = grid
        return Walk(self.queue, step, grids)

    def _triples(self, x: float) -> Iterator[list[Walk]]:
        """Yield ever finer walks that follow the tails ever further, and beyond x."""
        beyond = self.scale * 2 ** math.ceil(math.log2(2 * x / self.scale + 1))
        for level in range(12):
            ends = tuple(np.minimum(self.ends, np.maximum(self.reaches, beyond) * 1.5**level))
            steps = self.step / 2.0 ** (level + np.arange(3))
            if x / steps[-1] > 2 * MAX_POINTS or (finest := self.walk(steps[-1], ends)) is None:
                return
            yield [*filter(None, (self.walk(step, ends) for step in steps[:-1])), finest]

    def _law(self, name: str, idle: bool) -> TimeLaw:
        def approximations(x: float) -> Iterator[TimeLaw]:
            return (Extrapolated(walks, idle) for walks in self._triples(x))

        # Two grids can agree by chance, so they must agree better than is promised.
        return RefinedLaw(name, approximations, self.scale, PROMISE, PROMISE, self.scale, margin=10)

    def waiting_time(self) -> TimeLaw:
        return self._law("waiting time", idle=False)

    def idle_period(self) -> TimeLaw:
        return self._law("idle period", idle=True)

    def per_cycle(self) -> tuple[float, float]:
        """Return the mean numbers of customers and of vacations."""
        values = (
            (EXTRAPOLATION @ [[walk.customers, walk.looks] for walk in walks], np.zeros(2))
            for walks in self._triples(0.0)
        )
        (customers, looks), errors = refine(values, PROMISE / 10, relative=True)
        check_accuracy("the number of customers per cycle", errors.max(), PROMISE)
        return float(customers), float(looks)
