"""A field without a mesh, drawn along its axes: as curves, on a grid, or at scattered places."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..files.names import is_place, is_time
from ..hilbert.space import Axis
from ..types import Array

MOST_CURVES = 10
MOST_LABELS = 24
MOST_VALUES = 200_000  # more are drawn by their index, which is quicker


def can_draw_along(field: Array, along: Sequence[Axis]) -> bool:
    return bool(along) and 0 < np.ndim(field) <= 3 and np.size(field) <= MOST_VALUES


def draw_along(axes: Axes, field: Array, along: Sequence[Axis], colours: dict) -> tuple[Any, str]:
    """What a colour bar should explain, if anything, and a remark for the title."""
    places = [axis for axis in along if is_place(axis.name) and _varies(axis)]
    pairs = [(a, b) for a in places for b in places[places.index(a) + 1 :]]
    if scattered := [(a, b) for a, b in pairs if a.dimension == b.dimension]:
        x, y = scattered[0]
        values, remark = _section(field, along, [x.dimension])
        axes.set(xlabel=x.name, ylabel=y.name)
        size = np.clip(2e4 / len(values), 2, 60)
        return axes.scatter(x.values, y.values, c=values, s=size, **colours), remark
    main = [_main(along, dimension) for dimension in range(field.ndim)]
    numeric = [axis for axis in main if axis and not axis.is_text]
    numeric.sort(key=lambda axis: (axis not in places or len(places) < 2, not is_time(axis.name)))
    if len(numeric) > 1 and (pairs or len(numeric[1].values) > MOST_CURVES):
        x, y = sorted(numeric[:2], key=lambda axis: (axis.name.lower()[:3] == "lat", axis.name))
        values, remark = _section(field, along, [y.dimension, x.dimension])
        rows, columns = np.argsort(y.values), np.argsort(x.values)
        axes.set(xlabel=x.name, ylabel=y.name)
        grid = x.values[columns], y.values[rows], values[rows][:, columns]
        return axes.pcolormesh(*grid, shading="nearest", **colours), remark
    return None, _draw_curves(axes, field, along, (numeric or list(along))[0])


def _draw_curves(axes: Axes, field: Array, along: Sequence[Axis], x: Axis) -> str:
    values = np.moveaxis(field, x.dimension, 0).reshape(len(x.values), -1)
    axes.set_xlabel(x.name)
    if x.is_text:
        axes.plot(values[:, :MOST_CURVES], "o")
        step = -(-len(values) // MOST_LABELS)
        axes.set_xticks(range(0, len(values), step), x.values[::step], rotation=90)
        return ""
    curves = [
        (name, x.values, column)
        for name, column in zip(_names(field, along, x), values.T, strict=True)
    ]
    beside = [a for a in along if a.dimension == x.dimension and a is not x and _varies(a)]
    if beside and len(np.unique(x.values)) < len(x.values):  # as in a long table of several wells
        key = beside[0]
        curves = [
            (
                f"{_named(key, each)} {name}".strip(),
                at[key.values == each],
                column[key.values == each],
            )
            for each in np.unique(key.values)[: MOST_CURVES + 1]
            for name, at, column in curves
        ]
    for name, at, column in curves[:MOST_CURVES]:
        order = np.argsort(at, kind="stable")
        axes.plot(at[order], column[order], ".-" if len(at) < 60 else "-", label=f" {name}")
    steps = np.diff(np.unique(x.values))
    if x.values.min() > 0 and len(steps) > 3 and steps[-1] > 100 * steps[0]:
        axes.set_xscale("log")
    if len(curves) > 1:
        axes.legend(fontsize="small")
    return f", first {MOST_CURVES} curves" if len(curves) > MOST_CURVES else ""


def _varies(axis: Axis) -> bool:
    return len(np.unique(axis.values)) > 1


def _main(along: Sequence[Axis], dimension: int) -> Axis | None:
    """Choose among the axes of one dimension: a time, or else one that does more than count."""

    def dullness(axis: Axis) -> tuple[bool, ...]:
        counts = axis.is_text or not (axis.values % 1).any()
        return not _varies(axis), axis.is_text, not is_time(axis.name), counts

    return min((a for a in along if a.dimension == dimension), key=dullness, default=None)


def _named(axis: Axis, value: Any) -> str:
    return str(value) if axis.is_text else f"{axis.name} = {value:.6g}"


def _entry(along: Sequence[Axis], dimension: int, index: int) -> str:
    axis = _main(along, dimension)
    return _named(axis, axis.values[index]) if axis else f"[{index}]"


def _names(field: Array, along: Sequence[Axis], x: Axis) -> list[str]:
    """A name for each curve along x."""
    others = [k for k in range(field.ndim) if k != x.dimension]
    return [
        " ".join(_entry(along, k, i) for k, i in zip(others, index, strict=True))
        for index in np.ndindex(*(field.shape[k] for k in others))
    ]


def _section(field: Array, along: Sequence[Axis], kept: list[int]) -> tuple[Array, str]:
    """The field along some dimensions, at the last entry of each other one, and which that is."""
    others = [k for k in range(field.ndim) if k not in kept]
    remark = "".join(f", {_entry(along, k, field.shape[k] - 1)}" for k in others)
    return field.transpose([*others, *kept])[(-1,) * len(others)], remark
