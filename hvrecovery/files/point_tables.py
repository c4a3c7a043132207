"""Points in labelled form: among a file's variables, or in a frame, a dict or a dataset."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import real_array
from ..errors import InputError
from ..inputs.inputs import Inputs
from ..types import Array
from ..wording import listed
from .contents import contents_of
from .frames import as_label, is_of, of_columns
from .names import matched
from .tables.input_columns import input_columns, input_values, with_codes
from .tables.table import Table
from .variables import FileVariables, leaf


def _named_points(given: Any, inputs: Inputs, known_as: Sequence[str]) -> Any:
    """The array of some labelled points, in the inputs' order.

    A dict of numbers or a row of a frame is one point. What has no labels is returned as it is.
    """
    if is_of(given, "pandas", "Series"):
        if not any(isinstance(key, str) for key in given.index):
            return given
        given = dict(given.items())
    is_one = isinstance(given, Mapping) and all(
        np.ndim(value) == np.ndim((inputs.declared | inputs.fixed).get(name, 0))
        for name, value in given.items()
    )
    if is_one and not is_of(given, "xarray", "Dataset"):
        given = {name: [value] for name, value in given.items()}
    if is_of(given, "xarray", "DataArray") and given.ndim == 1:
        is_one = len(inputs) > 1
    contents = None if isinstance(given, str) else contents_of(given, "points")
    if isinstance(contents, FileVariables):
        contents = point_table(contents, known_as or inputs.names)[0]
    if contents is None:
        return given
    contents = with_codes(contents, inputs)
    values = input_values(contents, input_columns(contents, inputs, known_as), inputs, known_as)
    return values[0] if is_one and len(values) == 1 else values


def point_table(variables: FileVariables, names: Sequence[str]) -> tuple[Table | None, str | None]:
    """A table that should have columns of these names, and the dimension that counts its rows.

    It is None if the points are a plain array.
    """
    stems = list(dict.fromkeys(re.sub(r"\[\d+\]$", "", name) for name in names))
    keys = list(variables.by_name)
    places = zip(stems, matched(stems, [leaf(key) for key in keys]), strict=True)
    found = [key for name, j in places if (key := variables.find(name) if j is None else keys[j])]
    if variables.chosen or (not found and len(variables.data) == 1):
        return _of_matrix(variables, variables.chosen or variables.data[0], names)
    if not found:
        found = [key for key in variables.data if variables.by_name[key].length]
    if not found:
        raise InputError(
            f"{variables.label} has no variable for {listed(stems) or 'the inputs'}. If one array "
            f"holds the points, add :NAME to the file's name, with one of {listed(variables.data)}."
        )
    first = variables.by_name[min(found, key=lambda key: len(variables.by_name[key].shape))]
    dimension = first.dimensions[0] if first.dimensions else None
    count = first.length or (first.shape[0] if first.shape else 1)
    return runs_table(variables, count, dimension, found), dimension


def runs_table(
    variables: FileVariables, count: int, dimension: str | None, also: Sequence[str] = ()
) -> Table:
    """The variables that have one value for each run, and `also` these, which may have several."""
    columns = []
    index = None
    for key, variable in variables.by_name.items():
        along = variable.length == count and variable.dimensions in (None, (dimension,))
        name = leaf(key) if variables.find(leaf(key)) == key else key
        if along and name == dimension and key not in also:
            index = variable.read()
        elif along:
            columns.append((name, variable.read().ravel()))
        elif key in also:
            dimensions = variable.dimensions or ()
            first = dimensions.index(dimension) if dimension in dimensions else 0
            columns.append(
                (
                    name,
                    np.moveaxis(variable.read(), first, 0) if variable.shape else variable.read(),
                )
            )
    table = of_columns(variables.label, columns, index, dimension or "", in_file=variables.in_file)  # type: ignore[arg-type]
    units = {leaf(key): unit for key, unit in variables.units.items() if unit}
    return (
        replace(table, units=units)
        if columns
        else replace(table, values=np.empty((count, 0)), lines=np.arange(count))
    )


def _of_matrix(
    variables: FileVariables, key: str, names: Sequence[str]
) -> tuple[Table | None, str | None]:
    """One variable holds all points. Its coordinates may name the inputs and the runs."""
    matrix = variables.by_name[key]
    if not matrix.dimensions or len(matrix.shape) > 2:
        return None, None
    values = matrix.read()
    labels = [
        tuple(map(as_label, along.read())) if (along := variables.by_name.get(name)) else None
        for name in matrix.dimensions
    ]
    dimensions = list(matrix.dimensions)
    has_names = [any(j is not None for j in matched(names, each or ())) for each in labels]
    if values.ndim == 1:
        values, labels, dimensions = values[:, None], [*labels, None], [*dimensions, ""]
    if has_names[0] and not any(has_names[1:]):
        values, labels, dimensions = values.T, labels[::-1], dimensions[::-1]
    header = None if all(map(str.isdecimal, labels[1] or ())) else labels[1]
    places = np.arange(len(values)), np.arange(values.shape[1])
    table = Table(variables.label, values, header, *places, labels[0], {})
    about = {"index_name": dimensions[0], "in_file": variables.in_file, "has_lines": False}
    return replace(table, **about), dimensions[0]  # type: ignore[arg-type]


def checked_points(points: Any, inputs: Inputs, known_as: list[str]) -> Array:
    """Return one point of shape (d,) or n of shape (n, d)."""
    if type(points) is not np.ndarray or points.dtype.names:
        points = _named_points(points, inputs, known_as)
    checked = real_array("points", points, row="point")
    dimension = len(inputs)
    if checked.ndim not in (1, 2) or checked.shape[-1] != dimension:
        raise InputError(
            f"points must have the shape ({dimension},) or (n, {dimension}), not {checked.shape}."
        )
    return checked
