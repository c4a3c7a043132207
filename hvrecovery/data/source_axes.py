"""The axes of results that hold all runs: given apart, each run's own, or another set's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..checks import real_array
from ..errors import InputError
from ..files.arrays import read_dense
from ..files.binary import reading as naming
from ..files.contents import is_path
from ..files.names import is_time
from ..files.tables.text import FailedRun
from ..hilbert.space import Axis
from .alignment import Field, time_axis
from .axes import is_monotone
from .layout import OutputLayout
from .pairing import PairedPoints
from .reading import Account, Reading
from .run_by_run import RunByRun
from .run_fields import Plan, Run
from .runs import at_step, conformed, laid_out
from .source import Source


def with_given_axes(sources: dict[str, Source], given: Mapping[str, Any]) -> dict[str, Source]:
    """Each goes to the first dimension of its length, or the next if that has just got one."""
    sources = dict(sources)
    for name, each in given.items():
        values = np.ravel(read_dense(each) if is_path(each) else each)
        is_text = values.dtype.kind in "UOMT"
        values = np.array([*map(str, values)]) if is_text else real_array(name, values)
        is_used = False
        for key, source in sources.items():
            fitting = [k for k, size in enumerate(source.shape) if size == len(values)]
            free = [k for k in fitting if all(axis.dimension != k for axis in source.layout.axes)]
            if fitting:
                others = [axis for axis in source.layout.axes if axis.name != name]
                axes = *others, Axis(name, values, (free or fitting)[0])
                sources[key] = replace(source, layout=replace(source.layout, axes=axes))
                is_used = True
        if not is_used:
            shapes = " and ".join(str(source.shape) for source in sources.values())
            raise InputError(
                f"the axis {name} has {len(values)} values, but a result has the shape {shapes}."
            )
    return sources


class _RowRun(Run):
    """One row of some sources, whose fields have their axes already."""

    def __init__(self, label: str, fields: dict[str, Field]) -> None:
        self.label = label
        self._fields = fields

    def plan(self, axes: list[str], wanted: Sequence[str]) -> Plan:
        return {name: [name] for name in self._fields}

    def field(self, axes: Sequence[str], parts: Sequence[str]) -> Field:
        return self._fields[parts[0]]

    def offer(self, place: str, account: Account) -> None:
        """Its file is in the account already."""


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

    def load(row: int) -> Run:
        at = times.read(np.array([row]))[0]
        steps = len(at) - int(np.argmax(np.isfinite(at[::-1])))  # a shorter run ends in NaN
        if not np.isfinite(at).any():
            raise FailedRun(labels[row])
        fields = {}
        for key, source in curves.items():
            dimension = source.shape.index(times.size)
            values = (
                source.read(np.array([row])).reshape(source.shape).take(range(steps), dimension)
            )
            others = [axis for axis in source.layout.axes if axis.dimension != dimension]
            fields[key] = Field(
                values, (Axis(name, at[:steps], dimension, times.layout.unit), *others)
            )
        return _RowRun(labels[row], fields)

    runs = RunByRun(study, labels, load, times.label).sources()
    for key, source in runs.items():  # which a test set is read by
        names = curves[key].layout.parts, times.layout.parts
        layout = replace(
            source.layout, parts=names[0], axis_names=names[1], units=times.layout.units
        )
        runs[key] = replace(source, layout=layout)
    return {key: runs.get(key, source) for key, source in sources.items() if key != name}


def _is_axis(name: str, source: Source, reading: Reading) -> bool:
    if len(source.shape) != 1 or name in reading.outputs:
        return False
    if reading.axes is not None:
        return name in reading.axes
    rows = np.arange(min(source.count, 4))
    is_list = all(column.startswith(f"{name}[") for column in source.layout.columns or ())
    return is_time(name) and is_list and any(map(is_monotone, source.read(rows)))


def conformed_source(source: Source, like: OutputLayout | None, reading: Reading) -> Source:
    """Return it at the step that was asked for, and in the layout that a test set is `like`."""
    own = source.layout
    has_steps = reading.time is not None and source.time is None and time_axis(own.axes)
    reading = replace(reading, time=reading.time if has_steps else None)
    if not has_steps and (like is None or not (like.labels or like.dimensions)):
        return source

    def field(values: np.ndarray) -> Field:
        return Field(values.reshape(own.shape), own.labels, own.on_cells, own.dimensions)

    with naming(source.label):
        places = np.arange(own.size, dtype=float)
        step, time, _ = at_step(field(places), replace(reading, markers=()))
        layout = replace(laid_out(own, step), columns=None)
        if like:
            layout = replace(layout, shape=like.shape, axes=like.labels, dimensions=like.dimensions)
        taken = conformed(field(places), layout, replace(reading, markers=()), "the fitted runs")
    if np.array_equal(taken.values.ravel(), places) and layout.shape == own.shape:
        return source

    def fetch(start: int, stop: int) -> np.ndarray:
        batches = source.batches(np.arange(start, stop), stop - start)
        rows = (field(row) for some in batches for row in source.read(some))
        return np.array([conformed(each, layout, reading, "").values.copy() for each in rows])

    return replace(
        source,
        layout=layout,
        fetch=fetch,
        locate=lambda row, _: source.place(row),
        time=source.time if time is None else time,
    )
