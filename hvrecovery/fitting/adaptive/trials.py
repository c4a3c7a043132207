"""Run candidates on folds, spread over teams of ranks, and keep what they gave."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...approximation.accuracy import Diagnostics
from ...approximation.polynomial import Polynomial
from ...errors import SolveError
from ...parallel.comm import Comm
from ...polynomials.basis import Basis
from ...sparse.cross_validation import in_sample_order, over_teams
from ...sparse.objectives import row_norms
from ...types import Array
from ..task import Fit, Task
from .candidates import Candidate
from .growth import EXACT
from .reweighting import adaptive_memory

WHOLE = -1  # the fold that holds nothing out


@dataclass(frozen=True, eq=False)
class Trial:
    """A fit to some of the samples, with its errors on the others and its own leave-one-out."""

    basis: Basis
    coefficients: Array
    errors: Array
    leave_one_out: float


class Trials:
    """`failures` has the message of each candidate that has failed on some fold."""

    def __init__(self, task: Task) -> None:
        self.failures: dict[Candidate, str] = {}
        self._task = task
        self._unit = np.linalg.norm(task.data) / np.sqrt(len(task.data))
        self._normalised = replace(task.all_rows, data=task.all_rows.data / self._unit)
        self._done: dict[tuple[str, int], Trial] = {}

    def run(self, candidates: list[Candidate], folds: Iterable[int]) -> list[Candidate]:
        """Fit what is not done yet, and return the candidates that have never failed."""
        jobs = [
            (candidate, fold)
            for fold in folds
            for candidate in candidates
            if (candidate.names[0], fold) not in self._done and candidate not in self.failures
        ]
        jobs.sort(key=lambda job: candidates.index(job[0]))  # so that teams get equal work
        task = self._task
        memory = adaptive_memory(len(task.all_rows.data), len(task.inputs))
        results = over_teams(self._fit, jobs, task.comm, memory) if jobs else []
        for (candidate, fold), result in zip(jobs, results, strict=True):
            if isinstance(result, str):
                self.failures[candidate] = result
            else:
                for name, trial in zip(candidate.names, result, strict=True):
                    self._done[name, fold] = trial
        return [candidate for candidate in candidates if candidate not in self.failures]

    def _fit(self, job: tuple[Candidate, int], team: Comm) -> list[Trial] | str:
        candidate, fold = job
        task = self._task
        held_out = task.fold_of == fold
        try:
            polynomials = candidate.fit(self._normalised, self._normalised.fold_of != fold, team)
        except (SolveError, np.linalg.LinAlgError) as error:
            return str(error)
        evaluate = task.evaluator(candidate.tame).at(held_out)
        trials = []
        for fit in polynomials:
            basis = Basis(task.inputs, fit.indices, tame=candidate.tame)
            coefficients = self._unit * fit.coefficients
            errors = task.data[held_out]
            if fold != WHOLE:
                errors = errors - evaluate(fit.indices).T @ coefficients
            trials.append(Trial(basis, coefficients, errors, fit.error))
        return trials

    def errors(self, candidate: Candidate, folds: int) -> Array:
        """The scaled errors of the candidate's best fit on the first folds, by sample."""
        fold_of = self._task.fold_of[self._task.fold_of < folds]
        each = [
            in_sample_order([self._done[name, k].errors for k in range(folds)], fold_of)
            for name in candidate.names
        ]
        return min(each, key=np.linalg.norm)

    def squares(self, candidate: Candidate, folds: int) -> Array:
        """Their squares, over the variance."""
        return row_norms(self.errors(candidate, folds) / self._unit) ** 2

    def fit(self, name: str, folds: int) -> Fit[Polynomial]:
        """The fit to all samples, without the terms that are negligible beside its error."""
        fold_of = self._task.fold_of
        held_out = np.flatnonzero(fold_of < folds)
        final = self._done[name, WHOLE]
        trials = [self._done[name, k] for k in range(folds)]
        errors = in_sample_order([trial.errors for trial in trials], fold_of[held_out])
        typical = float(np.mean([trial.leave_one_out for trial in trials]))
        error = np.linalg.norm(errors) / np.sqrt(len(errors))
        sizes = row_norms(final.coefficients)
        used = sizes > max(1e-3 * error / np.sqrt(len(sizes)), 1e-13 * self._unit)
        used[0] = True
        return Fit(
            Polynomial(final.basis[used], final.coefficients[used]),
            errors,
            [Polynomial(trial.basis, trial.coefficients) for trial in trials],
            Diagnostics(name),
            held_out=held_out,
            gain=_gain(final.leave_one_out, typical, fold_of.max() + 1),
        )


def _gain(whole: float, folds: float, count: int) -> float:
    """How much better the final fit is than the folds', which lacked 1 / `count` of its samples.

    Leave-one-out errors are optimistic after selection, but about equally so in both. The gain is
    held to what an error that falls as m⁻² would give, unless the final fit is exact, which no
    selection achieves by chance.
    """
    if not folds > 0:
        return 1.0
    least = 0 if whole < EXACT else (1 - 1 / count) ** 2
    return float(np.clip(np.sqrt(whole / folds), least, 1))
