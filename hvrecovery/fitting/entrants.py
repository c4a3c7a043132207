"""The entrants of the default fit. Each tells its error on the first folds before it finishes."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ..approximation.accuracy import Diagnostics
from ..approximation.polynomial import Polynomial
from ..approximation.response import Response
from ..errors import SolveError
from ..parallel.comm import Comm
from ..polynomials.basis import VALUE
from ..sparse.cross_validation import over_teams
from ..types import Array, Indices
from .adaptive.best_fit import FIRST_SAMPLES, best_fit, first_errors, folds_holding
from .adaptive.trials import WHOLE, Trials
from .task import Fit, Learnt, Regression, Task

R = TypeVar("R", bound=Response)

FOLDS = 5  # of a fit that is dear to repeat
MEMORY = 5e8  # bytes, which such a fit takes at most


class Entrant(ABC):
    """All ranks call each method together. Any may raise a `SolveError`."""

    name: str

    def __init__(self, task: Task) -> None:
        self.task = task
        self._joined = -(-task.folds // FOLDS)  # so many of the task's folds make one of `FOLDS`
        self._first = -(-folds_holding(task, FIRST_SAMPLES) // self._joined)

    @property
    def first_rows(self) -> Indices:
        """The rows that the first folds hold out, the same for every entrant."""
        return np.flatnonzero(self.task.fold_of < self._first * self._joined)

    @abstractmethod
    def first_errors(self) -> Array:
        """Return the scaled errors of the `first_rows`."""

    @abstractmethod
    def finish(self) -> Fit:
        """Return the fit to all samples."""


class Polynomials(Entrant):
    """The best of the polynomials that find their own terms."""

    name = "polynomial"

    @cached_property
    def _trials(self) -> Trials:
        return Trials(self.task)

    def first_errors(self) -> Array:
        return first_errors(
            self.task, self._trials, min(self._first * self._joined, self.task.folds)
        )

    def finish(self) -> Fit[Polynomial]:
        # Where all fits to a logarithm fail, `limits` serves better than the mean, but on a grid.
        or_mean = self.task.transform.is_linear or bool(self.task.levels.axes)
        return best_fit(self.task, convex=True, trials=self._trials, or_mean=or_mean)


def unscaled(task: Task, rows: Indices) -> Array:
    """Return the coordinates that some of all its rows have."""
    return task.all_rows.data[rows] / task.all_rows.scale[rows, None].clip(1e-100)


class Refitted(Entrant, Generic[R]):
    """A regression that starts afresh on each fold, so that nothing it learns flatters it.

    The fit to all samples starts from what the folds have learnt.
    """

    def __init__(self, task: Task, regression: Regression[R], *, derivatives: bool = True) -> None:
        super().__init__(task)
        self.name = regression.name
        self._regression = regression
        self._is_usable = derivatives | (task.all_rows.values.along == VALUE)
        self._learnt: dict[int, Learnt[R]] = {}

    def held_out(self, fold: int) -> Indices:
        return np.flatnonzero(self.task.fold_of // self._joined == fold)

    def first_errors(self) -> Array:
        return self._all_errors(self._first)[self.first_rows]

    def finish(self) -> Fit[R]:
        count = -(-self.task.folds // self._joined)
        folds = self._fitted(list(range(count)))
        (final,) = self._fitted([WHOLE])
        responses = [each.response for each in folds]
        return Fit(final.response, self._all_errors(count), responses, Diagnostics(self.name))

    def _all_errors(self, folds: int) -> Array:
        errors = np.zeros_like(self.task.data)
        for fold, learnt in enumerate(self._fitted(list(range(folds)))):
            errors[self.held_out(fold)] = self._errors(learnt.response, self.held_out(fold))
        if not np.isfinite(errors := self.task.comm.bcast(errors)).all():
            raise SolveError(f"the {self.name} gave values that are not finite.")
        return errors

    def _errors(self, response: R, rows: Indices) -> Array:
        task = self.task
        return task.data[rows] - task.scale[rows, None] * response.in_batches(task.standard[rows])

    def _fitted(self, folds: list[int]) -> list[Learnt[R]]:
        if jobs := [fold for fold in folds if fold not in self._learnt]:
            results = over_teams(self._fit, jobs, self.task.comm, MEMORY)
            for fold, result in zip(jobs, results, strict=True):
                if isinstance(result, str):
                    raise SolveError(result)
                self._learnt[fold] = result
        return [self._learnt[fold] for fold in folds]

    def _fit(self, fold: int, team: Comm) -> Learnt[R] | str:
        if team.rank:
            return "only a team's first rank is heard"
        is_kept = (self.task.all_rows.fold_of // self._joined != fold) | (fold == WHOLE)
        rows = np.flatnonzero(self._is_usable & is_kept)
        starts = [each.start for each in self._learnt.values()] if fold == WHOLE else []
        try:
            return self._regression(rows, unscaled(self.task, rows), starts)
        except (SolveError, np.linalg.LinAlgError, ValueError) as error:
            return f"the {self.name} failed: {error}"
