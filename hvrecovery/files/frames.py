"""Columns in memory: pandas frames and series, dicts, and arrays with named fields."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .names import is_axis
from .tables.lists import entry_names, padded
from .tables.table import Table
from .variables import FileVariables, Variable

COUNTER = "the index"  # of whole numbers, and without a name
WHOLE = "all values"  # of a frame, beside its columns
LEVELS = " / "  # between the levels of an index, in its name and its labels


def is_of(value: Any, package: str, *classes: str) -> bool:
    """Test as `isinstance` does, without importing the package: whoever holds its objects has done
    so.
    """
    module = sys.modules.get(package)
    return module is not None and isinstance(value, tuple(getattr(module, c) for c in classes))


def table_of(label: str, given: Any) -> Table | None:
    """The table of an object that has labels; None for a plain array."""
    if is_of(given, "pandas", "Series"):
        return _of_frame(label, given.to_frame(0 if given.name is None else given.name))
    if is_of(given, "pandas", "DataFrame"):
        return _of_frame(label, given)
    if isinstance(given, np.ndarray) and given.dtype.names:
        return of_columns(label, [(name, np.atleast_1d(given[name])) for name in given.dtype.names])
    if isinstance(given, Mapping):
        if any(is_of(column, "pandas", "Series") for column in given.values()):
            return _of_frame(label, sys.modules["pandas"].DataFrame(given))  # by their indices
        return of_columns(label, given.items())
    return None


def of_columns(
    label: str,
    columns: Iterable[tuple[Any, Any]],
    index: Sequence[Any] | None = None,
    index_name: str = "",
    *,
    in_file: bool = False,
) -> Table:
    """A column holds a number, a text or an array for each row, or one number for all."""
    numbers = []
    text = {}
    for name, column in columns:
        cells = _cells(column)
        if cells.dtype.kind == "U":
            text[str(name)] = tuple(map(str, np.atleast_1d(cells)))
        else:
            numbers.append((str(name), cells))
    heights = {name: len(cells) for name, cells in numbers if cells.ndim}
    height = max([*heights.values(), *map(len, text.values())], default=1)
    if short := [name for name in heights if heights[name] != height]:
        raise InputError(
            f"{label}: {short[0]!r} has {heights[short[0]]} values, and others have {height}."
        )
    parts = [np.empty((height, 0))]
    names = []
    for name, cells in numbers:
        names += entry_names(name, cells.shape[1:])
        width = int(np.prod(cells.shape[1:]))
        parts.append(cells.reshape(height, width) if cells.ndim else np.full((height, 1), cells))
    return Table(
        label,
        np.hstack(parts),
        tuple(names),
        np.arange(height),
        np.arange(len(names)),
        None if index is None else tuple(map(as_label, index)),
        {name: cells for name, cells in text.items() if len(cells) == height},
        index_name=index_name,
        shapes={name: cells.shape[1:] for name, cells in numbers if cells.ndim > 1},
        in_file=in_file,
        has_lines=False,
    )


def variables_of(label: str, frame: Any) -> FileVariables:
    """Make one field of a series, or of a frame's numbers. Each named column is a variable too.

    An index is a coordinate, unless it only counts.
    """
    found: dict[str, Variable] = {}
    dimensions = []
    for default, index in zip(("index", "column"), frame.axes, strict=False):
        dimensions.append(default if index.name is None else str(index.name))
        if default == "column":
            columns = {
                str(key): _cells(_without_na(each))
                for key, each in frame.items()
                if isinstance(key, str)
            }
            found |= {k: Variable.of(v, dimensions=(dimensions[0],)) for k, v in columns.items()}
            frame = frame.drop(columns=[k for k, v in columns.items() if v.dtype.kind == "U"])
            index = frame.columns
        if index.name is not None or index.dtype.kind not in "iu":
            labels = np.array(list(index if index.dtype.kind in "iuf" else map(str, index)))
            found[dimensions[-1]] = Variable.of(
                labels, dimensions=(dimensions[-1],), is_coordinate=True
            )
        elif default == "index":
            found[COUNTER] = Variable.of(1.0 * np.array(index), dimensions=(default,))
    try:
        found[WHOLE] = Variable.of(
            frame.to_numpy(float, na_value=np.nan), dimensions=tuple(dimensions)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} must hold real numbers: {error}.") from None
    return FileVariables(label, found, WHOLE, in_file=False)


def constants_of(label: str, runs: Sequence[Any]) -> Table:
    """Return a row for each frame, series or array, with what has one value throughout it."""

    def of_run(run: Any) -> dict[Any, Any]:
        if is_of(run, "pandas", "Series"):
            return {"name": run.name}
        if is_of(run, "pandas", "DataFrame"):
            return {
                k: v.iloc[0]
                for k, v in run.items()
                if isinstance(k, str) and len(v) > 1 and (v == v.iloc[0]).all()
            }
        return {key: each.item() for key, each in run.coords.items() if not each.ndim}

    rows = [of_run(run) for run in runs]
    keys = [key for key in rows[0] if all(key in row for row in rows)]
    columns = {key: [row[key] for row in rows] for key in keys}
    table = of_columns(
        label, [(k, v) for k, v in columns.items() if len(set(map(str, v))) == len(v)]
    )
    return (
        table if len(table.values) == len(runs) else replace(table, values=np.empty((len(runs), 0)))
    )


def as_label(value: Any) -> str:
    """7 for 7.0: an id is the same whatever type it was stored in."""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if is_whole else value)


def _of_frame(label: str, frame: Any) -> Table:
    if frame.index.nlevels > 1:
        return _of_levels(label, frame)
    if counters := [key for key in frame.columns if str(key).startswith("Unnamed: 0")]:
        table = _of_frame(label, frame.drop(columns=counters))  # an index that went through a CSV
        return replace(table, skipped=tuple(counters))
    name = "" if frame.index.name is None else str(frame.index.name)
    is_unnamed = list(frame.columns) == list(range(frame.shape[1]))
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in frame.dtypes):
        return Table(
            label,
            frame.to_numpy(),
            None if is_unnamed else tuple(map(str, frame.columns)),
            np.arange(len(frame)),
            np.arange(frame.shape[1]),
            tuple(map(as_label, frame.index)),
            {},
            index_name=name,
            in_file=False,
            has_lines=False,
        )
    columns = [(key, _without_na(column)) for key, column in frame.items()]
    durations = {str(key): "s" for key, column in frame.items() if column.dtype.kind == "m"}
    return replace(of_columns(label, columns, list(frame.index), name), units=durations)


def _of_levels(label: str, frame: Any) -> Table:
    """The levels of its index together are the index, and each of them is a column too."""
    names = [
        f"level {k}" if name is None else str(name) for k, name in enumerate(frame.index.names)
    ]
    columns = [(key, _without_na(column)) for key, column in frame.items()]
    for k, name in enumerate(names):
        level = frame.index.get_level_values(k)
        is_number = level.dtype.kind == "f" or (level.dtype.kind in "iu" and is_axis(name))
        columns.append((name, np.array(level if is_number else list(map(as_label, level)))))
    index = [LEVELS.join(map(as_label, entry)) for entry in frame.index]
    return of_columns(label, columns, index, LEVELS.join(names))


def _without_na(column: Any) -> np.ndarray:
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    return column.astype(object).where(column.notna(), np.nan).to_numpy()


def _cells(column: Any) -> np.ndarray:
    """Numbers if they all are, and otherwise text."""
    try:
        array = np.asarray(column)
    except ValueError:  # lists of several lengths
        array = np.fromiter(column, object)
    if array.dtype.kind in "biufc":
        return array
    try:
        if array.dtype == object and array.ndim == 1 and any(map(np.ndim, array)):
            return padded([np.asarray(cell, float) for cell in array])
        if array.dtype == object and not all(isinstance(cell, str) for cell in array.flat):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    return np.array([str(cell) for cell in np.atleast_1d(array)], str)
