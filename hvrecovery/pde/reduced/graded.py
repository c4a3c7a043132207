"""Project a long expansion of the operator, with as many terms for each column as it needs.

Most vectors of a basis carry so little of the solution that a few terms serve their columns. So the
terms are added in rounds, and a column is left behind once its error hardly shows in the solution.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from ...approximation.reduced.linear_system import equilibrated
from ...approximation.reduced.matrix_terms import ColumnBlock, MatrixTerms
from ...approximation.reduced.nested import NestedInterpolation
from ...parallel.comm import Comm
from ...types import Array, Indices

FIRST_TERMS = 8
GROWTH = 1.15  # of the terms, in a round
SPENT = 1 / 30  # of the squared error that is still allowed, on the columns that a round leaves
MOST_RADIUS = 0.5  # of B⁻¹ times the error of B. At 1 the expanded matrix could be singular.
LEAST_KEPT = 0.25  # of the matrix, along any eigenvector, at the worst of very many draws


class Probes:
    """The true reduced `matrices` at some `points`, by which an expansion is judged.

    The first `usual` points follow the inputs' law. The others are hard to expand. The `weights` of
    the columns in the solution have a row for each sample.
    """

    def __init__(self, points: Array, matrices: Array, usual: int, weights: Array) -> None:
        self.points = points
        self._size = size = matrices.shape[1]
        self._matrices = matrices
        self._usual = usual
        self._rows, self._columns = equilibrated(matrices[0, :, :size])
        scaled = self._rows[:, None] * matrices[:, :, :size] * self._columns
        self._factors = [linalg.lu_factor(matrix, check_finite=False) for matrix in scaled]
        variance = np.sum(weights[:, :size].var(axis=0) / self._columns**2)
        self._importance = np.mean(weights**2, axis=0) / max(variance, 1e-300)

    def responses(self, expanded: Array, columns: Indices) -> Array:
        """B⁻¹ times the error of those `expanded` columns, in a scaling that is like the energy."""
        misses = self._rows[:, None] * (expanded[:, : self._size] - self._matrices[:, :, columns])
        pairs = zip(self._factors, misses, strict=True)
        return np.array([linalg.lu_solve(lu, miss, check_finite=False) for lu, miss in pairs])

    def is_regular(self, responses: Array) -> bool:
        """Whether the expanded matrices are far from singular, given all columns' responses."""
        if not np.isfinite(responses).all():
            return False
        squares = responses[::-1, :, : self._size] * self._columns
        return all(np.abs(linalg.eigvals(each)).max(initial=0) <= MOST_RADIUS for each in squares)

    def squared_errors(self, responses: Array, columns: Indices) -> Array:
        """What each column adds to the solution's squared error, over its variance."""
        return (
            np.sum(responses[: self._usual] ** 2, axis=1).mean(axis=0) * self._importance[columns]
        )


def graded_terms(
    nested: NestedInterpolation,
    probes: Probes,
    project: Callable[[Array, Indices], Array],
    width: int,
    allowed: float,
    comm: Comm,
) -> MatrixTerms | None:
    """Terms whose relative error in the solution is about `allowed`, or None if there are too few.

    `project(points, columns)` gives those of the `width` columns at each point. All ranks of `comm`
    call this together.
    """
    columns = np.arange(width)
    values = project(nested.points[:FIRST_TERMS], columns)
    blocks: list[ColumnBlock] = []
    budget = allowed**2
    while True:
        interpolation = nested.first(len(values))
        expanded = np.tensordot(interpolation.weights(probes.points), values, axes=1)
        responses = probes.responses(expanded, columns)
        if blocks or comm.bcast(probes.is_regular(responses)):
            squares = comm.bcast(probes.squared_errors(responses, columns))
            is_done = _done(squares, budget)
            budget -= squares[is_done].sum()
            if is_done.any():
                terms = interpolation.terms(values.compress(is_done, axis=2))
                blocks.append(ColumnBlock(columns[is_done], terms))
            if is_done.all():
                return MatrixTerms(blocks)
            columns, values = columns[~is_done], values.compress(~is_done, axis=2)
        further = nested.points[len(values) : math.ceil(GROWTH * len(values))]
        if not len(further):
            return None
        values = np.concatenate([values, project(further, columns)])


def is_stable(expanded: Array, true: Array) -> bool:
    """Whether no eigenvalue of true⁻¹ expanded is near zero, or has passed through it."""
    if not (np.isfinite(expanded).all() and np.isfinite(true).all()):
        return False
    rows, columns = equilibrated(true)
    factors = linalg.lu_factor(rows[:, None] * true * columns)
    ratio = linalg.lu_solve(factors, rows[:, None] * expanded * columns)
    return bool(np.isfinite(ratio).all() and np.all(linalg.eigvals(ratio).real > LEAST_KEPT))


def _done(squares: Array, budget: float) -> np.ndarray:
    """All columns if their squared errors fit the budget, and else the least ones."""
    if squares.sum() <= budget:
        return np.ones(len(squares), dtype=bool)
    order = np.argsort(squares)
    return np.isin(np.arange(len(squares)), order[np.cumsum(squares[order]) <= SPENT * budget])
