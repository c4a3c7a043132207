"""The Hilbert-valued vector: a sequence of fields."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..types import Array
from .inner import InnerProduct


@dataclass(frozen=True, eq=False)
class HilbertVector:
    """Fields v₁ … vₙ. Row i of `block` is this rank's share of vᵢ, so norms are collective."""

    block: Array
    inner: InnerProduct

    def __len__(self) -> int:
        return len(self.block)

    def __getitem__(self, fields: slice | np.ndarray) -> "HilbertVector":
        return HilbertVector(self.block[fields], self.inner)

    def __sub__(self, other: "HilbertVector") -> "HilbertVector":
        return HilbertVector(self.block - other.block, self.inner)

    def batches(self) -> list[slice]:
        """Return runs of the fields that are few enough to be copied several times."""
        step = int(np.clip(2**22 // max(1, self.inner.layout.total), 1, 64))
        return [slice(start, start + step) for start in range(0, len(self), step)]

    def joined(self, later: "HilbertVector") -> "HilbertVector":
        return HilbertVector(np.vstack([self.block, later.block]), self.inner)

    def combine(self, matrix: Array) -> "HilbertVector":
        """The fields Σⱼ matrix[i, j] vⱼ, without communication."""
        return HilbertVector(matrix @ self.block, self.inner)

    def gram(self, other: "HilbertVector | None" = None) -> Array:
        """The matrix of ⟨vᵢ, wⱼ⟩, with w = v unless `other` is given."""
        return self.inner.gram(self.block, self.block if other is None else other.block)

    def norms(self) -> Array:
        """‖vᵢ‖ for each field."""
        return self.inner.norms(self.block)

    def norm(self, p: float = 2, *, weights: Array | None = None) -> float:
        """The mixed norm (Σ (wᵢ ‖vᵢ‖)ᵖ)^(1/p); p = inf gives the largest, and 0 counts nonzeros."""
        norms = self.norms() if weights is None else weights * self.norms()
        return float(np.linalg.norm(norms, p)) if len(self) else 0.0

    def gather(self) -> Array:
        """The whole fields, on every rank."""
        return self.inner.layout.gather(self.block)

    def as_petsc(self) -> Any:
        """The same memory as a distributed dense PETSc `Mat`, one field a column."""
        from .petsc import dense_view

        return dense_view(self.block, self.inner.layout)
