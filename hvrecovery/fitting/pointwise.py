"""Pointwise recovery (3.63): a scalar LASSO for each nodal value, many nodes at a time."""

from collections.abc import Iterator

import numpy as np

from ..approximation.accuracy import Diagnostics
from ..approximation.polynomial import Polynomial
from ..hilbert.compression import compress
from ..hilbert.vector import HilbertVector
from ..parallel.comm import Comm
from ..parallel.layout import spread
from ..parallel.progress import progress
from ..sparse.separate import SeparateLasso
from ..types import Array
from .on_a_basis import candidates
from .settings import FitSettings
from .task import Fit, Task

NODES = 256  # in a batch; fixed, so that the result does not depend on the ranks
PENALTIES = 0.25 ** np.arange(1, 13)  # relative to the one at which a node's solution is zero


def fit_pointwise(task: Task, settings: FitSettings) -> Fit[Polynomial]:
    """One relative penalty serves all nodes. It is chosen on one fold, at a sample of them."""
    basis, weights = candidates(task, settings)
    fields = task.fields.gather()
    matrix = task.evaluator()(basis.indices).T / weights
    varying = np.flatnonzero(fields.any(axis=0))
    probe = task.data @ fields[:, varying[:: -(-len(varying) // 64)]]
    penalties = task.comm.bcast(list(_while_improving(matrix, probe, task.fold_of == 0)))
    batches = [varying[start : start + NODES] for start in range(0, len(varying), NODES)]
    # Each fold costs a whole fit, so only as many are used as hold out about 50 samples.
    used = min(task.fold_of.max() + 1, -(-50 // np.count_nonzero(task.fold_of == 0)))
    jobs = [(nodes, fold) for nodes in batches for fold in range(-1, used)]
    # The results are fields, numbered in turn: the final fit's terms, each fold's, and the errors.
    first_error = (used + 1) * len(basis)

    with progress("recovering", len(jobs), task.comm) as bar:

        def solve(job: tuple[np.ndarray, int], _: Comm) -> tuple[np.ndarray, Array, float]:
            nodes, fold = job
            values = task.data @ fields[:, nodes]
            held_out = task.fold_of == fold
            lasso = SeparateLasso(matrix[~held_out], values[~held_out])
            for penalty in penalties:
                support, rows, gap = lasso.solve(penalty, roughly=penalty > penalties[-1])
            bar.update(min(task.comm.size, len(jobs) - bar.n))
            errors = values[held_out] - matrix[np.ix_(held_out, support)] @ rows
            numbers = [(fold + 1) * len(basis) + support, first_error + np.flatnonzero(held_out)]
            results = np.vstack([rows / weights[support, None], errors])
            return np.concatenate(numbers), results, gap if fold < 0 else 0.0

        results = spread(solve, jobs, task.comm)
    numbers = np.unique(np.concatenate([[0], *(result[0] for result in results)]))
    owned = task.fields.inner.layout.owned
    block = np.zeros((len(numbers), task.fields.block.shape[1]))
    for (nodes, _), (which, rows, _) in zip(jobs, results, strict=True):
        mine = (nodes >= owned.start) & (nodes < owned.stop)
        block[np.ix_(np.searchsorted(numbers, which), nodes[mine] - owned.start)] = rows[:, mine]
    data = compress(HilbertVector(block, task.fields.inner), centre=False)

    owners, terms = np.divmod(numbers, len(basis))
    final, *folds = (
        Polynomial(basis[terms[owners == k]], data.coordinates[owners == k])
        for k in range(used + 1)
    )
    gap = max(result[2] for result in results)
    diagnostics = Diagnostics(
        "pointwise",
        converged=bool(gap <= SeparateLasso.TOLERANCE),
        message=f"the duality gap is {gap:.2g}",
        details={"candidates": len(basis), "gap": gap},
    )
    is_error = numbers >= first_error
    held_out = numbers[is_error] - first_error
    return Fit(final, data.coordinates[is_error], folds, diagnostics, data.fields, held_out)


def _while_improving(matrix: Array, values: Array, held_out: np.ndarray) -> Iterator[float]:
    """The penalties, until the fit nears interpolation: beyond, it gains little and costs much."""
    lasso = SeparateLasso(matrix[~held_out], values[~held_out])
    best = np.inf
    for penalty in PENALTIES:
        support, rows, _ = lasso.solve(penalty)
        squares = np.sum((values - matrix[:, support] @ rows) ** 2, axis=1)
        if squares[held_out].mean() > best:
            return
        yield float(penalty)
        best = squares[held_out].mean()
        if squares[~held_out].mean() < 0.4 * best:
            return
