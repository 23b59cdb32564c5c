"""The notebooks: their names, their parameters, and what makes a set of parameters usable."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import qlib
from qlib import validation
from qlib.models.base import Queue
from qlib.reproduction import documents, fields, specs
from qlib.reproduction.fields import (
    Key,
    Reader,
    listed,
    non_negative,
    optional,
    positive,
    record,
    whole,
)
from qlib.reproduction.text import ParameterError
from qlib.simulation import MAX_CUSTOMERS

HERE = Path(__file__).parent
Values = dict[str, Any]
Models = dict[str, Callable[[], Queue]]
"""Ways to build the models of a notebook, by the keys to blame if one fails."""


def _alike(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_alike(a[name], b[name]) for name in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_alike, a, b))
    return (
        math.isclose(a, b, rel_tol=1e-12)
        if isinstance(a, float) and isinstance(b, float)
        else a == b
    )


@dataclass(frozen=True)
class Paper:
    """One notebook."""

    name: str
    title: str
    readers: Mapping[str, Reader]
    models: Callable[[Values], Models]

    @property
    def source(self) -> Path:
        """The notebook's text: inside an installed package, or else in the checkout."""
        packaged = HERE.parent / "notebooks" / f"{self.name}.py"
        return packaged if packaged.exists() else HERE.parents[1] / "notebooks" / packaged.name

    @property
    def template(self) -> Path:
        """A commented parameter file with the default values."""
        return HERE / "parameters" / f"{self.name}.yaml"

    def read(self, given: Mapping[str, Any], folder: Path = Path()) -> Values:
        """Read some of the parameters; files that they name are relative to `folder`."""
        return record(dict, self.readers, **self.readers)(given, Key("", folder))

    def defaults(self) -> Values:
        return self.read(documents.load(self.template))

    def complete(self, values: Values) -> Values:
        """Fill in the defaults, and check that each model can be built and is not overloaded."""
        values = {**self.defaults(), **values}
        for keys, build in self.models(values).items():
            key = Key(keys, Path())
            key.build(key.build(build).require_stable)
        return values

    def changed(self, values: Values) -> list[str]:
        """Return the parameters that differ from the defaults."""
        defaults, data = specs.as_data(self.defaults()), specs.as_data(values)
        return [name for name in data if not _alike(data[name], defaults[name])]


def _taking(model: Any, values: Values, *names: str) -> Models:
    return {", ".join(names): lambda: model(**{name: values[name] for name in names})}


def _yu(values: Values) -> Models:
    shared = {name: values[name] for name in ("service_rate", "vacations")}
    chances = [vacation.probability for vacation in values["vacations"]]
    Key("vacations", Path()).build(validation.probabilities, "their probabilities", chances)
    return {
        f"cases[{i}], service_rate": partial(qlib.WorkingVacationQueue, **case, **shared)
        for i, case in enumerate(values["cases"])
    }


def _li(values: Values) -> Models:
    starts = {
        name: values[name]
        for name in ("interarrival", "service", "first_service", "setup", "vacation")
    }
    return {
        "interarrival, service": partial(qlib.ModifiedStartQueue, **starts),
        "arrivals, limited_service, capacity": partial(
            qlib.FiniteMarkovQueue,
            arrivals=values["arrivals"],
            service=values["limited_service"],
            capacity=values["capacity"],
        ),
    }


def _share(value: Any, key: Key) -> float:
    if not 1e-250 < (share := positive(value, key)) < 1:
        raise key.error(f"must be between 1e-250 and 1, got {share:g}")
    return share


def _even(value: Any, key: Key) -> int:
    if (terms := whole(2, 20)(value, key)) % 2:
        raise key.error(f"must be even, got {terms}")
    return terms


_RUN = {"customers": whole(100_000, MAX_CUSTOMERS), "seed": whole(0, 2**32)}
_DEPENDENT = {"arrival_rate": positive, "batch": specs.batch, "services": listed(specs.time, 100)}
_vacation = record(
    qlib.Vacation, probability=non_negative, end_rate=positive, service_rate=non_negative
)
_level = record(
    qlib.Level, ("batch",), arrival_rate=positive, batch=specs.batch, service=specs.time
)

PAPERS = {
    paper.name: paper
    for paper in [
        Paper(
            "yu_working_vacation",
            "Yu and Tang (2022): batch arrivals and working vacations",
            {
                "service_rate": positive,
                "vacations": listed(_vacation, 20),
                "cases": listed(record(dict, interarrival=specs.time, batch=specs.batch), 8),
                **_RUN,
            },
            _yu,
        ),
        Paper(
            "choi_dependent_service",
            "Choi, Kim, Shin and Pearce (2001): service that depends on the queue length",
            {
                **_DEPENDENT,
                "starts": listed(whole(0, 200), 6),
                "level": whole(1, 200),
                "horizon": optional(positive),
                "stehfest_terms": _even,
                **_RUN,
            },
            lambda values: _taking(qlib.DependentServiceQueue, values, *_DEPENDENT),
        ),
        Paper(
            "zhernovyi_busy_period",
            "Zhernovyi, Kopytko and Zhernovyi: the busy period with limited room",
            {**_DEPENDENT, "capacity": whole(2, 2001), **_RUN},
            lambda values: _taking(qlib.DependentServiceQueue, values, *_DEPENDENT, "capacity"),
        ),
        Paper(
            "li_sample_averages",
            "Li (1989): modified busy periods, control policies and the C/G/1/K queue",
            {
                **dict.fromkeys(
                    ("interarrival", "service", "first_service", "setup", "vacation"), specs.time
                ),
                "n_threshold": whole(1, 100),
                "d_threshold": optional(positive),
                "t_threshold": optional(positive),
                "cost_ratio": positive,
                "arrivals": specs.arrivals,
                "limited_service": specs.time,
                "capacity": whole(1, 100_000),
                "loss_target": _share,
                **_RUN,
            },
            _li,
        ),
        Paper(
            "abolnikov_bulk_service",
            "Abolnikov and Dshalalow (1992): bulk service with a quorum and levels",
            {
                "quorum": whole(1, 500),
                "max_batch": whole(1, 500),
                "levels": listed(_level, 500),
                "costs": record(
                    dict,
                    (),
                    **dict.fromkeys(
                        ("holding", "fast_service", "startup", "idle", "reward"), non_negative
                    ),
                ),
                **_RUN,
            },
            lambda values: _taking(qlib.BulkServiceQueue, values, "quorum", "max_batch", "levels"),
        ),
    ]
}


def find(name: str) -> Paper:
    """Return the paper of this name; a file name, or its first word, will do."""
    stem = fields.tidy(Path(name).stem)
    for paper in PAPERS.values():
        if stem in (paper.name, paper.name.split("_")[0]):
            return paper
    raise ParameterError(fields.unknown("notebook", name, PAPERS))
