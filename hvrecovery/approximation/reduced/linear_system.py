"""The small linear system that stands in for a solve of a linear, steady problem."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...parallel.comm import SERIAL, Comm, allstack
from ...parallel.layout import Layout
from ...types import Array
from .factors import Expansion
from .matrix_terms import MatrixTerms
from .system import Solutions, System

SINGULAR = 1e-13  # the reciprocal condition number, beside the size of a usual matrix
COARSER = 0.75  # the share of a long expansion's terms that it is compared with


def equilibrated(matrix: Array) -> tuple[Array, Array]:
    """Scales for the rows and the columns, with which the largest entry of each is 1."""
    sizes = np.abs(matrix)
    rows, columns = np.ones((2, len(matrix)))
    for _ in range(20):
        scaled = rows[:, None] * sizes * columns
        rows = rows / np.sqrt(scaled.max(axis=1, initial=1e-300))
        columns = columns / np.sqrt(scaled.max(axis=0, initial=1e-300))
    return rows, columns


class ProjectedSystem(System):
    """Galerkin's equations Vᵀ A(y) V c = Vᵀ f(y), in the first r rows of an augmented matrix.

    Its last column is the load. Its further rows test the residual with a few random functionals,
    each solved with one fixed matrix, so that their norm follows the error. That is the estimate of
    Smetana, Zahm and Patera, "Randomized Residual-Based Error Estimators for Parametrized
    Equations". `usual` is a point at which the system is known to be regular.
    """

    failure = "is singular or not defined"

    @abstractmethod
    def augmented(self, points: Array) -> Iterator[Array]:
        """The matrix at each point."""

    @property
    def cost(self) -> float:
        """The work of one solve, in a response's units. Python's own share is about 40 µs."""
        return 8000 + len(self._scales[0]) ** 3 / 150

    def describe(self) -> dict[str, Any]:
        return {"basis": len(self._scales[0]), "terms": None}

    def attempt(
        self, points: Array, comm: Comm = SERIAL, without: Sequence[Array] | None = None
    ) -> Solutions:
        """The basis lacks, at point i, the directions that are the columns of `without[i]`."""
        sharers = self.sharers(comm)
        mine = Layout.even(len(points), sharers).owned
        size = len(self._scales[0])
        rows = np.empty((len(points[mine]), size + 1))
        for i, matrix in enumerate(self.augmented(points[mine])):
            rows[i, :size] = self._solve_one(matrix, without[mine.start + i] if without else None)
            rows[i, size] = np.linalg.norm(matrix[size:] @ np.append(rows[i, :size], -1))
        rows = allstack(sharers, rows)
        return Solutions(points, rows[:, :size], rows[:, size])

    @cached_property
    def _scales(self) -> tuple[Array, Array, float]:
        """Row and column scales that remove the units of a usual matrix, and then its norm."""
        matrix = next(self.augmented(self.usual[None]))
        size = matrix.shape[1] - 1
        sizes = np.abs(matrix[:size, :size])
        rows, columns = equilibrated(sizes)
        return rows, columns, float((rows @ sizes * columns).max(initial=0))

    def _solve_one(self, augmented: Array, without: Array | None) -> Array:
        """The coordinates, which are NaN if the matrix is singular."""
        rows, columns, usual_norm = self._scales
        size = len(rows)
        if not size:
            return np.zeros(0)
        matrix = augmented[:size, :size] * columns
        matrix *= rows[:, None]
        norm = max(lapack.dlange("I", matrix.T), usual_norm)
        factors, pivots, zero_pivot = lapack.dgetrf(matrix.T, overwrite_a=True)
        if zero_pivot or not np.isfinite(norm) or not lapack.dgecon(factors, norm)[0] > SINGULAR:
            return np.full(size, np.nan)

        def inverse(loads: Array) -> Array:
            solved = lapack.dgetrs(factors, pivots, rows[:, None] * loads, trans=1)[0]
            return columns[:, None] * solved

        solution = inverse(augmented[:size, size:])[:, 0]
        if without is not None and without.size:  # they are constraints, with multipliers
            responses = inverse(without)
            solution -= responses @ np.linalg.solve(without.T @ responses, without.T @ solution)
        return solution


@dataclass(eq=False)
class ExpandedSystem(ProjectedSystem):
    """A system that is a sum of fixed terms, whose cost is the same on any mesh.

    The matrix is `operator(y) · terms`. Its columns after the first r belong to the lifts of the
    Dirichlet values, whose weights are `boundary(y)`. The load is `load(y) · loads`.
    """

    usual: Array
    operator: Expansion
    terms: MatrixTerms
    load: Expansion
    loads: Array
    boundary: Expansion

    @property
    def cost(self) -> float:
        return super().cost + sum(block.matrices.size for block in self.terms.blocks) / 50

    def describe(self) -> dict[str, Any]:
        terms = {name: len(getattr(self, name)) for name in ("operator", "load", "boundary")}
        return super().describe() | {"terms": terms}

    def truncations(self, solutions: Solutions, comm: Comm = SERIAL) -> Array:
        """Return how far the last terms of long expansions move the solution, to first order."""
        if self.operator.mixing is None and self.load.mixing is None:
            return super().truncations(solutions)
        mine = solutions.points[Layout.even(len(solutions.points), comm).owned]
        columns = self._scales[1]
        size = len(columns)
        moves = []
        for matrix, coarse in zip(self.augmented(mine), self._coarser.augmented(mine), strict=True):
            solution = self._solve_one(matrix, None)
            matrix[:size, size] = coarse[:size] @ np.append(solution, -1)
            moves.append(np.linalg.norm(self._solve_one(matrix, None) / columns))
        return allstack(comm, np.array(moves))

    @cached_property
    def _coarser(self) -> "ExpandedSystem":
        terms, loads = self.terms, self.loads.copy()
        if self.operator.mixing is not None:
            terms = terms.leading(COARSER)
        if self.load.mixing is not None:
            loads[int(COARSER * len(loads)) :] = 0
        return replace(self, terms=terms, loads=loads)

    def augmented(self, points: Array) -> Iterator[Array]:
        height, width = self.terms.shape
        size = width - len(self.boundary)
        step = int(np.clip(2**24 // (height * width), 1, 128))
        for start in range(0, len(points), step):
            batch = points[start : start + step]
            with np.errstate(all="ignore"):
                matrices = self.terms.weighted(self.operator(batch))
                lifted = np.einsum("nij,nj->ni", matrices[:, :, size:], self.boundary(batch))
                matrices[:, :, size] = self.load(batch) @ self.loads - lifted
            yield from matrices[:, :, : size + 1]
