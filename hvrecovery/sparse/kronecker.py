"""The map X ↦ A X Bᵀ, with any number of factors, without forming their Kronecker product."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from ..checks import check_count
from ..errors import InputError
from ..types import Array
from .columns import Columns


class Kronecker:
    """Factor k acts on axis k. Each is an array, a sparse matrix or a linear operator."""

    def __init__(self, factors: Sequence[Any]) -> None:
        self.factors = list(factors)
        self.adjoints = [f.H if isinstance(f, LinearOperator) else f.conj().T for f in factors]
        self.data_shape, self.unknown_shape = zip(*(f.shape for f in factors), strict=True)
        self.shape = math.prod(self.data_shape), math.prod(self.unknown_shape)

    def apply(self, unknown: np.ndarray) -> np.ndarray:
        """The product with a flattened X, flattened."""
        return _along_each_axis(self.factors, unknown)

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return _along_each_axis(self.adjoints, data)

    @cached_property
    def squared_norm(self) -> float:
        """‖A‖² ‖B‖²: the Lipschitz constant of the gradient."""
        return math.prod(map(_squared_norm, self.factors))


def _along_each_axis(factors: Sequence[Any], values: np.ndarray) -> np.ndarray:
    """Each product moves its axis from first to last, so an array needs no transposed copy."""
    for factor in factors:
        block = values.reshape(factor.shape[1], -1)
        values = block.T @ factor.T if isinstance(factor, np.ndarray) else (factor @ block).T
    return values.reshape(-1)


def _squared_norm(factor: Any) -> float:
    operator = aslinearoperator(factor)
    gram = operator @ operator.H if factor.shape[0] < factor.shape[1] else operator.H @ operator
    size = gram.shape[0]
    if size <= 100:
        return float(np.linalg.eigvalsh(gram @ np.eye(size))[-1])
    start = gram @ np.random.default_rng(0).standard_normal(size)
    if not start.any():
        return 0.0
    return 1.01 * float(eigsh(gram, 1, v0=start, tol=1e-3, return_eigenvectors=False)[0])


def columns_of(factor: Any, start: int, stop: int) -> np.ndarray:
    """Those columns of a factor, as an array."""
    if isinstance(factor, np.ndarray):
        return factor[:, start:stop]
    size = factor.shape[1]
    return factor @ np.eye(size, min(stop, size) - start, -start)


def as_rows(values: np.ndarray) -> Array:
    """One row an entry: its value, or its real and imaginary parts."""
    return np.ascontiguousarray(values).reshape(-1, 1).view(float)


def as_entries(rows: Array) -> np.ndarray:
    """The inverse of `as_rows`, flattened."""
    return (rows if rows.shape[1] == 1 else np.ascontiguousarray(rows).view(complex)).reshape(-1)


@dataclass(frozen=True, eq=False)
class KroneckerColumns(Columns):
    """A `Kronecker` as the row-sparse solvers see it, on one rank: see `as_rows`."""

    def scaled(self, factors: Array) -> Columns:
        """All factors must be equal, or the result would be no Kronecker product."""
        first, *others = self.local.factors
        return replace(self, local=Kronecker([first * factors[0], *others]))

    def apply(self, mine: Array) -> Array:
        return self.local.apply(as_entries(mine))[:, None].view(float)

    def adjoint(self, data: Array) -> Array:
        return self.local.adjoint(as_entries(data))[:, None].view(float)

    def whole(self, mine: np.ndarray) -> np.ndarray:
        return mine

    @cached_property
    def squared_norm(self) -> float:
        return self.local.squared_norm


def cosine_rows(size: int, rows: ArrayLike) -> LinearOperator:
    """Some rows of the orthonormal DCT-II, as an operator of cost O(N log N).

    Parameters
    ----------
    size : int
        The transform's size N.
    rows : array_like
        Their numbers.

    Returns
    -------
    LinearOperator
        Of shape (rows, N).
    """
    check_count("size", size, 1)
    chosen = np.asarray(rows)
    if chosen.ndim != 1 or len(np.intersect1d(chosen, np.arange(size))) != len(chosen):
        raise InputError(f"rows must be different whole numbers from 0 to {size - 1}.")
    chosen = chosen.astype(int)

    def forward(block: np.ndarray) -> np.ndarray:
        return dct(block, axis=0, norm="ortho")[chosen]

    def adjoint(block: np.ndarray) -> np.ndarray:
        whole = np.zeros((size, *block.shape[1:]), np.result_type(block, float))
        whole[chosen] = block
        return idct(whole, axis=0, norm="ortho", overwrite_x=True)

    return LinearOperator((len(chosen), size), forward, adjoint, forward, float, adjoint)
