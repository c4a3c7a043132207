"""A view of fewer values, and how far those that it leaves out are from their neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...types import Array, Indices
from .view import MOST_COMPONENTS, Drawing, View

MOST_CORNERS = {1: 2000, 2: 40_000, 3: 20_000}  # by dimension: more would not show, or turn slowly
LEAST_CORNERS = 16
LEAST_STEPS = 12
MOST_STEPS = 200
BYTES_OF_CELLS = {1: 0, 2: 16, 3: 64}  # for each corner


@dataclass(frozen=True, eq=False)
class Thinned:
    """A view of fewer values.

    In the flattened field, that at `stand_ins[i]` is shown for that at `originals[i]`.
    """

    view: View
    originals: Indices
    stand_ins: Indices

    def errors(self, field: Array) -> tuple[float, float]:
        """The root-mean-square and the largest one, over the field's range."""
        values = np.ravel(field)
        misses = np.nan_to_num(np.abs(values[self.originals] - values[self.stand_ins]))
        if not misses.any():
            return 0.0, 0.0
        misses /= np.nanmax(values) - np.nanmin(values)
        return float(np.sqrt(np.mean(misses**2))), float(misses.max())


def thinned(view: View, room: float, bytes_per_value: float, named: Sequence[int] = ()) -> Thinned:
    """Thin a view to about `room` bytes, and keep the `named` places of the flattened field.

    Nodes that no corner shows are dropped too.
    """
    places = view.places[:, :, :MOST_COMPONENTS]
    drawing = view.drawing
    dimension = drawing.corners.shape[1]
    per_step = bytes_per_value * places.shape[2]
    per_corner = 8 * dimension + 4 + BYTES_OF_CELLS[dimension] + 20 * bool(drawing.labels)
    wanted = min(len(drawing.corners), MOST_CORNERS[dimension])
    count = np.clip((room / wanted - per_corner) // per_step, LEAST_STEPS, MOST_STEPS)
    count = min(count, max(2, room // (LEAST_CORNERS * per_step)))
    is_named: Any = np.isin(view.places, named).any(axis=2)
    steps, nearest_step = _evenly(is_named.any(axis=1), int(count))
    most = int(np.clip(room // (per_corner + per_step * len(steps)), LEAST_CORNERS, wanted))
    nearest_node = drawing.nodes
    if most < len(drawing.corners):
        thin = _along_curve if dimension == 1 else _merged
        fewer, nearest = thin(drawing, most, is_named.any(axis=0)[drawing.nodes])
        nearest_node = fewer.nodes[nearest]
        drawing = fewer
    nodes, numbers = np.unique(drawing.nodes, return_inverse=True)
    result = View(
        places[steps][:, nodes],
        replace(drawing, nodes=numbers),
        [view.steps[k] for k in steps],
        view.components[:MOST_COMPONENTS],
        view.is_vector,
    )
    stand_ins = places[steps[nearest_step]][:, nearest_node]
    return Thinned(result, places[:, view.drawing.nodes].ravel(), stand_ins.ravel())


def _evenly(is_named: np.ndarray, most: int) -> tuple[Indices, Indices]:
    """Some entries, with the named ones and both ends; and for each entry, the nearest of those."""
    total = len(is_named)
    even = np.rint(np.linspace(0, total - 1, min(total, most))).astype(int)
    kept = np.union1d(even, np.flatnonzero(is_named))
    return kept, np.searchsorted((kept[1:] + kept[:-1]) / 2, np.arange(total))


def _along_curve(drawing: Drawing, most: int, is_named: np.ndarray) -> tuple[Drawing, Indices]:
    kept, nearest = _evenly(is_named, most)
    labels = drawing.labels and [drawing.labels[k] for k in kept]
    fewer = replace(
        drawing, corners=drawing.corners[kept], nodes=drawing.nodes[kept], labels=labels
    )
    return fewer, nearest


def _merged(drawing: Drawing, most: int, is_named: np.ndarray) -> tuple[Drawing, Indices]:
    """The corners around each point of a grid become a named one, or the one nearest to it.

    Flat cells vanish.
    """
    corners = drawing.corners
    extents = np.ptp(corners, axis=0)
    unit = (corners - corners.min(axis=0)) / extents
    shape = extents / extents.max() if drawing.to_scale else np.ones(len(extents))
    dimension = min(len(extents), max(drawing.cells.shape[1] - 1, 2))
    divisions = (most / np.prod(np.sort(shape)[-dimension:])) ** (1 / dimension)
    while True:
        counts = np.maximum(np.floor(divisions * shape), 1)
        scaled = unit * counts
        boxes = np.ravel_multi_index(tuple(np.rint(scaled).astype(int).T), (counts + 1).astype(int))
        found, nearest = np.unique(boxes, return_inverse=True)
        if len(found) <= most:
            break
        divisions *= 0.97 * (most / len(found)) ** (1 / dimension)
    order = np.lexsort([np.sum((scaled - np.rint(scaled)) ** 2, axis=1), ~is_named, nearest])
    kept = order[np.searchsorted(nearest[order], np.arange(len(found)))]
    cells = np.sort(nearest.astype(np.uint16)[drawing.cells], axis=1)
    cells = np.unique(cells[np.diff(cells, axis=1).all(axis=1)], axis=0)
    return replace(drawing, corners=corners[kept], nodes=drawing.nodes[kept], cells=cells), nearest
