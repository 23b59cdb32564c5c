"""The curves of Figures 1 to 3 by qlib: for the given service laws, and for two other shapes."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

import qlib
from qlib.reporting.jumps import TimeAxis
from qlib.validation import Array

Queue = qlib.DependentServiceQueue
SHAPES: list[Callable[[float], Any]] = [
    lambda mean: qlib.Erlang(8, 8 / mean),
    lambda mean: qlib.HyperExponential([1 / 7, 6 / 7], [0.25 / mean, 2 / mean]),
]
"""Laws of a given mean, with squared coefficients of variation of 1/8 and of 4."""


def as_queue(given: Any) -> Queue:
    return Queue(arrival_rate=given.arrival_rate, batch=given.batch, services=given.services)


def three_curves(model: Any, starts: Sequence[int], level: int, t: Any) -> list[list[Any]]:
    """Return [figure][start] at the times t, from a queue or from its simulation."""
    laws = [model.transient(t, start) for start in starts]
    return [
        [law.pmf(0) for law in laws],
        [law.pmf(level) for law in laws],
        [law.mean() for law in laws],
    ]


def reshaped(queue: Queue) -> list[Queue]:
    """Return the queue with the upper half of its laws nearly constant, and very variable."""
    half = len(queue.services) // 2
    lower, means = queue.services[:half], [law.mean() for law in queue.services[half:]]
    return [queue.replace(services=[*lower, *map(shape, means)]) for shape in SHAPES]


def last_time(given: Any) -> float:
    return given.horizon or 28 * given.services[-1].mean()


def transients(given: Any) -> tuple[TimeAxis, Array]:
    """Return the times, and the curves as [queue, figure, start, time].

    The first queue is the given one, and the others are `reshaped`.
    """
    return _transients(as_queue(given), tuple(given.starts), given.level, last_time(given))


@cache
def _transients(
    queue: Queue, starts: tuple[int, ...], level: int, until: float
) -> tuple[TimeAxis, Array]:
    time, queues = TimeAxis(until, queue.services, points=112), [queue, *reshaped(queue)]
    return time, np.array([three_curves(each, starts, level, time.times) for each in queues])
