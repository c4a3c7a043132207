"""A field's value at any place, as a weighted sum of its nodal values."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..types import Array, Indices
from .geometry import Geometry

SLACK = 0.01  # of a cell: a place on the boundary may have been written with few digits
NEAREST_CELLS = 12
SAME_PLACE = 1e-3  # of the extent of some scattered points


@dataclass(frozen=True, eq=False)
class Stencil:
    """The value at place i is Σⱼ weights[i, j] field[nodes[i, j]], if the place was `found`."""

    nodes: Indices
    weights: Array
    found: np.ndarray


def stencil_at(geometry: Geometry, places: Array) -> Stencil:
    """Linear within each simplex, or constant if the field is. Scattered points must be met."""
    if geometry.cells.shape[1] == 1:
        return matching(geometry.coordinates, places)
    corners = geometry.corners[geometry.cells]
    cells, weights, found = _locate(corners, places)
    if geometry.cell_nodes is not None:
        nodes = geometry.cell_nodes[cells]
        return Stencil(nodes, np.full(nodes.shape, 1 / nodes.shape[1]), found)
    if geometry.vertex_nodes is None:
        return Stencil(geometry.cells[cells], weights, found)

    # A discontinuous field's nodes lie inside the cell, and not at the corners that show them.
    # On a periodic mesh a node may lie at the far side, and there the corners are right.
    nodes = geometry.vertex_nodes[geometry.cells[cells]]
    positions = geometry.coordinates[nodes]
    own, distances = _barycentric(positions, places)
    shifts = np.linalg.norm(positions - corners[cells], axis=2).max(axis=1)
    is_usable = (shifts < _radii(corners[cells])) & (distances < SLACK)
    return Stencil(nodes, np.where(is_usable[:, None], own, weights), found)


def matching(points: Array, places: Array) -> Stencil:
    """The one of the `points` at which each place lies."""
    distances, nearest = KDTree(points).query(places, k=2)
    extent = np.ptp(points, axis=0).max() or np.abs(points).max()
    found = distances[:, 0] <= np.minimum(SAME_PLACE * extent, distances[:, 1] / 4)
    return Stencil(nearest[:, :1], np.ones((len(places), 1)), found)


def _locate(corners: Array, places: Array) -> tuple[Indices, Array, np.ndarray]:
    """Each place's cell, its barycentric coordinates there, and whether it lies inside."""
    tree = KDTree(corners.mean(axis=1))
    reach = (1 + 4 * SLACK) * _radii(corners).max()
    count = min(NEAREST_CELLS, len(corners))
    nearest = tree.query(places, k=count)[1].reshape(len(places), count)
    cells, weights, outside = _best_of(nearest, corners, places)
    for i in np.flatnonzero(outside > 1e-9):  # beside a long cell, the nearest centres mislead
        within = np.array([[cells[i], *tree.query_ball_point(places[i], reach)]])
        (cells[i],), (weights[i],), (outside[i],) = _best_of(within, corners, places[i, None])
    return cells, weights, outside <= SLACK


def _best_of(candidates: Indices, corners: Array, places: Array) -> tuple[Indices, Array, Array]:
    """Of each place's candidate cells, the one that it lies least outside of."""
    weights, distances = _barycentric(corners[candidates], places[:, None])
    outside = np.maximum(-weights.min(axis=2), distances)
    best = np.arange(len(places)), outside.argmin(axis=1)
    return candidates[best], weights[best], outside[best]


def _barycentric(corners: Array, places: Array) -> tuple[Array, Array]:
    """The coordinates of places in simplices, and their distances from the simplices' planes.

    A distance is relative to the size of the simplex.
    """
    edges = corners[..., 1:, :] - corners[..., :1, :]
    offsets = (places - corners[..., 0, :])[..., None, :]
    along = offsets @ np.linalg.pinv(edges, rcond=1e-12)
    distances = np.linalg.norm((offsets - along @ edges)[..., 0, :], axis=-1)
    weights = np.concatenate([1 - along.sum(axis=-1), along[..., 0, :]], axis=-1)
    weights[np.abs(weights) < 1e-12] = 0
    return weights, distances / np.maximum(_radii(corners), 1e-300)


def _radii(corners: Array) -> Array:
    return np.linalg.norm(corners - corners.mean(axis=-2, keepdims=True), axis=-1).max(axis=-1)
