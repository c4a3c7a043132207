"""Whether derivatives agree with the values.

A fit ũ to the values alone has a known error e. If the derivatives are right, what they have beyond
ũ's is the derivative of u − ũ. So least squares on a few terms finds some of the coefficients of
u − ũ in it, and by Parseval's identity their norm is at most e. Derivatives are wrong if they call
for a far larger change of ũ than that, and their own scatter does not explain it.

So the check is sharp where the values alone give a good fit, and it accuses no rough response.
"""

from dataclasses import dataclass

import numpy as np

from ..approximation.polynomial import Polynomial
from ..polynomials.index_sets import IndexSet
from ..polynomials.neighbours import union
from ..sparse.objectives import row_norms
from ..types import Array
from .task import Task

TERMS = (1, 2, 4, 8)  # each count is tried, since a further term adds scatter as well as signal
ROWS_PER_TERM = 5
STANDARD_ERRORS = 4
ERRORS = 1.5  # of the fit to the values; its estimate may be low
TOLERANCE = (
    0.05  # of an input's effect; an adjoint of the undiscretised problem may be that far off
)
FEW_LEVELS = 3  # at which the values cannot show what slope an input has


@dataclass(frozen=True)
class Conflict:
    """An input whose derivatives call for too large a `change` of the fit to the values.

    If they are nearly a multiple of that fit's own, `factor` is that multiple.
    """

    column: int
    change: float
    factor: float | None


def can_check(task: Task, column: int) -> bool:
    """Whether the values can check an input's derivatives.

    On few levels or in a sweep, those may rightly show more than the values.
    """
    axis = task.levels.axes.get(column)
    return task.levels.unresolved_order is None and (axis is None or len(axis) > FEW_LEVELS)


def conflicts(task: Task, fit: Polynomial, error: float) -> list[Conflict]:
    """The worst first. The `fit` is to the task's values alone, with that `error_vs_std`."""
    deviation = np.linalg.norm(task.data) / np.sqrt(len(task.data))
    negligible = 1e-3 * deviation + 1e-10 * float(task.fields.inner.norms(task.offset[None])[0])
    along = task.all_rows.values.along
    columns = [j for j in np.unique(along[len(task.data) :]).tolist() if can_check(task, j)]
    found = [_conflict(task, fit, j, along == j) for j in columns]
    found = sorted((each for each in found if each.change > negligible), key=lambda c: -c.change)
    allowed = ERRORS * error * deviation
    if np.linalg.norm([each.change for each in found]) <= allowed:
        found = []
    least = min(allowed, found[0].change / 2) if found else 0
    return task.comm.bcast([each for each in found if each.change >= least])


def _conflict(task: Task, fit: Polynomial, column: int, rows: np.ndarray) -> Conflict:
    evaluate = task.all_rows.evaluator(fit.basis.tame).at(rows)
    given = task.all_rows.data[rows]
    indices = fit.basis.indices
    own = np.flatnonzero(((indices.variables == column) & (indices.degrees > 0)).any(axis=1))
    own = own[np.argsort(-row_norms(fit.coefficients[own]), kind="stable")]
    expected = evaluate(indices[own]).T @ fit.coefficients[own]
    linear, square = (
        IndexSet.from_indices(indices.dimension, [((column, degree),)]) for degree in (1, 2)
    )
    terms = union(union(linear, indices[own[: TERMS[-1] - 2]]), square)
    matrix = evaluate(terms).T
    counts = [count for count in TERMS if count * ROWS_PER_TERM <= len(given)]
    change = max((_sure_size(matrix[:, :count], given - expected) for count in counts), default=0)
    if change < TOLERANCE * np.linalg.norm(fit.coefficients[own]):
        change = 0
    overlap = np.vdot(given, expected)
    is_multiple = abs(overlap) > 0.9 * np.linalg.norm(given) * np.linalg.norm(expected)
    factor = float(overlap / np.vdot(expected, expected)) if is_multiple else None
    return Conflict(column, change, factor)


def _sure_size(matrix: Array, data: Array) -> float:
    """The norm of the least-squares coefficients, less some of the jackknife's standard errors."""
    inverse: Array = np.linalg.pinv(matrix).astype(float)
    coefficients = inverse @ data
    spare = np.maximum(1 - np.einsum("ij,ji->i", matrix, inverse), 1e-8)
    influences = row_norms(inverse.T) * row_norms(data - matrix @ coefficients) / spare
    return float(np.linalg.norm(coefficients) - STANDARD_ERRORS * np.linalg.norm(influences))
