"""The questions that take longest at an ordinary size. Each is timed once, after a warm-up."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import qlib
from qlib import Deterministic, DPolicy, Empirical, Erlang, Exponential

LONGEST = 20.0
"""No question here may take more seconds than this."""

UNIT = Exponential(1)


def dependent(rate: float, *services: Any, batch: Any = 1) -> qlib.DependentServiceQueue:
    return qlib.DependentServiceQueue(arrival_rate=rate, batch=batch, services=services)


def modified(gap: Any, service: Any, **options: Any) -> qlib.ModifiedStartQueue:
    return qlib.ModifiedStartQueue(interarrival=gap, service=service, **options)


def vacation(gap: Any) -> qlib.WorkingVacationQueue:
    rest = qlib.Vacation(probability=1, end_rate=0.5, service_rate=0.5)
    return qlib.WorkingVacationQueue(interarrival=gap, service_rate=1.25, vacations=[rest])


def measured(count: int, spread: float = 0.7, mean: float = 1.0) -> Empirical:
    times = np.random.default_rng([count, int(10 * spread)]).lognormal(0, spread, count)
    return Empirical(times * mean / times.mean())


def questions() -> dict[str, Callable[[], Any]]:
    half, batch = Exponential(0.5), qlib.Geometric(2.5)
    thresholds = [Erlang(2, 1.5 + i / 500) for i in range(500)]
    return {
        "The cdf of `virtual_waiting_time(t)`, across a factor of two": lambda: (
            dependent(0.4, UNIT, Erlang(2, 4), batch=batch).virtual_waiting_time(5).cdf([1, 2])
        ),
        "The cdf of a wait with 500 service thresholds": lambda: (
            dependent(0.32, *thresholds, UNIT, batch=batch).waiting_time().cdf(20)
        ),
        "The cdf of a wait under a `DPolicy`, at the threshold itself": lambda: (
            modified(half, UNIT, policy=DPolicy(3)).waiting_time().cdf(3)
        ),
        "The cdf of a wait with 1,000 measured times, under thresholds": lambda: (
            dependent(0.5, measured(1000), Exponential(2), measured(1000))
            .waiting_time()
            .cdf([1, 5])
        ),
        "The same under a `DPolicy`": lambda: (
            modified(half, measured(1000), policy=DPolicy(3)).waiting_time().cdf([1, 5])
        ),
        "A transient at 100 times with Pareto service": lambda: dependent(
            0.5, stats.pareto(2.5, scale=0.6)
        ).transient(np.linspace(0.1, 20, 100)),
        "A transient at t = 5,000, at a load of 2": lambda: dependent(2, UNIT).transient(5000),
        "Two quantiles of a busy period with constant service": lambda: (
            dependent(0.5, Deterministic(1)).busy_period().ppf([0.1, 0.5])
        ),
        "Working vacations with gamma gaps of shape 0.001": lambda: vacation(
            qlib.Gamma(1e-3, 1e-3)
        ).summary(),
        "The same with Pareto gaps of index 1.1": lambda: vacation(
            stats.pareto(1.1, scale=1 / 11)
        ).summary(),
        "A wait's 95th percentile with 100,000 measured times": lambda: (
            dependent(0.8, measured(100_000)).waiting_time().ppf(0.95)
        ),
        "The mean wait with 9,000 measured services and as many bursty gaps": lambda: (
            modified(measured(9000, 2.5), measured(9000, mean=0.5)).waiting_time().mean()
        ),
        "A tail of 1e-100, with constant gaps and exponential service": lambda: (
            modified(Deterministic(1.25), UNIT).waiting_time().isf(1e-100)
        ),
    }


def main() -> int:
    warnings.simplefilter("error", qlib.AccuracyWarning)
    small = dependent(0.3, UNIT, Erlang(2, 4), batch=2)
    small.transient(1), small.waiting_time().cdf(1), vacation(UNIT).summary()
    print("\n| Question | Seconds |\n| --- | --- |")
    failures = 0
    for name, ask in questions().items():
        start = time.perf_counter()
        ask()
        seconds = time.perf_counter() - start
        failures += seconds > LONGEST
        print(f"| {name} | {seconds:.2g}{', failed' * (seconds > LONGEST)} |", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
