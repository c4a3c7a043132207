"""Inner products ⟨u, v⟩ = uᵀMv on fields whose values are spread over ranks."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import real_array
from ..errors import InputError
from ..parallel.comm import SERIAL, Comm, allsum, any_size
from ..parallel.layout import Layout
from ..types import Array


class InnerProduct(ABC):
    """A block holds one field a row, and this rank's share of each field's values."""

    def __init__(self, layout: Layout, name: str) -> None:
        self.layout = layout
        self.name = name

    @abstractmethod
    def apply(self, block: Array) -> Array:
        """M times each field."""

    @abstractmethod
    def rows(self) -> sparse.csr_array:
        """This rank's rows of M."""

    def diagonal(self) -> Array:
        """This rank's part of the diagonal of M."""
        return self.rows().diagonal(self.layout.owned.start) if self.layout.size else np.zeros(0)

    def gram(self, left: Array, right: Array) -> Array:
        """All inner products of the fields of two blocks."""
        return allsum(self.layout.comm, left @ self.apply(right).T)

    def norms(self, block: Array) -> Array:
        """The norm of each field."""
        squares = allsum(self.layout.comm, np.einsum("ij,ij->i", block, self.apply(block)))
        return np.sqrt(np.maximum(squares, 0))


class Weighted(InnerProduct):
    """A diagonal M; the identity without `weights`."""

    def __init__(self, layout: Layout, weights: Array | None = None, name: str = "") -> None:
        super().__init__(layout, name or ("Euclidean" if weights is None else "weighted"))
        self._weights = weights

    def apply(self, block: Array) -> Array:
        return block if self._weights is None else block * self._weights

    def diagonal(self) -> Array:
        return np.ones(self.layout.size) if self._weights is None else self._weights

    def rows(self) -> sparse.csr_array:
        size, owned = self.layout.size, self.layout.owned
        pattern = np.arange(owned.start, owned.stop), np.arange(size + 1)
        return sparse.csr_array((self.diagonal(), *pattern), shape=(size, self.layout.total))


class SparseGram(InnerProduct):
    """M as SciPy rows. A product fetches from other ranks only the values that the rows touch."""

    def __init__(self, layout: Layout, rows: sparse.csr_array, name: str = "Gram") -> None:
        super().__init__(layout, name)
        self._rows = self._compact = rows
        if layout.comm.size > 1:
            touched = np.unique(rows.indices)
            self._compact = rows[:, touched]
            wanted = layout.comm.alltoall([touched[share] for share in layout.shares(touched)])
            self._wanted = [positions - layout.owned.start for positions in wanted]

    def apply(self, block: Array) -> Array:
        comm = self.layout.comm
        values = block.T
        if comm.size > 1:
            halos = [values[wanted] for wanted in self._wanted]
            values = np.concatenate(any_size(comm).alltoall(halos))
        return (self._compact @ values).T

    def rows(self) -> sparse.csr_array:
        return self._rows


class Scaled(InnerProduct):
    """S M S for another's M. The diagonal S has all ranks' `scales`."""

    def __init__(self, inner: InnerProduct, scales: Array) -> None:
        super().__init__(inner.layout, inner.name)
        self._inner = inner
        self._scales = scales
        self._own = scales[inner.layout.owned]

    def apply(self, block: Array) -> Array:
        return self._inner.apply(block * self._own) * self._own

    def diagonal(self) -> Array:
        return self._inner.diagonal() * self._own**2

    def rows(self) -> sparse.csr_array:
        rows = self._inner.rows().copy()
        rows.data *= np.repeat(self._own, np.diff(rows.indptr)) * self._scales[rows.indices]
        return rows


def inner_product(gram: Any, size: int, comm: Comm = SERIAL) -> InnerProduct:
    """Make an inner product from a dense or sparse matrix, a vector of weights, or None for the
    identity.
    """
    layout = Layout.even(size, comm)
    if gram is None:
        return Weighted(layout)
    if sparse.issparse(gram):
        real_array("gram", sparse.coo_array(gram).data, row="stored entry")
    else:
        gram = real_array("gram", gram)
    if gram.shape not in ((size,), (size, size)):
        raise InputError(
            f"gram has shape {gram.shape}, but a field has {size} values: "
            f"give a {size} × {size} matrix or {size} weights."
        )
    if gram.ndim == 1:
        if gram.min() <= 0:
            raise InputError(f"gram's weights must be positive; weight {gram.argmin()} is not.")
        return Weighted(layout, gram[layout.owned])
    matrix = sparse.csr_array(gram, dtype=float)
    if abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max():
        raise InputError("gram is not symmetric; if it holds one triangle, add the other.")
    return SparseGram(layout, sparse.csr_array((matrix + matrix.T) / 2)[layout.owned])
