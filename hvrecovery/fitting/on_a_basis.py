"""Fit polynomial coefficients to compressed snapshots, with errors on held-out samples."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..approximation.accuracy import Diagnostics
from ..approximation.polynomial import Polynomial
from ..parallel.comm import Comm
from ..polynomials.basis import Basis
from ..sparse.bregman import solve_bregman
from ..sparse.columns import Columns, owned
from ..sparse.convex import ConvexSolver
from ..sparse.cross_validation import (
    Rows,
    cross_validated,
    held_out_errors,
    in_sample_order,
    nonzero_rows,
    over_folds,
    solver_memory,
)
from ..sparse.objectives import Constrained, SquareRoot
from ..sparse.result import Result
from ..types import Array
from .law_error import beyond_samples, squared_distance
from .settings import FitSettings
from .task import Fit, Task

# λ = 1/(5√m) for A/√m and U/√m, which Adcock and others recommend whatever the noise.
SQUARE_ROOT = SquareRoot(1 / 5)
TERMS_PER_SAMPLE = 10  # of a basis whose order is left open
PROJECTED_PER_SAMPLE = 0.1  # since each term of a projection adds the variance 1 / m


def candidates(
    task: Task, settings: FitSettings, terms_per_sample: float = TERMS_PER_SAMPLE
) -> tuple[Basis, Array]:
    """The terms that the settings ask for and the points can tell apart, with their weights."""
    basis = settings.basis(task.inputs, len(task.data), task.comm, terms_per_sample)
    kept = task.levels.resolves(basis.indices)
    return basis[kept], settings.weights_for(basis)[kept]


def fit_bpdn(task: Task, settings: FitSettings) -> Fit[Polynomial]:
    rows = task.all_rows
    basis, weights = candidates(rows, settings)
    eta = settings.eta
    values = slice(len(task.data))
    if task.extended:  # whose columns are longer, by just this factor for Hermite's polynomials
        weights = weights * np.sqrt(1 + basis.indices.total_degrees)

    def unseen(errors: Array, folds: list[Rows]) -> float:
        """There is no final fit yet. Half the distance of two folds' fits stands in for it."""
        fits = [(basis[used], solution) for used, solution in folds]
        spreads = [squared_distance(fits[k - 1], fit) / 2 for k, fit in enumerate(fits)]
        return beyond_samples(np.sum(errors**2, axis=1), np.array(spreads))

    if eta is None:
        deal = partial(rows.matrix, basis)
        found = cross_validated(
            deal, rows.data, weights, rows.fold_of, task.comm, unseen=unseen, judged=values
        )
    else:

        def solve(matrix: Columns, data: Array) -> Result:
            return ConvexSolver(matrix, data, weights).solve(Constrained(eta * np.sqrt(len(data))))

        found = with_folds(solve, rows, basis)
    result, errors, folds = found
    result = replace(result, residual=result.residual * np.sqrt(len(task.data) / len(rows.data)))
    return as_fit("bpdn", basis, result, errors[values], folds)


def fit_square_root(task: Task, settings: FitSettings) -> Fit[Polynomial]:
    basis, weights = candidates(task, settings)

    def solve(matrix: Columns, data: Array) -> Result:
        return ConvexSolver(matrix, data, weights).solve(SQUARE_ROOT, tolerance=1e-5)

    return as_fit("sr-lasso", basis, *with_folds(solve, task, basis))


def fit_bregman(task: Task, settings: FitSettings) -> Fit[Polynomial]:
    """Fit by Bregman iteration.

    Without `eta`, the error that `bpdn` cross-validates stands in for the truncation error.
    """
    basis, _ = candidates(task, settings)
    count = len(task.data)
    eta = settings.eta or _rms(fit_bpdn(task, FitSettings(index_set=basis.indices)).errors) * 0.8
    # Algorithm 2 takes thousands of steps, each as dear as the data are wide: drop the columns
    # that are far below its tolerance. It also depends on the data's unit, which is made 1.
    tails = np.sqrt(np.cumsum(np.sum(task.data**2, axis=0)[::-1])[::-1] / count)
    width = max(1, int(np.sum(tails > 0.03 * eta)))
    unit = tails[0]
    reachable = np.sqrt(eta**2 - np.append(tails, 0)[width] ** 2)

    def solve(matrix: Columns, data: Array) -> Result:
        root = np.sqrt(len(data))
        matrix = matrix.scaled(np.full(matrix.count, 1 / root))
        result = solve_bregman(matrix, data[:, :width] / (root * unit), reachable / unit)
        solution = np.pad(unit * result.solution, [(0, 0), (0, data.shape[1] - width)])
        return Result(
            **{**vars(result), "solution": solution, "residual": result.residual * root * unit}
        )

    return as_fit("bregman", basis, *with_folds(solve, task, basis))


def fit_projection(task: Task, settings: FitSettings) -> Fit[Polynomial]:
    """The sample means of Ψ_ν times the data: (3.23), with less variance for centred data."""
    basis, _ = candidates(task, settings, PROJECTED_PER_SAMPLE)

    def solve(matrix: Columns, data: Array) -> Result:
        solution = matrix.whole(matrix.adjoint(data)) / len(data)
        residual = np.linalg.norm(data - matrix.apply(solution[owned(matrix.comm)]))
        return Result(solution, float(residual), None, 0, True)

    return as_fit("nisp", basis, *with_folds(solve, task, basis))


def with_folds(
    solve: Callable[[Columns, Array], Result], task: Task, basis: Basis
) -> tuple[Result, Array, list[Rows]]:
    """A solver's result on all samples; and without each fold, its errors there and solution."""

    def fold(held_out: np.ndarray, team: Comm) -> tuple[Array, Rows]:
        matrix = task.matrix(basis, team)
        solution = solve(matrix.with_rows(~held_out), task.data[~held_out]).solution
        return held_out_errors(matrix, task.data, held_out, solution), nonzero_rows(solution)

    folds = over_folds(fold, task.fold_of, task.comm, solver_memory(len(task.data), len(basis)))
    errors = in_sample_order([misses for misses, _ in folds], task.fold_of)
    return solve(task.matrix(basis, task.comm), task.data), errors, [rows for _, rows in folds]


def as_fit(
    solver: str, basis: Basis, result: Result, errors: Array, folds: list[Rows]
) -> Fit[Polynomial]:
    """A solver's result on a basis, with only the terms that it uses."""
    used, coefficients = nonzero_rows(result.solution)
    details = {
        "candidates": len(basis),
        "residual": result.residual / np.sqrt(len(errors)),
        "gap": result.gap if result.gap is None or np.isfinite(result.gap) else None,
        "iterations": result.iterations,
    }
    diagnostics = Diagnostics(
        solver, converged=result.converged, message=result.message, details=details
    )
    of_folds = [Polynomial(basis[terms], rows) for terms, rows in folds]
    return Fit(Polynomial(basis[used], coefficients), errors, of_folds, diagnostics)


def _rms(errors: Array) -> float:
    return float(np.linalg.norm(errors) / np.sqrt(len(errors)))
