"""Find points in a mesh of simplices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..types import Array, Indices
from .geometry import Geometry

INSIDE = 1e-9  # a distance from a cell, over its diameter, that is only rounding
CANDIDATES = (4, 24, 256)  # the nearest cells that are tried, in turn, for points not yet found
MOST_ASTRAY = 1000  # points for which all cells are tried
PAIRS = 2**17  # of a point and a cell, at a time


@dataclass(frozen=True, eq=False)
class Located:
    """Each point's nearest cell, and the barycentric `weights` of the nearest place in it.

    The `distances` from that place are 0 within the mesh.
    """

    cells: Indices
    weights: Array
    distances: Array


class Locator:
    """Searches the cells of one mesh."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry

    @cached_property
    def centres(self) -> Array:
        """The centres of the cells."""
        geometry = self.geometry
        centres = np.zeros((len(geometry.cells), geometry.corners.shape[1]))
        for column in geometry.cells.T:
            centres += geometry.corners[column]
        return centres / geometry.cells.shape[1]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres, balanced_tree=False, compact_nodes=False)

    def diameters(self, cells: Indices) -> Array:
        """The longest edge of each of these cells."""
        corners = self.geometry.corners[self.geometry.cells[cells]]
        edges = corners[:, :, None] - corners[:, None]
        return np.sqrt(np.einsum("cijk,cijk->cij", edges, edges).max(axis=(1, 2), initial=0))

    def locate(self, points: Array, *, slack: float | None = None) -> Located:
        """Find each point's nearest cell.

        Beside long, thin cells the nearest centres mislead. So given a `slack`, all cells are tried
        for a point that seems to lie more than that share of a cell's diameter outside.
        """
        cell_count, width = self.geometry.cells.shape
        found = Located(
            np.zeros(len(points), int), np.zeros((len(points), width)), np.zeros(len(points))
        )
        searching = np.arange(len(points))
        for wanted in CANDIDATES if slack is None else (*CANDIDATES, cell_count):
            if slack is not None and wanted > CANDIDATES[-1]:
                sizes = self.diameters(found.cells[searching])
                searching = searching[found.distances[searching] > slack * sizes][:MOST_ASTRAY]
            count = min(wanted, cell_count)
            step = max(1, PAIRS // count)
            for start in range(0, len(searching), step):
                rows = searching[start : start + step]
                candidates = self._tree.query(points[rows], count)[1].reshape(len(rows), count)
                weights, distances = self._nearest_places(points[rows], candidates)
                best = np.arange(len(rows)), distances.argmin(axis=1)
                found.cells[rows] = candidates[best]
                found.weights[rows] = weights[best]
                found.distances[rows] = distances[best]
            is_inside = found.distances[searching] <= INSIDE * self.diameters(
                found.cells[searching]
            )
            found.distances[searching[is_inside]] = 0
            searching = searching[~is_inside]
        return found

    def _nearest_places(self, points: Array, candidates: Indices) -> tuple[Array, Array]:
        """Return the nearest place in each candidate cell.

        For a point outside it, the place is only about the nearest.
        """
        corners = self.geometry.corners[self.geometry.cells[candidates]]
        edges = corners[:, :, 1:] - corners[:, :, :1]
        offsets = points[:, None] - corners[:, :, 0]
        metric = edges @ edges.swapaxes(2, 3)  # which also serves a surface in space
        is_flat = np.linalg.det(metric) <= 0
        metric[is_flat] = np.eye(metric.shape[-1])
        along = np.linalg.solve(metric, edges @ offsets[..., None])[..., 0]
        weights: Array = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2)
        weights[weights < 1e-12] = 0
        weights /= weights.sum(axis=2, keepdims=True)
        misses = np.einsum("pcj,pcjk->pck", weights[..., 1:], edges) - offsets
        return weights, np.linalg.norm(misses, axis=2)
