"""The axes along which an output can be aligned: an array's own, or a plane mesh's directions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...hilbert.geometry import Geometry
from ...hilbert.location import Locator
from ...hilbert.places import along_axis, rows_of, stencil_in
from ...hilbert.space import Space
from ...types import Array
from ...wording import listed

LEAST_STEPS = 12
MOST_VALUES = 2**14  # of one snapshot's curves, and so the most steps of an axis
FINEST_GRID = 192, 64  # steps along a mesh, and across it


@dataclass(frozen=True, eq=False)
class Line:
    """An axis with ascending `places`, and a grid of those × some cells across it.

    `to_grid` takes a flattened field there, and `from_grid` takes it back.
    """

    name: str
    places: Array
    to_grid: sparse.csr_array
    from_grid: sparse.csr_array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.places), self.to_grid.shape[0] // len(self.places)


def lines_of(space: Space, align: bool | str | None = None, *, on_mesh: bool = True) -> list[Line]:
    """Return the axes that can be aligned. If `align` asks for one that cannot, refuse."""
    lines, faults = [], {}
    for name, values, dimension in _axes(space):
        if isinstance(align, str) and name != align:
            continue
        steps, order = np.diff(values), np.argsort(values)
        is_mesh = space.geometry is not None and dimension == space.series
        cells = np.arange(math.prod(space.shape)).reshape(*space.shape[:dimension], len(values), -1)
        cells = np.moveaxis(cells, dimension, 0).reshape(len(values), -1)[order]
        if not LEAST_STEPS <= len(values) <= MOST_VALUES:
            faults[name] = f"has {len(values):,} steps, and not {LEAST_STEPS} to {MOST_VALUES:,}"
        elif not np.diff(values[order]).all() or (not is_mesh and steps.min() < 0 < steps.max()):
            faults[name] = "repeats or turns back"
        elif space.mask is not None and (space.mask[cells] != space.mask[cells[0]]).any():
            faults[name] = "has values missing at some of its steps"
        else:
            picks = rows_of(np.ones((cells.size, 1)), cells.reshape(-1, 1), cells.size)
            lines.append(Line(name, values[order], picks, picks.T.tocsr()))
    for name in _directions(space) if on_mesh else ():
        if space.geometry and align in (None, True, name):
            lines.append(_along_mesh(space.geometry, name))
    if align and not lines:
        if faults:
            name, fault = next(iter(faults.items()))
            raise InputError(f"the axis {name!r} {fault}, so it cannot be aligned.")
        known = f"; it has {listed(names)}" if (names := _names(space)) else ""
        wanted = "" if align is True else f" {align!r}"
        raise InputError(f"there is no axis{wanted} to align along{known}.")
    return lines


def check_alignment(spaces: Mapping[str, Space], align: bool | str | None) -> None:
    """Refuse to `align` if no output has such an axis, or one has it and it cannot be aligned."""
    having = {name: space for name, space in spaces.items() if align and has_axis(space, align)}
    for name, space in (having or spaces).items() if align else ():
        try:
            lines_of(space, align)
        except InputError as error:
            raise InputError(f"the output {name!r}: {error}") from None


def has_axis(space: Space, name: bool | str) -> bool:
    """Whether it has an axis of that name, or if that is True, any axis."""
    return any(name in (True, each) for each in _names(space))


def _names(space: Space) -> list[str]:
    return [*(name for name, _, _ in _axes(space)), *_directions(space)]


def _axes(space: Space) -> list[tuple[str, Array, int]]:
    """Return each one's name, values and dimension. A plain array's are its indices."""
    axes = [(a.name, a.values.astype(float), a.dimension) for a in space.axes if not a.is_text]
    labelled = {axis.dimension for axis in space.axes}
    geometry = space.geometry
    plain = 0 if space.columns else space.series if geometry else len(space.shape)
    for k in sorted(set(range(plain)) - labelled):
        name = "step" if k < space.series else "index" if plain == 1 else f"index {k}"
        axes.append((name, np.arange(space.shape[k], dtype=float), k))
    if geometry and geometry.coordinates.shape[1] == 1:
        axes.append(("x", geometry.coordinates[:, 0], int(space.series)))
    return axes


def _directions(space: Space) -> str:
    """Return the names of those of a scalar field on a plane mesh. A front crosses one of them."""
    mesh = space.geometry
    is_plane = mesh is not None and (mesh.coordinates.shape[1], mesh.cells.shape[1]) == (2, 3)
    is_scalar = mesh is not None and space.shape == (len(mesh.coordinates),)
    return "xy" if is_plane and is_scalar and space.mask is None else ""


def _along_mesh(mesh: Geometry, name: str) -> Line:
    """Lay a grid over the mesh. Outside that, a field has the values of its nearest edge."""
    order = slice(None, None, 1 if name == "x" else -1)
    nodes = mesh.coordinates[:, order]
    counts = np.clip(np.sqrt(len(nodes)) * np.array([3, 1.5]), LEAST_STEPS, FINEST_GRID).astype(int)
    along, across = map(np.linspace, nodes.min(axis=0), nodes.max(axis=0), counts)
    places = np.stack(np.meshgrid(along, across, indexing="ij"), axis=2).reshape(-1, 2)[:, order]
    located = Locator(mesh).locate(places)
    to_grid = stencil_in(mesh, located, places, located.distances == 0).matrix(len(nodes))
    first, second = along_axis(along, nodes[:, 0]), along_axis(across, nodes[:, 1])
    weights = first.weights[:, :, None] * second.weights[:, None]
    corners = len(across) * first.nodes[:, :, None] + second.nodes[:, None]
    return Line(
        name, along, to_grid, rows_of(weights.reshape(-1, 4), corners.reshape(-1, 4), len(places))
    )
