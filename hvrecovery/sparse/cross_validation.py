"""Choose the point on the recovery path by cross-validation."""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from ..parallel.comm import Comm
from ..parallel.layout import spread
from ..parallel.memory import memory_per_rank
from ..parallel.progress import progress
from ..types import Array, Indices
from .columns import Columns, owned
from .convex import ConvexSolver
from .objectives import Penalised
from .result import Result

T = TypeVar("T")
Job = TypeVar("Job")
Rows: TypeAlias = tuple[Indices, Array]  # the numbers of a solution's nonzero rows, and those rows

PATH_RATIO = 0.25
PATH_LENGTH = 18


def fold_labels(count: int, folds: int, random: np.random.Generator) -> Indices:
    """A fold for each sample. Every run of `folds` samples has one of each, whatever the count."""
    folds = min(folds, count)
    return np.argsort(random.random((-(-count // folds), folds)), axis=1).ravel()[:count]


def over_folds(
    task: Callable[[np.ndarray, Comm], T], fold_of: Indices, comm: Comm, memory: float
) -> list[T]:
    """`task(held_out, team)` for each fold."""
    return over_teams(task, [fold_of == fold for fold in range(fold_of.max() + 1)], comm, memory)


def over_teams(
    task: Callable[[Job, Comm], T], jobs: Sequence[Job], comm: Comm, memory: float
) -> list[T]:
    """`task(job, team)` for each job, on as many teams of ranks as have `memory` each."""
    teams = 1
    if comm.size > 1:
        teams = int(np.clip(0.8 * memory_per_rank(comm) * comm.size // memory, 1, len(jobs)))
    with progress("cross-validating", len(jobs), comm, leave=False) as bar:

        def counted(job: Job, team: Comm) -> T:
            result = task(job, team)
            bar.update(min(teams, comm.size, len(jobs) - bar.n))
            return result

        return spread(counted, jobs, comm, most_teams=teams)


def in_sample_order(parts: Sequence[Array], fold_of: Indices) -> Array:
    """One array from the rows that each fold held out."""
    whole = np.empty((len(fold_of), *parts[0].shape[1:]))
    whole[np.argsort(fold_of, kind="stable")] = np.concatenate(parts)
    return whole


def held_out_errors(matrix: Columns, data: Array, held_out: np.ndarray, solution: Array) -> Array:
    """U − AC on the held-out rows."""
    return data[held_out] - matrix.with_rows(held_out).apply(solution[owned(matrix.comm)])


def solver_memory(rows: int, columns: int) -> float:
    """Bytes for a convex solve: three copies of the matrix, and Newton's working set."""
    working = min(columns, 4 * rows, 12_000)
    return 28.0 * rows * columns + 32.0 * working * (rows + working / 2)


def cross_validated(
    matrix_on: Callable[[Comm], Columns],
    data: Array,
    weights: Array | None,
    fold_of: Indices,
    comm: Comm,
    tolerance: float = 1e-6,
    *,
    unseen: Callable[[Array, list[Rows]], float] | None = None,
    judged: slice = slice(None),
) -> tuple[Result, Array, list[Rows]]:
    """The best solution on the path, its errors on held-out rows, and the folds' solutions.

    It solves the constrained problem whose eta is its own residual. `matrix_on(team)` deals the
    matrix to a team of ranks. The best has the least mean squared error on held-out rows, plus
    whatever `unseen(errors, folds' solutions)` adds to that. Only the `judged` rows count, and
    only their errors are returned.
    """
    matrix = matrix_on(comm)
    solver = ConvexSolver(matrix, data, weights)
    penalties = solver.greatest_penalty * PATH_RATIO ** np.arange(PATH_LENGTH)

    def fold(held_out: np.ndarray, team: Comm) -> list[tuple[Array, Rows]]:
        dealt = matrix if team.size == comm.size else matrix_on(team)
        return _held_out_path(dealt, data, weights, held_out, penalties)

    paths = over_folds(fold, fold_of, comm, solver_memory(len(data), matrix.count))
    errors = []
    solutions = []
    squares = []
    for step in range(max(map(len, paths))):
        reached = [path[min(step, len(path) - 1)] for path in paths]
        errors.append(in_sample_order([misses for misses, _ in reached], fold_of)[judged])
        solutions.append([rows for _, rows in reached])
        squares.append(np.sum(errors[-1] ** 2) / len(errors[-1]))
        if unseen:
            squares[-1] += unseen(errors[-1], solutions[-1])
    scores = np.sqrt(squares)
    best = int(np.argmax(scores <= 1.005 * scores.min()))  # the sparsest of equally good fits
    result = solver.solve(Penalised(penalties[best] or 1.0), tolerance=tolerance)
    return result, errors[best], solutions[best]


def nonzero_rows(solution: Array) -> Rows:
    used = np.flatnonzero(solution.any(axis=1))
    return used, solution[used]


def _held_out_path(
    matrix: Columns, data: Array, weights: Array | None, held_out: np.ndarray, penalties: Array
) -> list[tuple[Array, Rows]]:
    """The held-out errors and the solution at each penalty, for as long as they can change."""
    solver = ConvexSolver(matrix.with_rows(~held_out), data[~held_out], weights)
    share = np.mean(~held_out)
    path = [(data[held_out], nonzero_rows(data[:0]))]
    residual = np.inf
    for step in range(1, len(penalties) if penalties[0] else 0):
        # The gap must be small beside the residual's part in the objective, which falls with λ.
        tolerance = float(np.clip(4 * PATH_RATIO**step, 1e-6, 1e-2))
        goal = Penalised(share * penalties[step])
        result = solver.solve(goal, tolerance=tolerance, max_iterations=1000)
        errors = held_out_errors(matrix, data, held_out, result.solution)
        path.append((errors, nonzero_rows(result.solution)))
        misfit = np.linalg.norm(errors) * np.sqrt(share / (1 - share))
        # The median, since one outlying sample can make the misfit large early on the path.
        typical = 1.5 * np.median(np.linalg.norm(errors, axis=1)) * np.sqrt(np.sum(~held_out))
        interpolating = result.residual < 0.15 * min(misfit, typical)
        least_squares = result.residual > 0.98 * residual and step > 2
        if interpolating or least_squares or misfit < 1e-9 * np.linalg.norm(data):
            break
        residual = result.residual
    return path
