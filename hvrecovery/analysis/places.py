"""Which values of an output a row of a table means: by its place, its time and its labels."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ..data.alignment import describe, is_count
from ..errors import InputError
from ..files.dates import DAYS, date_readings, days_of, in_days, is_dated
from ..files.frames import as_label
from ..files.names import is_axis, is_label, is_place, is_step, matched, unit_in, without_unit
from ..files.tables.row_order import unpadded
from ..files.tables.table import Table
from ..files.units import Units, conversion
from ..hilbert.geometry import Geometry
from ..hilbert.places import Stencil, along_axis, matching, rows_of, stencil_at
from ..hilbert.space import Axis, Space
from ..types import Array, Indices
from ..wording import listed

THE_INDEX = "the index"  # if it has no name
COORDINATES = ("x", "y", "z")
ROLES = {
    "x": r"easting|lon(gitude)?|(place\[0\]|points[:_]0)",
    "y": r"northing|lat(itude)?|(place\[1\]|points[:_]1)",
    "z": r"place\[2\]|points[:_]2",
    "index": r"index|node",
    "value": r"values?|readings?|observed|observations?|measured|measurements?|obs_?val(ue)?",
    "noise": r"noise([_ -]std)?|std|sigma|standard[_ -]deviation",
    "unit": r"units?",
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
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{table.path} has two columns named {twice[0]!r}.")
    if np.iscomplexobj(table.values):
        raise InputError(f"{table.path} has complex numbers.")
    columns = dict(zip(names, table.values.T.astype(float), strict=False))
    columns |= {name: np.array(cells, str) for name, cells in table.text.items()}
    if table.index and (table.index_name or not all(map(str.isdecimal, table.index))):
        cells = np.array(table.index, str)
        with suppress(ValueError):  # a frame's index may be of any numbers
            cells = cells if np.char.isdecimal(cells).all() else cells.astype(float)
        columns[table.index_name or THE_INDEX] = cells
    return columns


@dataclass(eq=False)
class Rows:
    """Some rows of a table. `where(i)` names row i, and the columns that were read are `used`.

    `units` are those that stand apart from the columns' names.
    """

    columns: Mapping[str, np.ndarray]
    count: int
    where: Callable[[int], str]
    used: set[str] = field(default_factory=set)
    units: Units = field(default_factory=dict)

    def take(self, rows: Indices) -> "Rows":
        columns = {key: cells[rows] for key, cells in self.columns.items()}
        return replace(self, columns=columns, count=len(rows), where=lambda i: self.where(rows[i]))

    def find(self, *names: str) -> str | None:
        """A column that is filled in, and has the first possible one of these names or roles."""
        filled = [key for key, cells in self.columns.items() if not is_empty(cells).all()]
        for name in names:
            alike = [key for key in filled if role_of(key) == role_of(name)]
            if (j := matched([name], filled)[0]) is not None:
                return filled[j]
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

    def column_for(self, axis: Axis) -> str | None:
        """The column with an axis's name or role, or else one that holds its labels or dates."""
        if key := self.find(axis.name, *["place"] * axis.is_text):
            return key
        for key, cells in self.columns.items():
            if is_empty(cells).any() or role_of(key) in (*ROLES, "output"):
                continue
            if cells.dtype.kind == "U" and date_readings(cells, key):
                is_one = is_dated(axis) or " since " in axis.unit
            else:
                has_labels = (_numbers_of(cells, axis) >= 0).mean() > 0.5 and len(set(cells)) > 1
                is_one = has_labels or (key == THE_INDEX and not axis.is_text)
            if is_one:
                return key
        return None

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
            parts.append((size, _on_axes(rows, [times], [times], name)))
        elif space.geometry:
            count = len(space.geometry.coordinates)
            parts.append((count, on_mesh(rows, space.geometry, name)))
            return [*parts, (left // count, _counted(rows, left // count, "component", name))]
        elif given := [axis for axis in axes if rows.column_for(axis)]:
            parts.append((size, _on_axes(rows, given, axes, name)))
        elif axes and not rows.find("index"):
            parts.append((size, _on_axes(rows, axes, axes, name)))  # which says what it lacks
        elif any(axis.dimension > dimension for axis in space.axes) and not axes:
            parts.append((size, _counted(rows, size, "index", name)))
        else:
            return [*parts, (left, _counted(rows, left, "index", name))]
    return parts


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


def _on_axes(rows: Rows, given: list[Axis], axes: list[Axis], name: str) -> Stencil:
    """Return the stencil along a dimension with those `axes`, of which the rows have some.

    Labels must be met. Among the values that have a row's labels, one further axis is interpolated.
    """
    of_values, of_rows, keys = _by_labels(rows, given, axes, name)
    measured = [(key, in_days(axis)) for axis, key in keys.items()]
    points = np.reshape([axis.values for _, axis in measured], (len(keys), len(of_values))).T
    wanted = np.reshape([_measures(rows, *each, name) for each in measured], (-1, rows.count)).T
    lacking = [axis.name for axis in axes if axis not in given and not is_count(axis)]
    is_curve = len(keys) == 1 and not (lacking and len(given) == 1)
    nodes, weights = np.zeros((rows.count, 2), int), np.zeros((rows.count, 2))
    for group in np.unique(of_rows):
        own, members = np.flatnonzero(of_rows == group), np.flatnonzero(of_values == group)
        distinct = len(np.unique(points[members], axis=0)) if keys else 1
        if not len(members) or (distinct < len(members) and (lacking or not keys)):
            more = f"; give its {listed(lacking)} too" if lacking and len(members) else ""
            raise InputError(f"{rows.where(own[0])}: {name} has no single value there{more}.")
        if not keys:
            nodes[own, 0], weights[own, 0] = members[0], 1
            continue
        stencil = (_along if is_curve else matching)(points[members], wanted[own])
        if not stencil.found.all():
            row = own[stencil.found.argmin()]
            place = ", ".join(f"{key} {as_label(rows.columns[key][row])}" for key in keys.values())
            extent = "; ".join(f"{axis.name} has {describe(axis)}" for axis in keys)
            fault = "lies beyond the series" if is_curve else "has no single value of"
            raise InputError(f"{rows.where(row)}: the {place} {fault} {name}, whose {extent}.")
        width = stencil.nodes.shape[1]
        nodes[own, :width], weights[own, :width] = members[stencil.nodes], stencil.weights
    return Stencil(nodes, weights, np.ones(rows.count, bool))


def _by_labels(
    rows: Rows, given: list[Axis], axes: list[Axis], name: str
) -> tuple[Indices, Indices, dict[Axis, str]]:
    """Number the values and the rows alike by their labels. Return the other axes' columns too."""
    size, keys = len(given[0].values), {}
    groups = np.zeros(size + rows.count, int)
    for axis in given:
        key = rows.column_for(axis) or axis.name
        cells = rows.cells(f"the {axis.name} of {name}", key)
        numbers = _numbers_of(cells, axis) if _holds_labels(axis, axes) else None
        if numbers is None or (is_dated(axis) and (numbers < 0).any()):
            keys[axis] = key
            continue
        if numbers[row := int(numbers.argmin())] < 0:
            choices = listed([*map(as_label, dict.fromkeys(axis.values.tolist()))])
            raise InputError(
                f"{rows.where(row)}: {name} has no {as_label(cells[row])!r}; it has {choices}."
            )
        labels = np.unique(axis.values, return_inverse=True)[1]
        groups = np.unique(size * groups + np.r_[labels, labels[numbers]], return_inverse=True)[1]
    return groups[:size], groups[size:], keys


def _holds_labels(axis: Axis, axes: Sequence[Axis]) -> bool:
    """Numbers may be mere labels, as those of wells are."""
    if axis.is_text or is_axis(axis.name):
        return axis.is_text
    return is_label(axis.name) or (len(axes) > 1 and not (axis.values % 1).any())


def _numbers_of(cells: np.ndarray, axis: Axis) -> Indices:
    """Return where each cell is among an axis's values, or −1."""
    distinct, which = np.unique(cells, return_inverse=True)
    labels, firsts = np.unique(axis.values, return_index=True)
    known = [unpadded(each) if each.isdecimal() else each for each in map(as_label, labels)]
    spellings = [
        {each: k for k, each in enumerate(map(spell, known))} for spell in (str, str.casefold)
    ]
    exact, folded = spellings[0], spellings[1] if len(spellings[1]) == len(known) else {}
    texts = [unpadded(each) if each.isdecimal() else each for each in map(as_label, distinct)]
    found = np.array([exact.get(each, folded.get(each.casefold(), -1)) for each in texts])
    return np.where(found < 0, -1, firsts[found])[which]


def _measures(rows: Rows, key: str, axis: Axis, name: str) -> Array:
    """Return a column's numbers or dates in the unit of an axis."""
    cells = rows.columns[key]
    days = days_of(cells, key) if cells.dtype.kind == "U" else None
    unit = rows.units.get(key) or unit_in(key) if days is None else DAYS
    if (days is not None or axis.unit == DAYS) and (" since " in unit) != (" since " in axis.unit):
        kind = "dates" if days is None else "numbers"
        raise InputError(
            f"{rows.where(0)}: the {axis.name} of {name} is in {kind}, and {key} is not."
        )
    values = rows.numbers(f"the {role_of(axis.name)} of {name}", key) if days is None else days
    return conversion(key, axis.name, (unit, axis.unit))(values)


def _along(known: Array, wanted: Array) -> Stencil:
    """Linear between an axis's values. Both are columns."""
    known, wanted = known[:, 0], wanted[:, 0]
    low, high = known.min(), known.max()
    slack = 1e-6 * (high - low or abs(low))
    is_inside = (wanted >= low - slack) & (wanted <= high + slack)
    return replace(along_axis(known, wanted.clip(low, high)), found=is_inside)


def _counted(rows: Rows, size: int, column: str, name: str) -> Stencil:
    """Return the stencil of the entries that a column gives as whole numbers from 0."""
    numbers = np.zeros(rows.count)
    if size > 1:
        numbers = rows.numbers(f"the {column} among {size:,} values of {name}", column)
    is_known = (numbers % 1 == 0) & (numbers >= 0) & (numbers < size)
    rows.require(is_known, lambda i: f"{name} has no {column} {numbers[i]:g}, but 0 to {size - 1}.")
    return Stencil(numbers.astype(int)[:, None], np.ones((rows.count, 1)), is_known)
