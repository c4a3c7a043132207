"""Put one run's values on the axes of all: in their order, at one time, or by interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..files.names import is_step, is_time
from ..files.times import Time, step_at
from ..hilbert.space import Axis
from ..types import Array
from .axes import same, sorting


@dataclass(frozen=True, eq=False)
class Field:
    """One output of one run. On a mesh, it lies on the cells or the nodes."""

    values: np.ndarray
    axes: tuple[Axis, ...] = ()
    on_cells: bool | None = None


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
            order = sorting([key.values for key in sorted(keys, key=_precedence)])
            keys = [replace(key, values=key.values[order]) for key in keys]
        axes += keys
    return tuple(axes)


def _precedence(axis: Axis) -> tuple[bool, str]:
    return not is_step(axis.name), axis.name


def aligned(field: Field, target: Sequence[Axis], label: str, *, interpolate: bool) -> np.ndarray:
    """The values on the target's axes, which are those of `label`."""
    field = _transposed(field, target)
    values = field.values
    for dimension in sorted({axis.dimension for axis in target}):
        wanted = along(target, dimension)
        keys = _named_like(wanted, along(field.axes, dimension))
        if keys is None:
            absent = {axis.name for axis in wanted} - {a.name for a in along(field.axes, dimension)}
            raise InputError(f"it has no axis {min(absent)!r}, which {label} has.")
        if _agree(wanted, keys):
            continue
        if (order := _permutation(wanted, keys)) is not None:
            values = values.take(order, dimension)
        elif interpolate and (name := swept(wanted)):
            old, new = ({key.name: key.values for key in each}[name] for each in (keys, wanted))
            values = _interpolated(values, dimension, old, new, name)
        else:
            raise InputError(_difference(wanted, keys, label))
    return values


def swept(keys: Sequence[Axis]) -> str | None:
    """The axis of a dimension to interpolate along. A count of its steps may stand beside it."""
    if len(keys) > 1:
        keys = [key for key in keys if not is_count(key)]
    return keys[0].name if len(keys) == 1 and not keys[0].is_text else None


def is_count(axis: Axis) -> bool:
    return not axis.is_text and not is_time(axis.name) and bool((np.diff(axis.values) == 1).all())


def time_axis(axes: Sequence[Axis]) -> Axis | None:
    """The time, or else a count of steps."""
    steps = [axis for axis in axes if is_step(axis.name) and not axis.is_text]
    return min(steps, key=lambda axis: not is_time(axis.name), default=None)


def at_time(field: Field, time: Time, *, interpolate: bool) -> tuple[Field, float | None]:
    """The field at one time, if it has several, and that time."""
    axis = time_axis(field.axes)
    if axis is None:
        return field, None
    dimension = axis.dimension
    is_repeated = len(np.unique(axis.values)) <= len(axis.values) / 2  # as for each of some wells
    if interpolate and not isinstance(time, str) and not is_repeated:
        found = time
        values = _interpolated(field.values, dimension, axis.values, np.array([time]), axis.name)
        rows = np.array([0])
    else:
        found = float(axis.values[step_at(axis.values, time)])
        rows = np.flatnonzero(axis.values == found)[slice(None) if is_repeated else slice(-1, None)]
        values = field.values.take(rows, dimension)
    others = [each for each in field.axes if each.dimension != dimension]
    if len(rows) > 1:
        keys = [each for each in along(field.axes, dimension) if not is_step(each.name)]
        others += [replace(each, values=each.values[rows]) for each in keys]
        return replace(field, values=values, axes=tuple(others)), found
    axes = [replace(a, dimension=a.dimension - (a.dimension > dimension)) for a in others]
    return replace(field, values=values.squeeze(dimension), axes=tuple(axes)), found


def _named_like(wanted: Sequence[Axis], axes: Sequence[Axis]) -> list[Axis] | None:
    by_name = {axis.name: axis for axis in axes}
    found = [by_name[axis.name] for axis in wanted if axis.name in by_name]
    return found if len(found) == len(wanted) else None


def _agree(wanted: Sequence[Axis], keys: Sequence[Axis]) -> bool:
    return all(same(a.values, b.values) for a, b in zip(wanted, keys, strict=True))


def _transposed(field: Field, target: Sequence[Axis]) -> Field:
    """Return the field with its dimensions in the target's order, as far as the axes tell."""
    theirs = {axis.name: axis.dimension for axis in field.axes}
    moves = {theirs[axis.name]: axis.dimension for axis in target if axis.name in theirs}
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
    ours, theirs = (sorting([key.values for key in each]) for each in (wanted, keys))
    if not all(same(a.values[ours], b.values[theirs]) for a, b in zip(wanted, keys, strict=True)):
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
    differing = [(a, b) for a, b in pairs if not same(np.sort(a.values), np.sort(b.values))]
    ours, theirs = min(differing or pairs, key=lambda pair: is_count(pair[0]))
    if ours.is_text or theirs.is_text or not (swept(wanted) and differing):
        odd = sorted(set(map(str, ours.values)) ^ set(map(str, theirs.values)))
        example = f": only one of them has {odd[0]}" if odd else ""
        return f"its values are labelled unlike those of {label}, by {ours.name}{example}."
    last = ", take each run's end with --time last" if is_step(ours.name) else ""
    return (
        f"its {ours.name} ({describe(theirs)}) differs from that of {label} ({describe(ours)}). "
        f"Put the runs on one axis with --interpolate{last}, or name the right axis with --axes. "
        "If a run stopped early, remove it."
    )


def describe(axis: Axis) -> str:
    if axis.is_text:
        return f"{len(set(axis.values)):,} labels"
    return f"{len(axis.values):,} values from {axis.values.min():.7g} to {axis.values.max():.7g}"
