"""Laws, batches and arrival processes as plain data, in both directions."""

from collections.abc import Mapping
from typing import Any

import mpmath
import numpy as np

import qlib
from qlib.laws.base import Immutable
from qlib.laws.batches import MAX_BATCH, Batch, Sizes, as_batch
from qlib.laws.scipy_time import SciPyTime
from qlib.reproduction import fields, measured
from qlib.reproduction.fields import Key, listed, non_negative, number, one_of, positive, record
from qlib.reproduction.text import quoted

_SCIPY = {
    "lognormal": ("lognorm", "sigma"),
    "weibull": ("weibull_min", "shape"),
    "pareto": ("pareto", "shape"),
}
_TIMES = {
    "exponential": qlib.Exponential,
    "erlang": qlib.Erlang,
    "gamma": qlib.Gamma,
    "deterministic": qlib.Deterministic,
    "uniform": qlib.Uniform,
    "inverse_gaussian": qlib.InverseGaussian,
    "hyper_exponential": qlib.HyperExponential,
    "phase_type": qlib.PhaseType,
    "mixture": qlib.Mixture,
    "empirical": qlib.Empirical,
}
_vector, _size = listed(number), fields.whole(1, MAX_BATCH)
_matrix = listed(_vector)


def _from_scipy(kind: str) -> fields.Reader:
    name, shape = _SCIPY[kind]

    def make(**given: float) -> SciPyTime:
        from scipy import stats

        return SciPyTime(getattr(stats, name)(given[shape], scale=given["scale"]), "the law")

    return record(make, (), **{shape: positive, "scale": positive})


def _empirical(value: dict[str, Any], key: Key) -> qlib.Empirical:
    if "samples" in value:
        return record(qlib.Empirical, samples=listed(non_negative))(value, key)

    def make(file: str, column: str | None = None, decimal: str | None = None) -> qlib.Empirical:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', got {quoted(decimal)}")
        return qlib.Empirical(measured.read_column(key.folder / file, column, decimal))

    text = fields.text
    return record(make, ("column", "decimal"), file=text, column=text, decimal=text)(value, key)


def time(value: Any, key: Key) -> Any:
    """Read the law of a time."""
    return _time(value, key)


_time = one_of(
    "law",
    "{law: erlang, k: 3, rate: 2}",
    {
        "exponential": record(qlib.Exponential, rate=positive),
        "erlang": record(qlib.Erlang, k=fields.whole(1, 10**6), rate=positive),
        "gamma": record(qlib.Gamma, shape=positive, rate=positive),
        "deterministic": record(qlib.Deterministic, value=non_negative),
        "uniform": record(qlib.Uniform, low=non_negative, high=positive),
        "inverse_gaussian": record(qlib.InverseGaussian, mean=positive, shape=positive),
        "hyper_exponential": record(qlib.HyperExponential, weights=_vector, rates=listed(positive)),
        "phase_type": record(qlib.PhaseType, initial=_vector, generator=_matrix),
        "mixture": record(qlib.Mixture, weights=_vector, laws=listed(time)),
        "empirical": _empirical,
        **{kind: _from_scipy(kind) for kind in _SCIPY},
    },
)


def _in_proportion(first: int, weights: list[Any]) -> Batch:
    """The weights are mpmath's numbers, which neither overflow nor differ between processors."""
    total = mpmath.fsum(weights)
    return as_batch("the batch", {size: float(w / total) for size, w in enumerate(weights, first)})


def _geometric(mean: float, largest: int | None = None) -> Batch:
    law = qlib.Geometric(mean)
    if largest is None:
        return law
    return _in_proportion(1, [mpmath.mpf(1 - 1 / mean) ** k for k in range(largest)])


def _poisson(rate: float, largest: int) -> Batch:
    sizes = range(1, largest + 1)
    return _in_proportion(1, [mpmath.mpf(rate) ** k / mpmath.factorial(k) for k in sizes])


def _uniform(low: int, high: int) -> Batch:
    if high < low:
        raise ValueError(f"high must be at least low = {low}, got {high}")
    return _in_proportion(low, [1] * (high - low + 1))


_named_batch = one_of(
    "law",
    "{law: geometric, mean: 2.5}",
    {
        "geometric": record(_geometric, ("largest",), mean=positive, largest=_size),
        "poisson": record(_poisson, rate=positive, largest=_size),
        "uniform": record(_uniform, low=_size, high=_size),
    },
)


def batch(value: Any, key: Key) -> Batch:
    """Read a size, a mapping from sizes to probabilities, or a named law."""
    value = fields.present(value, key)
    if not isinstance(value, Mapping):
        return as_batch(key.path, _size(value, key))
    if any(str(name).isalpha() for name in value):
        return _named_batch(value, key)
    chances: dict[int, float] = {}
    for name, chance in value.items():
        size = _size(name, key.child("size"))
        if size in chances:
            raise key.error(f"the size {size} is repeated")
        chances[size] = non_negative(chance, key.child(str(size)))
    return key.build(as_batch, "the batch", chances)


def arrivals(value: Any, key: Key) -> qlib.MarkovArrivals:
    """Read two matrices, or a named process."""
    given = fields.mapping(value, key, "{d0: [[-2]], d1: [[2]]}")
    if "process" in given:
        return _process(given, key)
    return record(qlib.MarkovArrivals, d0=_matrix, d1=_matrix)(given, key)


_process = one_of(
    "process",
    "{process: poisson, rate: 2}",
    {
        "poisson": record(qlib.MarkovArrivals.poisson, rate=positive),
        "modulated": record(
            qlib.MarkovArrivals.modulated, rates=listed(non_negative), generator=_matrix
        ),
        "renewal": record(qlib.MarkovArrivals.renewal, phase_type=time),
        "superposed": record(lambda parts: sum(parts[1:], parts[0]), parts=listed(arrivals)),
    },
)


def as_data(value: Any) -> Any:
    """Return the plain data that reads back as this value."""
    if isinstance(value, SciPyTime):
        kind = next(kind for kind, (name, _) in _SCIPY.items() if name == value.law.dist.name)
        return {"law": kind, _SCIPY[kind][1]: value.law.args[0], "scale": value.law.kwds["scale"]}
    if isinstance(value, Sizes):
        return {str(size): p for size, p in enumerate(value.probabilities.tolist()) if p}
    if isinstance(value, Immutable):
        names: dict[Any, str] = {
            **{law: kind for kind, law in _TIMES.items()},
            qlib.Geometric: "geometric",
        }
        tag = {"law": names[type(value)]} if type(value) in names else {}
        return {**tag, **as_data(value.parameters)}
    if isinstance(value, Mapping):
        return {name: as_data(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_data(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value
