"""What a fit is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..approximation.accuracy import Diagnostics
from ..approximation.response import Response
from ..hilbert.space import Space
from ..hilbert.transforms import Transform
from ..hilbert.vector import HilbertVector
from ..inputs.inputs import Inputs
from ..parallel.comm import Comm
from ..polynomials.basis import Basis, Evaluator
from ..polynomials.levels import GridLevels
from ..sparse.columns import Columns, owned
from ..types import Array, Indices
from .term_values import TermValues

R = TypeVar("R", bound=Response, covariant=True)


@dataclass(frozen=True, eq=False)
class Task:
    """Fit `data[i]` ≈ `scale[i]` response(`points[i]`). The fold `fold_of[i]` holds out i.

    The data are coordinates along the orthonormal `fields`, about the `offset`. Row i is already
    multiplied by `scale[i]`, the root of its weight under the inputs' law, so that a plain mean
    over the rows estimates an expectation. The `space`'s transform led to the data.

    The `extended` task has further rows after these: derivatives, or values at chosen points,
    which are no sample of the law. A fitter that uses them fits `all_rows`, and still returns the
    errors of this task's values.

    A fit that is to be added to another must be in the same functions. It is given their `tame`
    scale, which is 0 for polynomials.
    """

    inputs: Inputs
    points: Array
    data: Array
    scale: Array
    fold_of: Indices
    levels: GridLevels
    values: TermValues
    fields: HilbertVector
    offset: Array
    space: Space
    extended: "Task | None" = None
    tame: float | None = None

    @property
    def transform(self) -> Transform:
        return self.space.transform

    @property
    def all_rows(self) -> "Task":
        return self.extended or self

    @property
    def comm(self) -> Comm:
        return self.fields.inner.layout.comm

    @property
    def folds(self) -> int:
        return int(self.fold_of.max()) + 1

    @property
    def standard(self) -> Array:
        return self.values.standard

    def evaluator(self, tame: float = 0.0) -> Evaluator:
        """Gives the scaled values of any terms at the points."""
        return self.values.evaluator(tame)

    def matrix(self, basis: Basis, team: Comm) -> Columns:
        """The scaled sampling matrix; each rank evaluates only its own columns."""
        return Columns(self.evaluator()(basis.indices[owned(team)]).T, len(basis), team)


@dataclass(frozen=True)
class LawError:
    """The parts of a squared error, each as a share of the samples' variance."""

    held_out: float
    beyond_samples: float
    between_levels: dict[int, float]  # for each input on a grid
    interactions: float  # that a sweep cannot show

    @property
    def unseen(self) -> float:
        """All that the held-out samples do not show."""
        return self.beyond_samples + sum(self.between_levels.values()) + self.interactions

    @property
    def versus_std(self) -> float:
        return float(np.sqrt(self.held_out + self.unseen))


@dataclass(frozen=True, eq=False)
class Fit(Generic[R]):
    """A response, and each sample's scaled error when it was held out.

    `folds` has the one that each fold gave. All are coordinates along the task's fields, unless
    the fit has `fields` of its own. A fit that cannot afford every fold lists the samples that it
    `held_out`. Its error is `gain` times that of the folds, which lacked some samples. Another
    fit may have `contradicted` it by a further squared error, as a share of the variance. If its
    `error` under the law has been worked out, it is kept.
    """

    response: R
    errors: Array
    folds: Sequence[R]
    diagnostics: Diagnostics
    fields: HilbertVector | None = None
    held_out: Indices | None = None
    gain: float = 1.0
    contradicted: float = 0.0
    error: LawError | None = None


def all_errors(task: Task, fit: Fit) -> Array:
    """Return every sample's scaled error. One that no fold has held out gets its residual, grown as
    the others' would be.
    """
    errors = fit.gain * fit.errors
    if fit.held_out is None or len(fit.held_out) == len(task.data):
        return errors
    data = np.pad(task.data, [(0, 0), (0, errors.shape[1] - task.data.shape[1])])
    residuals = data - task.scale[:, None] * fit.response.in_batches(task.standard)
    residuals *= np.linalg.norm(errors) / (np.linalg.norm(residuals[fit.held_out]) or 1)
    residuals[fit.held_out] = errors
    return task.comm.bcast(residuals)


class Learnt(NamedTuple, Generic[R]):
    """A response, and what a fit to more samples may `start` from."""

    response: R
    start: Any = None


class Regression(Protocol[R]):
    """A way to fit any values at some of all rows of one task, on one rank."""

    name: str

    def __call__(self, rows: Indices, values: Array, starts: Sequence[Any] = ()) -> Learnt[R]:
        """The `values` are not scaled, and have a row for each of the `rows`."""


def cross_validated(task: Task, fitted: Callable[[np.ndarray], R], solver: str) -> Fit[R]:
    """Fit without each fold, and then with all. `fitted` takes a mask of the rows to use."""
    errors, folds = np.empty_like(task.data), []
    for fold in np.unique(task.fold_of):
        held_out = task.fold_of == fold
        folds.append(fitted(~held_out))
        predicted = folds[-1].in_batches(task.standard[held_out])
        errors[held_out] = task.data[held_out] - task.scale[held_out, None] * predicted
    return Fit(fitted(np.ones(len(errors), bool)), errors, folds, Diagnostics(solver))
