"""A user's measurements, matched with the values of the outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...data.run_fields import axes_of, is_labelled
from ...errors import InputError
from ...files.contents import contents_of
from ...files.frames import is_of, of_columns, variables_of
from ...files.names import is_label, matched, unit_in
from ...files.tables.table import Table, refuse_doubtful_header
from ...files.variables import FileVariables
from ...hilbert.space import Space
from ...types import Array, Indices
from ...wording import counted, listed
from ..places import role_of
from .reading_tables import (
    LOCATING,
    Entries,
    Measured,
    entries_of_table,
    in_order,
    picking,
    require_known_order,
    targets_in,
    to_unit_of,
    unit_of,
)

MOST_READINGS = 1_000_000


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

    `entries` has each output's places among them, in the shape in which they came. `notes` tell
    what was left out. The rest is as in `Entries`.
    """

    readings: Readings
    kept: np.ndarray
    entries: dict[str, Indices]
    targets: np.ndarray
    std: Array
    scales: Array
    units: np.ndarray
    places: dict[str, np.ndarray]
    notes: list[str]

    def groups(self) -> dict[str, Indices]:
        """Return the entries of each named value, and those of each output."""
        names = set(self.targets.tolist())
        return {name: np.flatnonzero(self.targets == name) for name in names} | self.entries


def observations_of(given: Any, spaces: Mapping[str, Space]) -> Observations:
    """Read the observations from arrays by output, a table or a file of either.

    A bare array is the first output's.
    """
    first = next(iter(spaces))
    if is_of(given, "pandas", "Series") and all(key in spaces for key in given.index):
        given = given.to_dict()
    is_dict = isinstance(given, Mapping) and not is_of(given, "xarray", "Dataset")
    if is_dict and not _is_table(list(map(str, given)), spaces):
        return _joined([_of_array(str(name), each, spaces) for name, each in given.items()])
    given = _with_named_index(given, spaces[first])
    contents = given if isinstance(given, Table) else contents_of(given, "the observations")
    if isinstance(contents, FileVariables):
        names = [contents.chosen] if contents.chosen else contents.data
        if (
            contents.chosen
            and (not contents.in_file or 1 in (len(contents.by_name), len(spaces)))
            and matched(names, list(targets_in(spaces))) == [None]
        ):
            return _joined([_of_variable(first, contents, contents.chosen, spaces)])
        if not _is_table(names, spaces):
            return _joined([_of_variable(name, contents, name, spaces) for name in names])
        keys = contents.by_name.items()
        table = of_columns(
            contents.label, [(k, v.read().squeeze()) for k, v in keys if v.length or not v.shape]
        )
        contents = replace(table, units=contents.units)
    if contents is None:
        return _joined([_of_array(first, given, spaces)])
    is_series = is_of(given, "pandas", "Series") and matched(
        [str(given.name)], list(targets_in(spaces))
    ) == [None]
    if is_series or contents.names is None:
        labels = contents.index if contents.in_file or is_series else ()
        if not contents.text and (
            not labels or (not contents.index_name and all(map(str.isdecimal, labels)))
        ):
            if contents.values.size != math.prod(spaces[first].shape) or contents.values.size == 1:
                refuse_doubtful_header(contents, f"{contents.path}: ")
            return _joined([_of_array(first, contents.values, spaces)])
        if contents.values.shape[1] == 1:
            contents = replace(contents, names=("value",))
    _check_count(contents.values.shape[0])
    return _joined([entries_of_table(contents, spaces)])


def _with_named_index(given: Any, space: Space) -> Any:
    """A series' index holds the numbers of wells, say, if an axis has them all."""
    if (
        is_of(given, "pandas", "Series")
        and given.index.name is None
        and given.index.dtype.kind in "iu"
    ):
        for axis in space.axes:
            if is_label(axis.name) and given.index.isin(axis.values).all():
                return given.rename_axis(axis.name)
    return given


def _is_table(keys: list[str], spaces: Mapping[str, Space]) -> bool:
    """Whether these are the names of columns, and not just of outputs."""
    others = [key for key, j in zip(keys, matched(keys, list(spaces)), strict=True) if j is None]
    known = [*targets_in(spaces), *(axis.name for space in spaces.values() for axis in space.axes)]
    has_known = any(j is not None for j in matched(others, known))
    return has_known or any(role_of(key) in ("value", *LOCATING) for key in others)


def _output_named(name: str, spaces: Mapping[str, Space]) -> str:
    if (j := matched([name], list(spaces))[0]) is None:
        raise InputError(f"no output is named {name!r}; there are {listed(list(spaces))}.")
    return list(spaces)[j]


def _of_variable(
    name: str, variables: FileVariables, key: str, spaces: Mapping[str, Space]
) -> Entries:
    """An array with coordinates is a table with a row for each value, if its output has labels."""
    output, variable = _output_named(name, spaces), variables.by_name[key]
    space, values = spaces[output], variable.read()
    axes = axes_of(
        variables, key, [k for k, each in variables.by_name.items() if each.is_coordinate]
    )
    if not axes or not (space.axes or space.columns or space.geometry):
        return _of_array(name, values, spaces, variable.unit)
    _check_count(values.size)
    columns = {axis.name: axis.spread(values.shape) for axis in axes}
    bare = [k for k in range(values.ndim) if all(axis.dimension != k for axis in axes)]
    if not (is_located := any(role_of(key) == "x" for key in columns)):
        require_known_order(space, output)
    counters = ["node", "component"][is_located:] if space.geometry else ["index"]
    if values.ndim == len(space.shape):  # or else one counts repeats
        columns |= {
            counter: np.indices(values.shape)[k].ravel()
            for counter, k in zip(counters, bare, strict=False)
        }
    table = of_columns(f"the readings of {name}", [*columns.items(), ("value", values.ravel())])
    units = {axis.name: axis.unit for axis in axes} | {"value": variable.unit or unit_in(name)}
    return entries_of_table(replace(table, units=units), {output: space})


def _of_array(name: str, given: Any, spaces: Mapping[str, Space], unit: str = "") -> Entries:
    if is_labelled(given):
        given = _with_named_index(given, spaces[_output_named(name, spaces)])
        is_frame = is_of(given, "pandas", "Series", "DataFrame")
        variables: Any = variables_of(name, given) if is_frame else contents_of(given, name)
        return _of_variable(name, variables, variables.chosen, spaces)
    output = _output_named(name, spaces)
    space = spaces[output]
    array = _shaped(given, space, output)
    _check_count(array.size)
    convert = to_unit_of(output, space, name, unit)
    part = Measured(
        output, np.arange(array.size).reshape(array.shape), in_order(array.ravel(), space, output)
    )
    labels = [f"{output}{list(index) or ''}" for index in np.ndindex(array.shape)]
    targets = np.resize(space.columns or [output], array.size)
    std, scales = np.full(array.size, np.nan), np.full(array.size, convert.scale)
    notes = [f"The readings of {name} and their noise were converted to the unit of {output}."]
    units = np.full(array.size, unit or unit_of(name if unit_in(name) else output, space), object)
    places = {axis.name: np.resize(axis.spread(space.shape), array.size) for axis in space.axes}
    places["the name"], values = targets, convert(array.ravel())
    return Entries(
        values, labels, targets, std, scales, units, places, [part], notes * (convert != (1, 0))
    )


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


def _check_count(count: int) -> None:
    if count > MOST_READINGS:
        raise InputError(f"{count:,} readings are beyond the limit of {MOST_READINGS:,}.")


def _joined(pieces: list[Entries]) -> Observations:
    if not pieces:
        raise InputError("the observations have no reading that is not empty.")
    values, targets, std, scales, units = (
        np.concatenate([getattr(each, name) for each in pieces])
        for name in ("values", "targets", "std", "scales", "units")
    )
    _check_count(len(values))
    starts = np.cumsum([0, *(len(each.values) for each in pieces)])
    parts = [
        replace(part, entries=part.entries + start)
        for each, start in zip(pieces, starts, strict=False)
        for part in each.parts
    ]
    places = {
        key: np.concatenate(
            [each.places.get(key, np.full(len(each.values), "")).astype(object) for each in pieces]
        )
        for key in dict.fromkeys(key for each in pieces for key in each.places)
    }
    labels = [label for each in pieces for label in each.labels]
    notes = [note for each in pieces for note in each.notes]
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
    for name in dict.fromkeys(part.name for part in parts):
        own = [part for part in parts if part.name == name]
        every = np.concatenate([part.entries.ravel() for part in own])
        stacked = sparse.vstack([part.weights for part in own])
        weights[name] = sparse.csr_array(picking(rows[every[kept[every]]], kept.sum()).T @ stacked)
        entries[name] = own[0].entries if len(own) == 1 else np.sort(every)
    weights = {name: matrix for name, matrix in weights.items() if matrix.nnz}
    readings = Readings(values[kept], weights, [labels[i] for i in np.flatnonzero(kept)])
    return Observations(readings, kept, entries, targets, std, scales, units, places, notes)
