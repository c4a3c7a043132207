"""Recover a sparse matrix X from Y = A X Bᵀ."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..cautions import NOT_CONVERGED, warn
from ..checks import check_choice, check_count, check_positive
from ..errors import InputError
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from .alternating import orthonormal_rows
from .arguments import finite_array
from .kronecker import Kronecker, columns_of
from .matrix_fista import matrix_fista, refitted
from .matrix_omp import MOST_ATOMS, matrix_omp
from .objectives import EXACT, Constrained, Goal, Penalised
from .result import Result

SOLVERS = ("fista", "omp")
SMALL = 250_000  # entries up to which a sparse or implicit factor is orthonormalised too


@checks_keywords
def recover_matrix(
    Y: ArrayLike,
    *factors: Any,
    solver: str = "fista",
    noise_std: float | None = None,
    penalty: float | None = None,
    refit: bool = False,
    atoms: int | None = None,
    normalise: bool = True,
    tolerance: float = 1e-6,
    max_iterations: int | None = None,
) -> Result:
    """Find a sparse X with Y ≈ A X Bᵀ, as in `recover_matrix(Y, A, B)`.

    For N × N unknowns, a step costs O(N³) with dense factors, and memory is O(N²).

    Parameters
    ----------
    Y : array_like
        The data, real or complex.
    *factors
        One for each axis of Y: arrays, sparse matrices or linear operators.
    solver : str
        "fista" minimises Σ |Xᵢⱼ| among the X that fit. "omp" adds one entry a step.
    noise_std : float, optional
        The standard deviation of the error in an entry of Y. Without it, the data are exact.
    penalty : float, optional
        For "fista": minimise penalty Σ |Xᵢⱼ| + ‖A X Bᵀ − Y‖² / 2 instead.
    refit : bool
        For "fista": undo the shrinkage by least squares.
    atoms : int, optional
        For "omp": stop at this many entries, if X does not fit before.
    normalise : bool
        For "omp": score an entry by its correlation with the residual over its column's length.
    tolerance : float
        The relative duality gap at which "fista" stops.
    max_iterations : int, optional
        Its limit, 20,000 by default.

    Returns
    -------
    Result
        The `solution`, and whether it has `converged`.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    check_choice("the solver", solver, SOLVERS)
    check_positive("tolerance", tolerance)
    foreign: dict[str, dict[str, Any]] = {
        "fista": {"atoms": atoms, "normalise": None if normalise else False},
        "omp": {"penalty": penalty, "refit": refit or None, "max_iterations": max_iterations},
    }
    for name, value in foreign[solver].items():
        if value is not None:
            raise InputError(f"the solver {solver} has no use for {name}.")
    matrix, data = _checked(Y, factors)
    goal = _goal(noise_std, penalty, len(data))
    if atoms is not None:
        check_count("atoms", atoms, 1, MOST_ATOMS)
    budget = 20_000 if max_iterations is None else max_iterations
    check_count("max_iterations", budget, 1)

    exact = goal is None and atoms is None
    system, target = _orthonormalised(matrix, data) if exact else (matrix, data)
    if solver == "omp":
        eta = goal.eta if isinstance(goal, Constrained) else EXACT * float(np.linalg.norm(target))
        if exact:
            eta = tolerance * float(np.linalg.norm(target))
        result = matrix_omp(system, target, atoms, eta, normalise)
    else:
        result = matrix_fista(system, target, goal, tolerance, budget)
    solution = result.solution
    if refit:
        solution = refitted(system, target, solution, 1000)
    if exact:  # entries that joined the support on the way, and proved to be zero
        solution = _without_dust(system, target, solution, tolerance)
    residual = float(np.linalg.norm(data - matrix.apply(solution)))
    result = replace(result, solution=solution.reshape(matrix.unknown_shape), residual=residual)
    if exact and result.converged and residual > 100 * tolerance * np.linalg.norm(data):
        why = f"no X fits Y exactly, and the residual is {residual:.3g}; give the noise level"
        result = replace(result, converged=False, message=why)
    if not result.converged:
        warn(f"not converged: {result.message}.", kind=NOT_CONVERGED)
    count = np.count_nonzero(solution)
    equations, unknowns = system.shape
    if equations < unknowns and count > 0.75 * equations and penalty is None:
        warn(
            f"X has {count:,} nonzeros for {equations:,} equations, so it may not be the true one: "
            "the data are too few, or noisier than stated."
        )
    return result


def _goal(noise: float | None, penalty: float | None, size: int) -> Goal | None:
    if penalty is not None:
        if noise is not None:
            raise InputError("give the noise level or the penalty, not both.")
        check_positive("penalty", penalty)
        return Penalised(penalty)
    if noise is not None:
        check_positive("noise_std", noise, or_zero=True)
    # The noise's squared norm, with two standard deviations to spare.
    return Constrained(noise * math.sqrt(size + 2 * math.sqrt(2 * size))) if noise else None


def _checked(Y: ArrayLike, factors: tuple[Any, ...]) -> tuple[Kronecker, np.ndarray]:
    data = finite_array("Y", Y)
    checked = []
    if data.ndim != len(factors) or not data.size or not factors:
        raise InputError(
            f"Y has shape {data.shape}, and there are {len(factors)} factors: give one an axis."
        )
    for axis, factor in enumerate(factors):
        name = chr(ord("A") + axis)
        if sparse.issparse(factor):
            factor = sparse.csr_array(factor) * 1.0
            finite_array(f"the row sums of {name}", factor.sum(axis=1))
        elif hasattr(factor, "matvec"):
            factor = aslinearoperator(factor)
            finite_array(f"the row sums of {name}", factor @ np.ones(factor.shape[1]))
            _check_adjoint(name, factor)
        else:
            factor = finite_array(name, factor)
        if len(factor.shape) != 2 or factor.shape[0] != data.shape[axis] or 0 in factor.shape:
            raise InputError(
                f"Y has shape {data.shape} and {name} {factor.shape}: in Y = A X Bᵀ, {name} must "
                f"be a matrix with {data.shape[axis]} rows."
            )
        checked.append(factor)
    if any(factor.dtype.kind == "c" for factor in checked):
        data = data.astype(complex)
    matrix = Kronecker(checked)
    largest = math.prod(float(max(factor.shape)) for factor in checked)
    what = f"an X of shape {matrix.unknown_shape}"
    require_memory(16 * data.itemsize * largest, SERIAL, what, "Is a factor transposed?")
    return matrix, data.ravel()


def _check_adjoint(name: str, factor: LinearOperator) -> None:
    x, y = (np.random.default_rng(0).standard_normal(size) for size in factor.shape[::-1])
    try:
        image, back = factor.matvec(x), factor.rmatvec(y)
    except NotImplementedError:
        raise InputError(f"the operator {name} needs its adjoint, rmatvec.") from None
    if abs(np.vdot(y, image) - np.vdot(back, x)) > 1e-5 * np.linalg.norm(y) * np.linalg.norm(image):
        raise InputError(f"the rmatvec of {name} is not the adjoint of its matvec.")


def _orthonormalised(matrix: Kronecker, data: np.ndarray) -> tuple[Kronecker, np.ndarray]:
    """The same exact equations with orthonormal rows, on which both solvers do far better."""
    changes, factors = [], []
    for factor in matrix.factors:
        change = sparse.eye_array(factor.shape[0], format="csr")
        if isinstance(factor, np.ndarray) or factor.shape[1] * max(factor.shape) <= SMALL:
            whole = columns_of(factor, 0, factor.shape[1])
            if whole.any():
                change, factor = orthonormal_rows(whole)
        changes.append(change)
        factors.append(factor)
    return Kronecker(factors), Kronecker(changes).apply(data)


def _without_dust(
    matrix: Kronecker, data: np.ndarray, solution: np.ndarray, tolerance: float
) -> np.ndarray:
    """Return the solution without the tiny entries, unless the fit needs them."""
    clean = np.where(np.abs(solution) > tolerance * np.abs(solution).max(), solution, 0)
    before, after = (np.linalg.norm(data - matrix.apply(x)) for x in (solution, clean))
    return clean if after <= max(2 * before, EXACT * np.linalg.norm(data)) else solution
