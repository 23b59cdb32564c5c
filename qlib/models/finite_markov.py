"""Li's C/G/1/K queue: Markov arrivals, any service law, and a capacity."""

import math
from bisect import bisect_left
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib import validation
from qlib.errors import check_accuracy, check_size, imbalance
from qlib.laws.answers import question
from qlib.laws.arrivals import MarkovArrivals
from qlib.laws.base import plain
from qlib.laws.count_law import CountLaw
from qlib.laws.empirical import Empirical
from qlib.laws.time import (
    SMOOTHED,
    Time,
    as_time,
    cdf_promise,
    tail_promise,
    transform_cost,
    wait_ripple,
)
from qlib.laws.time_law import InvertedLaw, Little, Shifted, TimeLaw
from qlib.models.base import MAX_CAPACITY, Queue, fills_a_large_room, stationary_promise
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
    imbalance: float  # between the customers admitted, those served, and the time spent serving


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

    @property
    def _regime(self) -> _Regime:
        what = "the stationary law, held against the balance of flows,"
        check_accuracy(what, self._solved.imbalance, stationary_promise(self.service.built_in))
        return self._solved

    @cached_property
    def _solved(self) -> _Regime:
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
                starts /= totals[1]
                served, admitted, busy = starts.sum(), arrival[:-1].sum(), time[1:].sum()
                gap = max(imbalance(served, admitted), imbalance(served * self.load, busy))
                return _Regime(starts, time, arrival, gap)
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

    def _arrivals_by_event(
        self, levels: int, floor: float, top: bool = True
    ) -> tuple[float, Array, bool]:
        """Return a Poisson rate and [k, n - 1]: the rate of arrivals who see n after k events.

        The last of the `levels` stands for all higher ones; without `top` it is not needed. The
        third result says whether the rows ended because they no longer change.
        """
        rate, quiet, loud = uniformise(self.arrivals.d0, self.arrivals.d1)
        most, rates = min(200_000, int(5e7 / levels)), self.arrivals.d1.sum(axis=1)
        state, tails = self._regime.starts[:levels], event_tails(self.service, rate, floor, 64)
        rows: list[Array] = []
        total = state.sum()
        while True:
            rows.append(state @ rates)
            check_size("the number of arrivals and phase changes within a service", len(rows), most)
            if len(rows) == len(tails):
                if tails[-1] <= floor:
                    return rate, np.array(rows), False
                tails = event_tails(self.service, rate, floor, 2 * len(tails))
            # A long service fills the system, and then the phase settles too, to rounding.
            reached = tails[len(rows) - 1]
            unsettled = top * abs(state[-1] - total * self.arrivals.phases).sum()
            if reached * state[:-1].sum() <= floor * total and unsettled < 1e-12 * total:
                return rate, np.array(rows), True
            moved, state = state @ loud, state @ quiet
            state[1:] += moved[:-1]
            state[-1] += moved[-1]

    def seen_on_arrival(self, j: int, x: ArrayLike = math.inf) -> Any:
        """Return the share of arrivals who find j present and at most x left of the service.

        This is Li's alpha^j(x). For j = 0 it is the share who find the system empty.
        """
        j, limits = validation.whole("j", j, 0, self.capacity), validation.points("x", x)
        out = np.where(limits < 0, 0.0, self._regime.arrival[j])
        inside = (limits >= 0) & (limits < self.service.edges[-1])
        if j and inside.any():
            floor = max(1e-20 * self._regime.arrival[j], TINY)
            full = j == self.capacity
            rate, seen, settled = self._arrivals_by_event(j + (not full), floor, top=full)
            out[inside] = [
                self._with_little_left(rate, seen[:, j - 1], x, settled and full)
                for x in limits[inside]
            ]
        return plain(out)

    def _with_little_left(self, rate: float, seen: Array, x: float, lasts: bool) -> float:
        """Weigh seen[k] by the time after k events with at most x of the service left.

        If the last value `lasts`, it holds for all later k too.
        """
        law, flat = self.service, isinstance(self.service, Empirical)
        edges = np.union1d(law.edges, (law.edges - x).clip(0))
        nodes, weights = quadrature.poisson_panels(edges, rate, len(seen), flat)
        early = law.cdf(nodes) < 0.5
        ends = np.where(
            early, law.cdf(nodes + x) - law.cdf(nodes), law.sf(nodes) - law.sf(nodes + x)
        )
        few = Atoms(nodes, weights * ends.clip(0)).condensed_for_counts(rate)
        times = quadrature.poisson_sums(few.masses, rate * few.times, len(seen)).clip(0)
        if lasts:  # the times add up to E min(S, x)
            nodes, weights = quadrature.panels(
                np.append(law.edges[law.edges < x], x), 1 if flat else quadrature.ORDER
            )
            times[-1] += max((weights * law.sf(nodes)).sum() - times.sum(), 0.0)
        return float(times @ seen)

    @question
    def waiting_time(self) -> TimeLaw:
        """Return the law of an admitted customer's wait before service, in order of arrival."""
        return self._time(own_service=False)

    @question
    def sojourn_time(self) -> TimeLaw:
        """Return the law of an admitted customer's time from arrival to departure."""
        return self._time(own_service=True)

    def _time(self, own_service: bool, floor: float = 1e-22) -> InvertedLaw:
        """A wait is the rest of the service in progress, and a whole one for each other ahead."""
        regime, law = self._regime, self.service
        admitted = regime.arrival[:-1]
        floor = max(floor * admitted[1:].sum(), TINY)
        levels = min(len(trim(admitted, floor / 100)) + 1, self.capacity)
        rate, seen, _ = self._arrivals_by_event(levels, floor, top=False)
        residual = Residual(law, rate, len(seen), floor=floor)
        seen = seen[: residual.count, :-1] / admitted.sum()
        empty = admitted[0] / admitted.sum()

        def delayed(s: Value, lst: Value = None) -> Value:
            lst = law.transform(s) if lst is None else lst
            return ((residual(s, lst) @ seen) * powers(lst, levels - 1)).sum(1)

        def transform(s: Value) -> Value:
            lst = law.transform(s)
            return (empty + delayed(s, lst)) * (lst if own_service else 1.0)

        def shifted(s: Array) -> Array:
            """Return the far tail's transform, with a mean service taken off for every place."""
            lst, back = law.transform(s), np.exp(s * law.mean())
            ahead = powers(lst * back, levels - 1) * powers(back, levels)[:, :0:-1]
            waits = ((residual(s, lst) @ seen) * ahead).sum(1)
            return (waits + empty * back ** (levels - 1)) * lst if own_service else waits

        large = levels == self.capacity and fills_a_large_room(levels, regime.arrival[-1])
        full = levels * (levels == self.capacity)  # a full system is as regular as its services
        time = InvertedLaw(
            "sojourn time" if own_service else "waiting time",
            transform,
            law.mean(),
            lambda: law.atoms.scaled(empty) if own_service else Atoms.at(0.0, empty),
            cdf_promise([law], 1e-6),
            wait_ripple([law], (SMOOTHED + 4 * len(self.arrivals.d0) + full) * law.mean()),
            cost=seen.size / 2 + 20 * (levels + len(residual.weights)) + transform_cost([law]),
            memory=3 * levels + len(seen),
        )
        services = self.capacity - (not own_service)
        time.longest = services * law.support[1] if services else 0.0
        present = np.arange(self.capacity + 1) - (not own_service)
        little = Little(self.arrivals.rate * admitted.sum(), lambda: regime.time @ present.clip(0))
        return time.held_to(little, stationary_promise(law.built_in)).with_far_tail(
            tail_promise([law]),
            lambda tilt: law.growth(tilt) < math.inf,
            partial(self._time, own_service),
            None if own_service else delayed,
            Shifted((levels - 1) * law.mean(), shifted) if large else None,
        )
