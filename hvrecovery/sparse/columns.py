"""A matrix whose columns are dealt out to the ranks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import aslinearoperator

from ..parallel.comm import SERIAL, Comm, allstack, allsum
from ..types import Array, Indices


def owned(comm: Comm) -> slice:
    """This rank's columns. They are dealt in turn, because the first ones are the busy ones."""
    return slice(comm.rank, None, comm.size)


@dataclass(frozen=True, eq=False)
class Columns:
    """An m × `count` matrix A. `local` is `A[:, owned(comm)]`: an array, or a linear operator.

    The rows of a solution C are dealt out likewise. Data with m rows are whole on every rank.
    """

    local: Any
    count: int
    comm: Comm = SERIAL

    @classmethod
    def of(cls, matrix: Any, comm: Comm = SERIAL) -> "Columns":
        """Deal out the columns of a matrix that every rank has whole."""
        if isinstance(matrix, np.ndarray):
            return cls(np.asfortranarray(matrix[:, owned(comm)]), matrix.shape[1], comm)
        count = matrix.shape[1]
        pick = diags_array(np.ones(count)).tocsc()[:, owned(comm)]
        return cls(aslinearoperator(matrix) @ aslinearoperator(pick), count, comm)

    @property
    def height(self) -> int:
        return self.local.shape[0]

    @property
    def explicit(self) -> bool:
        return isinstance(self.local, np.ndarray)

    def scaled(self, factors: Array) -> "Columns":
        """A diag(factors)."""
        mine = factors[owned(self.comm)]
        if self.explicit:
            return replace(self, local=self.local * mine)
        return replace(self, local=self.local @ aslinearoperator(diags_array(mine)))

    def with_rows(self, rows: np.ndarray) -> "Columns":
        """Those rows of an explicit matrix."""
        return replace(self, local=np.ascontiguousarray(self.local.T[:, rows]).T)

    def apply(self, mine: Array) -> Array:
        """A C, from this rank's rows of C. Zero rows cost nothing."""
        if self.explicit:
            busy = np.flatnonzero(mine.any(axis=1))
            if 2 * len(busy) < len(mine):
                return allsum(self.comm, self.local[:, busy] @ mine[busy])
        return allsum(self.comm, self.local @ mine)

    def adjoint(self, data: Array) -> Array:
        """This rank's rows of AᵀY."""
        return self.local.T @ data

    def whole(self, mine: np.ndarray) -> np.ndarray:
        """An array with a row for each column, from the ranks' shares."""
        return self._collect(mine, np.arange(self.count))

    def select(self, mine: np.ndarray, columns: Indices) -> np.ndarray:
        """The rows of a dealt array for ascending `columns`, on every rank."""
        size, rank = self.comm.size, self.comm.rank
        return self._collect(mine[columns[columns % size == rank] // size], columns)

    def take(self, columns: Indices) -> Array:
        """Those ascending columns of an explicit matrix, on every rank."""
        return self.select(self.local.T, columns).T

    def _collect(self, mine: np.ndarray, columns: Indices) -> np.ndarray:
        if self.comm.size == 1:
            return mine
        stacked = allstack(self.comm, mine)
        ordered = np.empty_like(stacked)
        ordered[np.argsort(columns % self.comm.size, kind="stable")] = stacked
        return ordered

    @cached_property
    def squared_norm(self) -> float:
        """An upper estimate of ‖A‖², within a few per cent, by subspace iteration."""
        block = np.random.default_rng(0).standard_normal((self.height, min(4, self.height)))
        for _ in range(30):
            block = self.apply(self.adjoint(np.linalg.qr(block)[0]))
        return 1.05 * float(np.linalg.norm(block, 2))
