"""Solves that failed for certain inputs. Their values may lie anywhere in the range of the rest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform

from ...hilbert.space import Space
from ...inputs.inputs import Inputs
from ...parallel.comm import allsum
from ...parallel.layout import in_runs
from ...types import Array, Indices

MOST_KEPT = 700  # points that failed, and as many that did not, which tell where they lie
SHUFFLES = 1000
SIGNIFICANT = 0.02  # so often failures that are unrelated to the inputs are taken for related


@dataclass(frozen=True, eq=False)
class Attempts:
    """Some `points` at which solves were made, with their weights, and whether each `has_failed`.

    The failures of the whole run have the probability `share`, or at the `most` that.
    """

    inputs: Inputs
    points: Array
    weights: Array
    has_failed: np.ndarray
    share: float
    most: float

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        points: Array,
        weights: Array,
        has_failed: np.ndarray,
        total: float | None = None,
    ) -> "Attempts":
        """They include all failures. With any good solves that they lack, they weigh `total`."""
        shares = weights[has_failed] / (total or weights.sum())
        share = float(shares.sum())
        most = min(1.0, share + 2 * float(np.linalg.norm(shares)))
        return cls(inputs, points, weights, has_failed, share, most)

    @cached_property
    def _some(self) -> tuple[Array, np.ndarray]:
        """The normal scores of some points, and whether each has failed."""
        random = np.random.default_rng(0)  # a table may be sorted
        kinds = (np.flatnonzero(self.has_failed == failed) for failed in (True, False))
        rows = np.concatenate([random.permutation(each)[:MOST_KEPT] for each in kinds])
        return self.inputs.scores(self.points[rows]).clip(-6, 6), self.has_failed[rows]

    def are_related(self) -> bool:
        """Whether the failures depend on the inputs, by a permutation test.

        It looks for a shift in any direction, a shift or a spread in one input, and a cluster.
        """
        scores, has_failed = self._some
        if not has_failed.any():
            return False
        marks = np.tile(has_failed - has_failed.mean(), (SHUFFLES, 1))
        marks[1:] = np.random.default_rng(0).permuted(marks[1:], axis=1)
        shifts, spreads = (marks @ (z / (z.std(axis=0) + 1e-9)) for z in (scores, scores**2))
        distances = pdist(scores, "sqeuclidean")
        nearness = squareform(np.exp(-4 * distances / (distances.mean() or 1)))
        signs = np.column_stack(
            [
                np.sum(shifts**2, axis=1),
                np.abs(shifts).max(axis=1),
                np.abs(spreads).max(axis=1),
                np.vecdot(marks @ nearness, marks),
            ]
        ).round(6)
        below = np.max([np.searchsorted(np.sort(each), each) for each in signs.T], axis=0)
        return bool(np.mean(below >= below[0]) <= SIGNIFICANT)

    def are_near(self, points: Array) -> np.ndarray:
        """Return for each point whether the solve that is nearest to it has failed."""
        return self.has_failed[nearest(self.points, points, self.inputs, self.has_failed)]


def effect_of_failures(attempts: Attempts, *, is_related: bool) -> str:
    """Return a sentence on what they mean for the results."""
    if not is_related:
        return "Nothing ties them to the inputs, so the others are taken to stand for them."
    return (
        f"They depend on the inputs, and stand for a probability of {attempts.share:.2g}. The "
        "errors and intervals allow for any values there within the range of the others."
    )


def nearest(known: Array, points: Array, inputs: Inputs, marks: np.ndarray) -> Indices:
    """Return the number of the known point that is nearest to each of the others.

    If some known ones are marked, inputs count by how much those differ in them from the rest.
    """
    known, points = (inputs.scores(each).clip(-6, 6) for each in (known, points))
    scales = 1.0
    if marks.any() and not marks.all():
        shift, spread = (z[marks].mean(axis=0) - z[~marks].mean(axis=0) for z in (known, known**2))
        scales = np.hypot(shift, spread / 2) + 1e-3
    return np.asarray(KDTree(known * scales).query(points * scales)[1])


@dataclass(frozen=True, eq=False)
class FailedSolves:
    """What the failures leave unknown of one output. The arrays are this rank's share.

    The other solves range from `least` to `greatest`. In the failed ones' place the statistics
    have `assumed` values of this mean and `spread`. `versus_std` is the `error` that this may make,
    over the output's standard deviation.
    """

    attempts: Attempts
    least: Array
    greatest: Array
    assumed: Array
    spread: Array
    versus_std: float = 0.0

    @classmethod
    def of(
        cls,
        attempts: Attempts,
        space: Space,
        ranges: Array,
        moments: tuple[Array, Array],
        predict: Callable[[Array], Array] | None,
    ) -> "FailedSolves":
        """They are assumed to have the others' moments, unless there is a way to `predict` them.

        All ranks call this.
        """
        least, greatest = np.where(np.isnan(ranges), moments[0], ranges)
        mean, variance = moments
        if predict and attempts.share:
            rows = np.flatnonzero(attempts.has_failed & (attempts.weights > 0))[:MOST_KEPT]
            sums = np.zeros((2, len(mean)))
            for some in in_runs(rows, 16):
                shifts = np.clip(predict(attempts.points[some]) - mean, -1e100, 1e100)
                sums += [attempts.weights[some] @ shifts, attempts.weights[some] @ shifts**2]
            shift, square = sums / attempts.weights[rows].sum()
            mean, variance = mean + shift, np.maximum(square - shift**2, 0)
        found = cls(attempts, least, greatest, mean, np.sqrt(variance))
        sizes = np.abs(space.inner.diagonal())
        error, whole = allsum(space.comm, [sizes @ found.error**2, sizes @ moments[1]])
        ratio = space.comm.bcast(float(np.sqrt(error / max(whole, 1e-4 * error, 1e-300))))
        return cls(attempts, least, greatest, found.assumed, found.spread, ratio)

    @property
    def error(self) -> Array:
        """Each value's root-mean-square error under the law, if it is anywhere in its range."""
        off_centre = self.assumed - (self.least + self.greatest) / 2
        squares = off_centre**2 + self.spread**2 + (self.greatest - self.least) ** 2 / 12
        return np.sqrt(self.attempts.share * squares)

    def mean_shifts(self) -> Array:
        """Return how far the mean may be lower, and how far higher."""
        gaps = [self.assumed - self.least, self.greatest - self.assumed]
        return self.attempts.most * np.maximum(gaps, 0)

    def widened(self, mean: Array, mean_ends: Array, std_ends: Array) -> tuple[Array, Array]:
        """Return the two rows of ends of the mean and of the std, with any values in the range."""
        assumed = (self.assumed - mean) ** 2 + self.spread**2
        farthest = np.maximum(self.greatest - mean, mean - self.least) ** 2
        shifts = self.attempts.most * np.array([-assumed, np.maximum(farthest - assumed, 0)])
        moved = mean_ends + np.array([[-1], [1]]) * self.mean_shifts()
        return moved, np.sqrt(np.maximum(std_ends**2 + shifts, 0))
