"""From a place to a field's value there, as a sum over its nodes; and from a value to its place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..types import Array, Indices
from .geometry import Geometry
from .location import Located, Locator
from .space import Space

SLACK = 0.01  # of a cell: a place on the boundary may have been written with few digits
SAME_PLACE = 1e-3  # of the extent of some scattered points


@dataclass(frozen=True, eq=False)
class Stencil:
    """The value at place i is Σⱼ weights[i, j] field[nodes[i, j]], if the place was `found`."""

    nodes: Indices
    weights: Array
    found: np.ndarray

    def matrix(self, nodes: int) -> sparse.csr_array:
        """Return the places × nodes matrix that gives a field's values there."""
        return rows_of(self.weights, self.nodes, nodes)


def rows_of(weights: Array, columns: Indices, width: int) -> sparse.csr_array:
    """Return the matrix whose row i has the `weights[i]` in the `columns[i]`."""
    rows = np.repeat(np.arange(len(weights)), weights.shape[1])
    matrix = sparse.csr_array((weights.ravel(), (rows, columns.ravel())), (len(weights), width))
    matrix.eliminate_zeros()
    return matrix


def stencil_at(geometry: Geometry, places: Array) -> Stencil:
    """Linear within each simplex, or constant if the field is. Scattered points must be met."""
    if geometry.cells.shape[1] == 1:
        return matching(geometry.coordinates, places)
    locator = Locator(geometry)
    located = locator.locate(places, slack=SLACK)
    found = located.distances <= SLACK * locator.diameters(located.cells)
    return stencil_in(geometry, located, places, found)


def stencil_in(geometry: Geometry, located: Located, places: Array, found: np.ndarray) -> Stencil:
    """Return the stencil of places whose cells are known."""
    cells, weights = located.cells, located.weights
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


def along_axis(known: Array, wanted: Array) -> Stencil:
    """Interpolate linearly between an axis's values, in any order, and go on beyond its ends."""
    values, places = np.unique(known, return_index=True)
    found = (wanted >= values[0]) & (wanted <= values[-1])
    if len(values) == 1:
        return Stencil(np.full((len(wanted), 1), places[0]), np.ones((len(wanted), 1)), found)
    left = np.clip(np.searchsorted(values, wanted) - 1, 0, len(values) - 2)
    share = (wanted - values[left]) / (values[left + 1] - values[left])
    nodes = np.column_stack([places[left], places[left + 1]])
    return Stencil(nodes, np.column_stack([1 - share, share]), found)


def by_label(known: Sequence[str], wanted: Sequence[str]) -> Stencil:
    """Pick the entry that has each wanted label."""
    numbers = {label: k for k, label in enumerate(known)}
    nodes = np.array([numbers.get(label, -1) for label in wanted])
    return Stencil(nodes[:, None], np.ones((len(nodes), 1)), nodes >= 0)


@dataclass(frozen=True)
class Place:
    """Where one value of a field lies. None stands for what does not apply to that field."""

    index: list[int]
    labels: dict[str, Any]  # its value on each axis
    column: str | None
    coordinates: list[float] | None  # of its node
    step: int | None  # of a series on a mesh that has no times
    component: int | None  # at its node

    def describe(self) -> dict[str, Any]:
        """Return it as plain data."""
        on_mesh = {} if self.coordinates is None else {"coordinates": self.coordinates}
        return {"index": self.index, **self.labels, **on_mesh}

    def __str__(self) -> str:
        if self.column:
            return self.column
        parts = [
            f"{k} = {v if isinstance(v, str) else format(v, '.4g' if v % 1 else '.10g')}"
            for k, v in self.labels.items()
        ]
        if self.coordinates is not None:
            parts.insert(0, f"({', '.join(f'{x:.4g}' for x in self.coordinates)})")
        if self.step is not None:
            parts.append(f"step {self.step}")
        if self.component is not None:
            parts.append(f"in component {self.component}")
        return ", ".join(parts) or f"the index {', '.join(map(str, self.index))}"


def place_of(space: Space, flat: int) -> Place:
    """Return the place of a flattened field's value."""
    index = [int(k) for k in np.unravel_index(flat, space.shape)]
    labels = {axis.name: axis.values[index[axis.dimension]].item() for axis in space.axes}
    coordinates = step = component = None
    if geometry := space.geometry:
        per_step = math.prod(space.shape[space.series :])
        components = space.components
        coordinates = geometry.coordinates[flat % per_step // components].tolist()
        step = index[0] if space.series and not space.times else None
        component = flat % components if components > 1 else None
    column = space.columns[flat] if space.columns else None
    return Place(index, labels, column, coordinates, step, component)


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
