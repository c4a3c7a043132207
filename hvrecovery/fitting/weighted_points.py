"""The points of a fit: repeats merged, and each with its weight under the inputs' law."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..hilbert.compression import Compressed
from ..hilbert.space import Space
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
    error estimate. Likewise a block of a design stays in one fold. `scale` has the root of each
    distinct point's weight, and `roots` that of each sample's. The weights average 1, and are all 1
    for draws from the law.

    Points that were `chosen`, by that mask, are no samples. They are further rows of a fit,
    and count in no moment and no held-out error. But each fold lacks some of them, so that the
    folds' spread shows what is unsure where they lie.
    """

    def __init__(
        self, inputs: Inputs, points: Array, design: str, chosen: np.ndarray | None = None
    ) -> None:
        self._is_chosen = np.zeros(len(points), bool) if chosen is None else chosen
        self.chosen, points = points[self._is_chosen], points[~self._is_chosen]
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
        own = design_weights(inputs, self.points, design)
        weights = own * np.exp(self.levels.log_weights())
        if self.are_all:
            weights = np.exp(inputs.log_density(self.points))
        #: Each sample's weight, on the scale of the design's own.
        self.weights = (weights * (own.mean() / weights.mean()) + 1e-30)[self.group]
        weights = np.maximum(weights / weights.mean(), 1e-30)
        self.scale = np.sqrt(weights)
        self.roots = self.scale[self.group]
        self.values = TermValues(inputs, self.points, self.scale, self.levels)

    @property
    def independent_share(self) -> float:
        """The blocks' number over the points'. A block is worth about one draw."""
        return float(self.levels.blocks.max() + 1) / len(self.points)

    def centred(self, data: Compressed) -> Compressed:
        """The samples' snapshots about their weighted mean, with any chosen ones set apart."""
        if np.all(self.scale == 1) and not len(self.chosen):
            return data
        own, chosen = data.coordinates[~self._is_chosen], data.coordinates[self._is_chosen]
        mean = np.average(own, axis=0, weights=self.roots**2)
        offset = data.offset + mean @ data.fields.block
        return replace(data, offset=offset, coordinates=own - mean, chosen=chosen - mean)

    def task(self, data: Compressed, folds: int, seed: int, space: Space) -> Task:
        """The fit of centred snapshots at these points."""
        blocks = self.levels.blocks
        task = Task(
            inputs=self.inputs,
            points=self.points,
            data=self.scale[:, None] * self._means(data.coordinates),
            scale=self.scale,
            fold_of=fold_labels(blocks.max() + 1, folds, generator(seed, Stream.FOLDS))[blocks],
            levels=self.levels,
            values=self.values,
            fields=data.fields,
            offset=data.offset,
            space=space,
        )
        if not len(self.chosen):
            return task
        points, scale, values = self._with_chosen
        rows = replace(
            task,
            points=points,
            data=np.vstack([task.data, scale[len(task.data) :, None] * data.chosen]),
            scale=scale,
            fold_of=np.r_[task.fold_of, np.arange(len(self.chosen)) % task.folds],
            values=values,
        )
        return replace(task, extended=rows)

    @cached_property
    def _with_chosen(self) -> tuple[Array, Array, TermValues]:
        """Chosen points lie far out, about as the weighted design's do, and weigh like those."""
        points = np.vstack([self.points, self.chosen])
        scale = np.r_[self.scale, np.sqrt(design_weights(self.inputs, self.chosen, "weighted"))]
        return points, scale, TermValues(self.inputs, points, scale, self.levels)

    def scatter(self, coordinates: Array) -> Array:
        """Each sample's scaled difference from the mean of its point's repeats."""
        return self.roots[:, None] * (coordinates - self._means(coordinates)[self.group])

    def _means(self, coordinates: Array) -> Array:
        if len(self.points) == len(coordinates):
            return coordinates
        means = np.zeros((len(self.points), coordinates.shape[1]))
        np.add.at(means, self.group, coordinates / np.bincount(self.group)[self.group, None])
        return means
