"""The algebra of a linear problem: u(y) = lift(y) + δ, with A(y) δ = load(y)."""

import zlib
from collections.abc import Callable
from typing import TypeAlias

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from ...inputs.inputs import Inputs
from ...parallel.comm import Comm, allstack, allsum
from ...parallel.layout import Layout, RankGrid
from ...stack.firedrake_internals import attach_null_space
from ...types import Array
from ..dependence import ZERO
from ..statement import Statement

Assembly: TypeAlias = Callable[[Array], Array]


class LinearSystem:
    """Assembles this rank's rows at any point. Dirichlet rows of A are the identity's.

    `matrix_degree` and `load_degree` are the polynomial degrees in the parameters, and the sparsity
    pattern is the same everywhere.
    """

    def __init__(self, problem: Statement) -> None:
        self.problem = problem
        self.space = problem.u.function_space()
        self._matrix_assembler = get_assembler(problem.jacobian, bcs=problem.bcs, mat_type="aij")
        self._residual_assembler = get_assembler(problem.F, bcs=problem.bcs)
        self._matrix = self._matrix_assembler.assemble()
        if problem.nullspace is not None:
            attach_null_space(problem.nullspace, self._matrix)
        self._residual = fd.Cofunction(self.space.dual())
        self.indptr, self.indices, _ = self._matrix.petscmat.getValuesCSR()
        self.size = len(self.indptr) - 1
        self.matrix_degree = max(0, problem.degree_of(problem.jacobian))
        lift = problem.boundary_degree
        if lift == 0:
            lifted = self.load_and_lift(problem.inputs.centre_and_step()[0])[self.size :].any()
            lift = 0 if any(self.space.comm.allgather(lifted)) else ZERO
        self.load_degree = max(0, lift, problem.degree_of(problem.F, u=lift))

    def matrix(self, point: Array) -> Array:
        """The values of A in CSR order."""
        self.problem.parameters.assign(point)
        return self._matrix_assembler.assemble(tensor=self._matrix).petscmat.getValuesCSR()[2]

    def load_and_lift(self, point: Array) -> Array:
        """The load, followed by the lift: the Dirichlet values, and zero elsewhere."""
        self.problem.parameters.assign(point)
        u = self.problem.u.zero()
        for bc in self.problem.bcs:
            bc.apply(u)
        self._residual_assembler.assemble(tensor=self._residual)
        with self._residual.dat.vec_ro as residual, u.dat.vec_ro as lift:
            return np.concatenate([-residual.array_r, lift.array_r])

    def numbered_alike(self, grid: RankGrid) -> bool:
        """Whether all members number their unknowns alike, so that they can share assemblies."""
        numbering = zlib.crc32(self.problem.mesh.coordinates.dat.data_ro.tobytes())
        numbering = zlib.crc32(self.indices.tobytes(), numbering)
        return all(grid.comm.allgather(len(set(grid.ensemble.allgather(numbering))) == 1))

    def set_solution(self, values: Array) -> None:
        """Put this rank's values into the problem's Function."""
        with self.problem.u.dat.vec_wo as u:
            u.array_w[:] = values
            if self.problem.nullspace is not None:
                self._matrix.petscmat.getNullSpace().remove(u)


def affine_expansion(assembly: Assembly, inputs: Inputs, sharers: Comm) -> Assembly:
    """The same affine function, from d + 1 assemblies that the ranks of `sharers` divide."""
    centre, step = inputs.centre_and_step()
    at_centre = assembly(centre)
    mine = range(len(inputs))[Layout.even(len(inputs), sharers).owned]
    slopes = np.empty((len(mine), len(at_centre)))
    for slope, j in zip(slopes, mine, strict=True):
        point = centre.copy()
        point[j] += step[j]
        slope[:] = (assembly(point) - at_centre) / (point[j] - centre[j])
    # The zeros of a pattern, and the entries that no parameter reaches, need not be read again.
    varying = np.flatnonzero(allsum(sharers, slopes.any(axis=0)))
    slopes = allstack(sharers, np.ascontiguousarray(slopes[:, varying]))

    def combine(point: Array) -> Array:
        values = at_centre.copy()
        values[varying] += (point - centre) @ slopes
        return values

    return combine
