"""Find each output's layout from the first runs, and take any run in it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files.binary import reading as naming
from ..files.frames import COUNTER
from ..files.names import natural
from ..hilbert.space import Axis
from ..parallel.comm import SERIAL
from .alignment import Field, aligned, along, at_time, in_common_order
from .axes import are_distinct, find_axes, same, same_set
from .layout import OutputLayout
from .missing import gaps_in, likely_marker
from .reading import Account, Reading
from .run_fields import Run


class Taken(NamedTuple):
    """An output's `values` in one run, and the `time` of the step, if one was chosen.

    A `marker` is what looked like one before the values were interpolated, which would hide it.
    """

    values: np.ndarray
    time: float | None = None
    marker: float | None = None


def layouts_of(
    runs: Sequence[Run],
    reading: Reading,
    account: Account,
    like: Mapping[str, OutputLayout] | None = None,
) -> dict[str, OutputLayout]:
    """Return those of the first run's outputs. The others show what is an axis, and its order.

    What is an axis or an output of the layouts that they are `like` is the same here.
    """
    first = runs[0]
    alike = list(runs)
    for k, run in enumerate(runs):
        with suppress(InputError):  # what cannot be converted is refused once it is used
            alike[k] = run.in_terms_of(first.units, reading.markers)
    axes = find_axes([run.vectors for run in alike], reading, account, first.label)
    for each in (like or {}).values():
        axes = [name for name in axes if name not in (*each.parts, *each.axis_names)]
        axes += [name for name in each.axis_names if name in first.vectors]
    axes = first.settled(alike, [name for name in axes if name != COUNTER], reading, account)
    shared = {
        name: values
        for name, values in first.vectors.items()
        if are_distinct(values)
        and all(same_set(values, run.vectors.get(name, values[:0])) for run in alike)
    }
    if (
        reading.axes is None and not set(axes) - {"column"} and len(first.vectors) > 1
    ):  # only a label is shuffled
        axes += [k for k, v in shared.items() if not all(same(v, run.vectors[k]) for run in alike)][
            :1
        ]
    with naming(first.label, named=False):
        plan = first.plan(axes, reading.outputs)
    if any(list(run.vectors) != list(first.vectors) for run in alike) and not reading.outputs:
        plan = {name: sorted(plan[name], key=natural) for name in sorted(plan, key=natural)}
    constants = {
        k: v
        for k, v in shared.items()
        if k not in axes and all(same(v, run.vectors[k]) for run in alike)
    }
    layouts, varying = {}, set()
    for name, parts in plan.items():
        units = {key: unit for key in (*axes, *parts) if (unit := first.units.get(key))}
        others = {key: values for key, values in constants.items() if key not in parts}
        layout = OutputLayout(
            (), (), first.mesh, None, tuple(parts), tuple(axes), others, units=units
        )
        fields = []
        for run in runs:
            with naming(run.label):
                own = run.in_terms_of(layout.names, reading.markers)
                fields.append(at_step(own.field(axes, parts), reading)[0])
        layouts[name] = laid_out(layout, replace(fields[0], axes=in_common_order(fields)))
        if not all(same_set(fields[0].values.ravel(), each.values.ravel()) for each in fields[1:]):
            varying.add(name)
    if reading.outputs:
        return layouts
    return dict(sorted(layouts.items(), key=lambda pair: pair[0] not in varying))


def laid_out(layout: OutputLayout, field: Field) -> OutputLayout:
    """Return the layout with a field's shape and axes."""
    return replace(
        layout,
        shape=field.values.shape,
        axes=field.axes,
        on_cells=field.on_cells,
        dimensions=field.dimensions,
    )


def along_one(layout: OutputLayout, axis: Axis) -> OutputLayout:
    """Return the layout with this as the only axis of its dimension."""
    shape = [len(axis.values) if k == axis.dimension else n for k, n in enumerate(layout.shape)]
    others = [each for each in layout.axes if each.dimension != axis.dimension]
    return replace(layout, shape=tuple(shape), axes=(axis, *others))


def field_of(run: Run, layout: OutputLayout) -> Field:
    """Return an output as a run has it. A column that shows its rows to be shuffled is refused."""
    for name, first in layout.others.items() if not along(layout.axes, 0) else ():
        values = run.vectors.get(name, first)
        if not same(first, values) and same_set(first, values):
            raise InputError(
                f"its rows are in another order than the first run's, by {name}. Name that as an "
                f'axis, by --axes {name}, or in a study by axes = ["{name}"].'
            )
    return run.field(layout.axis_names, layout.parts)


def at_step(field: Field, reading: Reading) -> tuple[Field, float | None, float | None]:
    """Return the field at the time that was asked for, that time, and any marker as `Taken` has."""
    if field.values.dtype.kind not in "biuf":
        raise InputError("it is complex, or text; write real and imaginary parts apart.")
    for axis in field.axes:
        if not axis.is_text and not np.isfinite(axis.values).all():
            raise InputError(f"a value of its axis {axis.name} is missing.")
    marker = None
    if reading.interpolate:
        values = np.where(gaps_in(field.values, reading.markers, None), np.nan, field.values)
        found = likely_marker(values, values, values.size, SERIAL)
        field, marker = replace(field, values=values), float(found[0]) if found else None
    if reading.time is None:
        return field, None, marker
    return *at_time(field, reading.time, interpolate=reading.interpolate), marker


def conformed(field: Field, layout: OutputLayout, reading: Reading, first: str) -> Taken:
    """Put a field in the layout, which is that of the run or the set called `first`."""
    field, time, marker = at_step(field, reading)
    values = aligned(
        field, layout.axes, first, interpolate=reading.interpolate, dimensions=layout.dimensions
    )
    if values.shape != layout.shape and not values.size == layout.size == 1:
        raise InputError(
            f"it has the shape {values.shape}, and {first} {layout.shape}. Did a run stop early? "
            "If each has its own times or places, name those as its axes, and interpolate."
        )
    return Taken(values.reshape(layout.shape), time, marker)


def take(
    run: Run, layouts: Mapping[str, OutputLayout], reading: Reading, first: str
) -> dict[str, Taken]:
    """Return a run's outputs in their layouts. `InputError` says how they do not fit those."""
    if run.mesh and (mesh := next(iter(layouts.values())).mesh):
        mesh.check_same(run.mesh)
    taken = {}
    with naming(run.label):
        names = {k: v for each in layouts.values() for k, v in each.names.items()}
        run = run.in_terms_of(names, reading.markers)
        for name, layout in layouts.items():
            each = conformed(field_of(run, layout), layout, reading, first)
            taken[name] = (
                each._replace(time=run.mesh.time) if each.time is None and run.mesh else each
            )
    return taken
