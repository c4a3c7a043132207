"""The spatial parts of a Galerkin system, on the unknowns that no boundary condition fixes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from scipy import sparse

from ...errors import InputError
from ...parallel.comm import SERIAL, allstack, any_size
from ...parallel.layout import Layout, RankGrid
from ...polynomials.basis import Basis
from ...polynomials.index_sets import Index
from ...types import Array
from ..solve.operator import LinearSystem
from .expansion import ChaosExpansion, expand, least_ratio


@dataclass(frozen=True, eq=False)
class Blocks:
    """This rank's rows of A(y) = Σ Ψ_α(y) B_α, of the load and of the lift.

    Every member has the numbering of member 0; `alike` says whether that is also its own.
    """

    matrix: ChaosExpansion  # whose coefficients are the values on `pattern`
    pattern: sparse.csr_array
    load: ChaosExpansion
    lift: ChaosExpansion  # on all unknowns
    free: np.ndarray
    layout: Layout
    alike: bool
    order: int  # of the matrix's expansion
    exact: bool
    ellipticity: float  # see `least_ratio`

    def __getitem__(self, term: int) -> sparse.csr_array:
        """B_α, without stored zeros."""
        entries = self.matrix.coefficients[term], self.pattern.indices, self.pattern.indptr
        block = sparse.csr_array(entries, shape=self.pattern.shape, copy=True)
        block.eliminate_zeros()
        return block

    @property
    def alphas(self) -> list[Index]:
        return list(self.matrix.basis.indices)


def degrees(system: LinearSystem) -> tuple[float, float]:
    """The degrees of the matrix and of the load in the variables of the polynomials."""
    problem = system.problem
    matrix = max(0, problem.degree_of(problem.jacobian, standard=True))
    if not problem.inputs.affine.all() and system.load_degree > 0:
        return matrix, math.inf
    return matrix, system.load_degree


def spatial_blocks(
    system: LinearSystem, grid: RankGrid, order: int, projection_order: int | None
) -> Blocks:
    """Expand a system for a solution of that `order`."""
    inputs = system.problem.inputs
    alike = system.numbered_alike(grid)
    matrix_degree, load_degree = degrees(system)
    sharers = grid.ensemble if alike else SERIAL

    def of_member_0(make: Callable[[], Any]) -> Any:
        if alike:
            return make()
        return any_size(grid.ensemble).bcast(make() if grid.member == 0 else None)

    free, kept, pattern = of_member_0(lambda: _free_part(system))
    layout = Layout(grid.space, np.cumsum([0, *grid.space.allgather(len(free))]))
    rows = np.repeat(np.arange(layout.size), np.diff(pattern.indptr))
    diagonal = np.flatnonzero(pattern.indices == rows + layout.owned.start)

    def expanded(assembly: Any, degree: float, up_to: int) -> ChaosExpansion:
        arrays = of_member_0(lambda: _plain(expand(assembly, inputs, degree, up_to, sharers)))
        return ChaosExpansion(Basis(inputs, arrays[0]), arrays[1])

    # Terms beyond twice the order have G_α = 0, so from there on the system is the exact one.
    complete = int(min(matrix_degree, 2 * order))
    first = first_order(matrix_degree, order, projection_order)
    for trial in range(first, complete + 1) if projection_order is None else [first]:
        matrix = expanded(lambda y: system.matrix(y)[kept], matrix_degree, trial)
        diagonals = ChaosExpansion(matrix.basis, matrix.coefficients[:, diagonal])
        ellipticity = least_ratio(diagonals, grid.space)
        if ellipticity > 0 or trial >= complete:
            break
    else:
        raise InputError(
            f"projected to order {trial}, the operator loses ellipticity: for some parameters a "
            f"diagonal entry is {ellipticity:.2g} times its mean. Raise --projection-order; at "
            f"{complete} the system is exact."
        )
    both = expanded(system.load_and_lift, load_degree, order)
    load, lift = (ChaosExpansion(both.basis, half) for half in np.hsplit(both.coefficients, 2))
    return Blocks(
        matrix.up_to(2 * order).significant(grid.space),
        pattern,
        ChaosExpansion(load.basis, load.coefficients[:, free]),
        lift,
        free,
        layout,
        alike,
        trial,
        trial >= complete,
        ellipticity,
    )


def first_order(matrix_degree: float, order: int, projection_order: int | None) -> int:
    """The order to which the operator is expanded, unless ellipticity needs more."""
    default = order if matrix_degree == math.inf else 2 * order
    return int(min(matrix_degree, default if projection_order is None else projection_order))


def _plain(expansion: ChaosExpansion) -> tuple[Any, Array]:
    return expansion.basis.indices, expansion.coefficients


def _free_part(system: LinearSystem) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """This rank's free unknowns, its matrix entries between free ones, and their pattern."""
    marks = fd.Function(system.space)
    for bc in system.problem.bcs:
        bc.set(marks, 1.0)
    with marks.dat.vec_ro as vector:
        mine = vector.array_r == 0
    everywhere = allstack(system.space.comm, mine)
    rows = np.repeat(np.arange(system.size), np.diff(system.indptr))
    kept = np.flatnonzero(mine[rows] & everywhere[system.indices])
    columns = (np.cumsum(everywhere) - 1)[system.indices[kept]]
    indptr = np.r_[0, np.cumsum(np.bincount(rows[kept], minlength=system.size)[mine])]
    entries = np.ones(len(kept)), columns.astype(np.int32), indptr.astype(np.int32)
    return np.flatnonzero(mine), kept, sparse.csr_array(entries, (mine.sum(), everywhere.sum()))
