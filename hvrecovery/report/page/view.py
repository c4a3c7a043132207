"""Any field as steps × nodes × components, with its nodes on a curve, on cells or at dots."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...files.names import is_place, is_time
from ...hilbert.geometry import Geometry
from ...hilbert.space import Axis, Space
from ...types import Array, Indices

MOST_COMPONENTS = 9


@dataclass(frozen=True, eq=False)
class Drawing:
    """Corner i lies at `corners[i]`, and shows the node `nodes[i]`.

    The `cells` are triangles or tetrahedra of corners, or single corners for dots. Corners with one
    coordinate are in ascending order, and joined if the cells have two. `axes` names the
    coordinates, which share a unit if `to_scale`. `labels` stand for the only one.
    """

    corners: Array
    nodes: Indices
    cells: Indices
    axes: list[str]
    to_scale: bool = False
    labels: list[str] | None = None


@dataclass(frozen=True, eq=False)
class View:
    """`places[step, node, component]` is that value's index in the flattened field."""

    places: Indices
    drawing: Drawing
    steps: list[str]
    components: list[str]
    is_vector: bool = False


def view_of(space: Space) -> View:
    """Return the view of an output that is no single number."""
    places = np.arange(math.prod(space.shape)).reshape(space.shape)
    if geometry := space.geometry:
        steps = _entries(space, 0) if space.series else [""]
        places = places.reshape(len(steps), len(geometry.coordinates), -1)
        components = [f"component {k}" for k in range(places.shape[2])]
        return View(places, _of_mesh(geometry), steps, components, 1 < len(components) <= 3)

    # The two longest dimensions are drawn, unless one is time or short. The others are steps.
    sizes = space.shape
    others = sorted(range(len(sizes)), key=lambda k: (_is_time(space, k), -sizes[k]))
    short = [k for k in others if sizes[k] <= MOST_COMPONENTS and not _is_time(space, k)]
    parts = short[-1:] if len(sizes) > 1 and not _places_along(space, short[-1:]) else []
    others = [k for k in others if k not in parts]
    drawn = others[:1]
    if len(others) > 1 and not _is_time(space, others[1]) and len(_places_along(space, drawn)) < 2:
        drawn = sorted(others[:2])
    stepped = sorted(set(others) - set(drawn))
    steps = [""]
    for k in stepped:
        steps = [f"{first}, {last}".lstrip(", ") for first in steps for last in _entries(space, k)]
    components = _entries(space, parts[0]) if parts else [""]
    places = places.transpose([*stepped, *drawn, *parts]).reshape(len(steps), -1, len(components))
    drawing = _of_grid(space, drawn) if len(drawn) == 2 else _of_line(space, drawn[0])
    return View(places, drawing, steps, components)


def _axes(space: Space, dimension: int) -> list[Axis]:
    """Those that vary: a time first, and labels last."""
    axes = [axis for axis in space.axes if axis.dimension == dimension]
    varying = [axis for axis in axes if (axis.values != axis.values[0]).any()]
    return sorted(varying or axes, key=lambda axis: (axis.is_text, not is_time(axis.name)))


def _is_time(space: Space, dimension: int) -> bool:
    named = any(is_time(axis.name) for axis in _axes(space, dimension))
    return named or bool(space.series and dimension == 0)


def _places_along(space: Space, dimensions: list[int]) -> list[Axis]:
    axes = [axis for k in dimensions for axis in _axes(space, k)]
    return [axis for axis in axes if is_place(axis.name) and not axis.is_text]


def _entries(space: Space, dimension: int) -> list[str]:
    """A name for each entry along a dimension."""
    axes = _axes(space, dimension)
    if not axes:
        word = "step" if _is_time(space, dimension) else "index"
        return [f"{word} {k}" for k in range(space.shape[dimension])]
    if axes[0].is_text:
        return axes[0].values.tolist()
    return [f"{axes[0].name} = {value:.6g}" for value in axes[0].values]


def _of_mesh(geometry: Geometry) -> Drawing:
    corners, cells = geometry.corners, geometry.cells
    nodes = np.arange(len(corners)) if geometry.vertex_nodes is None else geometry.vertex_nodes
    if geometry.cell_nodes is not None:
        corners = corners[cells.ravel()]
        nodes = np.repeat(geometry.cell_nodes[:, 0], cells.shape[1])
        cells = np.arange(cells.size).reshape(cells.shape)
    varies = np.flatnonzero(np.ptp(corners, axis=0))
    if len(varies) == 0:
        varies = np.arange(1)
    axes = ["xyz"[k] for k in varies]
    drawing = Drawing(corners[:, varies], nodes, cells, axes, to_scale=True)
    if len(varies) == 1:  # at a jump, the left cell's corner comes first
        x = drawing.corners[:, 0]
        middles = np.zeros(len(x))
        middles[cells] = x[cells].mean(axis=1, keepdims=True)
        order = np.lexsort([middles, x])
        return replace(drawing, corners=drawing.corners[order], nodes=nodes[order])
    if cells.shape[1] == 2:  # a curve in space has no area to colour
        return replace(drawing, cells=np.arange(len(corners))[:, None])
    return drawing


def _numbers(space: Space, dimension: int) -> tuple[str, Array]:
    """The name and the values of a dimension's axis, if those are distinct numbers."""
    for axis in _axes(space, dimension):
        if not axis.is_text and len(np.unique(axis.values)) == len(axis.values):
            return axis.name, axis.values.astype(float)
    name = "step" if _is_time(space, dimension) else "index"
    return name, np.arange(space.shape[dimension], dtype=float)


def _of_line(space: Space, dimension: int) -> Drawing:
    nodes = np.arange(space.shape[dimension])
    places = _places_along(space, [dimension])[:3]
    corners = np.transpose([axis.values for axis in places])
    if len(places) > 1 and len(np.unique(corners, axis=0)) == len(nodes):
        return Drawing(corners, nodes, nodes[:, None], [each.name for each in places], True)
    name, x = _numbers(space, dimension)
    labels = None
    if name == "index" and (axes := _axes(space, dimension)):
        labels = [", ".join(map(str, row)) for row in zip(*(a.values for a in axes), strict=True)]
    elif name == "index" and space.columns and len(space.shape) == 1:
        labels = list(space.columns)
    order = np.argsort(x)
    cells = nodes[:, None] if labels else np.column_stack([nodes[:-1], nodes[1:]])
    return Drawing(x[order, None], order, cells, [name], labels=labels)


def _of_grid(space: Space, dimensions: list[int]) -> Drawing:
    (y_name, y), (x_name, x) = (_numbers(space, k) for k in dimensions)
    if x_name == y_name:
        y_name, x_name = "row", "column"
    nodes = np.arange(len(y) * len(x))
    grid = nodes.reshape(len(y), len(x))[np.argsort(y)][:, np.argsort(x)]
    a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    cells = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    corners = np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))])
    if y_name.lower().startswith(("x", "lon", "east")):
        return Drawing(corners[:, ::-1], nodes, cells, [y_name, x_name])
    return Drawing(corners, nodes, cells, [x_name, y_name])
