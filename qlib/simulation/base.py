"""What the runs of the five queues share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qlib import validation
from qlib.models.summary import Summary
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

    def waiting_time(self) -> Sample:
        """Return the times from an admitted customer's arrival until its service starts."""
        raise NotImplementedError

    def sojourn_time(self) -> Sample:
        """Return the times from an admitted customer's arrival until it leaves."""
        raise NotImplementedError

    def summary(self) -> Summary:
        """Return the model's load, with estimates of the three means and of the loss."""
        return Summary(
            load=float(self.queue.load),
            mean_number=self._mean_number(),
            mean_wait=self.waiting_time().mean(),
            mean_sojourn=self.sojourn_time().mean(),
            loss=self._loss(),
        )

    def _mean_number(self) -> Estimate:
        raise NotImplementedError

    def _loss(self) -> Estimate:
        """Estimate the share of customers who find no room. Without a capacity there are none."""
        return Estimate(0.0, 0.0, self.confidence)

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

    def _mean_number(self) -> Estimate:
        return self.queue_length().mean()

    def _arrival_stays(self) -> Array:
        """Return, for each admitted customer in turn, the index of its first stay."""
        joined = np.diff(self._path[0], prepend=0).clip(0)
        return np.repeat(np.arange(len(joined)), joined)

    def _departure_stays(self) -> Array:
        """Return the indices of the stays that begin with a departure."""
        return np.flatnonzero(np.diff(self._path[0]) < 0) + 1

    def _clock(self) -> Array:
        """Return the instant at which each stay begins, and then the end of the last one."""
        return np.concatenate([[0.0], self._path[1].cumsum()])

    def path(self, events: int = 100) -> tuple[Array, Array]:
        """Return the first instants of change, and the number present from each on."""
        present, stays = (column[: validation.whole("events", events)] for column in self._path[:2])
        return stays.cumsum() - stays, present
