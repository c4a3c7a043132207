"""Certified solutions of the convex recovery problems: Newton's method, backed by FISTA."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import lstsq

from ..types import Array
from .columns import Columns
from .newton import Newton, Stalled
from .objectives import EXACT, Goal, Iterate, Penalised, relative_gap, row_norms
from .result import Result
from .splitting import Fista

NEWTON_STEPS = 150
NEWTON_COLUMNS = 12_000  # its Hessian and a temporary then take 1.2 GB
LEAST_PENALTY = 1e-14


class ConvexSolver:
    """Minimises Σ wᵢ ‖Cᵢ‖ under a goal for ‖AC − U‖. Each solve starts where the last one ended.

    A Newton step costs O(m s² + m N r) for m rows, N columns, s of them in use, and r outputs.
    """

    def __init__(self, matrix: Columns, data: Array, weights: Array | None = None) -> None:
        self._factors = np.ones(matrix.count) if weights is None else 1 / weights
        self._data_scale = float(np.linalg.norm(data))
        self._data = data / (self._data_scale or 1)
        longest = (self._factors * matrix.whole(row_norms(matrix.adjoint(self._data)))).max()
        self._matrix_scale = float(longest) or 1.0
        self._matrix = matrix.scaled(self._factors / self._matrix_scale)
        #: The least λ at which the solution is zero.
        self.greatest_penalty = float(longest) * self._data_scale
        self._zero = Iterate(1, np.zeros(0, int), np.zeros((0, data.shape[1])), 1, 1, 1, 1)
        self._at = self._zero
        self._newton: Newton | None = None
        self._use_newton = matrix.explicit

    def solve(self, goal: Goal, *, tolerance: float = 1e-6, max_iterations: int = 20_000) -> Result:
        """Iterate until the relative duality gap is at most `tolerance`."""
        if self.greatest_penalty == 0:  # no column correlates with the data, so zero is the best
            feasible = goal.objective(1.0, self._data_scale) < np.inf
            why = "" if feasible else "the data are orthogonal to every column"
            return self._result(self._zero.support, self._zero.rows, 1.0, 0.0, 0, why)
        goal = goal.rescaled(self._data_scale, self._matrix_scale)
        if goal.aim(self._zero, 0.0) >= 1:
            return self._result(self._zero.support, self._zero.rows, 1.0, 0.0, 0, "")

        upper = np.inf
        lower = 0.0
        best = None
        iterations = 0
        for iterations, at in self._iterates(goal, tolerance):
            self._at = at
            lower = max(lower, goal.lower_bound(at))
            for rows, residual in self._candidates(goal, at, tolerance):
                value = goal.objective(float(row_norms(rows).sum()), residual)
                if value <= upper:
                    upper = value
                    best = (at.support, rows, residual)
            gap = self._matrix.comm.bcast(relative_gap(upper, lower))
            if (gap <= tolerance and goal.admits(at)) or iterations >= max_iterations:
                break
        assert best is not None
        why = ""
        if upper == np.inf:
            least = best[2] * self._data_scale
            why = f"the residual could not be brought below {least:.6g}; eta may be too small"
        elif gap > tolerance:
            why = f"the duality gap is {gap:.2g} after {iterations} iterations"
        return self._result(*best, gap, iterations, why)

    def _result(
        self, support: np.ndarray, rows: Array, residual: float, gap: float, steps: int, why: str
    ) -> Result:
        solution = np.zeros((self._matrix.count, self._data.shape[1]))
        factors = self._factors[support] * (self._data_scale / self._matrix_scale)
        solution[support] = rows * factors[:, None]
        return Result(solution, residual * self._data_scale, gap, steps, not why, why)

    def _iterates(self, goal: Goal, tolerance: float) -> Iterator[tuple[int, Iterate]]:
        steps = 0
        if self._use_newton:
            with suppress(Stalled):
                for steps, at in enumerate(self._newton_iterates(goal, tolerance)):
                    yield steps, at
                return
            self._use_newton = False
            self._newton = None
        for at in self._fista_iterates(goal, tolerance):
            steps += Fista.CHECK_EVERY
            yield steps, at

    def _newton_iterates(self, goal: Goal, tolerance: float) -> Iterator[Iterate]:
        newton = self._newton = self._newton or Newton(self._matrix, self._data, NEWTON_COLUMNS)
        previous_gap = np.inf
        previous_size = 0
        for _ in range(NEWTON_STEPS):
            at = newton.at
            yield at
            if at.residual == 0:
                break
            gap = self._matrix.comm.bcast(Penalised(at.penalty).gap(at))
            ratio = self._matrix.comm.bcast(goal.aim(at, tolerance) / at.penalty)
            near = ratio > 0.5
            # Newton's steps shorten with λ, so what is left unsettled now costs more later.
            if newton.crowded or gap > max(tolerance / 2, 10 * at.bias):
                near, ratio = False, 1.0
            elif at.penalty < LEAST_PENALTY:
                return
            if gap > previous_gap / 2 and len(at.support) < 1.2 * previous_size:
                newton.inner_steps = min(2 * newton.inner_steps, 800)
            newton.step(goal if near else None, max(ratio, 0.2))
            previous_gap = gap if newton.at.penalty > 0.8 * at.penalty else np.inf
            previous_size = len(at.support)
        raise Stalled

    def _fista_iterates(self, goal: Goal, tolerance: float) -> Iterator[Iterate]:
        """Solve at one λ as accurately as the distance to the goal warrants, then move λ."""
        fista = Fista(self._matrix, self._data, self._at)
        penalty = min(self._at.penalty, 0.5)
        slope = 1.0
        last = None
        while penalty >= LEAST_PENALTY / 10:
            for at in fista.iterates(penalty):
                yield at
                distance = np.log(max(goal.aim(at, tolerance) / penalty, 0.01))
                enough = max(tolerance / 10, 0.1 * min(at.bias, 1) * min(abs(distance), 1))
                if self._matrix.comm.bcast(Penalised(penalty).gap(at) <= enough):
                    break
            if last and last[0] != penalty:  # the secant method on log(aim / λ) = 0
                slope = np.clip((last[1] - distance) / np.log(penalty / last[0]), 0.05, 1)
            last = penalty, distance
            move = np.clip(distance / slope, -np.log(5), np.log(5))
            penalty = self._matrix.comm.bcast(float(penalty * np.exp(move)))

    def _candidates(
        self, goal: Goal, at: Iterate, tolerance: float
    ) -> Iterator[tuple[Array, float]]:
        """The iterate, and when the goal is an exact fit, exact fits on its support.

        The path reaches an exact fit only in the limit λ → 0, where Y drowns in rounding errors.
        Those fits and the Y of a moderate λ differ in value by O(λ²).
        """
        yield at.rows, at.residual
        wanted = at.bias < np.sqrt(tolerance) and goal.aim(at, tolerance) < 0.5 * at.penalty
        if not (self._matrix.explicit and len(at.support) and self._matrix.comm.bcast(wanted)):
            return
        columns = self._matrix.take(at.support)
        norms = row_norms(at.rows)
        for least in (np.sqrt(at.bias) * norms.mean(), 0):
            root = np.sqrt(norms) * (norms > least)
            rows = at.rows * (root > 0)[:, None]
            missing = self._data - columns @ rows
            rows = rows + root[:, None] * lstsq(columns * root, missing, lapack_driver="gelsy")[0]
            residual = float(np.linalg.norm(self._data - columns @ rows))
            if residual <= EXACT:
                yield rows, residual
                return
