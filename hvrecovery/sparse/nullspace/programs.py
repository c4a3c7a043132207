"""The linear program v(c) on warm-started HiGHS, with both of its solutions checked."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...errors import SolveError
from ...types import Array
from .space import NullSpace

PRIMAL_SIMPLEX = 4


def model(
    cost: Array, matrix: Any, rows: tuple[Any, Any], columns: tuple[Any, Any], **options: Any
) -> highspy.Highs:
    """Minimise cost·x, with (lower, upper) limits on the `rows` of matrix @ x and on x."""
    matrix = sparse.csc_array(matrix)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = m, n = matrix.shape
    lp.col_cost_ = cost
    lp.row_lower_, lp.row_upper_ = (np.full(m, limit, dtype=float) for limit in rows)
    lp.col_lower_, lp.col_upper_ = (np.full(n, limit, dtype=float) for limit in columns)
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **tight}.items():
        highs.setOptionValue(name, value)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(lp)
    return highs


def interruptible(highs: highspy.Highs, expired: Callable[[], bool]) -> highspy.Highs:
    """Let a long solve notice Ctrl-C and the time limit."""
    for event in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        event.subscribe(lambda call: call.interrupt(expired()))
    return highs


def solution(highs: highspy.Highs, check: Callable[[], None]) -> Any:
    """Solve, from scratch if the warm start goes astray. `check` raises if time is up."""
    for _ in range(2):
        highs.run()
        check()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return highs.getSolution()
        status = highs.modelStatusToString(highs.getModelStatus())
        found = highs.getSolution()
        highs.clearSolver()
    if found.value_valid and found.dual_valid:  # checked by the caller, so at worst a loose bound
        return found
    raise SolveError(f"HiGHS did not solve a linear program: {status}.")


class LinearProgram:
    """Solves v(c) for one c after another, with min(rank + 1, nullity) constraints.

    With a basis R of the row space: max c·(u − w), Rᵀ(u − w) = 0, Σ(u + w) ≤ 1, u, w ≥ 0.
    With a basis N of the null space: max t, Nᵀr = t Nᵀc / ‖Nᵀc‖, |r| ≤ 1.
    """

    def __init__(
        self, space: NullSpace, expired: Callable[[], bool], check: Callable[[], None]
    ) -> None:
        self.space = space
        self.count = 0
        self._check = check
        n, width = space.basis.shape
        if space.small:
            matrix = np.column_stack([space.basis.T, np.ones(width)])
            limits = np.append(-np.ones(n), 0), np.append(np.ones(n), 2 * np.sqrt(n))
            self._model: Any = np.append(np.zeros(n), -1), matrix, (0, 0), limits
        else:
            matrix = np.vstack([np.hstack([space.basis.T, -space.basis.T]), np.ones(2 * n)])
            rows = np.append(np.zeros(width), -np.inf), np.append(np.zeros(width), 1)
            self._model = np.zeros(2 * n), matrix, rows, (0, np.inf)
        self._expired = expired
        self._highs: Any = None

    def forget(self) -> None:
        """Drop the warm start, so that what follows does not depend on what came before."""
        self._highs = None

    def __call__(self, cost: Array) -> tuple[float, Array]:
        """An upper bound on v(cost), and a null vector that attains it, of ℓ¹ norm 1 or 0."""
        space = self.space
        nearest = space.project(cost)
        if (bound := float(np.abs(nearest).max())) < 1e-11:
            return bound, np.zeros_like(cost)
        if self._highs is None:
            options: Any = {} if space.small else {"simplex_strategy": PRIMAL_SIMPLEX}
            self._highs = model(*self._model, presolve="off", **options)
            if space.basis.size > 10**5:
                interruptible(self._highs, self._expired)
        self.count += 1
        residual, vector = self._by_null_space(cost) if space.small else self._by_rows(cost)
        vector = space.project(vector)
        size = np.abs(vector).sum()
        bound = min(bound, float(np.abs(space.repair(residual, cost)).max()))
        return bound, vector / size if size > 1e-6 else np.zeros_like(cost)

    def _by_rows(self, cost: Array) -> tuple[Array, Array]:
        n = len(cost)
        self._highs.changeColsCost(2 * n, np.arange(2 * n, dtype=np.int32), np.append(-cost, cost))
        found = solution(self._highs, self._check)
        parts = np.array(found.col_value)
        return cost + self.space.basis @ np.array(found.row_dual)[:-1], parts[:n] - parts[n:]

    def _by_null_space(self, cost: Array) -> tuple[Array, Array]:
        image = cost @ self.space.basis
        size = np.linalg.norm(image)
        for row, entry in enumerate((-image / size).tolist()):
            self._highs.changeCoeff(row, len(cost), entry)
        found = solution(self._highs, self._check)
        parts = np.array(found.col_value)
        return parts[:-1] * size / max(parts[-1], 1), self.space.basis @ np.array(found.row_dual)
