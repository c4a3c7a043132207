"""Newton's method for a batch of small systems, which mostly does without new Jacobians.

It is damped by the natural monotonicity test, and goes on with Broyden's updates while those
converge fast: see Deuflhard, "Newton Methods for Nonlinear Problems", sections 2.1.4 and 3.3.
"""

from typing import Protocol

import numpy as np

from ...types import Array, Indices

MOST_ITERATIONS = 80
FAST = 0.7  # the greatest ratio of two corrections at which a Jacobian is kept
MANY = 10  # iterations, after which a member's next solve starts with a new Jacobian
LEAST_DAMPING = 1e-3


class Equations(Protocol):
    """Row k of the `states` belongs to the member `rows[k]`, and those ascend."""

    def residuals(self, states: Array, rows: Indices) -> Array: ...

    def jacobians(self, states: Array, rows: Indices) -> Array: ...


class BatchNewton:
    """Each member keeps its inverse Jacobian from one solve to the next. It starts with `inverse`,
    which may be NaN. The `tolerance` is for the norm of a correction.
    """

    def __init__(self, count: int, inverse: Array, tolerance: float) -> None:
        self._inverses = np.tile(inverse, (count, 1, 1))
        self._is_due = np.full(count, not np.isfinite(inverse).all())
        self._tolerance = tolerance

    def solve(self, equations: Equations, guesses: list[Array]) -> Array:
        """Return the solutions, which are NaN where none of the guesses leads to one."""
        solutions = np.full_like(guesses[0], np.nan)
        is_open = np.ones(len(solutions), bool)
        with np.errstate(all="ignore"):
            for guess in guesses:
                states = guess.copy()
                is_solved = self._iterate(equations, states, is_open & np.isfinite(guess).all(1))
                solutions[is_solved] = states[is_solved]
                is_open &= ~is_solved
                self._is_due |= is_open
        return solutions

    def _iterate(self, equations: Equations, states: Array, is_active: np.ndarray) -> np.ndarray:
        """Move the active members' `states`, and return whether each is then a solution."""
        is_solved, is_exact, is_fast = np.zeros((3, len(states)), bool)
        if not len(rows := np.flatnonzero(is_active)):
            return is_solved
        residuals, steps = np.zeros((2, *states.shape))
        residuals[rows] = equations.residuals(states[rows], rows)
        is_active &= np.isfinite(residuals).all(axis=1)
        updates: list[Array] = []
        steps[rows] = self._correction(residuals[rows], rows, updates)
        damping = np.ones(len(states))
        tolerances = self._tolerance + 1e-12 * np.linalg.norm(states, axis=1)
        is_due = self._is_due.copy()
        for iteration in range(MOST_ITERATIONS):
            if len(rows := np.flatnonzero(is_active & is_due)):
                self._inverses[rows] = inverted(equations.jacobians(states[rows], rows))
                for update in updates:
                    update[:, rows] = 0
                steps[rows] = self._correction(residuals[rows], rows, [])
                is_exact[rows] = True
            sizes = np.linalg.norm(steps, axis=1)
            is_done = is_active & (sizes <= tolerances * np.where(is_exact | is_fast, 1, 0.03))
            states[is_done] += steps[is_done]
            is_solved |= is_done
            self._is_due[is_done] = iteration >= MANY
            is_active &= ~is_done & np.isfinite(sizes) & (damping >= LEAST_DAMPING)
            if not len(rows := np.flatnonzero(is_active)):
                break

            step, factor = steps[rows], damping[rows]
            trials = states[rows] + factor[:, None] * step
            found = equations.residuals(trials, rows)
            simplified = self._correction(found, rows, updates)
            ratios = np.linalg.norm(simplified, axis=1) / sizes[rows]
            is_better = ratios < 1 - factor / 4
            states[rows[is_better]], residuals[rows[is_better]] = (
                trials[is_better],
                found[is_better],
            )
            is_fast[rows] = fast = (ratios < FAST) & (factor == 1)
            is_due[rows] = np.where(is_better, ~fast, ~is_exact[rows])
            damping[rows] = np.where(
                is_better, np.minimum(2 * factor, 1), factor / 2.0 ** is_exact[rows]
            )
            is_exact[rows[is_better]] = False

            step, simplified, rows = step[fast], simplified[fast], rows[fast]
            squares = np.vecdot(step, step)[:, None]
            updates.append(np.zeros((2, *states.shape)))
            updates[-1][0, rows] = simplified / (squares - np.vecdot(step, simplified)[:, None])
            updates[-1][1, rows] = step
            steps[rows] = updates[-1][0, rows] * squares
        if updates:  # they serve the next solve too
            along, across = np.stack(updates, axis=2)
            chained = np.eye(len(updates)) - np.tril(across @ along.mT, -1)
            self._inverses += along.mT @ (inverted(chained) @ across @ self._inverses)
        return is_solved

    def _correction(self, residuals: Array, rows: Indices, updates: list[Array]) -> Array:
        """Each update (a, s) multiplies an inverse by 1 + a sᵀ."""
        some = slice(None) if len(rows) == len(self._inverses) else rows
        steps = -(self._inverses[some] @ residuals[:, :, None])[:, :, 0]
        for along, across in updates:
            steps += along[some] * np.vecdot(across[some], steps)[:, None]
        return steps


def inverted(matrices: Array) -> Array:
    """Return the inverse of each matrix, which is NaN where that is singular."""
    try:
        return np.asarray(np.linalg.inv(matrices), float)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(matrices.shape, np.nan)
        return np.vstack([inverted(each[None]) for each in matrices])
