"""Univariate polynomials that are orthonormal for a probability measure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..types import Array

MOST_FINITE_DEGREE = 40


@dataclass(frozen=True, eq=False)
class Family:
    """The polynomials with ψ₀ = 1 and z ψₖ = bₖ₊₁ ψₖ₊₁ + aₖ ψₖ + bₖ ψₖ₋₁.

    `diagonal(k)` gives aₖ for k ≥ 0, and `off_diagonal(k)` gives bₖ for k ≥ 1. The measure lives
    on [−1, 1] if `bounded`.
    """

    name: str
    diagonal: Callable[[Array], Array]
    off_diagonal: Callable[[Array], Array]
    bounded: bool = True

    @cached_property
    def _recurrences(self) -> dict[int, tuple[Array, Array]]:
        return {}

    def recurrence(self, size: int) -> tuple[Array, Array]:
        """The diagonal and off-diagonal of the Jacobi matrix of that size."""
        if size not in self._recurrences:
            degrees = np.arange(size, dtype=float)
            self._recurrences[size] = self.diagonal(degrees), self.off_diagonal(degrees[1:])
        return self._recurrences[size]

    def evaluate(self, z: Array, degree: int) -> Array:
        """ψ₀(z) to ψ_degree(z), along a new first axis."""
        a, b = self.recurrence(degree + 1)
        values = np.ones((degree + 1, *np.shape(z)))
        for k in range(degree):
            below = b[k - 1] * values[k - 1] if k else 0
            values[k + 1] = ((z - a[k]) * values[k] - below) / b[k]
        return values

    def derivative(self, z: Array, degree: int) -> Array:
        """ψ₀′(z) to ψ_degree′(z), along a new first axis."""
        a, b = self.recurrence(degree + 1)
        values = self.evaluate(z, degree)
        slopes = np.zeros_like(values)
        for k in range(degree):
            below = b[k - 1] * slopes[k - 1] if k else 0
            slopes[k + 1] = (values[k] + (z - a[k]) * slopes[k] - below) / b[k]
        return slopes

    def gauss(self, count: int) -> tuple[Array, Array]:
        """The nodes and weights of the Gauss rule, which is exact to degree 2 count − 1."""
        nodes = eigh_tridiagonal(*self.recurrence(count), eigvals_only=True)
        return nodes, 1 / np.sum(self.evaluate(nodes, count - 1) ** 2, axis=0)

    def peaks(self, degree: int) -> Array:
        """‖ψₖ‖∞ for k up to `degree`.

        Where a density vanishes, that is infinite or far above any value that a sample sees. So for
        all but the Chebyshev family, Legendre's √(2k + 1) stands in.
        """
        degrees = np.arange(degree + 1)
        return np.sqrt(1 + (degrees > 0) if self.name == "Chebyshev" else 2 * degrees + 1)


class _Lanczos:
    """The recurrence of a discrete measure, computed as far as it is asked for."""

    def __init__(self, nodes: Array, weights: Array) -> None:
        self._nodes = nodes
        self._vectors = [np.sqrt(weights / weights.sum())]
        self._a: list[np.floating] = []
        self._b: list[np.floating] = []

    def diagonal(self, degrees: Array) -> Array:
        self._extend(degrees.max(initial=0))
        return np.array(self._a)[degrees.astype(int)]

    def off_diagonal(self, degrees: Array) -> Array:
        self._extend(degrees.max(initial=0))
        return np.array(self._b)[degrees.astype(int) - 1]

    def _extend(self, degree: float) -> None:
        while len(self._a) <= degree:
            new = self._nodes * self._vectors[-1]
            known = np.array(self._vectors)
            self._a.append(new @ self._vectors[-1])
            for _ in range(2):
                new -= known @ new @ known
            self._b.append(np.linalg.norm(new))
            self._vectors.append(new / (self._b[-1] or 1))


def discrete_family(nodes: Array, weights: Array, bounded: bool) -> Family:
    """The family of a finely discretised measure."""
    process = _Lanczos(nodes, weights)
    return Family("own", process.diagonal, process.off_diagonal, bounded)


@dataclass(frozen=True, eq=False)
class FiniteFamily(Family):
    """The family of a few points. It ends at the `highest` degree; any further ones are zero."""

    highest: int = 0

    def evaluate(self, z: Array, degree: int) -> Array:
        return self._padded(super().evaluate(z, min(degree, self.highest)), degree)

    def derivative(self, z: Array, degree: int) -> Array:
        return self._padded(super().derivative(z, min(degree, self.highest)), degree)

    def _padded(self, values: Array, degree: int) -> Array:
        return np.concatenate([values, np.zeros((degree + 1 - len(values), *values.shape[1:]))])


def finite_family(nodes: Array, weights: Array) -> FiniteFamily:
    """Return the family, as far as its unstable recurrence still holds at the nodes."""
    whole = discrete_family(nodes, weights, bounded=True)
    with np.errstate(all="ignore"):
        values = whole.evaluate(nodes, min(len(nodes) - 1, MOST_FINITE_DEGREE)) * np.sqrt(weights)
        errors = np.tril(np.abs(values @ values.T - np.eye(len(values)))).max(axis=1)
    highest = int(np.logical_and.accumulate(errors < 1e-8).sum()) - 1
    return FiniteFamily("finite", whole.diagonal, whole.off_diagonal, True, highest)


def _legendre(k: Array) -> Array:
    return k / np.sqrt(4 * k**2 - 1)


def _chebyshev(k: Array) -> Array:
    return np.where(k == 1, np.sqrt(0.5), 0.5)


LEGENDRE = Family("Legendre", np.zeros_like, _legendre)
CHEBYSHEV = Family("Chebyshev", np.zeros_like, _chebyshev)
HERMITE = Family("Hermite", np.zeros_like, np.sqrt, bounded=False)
