"""Run several fits that need no settings, cross-validate each whole, and keep the best."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from ...errors import SolveError
from ...parallel.comm import Comm
from ...polynomials.basis import Basis, Evaluator
from ...polynomials.index_sets import IndexSet, hyperbolic_cross, total_degree, total_degree_size
from ...polynomials.neighbours import union
from ...sparse.columns import Columns, owned
from ...sparse.convex import ConvexSolver
from ...sparse.cross_validation import in_sample_order, over_folds
from ...sparse.objectives import row_norms
from ...types import Array
from ..law_error import law_error, measure_for
from ..on_a_basis import SQUARE_ROOT
from ..task import Fit, Task
from .growth import EXACT, Polynomial, grow
from .least_squares import GrowingFit, best_columns
from .reweighting import adaptive_memory, reweight

CONVEX_SAMPLES = 1200  # more are not needed to find a sparse support, and cost their square
BROAD_TERMS = 6000
TAME = "adaptive, tame"
CONSTANT = "the mean"


@lru_cache(maxsize=4)
def broad_terms(dimension: int, samples: int) -> IndexSet:
    """A total degree set and a hyperbolic cross: many interactions, and high single degrees."""
    budget = int(np.clip(10 * samples, 3000, BROAD_TERMS))
    order = max([1, *(p for p in range(2, 15) if total_degree_size(dimension, p) <= budget)])
    cross = total_degree(dimension, 1)
    for size in (3, 4, 6, 8, 12, 16, 21):
        if size > 3 and dimension**2 > budget:
            break
        if len(larger := hyperbolic_cross(dimension, size)) > budget / 2:
            break
        cross = larger
    return union(total_degree(dimension, order), cross)


Entrant: TypeAlias = Callable[[Task, np.ndarray, Comm], dict[str, Polynomial]]
"""Takes a task, the rows to fit and a team of ranks, and returns one or more named fits."""


def _adaptive(task: Task, rows: np.ndarray, team: Comm, *, tame: float) -> dict[str, Polynomial]:
    evaluate = task.evaluator(tame).at(rows)
    data = task.data[rows]
    distant = broad_terms(len(task.inputs), len(data))
    if not tame:  # an unbounded polynomial of high degree would stand in for one outlying sample
        unbounded = np.array([not family.bounded for family in task.inputs.families])
        distant = distant[np.all(distant.degrees * unbounded[distant.variables] <= 3, axis=1)]
    start = grow(evaluate, data, distant, task.levels, team)
    return {TAME if tame else "adaptive": reweight(evaluate, data, start, task.levels, team)}


def _convex(task: Task, rows: np.ndarray, team: Comm) -> dict[str, Polynomial]:
    """The square-root LASSO, and least squares on its largest terms, which has no shrinkage."""
    evaluate = task.evaluator().at(rows)
    data = task.data[rows]
    terms = broad_terms(len(task.inputs), len(data))
    terms = terms[task.levels.resolves(terms)]
    some = np.arange(len(data))
    if len(data) > CONVEX_SAMPLES:  # not the first rows, which may be one end of a sorted table
        some = np.sort(np.random.default_rng(0).choice(some, CONVEX_SAMPLES, replace=False))
    matrix = Columns(evaluate.at(some)(terms[owned(team)]).T, len(terms), team)
    solver = ConvexSolver(matrix, data[some], Basis(task.inputs, terms).peaks())
    solution = solver.solve(SQUARE_ROOT, tolerance=2e-3, max_iterations=200).solution
    sizes = row_norms(solution)
    sizes[0] = np.inf
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    lasso = Polynomial(terms[order], solution[order], np.nan)
    refitted = team.bcast(_refit(lasso.indices, evaluate, data))
    return {"sr-lasso": lasso, "sr-lasso, refitted": refitted}


def _refit(terms: IndexSet, evaluate: Evaluator, data: Array) -> Polynomial:
    """Least squares on as many terms as leave-one-out errors advise, the most useful first."""
    most = min(len(terms), max(1, min(len(data), CONVEX_SAMPLES) // 2))
    columns = evaluate(terms[: 2 * most])
    fit = GrowingFit(data, most)
    fit.add(columns[:1])
    leading = fit.residual[:, :20]
    floors = 1e-3 * row_norms(columns) ** 2
    picks = np.array([0, *best_columns(fit.orthogonalised(columns), leading, floors, most - 1)[0]])
    best = fit.leave_one_out(), 1
    while fit.size < len(picks):
        fit.add(columns[picks[fit.size : fit.size + 1 + fit.size // 8]])
        best = min(best, (fit.leave_one_out(), fit.size))
    return Polynomial(terms[picks[: best[1]]], fit.coefficients(best[1]), best[0])


def _constant(task: Task, rows: np.ndarray, team: Comm) -> dict[str, Polynomial]:
    """The mean, which is the fit when every other is worse than none."""
    scale = task.scale[rows]
    mean = scale @ task.data[rows] / (scale @ scale)
    return {CONSTANT: Polynomial(total_degree(len(task.inputs), 0), mean[None], np.nan)}


def _tame_scale(task: Task) -> float:
    """The tame functions should level off about where the samples end.

    A wider scale converges faster, but only samples far out in the tails can pin it down. An
    exponential magnifies what they miss, so a logarithm always gets the narrow one.
    """
    unbounded = [not family.bounded for family in task.inputs.families]
    if task.log or not any(unbounded):
        return 1.5
    reaches = np.abs(task.inputs.scores(task.points)[:, unbounded]).max(axis=0)
    return 2.0 if np.median(reaches) > 3.5 else 1.5


def best_fit(task: Task, *, convex: bool) -> Fit:
    """Every fold repeats the whole selection of terms, so its errors are free of that optimism.

    The winner has the least error under the inputs' law. An entrant that fails is left out.
    """
    entrants: list[Entrant] = [partial(_adaptive, tame=0.0)]
    if task.levels.are_crossed:  # a sweep's mean is no guess of the law's
        entrants.append(_constant)
    scale = _tame_scale(task)
    if task.inputs.unbounded:
        entrants.append(partial(_adaptive, tame=scale))
    if convex:
        entrants.append(_convex)
    unit = np.linalg.norm(task.data) / np.sqrt(len(task.data))
    normalised = replace(task, data=task.data / unit)

    def fold(held_out: np.ndarray, team: Comm) -> tuple[dict[str, _Trial], list[str]]:
        trials = {}
        failures = []
        for entrant in entrants:
            try:
                fits = entrant(normalised, ~held_out, team)
            except (SolveError, np.linalg.LinAlgError) as error:
                failures.append(str(error))
                continue
            for name, fit in fits.items():
                basis = Basis(task.inputs, fit.indices, tame=scale if name == TAME else 0.0)
                coefficients = unit * fit.coefficients
                values = task.evaluator(basis.tame).at(held_out)(basis.indices).T @ coefficients
                trials[name] = _Trial(basis, coefficients, task.data[held_out] - values, fit.error)
        return trials, failures

    memory = adaptive_memory(len(task.data), len(task.inputs))
    results = over_folds(fold, task.fold_of, task.comm, memory, and_whole=True)
    *folds, finals = (trials for trials, _ in results)
    failures = list(dict.fromkeys(text for _, texts in results for text in texts))
    names = [name for name in finals if all(name in trials for trials in folds)]
    if not set(names) - {CONSTANT}:
        raise SolveError(failures[0])

    measure = measure_for(task)
    fits = {name: _fit(task, finals[name], [each[name] for each in folds]) for name in names}
    estimates = {name: law_error(task, fit, measure).versus_std for name, fit in fits.items()}
    estimates = task.comm.bcast(estimates)
    winner = min(names, key=lambda name: max(estimates[name], 1e-9))
    if winner != CONSTANT:
        estimates.pop(CONSTANT, None)
    info: dict[str, Any] = {"solver": winner, "estimates": estimates}
    if failures:
        info["failures"] = failures
    return replace(fits[winner], info=info)


@dataclass(frozen=True, eq=False)
class _Trial:
    """A fit to some of the samples, with its errors on the others and its own leave-one-out."""

    basis: Basis
    coefficients: Array
    errors: Array
    leave_one_out: float


def _fit(task: Task, final: _Trial, folds: list[_Trial]) -> Fit:
    """One entrant's final fit, without the terms that are negligible beside its error."""
    errors = in_sample_order([fold.errors for fold in folds], task.fold_of)
    gain = _gain(final.leave_one_out, float(np.mean([f.leave_one_out for f in folds])), len(folds))
    error, size = (np.linalg.norm(rows) / np.sqrt(len(rows)) for rows in (errors, task.data))
    sizes = row_norms(final.coefficients)
    used = sizes > max(1e-3 * error / np.sqrt(len(sizes)), 1e-13 * size)
    used[0] = True
    expansions = [(fold.basis, fold.coefficients) for fold in folds]
    return Fit(final.basis[used], final.coefficients[used], errors, expansions, {}, gain=gain)


def _gain(whole: float, folds: float, count: int) -> float:
    """How much better the final fit is than the folds', which lacked some of its samples.

    Leave-one-out errors are optimistic after selection, but about equally so in both. The gain is
    held to what an error that falls as m⁻² would give, unless the final fit is exact, which no
    selection achieves by chance.
    """
    if not folds > 0:
        return 1.0
    least = 0 if whole < EXACT else (1 - 1 / count) ** 2
    return float(np.clip(np.sqrt(whole / folds), least, 1))
