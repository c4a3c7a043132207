"""One output as a function of the inputs, with its errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..errors import SolveError
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..inputs.inputs import Inputs
from ..parallel.comm import allsum
from ..parallel.layout import in_runs
from ..types import Array, Indices
from .accuracy import Accuracy
from .draws import BLOCK
from .response import Response
from .shares import Members
from .statistics import DrawnStatistics, ExactStatistics, Statistics
from .validation import Tally, pairs_with_solves
from .witnesses.failures import nearest
from .witnesses.solves import SolvedValues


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

    def errors_of_failures(self, points: Array) -> Array:
        """Return the norm of what is unknown at each point, if the solve nearest to it failed."""
        failed, measures = self.accuracy.failed, self.accuracy.measures
        if not failed or not measures or not failed.attempts.share:
            return np.zeros(len(points))
        error = failed.versus_std * measures[0].fluctuation / np.sqrt(failed.attempts.share)
        return error * failed.attempts.are_near(points)

    def nodal_errors(self, *, fitted: bool = False) -> Array:
        """Return the error of each value, or of each `fitted` one; 0 if nothing is known.

        A test's error counts if it is greater. Where no map of it was measured, it is placed like
        the variation.
        """
        accuracy, fitted = self.accuracy, fitted and not self.space.transform.is_linear
        estimate = accuracy.validation.absolute if accuracy.validation else 0
        if not fitted and estimate and accuracy.nodal is not None:
            return np.minimum(accuracy.nodal * (accuracy.worst_norm / estimate), 1e100)
        if fitted:
            return np.sqrt(self.statistics.fitted_variance) * accuracy.worst_fitted_vs_std
        return np.sqrt(self.statistics.variance()) * accuracy.worst_vs_std

    def solved_values(self, nodes: Indices | slice, *, fitted: bool) -> SolvedValues:
        """Return what its kept solves have at some nodes, as they are `fitted` or as values."""
        solves = self.accuracy.solves
        assert solves is not None
        true, predicted, present = solves.at(self.fields, self.offset, nodes)
        if not fitted:
            values = self.space.transform.finite_values
            true, predicted = values(true), np.minimum(values(predicted), 1e70)
        return SolvedValues(
            true, predicted, present, solves.weights, max(self.accuracy.solves_are_worth, 1)
        )

    def nearest_solves(self, points: Array) -> Indices:
        """Return the number of the kept solve that is most like each point. All ranks call this."""
        solves = self.accuracy.solves
        assert solves is not None
        lacks = np.zeros(len(solves.points)) if solves.gaps is None else solves.gaps.sum(axis=1)
        lacks = allsum(self.space.comm, lacks)
        return nearest(solves.points, points, self.inputs, lacks > lacks.mean())

    def every_gap_at(self, points: Array) -> sparse.sparray | None:
        """Return `gaps_at` for all of this rank's values, or None if no solve had any."""
        solves, size = self.accuracy.solves, len(self.offset)
        if solves is None or solves.gaps is None:
            return None
        nodes = np.flatnonzero(solves.chance_missing(size))
        return self.gaps_at(points, nodes) @ sparse.eye_array(size, dtype=bool, format="csr")[nodes]

    def gaps_at(self, points: Array, nodes: Indices) -> sparse.csc_array:
        """Guess which of this rank's `nodes` are missing at each point. All ranks call this.

        That is where a prediction is beyond the limit that the solves show, or without one, where
        the nearest solve lacks the value.
        """
        solves, alike, coordinates = (
            self.accuracy.solves,
            self.nearest_solves(points),
            self.response(points),
        )
        assert solves is not None
        blocks = [sparse.csc_array((len(points), 0), dtype=bool)]
        for some in in_runs(nodes, 1 + BLOCK // (len(points) + 8 * len(solves.points))):
            if len(some) and solves.gaps is not None:
                solved = self.solved_values(some, fitted=True)
                values = self.fields[:, some].T @ coordinates.T + self.offset[some, None]
                has_limit = np.isfinite(solved.limits).any(axis=1)
                gaps = np.where(
                    has_limit, ~solved.are_within(values).T, solves.gaps[:, some].toarray()[alike]
                )
                blocks.append(sparse.csc_array(gaps))
        return sparse.hstack(blocks, "csc")

    def fitted_errors(self) -> Array:
        """Return the `nodal_errors` of the fitted values, placed evenly if nothing varies.

        All ranks call this.
        """
        accuracy, is_linear = self.accuracy, self.space.transform.is_linear
        errors = self.nodal_errors(fitted=True)
        if any(self.space.comm.allgather(errors.any())) or not accuracy.worst_norm:
            return errors
        ones = np.ones(len(errors))
        even = ones * accuracy.worst_norm / self.space.inner.norms(ones[None])[0]
        return even if is_linear else np.log1p(np.minimum(even / self.statistics.mean(), 1e3))

    def measured(self, points: Array, truth: HilbertVector, weights: Array) -> Tally:
        """Return the sums for its error at solves that it was not fitted to.

        `truth` may have values that the space masks, and NaN where a solve has masked another.
        """
        tally = Tally(self.space.inner)
        mask = self.space.mask
        kept = slice(None) if mask is None else ~mask[truth.inner.layout.owned]
        for rows in truth.batches():
            predicted = np.minimum(self._or_stand_in(points[rows]), 1e150)  # so that it squares
            block = truth.block[rows][:, kept]
            block = np.where(np.isnan(block), predicted, block)
            tally.add(block, predicted - block, weights[rows])
        return tally

    def _or_stand_in(self, points: Array) -> Array:
        """Return the values, and the stand-in's where a response that iterates has none."""
        try:
            return self(points)
        except SolveError:
            if not (self.stand_in and self.response.is_slow):
                raise
            if len(points) == 1:
                return self.stand_in(points)
            return np.vstack([self._or_stand_in(each) for each in np.array_split(points, 2)])

    def compare_with(self, points: Array, truth: HilbertVector) -> None:
        """Keep some held-out pairs, from solves that it has not seen. All ranks call this."""
        arrays = self.response(points), self.fields, self.offset
        self.accuracy.held_out = pairs_with_solves(self.space, truth, *arrays)
