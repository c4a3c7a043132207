"""The greatest or least value of a field, as a function of its coordinates."""

from typing import NamedTuple

import numpy as np

from ..parallel.layout import in_runs
from ..types import Array, Indices

PROBES = (500, 4000)  # the least and the most
FARTHEST = 6.0  # times as far from their mean as the draws


class Peak(NamedTuple):
    """`sign` times the greatest entry of coordinates @ `matrix` + `offsets`."""

    matrix: Array
    offsets: Array
    sign: float

    def __call__(self, coordinates: Array) -> Array:
        """Return it as a column."""
        return self.sign * (coordinates @ self.matrix + self.offsets).max(axis=1, keepdims=True)

    def places(self, coordinates: Array) -> Indices:
        """Return the entry that is the greatest for each row."""
        runs = in_runs(coordinates, 1 + 2**22 // len(self.offsets))
        return np.concatenate([(each @ self.matrix + self.offsets).argmax(axis=1) for each in runs])

    def slopes(self, coordinates: Array) -> Array:
        """Return its gradient in each row's coordinates."""
        return self.sign * self.matrix.T[self.places(coordinates)]

    def among(self, places: Indices, level: float = 0.0) -> "Peak":
        """Return the peak of those entries alone, less a level."""
        kept = np.unique(places)
        return Peak(self.matrix[:, kept], self.offsets[kept] - self.sign * level, self.sign)


def probes(coordinates: Array, size: int) -> Array:
    """Return some draws' coordinates, and others far around them, for a field of that size.

    A value that is the peak in a rare event is likely to be so at one of these.
    """
    count = int(np.clip(2**28 // size, *PROBES))
    random = np.random.default_rng(0)
    deviations = coordinates - (mean := coordinates.mean(axis=0))
    first, second = deviations[random.integers(len(deviations), size=(2, count))]
    mixed = first + random.uniform(-0.5, 0.5, (count, 1)) * second
    return np.vstack([coordinates, mean + np.geomspace(1, FARTHEST, count)[:, None] * mixed])
