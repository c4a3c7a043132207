"""PETSc's view of Hilbert-valued vectors, and the inner product of a PETSc matrix."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..parallel.layout import Layout
from ..types import Array
from .inner import InnerProduct


def dense_view(block: Array, layout: Layout) -> PETSc.Mat:
    """A distributed dense matrix with one field a column, on the memory of a contiguous block."""
    comm = PETSc.COMM_SELF if layout.comm.size == 1 else layout.comm
    sizes = (layout.size, layout.total), (PETSc.DECIDE, len(block))
    return PETSc.Mat().createDense(sizes, array=block.T, comm=comm)


def petsc_matrix(rows: sparse.csr_array, comm: object, block_size: int = 1) -> PETSc.Mat:
    """A square matrix from each rank's rows."""
    rows.sort_indices()
    sizes = rows.shape[0], rows.shape[1]
    pattern = [part.astype(PETSc.IntType, copy=False) for part in (rows.indptr, rows.indices)]
    return PETSc.Mat().createAIJ((sizes, sizes), block_size, csr=(*pattern, rows.data), comm=comm)


def is_symmetric(matrix: PETSc.Mat) -> bool:
    """Whether A x = Aᵀx to rounding, for a random x."""
    x, product = matrix.createVecs()
    transposed = x.duplicate()
    x.array[:] = np.random.default_rng(matrix.comm.rank).standard_normal(x.local_size)
    matrix.mult(x, product)
    matrix.multTranspose(x, transposed)
    return bool((product - transposed).norm() <= 1e-12 * product.norm())


class PetscGram(InnerProduct):
    """M as an assembled PETSc matrix whose rows follow `layout`."""

    def __init__(self, layout: Layout, matrix: PETSc.Mat, name: str) -> None:
        super().__init__(layout, name)
        self.matrix = matrix

    def apply(self, block: Array) -> Array:
        if not len(block):
            return block
        fields = dense_view(np.ascontiguousarray(block), self.layout)
        product = self.matrix.matMult(fields)
        result = product.getDenseArray(readonly=True).T.copy()
        product.destroy()
        fields.destroy()
        return result

    def rows(self) -> sparse.csr_array:
        shape = self.layout.size, self.layout.total
        return sparse.csr_array(self.matrix.getValuesCSR()[::-1], shape=shape)
