"""One output as a function of the inputs, with its errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..hilbert.compression import BATCH
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..inputs.inputs import Inputs
from ..types import Array
from .accuracy import Accuracy
from .response import Response
from .shares import Members
from .statistics import DrawnStatistics, ExactStatistics, Statistics
from .validation import Tally, pairs_with_solves


@dataclass(eq=False)
class Approximation:
    """ũ(y) = transform⁻¹(`offset` + `response`(y) @ `fields`), with the transform of its `space`.

    The r `fields` are orthonormal in that space. They, the `offset` and all arrays over nodes that
    its methods return are this rank's share.

    A response that is slow or needs the mesh has a `stand_in`: a polynomial along the same fields,
    with its own, greater error. It also keeps the coordinates behind its statistics, as `draws` and
    `picked`, so that those outlive the mesh.
    """

    name: str
    response: Response
    fields: Array
    offset: Array
    space: Space
    accuracy: Accuracy = field(default_factory=Accuracy)
    stand_in: "Approximation | None" = None
    draws: Array | None = None
    picked: dict[Members, Array] | None = None

    @property
    def inputs(self) -> Inputs:
        return self.response.inputs

    @property
    def usable(self) -> "Approximation":
        """This one, or its stand-in while it cannot be evaluated."""
        return self if self.response.is_attached or not self.stand_in else self.stand_in

    @property
    def without_mesh(self) -> "Approximation":
        """This one, or its stand-in if each value would need the mesh."""
        return self.stand_in if self.response.needs_mesh and self.stand_in else self

    @cached_property
    def statistics(self) -> Statistics:
        parts = self.response, self.fields, self.offset, self.space, self.accuracy
        if self.response.expansion and self.space.transform.is_linear:
            return ExactStatistics(*parts)
        control = self.stand_in.statistics if self.stand_in else None
        assert control is None or isinstance(control, ExactStatistics)
        return DrawnStatistics(*parts, control, self.draws, self.picked)

    def put_on_mesh(self, space: Space) -> None:
        """Let its fields become Firedrake functions, as those of a space with its nodes do."""
        for each in filter(None, (self, self.stand_in)):
            each.space = replace(each.space, to_function=space.to_function)

    def __call__(self, points: Array) -> Array:
        """Return the values at (n, d) points."""
        return self.space.transform.values(self.response(points) @ self.fields + self.offset)

    def gradient(self, points: Array) -> Array:
        """Return the (n, d, nodes) derivatives at (n, d) points; NaN for an input of labels."""
        slopes = [self.response.slopes(point) for point in points]
        block = np.reshape(slopes, (*points.shape, len(self.fields))) @ self.fields
        if not self.space.transform.is_linear:
            block *= self.space.transform.slopes(self(points)[:, None])
        block[:, [j for j, law in self.inputs.discrete.items() if law.labels]] = np.nan
        return block

    def error_growth(self, points: Array) -> Array:
        """Return the error at each point, over its root mean square."""
        validation = self.accuracy.validation
        if (
            validation
            and validation.absolute
            and (own := self.response.errors_at(points)) is not None
        ):
            return own / validation.absolute
        return self.response.error_growth(points, self.accuracy.worst_vs_std)

    def fitted_errors(self) -> Array:
        """Return the error of each fitted value, or 0 if nothing is known. All ranks call this.

        A test's error counts if it is greater. Where no map of it was measured, it is placed like
        the variation, or else evenly.
        """
        accuracy, is_linear = self.accuracy, self.space.transform.is_linear
        estimate = accuracy.validation.absolute if accuracy.validation else 0
        if is_linear and estimate and accuracy.nodal is not None:
            return accuracy.nodal * (accuracy.worst_norm / estimate)
        spreads = np.sqrt(self.statistics.fitted_variance)
        if any(self.space.comm.allgather(spreads.any())):
            return spreads * accuracy.worst_fitted_vs_std
        ones = np.ones(len(spreads))
        even = ones * accuracy.worst_norm / self.space.inner.norms(ones[None])[0]
        return even if is_linear else np.log1p(np.minimum(even / self.statistics.mean(), 1e3))

    def measured(self, points: Array, truth: HilbertVector, weights: Array) -> Tally:
        """Return the sums for its error at solves that it was not fitted to.

        `truth` may have values that the space masks, and NaN where a solve has masked another.
        """
        tally = Tally(self.space.inner)
        mask = self.space.mask
        kept = slice(None) if mask is None else ~mask[truth.inner.layout.owned]
        for start in range(0, len(points), BATCH):
            rows = slice(start, start + BATCH)
            predicted = np.minimum(self(points[rows]), 1e150)  # so that it squares
            block = truth.block[rows][:, kept]
            block = np.where(np.isnan(block), predicted, block)
            tally.add(block, predicted - block, weights[rows])
        return tally

    def compare_with(self, points: Array, truth: HilbertVector) -> None:
        """Keep some held-out pairs, from solves that it has not seen. All ranks call this."""
        arrays = self.response(points), self.fields, self.offset
        self.accuracy.held_out = pairs_with_solves(self.space, truth, *arrays)
