"""A matrix's null space, held as an orthonormal basis of it or of its complement."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...checks import real_array
from ...errors import InputError
from ...parallel.comm import SERIAL, Comm
from ...parallel.memory import require_memory
from ...types import Array

EPS = float(np.finfo(float).eps)


def dense_matrix(matrix: Any, comm: Comm = SERIAL) -> Array:
    """A user's dense or sparse matrix, checked, as an array."""
    if np.iscomplexobj(matrix if hasattr(matrix, "dtype") else 0):
        raise InputError(
            "the matrix is complex. For real signals, stack its real and imaginary parts as rows."
        )
    if not sparse.issparse(matrix):
        matrix = real_array("the matrix", matrix)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(
            f"the matrix must have at least one row and one column; its shape is {matrix.shape}."
        )
    m, n = matrix.shape
    what = f"the null space of a {m:,} × {n:,} matrix"
    require_memory(56.0 * m * n * comm.size, comm, what, "Certify a smaller matrix.")
    return real_array("the matrix", matrix.toarray()) if sparse.issparse(matrix) else matrix


@dataclass(frozen=True, eq=False)
class NullSpace:
    """`basis` spans the null space if that is `small`, and otherwise the row space.

    `drift` bounds the angle between the computed null space and the matrix's own.
    """

    basis: Array
    small: bool
    drift: float

    @classmethod
    def of(cls, matrix: Array) -> "NullSpace":
        exponents = np.frexp(np.abs(matrix).max(axis=1, keepdims=True))[1]
        scaled = np.ldexp(matrix, -exponents)[matrix.any(axis=1)]  # exact, so the same null space
        m, n = scaled.shape
        if m == 0:
            return cls(np.empty((n, 0)), False, 0.0)
        vectors, rank, least = _by_qr(scaled) or _by_svd(scaled)
        small = n - rank <= rank
        basis = np.ascontiguousarray(vectors[:, rank:] if small else vectors[:, :rank])
        missed = scaled @ basis if small else scaled - scaled @ basis @ basis.T
        drift = (np.linalg.norm(missed) + EPS * np.linalg.norm(scaled)) / least
        return cls(basis, small, float(drift) if rank < n else 0.0)

    @property
    def columns(self) -> int:
        return len(self.basis)

    @property
    def dimension(self) -> int:
        return self.basis.shape[1] if self.small else self.columns - self.basis.shape[1]

    @property
    def rank(self) -> int:
        return self.columns - self.dimension

    def project(self, rows: Array) -> Array:
        """The orthogonal projection of each row on the null space."""
        part = rows @ self.basis @ self.basis.T
        return part if self.small else rows - part

    def null_basis(self) -> Array:
        return self.basis if self.small else linalg.qr(self.basis)[0][:, self.rank :]

    def repair(self, residuals: Array, costs: Array) -> Array:
        """The nearest rows in costs + range(Aᵀ). This is the check on any solver's dual."""
        return residuals + self.project(costs - residuals)


def _by_qr(matrix: Array) -> tuple[Array, int, float] | None:
    """Do as `_by_svd`, far faster, for a nearly square matrix of clearly independent rows."""
    m, n = matrix.shape
    if not m < n <= 2 * m:
        return None
    vectors, triangle = linalg.qr(matrix.T)
    inverse, singular = linalg.lapack.dtrtri(triangle[:m])
    if singular or not np.abs(inverse).max() < 1e3:
        return None
    return vectors, m, 1 / float(np.linalg.norm(inverse))


def _by_svd(matrix: Array) -> tuple[Array, int, float]:
    """Orthonormal columns with the row space first, the rank, and the least singular value."""
    m, n = matrix.shape
    _, values, vectors = linalg.svd(matrix, full_matrices=m < n <= 2 * m)
    rank = int(np.count_nonzero(values > max(m, n) * EPS * values[0]))
    return vectors.T, rank, values[rank - 1]


def fails_exactly(matrix: Array, vector: Array, k: int) -> bool:
    """Whether `vector`, read as small fractions, proves α_k ≥ 1/2 in rational arithmetic."""
    scaled = vector / np.abs(vector).max()
    support = np.flatnonzero(np.abs(scaled) > 1e-9)
    entries = [Fraction(value).limit_denominator(10**6) for value in scaled[support]]
    sizes = sorted(map(abs, entries), reverse=True)
    return sum(sizes[:k]) >= sum(sizes[k:]) and not any(
        sum(Fraction(a) * z for a, z in zip(row, entries, strict=True) if a)
        for row in matrix[:, support]
    )
