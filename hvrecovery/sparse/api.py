"""Hilbert-valued sparse recovery from arrays: compress, solve for the coordinates, expand."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_count, check_positive, positive_array
from ..errors import InputError
from ..inputs.designs import Stream, generator
from ..parallel.comm import SERIAL, Comm
from ..types import Array
from .arguments import checked_matrix, in_coordinates
from .bregman import BregmanSettings, solve_bregman
from .columns import Columns
from .convex import ConvexSolver
from .cross_validation import cross_validated, fold_labels
from .objectives import Constrained, Goal, Penalised, SquareRoot
from .result import Result


def bpdn(
    A: Any,
    U: ArrayLike,
    eta: float | None = None,
    *,
    penalty: float | None = None,
    weights: ArrayLike | None = None,
    gram: Any = None,
    tolerance: float = 1e-6,
    max_iterations: int = 20_000,
    comm: Comm | None = None,
) -> Result:
    """Minimise Σ wᵢ ‖Cᵢ‖ subject to ‖AC − U‖ ≤ eta, to a relative duality gap of `tolerance`.

    A is an (m, N) array, sparse matrix or linear operator. U is (m, K), one field a row, or (m,),
    and the solution is (N, K) or (N,). A row c has the norm sqrt(cᵀ gram c), where `gram` is a
    K × K matrix or its diagonal, and ‖AC − U‖² is the sum of its rows' squared norms. The N
    `weights` w default to 1.

    With `penalty` in place of `eta`, minimise penalty Σ wᵢ ‖Cᵢ‖ + ‖AC − U‖² / 2. With neither,
    five-fold cross-validation over the rows chooses eta, which is then the result's `residual`.

    It takes some ten Newton steps, whose cost does not depend on K beyond one compression of U.
    The calling process works alone; with `comm`, all its ranks give the same arguments, and share
    the columns of A.
    """
    if eta is not None and penalty is not None:
        raise InputError("give eta, for the constrained form, or a penalty: not both.")
    goal: Goal | None = None
    if eta is not None:
        check_positive("eta", eta, or_zero=True)
        goal = Constrained(eta)
    if penalty is not None:
        check_positive("penalty", penalty)
        goal = Penalised(penalty)
    return _solve(A, U, goal, weights, gram, tolerance, max_iterations, comm or SERIAL)


def sr_lasso(
    A: Any,
    U: ArrayLike,
    penalty: float,
    *,
    weights: ArrayLike | None = None,
    gram: Any = None,
    tolerance: float = 1e-6,
    max_iterations: int = 20_000,
    comm: Comm | None = None,
) -> Result:
    """Minimise penalty Σ wᵢ ‖Cᵢ‖ + ‖AC − U‖: the square-root LASSO, for (m, N) A and (m, K) U.

    The best penalty does not depend on the noise level. For A = [Ψ_ν(yᵢ)] and the `weights`
    ‖Ψ_ν‖∞, 1/5 is a good one. The other arguments, the result and the cost are those of `bpdn`.
    """
    check_positive("penalty", penalty)
    goal = SquareRoot(penalty)
    return _solve(A, U, goal, weights, gram, tolerance, max_iterations, comm or SERIAL)


def _solve(
    A: Any,
    U: ArrayLike,
    goal: Goal | None,
    weights: ArrayLike | None,
    gram: Any,
    tolerance: float,
    max_iterations: int,
    comm: Comm,
) -> Result:
    """Check the arguments of a convex problem, and solve it; without a goal, cross-validate."""
    check_positive("tolerance", tolerance)
    check_count("max_iterations", max_iterations, 1)
    matrix = checked_matrix("A", A)
    costs = (
        None
        if weights is None
        else positive_array("weights", weights, matrix.shape[1], each="term")
    )

    def solve(data: Array) -> Result:
        if goal is not None:
            solver = ConvexSolver(Columns.of(matrix, comm), data, costs)
            return solver.solve(goal, tolerance=tolerance, max_iterations=max_iterations)
        if len(data) < 5 or not isinstance(matrix, np.ndarray):
            raise InputError("choosing eta needs A as an array with at least 5 rows; give eta.")
        labels = fold_labels(len(data), 5, generator(0, Stream.FOLDS))
        deal = lambda team: Columns.of(matrix, team)  # noqa: E731
        return cross_validated(deal, data, costs, labels, comm, tolerance)[0]

    return in_coordinates(solve, matrix.shape, U, gram)


def bregman(
    A: Any,
    U: ArrayLike,
    eta: float,
    *,
    gram: Any = None,
    comm: Comm | None = None,
    **settings: Any,
) -> Result:
    """A row-sparse C with ‖AC − U‖ ≤ eta, by Algorithm 2 of Dexter's thesis, where eta is b_tol.

    This is Bregman iteration with continuation, for an (m, N) array A and (m, K) data U. It takes
    thousands of products with A; `bpdn` has the same arguments, is much faster, and certifies its
    answer. The `settings` default to the thesis's Table 4.1: gamma=0.99, beta=4, tau=1, xtol=1,
    gtol=0.1, xi=1e-5, max_bregman=100 and max_fpc=1000.
    """
    check_positive("eta", eta)
    matrix = checked_matrix("A", A)
    if not isinstance(matrix, np.ndarray):
        raise InputError("bregman needs A as an array; bpdn also takes large operators.")
    columns, chosen = Columns.of(matrix, comm or SERIAL), BregmanSettings(**settings)
    return in_coordinates(lambda U: solve_bregman(columns, U, eta, chosen), matrix.shape, U, gram)
