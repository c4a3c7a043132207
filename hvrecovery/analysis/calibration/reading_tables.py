"""Which output, and which of its values, each entry of a table of readings measures."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...data.failure_marks import marked_rows
from ...data.reading import Reading
from ...errors import InputError
from ...files.dates import is_dated
from ...files.frames import as_label
from ...files.names import matched, unit_in, without_unit
from ...files.tables.table import Table, row_place
from ...files.units import Conversion, conversion, is_unit
from ...hilbert.space import Space
from ...types import Array, Indices
from ...wording import counted, listed
from ..places import COORDINATES, THE_INDEX, Rows, columns_of, is_empty, role_of, weights_for

LOCATING = (*COORDINATES, "time", "place", "index", "component")


class Target(NamedTuple):
    """What a name stands for: an `output`, its value at a flat `place`, or those on an `axis`."""

    output: str
    place: int | None = None
    axis: str | None = None


@dataclass(frozen=True, eq=False)
class Measured:
    """Some entries of one output. `weights` has a row for each one that is not empty."""

    name: str
    entries: Indices
    weights: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Entries:
    """Readings as they came, empty ones too, in their outputs' units.

    Each has a place among the `labels`, the name of its target, and the noise `std` that a table
    gives, or NaN. It came in one of the `units`, which is `scales` times the output's, and with
    the cells of some `places`.
    """

    values: Array
    labels: list[str]
    targets: np.ndarray
    std: Array
    scales: Array
    units: np.ndarray
    places: dict[str, np.ndarray]
    parts: list[Measured]
    notes: list[str] = field(default_factory=list)


def targets_in(spaces: Mapping[str, Space]) -> dict[str, Target]:
    """Return the outputs' names, and the names that belong to the values of just one output."""
    found: dict[str, list[Target]] = {}
    for name, space in spaces.items():
        for index, column in enumerate(space.columns or ()):
            found.setdefault(column, []).append(Target(name, index))
        for axis in space.axes:
            for label in set(axis.values.tolist()) if axis.is_text and not is_dated(axis) else ():
                found.setdefault(label, []).append(Target(name, axis=axis.name))
    taken = {*spaces, *(axis.name for space in spaces.values() for axis in space.axes)}
    values = {key: each[0] for key, each in found.items() if len(each) == 1 and key not in taken}
    return {name: Target(name) for name in spaces} | values


def unit_of(target: str, space: Space) -> str:
    """Return that of an output or a value. The bracket in a name such as v(out) holds none."""
    unit = unit_in(target)
    return (unit if " " in target or is_unit(unit) else "") or (
        space.unit if space.unit != unit else ""
    )


def to_unit_of(target: str, space: Space, name: str, unit: str = "") -> Conversion:
    """Return the conversion of readings with that name and unit."""
    by_names = conversion(name, target, ("", "" if unit_in(target) else space.unit))
    return (
        conversion(name, without_unit(target), (unit, unit_of(target, space))) if unit else by_names
    )


def picking(indices: Indices, size: int) -> sparse.csr_array:
    parts = np.ones(len(indices)), indices, np.arange(len(indices) + 1)
    return sparse.csr_array(parts, shape=(len(indices), size))


def in_order(values: Array, space: Space, name: str) -> sparse.csr_array:
    """The weights of readings that run through all of an output's values, once or more."""
    require_known_order(space, name)
    size = math.prod(space.shape)
    return picking(np.flatnonzero(~np.isnan(values)) % size, size)


def require_known_order(space: Space, name: str) -> None:
    geometry = space.geometry
    is_scattered = geometry and geometry.cells.shape[1] == 1 and len(geometry.coordinates) > 1
    if geometry and is_scattered and not geometry.is_in_given_order:
        raise InputError(
            f"the readings of {name} have no places. Its points are sorted by position, which need "
            "not be the order in which the model lists them. Give a table with the columns "
            f"{', '.join(COORDINATES[: geometry.coordinates.shape[1]])} and value."
        )


def entries_of_table(table: Table, spaces: Mapping[str, Space]) -> Entries:
    whole = Rows(
        columns_of(table), len(table.values), lambda row: f"{table.path}, {row_place(table, row)}"
    )
    whole = replace(whole, units=table.units)
    known = targets_in(spaces)
    names, targets, keys, rows = _entries(table, whole, spaces, known)
    columns = [_numbers(whole, key) for key in keys[: len(rows) // whole.count].tolist()]
    values = np.column_stack(columns).ravel().astype(float)
    failed = marked_rows(table, Reading())[rows]
    values[failed] = np.nan
    notes = [f"Skipped {counted(failed.sum(), 'reading')} marked as failed."] * bool(failed.any())
    noise, unit = whole.find("noise"), whole.find("unit")
    whole.used.update(filter(None, (noise, unit)))
    std = _numbers(whole, noise)[rows] if noise else np.full(len(rows), np.nan)
    units = whole.columns[unit][rows].astype(str) if unit else np.full(len(rows), "")
    scales, came_in = np.ones(len(rows)), np.full(len(rows), "", object)

    others = replace(whole, columns={k: v for k, v in whole.columns.items() if k not in whole.used})
    parts = []
    kinds, kind_of = np.unique(np.array([targets, names, keys, units]), axis=1, return_inverse=True)
    for entries in _groups(kind_of.ravel()):
        target, name, key, own = kinds[:, kind_of.ravel()[entries[0]]].tolist()
        if target in known:
            space = spaces[known[target].output]
            own = own.replace("nan", "") or table.units.get(key) or unit_in(key) * (key != name)
            convert = to_unit_of(target, space, name, own)
            values[entries], scales[entries] = convert(values[entries]), convert.scale
            came_in[entries] = own = own or unit_of(name if unit_in(name) else target, space)
            if noise:
                std[entries] *= convert.scale * noise_scale(noise, table.units.get(noise, ""), own)
            if convert != (1, 0):
                notes.append(
                    f"The readings of {target} and their noise were taken in {own}, and converted."
                )
    for entries in _groups(np.unique(targets, return_inverse=True)[1]):
        read = rows[entries[~np.isnan(values[entries])]]
        if len(read):
            located = others.take(read)
            target = str(targets[entries[0]])
            if target not in known:
                raise InputError(
                    f"{located.where(0)}: no output is named {target!r}; there are "
                    f"{listed(list(known), 30)}."
                )
            weights = _weights(located, values[entries], target, known[target], spaces)
            parts.append(Measured(known[target].output, entries, weights))

    notes += [f"Of {table.path}, {each} was not used." for each in table.skipped]
    if unused := [
        k for k, v in others.columns.items() if k not in whole.used and not is_empty(v).all()
    ]:
        notes.append(f"These columns of {table.path} were not used: {listed(unused)}.")
    places = {"the name": targets} | {key: cells[rows] for key, cells in others.columns.items()}
    places |= {THE_INDEX: np.array(table.index)[rows]} if table.index else {}
    labels = [whole.where(row) for row in rows]
    return Entries(values, labels, targets, std, scales, came_in, places, parts, notes)


def _groups(numbers: Indices) -> list[Indices]:
    """Return the places of each number, in the order in which they first appear."""
    groups = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    return sorted(groups, key=lambda group: group[0])


def noise_scale(name: str, unit: str, of_readings: str) -> float:
    """Return the factor from a noise's unit to its readings'. One in percent is not relative."""
    if (unit or unit_in(name)) == "%" != of_readings:
        raise InputError(
            f"{name!r} is in %; give it as a standard deviation, in the readings' unit."
        )
    return conversion(name, "the readings", (unit, of_readings)).scale


def _weights(
    rows: Rows, values: Array, label: str, target: Target, spaces: Mapping[str, Space]
) -> sparse.csr_array:
    name, space = target.output, spaces[target.output]
    size = math.prod(space.shape)
    if target.place is not None:
        return picking(np.full(rows.count, target.place), size)
    if target.axis:
        rows = replace(rows, columns={**rows.columns, target.axis: np.full(rows.count, label)})
    if rows.find(*LOCATING, "node") or any(map(rows.column_for, space.axes)):
        return weights_for(rows, space, name)
    ours = space.columns or next((axis.values.tolist() for axis in space.axes if axis.is_text), ())
    for key, cells in rows.columns.items() if len(ours) > 1 else ():
        if (
            cells.dtype.kind == "U"
            and len(set(cells)) >= min(len(set(ours)), rows.count)
            and role_of(key) != "status"
        ):
            raise InputError(
                f"{rows.where(0)}: the readings are labelled by {key} "
                f"({listed(cells.tolist(), 5)}), and the values of {name} are {listed(ours, 5)}. "
                f"Give the readings those names in a column named output; or remove {key}, to take "
                "them in order."
            )
    if len(values) % size:
        raise InputError(
            f"{rows.where(rows.count - 1)}: {name} has {size:,} values, and this is the last of "
            f"{counted(len(values), 'reading')}. Give one for each value, or say where they lie in "
            "columns such as x, y, time or index."
        )
    return in_order(values, space, name)


def _entries(
    table: Table, whole: Rows, spaces: Mapping[str, Space], known: Mapping[str, Target]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Indices]:
    """Return each entry's name as it is written and as it is known, and its column and row.

    The entries are in a column `value`, or in columns that are named for what they measure.
    """
    columns, every = whole.columns, np.arange(whole.count)
    value = next((key for key in columns if role_of(key) == "value"), None)
    naming = _naming_column(whole, spaces, known)
    axes = [axis.name for space in spaces.values() for axis in space.axes]
    named = _known_as([key for key in columns if key not in axes and key != naming], known)
    if value is None or (value in named and naming is None):
        if not named:
            raise InputError(
                f"{table.path} needs a column named value, or one named for an output "
                f"({listed(list(known), 30)}). "
                f"Its columns are {listed(list(columns)) or 'unnamed'}."
            )
        whole.used.update(named)
        keys = np.tile(list(named), whole.count)
        return keys, np.tile(list(named.values()), whole.count), keys, np.repeat(every, len(named))
    whole.used.add(value)
    if naming is not None:
        whole.used.add(naming)
        written, which = np.unique([*map(as_label, columns[naming])], return_inverse=True)
        found = _known_as(written.tolist(), known)
        cases = {name.casefold(): name for name in known}  # of a name that is written in several
        alike = cases if len(cases) == len(known) else {}
        spelt = [found.get(name) or alike.get(name.casefold(), name) for name in written.tolist()]
        names, targets = written[which], np.array(spelt)[which]
    else:
        fields = [name for name, space in spaces.items() if space.geometry]
        if len(spaces) > 1 and (len(fields) != 1 or not whole.find("x", "place")):
            raise InputError(
                f"{table.path} does not say which output it measures. Add a column named output, "
                f"with one of {listed(list(spaces))} in each row."
            )
        targets = np.full(whole.count, fields[0] if len(spaces) > 1 else next(iter(spaces)))
        names = np.full(whole.count, value)
    return names, targets, np.full(whole.count, value), every


def _known_as(names: list[str], known: Mapping[str, Target]) -> dict[str, str]:
    """Return the known spelling of those names that have one."""
    spellings = list(known)
    return {
        name: spellings[j]
        for name, j in zip(names, matched(names, spellings), strict=True)
        if j is not None
    }


def _naming_column(
    whole: Rows, spaces: Mapping[str, Space], known: Mapping[str, Target]
) -> str | None:
    """Return the column named output, or else the one that holds most of the outputs' names."""
    if key := next((key for key in whole.columns if role_of(key) == "output"), None):
        return key
    counts = {}
    for key, cells in whole.columns.items():
        if cells.dtype.kind == "U" and (found := _known_as(np.unique(cells).tolist(), known)):
            counts[key] = len(spaces.keys() & found.values()), len(found)
    return max(counts, key=counts.__getitem__, default=None)


def _numbers(whole: Rows, key: str) -> Array:
    """A column in which cells may be empty."""
    cells = whole.columns[key]
    if cells.dtype.kind != "U":
        return cells
    whole.require(is_empty(cells), lambda i: f"{key} is the text {str(cells[i])!r}, not a number.")
    return np.full(whole.count, np.nan)
