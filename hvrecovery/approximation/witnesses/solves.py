"""The solves behind an approximation, each beside its prediction when it was held out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...types import Array, Indices
from ..validation import USELESS

STANDARD_ERRORS = 2.3  # to each side of an interval: over 95%, since an error is itself estimated
WINDOW = 0.5  # of the solves' standard error: how far a response may be from them, and stand
FEW = 8  # solves that have a value, below which they tell nothing of where it is missing
TRUSTED = 0.3  # of the standard deviation: the error up to which predictions count in full


@dataclass(frozen=True, eq=False)
class KeptSolves:
    """The `true` and the `predicted` coordinates at some `points`, along an output's fields.

    The `weights` are those under the inputs' law, and are 0 at points that are no draws. A point
    that gave no value is not `is_solved`, and has the response's own for both. `gaps` has a
    column for each of this rank's values, which is true at the points where that is missing.

    Under other laws than the solves had, draws stand in for them, and `are_real` is false. Each has
    the error and the gaps that the solves suggest there.
    """

    points: Array
    weights: Array
    true: Array
    predicted: Array
    is_solved: np.ndarray
    gaps: sparse.csc_array | None = None
    are_real: bool = True

    def __getitem__(self, rows: Indices) -> "KeptSolves":
        arrays = self.points, self.weights, self.true, self.predicted, self.is_solved
        points, weights, true, predicted, is_solved = (each[rows] for each in arrays)
        gaps = None if self.gaps is None else self.gaps[rows]
        return KeptSolves(points, weights, true, predicted, is_solved, gaps, self.are_real)

    def with_unsolved(
        self,
        points: Array,
        weights: Array,
        coordinates: Array,
        gaps: np.ndarray | sparse.sparray | None = None,
    ) -> "KeptSolves":
        """Return these and further points, at which the values with `gaps` are missing."""
        joined = None
        if (known := gaps if self.gaps is None else self.gaps) is not None:
            pairs = (self.gaps, self.points), (gaps, points)
            blocks = [(len(y), known.shape[1]) if each is None else each for each, y in pairs]
            joined = sparse.vstack([sparse.csc_array(each, dtype=bool) for each in blocks], "csc")
        return replace(
            self,
            points=np.vstack([self.points, points]),
            weights=np.r_[self.weights, weights],
            true=np.vstack([self.true, coordinates]),
            predicted=np.vstack([self.predicted, coordinates]),
            is_solved=np.r_[self.is_solved, np.zeros(len(points), bool)],
            gaps=joined,
        )

    def chance_missing(self, size: int) -> Array:
        """Return the probability that each of this rank's values is missing."""
        if self.gaps is None:
            return np.zeros(size)
        return self.gaps.T @ self.weights / self.weights.sum()

    def at(
        self, fields: Array, offset: Array, nodes: Indices | slice
    ) -> tuple[Array, Array, np.ndarray]:
        """Return the true and the predicted fitted values, and whether each exists.

        They have a row for each of those nodes, and a column for each point.
        """
        own, level = fields[:, nodes].T, offset[nodes, None]
        true, predicted = own @ self.true.T + level, own @ self.predicted.T + level
        if self.gaps is None:
            return true, predicted, np.ones(true.shape, bool)
        return true, predicted, ~self.gaps[:, nodes].T.toarray()


def in_common(solves: Sequence[KeptSolves]) -> list[KeptSolves]:
    """Return each output's solves at the points that all of them have, in one order."""
    if all(np.array_equal(each.points, solves[0].points) for each in solves):
        return list(solves)
    rows = [{point.tobytes(): k for k, point in enumerate(each.points)} for each in solves]
    shared = [key for key in rows[0] if all(key in own for own in rows)]
    return [
        each[np.array([own[k] for k in shared], int)]
        for each, own in zip(solves, rows, strict=True)
    ]


class SolvedValues:
    """Some values over the solves: a row for each value, and a column for each point.

    What is said of the `true` ones is conditional on their being `present`. A value often goes
    missing beyond some level, as a dry cell's does. The `predicted` ones then count only within
    such `limits`, and so must the response's draws. All points together are `worth` so many plain
    draws from the inputs' law.
    """

    def __init__(
        self, true: Array, predicted: Array, present: np.ndarray, weights: Array, worth: float
    ) -> None:
        draws = weights > 0
        present, self.weights = present[:, draws], weights[draws] / weights.sum()
        self.is_whole = np.asarray(present.all(axis=1, keepdims=True))
        self.true, self.predicted = true[:, draws], predicted[:, draws]
        self.limits = np.tile([-np.inf, np.inf], (len(true), 1))
        if (rows := ~self.is_whole[:, 0] & (present.sum(axis=1) >= FEW)).any():
            self.limits[rows] = _limits(self.predicted[rows], present[rows], self.weights)
        #: The weights of the true values and of the predicted ones, which add up to 1 in each row.
        self.shares = shares_of(present, self.weights)
        self.predicted_shares = shares_of(self.are_within(self.predicted), self.weights)
        self._dilution = 1 / (worth * np.sum(self.weights**2))
        self._squares = np.sum(self.shares**2, axis=1, keepdims=True)
        #: How many plain draws each row is worth.
        self.count = 1 / (self._dilution * self._squares)
        self.count[~present.any(axis=1)] = 0.5

    def trust(self, error: Array, std: Array) -> Array:
        """Return that in the predictions. A value that few solves have was not fitted."""
        return trust_in(error, std) * np.where(
            self.is_whole, 1, np.clip((self.count - 1) / FEW, 0, 1)
        )

    def are_within(self, values: Array) -> np.ndarray:
        return (values >= self.limits[:, :1]) & (values <= self.limits[:, 1:])

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the unbiased variance of the true values, as columns."""
        return moments_of(self.true, self.shares)

    @cached_property
    def predicted_moments(self) -> tuple[Array, Array]:
        return moments_of(self.predicted, self.predicted_shares)

    def _influences(self, true: Array, predicted: Array, trust: Array | float) -> Array:
        """Return each point's part in the error of a mean of some terms, with its control."""
        own, control = (
            shares * (terms - np.sum(shares * terms, axis=1, keepdims=True))
            for terms, shares in ((true, self.shares), (predicted, self.predicted_shares))
        )
        return own - trust * control

    def standard_error(self, true: Array, predicted: Array, trust: Array | float) -> Array:
        """Return that of the mean of the `true` terms, less `trust` times the `predicted` ones."""
        squares = np.sum(self._influences(true, predicted, trust) ** 2, axis=1, keepdims=True)
        return np.sqrt(self._dilution * squares / np.maximum(1 - self._squares, 1e-3))

    @cached_property
    def error(self) -> Array:
        """The root-mean-square error of the predictions, and of whether a value is missing."""
        bias = self.moments[0] - self.predicted_moments[0]
        squares = self._influences(self.true, self.predicted, 1.0) ** 2 / self.weights
        return np.sqrt(squares.sum(axis=1, keepdims=True) + bias**2)


def shares_of(counts: np.ndarray, weights: Array | float) -> Array:
    """Return the weights of the entries that count, or of all if none do, as shares of each row."""
    shares = (counts | ~counts.any(axis=1, keepdims=True)) * weights
    return shares / shares.sum(axis=1, keepdims=True)


def _limits(predicted: Array, present: np.ndarray, weights: Array) -> Array:
    """Return a lower or an upper limit for each row, if one tells most of its gaps."""
    order = np.argsort(predicted, axis=1)
    values = np.take_along_axis(predicted, order, axis=1)
    gains = np.take_along_axis(np.where(present, -weights, weights), order, axis=1)
    below = np.cumsum(gains, axis=1)[:, :-1]  # of cutting off all up to each value
    sides = np.array([below, gains.sum(axis=1, keepdims=True) - below])
    sides *= np.diff(values) > 0
    middles = (values[:, 1:] + values[:, :-1]) / 2
    limits = np.take_along_axis(middles, sides.argmax(axis=2).T, axis=1)
    gains = sides.max(axis=2).T
    is_telling = (gains == gains.max(axis=1, keepdims=True)) & (
        gains > (~present @ weights)[:, None] / 2
    )
    return np.where(is_telling, limits, [-np.inf, np.inf])


def moments_of(values: Array, shares: Array) -> tuple[Array, Array]:
    origin = np.take_along_axis(values, shares.argmax(axis=1, keepdims=True), axis=1)
    shift = np.sum(shares * (values - origin), axis=1, keepdims=True)
    squares = np.sum(shares * (values - origin - shift) ** 2, axis=1, keepdims=True)
    freedom = 1 - np.sum(shares**2, axis=1, keepdims=True)
    return origin + shift, squares / np.maximum(freedom, 1e-3)


def trust_in(error: Array, std: Array) -> Array:
    """Return the weight of a control variate with that error: 1, down to 0 if it is useless."""
    ratio = error / np.maximum(std, 1e-9 * error + 1e-300)
    return np.clip((USELESS - ratio) / (USELESS - TRUSTED), 0, 1)
