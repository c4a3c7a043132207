"""Least squares on a growing set of columns, with leave-one-out errors."""

import numpy as np

from ...types import Array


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

    def add(self, columns: Array) -> None:
        """Take in independent columns, given one a row."""
        old = slice(0, self.size)
        new = slice(self.size, self.size + len(columns))
        q = np.linalg.qr(self.orthogonalised(self.orthogonalised(columns)).T)[0].T
        self._q[new] = q
        corner = np.linalg.inv(np.triu(q @ columns.T))
        self._inverse[new, new] = corner
        self._inverse[old, new] = -self._inverse[old, old] @ (self._q[old] @ columns.T) @ corner
        self._trace += np.sum(self._inverse[: new.stop, new] ** 2)
        self._projections[new] = q @ self.residual
        self.residual -= q.T @ self._projections[new]
        self._leverages += np.sum(q**2, axis=0)
        self.size = new.stop

    def leave_one_out(self) -> float:
        """The mean squared error at a sample of the fit that omits it, corrected for the tails.

        A fit of P terms to noise of variance 1 has the squared error 1 + tr (AᵀA)⁻¹ under the law
        (Chapelle, Vapnik and Bengio, "Model selection for small sample regression"). The samples
        show about m / (m − P) of it. The ratio is large if they cannot pin some term down.
        """
        squares = np.einsum("ij,ij->i", self.residual, self.residual)
        seen = np.mean(squares / np.maximum(1 - self._leverages, 1e-8) ** 2)
        return float(seen * max(1, (1 + self._trace) * (1 - self.size / len(squares))))

    def coefficients(self, size: int) -> Array:
        """The fit on the first `size` columns."""
        return self._inverse[:size, :size] @ self._projections[:size]


def best_columns(
    columns: Array, residual: Array, floors: Array, count: int
) -> tuple[list[int], Array]:
    """Pick up to `count` orthogonalised columns one by one, each removing the most residual energy.

    A column is passed over once its squared length is below its floor. Returns the picks and gains.
    """
    gram = columns @ columns.T
    correlations = columns @ residual
    lengths = np.diagonal(gram).copy()
    factors = np.zeros((count, len(columns)))
    picks, gains = [], []
    for step in range(count):
        usable = lengths > floors
        if not usable.any():
            break
        energies = np.einsum("ij,ij->i", correlations, correlations)
        scores = np.where(usable, energies / np.maximum(lengths, floors + 1e-300), -1)
        pick = int(scores.argmax())
        root = np.sqrt(lengths[pick])
        factors[step] = (gram[pick] - factors[:step, pick] @ factors[:step]) / root
        correlations -= np.outer(factors[step], correlations[pick] / root)
        lengths -= factors[step] ** 2
        lengths[pick] = 0
        picks.append(pick)
        gains.append(scores[pick])
    return picks, np.array(gains)
