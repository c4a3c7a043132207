"""Orthogonal matching pursuit for Y = A X Bᵀ."""

from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from .kronecker import Kronecker, columns_of
from .result import Result

MOST_ATOMS = 10_000  # their Cholesky factor takes 400 MB


def matrix_omp(
    matrix: Kronecker, data: np.ndarray, atoms: int | None, eta: float, normalise: bool
) -> Result:
    """Add the entry that correlates best with the residual, and refit, until `atoms` or `eta`.

    The Gram matrix of the chosen entries is the elementwise product of the factors' own, and its
    Cholesky factor gains a row a step. A step costs two products with `matrix`, and O(atoms²).
    """
    most = min(atoms or MOST_ATOMS, *matrix.shape)
    lengths = reduce(np.kron, map(_column_lengths, matrix.factors))
    usable = lengths > 1e-14 * lengths.max()
    weights = np.divide(1, lengths, np.zeros(len(lengths)), where=usable) if normalise else usable
    solve_packed = get_blas_funcs("tpsv", [data])
    upper = np.empty(most * (most + 1) // 2, data.dtype)  # R with RᴴR the Gram matrix, by columns
    chosen = [np.empty((most, height), data.dtype) for height in matrix.data_shape]
    support = np.empty(most, int)
    count = 0
    solution = np.zeros(matrix.shape[1], data.dtype)
    residual = data

    while count < most and np.linalg.norm(residual) > eta:
        correlations = matrix.adjoint(residual)
        scores = np.abs(correlations) * weights
        best = support[count] = scores.argmax()
        if not scores[best] or abs(correlations[best]) <= 1e-14 * lengths[best] * _norm(residual):
            break
        weights[best] = 0
        column = np.ones(count + 1, data.dtype)
        places = np.unravel_index(best, matrix.unknown_shape)
        for factor, rows, place in zip(matrix.factors, chosen, places, strict=True):
            rows[count] = columns_of(factor, int(place), int(place) + 1)[:, 0]
            column *= (rows[: count + 1] @ rows[count].conj()).conj()
        if count:
            column[:-1] = solve_packed(count, upper, column[:-1], trans=2)
        pivot = column[-1].real - _norm(column[:-1]) ** 2
        if pivot <= 1e-13 * column[-1].real:  # in the span of the chosen ones
            continue
        column[-1] = np.sqrt(pivot)
        count = count + 1
        upper[count * (count - 1) // 2 :][:count] = column
        # Solving for the change, not the values, also mends the rounding errors of earlier steps.
        half = solve_packed(count, upper, correlations[support[:count]], trans=2)
        solution[support[:count]] += solve_packed(count, upper, half)
        residual = data - matrix.apply(solution)

    done = _norm(residual) <= eta or atoms is not None
    why = "" if done else f"the residual is still {_norm(residual):.3g} with {count} entries"
    return Result(solution, _norm(residual), None, count, done, why)


def _norm(values: np.ndarray) -> float:
    return float(np.linalg.norm(values))


def _column_lengths(factor: Any) -> np.ndarray:
    blocks = (columns_of(factor, start, start + 256) for start in range(0, factor.shape[1], 256))
    return np.concatenate([np.linalg.norm(block, axis=0) for block in blocks])
