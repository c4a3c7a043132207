"""The fits that need no settings, among which `best_fit` chooses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...approximation.polynomial import Polynomial
from ...parallel.comm import SERIAL, Comm
from ...polynomials.basis import VALUE, Basis
from ...polynomials.index_sets import total_degree
from ...types import Array, Indices
from ..task import Learnt, Task
from .growth import TrialFit, grow, of_low_degree
from .lasso import lasso, refitted
from .reweighting import reweight


@dataclass(frozen=True)
class Candidate:
    """`fit(task, rows, team)` fits the rows of a mask, and returns a polynomial for each name."""

    names: tuple[str, ...]
    fit: Callable[[Task, np.ndarray, Comm], list[TrialFit]]
    tame: float = 0.0


def _adaptive(task: Task, rows: np.ndarray, team: Comm, *, tame: float = 0.0) -> list[TrialFit]:
    broad = task.values.broad(tame).at(rows)
    evaluate = task.evaluator(tame).at(rows)
    data = task.data[rows]
    start = grow(evaluate, data, broad, task.levels, team)
    start = of_low_degree(evaluate, data, start, task.levels, team)
    return [reweight(evaluate, data, start, task.levels, team)]


def _lasso(task: Task, rows: np.ndarray, team: Comm) -> list[TrialFit]:
    """Least squares on the square-root LASSO's largest terms, and its own shrunken fit."""
    broad = task.values.broad().at(rows)
    evaluate = task.evaluator().at(rows)
    data = task.data[rows]
    shrunk = lasso(evaluate, data, broad)
    return team.bcast([refitted(shrunk.indices, evaluate, data), shrunk])


def _mean(task: Task, rows: np.ndarray, team: Comm) -> list[TrialFit]:
    """The fit when every other is worse than none."""
    rows = rows & (task.values.along == VALUE)
    scale = task.scale[rows]
    mean = scale @ task.data[rows] / (scale @ scale)
    return [TrialFit(total_degree(len(task.inputs), 0), mean[None], np.nan)]


ADAPTIVE = Candidate(("adaptive",), _adaptive)
LASSO = Candidate(("sr-lasso, refitted", "sr-lasso"), _lasso)
MEAN = Candidate(("the mean",), _mean)


def tame_candidate(task: Task) -> Candidate:
    """The adaptive fit in tame functions, which level off about where the samples end.

    A wider scale converges faster, but only samples far out in the tails can pin it down. An
    exponential magnifies what they miss, so a logarithm always gets the narrow one.
    """
    unbounded = [not family.bounded for family in task.inputs.families]
    reaches = np.abs(task.inputs.scores(task.points)[:, unbounded]).max(axis=0)
    scale = 2.0 if np.median(reaches) > 3.5 and task.transform.is_linear else 1.5
    scale = task.tame or scale
    return Candidate(("adaptive, tame",), partial(_adaptive, tame=scale), scale)


class PolynomialRegression:
    """The adaptive fit of any values at one task's points; a tame one, if inputs have tails."""

    name = "polynomial"

    def __init__(self, task: Task) -> None:
        self._task = task.all_rows
        self._candidate = tame_candidate(task) if task.inputs.unbounded else ADAPTIVE

    def __call__(
        self, rows: Indices, values: Array, starts: Sequence[None] = ()
    ) -> Learnt[Polynomial]:
        task, unit = self._task, float(np.linalg.norm(values)) / np.sqrt(len(rows))
        if not unit:
            return Learnt(Polynomial.constant(task.inputs, values[0]))
        data = np.zeros((len(task.data), values.shape[1]))
        data[rows] = task.scale[rows, None] * values / unit
        is_used = np.isin(np.arange(len(data)), rows)
        (fit,) = self._candidate.fit(replace(task, data=data), is_used, SERIAL)
        basis = Basis(task.inputs, fit.indices, tame=self._candidate.tame)
        return Learnt(Polynomial(basis, unit * fit.coefficients))


def needed_tame(basis: Basis) -> float | None:
    """Its tame scale, or None if any would do: the first two tame functions are polynomials too."""
    is_unbounded = np.array([not family.bounded for family in basis.inputs.families])
    bends = (basis.indices.degrees > 1) & is_unbounded[basis.indices.variables]
    return basis.tame if bends.any() else None
