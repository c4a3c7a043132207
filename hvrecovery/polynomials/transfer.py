"""One input's orthonormal functions, written in those of another law of that input."""

from dataclasses import dataclass

import numpy as np

from ..inputs.changes import in_old_codes
from ..inputs.distributions import Distribution
from ..inputs.families import Family
from ..inputs.tame import SCORES, WEIGHTS, TameFamily
from ..types import Array
from .index_sets import IndexSet

FURTHER = 24  # degrees, for functions that are no polynomials of the new standard variable
NEGLIGIBLE = 1e-13  # of the norm of all coefficients


@dataclass(frozen=True, eq=False)
class Transfer:
    """Old function k is Σₗ `matrix[k, l]` times new function l, but for a `rest`.

    `rest` has the inner products of what is left of them, and `squares` their own mean squares,
    both under the new law.
    """

    matrix: Array
    rest: Array
    squares: Array


def transfer(
    old: Distribution,
    functions: Family | TameFamily,
    degree: int,
    new: Distribution | float,
    new_functions: Family | TameFamily | None,
) -> Transfer:
    """Return the transfer of the old law's `functions` up to that degree.

    A fixed value has only the constant.
    """
    if isinstance(new, float) or new_functions is None:
        values = functions.evaluate(old.to_standard(np.array([new])), degree)
        return Transfer(values, np.zeros((degree + 1,) * 2), values[:, 0] ** 2)
    is_tame = isinstance(new_functions, TameFamily)
    highest = degree + (FURTHER // 2 if is_tame else FURTHER)
    if new.atoms is not None:
        x, weights = new.atoms
        z = new.to_standard(x)
    elif is_tame:
        x, weights = new.at_score(SCORES), WEIGHTS
        z = new.to_standard(x)
    else:
        z, weights = new.family.gauss(highest + FURTHER)
        x = new.from_standard(z)
    roots = np.sqrt(weights)
    ours = functions.evaluate(old.to_standard(in_old_codes(old, new, x)), degree) * roots
    theirs = new_functions.evaluate(z, highest) * roots
    matrix = ours @ theirs.T
    left = ours - matrix @ theirs
    return Transfer(matrix, left @ left.T, np.sum(ours**2, axis=1))


def transferred(
    indices: IndexSet, coefficients: Array, column: int, change: Transfer
) -> tuple[IndexSet, Array, float]:
    """An expansion in one input's new functions, and the squared norm of what that loses."""
    is_own = (indices.variables == column) & (indices.degrees > 0)
    degrees = np.sum(indices.degrees * is_own, axis=1)
    groups: dict[tuple, int] = {(): 0}  # the terms' factors in the other inputs
    numbers = [
        groups.setdefault(tuple(pair for pair in term if pair[0] != column), len(groups))
        for term in indices
    ]
    table = np.zeros((len(groups), len(change.matrix), coefficients.shape[1]))
    table[numbers, degrees] = coefficients
    lost = float(np.sum(table * (change.rest @ table)))
    table = change.matrix.T @ table
    sizes = np.linalg.norm(table, axis=2)
    is_kept = sizes > NEGLIGIBLE * np.linalg.norm(sizes)
    is_kept[0, 0] = True
    factors = list(groups)
    terms = [
        tuple(sorted([*factors[group], (column, degree)])) if degree else factors[group]
        for group, degree in np.argwhere(is_kept).tolist()
    ]
    return IndexSet.from_indices(indices.dimension, terms), table[is_kept], max(lost, 0.0)
