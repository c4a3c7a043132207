"""Read one output from the file of one run, as `fit` would, in the layout of the first run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files.binary import reading as naming
from ..files.names import is_id, is_step
from ..files.times import Time
from ..hilbert.space import Axis
from ..parallel.comm import SERIAL
from ..types import Array
from ..wording import listed
from .alignment import Field, aligned, along, at_time, swept
from .axes import find_axes, same, same_set
from .missing import gaps_in, likely_marker
from .output_layout import OutputLayout
from .reading import Account, Reading
from .run_fields import FieldsRun, Run
from .run_files import named_output, open_run

Opened = dict[tuple[object, ...], Run]  # the files of one run that have been read already


class Taken(NamedTuple):
    """An output's flat `values` in one run, and the `time` of the step, if one was chosen.

    A `marker` is what looked like one before the values were interpolated, which would hide it.
    """

    values: Array
    time: float | None = None
    marker: float | None = None


@dataclass(frozen=True)
class OutputFile:
    """The `part` of a `file` in a run's folder. The other fields are the options of `fit`.

    `interpolate` may be (first, last, count), for evenly spaced values along the axis.
    """

    file: str
    part: str | None = None
    time: Time | None = None
    axes: Sequence[str] | None = None
    interpolate: bool | tuple[float, float, int] = False
    missing: Sequence[float] = ()

    def layout(self, name: str, folder: Path, opened: Opened) -> OutputLayout:
        """That of the output `name` in this run."""
        run, wanted = self._open(folder, opened)
        account = Account()
        vectors = run.vectors()
        chosen = [key for key in vectors if key not in wanted]
        axes = find_axes([{key: vectors[key] for key in chosen}], self._reading, account, run.label)
        if self.axes is None and len(vectors) > 1:
            likely = [key for key in chosen if key == next(iter(vectors)) or is_id(key)]
            axes += [key for key in likely if key not in (*axes, name) and _are_ids(vectors[key])]
        axes = run.settled([run], axes, account)
        if unknown := [key for key in self.axes or () if not {key, f"column {key}"} & set(axes)]:
            raise InputError(
                f"{self.file} has no axis {unknown[0]!r}; it has {listed([*vectors])}."
            )
        with naming(self.file):
            plan = run.plan(axes, wanted, account)
        if len(plan) != 1 and name not in plan:
            raise InputError(
                f"{self.file} holds {listed(list(plan)) or 'nothing beside its axes'}; pick one "
                "with :NAME, or all columns of a table with :*."
            )
        parts = plan[name] if name in plan else next(iter(plan.values()))
        field, _, _ = self._field(run, axes, parts)
        target = self._target(field)
        values = aligned(field, target, "the study", interpolate=bool(self.interpolate))
        is_number = values.size == 1 and not target
        return OutputLayout(
            () if is_number else values.shape,
            target,
            run.mesh,
            field.on_cells,
            tuple(parts),
            tuple(axes),
            {key: each for key, each in vectors.items() if key not in (*axes, *parts)},
            has_gaps=not is_number and bool(self.missing or np.isnan(values).any()),
        )

    def take(self, folder: Path, layout: OutputLayout, opened: Opened) -> Taken:
        """Its values in this run. `InputError` says how they do not fit the layout."""
        run, _ = self._open(folder, opened)
        if layout.mesh and run.mesh:
            layout.mesh.check_same(run.mesh)
        field, time, marker = self._field(run, list(layout.axis_names), list(layout.parts))
        with naming(self.file):
            if layout.others and not layout.axes:
                _check_order(run, layout)
            interpolate = bool(self.interpolate)
            values = aligned(field, layout.axes, "the first run", interpolate=interpolate)
            if values.shape != layout.shape and not values.size == layout.size == 1:
                raise InputError(
                    f"it has the shape {values.shape}, and that of the first run {layout.shape}."
                )
        return Taken(values.ravel(), time, marker)

    @property
    def _reading(self) -> Reading:
        interpolate = bool(self.interpolate)
        return Reading(axes=self.axes, time=self.time, interpolate=interpolate)

    def _open(self, folder: Path, opened: Opened) -> tuple[Run, list[str]]:
        """The file's contents, and the part to take of them."""
        if not (folder / self.file).exists():
            raise InputError(f"it wrote no {self.file}.")
        path = str(folder / self.file) + (f":{self.part}" if self.part else "")
        output = named_output(path)
        wanted = [output] if output else []
        key = (
            self.file,
            None if output else self.part,
            self.time,
            bool(self.interpolate),
            str(self.axes),
        )
        run = opened.get(key)
        if run is None:
            reading = replace(self._reading, outputs=wanted)
            run = open_run(path, reading, Account(), names_output=bool(output))
        if run is None:
            raise InputError(f"{self.file} holds no numbers.")
        if not isinstance(run, FieldsRun):  # which has read only that part
            opened[key] = run
        return run, wanted

    def _field(
        self, run: Run, axes: list[str], parts: list[str]
    ) -> tuple[Field, float | None, float | None]:
        with naming(self.file):
            (field,) = run.fields(axes, {parts[0] if parts else "u": parts}).values()
            if np.iscomplexobj(field.values):
                raise InputError("it is complex; write its real and imaginary parts apart.")
            if any(not a.is_text and not np.isfinite(a.values).all() for a in field.axes):
                raise InputError("a value of an axis is missing.")
            values = field.values.astype(float)
            if self.missing:
                values[gaps_in(field.values, self.missing, None)] = np.nan
            field = replace(field, values=values)
            found = self.interpolate and likely_marker(values, values, values.size, SERIAL)
            marker = float(found[0]) if found else None
            if self.time is None:
                return field, None, marker
            field, time = at_time(field, self.time, interpolate=bool(self.interpolate))
            if time is None and run.mesh:
                time = run.mesh.time
            if time is None:
                raise InputError("a time was chosen, but it has no axis named time, t or step.")
        return field, time, marker

    def _target(self, field: Field) -> tuple[Axis, ...]:
        """The axes that all runs are put on."""
        if not self.interpolate:
            return field.axes
        names = [swept(along(field.axes, k)) for k in range(field.values.ndim)]
        curves = [axis for axis in field.axes if axis.name in names]
        if not curves:
            if self.time is None:
                raise InputError(f"{self.file} has no axis to interpolate along; name it in axes.")
            return field.axes
        axis = max(curves, key=lambda each: is_step(each.name))
        values = (
            np.unique(axis.values) if self.interpolate is True else np.linspace(*self.interpolate)
        )
        others = [each for each in field.axes if each.dimension != axis.dimension]
        return replace(axis, values=values), *others


def _are_ids(values: np.ndarray) -> bool:
    """Whether a column is of distinct whole numbers."""
    if values.dtype.kind == "U" or len(np.unique(values)) < len(values):
        return False
    return not (values % 1).any()


def _check_order(run: Run, layout: OutputLayout) -> None:
    """A column that has the first run's values in another order labels the rows."""
    for name, values in run.vectors().items():
        first = layout.others.get(name)
        if first is not None and not same(first, values) and same_set(first, values):
            raise InputError(
                f"its rows are in another order than the first run's, by {name}. Give the output "
                f'axes = ["{name}"].'
            )
