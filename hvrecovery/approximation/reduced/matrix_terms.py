"""The fixed terms of a reduced matrix, of which some columns have more than others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...types import Array, Indices


@dataclass(frozen=True, eq=False)
class ColumnBlock:
    """Some `columns` of the first terms. In the later terms they are zero."""

    columns: Indices
    matrices: Array

    def weighted(self, weights: Array) -> Array:
        terms, height, width = self.matrices.shape
        sums = weights[:, :terms] @ self.matrices.reshape(terms, -1)
        return sums.reshape(len(weights), height, width)

    def between(self, left: Array, right: Array) -> Array:
        outer = left[:, :, None] * right[:, None, self.columns]
        return outer.reshape(len(outer), -1) @ self.matrices.reshape(len(self.matrices), -1).T


@dataclass(frozen=True, eq=False)
class MatrixTerms:
    """The terms B_q. Each column is in one of the `blocks`."""

    blocks: Sequence[ColumnBlock]

    @classmethod
    def whole(cls, matrices: Array) -> "MatrixTerms":
        """Make one block, which has all terms for every column."""
        return cls([ColumnBlock(np.arange(matrices.shape[2]), matrices)])

    def __len__(self) -> int:
        return max(len(block.matrices) for block in self.blocks)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one term."""
        return self.blocks[0].matrices.shape[1], sum(len(block.columns) for block in self.blocks)

    def first_rows(self, count: int) -> "MatrixTerms":
        """A copy with those rows of each term."""
        return MatrixTerms(
            [ColumnBlock(block.columns, block.matrices[:, :count].copy()) for block in self.blocks]
        )

    def leading(self, share: float) -> "MatrixTerms":
        """That share of each column's terms."""
        return MatrixTerms(
            [
                ColumnBlock(block.columns, block.matrices[: int(share * len(block.matrices))])
                for block in self.blocks
            ]
        )

    def weighted(self, weights: Array) -> Array:
        """Σ weights[n, q] B_q, for each n."""
        if len(self.blocks) == 1:
            return self.blocks[0].weighted(weights)
        joined = np.concatenate([block.weighted(weights) for block in self.blocks], axis=2)
        columns = np.concatenate([block.columns for block in self.blocks])
        return joined.take(np.argsort(columns), axis=2)

    def between(self, left: Array, right: Array) -> Array:
        """left[n] · B_q right[n], for each n and q."""
        products = np.zeros((len(left), len(self)))
        for block in self.blocks:
            products[:, : len(block.matrices)] += block.between(left, right)
        return products
