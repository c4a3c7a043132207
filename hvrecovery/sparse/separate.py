"""Many scalar LASSO problems with one matrix, solved together by FISTA on a shared working set."""

from itertools import islice
from typing import Any

import numpy as np

from ..types import Array, Indices
from .columns import Columns
from .splitting import forward_backward


class _Stacked(Columns):
    """The matrix applied to each column of C, with every entry of C a row of its own to shrink."""

    def apply(self, mine: Array) -> Array:
        return self.local @ mine.reshape(self.count, -1)

    def adjoint(self, data: Array) -> Array:
        return (self.local.T @ data).reshape(-1, 1)


class SeparateLasso:
    """Minimises ‖c‖₁ + ‖Ac − u‖² / 2λ for each column u, with λ a share of its own ‖Aᵀu‖∞."""

    TOLERANCE = 1e-2  # of the duality gap, summed over the columns
    ROUNDS = 100

    def __init__(self, matrix: Array, data: Array) -> None:
        self._matrix = matrix
        self._scales = np.abs(matrix.T @ data).max(axis=0)
        self._data = data / np.where(self._scales > 0, self._scales, 1)
        self._support: Indices = np.zeros(0, dtype=int)
        self._rows = np.zeros((0, data.shape[1]))

    def solve(self, share: float, *, roughly: bool = False) -> tuple[Indices, Array, float]:
        """The rows in use, their values and the gap, starting from the last solution."""
        matrix = self._matrix
        data = self._data
        share = float(share)
        for _ in range(self.ROUNDS):
            residual = data - matrix[:, self._support] @ self._rows
            pressure = np.abs(matrix.T @ residual) / share
            dual = residual / (share * np.maximum(pressure.max(axis=0), 1))
            upper = np.abs(self._rows).sum() + np.sum(residual**2) / (2 * share)
            gap = 1 - (np.vdot(data, dual) - share * np.sum(dual**2) / 2) / upper if upper else 0.0
            if gap <= (0.3 if roughly else self.TOLERANCE):
                break
            worst = pressure.max(axis=1)
            worst[self._support] = 0
            newcomers = np.argsort(-worst, kind="stable")[: len(self._support) + 50]
            self._iterate(np.concatenate([self._support, newcomers[worst[newcomers] > 1]]), share)
        return self._support, self._rows * self._scales, float(gap)

    def _iterate(self, working: Indices, share: float) -> None:
        columns = self._matrix[:, working]
        step = 1 / Columns(columns, len(working)).squared_norm
        start = np.pad(self._rows, [(0, len(working) - len(self._rows)), (0, 0)]).reshape(-1, 1)
        kind: Any = np.float32 if share > 1e-4 else np.float64
        stacked = _Stacked(columns.astype(kind), len(working))
        data = self._data.astype(kind)
        steps = forward_backward(
            stacked, data, start.astype(kind), penalty=share, step=step, fast=True
        )
        rows = next(islice(steps, 40, None))[0].reshape(len(working), -1)
        used = np.flatnonzero(rows.any(axis=1))
        self._support = working[used]
        self._rows = rows[used].astype(float)
