"""From users' matrices and fields to what the solvers take, and back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..cautions import NOT_CONVERGED, warn
from ..checks import check_size, real_array
from ..errors import InputError
from ..hilbert.compression import compress
from ..hilbert.inner import inner_product
from ..hilbert.vector import HilbertVector
from ..types import Array
from .result import Result

R = TypeVar("R", bound=Result)

MOST_EXPLICIT = 50_000_000  # entries up to which an operator is worth writing out


def finite_array(name: str, values: Any) -> np.ndarray:
    """Check an array as `real_array` does, but let complex values stay complex."""
    if sparse.issparse(values):
        values = values.toarray()
    try:
        is_complex = np.iscomplexobj(values)
    except ValueError:  # ragged, which real_array reports
        is_complex = False
    if is_complex:
        array: Any = real_array(name, np.real(values)) + 1j * real_array(name, np.imag(values))
    else:
        array = real_array(name, values)
    check_size(name, array)
    return array


def checked_matrix(name: str, matrix: Any) -> Any:
    """A finite real array, or an operator if the matrix is implicit and large."""
    if sparse.issparse(matrix) or isinstance(matrix, LinearOperator):
        rows, columns = matrix.shape
        if rows * columns > MOST_EXPLICIT:
            real_array(f"the row sums of {name}", matrix @ np.ones(columns))
            return matrix
        matrix = (matrix.T @ np.eye(rows)).T if rows < columns else matrix @ np.eye(columns)
    matrix = real_array(name, matrix)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a matrix with rows and columns, not {matrix.shape}.")
    check_size(name, matrix)
    return matrix


def in_coordinates(
    solve: Callable[[Array], R], shape: tuple[int, int], U: ArrayLike, gram: Any
) -> R:
    """Solve for the coordinates of U in an orthonormal basis of its span, which holds C."""
    fields = real_array("U", U)
    if fields.ndim not in (1, 2) or len(fields) != shape[0] or not fields.size:
        raise InputError(
            f"A has shape {shape} and U {fields.shape}: U needs a row for each of A's."
        )
    check_size("U", fields)
    block = fields.reshape(len(fields), -1)
    vector = HilbertVector(block, inner_product(gram, block.shape[1]))
    data = compress(vector, tolerance=1e-13, centre=False)
    result = solve(data.coordinates)
    if not result.converged:
        warn(f"not converged: {result.message}.", kind=NOT_CONVERGED)
    solution = result.solution @ data.fields.block
    return replace(result, solution=solution.reshape(shape[1], *fields.shape[1:]))
