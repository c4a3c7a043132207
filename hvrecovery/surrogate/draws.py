"""A surrogate at many quasi-random points, a few nodes at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from ..checks import check_count
from ..inputs.designs import design_points
from ..inputs.inputs import Inputs
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..types import Array

BLOCK = 2**22  # values that are held at once
MANY_VALUES = 2**26  # beyond which quantiles are sorted in single precision


def draw_points(inputs: Inputs, count: int, start: int = 0) -> Array:
    """Quasi-random points under the inputs' law, always the same ones."""
    design = "sobol" if len(inputs) <= 1000 else "random"
    return design_points(inputs, count, design=design, seed=2**40, start=start)


def at_draws(function: Callable[[Array], Array], inputs: Inputs, width: int, count: int) -> Array:
    """The rows of that `width` which a function gives at the first `draw_points`."""
    check_count("draws", count, 1, 2**24)
    require_memory(16.0 * count * (width + 2), SERIAL, f"{count:,} draws", "Take fewer.")
    rows = np.empty((count, width))
    step = 2**23 // max(1024, len(inputs))
    for start in range(0, count, step):
        size = min(step, count - start)
        rows[start : start + size] = function(draw_points(inputs, size, start))
    return rows


class Draws:
    """The values `offset + coordinates @ fields`, with a row of `coordinates` for each draw."""

    def __init__(self, coordinates: Array, fields: Array, offset: Array) -> None:
        self._coordinates = coordinates
        self._fields = fields
        self._offset = offset

    def _node_ranges(self) -> Iterator[slice]:
        step = max(1, BLOCK // len(self._coordinates))
        return (slice(start, start + step) for start in range(0, len(self._offset), step))

    def values(self) -> Array:
        """A row for each draw."""
        values = self._coordinates @ self._fields
        values += self._offset
        return values

    def share_above(self, limits: Array) -> Array:
        """For each node, the share of the draws that exceed its limit."""
        counts = np.empty(len(limits))
        for nodes in self._node_ranges():
            values = self._fields[:, nodes].T @ self._coordinates.T
            values += self._offset[nodes, None]
            counts[nodes] = np.count_nonzero(values > limits[nodes, None], axis=1)
        return counts / len(self._coordinates)

    def order_statistics(self, ranks: np.ndarray, all_nodes: int) -> Array:
        """Row k has each node's value of rank `ranks[k]`, where the least has rank 0.

        A large map, of `all_nodes` over all ranks, sorts each node's deviation from its mean in
        single precision. That is exact to a millionth of its standard deviation.
        """
        is_large = all_nodes * len(self._coordinates) > MANY_VALUES
        precision = np.float32 if is_large else np.float64
        mean = self._coordinates.mean(axis=0)
        deviations = self._coordinates - mean
        spreads = _or_one(np.sqrt(np.mean(deviations**2, axis=0)))
        deviations = np.ascontiguousarray((deviations / spreads).T, dtype=precision)
        result = np.empty((len(ranks), len(self._offset)))
        for nodes in self._node_ranges():
            fields = self._fields[:, nodes].T * spreads
            sizes = _or_one(np.abs(fields).max(axis=1, initial=0))
            values = (fields / sizes[:, None]).astype(precision) @ deviations
            values.sort(axis=1)
            result[:, nodes] = values[:, ranks].T * sizes
        return result + (self._offset + mean @ self._fields)


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1)
