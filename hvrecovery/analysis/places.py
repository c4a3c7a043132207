"""Which values of an output a row of a table means: by its place, its time and its labels."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..files.frames import as_label
from ..files.names import is_place, is_step, without_unit
from ..files.tables.table import Table
from ..hilbert.geometry import Geometry
from ..hilbert.places import Stencil, along_axis, by_label, matching, rows_of, stencil_at
from ..hilbert.space import Axis, Space
from ..types import Array
from ..wording import listed

COORDINATES = ("x", "y", "z")
ROLES = {
    "x": r"easting|lon(gitude)?|(place\[0\]|points[:_]0)",
    "y": r"northing|lat(itude)?|(place\[1\]|points[:_]1)",
    "z": r"place\[2\]|points[:_]2",
    "index": r"index|node",
    "value": r"values?|readings?|observed|observations?|measured|measurements?",
    "noise": r"noise([_ -]std)?|std|sigma",
}


def role_of(name: str) -> str:
    """What a column of that name holds: "x" for "X (m)", "time" for "t". Else the name itself."""
    bare = without_unit(name).casefold()
    for role, pattern in ROLES.items():
        if re.fullmatch(pattern, bare):
            return role
    if is_step(name):
        return "time"
    if is_place(name):
        return next(letter for letter in bare if letter in COORDINATES)
    return bare


def columns_of(table: Table) -> dict[str, np.ndarray]:
    """All named columns of a table, be they numbers, text or its index."""
    names = table.names or ()
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{table.path} has two columns named {twice[0]!r}.")
    if np.iscomplexobj(table.values):
        raise InputError(f"{table.path} has complex numbers.")
    columns = dict(zip(names, table.values.T.astype(float), strict=False))
    columns |= {name: np.array(cells, str) for name, cells in table.text.items()}
    if table.index and table.index_name:
        columns[table.index_name] = np.array(table.index, str)
    return columns


@dataclass(eq=False)
class Rows:
    """Some rows of a table. `where(i)` names row i, and the columns that were read are `used`."""

    columns: Mapping[str, np.ndarray]
    count: int
    where: Callable[[int], str]
    used: set[str] = field(default_factory=set)

    def find(self, *names: str) -> str | None:
        """A column that is filled in, and has the first possible one of these names or roles."""
        filled = [key for key, cells in self.columns.items() if not is_empty(cells).all()]
        for name in names:
            alike = [key for key in filled if role_of(key) == role_of(name)]
            if name in filled:
                return name
            if len(alike) > 1:
                raise InputError(f"the columns {listed(alike)} all give the {name}; keep one.")
            if alike:
                return alike[0]
        return None

    def cells(self, what: str, *names: str) -> np.ndarray:
        """Those of a column that every row needs."""
        key = self.find(*names)
        empty = is_empty(self.columns[key]) if key else np.ones(self.count, bool)
        self.require(~empty, lambda _: f"{what} is missing; give it in a column {names[0]!r}.")
        assert key is not None
        self.used.add(key)
        return self.columns[key]

    def numbers(self, what: str, *names: str) -> Array:
        cells = self.cells(what, *names)
        if cells.dtype.kind == "U":
            self.require(np.char.isdecimal(cells), lambda i: f"{what}, {cells[i]}, is no number.")
        values = cells.astype(float)
        self.require(np.isfinite(values), lambda _: f"{what} is not finite.")
        return values

    def require(self, holds: np.ndarray, fault: Callable[[int], str]) -> None:
        """Refuse the first row in which something does not hold."""
        if not holds.all():
            row = int(holds.argmin())
            raise InputError(f"{self.where(row)}: {fault(row)}")


def is_empty(cells: np.ndarray) -> np.ndarray:
    return np.isin(cells, ("", "nan")) if cells.dtype.kind == "U" else np.isnan(cells)


def weights_for(rows: Rows, space: Space, name: str) -> sparse.csr_array:
    """The matrix that takes a flattened field of the output `name` to the values of the rows."""
    nodes = np.zeros((rows.count, 1), int)
    weights = np.ones((rows.count, 1))
    for size, stencil in _along_dimensions(rows, space, name):
        nodes = (size * nodes[:, :, None] + stencil.nodes[:, None]).reshape(rows.count, -1)
        weights = (weights[:, :, None] * stencil.weights[:, None]).reshape(rows.count, -1)
    return rows_of(weights, nodes, math.prod(space.shape))


def _along_dimensions(rows: Rows, space: Space, name: str) -> list[tuple[int, Stencil]]:
    """The size and the stencil of each dimension. One stencil may serve all that are left."""
    parts = []
    for dimension, size in enumerate(space.shape):
        axes = [axis for axis in space.axes if axis.dimension == dimension]
        left = math.prod(space.shape[dimension:])
        if space.series and dimension == 0:
            times = space.times or Axis("time", np.arange(size, dtype=float), 0)
            parts.append((size, _along(rows, times, name)))
        elif space.geometry:
            count = len(space.geometry.coordinates)
            parts.append((count, on_mesh(rows, space.geometry, name)))
            return [*parts, (left // count, _counted(rows, left // count, "component", name))]
        elif given := [axis for axis in axes if rows.find(*_names_of(axis))]:
            parts.append((size, _on_axes(rows, given, len(axes), name)))
        elif axes and not rows.find("index"):
            parts.append((size, _on_axes(rows, axes, len(axes), name)))  # which says what it lacks
        elif any(axis.dimension > dimension for axis in space.axes) and not axes:
            parts.append((size, _counted(rows, size, "index", name)))
        else:
            return [*parts, (left, _counted(rows, left, "index", name))]
    return parts


def _names_of(axis: Axis) -> tuple[str, ...]:
    return (axis.name, "place") if axis.is_text else (axis.name,)


def on_mesh(rows: Rows, geometry: Geometry, name: str) -> Stencil:
    """Return the stencil on a mesh: by the rows' coordinates, or else by their numbers of nodes."""
    if not rows.find("x", "place") and rows.find("node") == "node":
        return _counted(rows, len(geometry.coordinates), "node", name)
    corners = geometry.corners
    places = np.tile(corners[0], (rows.count, 1))
    for k, letter in enumerate(COORDINATES):
        names = (letter, "place") if corners.shape[1] == 1 and k == 0 else (letter,)
        if k >= corners.shape[1] and rows.find(letter):
            is_flat = rows.numbers(f"the coordinate {letter}", letter) == 0
            fault = f"the place lies outside the mesh of {name}, which has no {letter}."
            rows.require(is_flat, lambda _, fault=fault: fault)  # type: ignore[misc]
        elif k < corners.shape[1] and (rows.find(*names) or np.ptp(corners[:, k])):
            places[:, k] = rows.numbers(f"the coordinate {letter} of {name}", *names)
    stencil = stencil_at(geometry, places)
    if geometry.cells.shape[1] == 1:
        fault = f"is none of the {len(corners)} points at which {name} is kept"
    else:
        box = f"{_point(corners.min(axis=0))} to {_point(corners.max(axis=0))}"
        fault = f"lies outside the mesh of {name}, which reaches from {box}"
    rows.require(stencil.found, lambda i: f"the place {_point(places[i])} {fault}.")
    return stencil


def _point(place: Array) -> str:
    return f"({', '.join(f'{x:.8g}' for x in place)})"


def _on_axes(rows: Rows, given: list[Axis], axes: int, name: str) -> Stencil:
    """Return the stencil along a dimension with that many `axes`, of which the rows have some."""
    if labelled := [axis for axis in given if axis.is_text]:
        axis = labelled[0]
        cells = rows.cells(f"the {axis.name} of {name}", *_names_of(axis))
        labels = [as_label(cell) for cell in cells]
        stencil = by_label(axis.values.tolist(), labels)
        choices = listed(axis.values.tolist())
        rows.require(stencil.found, lambda i: f"{name} has no {labels[i]!r}; it has {choices}.")
        return stencil
    if axes == 1:
        return _along(rows, given[0], name)
    places = np.column_stack([rows.numbers(f"the {axis.name}", axis.name) for axis in given])
    stencil = matching(np.column_stack([axis.values for axis in given]), places)
    rows.require(stencil.found, lambda i: f"{name} has no single value at {_point(places[i])}.")
    return stencil


def _along(rows: Rows, axis: Axis, name: str) -> Stencil:
    """Linear between the axis's values."""
    what = f"the {role_of(axis.name)}"
    wanted = rows.numbers(f"{what} of {name}", axis.name)
    known = np.sort(axis.values)
    slack = 1e-6 * (np.ptp(known) or abs(known[0]))
    extent = f"{name}, which runs from {known[0]:.8g} to {known[-1]:.8g}"
    is_inside = (wanted >= known[0] - slack) & (wanted <= known[-1] + slack)
    rows.require(is_inside, lambda i: f"{what} {wanted[i]:.8g} lies beyond the series {extent}.")
    return along_axis(axis.values, wanted.clip(known[0], known[-1]))


def _counted(rows: Rows, size: int, column: str, name: str) -> Stencil:
    """Return the stencil of the entries that a column gives as whole numbers from 0."""
    numbers = np.zeros(rows.count)
    if size > 1:
        numbers = rows.numbers(f"the {column} among {size:,} values of {name}", column)
    is_known = (numbers % 1 == 0) & (numbers >= 0) & (numbers < size)
    rows.require(is_known, lambda i: f"{name} has no {column} {numbers[i]:g}, but 0 to {size - 1}.")
    return Stencil(numbers.astype(int)[:, None], np.ones((rows.count, 1)), is_known)
