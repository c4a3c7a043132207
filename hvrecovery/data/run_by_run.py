"""The sources of results that are read one run at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..files.binary import reading as naming
from ..files.dates import as_dates, in_days
from ..files.tables.text import FailedRun
from ..files.units import refuse_mixed_units
from ..files.variables import leaf
from ..hilbert.space import Axis
from .alignment import along, describe, swept
from .axes import same_set
from .missing import about_marker_at
from .pairing import PairedPoints
from .run_fields import Run
from .runs import along_one, at_step, field_of, layouts_of, take
from .source import Source, cell_place

CACHE = 2**28  # bytes of runs that are kept for the second pass
COMPARED = 6  # runs that tell the axes from the outputs


class RunByRun:
    """`load(i)` gives the run that is called `labels[i]`, or raises `FailedRun`.

    In the account, they all are the one `place`.
    """

    def __init__(
        self, study: PairedPoints, labels: Sequence[str], load: Callable[[int], Run], place: str
    ) -> None:
        self._labels = labels
        self._load = load
        self._reading = study.reading
        self._account = study.account
        self._place = place
        self._time: float | None = None

        compared = self._compared()
        self._first = first = next(iter(compared.values()))
        self._layouts = layouts_of(
            list(compared.values()), study.reading, study.account, study.like
        )
        if not self._layouts:
            raise InputError(
                f"{first.label} holds nothing that differs between the runs, beside its axes."
            )
        self._names = {k: v for each in self._layouts.values() for k, v in each.names.items()}
        if study.reading.interpolate:
            self._choose_common_axes()
        for name in self._layouts.keys() & study.like.keys():
            like = study.like[name]
            self._layouts[name] = replace(
                self._layouts[name], shape=like.shape, axes=like.labels, dimensions=like.dimensions
            )
        self._name = "the fitted runs" if study.like else first.label
        self._kept = {row: self._values(run) for row, run in compared.items()}
        for each in self._layouts.values():
            names = {axis.name for axis in each.axes}
            axes = [k for k in each.axis_names if names & {k, leaf(k)} or self._time is not None]
            study.account.use(place, [*each.parts, *axes])

    def sources(self) -> dict[str, Source]:
        example = next(iter(self._kept.values()))
        return {
            name: Source(
                f"{name!r} of {self._first.label} and the other runs",
                len(self._labels),
                layout,
                partial(self._fetch, name),
                example[name].dtype,
                partial(self._locate, name),
                self._time,
            )
            for name, layout in self._layouts.items()
        }

    def _run(self, row: int) -> Run | None:
        try:
            return self._load(row)
        except FailedRun:
            return None

    def _respelled(self, run: Run) -> Run:
        with naming(run.label):
            return run.in_terms_of(self._names, self._reading.markers)

    def _compared(self) -> dict[int, Run]:
        """A few runs from all over the study, the first of which is the first that did not fail."""
        count = len(self._labels)
        first = next(((row, run) for row in range(count) if (run := self._run(row))), None)
        if first is None:
            raise InputError(f"every run of {self._place} is marked as failed.")
        if first[1].mesh:  # whose axes are known, and which may be large
            return dict([first])
        rows = np.unique(np.linspace(first[0], count - 1, COMPARED).astype(int)).tolist()
        return dict([first]) | {row: run for row in rows[1:] if (run := self._run(row))}

    def _values(self, run: Run) -> dict[str, np.ndarray]:
        run = self._respelled(run)
        run.offer(self._place, self._account)
        refuse_mixed_units(run.label, self._first.vectors, run.vectors)
        taken = take(run, self._layouts, self._reading, self._name)
        for _, time, marker in taken.values():
            if marker is not None and self._reading.check:
                raise InputError(about_marker_at(run.label, f"{marker:g}", [marker]))
            if self._time is None:
                self._time = time
            elif time is not None and not np.isclose(time, self._time, 1e-5, 0):
                caution = (
                    f"The step that was taken lies at {self._time:g} in {self._first.label}, but "
                    f"at {time:g} in {run.label}. That is right only for runs that end in a steady "
                    "state, or at an event."
                )
                self._account.warn([caution], about="the time of the step")
        return {name: each.values for name, each in taken.items()}

    def _choose_common_axes(self) -> None:
        """Take the finest run's values along each axis that differs, within the range of all."""
        seen: dict[tuple[str, int], list[tuple[Axis, int]]] = {}
        for row, label in enumerate(self._labels):
            if not (run := self._run(row)):
                continue
            run = self._respelled(run)
            for name, layout in self._layouts.items():
                with naming(label):
                    field = at_step(field_of(run, layout), self._reading)[0]
                for dimension in range(len(layout.shape)):
                    own = swept(along(layout.axes, dimension))
                    for axis in field.axes:
                        if own and axis.name == own.name:
                            seen.setdefault((name, dimension), []).append((axis, row))
        for (name, dimension), found in seen.items():
            if not all(same_set(found[0][0].values, axis.values) for axis, _ in found):
                common = self._common_axis(found)
                self._layouts[name] = along_one(
                    self._layouts[name], replace(common, dimension=dimension)
                )

    def _common_axis(self, found: list[tuple[Axis, int]]) -> Axis:
        are_dates, found = found[0][0].is_text, [(in_days(axis), row) for axis, row in found]
        start = max(axis.values.min() for axis, _ in found)
        shortest, row = min(found, key=lambda pair: pair[0].values.max())
        end = shortest.values.max()
        if start >= end:
            raise InputError(
                f"the runs have no range of {shortest.name} in common: {self._labels[row]} ends "
                "before another starts."
            )
        slack = 1e-9 * (end - start)
        inside = [
            np.unique(axis.values[(axis.values > start + slack) & (axis.values < end - slack)])
            for axis, _ in found
        ]
        finest = max(inside, key=lambda values: (len(values), values.tolist()))
        common = replace(shortest, values=np.r_[start, finest, end])
        if are_dates:
            common = Axis(common.name, as_dates(common.values), common.dimension)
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

    def _locate(self, name: str, row: int, cell: int | None) -> str:
        where = cell_place(cell, self._layouts[name].shape, "value")
        return f"{self._labels[row]} at {name!r}{where and f'{where} (counting from 0)'}"

    def _fetch(self, name: str, start: int, stop: int) -> np.ndarray:
        block = np.full((stop - start, *self._layouts[name].shape), np.nan)
        size = 8 * sum(each.size for each in self._layouts.values())
        for row in range(start, stop):
            if (outputs := self._kept.get(row)) is None:
                outputs = self._values(run) if (run := self._run(row)) else {}
                if len(self._kept) * size < CACHE:
                    self._kept[row] = outputs
            block[row - start] = outputs.get(name, np.nan)
        return block
