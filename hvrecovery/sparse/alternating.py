"""Basis pursuit by Deng, Yin and Zhang's alternating direction method."""

import numpy as np
from scipy.linalg import svd

from ..types import Array
from .objectives import relative_gap, row_norms
from .result import Result
from .splitting import shrink

GAMMA = 1.618  # the multipliers' step; theory allows up to the golden ratio
CHECK_EVERY = 10


def orthonormal_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(T, V) such that V = TA has orthonormal rows, as many as the rank of A."""
    lengths = np.linalg.norm(matrix, axis=1)
    lengths[lengths == 0] = 1
    left, sigma, right = svd(matrix / lengths[:, None], full_matrices=False)
    kept = sigma > 1e-11 * sigma[0]
    return (left[:, kept] / sigma[kept]).conj().T / lengths, right[kept]


def alternating_directions(
    matrix: Array, data: Array, *, tolerance: float = 1e-6, max_iterations: int = 20_000
) -> Result:
    """Minimise Σ ‖Cᵢ‖ subject to AC = U, for an A with orthonormal rows.

    It alternates between C and a sparse copy Z, with multipliers for Z = C and for AC = U.
    Orthonormal rows turn the linear solve into two products with A, so a step costs 4 m N r.

    It stops on the duality gap. A small change of C proves nothing: while the shrinkage still
    gives Z = 0, two successive iterates can be equal.
    """
    solution = matrix.T @ data
    scale = float(row_norms(solution).mean())
    if scale == 0:
        return Result(solution, 0.0, 0.0, 0, True)
    beta1, beta2 = 3 / scale, 30 / scale
    copy = np.zeros_like(solution)
    tie = np.zeros_like(solution)
    dual = np.zeros_like(data)
    upper = np.inf
    lower = 0.0
    for iterations in range(1, max_iterations + 1):
        rows = copy - tie  # `tie` is the first multiplier over β₁
        seen = matrix @ rows
        fitted = (beta1 * seen + beta2 * data + dual) / (beta1 + beta2)
        rows += matrix.T @ (fitted - seen)
        copy = shrink(rows + tie, 1 / beta1)
        tie -= GAMMA * (copy - rows)
        dual -= GAMMA * beta2 * (fitted - data)
        if iterations % CHECK_EVERY == 0 or iterations == max_iterations:
            feasible = copy + matrix.T @ (data - matrix @ copy)
            if (size := float(row_norms(feasible).sum())) < upper:
                upper = size
                solution = feasible
            lower = max(lower, float(np.vdot(data, dual) / row_norms(matrix.T @ dual).max()))
            if relative_gap(upper, lower) <= tolerance:
                break
    gap = relative_gap(upper, lower)
    why = "" if gap <= tolerance else f"the duality gap is {gap:.2g} after {iterations} iterations"
    residual = float(np.linalg.norm(matrix @ solution - data))
    return Result(solution, residual, gap, iterations, not why, why)
