"""The wait for the quorum, and one cycle, from the rules and with no formula of the paper."""

from functools import cache

import numpy as np
from scipy import linalg

import qlib
from qlib.validation import Array

STATES = 160
"""The audit's queues almost never get further than this in one cycle."""


def _level(queue: qlib.BulkServiceQueue, i: int) -> qlib.Level:
    return queue.levels[min(i, len(queue.levels) - 1)]


@cache
def ways_to_the_quorum(queue: qlib.BulkServiceQueue, i: int) -> Array:
    """Return [k, s]: the chance that batch k is the first to reach the quorum, with s present."""
    sizes, waiting = _level(queue, i).batch.pmf(range(STATES)), np.eye(STATES)[i]
    reached, ways = np.arange(STATES) >= queue.quorum, []
    while waiting.any():
        ways.append(waiting * reached)
        waiting = np.convolve(waiting * ~reached, sizes)[:STATES]
    return np.array(ways)


@cache
def _cycle(queue: qlib.BulkServiceQueue, i: int) -> tuple[Array, Array]:
    """Return the generator on (phase of an Erlang service, its arrivals), and the rates to end."""
    rule = _level(queue, i)
    assert isinstance(rule.service, qlib.Erlang)
    phases, rate = rule.service.k, rule.service.rate
    counting = rule.arrival_rate * (
        linalg.toeplitz(np.zeros(STATES), rule.batch.pmf(range(STATES))) - np.eye(STATES)
    )
    serving = rate * (np.eye(phases, k=1) - np.eye(phases))
    return counting, np.kron(serving, np.eye(STATES)) + np.kron(np.eye(phases), counting)


@cache
def next_completion(queue: qlib.BulkServiceQueue, i: int) -> Array:
    """Return the law of the number that the next service leaves, if that service is Erlang."""
    _, generator = _cycle(queue, i)
    start = np.zeros(len(generator))
    for s, chance in enumerate(ways_to_the_quorum(queue, i).sum(axis=0)):
        start[max(s - queue.max_batch, 0)] += chance
    return (
        np.linalg.solve(-generator.T, start)[-STATES:] * _level(queue, i).service.parameters["rate"]
    )


@cache
def within_cycle(queue: qlib.BulkServiceQueue, i: int, t: float) -> Array:
    """Return by k the chance that a cycle from i goes on at time t, with k present."""
    counting, generator = _cycle(queue, i)
    generator, r = generator.copy(), queue.quorum
    generator[:r] = 0  # below the quorum, the first phase stands for an idle server
    generator[:r, :STATES] = counting[:r]
    return linalg.expm(generator * t)[i].reshape(-1, STATES).sum(axis=0)
