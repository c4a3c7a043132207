"""The prior and the noise: checked, and factored for whitening."""

from copy import copy
from typing import Any, Self

import numpy as np
from scipy import sparse

from ...checks import real_array
from ...errors import InputError
from ...types import Array
from .candidates import times


class Prior:
    """A covariance L Lᵀ of the unknowns, from a variance, one for each, or a matrix."""

    has_inverse = True

    def __init__(self, covariance: Any, unknowns: int) -> None:
        self.unknowns = unknowns
        values = _squeezed("the prior", covariance)
        if values.shape not in ((), (unknowns,), (unknowns, unknowns)):
            raise InputError(
                f"the prior has shape {values.shape}, but there are {unknowns} unknowns. Give one "
                f"variance, {unknowns} variances or a {unknowns} × {unknowns} covariance."
            )
        if values.ndim == 2 and np.count_nonzero(values) == np.count_nonzero(np.diag(values)):
            values = np.diag(values)
        if values.ndim == 2:
            self._root = _cholesky("the prior", values)
            self.variance = np.diag(values)
            pivots = np.diag(self._root)
            self.norm = float(min(np.abs(values).sum(axis=1).max(), np.linalg.norm(values)))
        else:
            self.variance = np.broadcast_to(_positive("the prior", values), unknowns)
            self._root = pivots = np.sqrt(self.variance)
            self.norm = float(values.max())  # at least the largest eigenvalue
        self.trace = float(self.variance.sum())
        self.log_det = float(2 * np.log(pivots).sum())
        self.isotropic = bool(values.ndim < 2 and values.min() == values.max())

    def whiten(self, rows: Array) -> Array:
        """rows L, which may overwrite `rows`."""
        if self._root.ndim == 2:
            return times(rows, self._root)
        rows *= self._root
        return rows

    def colour(self, columns: Array) -> Array:
        """L columns."""
        return self._root @ columns if self._root.ndim == 2 else self._root[:, None] * columns

    def metric(self, columns: Array) -> Array:
        """S columns, where ξᵀS ξ is the squared norm of the unknown L ξ."""
        return self.whiten(self.colour(columns).T).T


class GoalPrior(Prior):
    """Standard normal unknowns ξ, of which only the goal Gξ is judged.

    G is `fields`ᵀ `root`, and the fields are orthonormal in the goal's norm. The goal's values have
    the `variance`, and its norm has the `trace`. What G lacks of these belongs to the last unknown,
    which nothing may measure.
    """

    has_inverse = False
    isotropic = False
    log_det = 0.0

    def __init__(self, root: Array, fields: Array, variance: Array, trace: float) -> None:
        self.unknowns = root.shape[1]
        self.variance = variance
        self.trace = trace
        self.norm = float(np.linalg.norm(root, 2) ** 2) if root.size else 0.0
        self._root = root
        self._fields = fields

    def whiten(self, rows: Array) -> Array:
        return rows

    def colour(self, columns: Array) -> Array:
        return self._fields.T @ (self._root @ columns)

    def metric(self, columns: Array) -> Array:
        return self._root.T @ (self._root @ columns)


class SensorNoise:
    """The covariance of each candidate's `readings`. Different candidates are independent."""

    def __init__(self, covariance: Any, candidates: int, readings: int) -> None:
        n = candidates
        q = readings
        values = _squeezed("the noise", covariance)
        if values.shape in ((), (n,)):
            self._inverse: np.ndarray = _positive("the noise", values).reshape(-1, 1, 1) ** -0.5
        else:
            if values.shape == (q,):
                values = np.diag(values)
            elif values.shape == (n * q, n * q):
                values = _diagonal_blocks(values, n, q)
            elif values.shape == (n, n) != (q, q):
                values = _diagonal_blocks(values, n, 1)
            elif values.shape not in ((q, q), (n, q, q)):
                raise InputError(
                    f"the noise has shape {values.shape}, but there are {n} candidates with {q} "
                    f"readings each. Give one variance, {n} variances or a {q} × {q} covariance."
                )
            roots = _cholesky("the noise", values)
            self._inverse = np.linalg.inv(roots).reshape(-1, *roots.shape[-2:])
        self.is_shared = len(self._inverse) == 1

    def plus(self, variances: Array) -> Self:
        """Return this noise with independent errors added, whose `variances` are by candidate and
        reading.
        """
        total = copy(self)
        if self._inverse.shape[1] == 1:
            total._inverse = (self._inverse**-2 + variances[:, :, None]) ** -0.5
        else:
            roots = np.linalg.inv(self._inverse)
            added = variances[:, :, None] * np.eye(variances.shape[1])
            total._inverse = np.linalg.inv(np.linalg.cholesky(roots @ roots.swapaxes(1, 2) + added))
        total.is_shared = len(total._inverse) == 1
        return total

    def whiten(self, blocks: Array, which: Any) -> Array:
        """Cₙ^(−1/2) times the blocks of the candidates `which`, at each point of a beam."""
        inverse = self._inverse if self.is_shared else self._inverse[which]
        if inverse.shape[2] == 1:
            return blocks * inverse
        points = blocks.reshape(len(blocks), -1, inverse.shape[1], blocks.shape[2])
        return (inverse[:, None] @ points).reshape(blocks.shape)


def _squeezed(name: str, values: Any) -> Array:
    array = real_array(name, values.toarray() if sparse.issparse(values) else values)
    return array.squeeze()


def _positive(name: str, variances: Array) -> Array:
    if variances.min() <= 0:
        raise InputError(f"{name} is not positive definite: it has the variance {variances.min()}.")
    return variances


def _cholesky(name: str, matrices: Array) -> np.ndarray:
    diagonal = _positive(name, np.diagonal(matrices, axis1=-2, axis2=-1))
    scale = np.sqrt(diagonal[..., None] * diagonal[..., None, :])
    transposed = matrices.swapaxes(-1, -2)
    if (np.abs(matrices - transposed) > 1e-6 * scale).any():
        raise InputError(f"{name} is not symmetric, so it is not a covariance.")
    try:
        return np.linalg.cholesky((matrices + transposed) / 2)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} is not positive definite: its least eigenvalue is "
            f"{np.linalg.eigvalsh(matrices).min():.3g}. If that is rounding, add a little to its "
            "diagonal."
        ) from None


def _diagonal_blocks(matrix: Array, n: int, q: int) -> Array:
    pairs = matrix.reshape(n, q, n, q)
    coupled = pairs.any(axis=(1, 3)) & ~np.eye(n, dtype=bool)
    if coupled.any():
        i, j = np.argwhere(coupled)[0]
        raise InputError(
            f"the noise is correlated between candidates {i} and {j}, and then information does "
            "not add up. Join correlated readings in one candidate's block."
        )
    return pairs[np.arange(n), :, np.arange(n)]
