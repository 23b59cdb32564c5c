"""The wait under Poisson arrivals, in closed form given the trigger.

Customers up to the one who meets the policy's condition wait for it, for the rest of that vacation,
for the set-up, and for the work ahead. All later ones arrive in a busy period that is opened by
that rest, the set-up and the gathered work, and their transform is Pollaczek and Khinchine's.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import toeplitz

from qlib.errors import check_accuracy, check_size
from qlib.laws.batches import as_batch
from qlib.laws.empirical import Deterministic
from qlib.laws.time import Time, cdf_promise, joint_ripple, transform_cost
from qlib.laws.time_law import InvertedLaw, RefinedLaw, TimeLaw
from qlib.models.modified_start.policies import DPolicy, NPolicy
from qlib.models.modified_start.triggers import MAX_GATHERED, Count, Work
from qlib.numerics import atoms
from qlib.numerics.counting import event_tails
from qlib.numerics.grids import aligned_step, refine
from qlib.numerics.ladder import ONE
from qlib.numerics.residual import Later, Residual
from qlib.numerics.sequences import check_work, renew
from qlib.numerics.series import Value, powers, taylor_terms, zeros
from qlib.validation import Array

if TYPE_CHECKING:
    from qlib.models.modified_start import ModifiedStartQueue

MAX_TABLE = 6e6


class Vacations:
    """The time from each of the first arrivals until a vacation ends with enough waiting."""

    def __init__(self, law: Time, rate: float, count: int) -> None:
        check_size("the number of customers who gather during vacations", count, MAX_GATHERED)
        self.law, self.rate, self.count = law, rate, count
        self.residual = Residual(law, rate, count)
        some = law.poisson_tails(rate, 1)[0]
        steps = law.poisson_weights(rate, count) / some
        steps[0] = 0.0
        self.begun = renew(ONE / some, steps, count)  # vacations that begin with n waiting
        column = np.eye(1, self.residual.count)[0] * self.begun[0]
        self.arrivals = rate * toeplitz(
            column, self.begun
        )  # [k, i]: arrival i is number k of its vacation
        reach = len(event_tails(law, rate, 1e-18, 7 * count + 1))
        self.later = Later(rate, as_batch("batch", 1), count, reach)
        self.size = self.later.points * (self.residual.count + count)

    def delays(self, s: Value, places: Array, missing: Array) -> tuple[Value, Value]:
        """Return the rest of the vacation at each arrival, and the whole delay for each pair."""
        rest = self.residual(s) @ self.arrivals
        delay = rest[:, places - 1]
        if missing.any():
            # more[:, n] + 1 is the transform of the vacations until n more have arrived.
            weights, more = (
                self.law.event_weights(self.rate, self.count, s),
                zeros(s, len(s), self.count),
            )
            lost, some = self.law.complement(s), 1 - weights[:, 0]
            for n in range(1, self.count):
                more[:, n] = ((weights[:, 1:n] * more[:, n - 1 : 0 : -1]).sum(1) - lost) / some
            joint = self.later.weights.T @ self.residual(self.later.arguments(s)) @ self.arrivals
            for k in range(self.later.count):
                delay = delay + joint[:, k, places - 1] * more[:, (missing - k).clip(0)]
        return rest, delay


class Cycle:
    """Sums over the customers of one cycle, for one trigger."""

    def __init__(self, queue: "ModifiedStartQueue", trigger: Count | Work) -> None:
        self.queue, self.trigger, self.rate = queue, trigger, 1 / queue.interarrival.mean()
        self.setup = queue.setup or Deterministic(0)
        self.vacations = queue.absence and Vacations(queue.absence, self.rate, trigger.count)
        self.customers = float(taylor_terms(self.total, 0)[0])
        self.looks = self.vacations.begun[0] if self.vacations else 0.0

    def total(self, s: Value) -> Value:
        """Return the expected sum of exp(-s wait)."""
        trigger, rate, setup = self.trigger, self.rate, self.setup.transform(s)
        ahead, work = trigger.transforms(s)
        if self.vacations:
            rest, delay = self.vacations.delays(s, trigger.places, trigger.missing)
            work = work * rest
        else:
            delay = powers(rate / (rate + s), trigger.count)[:, trigger.missing]
        later = rate * (1 - setup * work.sum(1)) / (s - rate * self.queue.service.complement(s))
        return setup * (ahead * delay).sum(1) + later

    def _atoms(self) -> atoms.Atoms:
        if self.vacations:
            return atoms.NONE
        return self.trigger.atoms().plus(self.setup.atoms).scaled(1 / self.customers)

    def waiting_time(self, promise: float) -> TimeLaw:
        queue, trigger = self.queue, self.trigger
        memory = (
            2 * trigger.size
            + 4 * len(trigger.places)
            + 4 * (self.vacations.size if self.vacations else 0)
        )
        cost = 10 * memory + trigger.size * trigger.count + transform_cost(queue.laws)
        if self.vacations and trigger.missing.any():
            cost += self.vacations.later.points * (
                transform_cost(queue.laws) + 4 * len(trigger.places)
            )
        check_work("a waiting time", 30 * cost)
        return InvertedLaw(
            "waiting time",
            lambda s: self.total(s) / self.customers,
            queue.service.mean() * trigger.count,
            self._atoms,
            promise,
            joint_ripple([queue.service], (200 + 2 * trigger.count) * queue.service.mean()),
            cost,
            memory,
            (
                trigger.drop[0],
                0.0 if queue.setup or self.vacations else trigger.drop[1] / self.customers,
            ),
        )


class Solution:
    """The stationary regime."""

    def __init__(self, queue: "ModifiedStartQueue") -> None:
        self.queue, self.first = queue, queue.first_service or queue.service
        self.promise = 1e-9 if all(law.built_in for law in queue.laws) else 1e-6
        self.cycle = cache(self._cycle)
        policy = queue.policy
        self.services = (
            policy.threshold / queue.service.mean() if isinstance(policy, DPolicy) else 0
        )
        check_size(
            "the number of customers who gather under a DPolicy", self.services, MAX_GATHERED
        )

    def _cycle(self, level: int) -> Cycle:
        queue, policy = self.queue, self.queue.policy
        if isinstance(policy, DPolicy):
            limit, cells = policy.threshold, 1
            if limit:
                marks = [law.kinks[law.kinks < limit] for law in (self.first, queue.service)]
                step = aligned_step(
                    [*marks, np.array([limit])], limit / (32 + 2 * math.ceil(self.services))
                )
                cells = round(limit / step) * 2**level
            return Cycle(queue, Work(self.first, queue.service, limit, cells, bool(queue.absence)))
        count = policy.threshold if isinstance(policy, NPolicy) else 1
        return Cycle(queue, Count(self.first, queue.service, count))

    def _exact(self) -> bool:
        trigger = self.cycle(0).trigger
        return isinstance(trigger, Count) or trigger.exact

    def _cycles(self) -> Iterator[Cycle]:
        for level in range(11):
            yield self.cycle(level)
            trigger = self.cycle(level).trigger
            if level and trigger.size * (1 if self.queue.absence else trigger.count) > MAX_TABLE:
                return

    def per_cycle(self) -> tuple[float, float]:
        """Return the mean numbers of customers and, under a `TPolicy`, of looks."""
        if self._exact():
            return self.cycle(0).customers, self.cycle(0).looks
        values = ((np.array([cycle.customers]), np.zeros(1)) for cycle in self._cycles())
        (customers,), (error,) = refine(values, self.promise, relative=True)
        check_accuracy("the number of customers per cycle", error, self.promise)
        return float(customers), 0.0

    def waiting_time(self) -> TimeLaw:
        promise = cdf_promise(self.queue.laws, 1e-6)
        if self._exact():
            return self.cycle(0).waiting_time(promise)
        return RefinedLaw(
            "waiting time",
            lambda _: (cycle.waiting_time(promise / 2) for cycle in self._cycles()),
            self.queue.service.mean() * (1 + self.services),
            promise,
            self.promise,
        )
