"""FISTA for Y = A X Bᵀ: restarts, continuation and the duality gap are `ConvexSolver`'s."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .convex import ConvexSolver
from .kronecker import Kronecker, KroneckerColumns, as_entries, as_rows
from .objectives import Goal, Penalised, relative_gap
from .result import Result


def matrix_fista(
    matrix: Kronecker, data: np.ndarray, goal: Goal | None, tolerance: float, max_iterations: int
) -> Result:
    """Minimise Σ |Xᵢⱼ| under the goal, or without one, subject to an exact fit."""
    solver = ConvexSolver(KroneckerColumns(matrix, matrix.shape[1]), as_rows(data))
    if goal is None and solver.greatest_penalty > 0:
        return _exact(solver, matrix, data, tolerance, max_iterations)
    result = solver.solve(goal or Penalised(1), tolerance=tolerance, max_iterations=max_iterations)
    return replace(result, solution=as_entries(result.solution))


def refitted(matrix: Kronecker, data: np.ndarray, solution: np.ndarray, steps: int) -> np.ndarray:
    """The least-squares fit with the same nonzeros, which undoes the shrinkage."""
    support, fit = np.flatnonzero(solution), np.zeros_like(solution)

    def apply(values: np.ndarray) -> np.ndarray:
        fit[support] = values
        return matrix.apply(fit)

    if len(support):
        shape = len(data), len(support)
        part = LinearOperator(shape, apply, lambda r: matrix.adjoint(r)[support], dtype=data.dtype)
        stop = {"atol": 1e-13, "btol": 1e-13, "conlim": 0, "iter_lim": steps}
        fit[support] = lsqr(part, data, x0=solution[support], **stop)[0]
    return fit


def _exact(
    solver: ConvexSolver, matrix: Kronecker, data: np.ndarray, tolerance: float, budget: int
) -> Result:
    """Lower the penalty until a refit on the support is exact, and certify that one.

    Once the support and signs are right, the residual over λ solves the dual of the exact
    problem, so λ need not go to zero.
    """
    penalty = 0.02 * solver.greatest_penalty
    used = 0
    lower = 0.0
    accuracy = 0.02
    allowed = tolerance * np.linalg.norm(data)
    while True:
        stage = solver.solve(Penalised(penalty), tolerance=accuracy, max_iterations=budget - used)
        used += max(stage.iterations, 1)
        solution = as_entries(stage.solution)
        dual = data - matrix.apply(solution)
        lower = max(lower, np.vdot(data, dual).real / (np.abs(matrix.adjoint(dual)).max() or 1))
        fit = refitted(matrix, data, solution, max(100, stage.iterations))
        residual = float(np.linalg.norm(data - matrix.apply(fit)))
        gap = relative_gap(float(np.abs(fit).sum()), lower)
        if residual <= allowed and gap <= tolerance:
            return Result(fit, residual, gap, used, True)
        if used >= budget or penalty < 1e-12 * solver.greatest_penalty:
            share = residual / np.linalg.norm(data)
            why = f"the duality gap is {gap:.2g} and the relative residual {share:.2g}"
            return Result(fit, residual, gap, used, False, f"{why} after {used} iterations")
        if residual <= allowed and accuracy > tolerance:
            accuracy = tolerance / 2
        else:
            penalty = penalty / 5
            accuracy = max(accuracy / 2, tolerance / 2)
