"""One PETSc matrix and solver, reused for every set of values on a sparsity pattern."""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from functools import cache
from typing import Any

import firedrake as fd
import numpy as np
import petsctools
from petsc4py import PETSc

from ...hilbert.petsc import is_symmetric
from ...inputs.designs import Stream, random_points
from ...parallel.comm import allsum
from ...sampling.interface import FailedSolve
from ...types import Array
from .operator import LinearSystem

# By the mesh's dimension, the most unknowns for which PETSc's plain Cholesky beats a supernodal
# one, and for which any factorisation beats multigrid.
SMALL_UP_TO = {1: np.inf, 2: 12_000, 3: 700}
DIRECT_UP_TO = {1: np.inf, 2: 150_000, 3: 15_000}
ITERATIVE = {"ksp_rtol": 1e-10, "ksp_atol": 1e-300, "ksp_max_it": 500}
NOT_DEFINITE = 81  # PETSC_ERR_MAT_CH_ZRPVT


def user_options(problem: Any) -> dict[str, Any]:
    """The problem's solver parameters, overridden by those on the command line."""
    manager = petsctools.OptionsManager(problem.solver_parameters, problem.options_prefix)
    return dict(manager.parameters)


def is_algebraic(options: Mapping[str, Any]) -> bool:
    """Whether these options need only a matrix, and none of Firedrake's own context."""
    needs_context = ("fieldsplit", "python", "mg", "patch", "matfree", "nest")
    return not any(
        (key.startswith("snes_") and (key, value) != ("snes_type", "ksponly"))
        or (key.endswith("_type") and value in needs_context)
        for key, value in options.items()
    )


def allowed_residual(rtol: float, *, last: bool = True) -> float:
    """The relative residual of a solve that counts, which is less if another solver could try."""
    return max(1e-3 if last else 1e-7, 1e3 * rtol)


@cache
def _installed(package: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(package))


def is_small(space: Any) -> bool:
    return space.dim() <= SMALL_UP_TO[space.mesh().topological_dimension]


def factorisation(space: Any, symmetric: bool, *, only_try: bool = False) -> dict[str, Any]:
    """Options for the fastest sparse direct solver that this PETSc has.

    CHOLMOD gives up on an indefinite matrix, so it is never the `only_try`.
    """
    options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    if symmetric and space.comm.size == 1:
        options["pc_factor_mat_ordering_type"] = "nd"  # which beats CHOLMOD's own choice too
        if not only_try and not is_small(space) and _installed("cholmod"):
            return {**options, "pc_factor_mat_solver_type": "cholmod", "mat_cholmod_print": 0}
        return options
    if _installed("mumps"):
        return {**options, "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
    return options


def suitable_options(space: Any, positive: bool, symmetric: bool) -> list[dict[str, Any]]:
    """Solvers to try in turn: the fastest for such a matrix first, and a pivoted LU last."""
    attempts = [factorisation(space, True)] if symmetric and positive else []
    attempts.append(factorisation(space, False))
    if positive and not symmetric and space.comm.size == 1 and is_small(space):
        native = {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}  # which does not pivot
        attempts.insert(0, {"ksp_type": "preonly", **native})
    elliptic = positive and len(space) == 1 and space.ufl_element().mapping() == "identity"
    if elliptic and space.dim() > DIRECT_UP_TO[space.mesh().topological_dimension]:
        multigrid: dict[str, Any] = {"pc_type": "gamg"}
        if space.block_size == 1 and _installed("hypre"):
            multigrid = {
                "pc_type": "hypre",
                "pc_hypre_boomeramg_coarsen_type": "HMIS",
                "pc_hypre_boomeramg_interp_type": "ext+i",
                "pc_hypre_boomeramg_P_max": 4,
            }
        attempts.insert(0, {"ksp_type": "cg" if symmetric else "gmres", **ITERATIVE, **multigrid})
    return attempts


def rigid_motions(space: Any) -> PETSc.NullSpace | None:
    """Return the near null space that algebraic multigrid needs, for a space of displacements."""
    mesh = space.mesh().unique()
    if len(space) > 1 or space.block_size == 1 or space.shape != (mesh.geometric_dimension,):
        return None
    with fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)).dat.vec_ro as coordinates:
        return PETSc.NullSpace().createRigidBody(coordinates)


class PatternSolver:
    """Solves with changing values on the system's pattern; symbolic factorisations are kept."""

    def __init__(self, system: LinearSystem) -> None:
        space = system.space
        self._prefix = system.problem.options_prefix
        self.matrix = PETSc.Mat().create(space.comm)
        sizes = system.size, PETSc.DETERMINE
        self.matrix.setSizes((sizes, sizes), bsize=space.block_size if len(space) == 1 else 1)
        self.matrix.setType("aij")
        first = sum(space.comm.allgather(system.size)[: space.comm.rank])
        rows = np.repeat(np.arange(first, first + system.size), np.diff(system.indptr))
        self.matrix.setPreallocationCOO(rows.astype(PETSc.IntType), system.indices.copy())
        self._x, self._b = self.matrix.createVecs()
        self._residual = self._b.duplicate()

        # At a random point no term vanishes by accident. Each solve is checked all the same.
        self.set_values(
            system.matrix(random_points(system.problem.inputs, 1, stream=Stream.STATISTICS)[0])
        )
        self.symmetric = is_symmetric(self.matrix)
        self.positive = self.matrix.getDiagonal().min()[1] > 0
        given = user_options(system.problem)
        if "ksp_type" in given or "pc_type" in given:
            self.attempts = [{**ITERATIVE, "ksp_max_it": 10_000, **given}]
        else:
            suitable = suitable_options(space, self.positive, self.symmetric)
            self.attempts = [{**options, **given} for options in suitable]
        if self.attempts[0].get("pc_type") == "gamg" and (motions := rigid_motions(space)):
            self.matrix.setNearNullSpace(motions)
        self._solvers: dict[int, tuple[PETSc.KSP, petsctools.OptionsManager]] = {}
        self.managers: list[petsctools.OptionsManager] = []  # of the latest solvers
        self._latest = 0  # the attempt that gave the latest solution
        self._comm = space.comm
        self._preconditioner = self.matrix
        self.iterations = 0

    def set_values(self, values: Array) -> None:
        self.matrix.setValuesCOO(values, PETSc.InsertMode.INSERT)

    def release_memory(self) -> None:
        """Free the factorisations and multigrid hierarchies."""
        while self._solvers:
            self._solvers.popitem()[1][0].destroy()

    def freeze_preconditioner(self, values: Array, rtol: float) -> None:
        """Iterate from now on, with the factorisation or multigrid hierarchy of these values."""
        self.set_values(values)
        self._preconditioner = self.matrix.copy()
        method = "cg" if self.symmetric and self.positive else "gmres"
        iterative = {"ksp_type": method, "ksp_rtol": rtol, "ksp_max_it": 10_000}
        self.attempts = [{**self.attempts[0], **ITERATIVE, **iterative}]
        self._solvers = {}
        self.iterations = 0

    def solve(self, load: Array) -> Array:
        """This rank's part of A⁻¹ load."""
        self._b.array_w[:] = load
        size = self._b.norm()
        if not np.isfinite(size + self.matrix.norm()):
            raise FailedSolve("the matrix or the load has NaN or infinite entries")
        for number in range(len(self.attempts)):
            reason = self._attempt(number, size)
            if not reason:
                self._latest = number
                return self._x.array_r.copy()
            self._solvers.pop(number)[0].destroy()  # a failed factorisation stays failed
        raise FailedSolve(reason)

    def solve_again(self, loads: Array) -> Array:
        """A⁻¹ times each row, with the matrix of the latest solve; NaN where that fails."""
        steps = np.full_like(loads, np.nan)
        is_solved = np.zeros(len(loads), dtype=bool)
        ksp = self._solvers[self._latest][0]
        if ksp.getType() == "preonly":  # a factorisation is read once for all rows
            steps, residuals = self._solve_together(ksp, loads)
            squares = np.sum(np.square([loads, residuals]), axis=2)
            sizes, left = np.sqrt(allsum(self._comm, squares))
            is_solved = left <= allowed_residual(0, last=False) * sizes
        for row in np.flatnonzero(~is_solved):
            steps[row] = np.nan
            with suppress(FailedSolve):
                steps[row] = self.solve(loads[row])
        return steps

    def _solve_together(self, ksp: PETSc.KSP, loads: Array) -> tuple[Array, Array]:
        """The solutions and their residuals."""
        sizes = self.matrix.getSizes()[0], (PETSc.DECIDE, len(loads))
        right = PETSc.Mat().createDense(sizes, comm=self.matrix.comm)
        right.getDenseArray()[:] = loads.T
        right.assemble()
        solutions = right.duplicate()
        ksp.matSolve(right, solutions)
        images = self.matrix.matMult(solutions)
        found = solutions.getDenseArray().T.copy(), loads - images.getDenseArray().T
        for matrix in (right, solutions, images):
            matrix.destroy()
        return found

    def _attempt(self, number: int, size: float) -> str:
        """Solve with one set of options, and return what went wrong."""
        fresh = number not in self._solvers
        if fresh:
            ksp = PETSc.KSP().create(self.matrix.comm)
            ksp.setOperators(self.matrix, self._preconditioner)
            options = petsctools.OptionsManager(self.attempts[number], self._prefix)
            options.set_from_options(ksp)
            self._solvers[number] = ksp, options
            self.managers = [*self.managers[-8:], options]
        ksp, options = self._solvers[number]
        try:  # factorisations and smoothers read their options during the first solve
            with options.inserted_options() if fresh else nullcontext():
                ksp.solve(self._b, self._x)
        except PETSc.Error as error:
            if error.ierr != NOT_DEFINITE:
                raise
            return "the matrix is not positive definite"
        self.iterations += ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            return f"the linear solver stopped with {fd.solving_utils.KSPReasons[ksp.reason]}"
        self.matrix.mult(self._x, self._residual)
        self._residual.axpy(-1, self._b)
        left = self._residual.norm()
        last = number == len(self.attempts) - 1
        allowed = allowed_residual(float(self.attempts[number].get("ksp_rtol", 0)), last=last)
        if not left <= allowed * size:
            return f"the matrix is singular, or nearly: the relative residual is {left / size:.1g}"
        return ""
