"""What the runs of the five queues share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qlib import validation
from qlib.simulation import streams
from qlib.simulation.estimates import Estimate, Sample, batch_sums, ratio
from qlib.validation import Array


def settled(values: Array) -> Array:
    """Drop the first twentieth of a run, which still remembers the empty start."""
    return values[len(values) // 20 :]


class BaseRun:
    """A simulation that runs when it is first asked something."""

    def __init__(self, queue: Any, customers: int, seed: int, confidence: float) -> None:
        self.queue, self.customers, self.confidence, self._seed = queue, customers, confidence, seed

    def __repr__(self) -> str:
        return f"<simulation of {self.customers:,} customers in a {type(self.queue).__name__}>"

    def _run(self, loop: Callable[..., Any], laws: Sequence[Any], *model: Any) -> Any:
        """Simulate the long run."""
        self.queue.require_stable()
        return streams.run(loop, laws, [self._seed], self.customers, *model)

    def _sample(self, values: Array, weights: Array | None = None) -> Sample:
        return Sample(
            settled(values), self.confidence, None if weights is None else settled(weights)
        )

    def _ratio(self, tops: Array, bottoms: Array | None = None, share: bool = False) -> Estimate:
        """Estimate a ratio of sums. A `share` that was never seen still gets an interval."""
        tops = settled(tops)
        totals = batch_sums(np.ones(len(tops), bool) if bottoms is None else settled(bottoms))
        return ratio(batch_sums(tops), totals, self.confidence, share * 4 / len(tops))


class CountingRun(BaseRun):
    """A run whose `_path` begins: the number present in each stay, its length, and the numbers
    present at the model's other `epoch`.
    """

    epoch: str
    _path: Any

    def queue_length(self, at: str = "time") -> Sample:
        if validation.one_of("at", at, "time", self.epoch) == "time":
            return self._sample(*self._path[:2])
        return self._sample(self._path[2])

    def path(self, events: int = 100) -> tuple[Array, Array]:
        """Return the first instants of change, and the number present from each on."""
        present, stays = (column[: validation.whole("events", events)] for column in self._path[:2])
        return stays.cumsum() - stays, present
