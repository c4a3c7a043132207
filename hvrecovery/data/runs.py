"""The sources of results that are read one run at a time, and put on common axes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..files.binary import reading as naming
from ..files.variables import leaf
from ..hilbert.space import Axis
from .alignment import Field, aligned, along, at_time, describe, in_common_order, swept
from .axes import find_axes, same_set
from .missing import gaps_in
from .reading import Account, Reading
from .run_fields import Run, sorted_plan
from .snapshot_source import Source, cell_place

CACHE = 2**28  # bytes of runs that are kept for the second pass
COMPARED = 6  # runs that tell the axes from the outputs

Fields = dict[str, Field]


class Runs:
    """`load(i)` gives the run that is called `labels[i]`, or None if it is marked as failed.

    In the account, they all are the one `place`. A test set is put on the axes of the sources that
    it is `like`.
    """

    def __init__(
        self,
        labels: Sequence[str],
        load: Callable[[int], Run | None],
        reading: Reading,
        account: Account,
        place: str,
        like: Mapping[str, Source],
    ) -> None:
        self._labels = labels
        self._load = load
        self._reading = reading
        self._account = account
        self._place = place
        self._time: float | None = None
        self._kept: dict[int, dict[str, np.ndarray]] = {}

        compared = self._compared()
        runs = list(compared.values())
        self._first = first = runs[0]
        vectors = [run.vectors() for run in runs]
        found = find_axes(vectors, reading, account, first.label)
        self._axes = first.settled(runs, found, account)
        if first.units() and reading.axes is not None and not reading.axes:
            self._axes = []  # not even the file's own coordinates
        with naming(first.label, named=False):
            self._plan = first.plan(self._axes, reading.outputs, account)
        if any(list(each) != list(vectors[0]) for each in vectors) and not reading.outputs:
            self._plan = sorted_plan(self._plan)
        if not self._plan:
            raise InputError(
                f"{first.label} holds nothing that differs between the runs, beside its axes."
            )
        account.use(place, [name for names in self._plan.values() for name in names])

        fields = {row: self._fields(run) for row, run in compared.items()}
        if len(fields) > 1 and not reading.outputs:  # what never varies is no first output
            self._plan = dict(
                sorted(self._plan.items(), key=lambda pair: _is_constant(pair[0], fields))
            )
            fields = {
                row: {name: each[name] for name in self._plan} for row, each in fields.items()
            }
        self._shapes = next(iter(fields.values()))
        self._targets = {
            name: in_common_order([each[name] for each in fields.values()]) for name in self._plan
        }
        if reading.interpolate:
            self._choose_common_axes()
        for name in self._plan.keys() & like.keys():
            if {axis.name for axis in like[name].axes} == {a.name for a in self._targets[name]}:
                self._targets[name] = like[name].axes
        names = {axis.name for axes in self._targets.values() for axis in axes}
        account.use(
            place, [key for key in self._axes if names & {key, leaf(key)} or self._time is not None]
        )
        row = next(iter(fields))
        self._example = self._aligned(row, fields[row])
        self._kept = {row: self._aligned(row, each) for row, each in fields.items()}

    def sources(self) -> dict[str, Source]:
        return {
            name: Source(
                f"{name!r} of {self._first.label} and the other runs",
                len(self._labels),
                values.shape,
                partial(self._fetch, name),
                values.dtype,
                partial(self._locate, name),
                mesh=self._first.mesh,
                on_cells=self._shapes[name].on_cells,
                axes=self._targets[name],
                time=self._time,
            )
            for name, values in self._example.items()
        }

    def _compared(self) -> dict[int, Run]:
        """A few runs from all over the study, the first of which is the first that did not fail."""
        count = len(self._labels)
        first = next(((row, run) for row in range(count) if (run := self._load(row))), None)
        if first is None:
            raise InputError(f"every run of {self._place} is marked as failed.")
        if first[1].mesh:  # whose axes are known, and which may be large
            return dict([first])
        rows = np.unique(np.linspace(first[0], count - 1, COMPARED).astype(int)).tolist()
        return dict([first]) | {row: run for row in rows[1:] if (run := self._load(row))}

    def _fields(self, run: Run) -> Fields:
        run.offer(self._place, self._account)
        if self._first.mesh and run.mesh:
            self._first.mesh.check_same(run.mesh)
        with naming(run.label):
            self._compare_units(run)
            fields = run.fields(self._axes, self._plan)
            times = [run.mesh.time] if run.mesh else []
            for name, field in fields.items():
                for axis in field.axes:
                    if not axis.is_text and not np.isfinite(axis.values).all():
                        raise InputError(f"a value of its axis {axis.name} is missing.")
                if self._reading.interpolate and self._reading.markers:
                    gaps = gaps_in(field.values, self._reading.markers, None)
                    fields[name] = field = replace(
                        field, values=np.where(gaps, np.nan, field.values)
                    )
                if self._reading.time is not None:
                    interpolate = self._reading.interpolate
                    fields[name], time = at_time(field, self._reading.time, interpolate=interpolate)
                    times.append(time)
        for time in times:
            self._compare_time(time, run.label)
        return fields

    def _compare_units(self, run: Run) -> None:
        ours, theirs = self._first.units(), run.units()
        for name in (*self._axes, *(name for names in self._plan.values() for name in names)):
            if name in ours and theirs.get(name, ours[name]) != ours[name]:
                remedy = (
                    " To pair the steps in order, give --axes no names."
                    if name in self._axes
                    else ""
                )
                raise InputError(
                    f"its {name} is in {theirs[name]!r}, but that of {self._first.label} in "
                    f"{ours[name]!r}. Write all runs in the same units.{remedy}"
                )

    def _compare_time(self, time: float | None, label: str) -> None:
        if self._time is None:
            self._time = time
        elif time is not None and not np.isclose(time, self._time, 1e-5, 0):
            caution = (
                f"The step that was taken lies at {self._time:g} in {self._first.label}, but at "
                f"{time:g} in {label}. That is right only for runs that end in a steady state, or "
                "at an event."
            )
            self._account.warn([caution], about="the time of the step")

    def _choose_common_axes(self) -> None:
        """Take the finest run's values along each axis that differs, within the range of all."""
        seen: dict[tuple[str, int], list[tuple[Axis, int]]] = {}
        for row in range(len(self._labels)):
            run = self._load(row)
            for name, field in (self._fields(run) if run else {}).items():
                for dimension in range(field.values.ndim):
                    keys = along(field.axes, dimension)
                    if key := next((key for key in keys if key.name == swept(keys)), None):
                        seen.setdefault((name, dimension), []).append((key, row))
        for (name, dimension), found in seen.items():
            if not all(same_set(found[0][0].values, axis.values) for axis, _ in found):
                others = [axis for axis in self._targets[name] if axis.dimension != dimension]
                self._targets[name] = (self._common_axis(found), *others)

    def _common_axis(self, found: list[tuple[Axis, int]]) -> Axis:
        start = max(axis.values.min() for axis, _ in found)
        shortest, row = min(found, key=lambda pair: pair[0].values.max())
        end = shortest.values.max()
        if start >= end:
            raise InputError(
                f"the runs have no range of {shortest.name} in common: {self._labels[row]} ends at "
                f"{end:g}, and another starts at {start:g}."
            )
        slack = 1e-9 * (end - start)
        inside = [
            np.unique(axis.values[(axis.values > start + slack) & (axis.values < end - slack)])
            for axis, _ in found
        ]
        finest = max(inside, key=lambda values: (len(values), values.tolist()))
        common = replace(shortest, values=np.r_[start, finest, end])
        usual = np.median([np.ptp(axis.values) for axis, _ in found])
        if end - start < 0.9 * usual:
            self._account.warn(
                [
                    f"The runs were cut to the range of {common.name} that all of them cover "
                    f"({describe(common)}), which is {(end - start) / usual:.0%} of a usual run's. "
                    f"{self._labels[row]} ends first; if it stopped early, remove it."
                ]
            )
        return common

    def _aligned(self, row: int, fields: Fields) -> dict[str, np.ndarray]:
        label = "the other runs" if self._labels[row] == self._first.label else self._first.label
        interpolate = self._reading.interpolate
        with naming(self._labels[row]):
            return {
                name: aligned(field, self._targets[name], label, interpolate=interpolate)
                for name, field in fields.items()
            }

    def _locate(self, name: str, row: int, cell: int | None) -> str:
        where = cell_place(cell, self._example[name].shape, "value")
        if where:
            where += " (counting from 0)"
        return f"{self._labels[row]} at {name!r}{where}"

    def _fetch(self, name: str, start: int, stop: int) -> np.ndarray:
        block = np.full((stop - start, *self._example[name].shape), np.nan)
        size = sum(values.nbytes for values in self._example.values())
        for row in range(start, stop):
            if (outputs := self._kept.get(row)) is None:
                run = self._load(row)
                outputs = self._aligned(row, self._fields(run)) if run else {}
                if len(self._kept) * size < CACHE:
                    self._kept[row] = outputs
            if not outputs:
                continue
            if outputs[name].shape != block.shape[1:] or np.iscomplexobj(outputs[name]):
                raise InputError(
                    f"{self._labels[row]}: {name!r} has the shape {outputs[name].shape}, but it is "
                    f"real with the shape {block.shape[1:]} in {self._first.label}. Did a run stop "
                    "early? Remove its file. If each has its own times or places, say --axes NAME "
                    "--interpolate."
                )
            block[row - start] = outputs[name]
        return block


def _is_constant(name: str, runs: Mapping[int, Fields]) -> bool:
    first, *others = (np.sort(fields[name].values, axis=None) for fields in runs.values())
    return all(np.array_equal(first, values) for values in others)
