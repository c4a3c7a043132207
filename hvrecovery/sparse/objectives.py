"""Three forms of row-sparse recovery, with ‖C‖₁ the sum of the row norms, and their duals.

The solutions of all three lie on one path: the minimisers of ‖C‖₁ + ‖AC − U‖² / 2λ. A goal says
where on the path to stop, and certifies a point of it. Any Y with all rows of AᵀY no longer than
1 bounds the minimum from below; on the path, Y = (U − AC) / λ is the best.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..types import Array, Indices

EXACT = 1e-10  # a residual below this, relative to the data, counts as zero


def row_norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


@dataclass(frozen=True, eq=False)
class Iterate:
    """An estimate of the path at λ: C has `rows` at `support`, and Y = (U − AC) / λ."""

    penalty: float  # λ
    support: Indices
    rows: Array
    residual: float  # ‖AC − U‖
    dual_norm: float  # ‖Y‖
    alignment: float  # ⟨U, Y⟩
    violation: float  # the longest row of AᵀY

    @property
    def size(self) -> float:
        """‖C‖₁."""
        return float(row_norms(self.rows).sum())

    @property
    def bias(self) -> float:
        """Roughly the share by which ‖C‖₁ would have to grow to fit the data exactly."""
        return self.residual * self.dual_norm / (self.size or 1)


class Goal(ABC):
    """Where to stop on the path."""

    @abstractmethod
    def objective(self, size: float, residual: float) -> float:
        """The value of a C with that ‖C‖₁ and ‖AC − U‖; infinite if it is not feasible."""

    @abstractmethod
    def lower_bound(self, at: Iterate) -> float:
        """The dual value of the best feasible multiple of Y."""

    @abstractmethod
    def aim(self, at: Iterate, tolerance: float) -> float:
        """A λ nearer to the goal, which equals the present one only at the goal."""

    @abstractmethod
    def sensitivities(self, ratio: float) -> tuple[float, float]:
        """(a, b) in the linearised goal a d(log ‖AC − U‖) + b d(log λ) = ratio − 1.

        `ratio` is the aim over the present λ.
        """

    @abstractmethod
    def rescaled(self, data: float, matrix: float) -> "Goal":
        """The same goal after U and A are divided by those numbers."""

    def admits(self, at: Iterate) -> bool:
        """Whether a solve may end here, if the gap is small enough."""
        return True

    def gap(self, at: Iterate) -> float:
        return relative_gap(self.objective(at.size, at.residual), self.lower_bound(at))


def relative_gap(upper: float, lower: float) -> float:
    return max(0.0, 1 - lower / upper) if 0 < upper < np.inf else np.inf


@dataclass(frozen=True)
class Constrained(Goal):
    """Minimise ‖C‖₁ subject to ‖AC − U‖ ≤ eta."""

    eta: float

    def objective(self, size: float, residual: float) -> float:
        return size if residual <= max(self.eta, EXACT) else np.inf

    def lower_bound(self, at: Iterate) -> float:
        return (at.alignment - self.eta * at.dual_norm) / at.violation

    def aim(self, at: Iterate, tolerance: float) -> float:
        # A little inside the constraint, at the price of a third of the allowed gap.
        margin = min(self.eta / 2, tolerance * at.size / at.dual_norm / 3)
        return at.penalty * (self.eta - margin) / at.residual

    def sensitivities(self, ratio: float) -> tuple[float, float]:
        return 1.0, 0.0

    def rescaled(self, data: float, matrix: float) -> Goal:
        return Constrained(self.eta / data)


@dataclass(frozen=True)
class Penalised(Goal):
    """Minimise ‖C‖₁ + ‖AC − U‖² / 2λ."""

    penalty: float

    def objective(self, size: float, residual: float) -> float:
        return size + residual**2 / (2 * self.penalty)

    def lower_bound(self, at: Iterate) -> float:
        curvature = self.penalty * at.dual_norm**2
        t = at.alignment / curvature
        if at.violation:
            t = min(t, 1 / at.violation)
        return t * at.alignment - t**2 * curvature / 2

    def aim(self, at: Iterate, tolerance: float) -> float:
        return self.penalty

    def admits(self, at: Iterate) -> bool:
        return at.penalty < 1.5 * self.penalty  # all tiny penalties have nearly the same minimum

    def sensitivities(self, ratio: float) -> tuple[float, float]:
        return 0.0, 1.0

    def rescaled(self, data: float, matrix: float) -> Goal:
        return Penalised(self.penalty / (data * matrix))


@dataclass(frozen=True)
class SquareRoot(Goal):
    """Minimise alpha ‖C‖₁ + ‖AC − U‖: the square-root LASSO, which needs no noise level."""

    alpha: float

    def objective(self, size: float, residual: float) -> float:
        return size + residual / self.alpha

    def lower_bound(self, at: Iterate) -> float:
        return at.alignment / max(at.violation, self.alpha * at.dual_norm)

    def aim(self, at: Iterate, tolerance: float) -> float:
        return self.alpha * at.residual

    def sensitivities(self, ratio: float) -> tuple[float, float]:
        return -min(ratio, 1.0), 1.0

    def rescaled(self, data: float, matrix: float) -> Goal:
        return SquareRoot(self.alpha / matrix)
