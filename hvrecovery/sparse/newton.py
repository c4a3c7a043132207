"""Newton's method on the row scales.

Since ‖c‖ = min (‖c‖² / g + g) / 2 over g ≥ 0, eliminating C turns ‖C‖₁ + ‖AC − U‖² / 2λ into

    f(g) = (⟨U, Y⟩ + Σ g) / 2,    Y = (A diag(g) Aᵀ + λI)⁻¹ U,

which is smooth and convex, with one unknown a row however long the rows are. With Z = AᵀY and
its row norms z, C = diag(g) Z, and the minimum has z = 1 where g > 0 and z ≤ 1 elsewhere.
"""

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from ..types import Array, Indices
from .columns import Columns
from .objectives import Goal, Iterate, row_norms
from .ridge import Ridge, lower_gram

NEWCOMERS = 100  # the support may double in a step, and gain this many more


class Stalled(Exception):
    """Newton's method can go no further, or would need too much memory."""


class Newton:
    """The state at scales g and penalty λ. Products with all of A are spread over the ranks."""

    def __init__(self, matrix: Columns, data: Array, most_columns: int) -> None:
        self.matrix = matrix
        self.data = data
        self.most_columns = most_columns
        self.inner_steps = 25
        self._boldness = 2
        self._single = matrix.local.T.astype(np.float32)
        self._lengths = matrix.whole(row_norms(matrix.local.T))
        best = np.array([self._bounds(data).argmax()])
        column = matrix.take(best)
        correlation = row_norms(column.T @ data)
        penalty = 0.04 * float(correlation[0])
        self._move_to(best, column, (correlation - penalty) / self._lengths[best] ** 2, penalty)
        self._survey()

    def step(self, goal: Goal | None, ratio: float) -> None:
        """One damped step, which multiplies λ by `ratio`, or with a `goal` solves for λ too."""
        working = self._working
        columns = self._columns
        before = self.at
        if not 0 < len(working) <= self.most_columns:
            raise Stalled
        scales = np.zeros(len(working))
        scales[np.searchsorted(working, before.support)] = self._scales
        change, ratio = self.matrix.comm.bcast(self._direction(scales, goal, ratio))
        penalty = before.penalty * ratio
        norms = row_norms(before.rows)
        # The old C is a candidate at the new λ, which bounds f without a factorisation.
        bound = np.sum(norms**2 / self._scales + self._scales) + before.residual**2 / penalty
        for length in (1, 0.5, 0.2, 0.05, 0.01):
            trial = scales + length * change
            on = trial > 0
            value = self._move_to(working[on], columns[:, on], trial[on], penalty)
            if self.matrix.comm.bcast(value <= bound * (1 + 1e-12)):
                break
        else:  # the scales that are best for the old C are slow, but never worse
            support = before.support[norms > 0]
            self._move_to(support, self.matrix.take(support), norms[norms > 0], penalty)
        self._survey()

    def _move_to(self, support: Indices, columns: Array, scales: Array, penalty: float) -> float:
        """Fit with these scales, and return 2f."""
        try:
            self._ridge = Ridge(columns, scales, penalty)
        except np.linalg.LinAlgError:
            raise Stalled from None
        self._support = support
        self._scales = scales
        self._rows, self._dual = self._ridge.fit(self.data)
        self._residual = float(np.linalg.norm(self.data - columns @ self._rows))
        return np.sum(row_norms(self._rows) ** 2 / scales + scales) + self._residual**2 / penalty

    def _bounds(self, dual: Array) -> Array:
        """Close upper bounds on all z, from the larger columns of Y in single precision."""
        energies = np.einsum("ij,ij->j", dual, dual)
        order = np.argsort(energies)
        small = np.cumsum(energies[order]) <= 1e-6 * energies.sum()
        head = row_norms(self._single @ dual[:, order[~small]].astype(np.float32))
        rounding = (sum(dual.shape) + 2) * 2.0**-24 * np.sqrt(energies.sum())
        tail = np.sqrt(energies[order[small]].sum())
        return np.hypot(self.matrix.whole(head) + rounding * self._lengths, tail * self._lengths)

    def _survey(self) -> None:
        """Find the working set: the support, and the columns that violate z ≤ 1 most."""
        z = self._bounds(self._dual)
        support = self._support
        waiting = np.setdiff1d(np.flatnonzero(z > 1), support, assume_unique=True)
        room = len(support) + NEWCOMERS
        working = np.union1d(support, waiting[np.argsort(-z[waiting], kind="stable")[:room]])
        columns = self.matrix.take(working)
        correlations = columns.T @ self._dual
        z[working] = self.matrix.comm.bcast(row_norms(correlations))
        kept = (z[working] > 1) | np.isin(working, support)
        self._working = working[kept]
        self._columns = columns[:, kept]
        self._correlations = correlations[kept]
        numbers = (
            self._residual,
            np.linalg.norm(self._dual),
            np.vdot(self.data, self._dual),
            z.max(),
        )
        numbers = self.matrix.comm.bcast(np.array(numbers).tolist())
        self.at = Iterate(self._ridge.penalty, support, self._rows, *numbers)
        #: So many columns wait to enter that λ must not fall yet.
        self.crowded = len(waiting) > 2 * room and self.at.violation > 2

    def _direction(self, scales: Array, goal: Goal | None, ratio: float) -> tuple[Array, float]:
        """The change of g, and the factor of λ, that solve the linearised z = 1 with g ≥ 0."""
        z = np.maximum(row_norms(self._correlations), 1e-30)
        # The Hessian of f has Z here. With rows of this length instead, a column that is
        # independent of the others lands on z = 1 in one step, and the step is still downhill.
        rows = self._correlations * (np.sqrt((z + 1) / 2) / z)[:, None]
        hessian = self._ridge.coupling(self._columns)
        hessian *= lower_gram(rows.T.astype(hessian.dtype))
        # A change dλ lowers z by about `pull` dλ, and a change dg lowers ‖Y‖² / 2 by `pull`·dg.
        penalty = self.at.penalty
        energy = self.at.dual_norm**2
        twice = self._ridge.solve(self._dual)
        pull = np.einsum("ij,ij->i", self._columns.T @ twice, rows)
        a, b = goal.sensitivities(ratio) if goal else (0.0, 1.0)
        slope = a * (1 / penalty - np.vdot(self._dual, twice) / energy) + b / penalty
        slope = max(slope, 1e-6 / penalty)
        shift, response = (ratio - 1) / slope, a / (energy * slope)  # dλ = shift + response pull·dg
        # The residual falls faster once new columns enter, which the linearisation cannot know.
        least = max(0.2, min(ratio**self._boldness, 0.9))
        held_back = shift < (least - 1) * penalty
        self._boldness = 2 * self._boldness if held_back and goal else 2
        if held_back or shift > 4 * penalty:
            shift = float(np.clip(shift, (least - 1) * penalty, 4 * penalty))
            response = 0.0
        descent = (z**2 - 1) / 2 - shift * pull
        change = _bounded_quadratic(hessian, response, pull, descent, -scales, self.inner_steps)
        return change, float(np.clip(1 + (shift + response * pull @ change) / penalty, 0.2, 5))


def _bounded_quadratic(
    hessian: np.ndarray, weight: float, vector: Array, linear: Array, floor: Array, steps: int
) -> Array:
    """Nearly minimise xᵀ(H + w vvᵀ)x / 2 − bᵀx over x ≥ floor, by diagonally scaled FISTA."""
    symv = get_blas_funcs("symv", [hessian])

    def product(x: Array) -> Array:
        return symv(1.0, hessian, x, lower=1) + weight * (vector @ x) * vector

    diagonal = np.diagonal(hessian) + max(weight, 0) * vector**2
    diagonal = np.maximum(diagonal, 1e-12 * diagonal.max())
    probe = 1 / np.sqrt(diagonal)
    for _ in range(5):
        probe = product(probe / np.sqrt(probe @ (diagonal * probe))) / diagonal
    curvature = 1.1 * max(1.0, np.sqrt(probe @ (diagonal * probe)))

    x = np.zeros_like(linear)
    image = np.zeros_like(linear)
    t = 1.0
    ahead = x
    image_ahead = image
    for _ in range(steps):
        new = np.maximum(ahead - (image_ahead - linear) / (curvature * diagonal), floor)
        new_image = product(new)
        move = new - ahead
        if move @ (new_image - image_ahead) > 1.1 * curvature * (move @ (diagonal * move)):
            curvature *= 1.5  # the estimate was too low
            continue
        uphill = move @ (diagonal * (new - x)) < 0
        t, earlier = (1.0, 1.0) if uphill else ((1 + np.sqrt(1 + 4 * t**2)) / 2, t)
        momentum = (earlier - 1) / t
        ahead, image_ahead = new + momentum * (new - x), new_image + momentum * (new_image - image)
        x = new
        image = new_image
    return x
