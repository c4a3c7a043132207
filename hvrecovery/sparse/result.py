"""What every sparse solver returns."""

from dataclasses import dataclass

from ..notebook import BriefFields
from ..types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Result(BriefFields):
    """A sparse solver's `solution` C of AC ≈ U, after some `iterations`.

    `residual` is ‖AC − U‖. `gap` bounds how far the objective is above its minimum, relative to
    the objective; it is None for solvers that have no such bound. If `converged` is false,
    `message` says why.
    """

    solution: Array
    residual: float
    gap: float | None
    iterations: int
    converged: bool
    message: str = ""
