"""Bounds on v(c) for many c at once, by matrix products in place of linear programs.

Douglas-Rachford splitting looks for a point r of c + range(Aᵀ) in a small cube. Every iterate
lies in that affine space, so ‖r‖∞ ≥ v(c) whether or not it has converged. The constants here
affect the speed alone.
"""

from collections.abc import Callable

import numpy as np

from ...types import Array
from .space import NullSpace

MOST_IN_SINGLE_PRECISION = 640  # columns; beyond, the allowance for rounding blunts the bounds
RELAXATION = 1.6
FIRST_CUBE = 0.7


class Screen:
    def __init__(self, space: NullSpace, check: Callable[[], None]) -> None:
        self.space = space
        self._check = check
        n = space.columns
        single = n <= MOST_IN_SINGLE_PRECISION
        self.dtype = np.float32 if single else np.float64
        self._rows = (np.eye(n) - space.project(np.eye(n))).astype(self.dtype) if single else None
        leverage = np.square(space.basis).sum(axis=1)
        self._reach = (1 / (1 - leverage if space.small else leverage).clip(min=1e-3)).astype(
            self.dtype
        )
        # An inner product of n terms with a projector's row errs by at most n eps ‖x‖₂ / 2.
        factors = 1 if single else np.sqrt(space.basis.shape[1]) + 1
        self._rounding = float((n + 8) * np.finfo(self.dtype).eps * factors)

    def _in_row_space(self, rows: np.ndarray) -> np.ndarray:
        return rows - self.space.project(rows) if self._rows is None else rows @ self._rows

    def _norms(self, residuals: np.ndarray, shifts: np.ndarray) -> Array:
        """‖r‖∞ for r = c + Q shift, plus all that rounding can have hidden."""
        lengths = np.sqrt(np.einsum("ij,ij->i", shifts, shifts))
        return np.abs(residuals).max(axis=1) + self._rounding * (lengths + 1)

    def below(self, costs: np.ndarray, goal: float, steps: int) -> Array:
        """Upper bounds on v for each row of `costs`, improved until they reach `goal`."""
        goal = float(goal)
        bounds = np.full(len(costs), np.inf)
        active = np.arange(len(costs))
        shifts = costs * ((min(FIRST_CUBE * goal, 1) - 1) * self._reach)  # flattens c's own spikes
        for step in range(steps):
            moves = self._in_row_space(shifts)
            residuals = costs + moves
            if step == 0:
                shifts = moves
                moves = moves.copy()
            else:
                bounds[active] = np.minimum(bounds[active], self._norms(residuals, shifts))
                left = np.flatnonzero(bounds[active] > goal)
                if len(left) == 0:
                    break
                if len(left) < 0.8 * len(active):
                    active = active[left]
                    costs = costs[left]
                    shifts = shifts[left]
                    moves, residuals = moves[left], residuals[left]
                self._check()
            cube = goal * (1 - (1 - FIRST_CUBE) / (1 + step / 3))
            moves -= shifts
            moves += residuals
            np.clip(moves, -cube, cube, out=moves)
            moves -= residuals
            moves *= RELAXATION
            shifts += moves
        return bounds

    def estimate(self, costs: np.ndarray, steps: int) -> tuple[Array, Array]:
        """Upper bounds on v, and null vectors near the optimal ones. The cube finds its size."""
        costs = costs.astype(self.dtype)
        shifts = np.zeros_like(costs)
        bounds = np.full(len(costs), np.inf)
        nearest = costs - self._in_row_space(costs)
        mass = np.abs(nearest).sum(axis=1, keepdims=True).clip(min=1e-30)
        cube = np.square(nearest).sum(axis=1, keepdims=True) / mass  # a lower bound on v
        allowed = cube * (self.space.rank + 1) / 2
        shifts -= costs
        for _ in range(steps):
            self._check()
            moves = self._in_row_space(shifts)
            residuals = costs + moves
            np.minimum(bounds, self._norms(residuals, shifts), out=bounds)
            moves += residuals - shifts
            excess = (np.abs(moves) - cube).clip(min=0)  # Newton's step to the prox of ‖·‖∞
            outside = (excess > 0).sum(axis=1, keepdims=True, dtype=self.dtype).clip(min=1)
            cube = np.maximum(cube + (excess.sum(1, keepdims=True) - allowed) / outside, cube / 2)
            shifts += RELAXATION * (moves.clip(-cube, cube) - residuals)
        return bounds, self.space.project(np.copysign(excess, moves).astype(float))
