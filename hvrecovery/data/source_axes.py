"""The axes of results that hold all runs: given apart, each run's own, or another set's."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import real_array
from ..errors import InputError
from ..files.arrays import read_dense
from ..files.binary import reading as naming
from ..files.contents import is_path
from ..files.names import is_time
from ..hilbert.space import Axis
from .alignment import Field, aligned, at_time
from .axes import is_monotone, same
from .reading import Reading
from .results import PairedPoints
from .run_fields import FieldsRun, Run
from .runs import Runs
from .snapshot_source import Source


def with_given_axes(sources: dict[str, Source], given: Mapping[str, Any]) -> dict[str, Source]:
    """Each goes to the first dimension of its length, or the next if that has just got one."""
    sources = dict(sources)
    for name, each in given.items():
        values = np.ravel(read_dense(each) if is_path(each) else each)
        values = values.astype(str) if values.dtype.kind in "UO" else real_array(name, values)
        is_used = False
        for key, source in sources.items():
            fitting = [k for k, size in enumerate(source.shape) if size == len(values)]
            free = [k for k in fitting if all(axis.dimension != k for axis in source.axes)]
            if fitting:
                others = [axis for axis in source.axes if axis.name != name]
                sources[key] = replace(
                    source, axes=(*others, Axis(name, values, (free or fitting)[0]))
                )
                is_used = True
        if not is_used:
            shapes = " and ".join(str(source.shape) for source in sources.values())
            raise InputError(
                f"the axis {name} has {len(values)} values, but a result has the shape {shapes}."
            )
    return sources


def with_own_axes(study: PairedPoints, sources: dict[str, Source]) -> dict[str, Source] | None:
    """If one of the outputs is each run's times, the others on common ones; otherwise None."""
    found = [name for name, source in sources.items() if _is_axis(name, source, study.reading)]
    if not found:
        return None
    name, times = found[0], sources[found[0]]
    curves = {k: v for k, v in sources.items() if k != name and times.size in v.shape}
    if not curves:
        return None
    labels = [times.place(row) for row in range(times.count)]

    def load(row: int) -> Run | None:
        at = times.read(np.array([row]))[0]
        steps = len(at) - int(np.argmax(np.isfinite(at[::-1])))  # a shorter run ends in NaN
        if not np.isfinite(at).any():
            return None
        fields = {}
        for key, source in curves.items():
            dimension = source.shape.index(times.size)
            values = (
                source.read(np.array([row])).reshape(source.shape).take(range(steps), dimension)
            )
            others = [axis for axis in source.axes if axis.dimension != dimension]
            fields[key] = Field(values, (Axis(name, at[:steps], dimension), *others))
        return FieldsRun(labels[row], fields)

    runs = Runs(labels, load, study.reading, study.account, times.label, study.like).sources()
    return {key: runs.get(key, source) for key, source in sources.items() if key != name}


def _is_axis(name: str, source: Source, reading: Reading) -> bool:
    if len(source.shape) != 1 or name in reading.outputs:
        return False
    if reading.axes is not None:
        return name in reading.axes
    rows = np.arange(min(source.count, 4))
    return is_time(name) and source.is_list and any(map(is_monotone, source.read(rows)))


def at_one_time(source: Source, reading: Reading) -> Source:
    """The step that was asked for, if the source has several."""
    time = reading.time
    if time is None:
        return source

    def step(values: np.ndarray) -> tuple[Field, float | None]:
        return at_time(Field(values, source.axes), time, interpolate=reading.interpolate)

    with naming(source.label):
        field, found = step(np.zeros(source.shape))
    if found is None:
        return source
    changed = _mapped(source, lambda values: step(values)[0].values, field.values.shape)
    return replace(changed, axes=field.axes, time=found)


def on_axes_of(source: Source, like: Source, reading: Reading) -> Source:
    """A test set's output, with its columns and axes in the order of the one that was fitted."""
    if like.columns and source.columns and source.columns != like.columns:
        if sorted(source.columns) != sorted(like.columns) or len(set(like.columns)) < like.size:
            raise InputError(f"the columns of {source.label} differ from those of {like.label}.")
        places = {name: j for j, name in enumerate(source.columns)}
        order = [places[name] for name in like.columns]
        changed = _mapped(source, lambda values: values.ravel()[order], like.shape)
        return replace(changed, columns=like.columns, axes=like.axes)
    ours = {axis.name: axis for axis in source.axes}
    target = [axis for axis in like.axes if axis.name in ours]
    if all(
        same(a.values, ours[a.name].values) and a.dimension == ours[a.name].dimension
        for a in target
    ):
        return source

    def align(values: np.ndarray) -> np.ndarray:
        field = Field(values, source.axes)
        return aligned(field, target, like.label, interpolate=reading.interpolate)

    with naming(source.label):
        shape = align(np.zeros(source.shape)).shape
    return replace(_mapped(source, align, shape), axes=like.axes)


def _mapped(
    source: Source, change: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]
) -> Source:
    def fetch(start: int, stop: int) -> np.ndarray:
        batches = source.batches(np.arange(start, stop), stop - start)
        changed = [
            change(row.reshape(source.shape)).copy()
            for rows in batches
            for row in source.read(rows)
        ]
        return np.reshape(changed, (stop - start, *shape))

    return replace(
        source, shape=shape, fetch=fetch, locate=lambda row, _: source.place(row), columns=None
    )
