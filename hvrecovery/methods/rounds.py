"""The bookkeeping of a method that solves in rounds, until a tolerance or a budget ends it."""

from typing import Any

from ..checks import check_positive
from ..errors import InputError


class Rounds:
    """Each method chooses its own points. Without a `tolerance`, only the `budget` ends it."""

    def __init__(self, budget: int, tolerance: float | None, solves: str = "solves") -> None:
        self.budget = budget
        self.tolerance = tolerance
        self.history: list[dict[str, Any]] = []
        self._solves = solves

    def add(self, samples: int, **figures: float) -> None:
        """Note the end of a round, with the solves so far, and `error_vs_std` if it is known."""
        self.history.append({"samples": samples, **figures})

    @property
    def error(self) -> float:
        """The last round's `error_vs_std`."""
        return self.history[-1]["error_vs_std"]

    @property
    def is_met(self) -> bool:
        return self.tolerance is not None and self.error <= self.tolerance

    @property
    def is_spent(self) -> bool:
        return self.history[-1]["samples"] >= self.budget

    @property
    def is_over(self) -> bool:
        return self.is_spent or self.is_met

    @property
    def shortfall(self) -> str:
        """The end of a sentence on a tolerance that was not met."""
        return f"at an error of {self.error:.2g} and not the {self.tolerance:g} asked for"

    def record(self) -> dict[str, Any]:
        """Return how it ended, with its `warnings`, as the run's record has that."""
        if self.tolerance is None:
            return {"warnings": []}
        if self.is_met:
            return {"stopped_by": "tolerance", "history": self.history, "warnings": []}
        caution = budget_ended(self.budget, self.shortfall, self._solves)
        return {"stopped_by": "budget", "history": self.history, "warnings": [caution]}


def check_tolerance(tolerance: float | None, design: str | None) -> None:
    if tolerance is not None:
        check_positive("tolerance", tolerance)
        if design == "latin":
            raise InputError("a Latin design cannot be extended, as a tolerance needs; use sobol.")


def budget_ended(budget: int, state: str, solves: str = "solves") -> str:
    """Word the caution about a run that its budget has left in that state."""
    return f"The budget of {budget:,} {solves} ended the run, {state}. Raise --samples."
