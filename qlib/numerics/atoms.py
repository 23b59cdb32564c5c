"""The point masses of a time law, which no transform inversion can resolve."""

from typing import NamedTuple

import numpy as np

from qlib.numerics import quadrature
from qlib.numerics.series import decay, decay_tables
from qlib.validation import Array

NEGLIGIBLE = 1e-13
MOST = 1_000_000
FEW = 100
"""More atoms than this are a dust, as of measured times. Sums of them are not worth listing."""

DUST = 1e-6
"""In a dust, lighter atoms than this are left to be blurred."""

SLACK = 1 + 1e-12
"""Times within this factor are one time: 0.1 + 0.2 is not beyond 0.3."""


class Atoms(NamedTuple):
    """Masses at ascending times. Of very many, only the heaviest are kept."""

    times: Array
    masses: Array

    @classmethod
    def at(cls, time: float, mass: float = 1.0) -> "Atoms":
        return cls(np.array([time]), np.array([mass]))

    @classmethod
    def merged(cls, times: Array, masses: Array) -> "Atoms":
        """Sort the masses and add up those at one time."""
        order = np.argsort(times, kind="stable")
        times, masses = times[order], masses[order]
        if len(times):
            first = np.flatnonzero(np.append(True, times[1:] > times[:-1] * SLACK))
            times, masses = times[first], np.add.reduceat(masses, first)
        return cls(times, masses).heaviest(MOST)

    @classmethod
    def union(cls, parts: "list[Atoms]") -> "Atoms":
        return cls.merged(*(np.concatenate(column) for column in zip(NONE, *parts, strict=True)))

    def heaviest(self, count: int) -> "Atoms":
        keep = np.flatnonzero(self.masses > NEGLIGIBLE)
        if len(keep) > count:
            keep = np.sort(np.argsort(-self.masses, kind="stable")[:count])
        return Atoms(self.times[keep], self.masses[keep])

    def above(self, mass: float) -> "Atoms":
        return Atoms(self.times[self.masses > mass], self.masses[self.masses > mass])

    def scaled(self, factor: float) -> "Atoms":
        return Atoms(self.times, self.masses * factor)

    def plus(self, other: "Atoms", limit: float = np.inf) -> "Atoms":
        """Return the atoms, up to a limit, of the sum of two independent times."""
        mine = self.heaviest(max(1, MOST // max(1, len(other.times))))
        if min(len(self.times), len(other.times)) > FEW:
            mine = mine.above(DUST / other.masses.max())
        times = np.add.outer(mine.times, other.times).ravel()
        keep = times <= limit * SLACK
        return Atoms.merged(times[keep], np.outer(mine.masses, other.masses).ravel()[keep])

    def cdf(self, x: Array) -> Array:
        below = np.searchsorted(self.times, x * SLACK, side="right")
        return np.append(0.0, self.masses.cumsum())[below]

    def sf(self, x: Array) -> Array:
        below = np.searchsorted(self.times, x * SLACK, side="right")
        return np.append(self.masses[::-1].cumsum()[::-1], 0.0)[below]

    def condensed(self, frequency: float) -> "Atoms":
        """Return fewer, signed masses with the same sums of exp(-s t) for |s| up to a frequency.

        On a panel of width 3 / frequency such a function is a polynomial, to rounding. So a crowded
        panel hands its masses to the nodes that determine the polynomial.
        """
        if len(self.times) < 2 * FEW:
            return self
        width = min(3 / max(frequency, 1e-300), 1.001 * self.times[-1] + 1e-300)
        panel, place = np.divmod(self.times / width, 1)
        panels, counts = np.unique(panel, return_counts=True)
        crowded = counts > 2 * quadrature.ORDER
        if not crowded.any():
            return self
        inside = np.repeat(crowded, counts)
        nodes, masses = quadrature.handed_to_nodes(
            place[inside], self.masses[inside], counts[crowded]
        )
        times = np.append(self.times[~inside], width * (panels[crowded, None] + nodes))
        order = np.argsort(times)
        return Atoms(times[order], np.append(self.masses[~inside], masses)[order])

    def transform(self, s: Array) -> Array:
        """Return the sum of mass times exp(-s time), at a vector of points."""
        out, (times, masses) = [], self.condensed(abs(s).max(initial=0.0))
        for part in np.array_split(s, 1 + len(s) * len(times) // 4_000_000):
            coarse, fine = decay_tables(part, times)
            out.append((coarse @ (fine * masses).T).ravel()[: len(part)])
        return np.concatenate(out)

    def on_grid(self, step: float, length: int) -> Array:
        """Share each mass between the two nearest multiples of `step`, keeping the mean."""
        place = np.minimum(self.times / step, length)
        low = np.floor(place * SLACK).astype(int)
        share = np.where(place > low * SLACK, place - low, 0.0)
        grid = np.bincount(low, self.masses * (1 - share), length + 2)
        return (grid + np.bincount(low + 1, self.masses * share, length + 2))[:length].astype(float)

    def evenly_on_grid(self, step: float, length: int) -> Array:
        """Share each mass among three nodes, adding the same variance wherever it lies.

        The error of such a grid is a smooth function of the step, so it can be extrapolated.
        """
        place = np.minimum(self.times / step, length + 1)
        node = np.maximum(np.round(place), 1).astype(int)
        off = place - node
        shares = np.array([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])
        shares = np.where(place < 0.5, [1 - place, place, 0 * place], shares)  # none goes below 0
        nodes = node + np.array([[-1], [0], [1]])
        return np.bincount(nodes.ravel(), (shares * self.masses).ravel(), length)[:length] * 1.0


def discounted_nodes(
    edges: Array, values: Array, s: Array, frequency: float
) -> tuple[Array, Array]:
    """Return ascending nodes, and weights by s, that integrate f(t) exp(-s t) g(t).

    f has these values at the nodes of the panels, and g, like exp(-s t), varies no faster than
    the frequency. Most panels are there for f alone, and those are condensed.
    """
    nodes, weights = quadrature.panels(edges)
    values, half = values.reshape(nodes.shape), np.diff(edges) / 2
    narrow = half * frequency <= 2
    few = Atoms(nodes[narrow].ravel(), (weights * values)[narrow].ravel()).condensed(frequency)
    wide = quadrature.filon_on(edges[:-1][~narrow], half[~narrow], s) * values[~narrow].ravel()
    times = np.append(few.times, nodes[~narrow])
    order = np.argsort(times)
    return times[order], np.hstack([decay(s, few.times) * few.masses, wide])[:, order]


NONE = Atoms(np.empty(0), np.empty(0))
