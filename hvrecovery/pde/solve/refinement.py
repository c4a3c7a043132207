"""Solve with the Jacobian at the solution, by the linear solver that Newton's method has left.

Its factorisation or preconditioner is of the iterate before the last. That is so near that one or
two steps of iterative refinement with the true Jacobian reach the tolerance. If they do not, the
solver is set up again at the solution.
"""

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from petsc4py import PETSc

from ...stack.firedrake_internals import solver_context
from ...types import Array
from .linear_solver import allowed_residual
from .tangent_equations import TangentEquations

MOST_STEPS = 12
SLOW = 0.1  # a step that leaves this share of the residual ends the refinement


class IterativeRefinement:
    """Iterative refinement for one of Firedrake's solvers.

    If it `takes_one_step`, its own matrix is the true one.
    """

    def __init__(self, solver: fd.NonlinearVariationalSolver, *, takes_one_step: bool) -> None:
        self._solver = solver
        self._snes = solver.snes
        self._takes_one_step = takes_one_step
        self._assembler: Any = None
        self._jacobian: Any = None

    def solve(self, equations: TangentEquations, loads: Array) -> Array:
        """J⁻¹ times each row, or NaN where that fails."""
        snes = self._snes
        tolerance = max(snes.ksp.rtol if self._takes_one_step else snes.rtol, 1e-12)
        matrix = snes.getJacobian()[0] if self._takes_one_step else self._assemble(equations)
        steps = np.full_like(loads, np.nan)
        with (
            self._solver.inserted_options(),
            fd.dmhooks.add_hooks(snes.getDM(), self._solver, appctx=solver_context(self._solver)),
        ):
            is_fresh = self._takes_one_step
            if not is_fresh and not snes.getLinearSolveIterations():
                self._set_up_at_the_solution()
                is_fresh = True
            for step, load in zip(steps, loads, strict=True):
                found, left = self._refine(matrix, load, tolerance)
                if not is_fresh and not left <= 10 * tolerance:
                    self._set_up_at_the_solution()
                    is_fresh = True
                    found, left = self._refine(matrix, load, tolerance)
                if left <= allowed_residual(0):
                    step[:] = found
        return steps

    def _assemble(self, equations: TangentEquations) -> PETSc.Mat:
        if self._assembler is None:
            form, conditions = equations.jacobian
            kinds = {"python": "matfree", "nest": "nest"}
            kind = kinds.get(self._snes.getJacobian()[0].getType(), "aij")
            conditions = [bc.extract_form("J") for bc in conditions]
            self._assembler = get_assembler(form, bcs=conditions, mat_type=kind)
        self._jacobian = self._assembler.assemble(tensor=self._jacobian)
        return self._jacobian.petscmat

    def _set_up_at_the_solution(self) -> None:
        snes = self._snes
        jacobian, preconditioner = snes.getJacobian()[:2]
        solver_context(self._solver).form_jacobian(
            snes, snes.getSolution(), jacobian, preconditioner
        )
        snes.ksp.setOperators(jacobian, preconditioner)
        snes.ksp.pc.setReusePreconditioner(False)
        if snes.ksp.getType() is None:  # a quasi-Newton method, which has had no use for it
            snes.ksp.setFromOptions()

    def _refine(self, matrix: PETSc.Mat, load: Array, tolerance: float) -> tuple[Array, float]:
        """The solution, and its relative residual."""
        vectors = [self._snes.getSolution().duplicate() for _ in range(3)]
        total, residual, step = vectors
        total.zeroEntries()
        residual.array_w[:] = load
        size = left = residual.norm()
        for _ in range(MOST_STEPS if 0 < size < np.inf else 0):
            residual.scale(1 / left)  # so that no absolute tolerance of the user's ends the solve
            step.zeroEntries()
            self._snes.ksp.solve(residual, step)
            total.axpy(left, step)
            matrix.mult(total, residual)
            residual.array_w[:] = load - residual.array_r
            before, left = left, residual.norm()
            if not tolerance * size < left < SLOW * before:
                break
        found = total.array_r.copy()
        for vector in vectors:
            vector.destroy()
        return found, left / (size or 1)
