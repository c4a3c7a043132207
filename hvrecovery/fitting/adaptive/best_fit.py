"""Choose among the candidates by cross-validation, with no more folds than that needs.

Every fold repeats the whole selection of terms, so its errors are free of that optimism.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import SolveError
from ...types import Array
from ..law_error import LawError, law_error, measure_for
from ..task import Fit, Task
from .candidates import ADAPTIVE, LASSO, MEAN, Candidate, tame_candidate
from .trials import WHOLE, Trials

FIRST_SAMPLES = 20  # held out by the first folds, which decide who goes on
ENOUGH_SAMPLES = 100  # held out, before further folds may be skipped
ENOUGH_EFFECTIVE = 40  # the estimate then has a standard error of 1 / (2 √40), or 8%

# Errors on the first folds, over the standard deviation.
EXACT_ERROR = 1e-10
SMALL_ERROR = 0.005  # the LASSO is not tried on an adaptive fit that is this good
LARGE_ERROR = 0.3  # from here on a few more samples may change the order, so all candidates go on
TAME_MARGIN = 30  # a tame fit may trail by this factor, since polynomials may yet fail in the tails


def best_fit(task: Task, *, convex: bool) -> Fit:
    """The fit with the least error under the inputs' law. A candidate that fails is left out."""
    trials = Trials(task)
    candidates = [ADAPTIVE]
    if task.inputs.unbounded:
        candidates.append(tame_candidate(task))
    if task.levels.axes:  # where held-out points say little, and nobody is dropped for them
        folds = task.folds
        candidates += [LASSO] if convex else []
    else:
        folds = _folds_holding(task, FIRST_SAMPLES)
        candidates = _leaders(task, trials, candidates, folds, convex=convex)
        folds = _enough_folds(task, trials, candidates, folds)
    if task.levels.are_crossed:  # a sweep's mean is no guess of the law's
        candidates.append(MEAN)
    candidates = trials.run(candidates, [*range(folds), WHOLE])
    if any(trials.has_worsened(candidate, folds) for candidate in candidates):
        folds = task.folds
        candidates = trials.run(candidates, range(folds))
    if candidates in ([], [MEAN]):
        raise SolveError(next(iter(trials.failures.values())))

    measure = measure_for(task)
    fits = {name: trials.fit(name, folds) for each in candidates for name in each.names}
    errors = task.comm.bcast({name: law_error(task, fit, measure) for name, fit in fits.items()})
    best = min(fits, key=lambda name: _score(task, errors[name]))
    estimates = {name: error.versus_std for name, error in errors.items()}
    if best not in MEAN.names:
        estimates.pop(MEAN.names[0], None)
    info: dict[str, Any] = {"solver": best, "estimates": estimates}
    if trials.failures:
        info["failures"] = list(dict.fromkeys(trials.failures.values()))
    return replace(fits[best], info=info)


def first_error(task: Task) -> float:
    """A quick, rough `error_vs_std` of the adaptive fit to the data, from the first folds alone."""
    trials = Trials(task)
    folds = _folds_holding(task, FIRST_SAMPLES)
    candidates = trials.run([ADAPTIVE], range(folds))
    return min(_errors(task, trials, candidates, folds).values(), default=np.inf)


def _folds_holding(task: Task, samples: int) -> int:
    """The fewest folds that hold out so many samples, or all."""
    return min(task.folds, int(np.searchsorted(np.cumsum(np.bincount(task.fold_of)), samples)) + 1)


def _errors(
    task: Task, trials: Trials, candidates: list[Candidate], folds: int
) -> dict[Candidate, float]:
    errors = [float(np.sqrt(trials.squares(each, folds).mean())) for each in candidates]
    return dict(zip(candidates, task.comm.bcast(errors), strict=True))


def _leaders(
    task: Task, trials: Trials, candidates: list[Candidate], folds: int, *, convex: bool
) -> list[Candidate]:
    """The candidates that have not lost on the first folds."""
    errors = _errors(task, trials, trials.run(candidates, range(folds)), folds)
    if convex and min(errors.values(), default=np.inf) > SMALL_ERROR:
        errors |= _errors(task, trials, trials.run([LASSO], range(folds)), folds)
    least = min(errors.values(), default=np.inf)
    if least > LARGE_ERROR:
        return list(errors)
    return [
        each for each, error in errors.items() if error <= least * (TAME_MARGIN if each.tame else 1)
    ]


def _enough_folds(task: Task, trials: Trials, candidates: list[Candidate], folds: int) -> int:
    """How many folds tell the error well enough, given that the first ones have run.

    If inputs are unbounded or the output is an exponential, single samples may carry the error,
    and any fold may be the one that shows it.
    """
    errors = _errors(task, trials, candidates, folds)
    if max(errors.values(), default=np.inf) < EXACT_ERROR:
        return folds
    if task.inputs.unbounded or task.log:
        return task.folds
    wanted = _folds_holding(task, ENOUGH_SAMPLES)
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


def _score(task: Task, error: LawError) -> float:
    """The estimate; on a grid, its geometric mean with the part that lies within the grid.

    Beyond a grid, the estimate is the fit's own bend. That would favour the tame fit, which is
    made to bend little, even where polynomials follow the response far better.
    """
    score = error.versus_std
    if task.levels.axes:
        within = np.sqrt(error.held_out + sum(error.between_levels.values()))
        score = np.sqrt(score * max(within, 1e-9))
    return max(score, 1e-9)
