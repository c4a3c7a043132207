"""The points of a fit: repeats merged, and each with its weight under the inputs' law."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..hilbert.compression import Compressed
from ..hilbert.transforms import Transform
from ..inputs.designs import Stream, design_weights, generator
from ..inputs.inputs import Inputs
from ..polynomials.levels import GridLevels
from ..sparse.cross_validation import fold_labels
from ..types import Array
from .enumeration import are_all_combinations
from .task import Task
from .term_values import TermValues


class WeightedPoints:
    """Sample i lies at the distinct point `points[group[i]]`.

    Repeats are merged, since one in another fold would be predicted from itself, and flatter the
    error estimate. `scale` has the root of each distinct point's weight, and `roots` that of each
    sample's. The weights average 1, and are all 1 for draws from the law.
    """

    def __init__(self, inputs: Inputs, points: Array, design: str) -> None:
        _, first, group = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
        self.are_all = are_all_combinations(inputs, points[first])
        if len(first) < min(5, len(points)) and not self.are_all:
            raise InputError(
                f"only {len(first)} of the {len(points)} points differ; that is too few."
            )
        self.inputs = inputs
        self.design = design
        self.points = points[np.sort(first)]
        self.group = np.argsort(np.argsort(first))[group.ravel()]  # numbered as they first appear
        self.levels = GridLevels(inputs, self.points)
        weights = design_weights(inputs, self.points, design) * np.exp(self.levels.log_weights())
        if self.are_all:
            weights = np.exp(inputs.log_density(self.points))
        weights = np.maximum(weights / weights.mean(), 1e-30)
        self.scale = np.sqrt(weights)
        self.roots = self.scale[self.group]
        self.values = TermValues(inputs, self.points, self.scale, self.levels)

    def centred(self, data: Compressed) -> Compressed:
        """The same snapshots about their weighted mean."""
        if np.all(self.scale == 1):
            return data
        mean = np.average(data.coordinates, axis=0, weights=self.roots**2)
        offset = data.offset + mean @ data.fields.block
        return replace(data, offset=offset, coordinates=data.coordinates - mean)

    def task(self, data: Compressed, folds: int, seed: int, transform: Transform) -> Task:
        """The fit of centred snapshots at these points."""
        return Task(
            inputs=self.inputs,
            points=self.points,
            data=self.scale[:, None] * self._means(data.coordinates),
            scale=self.scale,
            fold_of=fold_labels(len(self.points), folds, generator(seed, Stream.FOLDS)),
            levels=self.levels,
            values=self.values,
            fields=data.fields,
            offset=data.offset,
            transform=transform,
        )

    def scatter(self, coordinates: Array) -> Array:
        """Each sample's scaled difference from the mean of its point's repeats."""
        return self.roots[:, None] * (coordinates - self._means(coordinates)[self.group])

    def _means(self, coordinates: Array) -> Array:
        if len(self.points) == len(coordinates):
            return coordinates
        means = np.zeros((len(self.points), coordinates.shape[1]))
        np.add.at(means, self.group, coordinates / np.bincount(self.group)[self.group, None])
        return means
