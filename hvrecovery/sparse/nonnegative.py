"""Sparse least squares with positive weights, for a matrix that is too large to be formed.

Columns join in blocks, by their correlation with the residual, and leave when their weight turns
negative: an active-set method like that of Lawson and Hanson, "Solving Least Squares Problems".
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from ..types import Array, Indices

POOL = 3  # candidates for each column that joins
PATIENCE = 3  # rounds without progress


class ImplicitMatrix(Protocol):
    def take(self, numbers: Indices) -> Array:
        """Return those columns as rows. The numbers ascend."""

    def times(self, residual: Array) -> Array:
        """Return the product of each column with a vector."""


class SparseWeights(NamedTuple):
    """The `error` is the root mean square of the rows that were not fitted."""

    columns: Indices
    weights: Array
    error: float


def sparse_weights(
    matrix: ImplicitMatrix, target: Array, fitted: int, allowed: float, most: int
) -> SparseWeights:
    """Fit the first rows, until the others' error is `allowed`, stalls, or takes `most` columns."""
    random = np.random.default_rng(0)
    is_fitted = np.arange(len(target)) < fitted
    probes = random.standard_normal((12, len(target))) * is_fitted
    norms = np.linalg.norm([matrix.times(probe) for probe in probes], axis=0)
    norms[norms == 0] = np.inf
    best = SparseWeights(np.zeros(0, int), np.zeros(0), _rms(target[fitted:]))
    chosen, columns, gram = best.columns, np.zeros((0, len(target))), np.zeros((0, 0))
    factor, residual, idle, least, longest = gram, target, 0, np.inf, 0
    while best.error > allowed and len(chosen) < most and idle < PATIENCE:
        scores = np.maximum(matrix.times(residual * is_fitted), 0) / norms
        scores[chosen] = 0
        scores = scores**2 / random.exponential(size=len(scores))  # neighbours score alike
        count = min(max(16, len(chosen) // 3), most - len(chosen))
        pool = np.sort(np.argsort(-scores)[: min(POOL * count, np.count_nonzero(scores))])
        new = matrix.take(pool) / norms[pool, None]
        cross, own = columns[:, :fitted] @ new[:, :fitted].T, new[:, :fitted] @ new[:, :fitted].T
        inside = linalg.solve_triangular(factor, cross, lower=True, check_finite=False)
        gains = new[:, :fitted] @ residual[:fitted]
        picks = _best_of(own - inside.T @ inside, gains, 1e-11 * own.diagonal(), count)
        if not len(picks):
            break
        chosen, columns = np.r_[chosen, pool[picks]], np.vstack([columns, new[picks]])
        gram = np.block([[gram, cross[:, picks]], [cross[:, picks].T, own[np.ix_(picks, picks)]]])
        kept, weights, factor = _positive_fit(gram, columns[:, :fitted] @ target[:fitted])
        chosen, columns, gram = chosen[kept], columns[kept], gram[np.ix_(kept, kept)]
        residual = target - weights @ columns
        error = _rms(residual[fitted:])
        is_better = _rms(residual[:fitted]) < 0.98 * least or error < 0.98 * best.error
        idle = 0 if is_better or len(chosen) > 1.02 * longest else idle + 1
        least, longest = min(least, _rms(residual[:fitted])), max(longest, len(chosen))
        if error < best.error:
            order = np.argsort(chosen)
            best = SparseWeights(chosen[order], (weights / norms[chosen])[order], error)
    return best


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _best_of(gram: Array, gains: Array, least: Array, count: int) -> Indices:
    """Pick in turn the column that lowers the residual most, by Cholesky's elimination."""
    squares, gains = gram.diagonal().copy(), gains.copy()
    factor = np.zeros((count, len(gains)))
    picks: list[int] = []
    for number in range(count * bool(len(gains))):
        scores = np.where(squares > least, gains, 0) / np.sqrt(np.maximum(squares, least) + 1e-300)
        if scores[pick := int(scores.argmax())] <= 0:
            break
        factor[number] = (gram[pick] - factor[:number, pick] @ factor[:number]) / squares[
            pick
        ] ** 0.5
        gains -= scores[pick] * factor[number]
        squares -= factor[number] ** 2
        picks.append(pick)
    return np.array(picks, int)


def _positive_fit(gram: Array, right: Array) -> tuple[Indices, Array, Array]:
    """Return the columns that keep positive weights, those weights, and their Cholesky factor."""
    kept = np.arange(len(right))
    while True:
        matrix = gram[np.ix_(kept, kept)]
        matrix.flat[:: len(kept) + 1] *= 1 + 1e-15 * (len(kept) + 100)
        factor = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
        weights = linalg.cho_solve((factor, True), right[kept], check_finite=False)
        if (weights > 0).all():
            return kept, weights, factor
        kept = kept[weights > 0]
