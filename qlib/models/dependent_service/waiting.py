"""Waits: the rest of the service in progress, then the time to clear those ahead.

The two are tied by the customers who arrive during that rest, since they stand behind and so
change the later service laws.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qlib.errors import check_size
from qlib.laws.time import cdf_promise, joint_ripple, transform_cost
from qlib.laws.time_law import InvertedLaw, RefinedLaw, TimeLaw
from qlib.models.dependent_service import transient
from qlib.models.dependent_service.clearing import Clearing
from qlib.models.dependent_service.stationary import Regime, opening
from qlib.numerics.atoms import Atoms
from qlib.numerics.counting import band, compound
from qlib.numerics.inversion import FIRST_TERMS, PERIOD, bromwich
from qlib.numerics.residual import Later, Residual
from qlib.numerics.sequences import check_work, convolve, fit, from_here, trim
from qlib.numerics.series import Series, Value, linear, powers
from qlib.validation import Array

if TYPE_CHECKING:
    from qlib.models.dependent_service import DependentServiceQueue


class InService:
    """Averages a value of (customers present, those to come) over the instants of service."""

    def __init__(self, clearing: Clearing) -> None:
        self.queue = queue = clearing.queue
        self.depth, self.far = clearing.depth, clearing.far
        rate, batch, laws = queue.arrival_rate, queue.batch, set(queue.laws)
        self.bands = {law: band(law, rate, batch, self.depth) for law in laws}
        self.residuals = {law: Residual(law, rate, self.bands[law].events) for law in laws}
        events = max(residual.count for residual in self.residuals.values())
        customers = max(size.customers for size in self.bands.values())
        check_size(
            "the size of the table for a waiting time", self.depth * max(events, customers), 5e7
        )
        self.powers = compound(np.eye(events), batch, customers)
        reach = max(band(law, rate, batch, 7 * self.far + 1).customers for law in laws)
        self.later = Later(rate, batch, max(self.far, 1), reach)
        self.members: dict[Any, list[int]] = {}
        for n in range(1, self.depth + 1):
            self.members.setdefault(queue.laws[min(n - 1, self.far)], []).append(n)
        split = self.later.points * events * bool(self.far)
        self.memory = 6 * self.depth * (self.far + 1) + 3 * split + 2 * self.far * clearing.width
        self.cost = (
            4.0 * self.depth * (self.far + 1) * (clearing.width + events / 4)
            + 20 * split * len(laws)
            + transform_cost(laws) * (1 + self.later.points * bool(self.far))
        )
        check_work("a waiting time", 30 * self.cost)

    def present(self, starts: Array) -> dict[Any, tuple[slice, Array]]:
        """Return by law some rows (present - 1), and the starts that k batches bring there."""
        out = {}
        for law, levels in self.members.items():
            width, low = self.bands[law].customers, levels[0] - 1
            high = min(levels[-1] - 1 + width, self.depth)
            mine = np.zeros(high - low + width - 1, starts.dtype)
            mine[np.array(levels) - 1 - low + width - 1] = starts[levels]
            shifted = np.ascontiguousarray(sliding_window_view(mine, high - low)[::-1])
            out[law] = slice(low, high), self.powers[: self.residuals[law].count, :width] @ shifted
        return out

    def prepare(self, s: Value, values: Value) -> tuple[Value, dict[Any, tuple[Value, Value]]]:
        """Do all that depends on s alone, for `values` by [s, present - 1, later].

        Returns by [present - 1, s, later] what few behind add to the value with many, then that
        value itself; and by law its transform at s and on the circle that counts later arrivals.
        """
        around, gains = self.later.arguments(s), values[..., [*range(self.later.count), self.far]]
        gains[..., :-1] = gains[..., :-1] - gains[..., -1:]
        lsts = {law: (law.transform(s), self.far and law.transform(around)) for law in self.members}
        return linear(lambda x: x.swapaxes(0, 1).copy(), gains), lsts

    def average(self, s: Value, prepared: Any, present: Any, discount: Any = 0.0) -> Value:
        """Return the sum over the instants of service of exp(-s remaining) times the value."""
        total, (gains, lsts) = 0 * s, prepared
        for law, (rows, weights) in present.items():
            residual = self.residuals[law].discounted(discount)
            mixed = linear(partial(np.tensordot, weights, axes=1), gains[rows])
            mixed = linear(lambda x: x.swapaxes(0, 1), mixed)
            total = total + (residual(s, lsts[law][0]) * mixed[..., -1]).sum(1)
            if self.far:
                joint = residual(self.later.arguments(s), lsts[law][1]) @ mixed[..., :-1]
                total = total + (joint * self.later.weights).sum((1, 2))
        return total


def _depth_of_thresholds(queue: "DependentServiceQueue", regime: Regime) -> int:
    """Return a number ahead beyond which the thresholds no longer change a wait."""
    far, rate = len(queue.laws) - 1, queue.arrival_rate
    services, few = 1, queue.laws[-1].poisson_weights(rate, far + 1)[:far]
    while far:
        services, few = 2 * services, convolve(few, few, far)
        if services >= 16:
            reached = 1 - regime.rates(far + services)[1:].sum() / (rate * queue.batch.mean())
            if few.sum() * reached < 1e-15:
                break
    return far + services + 1


def _common_law(queue: "DependentServiceQueue", rates: Array, s: Value, real: bool) -> Value:
    """Return the wait's transform if all services after the present one followed the last law."""
    rate, last = queue.arrival_rate, queue.laws[-1].complement(s)
    gap = queue.batch.complement(last)
    rests = {law: law.complement(s) for law in set(queue.laws[:-1])}
    top, power = rates[0] / rate * s, 1.0
    for n, law in enumerate(queue.laws[:-1], 1):
        top, power = top + rates[n] * power * (rests[law] - last), power * (1 - last)
    virtual = top / (s - rate * gap)
    return virtual * (gap / last) / queue.batch.mean() if real else virtual


def _first_atoms(clearing: Clearing, weight: float) -> Atoms:
    """Return the atoms of the waits in a batch that finds the system empty."""
    queue, far = clearing.queue, clearing.far
    if not any(len(law.atoms.times) for law in queue.laws):
        return Atoms.at(0.0, weight)
    sizes = trim(opening(queue, queue.capacity or 100_000), 1e-16)
    ahead, behind = np.meshgrid(np.arange(len(sizes) - 1), np.arange(1, max(far, 1) + 1))
    masses = fit(sizes, len(sizes) + far + 1)[ahead + behind]
    masses[-1] = fit(from_here(sizes), len(sizes) + far + 1)[ahead[-1] + behind[-1]]
    return clearing.atoms(ahead.ravel(), behind.ravel().clip(0, far), weight * masses.ravel())


def stationary(queue: "DependentServiceQueue", regime: Regime, real: bool) -> TimeLaw:
    """Return the long-run wait of a `real` admitted customer, or else of an observer."""
    rate, room = queue.arrival_rate, queue.capacity
    if room is None:
        depth = _depth_of_thresholds(queue, regime)
    else:  # room that is never used changes nothing
        used = len(trim(regime.queue_length("time").sf(np.arange(room)), 1e-20))
        depth = room = min(room, used + len(queue.laws) + queue.batch.largest(1e-18, room) + 2)
    rates, clearing = regime.rates(depth + 1), Clearing(queue, depth, room)
    in_service = InService(clearing)
    present, idle = in_service.present(rates), rates[0] / rate
    admitted = queue.batch.mean() if room is None else rates[1:].sum() / rate

    def transform(s: Value) -> Value:
        if room is None and not clearing.far:
            return _common_law(queue, rates, s, real)
        starting, ending = clearing.tables(s)
        if room is None:  # only the departures from the common law are left to add
            starting = ending = starting - powers(queue.laws[-1].transform(s), depth + 1)[..., None]
        if real:
            opens, values = clearing.batch_sums(starting, ending)
            total = idle * opens
        elif room is None:
            total, values = 0.0, ending[:, :depth]
        else:
            full = ending[:, depth - 1, 0]
            busy = sum(rates[n].sum() * law.complement(s) for law, n in in_service.members.items())
            total, values = idle + full * (busy / s), ending[:, :depth] - full[:, None, None]
        total = total + in_service.average(s, in_service.prepare(s, values), present)
        total = total / admitted if real else total
        return total + _common_law(queue, rates, s, real) if room is None else total

    simple = room is None and not clearing.far
    sizes = queue.batch.largest(1e-18, depth) if real else 0
    return InvertedLaw(
        "waiting time" if real else "virtual waiting time",
        transform,
        queue.laws[-1].mean(),
        lambda: _first_atoms(clearing, idle / admitted) if real else Atoms.at(0.0, idle),
        cdf_promise(queue.laws, 1e-6),
        joint_ripple(
            queue.laws, (200 + 4 * queue.batch.largest(1e-9, 10_000)) * queue.laws[-1].mean()
        ),
        transform_cost(queue.laws) if simple else in_service.cost + sizes * in_service.memory,
        queue.batch.largest(1e-18, 100_000) + (0 if simple else in_service.memory),
    )


def at_time(queue: "DependentServiceQueue", t: float, start: int) -> TimeLaw:
    """Return the wait of an observer at time t, by inverting in t and then in the wait."""
    name, scale = f"virtual waiting time at t = {t:g}", queue.laws[-1].mean()
    promise = cdf_promise(queue.laws, 1e-4)
    if t == 0:
        ahead = Clearing(queue, start, queue.capacity)
        return InvertedLaw(
            name,
            lambda s: ahead.tables(s)[0][:, start, 0],
            scale,
            lambda: ahead.atoms(np.array([start]), np.zeros(1), np.ones(1)),
            promise,
            joint_ripple(queue.laws),
            cost=10.0 * start * (ahead.far + 1) * ahead.width + transform_cost(queue.laws),
            memory=(2 * start + 2) * (ahead.far + 1),
        )
    idle = Atoms.at(0.0, queue.transient(t, start).pmf(0))
    model, _ = transient.discounted(queue, t, start, busy=False, spare=len(queue.laws))
    clearing = Clearing(queue, model.room, model.room)
    in_service = InService(clearing)
    check_work("a waiting time at a finite time", 3000 * in_service.cost)

    def approximation(terms: int) -> TimeLaw:
        points, weights, _ = bromwich(np.array([t]), PERIOD * t, terms)
        starts = model(points)[0]

        def weighted(s: Value) -> Value:
            ending = clearing.tables(s)[1][:, :-1]
            full, total = ending[:, -1, 0], 0 * s
            prepared = in_service.prepare(s, ending - full[:, None, None])
            for r, weight, begun in zip(points, weights[0], starts, strict=True):
                part = in_service.average(s, prepared, in_service.present(begun), r)
                for law, levels in in_service.members.items():
                    # With the discount as its rate, "no event yet" is every instant of the service.
                    busy = Residual(law, r.real, 1, 1j * r.imag)(s, prepared[1][law][0])[:, 0]
                    part = part + full * busy * begun[levels].sum()
                total = total + weight * part
            return total

        def transform(s: Value) -> Value:
            if isinstance(s, Series):
                return linear(np.real, weighted(s)) + idle.masses[0]
            both = weighted(np.concatenate([s, s.conj()]))
            return (both[: len(s)] + both[len(s) :].conj()) / 2 + idle.masses[0]

        cost = max(1e7, terms * in_service.cost)
        return InvertedLaw(
            name, transform, scale, lambda: idle, promise, cost=cost, memory=2 * in_service.memory
        )

    def approximations(_: float) -> Iterator[TimeLaw]:
        for share in (0.7, 1, 2, 4):
            if share <= 1 or share * FIRST_TERMS * in_service.cost < 3e8:
                yield approximation(int(share * FIRST_TERMS))

    return RefinedLaw(name, approximations, scale, promise, promise, unit=scale)
