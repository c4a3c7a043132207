"""A field's value at any place, as a weighted sum of its nodal values."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..types import Array, Indices
from .geometry import Geometry
from .location import Locator

SLACK = 0.01  # of a cell: a place on the boundary may have been written with few digits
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
    locator = Locator(geometry)
    located = locator.locate(places, slack=SLACK)
    cells, weights = located.cells, located.weights
    found = located.distances <= SLACK * locator.diameters(cells)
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
    corners = geometry.corners[geometry.cells[cells]]
    shifts = np.linalg.norm(positions - corners, axis=2).max(axis=1)
    is_usable = (shifts < _radii(corners)) & (distances < SLACK)
    return Stencil(nodes, np.where(is_usable[:, None], own, weights), found)


def matching(points: Array, places: Array) -> Stencil:
    """The one of the `points` at which each place lies."""
    distances, nearest = KDTree(points).query(places, k=2)
    extent = np.ptp(points, axis=0).max() or np.abs(points).max()
    found = distances[:, 0] <= np.minimum(SAME_PLACE * extent, distances[:, 1] / 4)
    return Stencil(nearest[:, :1], np.ones((len(places), 1)), found)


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
