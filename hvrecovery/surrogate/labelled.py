"""A surrogate's values and statistics with their labels, for pandas and xarray."""

from typing import Any

import numpy as np

from ..files.frames import is_of
from ..types import Array
from .estimate import Estimate
from .surrogate import Surrogate


def value_names(output: Estimate) -> list[str]:
    """A name for each value of the flattened output."""
    shape = output.space.shape
    if output.space.columns or not shape:
        return list(output.space.columns or [output.name])
    return [f"{output.name}[{']['.join(map(str, index))}]" for index in np.ndindex(shape)]


def to_frame(surrogate: Surrogate, points: Any) -> Any:
    import pandas

    if points is not None:
        outputs = surrogate.outputs.values()
        names = [name for output in outputs for name in value_names(output)]
        parts = [_at(output, points) for output in outputs]
        values = np.hstack([part.reshape(len(part), -1) for part in parts])
        return pandas.DataFrame(values, _index(points, len(values)), names)
    totals = zip(surrogate.inputs.names, surrogate.sobol().total_field, strict=True)
    return statistics_frame(surrogate, {f"sobol_total_{name}": field for name, field in totals})


def overview(result: Estimate) -> Any:
    import pandas

    rows = {}
    for name, output in result.outputs.items():
        shape = output.space.shape
        mean, std = (output.norm(x) if shape else float(x) for x in output.reported_moments())
        errors = {key: each for key, each in output.errors_by_name().items() if each is not None}
        given_as = "norms" if shape else "values"
        rows[name] = {"shape": shape, "given_as": given_as, "mean": mean, "std": std, **errors}
    return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("output")


def statistics_frame(output: Estimate, further: dict[str, Array] | None = None) -> Any:
    import pandas

    columns = {
        name: np.ravel(field) for name, field in (_moments(output) | (further or {})).items()
    }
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


def to_dataset(surrogate: Surrogate, points: Any) -> Any:
    import xarray

    if points is None:
        dimensions = _dimensions(surrogate)
        sobol = surrogate.sobol()
        variables = {name: (dimensions, field) for name, field in _moments(surrogate).items()}
        variables["sobol_first"] = ["input", *dimensions], sobol.first_field
        variables["sobol_total"] = ["input", *dimensions], sobol.total_field
        inputs = {"input": list(surrogate.inputs.names)}
        return xarray.Dataset(variables, _coordinates(surrogate) | inputs)
    arrays = {}
    for name, output in surrogate.outputs.items():
        values = _at(output, points)
        index = _index(points, len(values))
        runs = "sample" if index is None or index.name is None else index.name
        coordinates = _coordinates(output) | ({} if index is None else {runs: np.asarray(index)})
        arrays[name] = xarray.DataArray(values, coordinates, [runs, *_dimensions(output)])
    return xarray.merge(
        [array.rename(name) for name, array in arrays.items()], compat="no_conflicts", join="outer"
    )


def _moments(output: Estimate) -> dict[str, Array]:
    mean, std = output.reported_moments()
    return {"mean": mean, "std": std, **output.error_maps()}


def _at(output: Surrogate, points: Any) -> Array:
    """A field for each point, even if there is just one."""
    return np.reshape(output(points), (-1, *output.space.shape))


def _index(points: Any, count: int) -> Any:
    """The labels of the points' rows, if they have any."""
    if is_of(points, "pandas", "DataFrame"):
        return points.index
    indices = points.indexes.values() if is_of(points, "xarray", "Dataset", "DataArray") else ()
    return next((index for index in indices if len(index) == count), None)


def _dimensions(output: Estimate) -> list[str]:
    """A dimension has the name of its axis, if it has just one."""
    names = []
    for k in range(len(output.space.shape)):
        axes = [axis.name for axis in output.space.axes if axis.dimension == k]
        names.append(axes[0] if len(axes) == 1 else f"{output.name}_dim_{k}")
    return names


def _coordinates(output: Estimate) -> dict[str, Any]:
    space = output.space
    dimensions = _dimensions(output)
    found = {axis.name: (dimensions[axis.dimension], axis.values) for axis in space.axes}
    if space.columns and len(space.shape) == 1 and not space.axes:
        found[dimensions[0]] = dimensions[0], np.array(space.columns)
    nodes = output.coordinates
    if nodes is not None and space.shape[space.series :][:1] == (len(nodes),):
        found |= {
            name: (dimensions[space.series], x) for name, x in zip("xyz", nodes.T, strict=False)
        }
    return found
