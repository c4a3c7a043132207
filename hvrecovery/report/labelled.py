"""A surrogate's values and statistics with their labels, for pandas and xarray."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..files.frames import is_of
from ..hilbert.space import NamedOutput
from ..types import Array


def value_names(output: NamedOutput) -> list[str]:
    """A name for each value of the flattened output."""
    shape = output.space.shape
    if output.space.columns or not shape:
        return list(output.space.columns or [output.name])
    return [f"{output.name}[{']['.join(map(str, index))}]" for index in np.ndindex(shape)]


def values_frame(points: Any, outputs: Sequence[tuple[NamedOutput, Array]]) -> Any:
    """Return a row for each point, from each output's fields at those points."""
    import pandas

    names = [name for output, _ in outputs for name in value_names(output)]
    values = np.hstack([fields.reshape(len(fields), -1) for _, fields in outputs])
    return pandas.DataFrame(values, _index(points, len(values)), names)


def statistics_frame(output: NamedOutput, maps: Mapping[str, Array]) -> Any:
    """Return a row for each of an output's values, and a column for each of its maps."""
    import pandas

    columns = {name: np.ravel(field) for name, field in maps.items()}
    space = output.space
    if space.geometry:
        nodes = space.geometry.coordinates
        steps = space.shape[0] if space.series else 1
        at = np.tile(nodes.repeat(len(columns["mean"]) // (steps * len(nodes)), 0), (steps, 1))
        taken = {axis.name for axis in space.axes}
        columns |= {k: x for k, x in zip("xyz", at.T, strict=False) if k not in taken}
    index = pandas.Index(value_names(output), name="name")
    if space.axes:
        levels = {axis.name: axis.spread(space.shape) for axis in space.axes}
        places = np.indices(space.shape).reshape(len(space.shape), -1)
        bare = set(range(len(space.shape))) - {axis.dimension for axis in space.axes}
        levels |= {_dimensions(output)[k]: places[k] for k in sorted(bare)}
        index = pandas.DataFrame(levels).set_index(list(levels)).index
    return pandas.DataFrame(columns, index)


def statistics_dataset(
    output: NamedOutput,
    maps: Mapping[str, Array],
    by_input: Mapping[str, Array],
    inputs: Sequence[str],
) -> Any:
    """Return an output's maps, beside others that have a field for each input."""
    import xarray

    dimensions = _dimensions(output)
    variables = {name: (dimensions, field) for name, field in maps.items()}
    variables |= {name: (["input", *dimensions], fields) for name, fields in by_input.items()}
    return xarray.Dataset(variables, _coordinates(output) | {"input": list(inputs)})


def values_dataset(points: Any, outputs: Sequence[tuple[NamedOutput, Array]]) -> Any:
    """Return each output's fields at some points, along a first dimension with their index."""
    import xarray

    arrays = {}
    for output, values in outputs:
        index = _index(points, len(values))
        runs = "sample" if index is None or index.name is None else index.name
        coordinates = _coordinates(output) | ({} if index is None else {runs: np.asarray(index)})
        arrays[output.name] = xarray.DataArray(values, coordinates, [runs, *_dimensions(output)])
    return xarray.merge(
        [array.rename(name) for name, array in arrays.items()], compat="no_conflicts", join="outer"
    )


def _index(points: Any, count: int) -> Any:
    """The labels of the points' rows, if they have any."""
    if is_of(points, "pandas", "DataFrame"):
        return points.index
    indices = points.indexes.values() if is_of(points, "xarray", "Dataset", "DataArray") else ()
    return next((index for index in indices if len(index) == count), None)


def _dimensions(output: NamedOutput) -> list[str]:
    """A dimension has the name of its axis, if it has just one."""
    names = []
    for k in range(len(output.space.shape)):
        axes = [axis.name for axis in output.space.axes if axis.dimension == k]
        names.append(axes[0] if len(axes) == 1 else f"{output.name}_dim_{k}")
    return names


def _coordinates(output: NamedOutput) -> dict[str, Any]:
    space = output.space
    dimensions = _dimensions(output)
    found = {axis.name: (dimensions[axis.dimension], axis.values) for axis in space.axes}
    if space.columns and len(space.shape) == 1 and not space.axes:
        found[dimensions[0]] = dimensions[0], np.array(space.columns)
    nodes = space.geometry.coordinates if space.geometry else None
    if nodes is not None and space.shape[space.series :][:1] == (len(nodes),):
        found |= {
            name: (dimensions[space.series], x) for name, x in zip("xyz", nodes.T, strict=False)
        }
    return found
