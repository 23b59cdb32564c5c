"""Li's C/G/1/K queue: Markov arrivals, any service law, and a capacity."""

import math
from bisect import bisect_left
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib import validation
from qlib.errors import check_size
from qlib.laws.answers import question
from qlib.laws.arrivals import MarkovArrivals
from qlib.laws.base import plain
from qlib.laws.count_law import CountLaw
from qlib.laws.time import Time, as_time, cdf_promise, joint_ripple, transform_cost
from qlib.laws.time_law import InvertedLaw, TimeLaw
from qlib.models.base import MAX_CAPACITY, Queue
from qlib.numerics import chains, quadrature
from qlib.numerics.atoms import Atoms
from qlib.numerics.counting import event_tails, markov_counts, uniformise
from qlib.numerics.residual import Residual
from qlib.numerics.sequences import TINY, trim
from qlib.numerics.series import Value, powers
from qlib.validation import Array


class _Regime(NamedTuple):
    starts: Array  # [n - 1, phase]: services per arrival that start with n present
    time: Array
    arrival: Array


class FiniteMarkovQueue(Queue):
    """The single-server queue with Markov arrivals and limited room (Li, 1989, chapter 3).

    Parameters
    ----------
    arrivals
        A `MarkovArrivals` process.
    service
        The service time.
    capacity
        The most customers present, the one in service included. Others are lost.

    Examples
    --------
    >>> import qlib
    >>> arrivals = qlib.MarkovArrivals.modulated([0.9, 1.9], [[-0.1, 0.1], [0.1, -0.1]])
    >>> queue = qlib.FiniteMarkovQueue(arrivals=arrivals, service=qlib.Uniform(0, 1), capacity=3)
    >>> round(queue.loss_probability(), 9)
    0.13364677
    """

    arrivals: MarkovArrivals
    service: Time
    capacity: int

    def __init__(self, *, arrivals: MarkovArrivals, service: Any, capacity: int) -> None:
        if not isinstance(arrivals, MarkovArrivals):
            raise validation.refuse("arrivals", arrivals, "a qlib.MarkovArrivals")
        self._freeze(
            arrivals=arrivals,
            service=as_time("service", service),
            capacity=validation.whole("capacity", capacity, 1, MAX_CAPACITY),
        )
        check_size("capacity times phases squared", self.capacity * arrivals.d0.size, 5e7)

    @property
    def load(self) -> float:
        return self.arrivals.rate * self.service.mean()

    @cached_property
    def _regime(self) -> _Regime:
        """Solve the chain at departures, keeping rare jumps until the smallest result is safe."""
        from qlib.numerics import kernels

        d0, d1, room = self.arrivals.d0, self.arrivals.d1, self.capacity
        rates, floor = d1.sum(axis=1), 1e-24
        idle = kernels.visits(d0.copy(), rates.copy(), np.eye(len(d0)))  # the time until an arrival
        opens = idle @ d1
        while True:
            ends, stays = markov_counts(self.service, d0, d1, self.arrivals.phases, room + 1, floor)
            rows = np.zeros((2, len(ends) + 1, *d0.shape))
            rows[0, 1:], rows[1, :-1] = opens @ ends, ends
            left = chains.stationary_levels(rows, room)
            starts = np.zeros_like(left)
            starts[:-1] = left[1:]
            starts[0] += left[0] @ opens
            weights = np.array([np.ones(len(d0)), rates]).T
            seen = np.zeros((2, room + 1))
            seen[:, 0] = left[0] @ idle @ weights
            for total, during in zip(seen, (stays @ weights).T, strict=True):
                total[1:] = chains.spread(starts.T, during[:, None], room).sum(axis=0)
            totals = seen.sum(axis=1)
            time, arrival = seen / totals[:, None]
            # A dropped jump matters if it is as likely as the same climb in smaller steps.
            jump = min(len(ends), room)
            low, high = arrival[:-jump], arrival[jump:]
            climb = np.min(high / (low + TINY), where=low > 1e-200, initial=1.0)
            if floor <= max(1e-12 * climb, TINY):
                return _Regime(starts / totals[1], time, arrival)
            floor = max(min(1e-16 * climb**2, floor**1.5), TINY)

    def queue_length(self, at: str = "time") -> CountLaw:
        """Return the law of the number present, at a random "time" or just before an "arrival"."""
        at = validation.one_of("at", at, "time", "arrival")
        return CountLaw("queue length", getattr(self._regime, at), (0, self.capacity))

    def loss_probability(self) -> float:
        """Return the share of customers who find the system full."""
        return float(self._regime.arrival[-1])

    def smallest_capacity(self, loss: float) -> int:
        """Return the least capacity at which at most this share of the customers is lost."""
        if not max(1e-290, 1 - 1 / self.load) < validation.positive("loss", loss) < 1:
            least = max(1e-290, 1 - 1 / self.load)
            raise validation.refuse(
                "loss", loss, f"below 1 and, at a load of {self.load:.6g}, above {least:.6g}"
            )

        def enough(capacity: int) -> bool:
            return self.replace(capacity=capacity).loss_probability() <= loss

        high = 1
        while not enough(high):
            check_size(f"the capacity for a loss of {loss:g}", high + 1, MAX_CAPACITY)
            high = min(2 * high, MAX_CAPACITY)
        return bisect_left(range(high), True, lo=high // 2 + 1, key=enough)

    def _arrivals_by_event(self, levels: int, floor: float) -> tuple[float, Array]:
        """Return a Poisson rate and [k, n - 1]: the rate of arrivals who see n after k events.

        The last of the `levels` stands for all higher ones, and the last k for all later ones.
        """
        rate, quiet, loud = uniformise(self.arrivals.d0, self.arrivals.d1)
        most = min(200_000, int(5e7 / levels))
        built_in, state = self.service.built_in, self._regime.starts[:levels]
        tails = event_tails(self.service, rate, floor, most + 1 if built_in else 64)
        rows: list[Array] = []
        total = state.sum()
        while True:
            rows.append(state @ self.arrivals.d1.sum(axis=1))
            check_size("the number of arrivals and phase changes within a service", len(rows), most)
            if len(rows) == len(tails):
                if tails[-1] <= floor:
                    break
                tails = event_tails(self.service, rate, floor, 2 * len(tails))
            # A tail that may be heavy is followed only until the rows have stopped changing.
            unsettled = state[:-1].sum() + abs(state[-1] - total * self.arrivals.phases).sum()
            if not built_in and tails[len(rows) - 1] * unsettled < 1e-14 * total:
                break
            moved, state = state @ loud, state @ quiet
            state[1:] += moved[:-1]
            state[-1] += moved[-1]
        return rate, np.array(rows)

    def seen_on_arrival(self, j: int, x: ArrayLike = math.inf) -> Any:
        """Return the share of arrivals who find j present and at most x left of the service.

        This is Li's alpha^j(x). For j = 0 it is the share who find the system empty.
        """
        j, limits = validation.whole("j", j, 0, self.capacity), validation.points("x", x)
        out = np.where(limits < 0, 0.0, self._regime.arrival[j])
        inside = (limits >= 0) & (limits < self.service.edges[-1])
        if j and inside.any():
            floor = max(1e-20 * self._regime.arrival[j], TINY)
            rate, seen = self._arrivals_by_event(min(j + 1, self.capacity), floor)
            out[inside] = [self._with_little_left(rate, seen[:, j - 1], x) for x in limits[inside]]
        return plain(out)

    def _with_little_left(self, rate: float, seen: Array, x: float) -> float:
        """Weigh seen[k] by the time after k events with at most x of the service left."""
        law = self.service
        edges = np.union1d(law.edges, (law.edges - x).clip(0))
        nodes, weights = (
            a.ravel() for a in quadrature.panels(quadrature.poisson_edges(edges, rate, len(seen)))
        )
        early = law.cdf(nodes) < 0.5
        ends = np.where(
            early, law.cdf(nodes + x) - law.cdf(nodes), law.sf(nodes) - law.sf(nodes + x)
        )
        times = quadrature.poisson_sums(weights * ends.clip(0), rate * nodes, len(seen))
        if not law.built_in:  # the times add up to E min(S, x), and a heavy tail holds the rest
            nodes, weights = quadrature.panels(np.append(law.edges[law.edges < x], x))
            times[-1] += max((weights * law.sf(nodes)).sum() - times.sum(), 0.0)
        return float(times @ seen)

    @question
    def waiting_time(self) -> TimeLaw:
        """Return the law of an admitted customer's wait before service, in order of arrival."""
        admitted, law = self._regime.arrival[:-1], self.service
        levels = min(len(trim(admitted, 1e-24 * admitted[1:].sum())) + 1, self.capacity)
        rate, seen = self._arrivals_by_event(levels, 1e-22)
        residual = Residual(law, rate, len(seen))
        seen = seen[: residual.count, :-1] / admitted.sum()
        empty = admitted[0] / admitted.sum()

        def transform(s: Value) -> Value:
            lst = law.transform(s)
            return empty + ((residual(s, lst) @ seen) * powers(lst, levels - 1)).sum(1)

        wait = InvertedLaw(
            "waiting time",
            transform,
            law.mean(),
            lambda: Atoms.at(0.0, empty),
            cdf_promise([law], 1e-6),
            joint_ripple([law], (200 + levels) * law.mean()),
            cost=seen.size / 2 + 20 * (levels + len(residual.weights)) + transform_cost([law]),
            memory=3 * levels + len(seen),
        )
        wait.longest = (self.capacity - 1) * law.support[1] if self.capacity > 1 else 0.0
        return wait
