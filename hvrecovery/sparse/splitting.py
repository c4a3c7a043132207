"""Forward-backward splitting: a gradient step on the residual, then shrinkage of each row."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from ..parallel.comm import allsum
from ..types import Array
from .columns import Columns
from .objectives import Iterate, row_norms


def shrink(rows: Array, threshold: float | Array) -> Array:
    """Shorten each row by `threshold`, to no less than zero: the proximal map of ‖C‖₁."""
    if rows.shape[1] == 1 and isinstance(threshold, float):  # the same, several times faster
        return rows - rows.clip(-threshold, threshold)
    norms = row_norms(rows)
    return rows * (np.maximum(norms - threshold, 0) / np.where(norms > 0, norms, 1))[:, None]


def forward_backward(
    matrix: Columns, data: Array, start: Array, *, penalty: float, step: float, fast: bool = False
) -> Iterator[tuple[Array, Array, Array]]:
    """Iterates for ‖C‖₁ + ‖AC − U‖² / 2λ, without end, as (C, U − AC, Aᵀ(U − AC)).

    C is dealt over the ranks. The plain method converges for step < 2 / ‖A‖². `fast` adds
    Nesterov's momentum, restarted when it points uphill (FISTA), and needs step ≤ 1 / ‖A‖².
    """
    rows = start
    t = 1.0
    forward = rows + step * matrix.adjoint(data - matrix.apply(rows))
    ahead = rows
    forward_ahead = forward
    while True:
        previous = rows
        previous_forward = forward
        rows = shrink(forward_ahead, step * penalty)
        residual = data - matrix.apply(rows)
        descent = matrix.adjoint(residual)
        yield rows, residual, descent
        forward = rows + step * descent
        move = rows - previous
        if fast and allsum(matrix.comm, np.vdot(ahead - rows, move)) <= 0:
            t, earlier = (1 + math.sqrt(1 + 4 * t**2)) / 2, t
            momentum = (earlier - 1) / t
            ahead = rows + momentum * move
            forward_ahead = forward + momentum * (forward - previous_forward)  # the step is affine
        else:
            ahead = rows
            forward_ahead = forward
            t = 1.0


class Fista:
    """Follows the path by FISTA. It is slower than Newton's method, but always converges."""

    CHECK_EVERY = 10

    def __init__(self, matrix: Columns, data: Array, start: Iterate) -> None:
        self.matrix = matrix
        self.data = data
        self._rows = np.zeros((matrix.local.shape[1], data.shape[1]))
        owner = start.support % matrix.comm.size
        place = start.support // matrix.comm.size
        self._rows[place[owner == matrix.comm.rank]] = start.rows[owner == matrix.comm.rank]

    def iterates(self, penalty: float) -> Iterator[Iterate]:
        """Every few iterates at this λ, starting from the last one."""
        matrix = self.matrix
        step = 1 / self.matrix.squared_norm
        steps = forward_backward(
            matrix, self.data, self._rows, penalty=penalty, step=step, fast=True
        )
        for number, (self._rows, residual, descent) in zip(count(1), steps):
            if number % self.CHECK_EVERY == 0:
                support = np.flatnonzero(matrix.whole(row_norms(self._rows)))
                yield Iterate(
                    penalty,
                    support,
                    matrix.select(self._rows, support),
                    float(np.linalg.norm(residual)),
                    float(np.linalg.norm(residual)) / penalty,
                    float(np.vdot(self.data, residual)) / penalty,
                    float(matrix.whole(row_norms(descent)).max()) / penalty,
                )
