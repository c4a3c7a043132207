"""A problem's forms in a basis, at any point. Each ensemble member has all vectors on its mesh."""

from collections.abc import Iterator
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from petsc4py import PETSc

from ...approximation.reduced.linear_system import ProjectedSystem
from ...approximation.reduced.system import Solutions
from ...parallel.comm import Comm, allsum
from ...parallel.layout import RankGrid
from ...types import Array, Indices
from ..algebra import matrix_assembler, set_values, times, values_of
from ..statement import Statement


class Forms:
    """This rank's rows of A(y) u = f(y) without boundary conditions, and of their values."""

    def __init__(self, problem: Statement) -> None:
        self.problem = problem
        self.comm: Comm = problem.mesh.comm
        self._matrix = matrix_assembler(problem, problem.jacobian)
        self._residual_assembler = get_assembler(problem.F)
        self._residual = fd.Cofunction(problem.u.function_space().dual())

    def matrix(self, point: Array) -> PETSc.Mat:
        self.problem.parameters.assign(point)
        return self._matrix()

    def load(self, point: Array) -> Array:
        self.problem.parameters.assign(point)
        self.problem.u.zero()
        return -self.residual()

    def residual(self) -> Array:
        """F, as the problem stands."""
        return values_of(self._residual_assembler.assemble(tensor=self._residual))

    def lift(self, point: Array) -> Array:
        """The Dirichlet values, and zero elsewhere."""
        self.problem.move_to(point)
        u = self.problem.u.zero()
        for bc in self.problem.bcs:
            bc.apply(u)
        return values_of(u)

    def set_solution(self, values: Array) -> None:
        set_values(self.problem.u, values)


@dataclass(frozen=True, eq=False)
class Projection:
    """The `tests` are the `size` vectors of the basis, and then those that sketch the residual."""

    forms: Forms
    tests: Array
    size: int

    @property
    def basis(self) -> Array:
        return self.tests[: self.size]

    def matrix(self, point: Array, lifts: Array, columns: Indices | None = None) -> Array:
        """Return the projected matrix, with a column for each vector of the basis and then for each
        lift, or some of those.
        """
        matrix = self.forms.matrix(point)
        vectors = [*self.basis, *lifts]
        if columns is not None:
            vectors = [vectors[k] for k in columns]
        step = max(1, 2**25 // max(self.forms.comm.allgather(self.tests.shape[1] + 1)))
        blocks = [
            self.tests @ times(matrix, vectors[start : start + step]).T
            for start in range(0, len(vectors), step)
        ]
        return allsum(self.forms.comm, np.hstack(blocks))

    def load(self, point: Array) -> Array:
        return allsum(self.forms.comm, self.tests @ self.forms.load(point))

    def each_of(self, solutions: Solutions) -> Iterator[None]:
        """Make each reduced solution the problem's in turn."""
        interiors = solutions.coordinates @ self.basis
        for point, interior in zip(solutions.points, interiors, strict=True):
            self.forms.set_solution(self.forms.lift(point) + interior)
            yield


class AssembledSystem(ProjectedSystem):
    """A system that assembles and projects the whole matrix at every point. It is always right."""

    needs_mesh = True

    def __init__(self, projection: Projection, grid: RankGrid, usual: Array) -> None:
        self.usual = usual
        self._projection = projection
        self._grid = grid

    def sharers(self, comm: Comm) -> Comm:
        return self._grid.ensemble

    def augmented(self, points: Array) -> Iterator[Array]:
        projection = self._projection
        for point in points:
            matrix = projection.matrix(point, projection.forms.lift(point)[None])
            matrix[:, -1] = projection.load(point) - matrix[:, -1]
            yield matrix
