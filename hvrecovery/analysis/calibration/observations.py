"""A user's measurements, matched with the values of the outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...files.arrays import read_dense
from ...files.contents import contents_of, is_path
from ...files.frames import is_of
from ...files.tables.table import Table, row_place
from ...hilbert.space import Space
from ...types import Array, Indices
from ...wording import counted, listed
from ..places import COORDINATES, Rows, columns_of, is_empty, role_of, weights_for

MOST_READINGS = 1_000_000
LOCATING = (*COORDINATES, "time", "place", "index", "component")


@dataclass(frozen=True, eq=False)
class Readings:
    """Reading i has the `values[i]`, and measures `weights[name][i] @` the flattened output `name`.

    Each belongs to one output, and its row is empty in the others' matrices. `labels` name them.
    """

    values: Array
    weights: dict[str, sparse.csr_array]
    labels: list[str]

    def __len__(self) -> int:
        return len(self.values)

    def rows_of(self, name: str) -> Indices:
        return np.flatnonzero(np.diff(self.weights[name].indptr))

    def unmasked(self, name: str, space: Space) -> sparse.csr_array:
        """An output's weights on the values that its space keeps."""
        weights = self.weights[name]
        if space.mask is None:
            return weights
        if len(lost := np.flatnonzero(abs(weights) @ space.mask)):
            raise InputError(f"{self.labels[lost[0]]}: {name} is masked there, and has no value.")
        return weights[:, np.flatnonzero(~space.mask)]


@dataclass(frozen=True, eq=False)
class Observations:
    """All that was given, of which the `readings` are the entries that are `kept`, being not empty.

    `entries` has each output's places among them, in the shape in which they came, and `std` the
    noise that a table gives, or NaN. `notes` tell what was left out, and `cautions` what may be
    misread.
    """

    readings: Readings
    kept: np.ndarray
    entries: dict[str, Indices]
    std: Array
    notes: list[str]
    cautions: list[str]


@dataclass(frozen=True, eq=False)
class _Part:
    """Some entries of one output. `weights` has a row for each one that is not empty."""

    name: str
    entries: Indices
    weights: sparse.csr_array


def observations_of(given: Any, spaces: Mapping[str, Space]) -> Observations:
    """Read the observations from arrays by output, a table or a file of either.

    A bare array is the first output's.
    """
    if isinstance(given, Mapping) and not _is_table(given, spaces):
        return _of_arrays(given, spaces)
    if is_of(given, "pandas", "Series") and all(key in spaces for key in given.index):
        return _of_arrays(given.to_dict(), spaces)
    contents = given if isinstance(given, Table) else contents_of(given, "the observations")
    first = next(iter(spaces))
    if contents is None:
        return _of_arrays(
            {first: read_dense(given, finite=False) if is_path(given) else given}, spaces
        )
    if not isinstance(contents, Table):
        names = [contents.chosen] if contents.chosen else contents.data
        arrays = {name: contents.by_name[name].read() for name in names}
        return observations_of(arrays, spaces)
    if contents.names is None and not contents.text and not (contents.in_file and contents.index):
        return _of_arrays({first: contents.values}, spaces)
    return _of_table(contents, spaces)


def _is_table(columns: Mapping[str, Any], spaces: Mapping[str, Space]) -> bool:
    names = _value_names(spaces)
    others = [str(key) for key in columns if key not in spaces]
    return any(role_of(key) in ("value", *LOCATING) or key in names for key in others)


def _value_names(spaces: Mapping[str, Space]) -> dict[str, tuple[str, int]]:
    """The output and the index of each value that was a named column when it was fitted."""
    return {
        column: (name, index)
        for name, space in spaces.items()
        for index, column in enumerate(space.columns or ())
        if column not in spaces
    }


def _of_arrays(arrays: Mapping[str, Any], spaces: Mapping[str, Space]) -> Observations:
    parts, labels, cautions = [], [], []
    values = np.zeros(0)
    for name, given in arrays.items():
        if name not in spaces:
            raise InputError(f"no output is named {name!r}; there are {listed(list(spaces))}.")
        array = _shaped(given, spaces[name], name)
        _check_count(len(values) + array.size)
        entries = len(values) + np.arange(array.size).reshape(array.shape)
        parts.append(_Part(name, entries, _in_order(array.ravel(), spaces[name])))
        labels += [f"{name}{list(index) or ''}" for index in np.ndindex(array.shape)]
        values = np.r_[values, array.ravel()]
        cautions += _order_cautions(spaces[name], name)
    return _joined(parts, values, labels, np.full(len(values), np.nan), [], cautions)


def _shaped(given: Any, space: Space, name: str) -> Array:
    """Return the readings in the output's shape, after an axis of repeats if there are any."""
    try:
        array = np.ma.filled(np.ma.asarray(given).astype(complex), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the readings of {name} must be an array of numbers: {error}") from None
    if array.imag.any():
        raise InputError(f"the readings of {name} are complex.")
    array = array.real
    shape = space.shape
    if array.size and shape in (array.shape, array.shape[1:]):
        return array
    if array.size and array.size == max(array.shape, default=1):  # a row or a column
        if math.prod(shape) == 1:
            return array.reshape(-1, *shape)
        if math.prod(shape) == array.size:
            return array.reshape(shape)
    raise InputError(
        f"{name} has {counted(math.prod(shape), 'value')} in the shape {shape}, but its readings "
        f"have the shape {array.shape}. Give one for each value, with NaN where there is none and "
        "repeats along a first axis; or give a table with their places."
    )


def _in_order(values: Array, space: Space) -> sparse.csr_array:
    """The weights of readings that run through all of an output's values, once or more."""
    size = math.prod(space.shape)
    return _picking(np.flatnonzero(~np.isnan(values)) % size, size)


def _picking(indices: Indices, size: int) -> sparse.csr_array:
    parts = np.ones(len(indices)), indices, np.arange(len(indices) + 1)
    return sparse.csr_array(parts, shape=(len(indices), size))


def _order_cautions(space: Space, name: str) -> list[str]:
    geometry = space.geometry
    if geometry is None or geometry.cells.shape[1] > 1 or len(geometry.coordinates) == 1:
        return []
    return [
        f"The readings of {name} came without places. They were taken in the order of its "
        "`coordinates`, which are sorted by position, and not in the order in which the model "
        "lists its points. Give a table with their coordinates to have them matched by place."
    ]


def _of_table(table: Table, spaces: Mapping[str, Space]) -> Observations:
    columns = columns_of(table)
    count = len(table.values)
    whole = Rows(columns, count, lambda row: f"{table.path}, {row_place(table, row)}")
    value_names = _value_names(spaces)
    targets, values, table_rows = _entries(table, whole, spaces, value_names)
    _check_count(len(values))
    labels = [whole.where(row) for row in table_rows]
    std = np.full(len(values), np.nan)
    if noise := whole.find("noise"):
        whole.used.add(noise)
        std = _numbers(table, whole, noise)[table_rows]

    is_read = ~np.isnan(values)
    others = {key: cells for key, cells in columns.items() if key not in whole.used}
    parts, cautions = [], []
    for target in dict.fromkeys(targets[is_read].tolist()):
        entries = np.flatnonzero(targets == target)
        read = table_rows[entries[is_read[entries]]]
        own = {key: cells[read] for key, cells in others.items()}
        rows = Rows(own, len(read), lambda i, read=read: whole.where(read[i]), whole.used)  # type: ignore[misc]
        if target in value_names:
            name, index = value_names[target]
            weights = _picking(np.full(len(read), index), math.prod(spaces[name].shape))
        elif target not in spaces:
            known = listed(list(spaces))
            raise InputError(f"{rows.where(0)}: no output is named {target!r}; there are {known}.")
        elif rows.find(*LOCATING, "node", *(axis.name for axis in spaces[target].axes)):
            name, weights = target, weights_for(rows, spaces[target], target)
        else:
            name, size = target, math.prod(spaces[target].shape)
            if len(entries) % size:
                raise InputError(
                    f"{whole.where(table_rows[entries[-1]])}: {name} has {size:,} values, and "
                    f"this is the last of {counted(len(entries), 'reading')}. Give one for each "
                    "value, or say where they lie in columns such as x, y, time or index."
                )
            weights = _in_order(values[entries], spaces[name])
            cautions += _order_cautions(spaces[name], name)
        parts.append(_Part(name, entries, weights))

    unused = [key for key in others if key not in whole.used and not is_empty(others[key]).all()]
    notes = [f"Of {table.path}, {each} was not used." for each in table.skipped]
    if unused:
        notes.append(f"These columns of {table.path} were not used: {listed(unused)}.")
    return _joined(parts, values, labels, std, notes, cautions)


def _entries(
    table: Table, whole: Rows, spaces: Mapping[str, Space], value_names: Mapping[str, object]
) -> tuple[np.ndarray, Array, Indices]:
    """Each entry's output, value and row. They are in a column `value`, or named for outputs."""
    columns, every = whole.columns, np.arange(whole.count)
    value = next((key for key in columns if role_of(key) == "value"), None)
    output = next((key for key in columns if role_of(key) == "output"), None)
    if value is None or (value in spaces and output is None):
        named = [key for key in columns if key in spaces or key in value_names]
        if not named:
            raise InputError(
                f"{table.path} needs a column named value, or one named for an output "
                f"({listed(list(spaces))}). Its columns are {listed(list(columns)) or 'unnamed'}."
            )
        whole.used.update(named)
        values = np.column_stack([_numbers(table, whole, key) for key in named])
        return np.tile(named, whole.count), values.ravel(), np.repeat(every, len(named))
    whole.used.add(value)
    if output is not None:
        whole.used.add(output)
        targets = columns[output].astype(str)
    elif len(spaces) == 1:
        targets = np.full(whole.count, next(iter(spaces)))
    else:
        fields = [name for name, space in spaces.items() if space.geometry]
        if len(fields) != 1 or not whole.find("x", "place"):
            raise InputError(
                f"{table.path} does not say which output it measures. Add a column named output, "
                f"with one of {listed(list(spaces))} in each row."
            )
        targets = np.full(whole.count, fields[0])
    return targets, _numbers(table, whole, value), every


def _numbers(table: Table, whole: Rows, key: str) -> Array:
    """A column in which cells may be empty."""
    cells = whole.columns[key]
    if cells.dtype.kind != "U":
        return cells
    whole.require(is_empty(cells), lambda i: f"{key} is the text {str(cells[i])!r}, not a number.")
    return np.full(len(table.values), np.nan)


def _check_count(count: int) -> None:
    if count > MOST_READINGS:
        raise InputError(f"{count:,} readings are beyond the limit of {MOST_READINGS:,}.")


def _joined(
    parts: list[_Part],
    values: Array,
    labels: list[str],
    std: Array,
    notes: list[str],
    cautions: list[str],
) -> Observations:
    kept = ~np.isnan(values)
    if np.isinf(values).any():
        raise InputError(f"{labels[np.isinf(values).argmax()]}: the reading is not finite.")
    if not kept.any():
        raise InputError("the observations have no reading that is not empty.")
    if skipped := int(np.sum(~kept)):
        notes = [f"Skipped {counted(skipped, 'empty reading')}.", *notes]
    rows = np.cumsum(kept) - 1
    weights: dict[str, sparse.csr_array] = {}
    entries: dict[str, Indices] = {}
    for part in parts:
        own = rows[part.entries[kept[part.entries]]]
        matrix = sparse.csr_array(_picking(own, int(kept.sum())).T @ part.weights)
        if part.name in weights:
            weights[part.name] += matrix
            entries[part.name] = np.sort(np.r_[entries[part.name], part.entries])
        else:
            weights[part.name], entries[part.name] = matrix, part.entries
    weights = {name: matrix for name, matrix in weights.items() if matrix.nnz}
    readings = Readings(values[kept], weights, [labels[i] for i in np.flatnonzero(kept)])
    return Observations(readings, kept, entries, std, notes, cautions)
