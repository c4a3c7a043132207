"""This rank's values of Functions as arrays, in the order of the matrices' rows."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from petsc4py import PETSc
from scipy import sparse

from ..types import Array
from .statement import Statement


def has_real_part(problem: Statement) -> bool:
    return any(part.ufl_element().family() == "Real" for part in problem.u.subfunctions)


def values_of(function: Any) -> Array:
    """A copy of this rank's values of a Function or Cofunction."""
    with function.dat.vec_ro as vector:
        return vector.array_r.copy()


def set_values(function: fd.Function, values: Array) -> None:
    with function.dat.vec_wo as vector:
        vector.array_w[:] = values


def matrix_assembler(problem: Statement, form: Any) -> Any:
    """Gives the matrix of a bilinear form, without boundary conditions, in the same memory."""
    assembler = get_assembler(form, mat_type="nest" if has_real_part(problem) else "aij")
    tensor = assembler.allocate()
    return lambda: assembler.assemble(tensor=tensor).petscmat


def times(matrix: PETSc.Mat, vectors: Array | Sequence[Array]) -> Array:
    """The product with each row."""
    if len(vectors) > 4 and matrix.getType() == "seqaij":  # SciPy reads the matrix only once
        rows = sparse.csr_array(matrix.getValuesCSR()[::-1], matrix.size)
        return (rows @ np.stack(list(vectors), axis=1)).T
    products = np.empty((len(vectors), len(vectors[0])))
    x, y = (PETSc.Vec().createMPI((products.shape[1], None), comm=matrix.comm) for _ in range(2))
    for vector, product in zip(vectors, products, strict=True):
        x.placeArray(vector)
        y.placeArray(product)
        matrix.mult(x, y)
        x.resetArray()
        y.resetArray()
    x.destroy()
    y.destroy()
    return products
