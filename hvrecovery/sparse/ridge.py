"""The weighted least-norm fit C = G Aᵀ K⁻¹ U, with K = A G Aᵀ + λI and G = diag(g)."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.blas import get_blas_funcs

from ..types import Array


def lower_gram(matrix: np.ndarray) -> np.ndarray:
    """The lower triangle of MᵀM, in the precision of M."""
    if not matrix.size:
        return np.zeros((matrix.shape[1],) * 2, dtype=matrix.dtype, order="F")
    syrk = get_blas_funcs("syrk", [matrix])
    if matrix.flags.c_contiguous:  # which BLAS would copy, though it can take the transpose
        return syrk(1.0, matrix.T, lower=1)
    return syrk(1.0, matrix, trans=1, lower=1)


def _factor(product: Array, penalty: float) -> Array:
    product[np.diag_indices_from(product)] += penalty
    return cholesky(product, lower=True, overwrite_a=True, check_finite=False)


class Ridge:
    """Factors K, or by Woodbury's identity the smaller BᵀB + λI with B = A √G, if A is tall."""

    def __init__(self, columns: Array, scales: Array, penalty: float) -> None:
        self.penalty = penalty
        self._root = np.sqrt(scales)
        self._b = columns * self._root
        self._tall = 2 * columns.shape[1] < columns.shape[0]
        self._lower = _factor(self._b.T @ self._b if self._tall else self._b @ self._b.T, penalty)

    def _inverse(self, right: Array) -> Array:
        return cho_solve((self._lower, True), right, check_finite=False) if len(right) else right

    def solve(self, data: Array) -> Array:
        """K⁻¹U."""
        if not self._tall:
            return self._inverse(data)
        return (data - self._b @ self._inverse(self._b.T @ data)) / self.penalty

    def fit(self, data: Array) -> tuple[Array, Array]:
        """C, and Y = K⁻¹U, which is its residual over λ."""
        if self._tall:
            weights = self._inverse(self._b.T @ data)
            dual = (data - self._b @ weights) / self.penalty
        else:
            dual = self._inverse(data)
            weights = self._b.T @ dual
        return self._root[:, None] * weights, dual

    def coupling(self, columns: Array) -> np.ndarray:
        """The lower triangle of WᵀK⁻¹W for some columns W, in single precision if K allows."""
        condition = np.einsum("ij,ij->i", self._b, self._b).max() / self.penalty
        kind = np.float32 if condition < 1e3 else np.float64
        if self._tall:
            half = solve_triangular(self._lower, self._b.T @ columns, lower=True)
            return ((lower_gram(columns) - lower_gram(half)) / self.penalty).astype(kind)
        lower = self._lower.astype(kind, copy=False)
        right = columns.astype(kind, order="F")
        half = solve_triangular(lower, right, lower=True, overwrite_b=True, check_finite=False)
        return lower_gram(half)
