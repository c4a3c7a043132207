"""Hilbert-valued sparse recovery from arrays: compress, solve for the coordinates, expand."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_count, check_positive, positive_array
from ..errors import InputError
from ..inputs.designs import Stream, generator
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL, Comm
from ..types import Array
from .arguments import checked_matrix, in_coordinates
from .bregman import BregmanKeywords, BregmanSettings, solve_bregman
from .columns import Columns
from .convex import ConvexSolver
from .cross_validation import cross_validated, fold_labels
from .objectives import Constrained, Goal, Penalised, SquareRoot
from .result import Result


@checks_keywords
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
    """Minimise Σ wᵢ ‖Cᵢ‖ subject to ‖AC − U‖ ≤ eta.

    ‖AC − U‖² is the sum of its rows' squared norms. The solver takes some ten Newton steps, whose
    cost does not depend on K beyond one compression of U.

    Parameters
    ----------
    A : array, sparse matrix or linear operator
        Of shape (m, N).
    U : array_like
        Of shape (m, K), with one field a row; or (m,).
    eta : float, optional
        The residual to allow. Without it or a `penalty`, five-fold cross-validation over the rows
        chooses it, and it is the result's `residual`.
    penalty : float, optional
        In place of `eta`: minimise penalty Σ wᵢ ‖Cᵢ‖ + ‖AC − U‖² / 2.
    weights : array_like, optional
        The N weights w, all 1 by default.
    gram : array, optional
        A K × K matrix or its diagonal. A row c has the norm sqrt(cᵀ gram c).
    tolerance : float
        The relative duality gap at which to stop.
    max_iterations : int
        The limit. A solver that reaches it gives a `ConvergenceWarning`.
    comm : communicator, optional
        All its ranks give the same arguments, and share the work. By default, the calling process
        works alone.

    Returns
    -------
    Result
        The `solution`, and whether it has `converged`.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.

    Examples
    --------
    >>> import numpy as np
    >>> import hvrecovery as hv
    >>> A = np.random.default_rng(0).standard_normal((20, 50))
    >>> result = hv.bpdn(A, 3 * A[:, 7], 1e-8)
    >>> np.flatnonzero(abs(result.solution) > 1e-3)
    array([7])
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


@checks_keywords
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
    """Minimise penalty Σ wᵢ ‖Cᵢ‖ + ‖AC − U‖: the square-root LASSO.

    Parameters
    ----------
    A, U
        As for `bpdn`, whose cost it has too.
    penalty : float
        The best one does not depend on the noise level. For A = [Ψ_ν(yᵢ)] and the weights ‖Ψ_ν‖∞,
        1/5 is a good one.
    weights, gram, tolerance, max_iterations, comm
        As for `bpdn`.

    Returns
    -------
    Result
        The `solution`, and whether it has `converged`.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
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


@checks_keywords
def bregman(
    A: Any,
    U: ArrayLike,
    eta: float,
    *,
    gram: Any = None,
    comm: Comm | None = None,
    **settings: Unpack[BregmanKeywords],
) -> Result:
    """Find a row-sparse C with ‖AC − U‖ ≤ eta, by Algorithm 2 of Dexter's thesis.

    This is Bregman iteration with continuation. It takes thousands of products with A; `bpdn` is
    much faster, and certifies its answer.

    Parameters
    ----------
    A : ndarray
        Of shape (m, N).
    U, gram, comm
        As for `bpdn`.
    eta : float
        The residual to reach, which the thesis calls b_tol.
    **settings
        By default those of its Table 4.1: gamma=0.99, beta=4, tau=1, xtol=1, gtol=0.1, xi=1e-5,
        max_bregman=100 and max_fpc=1000.

    Returns
    -------
    Result
        The `solution`, and whether it has `converged`.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    check_positive("eta", eta)
    matrix = checked_matrix("A", A)
    if not isinstance(matrix, np.ndarray):
        raise InputError("bregman needs A as an array; bpdn also takes large operators.")
    columns = Columns.of(matrix, comm or SERIAL)
    chosen = BregmanSettings(**settings)
    return in_coordinates(lambda U: solve_bregman(columns, U, eta, chosen), matrix.shape, U, gram)
