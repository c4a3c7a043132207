"""Least squares on a growing set of columns, with leave-one-out errors."""

import math

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtri

from ...types import Array, Indices


class GrowingFit:
    """Keeps a QR factorisation of the columns so far, and the residual of the data."""

    def __init__(self, data: Array, most: int) -> None:
        self.residual = data.copy()
        self.size = 0
        self._q = np.empty((most, len(data)))
        self._projections = np.empty((most, data.shape[1]))
        self._leverages = np.zeros(len(data))
        self._inverse = np.zeros((most, most))  # R⁻¹
        self._trace = 0.0  # of (AᵀA)⁻¹, which is ‖R⁻¹‖²

    def orthogonalised(self, columns: Array) -> Array:
        """What is new in some columns, given one a row."""
        q = self._q[: self.size]
        return columns - columns @ q.T @ q

    def leading_residual(self) -> Array:
        """The residual's columns that hold all but a thousandth of its energy."""
        energies = np.einsum("ij,ij->j", self.residual, self.residual)
        return self.residual[:, energies >= 1e-3 * energies.sum() / len(energies)]

    def add(self, columns: Array) -> None:
        """Take in independent columns, given one a row."""
        old = slice(0, self.size)
        new = slice(self.size, self.size + len(columns))
        known = self._q[old]
        overlaps = columns @ known.T
        fresh = columns - overlaps @ known
        fresh -= fresh @ known.T @ known  # twice is enough
        reflectors, factors, _, _ = dgeqrf(fresh.T, overwrite_a=1, lwork=64 * len(columns))
        corner = np.triu(dtrtri(reflectors[: len(columns)])[0])
        q = self._q[new] = dorgqr(reflectors, factors, lwork=64 * len(columns))[0].T
        self._inverse[new, new] = corner
        self._inverse[old, new] = -self._inverse[old, old] @ overlaps.T @ corner
        self._trace += np.square(self._inverse[: new.stop, new]).sum()
        self._projections[new] = q @ self.residual
        self.residual -= q.T @ self._projections[new]
        self._leverages += np.square(q).sum(axis=0)
        self.size = new.stop

    def leave_one_out(self) -> float:
        """The mean squared error at a sample of the fit that omits it, corrected for the tails.

        A fit of P terms to noise of variance 1 has the squared error 1 + tr (AᵀA)⁻¹ under the law
        (Chapelle, Vapnik and Bengio, "Model selection for small sample regression"). The samples
        show about m / (m − P) of it. The ratio is large if they cannot pin some term down.
        """
        squares = np.einsum("ij,ij->i", self.residual, self.residual)
        seen = squares @ np.maximum(1 - self._leverages, 1e-8) ** -2 / len(squares)
        return float(seen * max(1, (1 + self._trace) * (1 - self.size / len(squares))))

    def coefficients(self, size: int) -> Array:
        """The fit on the first `size` columns."""
        return self._inverse[:size, :size] @ self._projections[:size]


def best_columns(
    columns: Array, residual: Array, floors: Array, count: int, least_gain: float = 0.0
) -> tuple[Indices, Array]:
    """Pick up to `count` orthogonalised columns one by one, each removing the most residual energy.

    A column is passed over once its squared length is below its floor. The picking ends where the
    gain falls below the share `least_gain` of the first. Returns the picks and their gains.
    """
    gram = columns @ columns.T
    correlations = columns @ residual
    lengths = gram.diagonal().copy()
    factors = np.zeros((count, len(columns)))
    picks: list[int] = []
    gains: list[float] = []
    for step in range(min(count, len(columns))):
        lengths[lengths <= floors] = np.inf
        scores = np.square(correlations).sum(axis=1) / lengths
        pick = int(scores.argmax())
        if scores[pick] <= (least_gain * gains[0] if gains else 0):
            break
        root = math.sqrt(lengths[pick])
        factor = factors[step] = (gram[pick] - factors[:step, pick] @ factors[:step]) / root
        correlations -= factor[:, None] * (correlations[pick] / root)
        lengths -= factor * factor
        lengths[pick] = np.inf
        picks.append(pick)
        gains.append(scores[pick])
    return np.array(picks, dtype=int), np.array(gains)
