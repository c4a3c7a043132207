"""Put one run's values on the axes of all: in their order, at one time, or by interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..files.dates import date_readings, in_days, is_dated
from ..files.names import is_step, is_time
from ..files.times import Time, step_at, time_on
from ..hilbert.space import Axis
from ..types import Array
from ..wording import listed
from .axes import comparable, same, same_set, sorting


@dataclass(frozen=True, eq=False)
class Field:
    """One output of one run. On a mesh, it lies on the cells or the nodes.

    `dimensions` are the names of its dimensions, in the formats that have such.
    """

    values: np.ndarray
    axes: tuple[Axis, ...] = ()
    on_cells: bool | None = None
    dimensions: tuple[str, ...] | None = None


def along(axes: Sequence[Axis], dimension: int) -> list[Axis]:
    return [axis for axis in axes if axis.dimension == dimension]


def in_common_order(fields: Sequence[Field]) -> tuple[Axis, ...]:
    """The first run's axes, sorted along each dimension where the runs' orders differ."""
    first = fields[0]
    axes = []
    for dimension in range(first.values.ndim):
        keys = along(first.axes, dimension)
        others = [_named_like(keys, field.axes) for field in fields]
        if keys and not all(each and _agree(keys, each) for each in others):
            order = sorting([_in_time(key) for key in sorted(keys, key=_precedence)])
            keys = [replace(key, values=key.values[order]) for key in keys]
        axes += keys
    return tuple(axes)


def _precedence(axis: Axis) -> tuple[bool, str]:
    return not is_step(axis.name), axis.name


def _in_time(axis: Axis) -> np.ndarray:
    return next(iter(date_readings(axis.values, axis.name) if axis.is_text else ()), axis.values)


def aligned(
    field: Field,
    target: Sequence[Axis],
    label: str,
    *,
    interpolate: bool,
    dimensions: Sequence[str] | None = None,
) -> np.ndarray:
    """The values on the target's axes and in the order of its `dimensions`, as `label` has them.

    A dimension goes by position only if the field has no labels along it.
    """
    field = _transposed(field, target, dimensions)
    values = field.values
    for dimension in sorted({axis.dimension for axis in target}):
        ours, theirs = along(target, dimension), along(field.axes, dimension)
        wanted = [axis for axis in ours if _named_like([axis], theirs)]
        keys = _named_like(wanted, theirs) or []
        if (
            theirs
            and not wanted
            and not any(same(a.values, b.values) for a in ours for b in theirs)
        ):
            raise InputError(
                f"its values are labelled by {_listed(theirs)}, and those of {label} by "
                f"{_listed(ours)}. Give both the same labels."
            )
        if _agree(wanted, keys):
            continue
        if (order := _permutation(wanted, keys)) is not None:
            values = values.take(order, dimension)
        elif interpolate and (axis := swept(wanted)):
            old = in_days(keys[wanted.index(axis)]).values
            values = _interpolated(values, dimension, old, in_days(axis).values, axis.name)
        else:
            raise InputError(_difference(wanted, keys, label))
    return values


def swept(keys: Sequence[Axis]) -> Axis | None:
    """The axis of a dimension to interpolate along. A count of its steps may stand beside it."""
    if len(keys) > 1:
        keys = [key for key in keys if not is_count(key)]
    return keys[0] if len(keys) == 1 and (not keys[0].is_text or is_dated(keys[0])) else None


def is_count(axis: Axis) -> bool:
    return not axis.is_text and not is_time(axis.name) and bool((np.diff(axis.values) == 1).all())


def time_axis(axes: Sequence[Axis]) -> Axis | None:
    """The time, or else a count of steps."""
    steps = [axis for axis in axes if is_step(axis.name) and not axis.is_text]
    steps += filter(is_dated, axes)
    return min(steps, key=lambda axis: not is_time(axis.name), default=None)


def at_time(field: Field, time: Time, *, interpolate: bool) -> tuple[Field, float | None]:
    """The field at one time, if it has several, and that time."""
    axis = time_axis(field.axes)
    if axis is None:
        return field, None
    dimension = axis.dimension
    times, time = time_on(axis, time)
    is_repeated = len(np.unique(times)) <= len(times) / 2  # as for each of some wells
    if interpolate and not isinstance(time, str) and not is_repeated:
        found = time
        values = _interpolated(field.values, dimension, times, np.array([time]), axis.name)
        rows = np.array([0])
    else:
        found = float(times[step_at(times, time)])
        rows = np.flatnonzero(times == found)[slice(None) if is_repeated else slice(-1, None)]
        _check_is_one_step(axis, times, rows, along(field.axes, dimension))
        values = field.values.take(rows, dimension)
    others = [each for each in field.axes if each.dimension != dimension]
    if len(rows) > 1:
        keys = [
            each
            for each in along(field.axes, dimension)
            if not (is_step(each.name) or each is axis)
        ]
        others += [replace(each, values=each.values[rows]) for each in keys]
        return replace(field, values=values, axes=tuple(others)), found
    axes = [replace(a, dimension=a.dimension - (a.dimension > dimension)) for a in others]
    names = field.dimensions and field.dimensions[:dimension] + field.dimensions[dimension + 1 :]
    return Field(values.squeeze(dimension), tuple(axes), field.on_cells, names), found


def _check_is_one_step(axis: Axis, times: Array, rows: np.ndarray, axes: Sequence[Axis]) -> None:
    """Refuse a time that starts anew, as a day does in each month, or a step in each period."""
    others = [each for each in axes if each is not axis and not is_count(each)]
    labels = list(zip(*(each.values.tolist() for each in others), strict=True))
    is_partial = (
        len(np.unique(times)) < len(times)
        and bool(others)
        and {*labels} != {labels[row] for row in np.flatnonzero(times == times[rows[0]])}
    )
    clocks = [each.values for each in others if is_time(each.name) and not each.is_text]
    if is_partial or any(
        len(set(zip(times, each, strict=True))) > len(set(times))
        or (np.diff(each[np.argsort(times)]) < 0).any()
        for each in clocks
    ):
        raise InputError(
            f"its {axis.name} starts anew beside {listed([each.name for each in others])}, so it "
            "does not tell one step. Give the time in one column."
        )


def _named_like(wanted: Sequence[Axis], axes: Sequence[Axis]) -> list[Axis] | None:
    by_name = {axis.name: axis for axis in axes}
    found = [by_name[axis.name] for axis in wanted if axis.name in by_name]
    return found if len(found) == len(wanted) else None


def _agree(wanted: Sequence[Axis], keys: Sequence[Axis]) -> bool:
    return all(same(a.values, b.values) for a, b in zip(wanted, keys, strict=True))


def _transposed(field: Field, target: Sequence[Axis], dimensions: Sequence[str] | None) -> Field:
    """Return the field with its dimensions in the target's order, as far as names and axes tell."""
    theirs = {axis.name: axis.dimension for axis in field.axes}
    moves = {theirs[axis.name]: axis.dimension for axis in target if axis.name in theirs}
    if field.dimensions and sorted(set(field.dimensions)) == sorted(dimensions or ()):
        moves = {field.dimensions.index(name): k for k, name in enumerate(dimensions or ())}
    is_clear = (
        len(set(moves.values())) == len(moves)
        and max(moves.values(), default=-1) < field.values.ndim
    )
    if not is_clear or list(moves) == list(moves.values()):
        return field
    axes = [replace(a, dimension=moves[a.dimension]) for a in field.axes if a.dimension in moves]
    values = np.moveaxis(field.values, list(moves), list(moves.values()))
    return replace(field, values=values, axes=tuple(axes))


def _permutation(wanted: Sequence[Axis], keys: Sequence[Axis]) -> np.ndarray | None:
    """Return the run's entry for each place, if it has the same ones, each once."""
    if len(wanted[0].values) != len(keys[0].values):
        return None
    pairs = [comparable(a.values, b.values) for a, b in zip(wanted, keys, strict=True)]
    ours, theirs = map(sorting, zip(*pairs, strict=True))
    if not all(same(a[ours], b[theirs]) for a, b in pairs):
        return None
    if np.all([key.values[ours][1:] == key.values[ours][:-1] for key in wanted], axis=0).any():
        raise InputError(
            f"its rows are in another order, and {' and '.join(key.name for key in wanted)} cannot "
            "tell all of them apart. Name the columns that do with --axes."
        )
    return theirs[np.argsort(ours)]


def _interpolated(values: np.ndarray, dimension: int, old: Array, new: Array, name: str) -> Array:
    """Interpolate by cubics that make no new extremes.

    Of the steps at one place, the last counts.
    """
    from scipy.interpolate import PchipInterpolator, make_interp_spline

    places, rows = np.unique(old[::-1], return_index=True)
    slack = 1e-6 * np.ptp(places)
    if len(places) < 2 or new.min() < places[0] - slack or new.max() > places[-1] + slack:
        raise InputError(
            f"its {name} runs from {places[0]:g} to {places[-1]:g}, which does not cover "
            f"{new.min():g} to {new.max():g}."
        )
    if len(places) <= len(old) / 2:
        raise InputError(f"it has several rows for each {name}, so it is no curve to interpolate.")
    known = values.take(len(old) - 1 - rows, dimension).astype(float)
    new = np.clip(new, places[0], places[-1])
    if np.isfinite(known).all():
        return PchipInterpolator(places, known, axis=dimension)(new)
    return make_interp_spline(places, known, k=1, axis=dimension, check_finite=False)(new)


def _difference(wanted: Sequence[Axis], keys: Sequence[Axis], label: str) -> str:
    pairs = list(zip(wanted, keys, strict=True))
    differing = [(a, b) for a, b in pairs if not same_set(a.values, b.values)]
    ours, theirs = min(differing or pairs, key=lambda pair: is_count(pair[0]))
    if theirs.is_text:
        in_days(ours), in_days(theirs)  # which refuse ambiguous dates
    if ours.is_text != theirs.is_text or not (swept(wanted) and differing):
        odd = sorted(set(map(str, ours.values)) ^ set(map(str, theirs.values)))
        example = f": only one of them has {odd[0]}" if odd else ""
        return (
            f"its values are labelled unlike those of {label}, by {ours.name}{example}. It has "
            f"{_listed([theirs])}, and they have {_listed([ours])}. If that is no label, name "
            "those with --axes."
        )
    last = ", take each run's end with --time last" if is_step(ours.name) else ""
    return (
        f"its {ours.name} ({describe(theirs)}) differs from that of {label} ({describe(ours)}). "
        f"Put the runs on one axis with --interpolate{last}, or name the right axis with --axes. "
        "If a run stopped early, remove it."
    )


def _listed(axes: Sequence[Axis]) -> str:
    return " and ".join(f"{axis.name} ({listed(axis.values.tolist(), 5)})" for axis in axes)


def describe(axis: Axis) -> str:
    if is_dated(axis):
        first, last = (axis.values[pick(_in_time(axis))] for pick in (np.argmin, np.argmax))
        return f"{len(set(axis.values)):,} dates from {first} to {last}"
    if axis.is_text:
        return f"{len(set(axis.values)):,} labels"
    return f"{len(axis.values):,} values from {axis.values.min():.7g} to {axis.values.max():.7g}"
