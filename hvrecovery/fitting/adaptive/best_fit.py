"""Choose among the candidates by cross-validation, with no more folds than that needs.

Every fold repeats the whole selection of terms, so its errors are free of that optimism.
"""

from dataclasses import replace

import numpy as np

from ...approximation.accuracy import Diagnostics
from ...approximation.polynomial import Polynomial
from ...errors import SolveError
from ...types import Array
from ..law_error import distance_by_draws, law_error, measure_for
from ..task import Fit, LawError, Task
from .candidates import ADAPTIVE, LASSO, MEAN, Candidate, tame_candidate
from .trials import WHOLE, Trials

# Counts of held-out samples.
FIRST_SAMPLES = 20  # before a candidate is dropped for trailing by the `MARGIN`
DECIDING_SAMPLES = 60  # before it is dropped for trailing at all
ENOUGH_SAMPLES = 100  # before further folds may be skipped
ENOUGH_EFFECTIVE = 40  # the estimate then has a standard error of 1 / (2 √40), or 8%

# Errors on the first folds, over the standard deviation.
EXACT_ERROR = 1e-10
SMALL_ERROR = 0.005  # the LASSO is not tried on an adaptive fit that is this good
LARGE_ERROR = 0.3  # from here on a few more samples may change the order, so all candidates go on

MARGIN = 1.6
TAME_MARGIN = 30  # a tame fit may trail by this factor, since polynomials may yet fail in the tails


def best_fit(
    task: Task, *, convex: bool, trials: Trials | None = None, or_mean: bool = True
) -> Fit[Polynomial]:
    """The fit with the least error under the inputs' law. A candidate that fails is left out.

    `trials` are those that have already run on the task. With `or_mean`, the mean competes.
    """
    trials = trials or Trials(task)
    candidates = _adaptive_ones(task)
    tame = [each for each in candidates if each.tame]
    convex = convex and not task.tame
    if task.levels.axes:  # where held-out points say little, and nobody is dropped for them
        folds = task.folds
        candidates += [LASSO] if convex else []
    else:
        candidates, folds = _leaders(task, trials, candidates, convex=convex)
        folds = _enough_folds(task, trials, candidates, folds)
    if or_mean and task.levels.are_crossed:  # a sweep's mean is no guess of the law's
        candidates.append(MEAN)
    candidates = trials.run(candidates, [*range(folds), WHOLE])
    if candidates in ([], [MEAN]):
        raise SolveError(next(iter(trials.failures.values())))

    measure = measure_for(task)
    fits: dict[str, Fit[Polynomial]] = {}
    parts: dict[str, LawError] = {}
    estimates: dict[str, float] = {}

    def judge(finalists: list[Candidate]) -> None:
        for name in (name for each in finalists for name in each.names):
            fits[name] = trials.fit(name, folds)
            parts[name] = task.comm.bcast(law_error(task, fits[name], measure))
            estimates[name] = parts[name].versus_std

    judge(candidates)
    # Polynomials that won among the samples may have failed in the tails.
    dropped = [each for each in tame if each not in candidates]
    early = _errors(task, trials, dropped, folds_holding(task, FIRST_SAMPLES)) if dropped else {}
    if revived := [each for each, error in early.items() if error < min(estimates.values())]:
        judge(trials.run(revived, [*range(folds), WHOLE]))
    good_enough = 1.001 * min(estimates.values()) + 1e-9
    best = next(name for name in fits if estimates[name] <= good_enough)
    fits[best] = replace(fits[best], error=parts[best])
    plain = ADAPTIVE.names[0]
    if (
        task.levels.axes
        and fits[best].response.basis.tame
        and plain in fits
        and task.transform.is_linear
    ):
        extra = _contradicted(task, fits[best], fits[plain], (estimates[best], estimates[plain]))
        fits[best] = replace(fits[best], contradicted=extra, error=None)
    if best not in MEAN.names:
        estimates.pop(MEAN.names[0], None)
    failures = (
        {"failures": list(dict.fromkeys(trials.failures.values()))} if trials.failures else {}
    )
    return replace(fits[best], diagnostics=Diagnostics(best, estimates=estimates, details=failures))


def _adaptive_ones(task: Task) -> list[Candidate]:
    tame = [tame_candidate(task)] if task.inputs.unbounded and task.tame != 0 else []
    return tame if task.tame else [ADAPTIVE, *tame]


def first_errors(task: Task, trials: Trials, folds: int) -> Array:
    """Return the scaled errors of the candidate that leads on that many folds."""
    errors = _with_lasso(task, trials, _adaptive_ones(task), folds, convex=not task.tame)
    if not errors:
        raise SolveError(next(iter(trials.failures.values())))
    return trials.errors(min(errors, key=errors.__getitem__), folds)


def _with_lasso(
    task: Task, trials: Trials, candidates: list[Candidate], folds: int, *, convex: bool
) -> dict[Candidate, float]:
    errors = _errors(task, trials, candidates, folds)
    if convex and min(errors.values(), default=np.inf) > SMALL_ERROR:
        errors |= _errors(task, trials, [LASSO], folds)
    return errors


def folds_holding(task: Task, samples: int) -> int:
    """The fewest folds that hold out so many samples, or all."""
    return min(task.folds, int(np.searchsorted(np.cumsum(np.bincount(task.fold_of)), samples)) + 1)


def _errors(
    task: Task, trials: Trials, candidates: list[Candidate], folds: int
) -> dict[Candidate, float]:
    """Each candidate's error on the first folds, over the standard deviation, unless it fails."""
    candidates = trials.run(candidates, range(folds))
    errors = [float(np.sqrt(trials.squares(each, folds).mean())) for each in candidates]
    return dict(zip(candidates, task.comm.bcast(errors), strict=True))


def _leaders(
    task: Task, trials: Trials, candidates: list[Candidate], *, convex: bool
) -> tuple[list[Candidate], int]:
    """Return the candidates that have not lost on the first folds, and how many those were."""
    folds = folds_holding(task, FIRST_SAMPLES)
    errors = _with_lasso(task, trials, candidates, folds, convex=convex)
    while True:
        least = min(errors.values(), default=np.inf)
        if least > LARGE_ERROR:
            return list(errors), folds
        is_last = folds >= folds_holding(task, DECIDING_SAMPLES)
        margin = 1 if is_last else MARGIN
        margins = {each: TAME_MARGIN if each.tame else margin for each in errors}
        candidates = [each for each, error in errors.items() if error <= margins[each] * least]
        if is_last or len(candidates) == 1:
            return candidates, folds
        folds += 1
        errors = _errors(task, trials, candidates, folds)


def _enough_folds(task: Task, trials: Trials, candidates: list[Candidate], folds: int) -> int:
    """Return how many folds tell the error well enough, given that the first ones have run.

    If inputs are unbounded or the output is an exponential, single samples may carry the error,
    and any fold may be the one that shows it.
    """
    errors = _errors(task, trials, candidates, folds)
    if max(errors.values(), default=np.inf) < EXACT_ERROR:
        return folds
    if task.inputs.unbounded or not task.transform.is_linear:
        return task.folds
    wanted = folds_holding(task, ENOUGH_SAMPLES)
    while wanted < task.folds and (candidates := trials.run(candidates, range(wanted))):
        effective = min(_effective_count(trials.squares(each, wanted)) for each in candidates)
        shortage = task.comm.bcast(ENOUGH_EFFECTIVE / effective)
        if shortage <= 1:
            return wanted
        wanted = int(np.ceil(wanted * shortage))
    return task.folds


def _effective_count(squares: Array) -> float:
    """n, where the mean of these squares has the relative standard error 1 / √n."""
    if not squares.any():
        return np.inf
    return len(squares) / (float(np.var(squares / squares.mean())) + 1e-9)


def _contradicted(
    task: Task, tame: Fit[Polynomial], plain: Fit[Polynomial], estimates: tuple[float, float]
) -> float:
    """What a tame fit's squared estimate lacks, if the polynomial's estimate holds.

    Nothing tests how a fit goes on beyond a grid, and a tame one is made to bend little. By the
    triangle inequality, its error is at least the two fits' distance less the polynomial's error.
    """
    least = task.comm.bcast(distance_by_draws(task, tame, plain)) - estimates[1]
    return max(least, estimates[0]) ** 2 - estimates[0] ** 2
