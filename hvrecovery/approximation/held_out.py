"""Some true values beside their predictions, at solves that a fit had not seen, for a plot."""

from collections.abc import Callable

import numpy as np

from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..parallel.comm import allstack
from ..types import Array, Indices

MOST_PAIRS = 400

#: The values of some solves, each at one of this rank's cells.
Values = Callable[[Indices, Indices], Array]


def along(coordinates: Array, fields: Array, offset: Array | float = 0.0) -> Values:
    """Return the values of solves that have those coordinates."""
    offsets = np.broadcast_to(offset, fields.shape[1])
    return lambda rows, cells: (
        offsets[cells] + np.einsum("ik,ki->i", coordinates[rows], fields[:, cells])
    )


def held_out_pairs(space: Space, count: int, true: Values, fitted: Values, centre: Array) -> Array:
    """A row with a true and a predicted value, for random cells of that many solves.

    All are given as they are fitted, so perhaps as logarithms. A field's pairs are deviations from
    its `centre`, since its own shape would flatter any fit. All ranks call this.
    """
    layout = space.inner.layout
    total = count * layout.total
    picks = np.random.default_rng(0).choice(total, min(total, MOST_PAIRS), replace=False)
    cells, rows = np.divmod(np.sort(picks), count)
    mine = layout.shares(cells)[layout.comm.rank]
    rows, cells = rows[mine], cells[mine] - layout.owned.start
    values = np.column_stack([true(rows, cells), fitted(rows, cells), centre[cells]])
    values = space.transform.finite_values(values)
    pairs = allstack(layout.comm, values[:, :2] - (values[:, 2:] if space.shape else 0))
    return pairs[np.isfinite(pairs).all(axis=1)]


def pairs_with_solves(
    space: Space, truth: HilbertVector, coordinates: Array, fields: Array, offset: Array
) -> Array:
    """For predictions with those coordinates. `truth` may have values that the space masks."""
    columns = np.arange(truth.block.shape[1])
    if space.mask is not None and len(columns) > len(offset):
        columns = columns[~space.mask[truth.inner.layout.owned]]

    def true(rows: Indices, cells: Indices) -> Array:
        values = truth.block[rows, columns[cells]]
        fitted = space.transform.fitted(values)
        return np.where(np.isfinite(fitted), fitted, np.nan)

    centre = offset + coordinates.mean(axis=0) @ fields
    return held_out_pairs(space, len(truth), true, along(coordinates, fields, offset), centre)
