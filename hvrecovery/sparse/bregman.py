"""Bregman iteration around fixed-point continuation: Algorithm 2 of Dexter's thesis."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from scipy.linalg import eigvalsh

from ..checks import check_count, check_positive
from ..parallel.comm import allsum
from ..types import Array
from .columns import Columns
from .objectives import row_norms
from .result import Result
from .splitting import forward_backward


class BregmanKeywords(TypedDict, total=False):
    """The fields of `BregmanSettings`, as keywords."""

    gamma: float
    beta: float
    tau: float
    xtol: float
    gtol: float
    xi: float
    max_bregman: int
    max_fpc: int


@dataclass(frozen=True)
class BregmanSettings:
    """The parameters of Algorithm 2; the defaults are Table 4.1."""

    gamma: float = 0.99
    beta: float = 4.0
    tau: float = 1.0
    xtol: float = 1.0
    gtol: float = 0.1
    xi: float = 1e-5
    max_bregman: int = 100
    max_fpc: int = 1000

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name.startswith("max_"):
                check_count(name, value, 1)
            check_positive(name, value)


def solve_bregman(
    matrix: Columns, data: Array, eta: float, settings: BregmanSettings | None = None
) -> Result:
    """A row-sparse C with ‖AC − U‖ ≤ eta. `iterations` counts forward-backward steps.

    The final weight (4.71) and the step test (4.59) ignore the scale of U, so the number of steps
    depends on its unit.
    """
    settings = settings or BregmanSettings()
    spectrum = eigvalsh(allsum(matrix.comm, matrix.local @ matrix.local.T))
    spectrum = matrix.comm.bcast(spectrum[spectrum > 1e-12 * spectrum[-1]])  # m > N has zeros
    rows = np.zeros((matrix.local.shape[1], data.shape[1]))
    reached = float(np.linalg.norm(data))
    steps = 0
    if len(spectrum):
        final_weight = np.sqrt(matrix.count / settings.xi * spectrum[-1] / spectrum[0])  # (4.71)
        scale = float(np.sqrt(spectrum[-1]))
        matrix, data = matrix.scaled(np.full(matrix.count, 1 / scale)), data / scale  # (4.56)
        target = np.zeros_like(data)
        residual = data
        for _ in range(settings.max_bregman):
            if reached <= eta:
                break
            target += residual
            rows, taken = _continuation(matrix, target, final_weight, settings)
            residual = data - matrix.apply(rows)
            reached = scale * float(np.linalg.norm(residual))
            steps = steps + taken
    message = "" if reached <= eta else f"the residual is {reached:.3g}, above eta = {eta:.3g}"
    return Result(matrix.whole(rows), reached, None, steps, reached <= eta, message)


def _continuation(
    matrix: Columns, data: Array, final_weight: float, settings: BregmanSettings
) -> tuple[Array, int]:
    """Lines 7 to 25: minimise ‖C‖₁ + μ ‖AC − U‖² / 2 for weights μ that grow to the final one."""

    def longest(rows: Array) -> float:
        return float(matrix.whole(row_norms(rows)).max())

    rows = settings.tau * matrix.adjoint(data)
    if final_weight * longest(rows) <= settings.tau:
        return np.zeros_like(rows), 0
    weight = min(settings.tau / (settings.gamma * longest(rows)), final_weight)
    steps = 0
    while True:
        iterates = forward_backward(matrix, data, rows, penalty=1 / weight, step=settings.tau)
        for new, _, descent in iterates:
            squares = np.sum((new - rows) ** 2), np.sum(rows**2)
            moved, size = np.sqrt(allsum(matrix.comm, squares))
            rows = new
            steps = steps + 1
            if steps == settings.max_fpc:
                return rows, steps
            settled = moved / max(size, 1) < np.sqrt(final_weight / weight) * settings.xtol
            if settled and weight * longest(descent) - 1 < settings.gtol:  # (4.59)
                break
        if weight == final_weight:
            return rows, steps
        weight = min(weight * settings.beta, final_weight)
