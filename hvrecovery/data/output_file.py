"""Read one output from the file of one run, as `fit` would, in the layout of the first run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.names import is_step
from ..files.times import Time
from ..wording import listed
from .alignment import along, swept
from .layout import OutputLayout
from .missing import gaps_in
from .reading import Account, Reading
from .run_fields import Run
from .run_files import named_output, open_run
from .runs import Taken, along_one, layouts_of, take

Opened = dict[tuple[object, ...], Run]  # the files of one run that have been read already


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
        wanted = wanted or [name] * (name in run.vectors and name not in (self.axes or ()))
        layouts = layouts_of([run], replace(self._reading, outputs=wanted), Account())
        if len(layouts) != 1 and name not in layouts:
            raise InputError(
                f"{self.file} holds {listed(list(layouts)) or 'nothing beside its axes'}; pick one "
                "with :NAME, or all columns of a table with :*."
            )
        layout = layouts.get(name) or next(iter(layouts.values()))
        if unknown := [k for k in self.axes or () if not {k, f"column {k}"} & {*layout.axis_names}]:
            raise InputError(
                f"{self.file} has no axis {unknown[0]!r}; it has {listed([*run.vectors])}."
            )
        layout = self._interpolated(layout) if self.interpolate else layout
        if layout.size == 1 and not layout.axes:
            return replace(layout, shape=())
        has_gaps = self.missing or np.isnan(self.take(folder, layout, opened).values).any()
        return replace(layout, has_gaps=bool(has_gaps))

    def take(self, folder: Path, layout: OutputLayout, opened: Opened) -> Taken:
        """Its flat values in this run. `InputError` says how they do not fit the layout."""
        (taken,) = take(
            self._open(folder, opened)[0], {"": layout}, self._reading, "the first run"
        ).values()
        if self.time is not None and taken.time is None:
            raise InputError(
                f"{self.file}: a time was chosen, but it has no axis named time, t or step."
            )
        values = taken.values.astype(float).ravel()
        if self.missing:
            values[gaps_in(values, self.missing, None)] = np.nan
        return taken._replace(values=values, time=None if self.time is None else taken.time)

    @property
    def _reading(self) -> Reading:
        return Reading(
            axes=self.axes, time=self.time, interpolate=bool(self.interpolate), markers=self.missing
        )

    def _open(self, folder: Path, opened: Opened) -> tuple[Run, list[str]]:
        """The file's contents, and the part to take of them."""
        if not (folder / self.file).exists():
            raise InputError(f"it wrote no {self.file}.")
        path = str(folder / self.file) + (f":{self.part}" if self.part else "")
        output = named_output(path)
        key = self.file, None if output else self.part, self.time, bool(self.interpolate)
        if key not in opened:
            opened[key] = open_run(path, self._reading, names_output=bool(output))
            opened[key].label = self.file
        return opened[key], [output] if output else []

    def _interpolated(self, layout: OutputLayout) -> OutputLayout:
        """Return it with the axis that all runs are put on."""
        curves = [axis for k in range(len(layout.shape)) if (axis := swept(along(layout.axes, k)))]
        if not curves:
            if self.time is None:
                raise InputError(f"{self.file} has no axis to interpolate along; name it in axes.")
            return layout
        axis = max(curves, key=lambda each: is_step(each.name))
        if isinstance(self.interpolate, tuple) and axis.is_text:
            raise InputError(f"the {axis.name} of {self.file} is in dates; say interpolate = true.")
        if isinstance(self.interpolate, tuple):
            return along_one(layout, replace(axis, values=np.linspace(*self.interpolate)))
        return (
            layout
            if axis.is_text
            else along_one(layout, replace(axis, values=np.unique(axis.values)))
        )
