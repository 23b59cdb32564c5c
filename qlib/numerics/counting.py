"""Arrivals during a random time: from a Poisson stream, in batches, or from a Markov chain.

All of it rests on one sequence, the law's Poisson weights. Batches and Markov arrivals are
Poisson events with a mark.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qlib.errors import check_size
from qlib.numerics.sequences import (
    TINY,
    check_work,
    convolve,
    fit,
    from_here,
    tail_sums,
    trim,
)
from qlib.numerics.series import Value, linear
from qlib.validation import Array

if TYPE_CHECKING:
    from qlib.laws.batches import Batch
    from qlib.laws.time import Time

MAX_EVENTS = 5_000_000
"""The limit on the events of a uniformised chain within one random time."""


def event_tails(law: "Time", rate: float, floor: float, most: int | None = None) -> Array:
    """Return P(more than k events within the time) until it falls to `floor`, or `most` terms."""
    count = 40
    while True:
        count = min(count, most or count)
        check_size("the number of events within one random time", count, MAX_EVENTS)
        tails = law.poisson_tails(rate, count)
        if tails[-1] <= floor:
            return tails[: np.count_nonzero(tails > floor) + 1]
        if count == most:
            return tails
        count = max(4 * count, int(rate * law.mean()))


def second_tails(law: "Time", rate: float, count: int) -> Array:
    """Return E max(events - k - 1, 0) for k < count: rate times the time spent above k events."""
    most = MAX_EVENTS if law.built_in else 2 * count + 200
    return tail_sums(lambda n: law.poisson_tails(rate, n), rate * law.mean(), count, most)


def compound(weights: Array, batch: "Batch", length: int) -> Array:
    """Turn weights on the number of batches (last axis) into weights on that of customers."""
    from qlib.numerics import kernels

    sizes, ratio = batch.rational(length)
    if len(sizes) == 2 and sizes[1] == 1:
        return fit(weights, length)
    if weights.dtype.kind == "c":
        real, imaginary = compound(np.stack([weights.real, weights.imag]), batch, length)
        return real + 1j * imaginary
    flat = np.ascontiguousarray(weights[..., :length]).reshape(-1, min(length, weights.shape[-1]))
    check_work(
        "sums of batches", flat.shape[1] * length * (np.count_nonzero(sizes) + len(flat)) / 4
    )
    if len(flat) > 2 * flat.shape[1]:  # for many rows, one table of the sums and BLAS are faster
        table = compound(np.eye(flat.shape[1]), batch, length)
        return (flat @ table).reshape(*weights.shape[:-1], length)
    out = np.zeros((len(flat), length))
    kernels.compound(out, flat, sizes, ratio)
    return out.reshape(*weights.shape[:-1], length)


class BatchCounts(NamedTuple):
    """For j = 0, 1, ...: the law of the customers V who arrive in Poisson batches within a time."""

    exactly: Array
    """P(V = j)"""
    more: Array
    """P(V > j)"""
    time_at: Array
    """The mean time during which exactly j have arrived."""


def batch_counts(
    law: "Time", rate: float, batch: "Batch", length: int, floor: float = TINY
) -> BatchCounts:
    """Count the customers within a time, to `length` terms or until the tail is at `floor`."""
    tails = event_tails(law, rate, floor, length)
    weights = np.array([law.poisson_weights(rate, len(tails)), tails])
    largest = batch.largest(floor, length)
    size = min(length, largest * len(tails) + 1, 2 * (largest + len(tails)) + 64)
    while True:
        exactly, passed = compound(weights, batch, size)
        more = convolve(passed, batch.tails(min(size, largest)), size)
        if size == length or more[-1] <= floor:
            size = min(size, len(trim(more, floor)) + 1)
            return BatchCounts(exactly[:size], more[:size], passed[:size] / rate)
        size = min(length, 4 * size)


def lumped(exactly: Array, more: Array) -> Array:
    """Return a law whose last entry also holds the mass beyond it."""
    out = exactly.copy()
    out[-1] += more[-1]
    return out


def markov_counts(
    law: "Time", d0: Array, d1: Array, phases: Array, length: int, floor: float
) -> tuple[Array, Array]:
    """Return by (count, phase, phase) the law at the end of a time, and the mean time spent.

    The last count stands for all higher ones: it is `length - 1`, or less if at most `floor` of
    the mass gets so far. `phases` is the stationary law of the phase.
    """
    from qlib.numerics import kernels

    rate, quiet, loud = uniformise(d0, d1)
    most = 64 + 2 * length + 4096 * law.light
    while True:
        tails = event_tails(law, rate, floor, most)
        steps = len(tails)
        size = min(length, steps + 1)
        check_work(
            "arrivals from a Markov chain",
            steps * min(size, 2000) * len(d0) ** 3 / max(1, len(d0) / 12),
        )
        weights = np.array([law.poisson_weights(rate, steps), tails / rate])
        out = np.zeros((2, size * d0.size))
        last = kernels.count_events(out, weights, quiet, loud).reshape(size, *d0.shape)
        ends, times = out.reshape(2, *last.shape)
        if tails[-1] <= floor:
            break
        # A long time is not followed to its end, only until the chain has stopped changing.
        rest = second_tails(law, rate, steps)[-1] / rate
        filled = tails[-1] * last[:-1].sum() <= floor or not law.light
        unsettled = rest * (last[:-1].sum() + abs(last[-1] - phases).sum())
        if filled and unsettled < 1e-12 * law.mean() * len(d0):
            return ends + tails[-1] * last, times + rest * last
        most = 4 * steps
    if size > 200:  # a chain that mostly changes phase has far fewer arrivals than events
        size = max(2, len(trim(from_here(ends.sum(axis=(1, 2))), floor)))
        ends[size - 1], times[size - 1] = (
            ends[size - 1 :].sum(axis=0),
            times[size - 1 :].sum(axis=0),
        )
    return ends[:size], times[:size]


def uniformise(d0: Array, d1: Array) -> tuple[float, Array, Array]:
    """Return a Poisson rate, and the moves at its events without and with an arrival."""
    rate = -1.0625 * float(d0.diagonal().min())  # the margin keeps the chain aperiodic
    return rate, np.eye(len(d0)) + d0 / rate, d1 / rate


def time_beyond(law: "Time", rate: float, batch: "Batch", count: int) -> float:
    """Return the mean part of a time during which `count` or more customers have arrived."""
    crossing = compound(second_tails(law, rate, count), batch, count)
    return float(crossing @ batch.tails(count)[::-1]) / rate


class Band(NamedTuple):
    """How many Poisson batches, and how many customers, matter within a time."""

    events: int
    customers: int
    complete: bool
    """False if the limit on the length cut off mass that matters."""


def band(law: "Time", rate: float, batch: "Batch", length: int, floor: float = 1e-18) -> Band:
    """Find where the counts within a time fall to `floor`, looking no further than `length`."""
    more = batch_counts(law, rate, batch, length, floor).more
    return Band(len(event_tails(law, rate, floor, length)), len(more), bool(more[-1] <= floor))


def discounted_counts(law: "Time", rate: float, batch: "Batch", size: Band, s: Value) -> Value:
    """Return E[exp(-s T); j customers within T] across a band, on a last axis."""
    weights = law.event_weights(rate, size.events, s)
    return linear(lambda term: compound(term, batch, size.customers), weights)
