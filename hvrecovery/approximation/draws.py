"""An output at many points, and its statistics over them, a few nodes at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_count, real_array
from ..errors import InputError
from ..hilbert.space import Space
from ..inputs.designs import design_points
from ..inputs.inputs import Inputs
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..types import Array
from .moments import nodal_variance

BLOCK = 2**22  # values that are held at once
MANY_VALUES = 2**26  # beyond which quantiles are sorted in single precision


def draw_points(inputs: Inputs, count: int, start: int = 0) -> Array:
    """Return quasi-random points under the inputs' law, always the same ones."""
    design = "sobol" if len(inputs) <= 1000 else "random"
    return design_points(inputs, count, design=design, seed=2**40, start=start)


def at_draws(function: Callable[[Array], Array], inputs: Inputs, width: int, count: int) -> Array:
    """Return the rows of that `width` which a function gives at the first `draw_points`."""
    check_count("draws", count, 1, 2**24)
    require_memory(16.0 * count * (width + 2), SERIAL, f"{count:,} draws", "Take fewer.")
    rows = np.empty((count, width))
    step = 2**23 // max(1024, len(inputs))
    for start in range(0, count, step):
        size = min(step, count - start)
        rows[start : start + size] = function(draw_points(inputs, size, start))
    return rows


def checked_probabilities(probabilities: ArrayLike) -> Array:
    levels = real_array("probabilities", probabilities)
    if not np.all((levels >= 0) & (levels <= 1)):
        raise InputError("probabilities lie between 0 and 1; write 0.95 for 95%.")
    return levels


@dataclass(frozen=True, eq=False)
class SortedDraws:
    """Row i of the ascending values is `centres[i] + sizes[i] * deviations[i]`.

    Of each, only the share `span` counts, from the level `start`.
    """

    deviations: Array
    sizes: Array | float = 1.0
    centres: Array | float = 0.0
    start: Array | float = 0.0
    span: Array | float = 1.0

    @property
    def count(self) -> int:
        return self.deviations.shape[1]

    def __getitem__(self, rows: np.ndarray) -> "SortedDraws":
        """Return the rows of a mask."""
        if rows.all():
            return self
        parts = (each[rows] if np.ndim(each) else each for each in vars(self).values())
        return SortedDraws(*parts)

    def within(self, limits: Array) -> "SortedDraws":
        """Return those between each row's two limits."""
        ends = ((limits - self.centres) / self.sizes).T[:, :, None]
        low, high = (np.mean(self.deviations < end, axis=1, keepdims=True) for end in ends)
        return replace(self, start=low, span=high - low)

    def at(self, levels: Array) -> Array:
        """Return each row's quantiles at its own row of levels."""
        places = (self.start + self.span * levels) * (self.count - 1)
        below, above = (
            np.take_along_axis(self.deviations, pick(places).astype(int), axis=1).astype(float)
            for pick in (lambda x: np.floor(x + 1e-9), lambda x: np.ceil(x - 1e-9))
        )
        return self.centres + self.sizes * (below + places % 1 * (above - below))


class Draws:
    """The fitted values are `offset + coordinates @ fields`, with a row for each draw.

    All results are in the output's own values, and are this rank's share. None communicates.
    """

    def __init__(self, coordinates: Array, fields: Array, offset: Array, space: Space) -> None:
        self._coordinates = coordinates
        self._fields = fields
        self._offset = offset
        self._transform = space.transform
        self._all_nodes = space.inner.layout.total

    def _node_ranges(self, beside: int = 0) -> Iterator[slice]:
        step = max(1, BLOCK // (len(self._coordinates) + 8 * beside))
        return (slice(start, start + step) for start in range(0, len(self._offset), step))

    def values(self, nodes: slice = slice(None)) -> Array:
        """Return a row for each draw."""
        fitted = self._coordinates @ self._fields[:, nodes]
        fitted += self._offset[nodes]
        return self._transform.values(fitted)

    def moments(self) -> tuple[Array, Array]:
        """Return each node's mean and variance."""
        if self._transform.is_linear:
            mean = self._coordinates.mean(axis=0)
            deviations = self._coordinates - mean
            covariance = deviations.T @ deviations / len(deviations)
            return self._offset + mean @ self._fields, nodal_variance(covariance, self._fields)
        means, variances = np.empty((2, len(self._offset)))
        for nodes in self._node_ranges():
            values = self.values(nodes)
            means[nodes], variances[nodes] = values.mean(axis=0), values.var(axis=0)
        return means, variances

    def quantiles(self, levels: Array) -> Array:
        """Return a field for each of the probabilities, in their shape."""
        block = np.empty((levels.size, len(self._offset)))
        for nodes, ordered in self.in_order():
            block[:, nodes] = ordered.at(levels.reshape(1, -1)).T
        return self._transform.values(block).reshape(*levels.shape, len(self._offset))

    def in_order(self, beside: int = 0) -> Iterator[tuple[slice, SortedDraws]]:
        """Yield a few nodes' fitted values at a time, with room `beside` each for so many solves.

        A large map sorts each node's deviation from its mean in single precision. That is exact
        to a millionth of its standard deviation.
        """
        is_large = self._all_nodes * len(self._coordinates) > MANY_VALUES
        precision = np.float32 if is_large else np.float64
        mean = self._coordinates.mean(axis=0)
        deviations = self._coordinates - mean
        spreads = _or_one(np.sqrt(np.mean(deviations**2, axis=0)))
        deviations = np.ascontiguousarray((deviations / spreads).T, dtype=precision)
        centres = self._offset + mean @ self._fields
        for nodes in self._node_ranges(beside):
            fields = self._fields[:, nodes].T * spreads
            sizes = _or_one(np.abs(fields).max(axis=1, initial=0))[:, None]
            values = (fields / sizes).astype(precision) @ deviations
            values.sort(axis=1)
            yield nodes, SortedDraws(values, sizes, centres[nodes, None])


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1)
