"""Any output's field in a figure. A series is drawn with its time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..hilbert.space import Axis, Space
from ..types import Array
from .figures import draw_field

SNAPSHOTS = 3


def times_of(space: Space) -> Axis:
    return space.times or Axis("step", np.arange(space.shape[0], dtype=float), 0)


def has_snapshots(space: Space) -> bool:
    """Whether its time needs pictures of its own, since its mesh fills one."""
    geometry = space.geometry
    if not space.series or geometry is None or space.shape[0] == 1:
        return False
    return geometry.corners.shape[1] > 1 or geometry.cells.shape[1] == 1


def size_for(space: Space) -> tuple[float, float]:
    """Return the size of a figure with one field, in inches."""
    if has_snapshots(space):
        return 11, 6
    if space.geometry and space.geometry.corners.shape[1] == 2:
        width, height = np.ptp(space.geometry.corners, axis=0)
        if width > 1.5 * height > 0:
            return 7.5, max(2.2, 1 + 6 * height / width)
    return 5.4, 4.2


def draw_output(
    canvas: Figure, place: Any, field: Array, space: Space, title: str, **colours: Any
) -> None:
    """Draw a field in the place of a grid."""
    geometry = space.geometry
    if space.columns and len(space.shape) == 1 and not space.axes:
        draw_field(canvas, place, field, geometry, title, [Axis("", np.array(space.columns), 0)])
    elif not space.series:
        draw_field(canvas, place, field, geometry, title, space.axes, **colours)
    elif geometry is None:
        axes = [times_of(space), *(axis for axis in space.axes if axis.dimension)]
        draw_field(canvas, place, field, None, title, axes, **colours)
    elif space.shape[0] == 1:
        draw_field(canvas, place, field[0], geometry, title, **colours)
    elif has_snapshots(space):
        _draw_snapshots(canvas, place, field, space, title, colours)
    else:
        values, remark = _by_node(field, space)
        x, times = geometry.coordinates[:, 0], times_of(space)
        order = np.argsort(x)
        axes = canvas.add_subplot(place, xlabel="x", ylabel=times.name, title=title + remark)
        shades = axes.pcolormesh(x[order], times.values, values[:, order], **colours)
        canvas.colorbar(shades, ax=axes, shrink=0.8)


def _by_node(field: Array, space: Space) -> tuple[Array, str]:
    """Steps × nodes, with the norm of any components, and a remark for the title."""
    assert space.geometry is not None
    values = field.reshape(len(field), len(space.geometry.coordinates), -1)
    if values.shape[2] == 1:
        return values[:, :, 0], ""
    return np.linalg.norm(values, axis=2), " (norm of its components)"


def _draw_snapshots(
    canvas: Figure, place: Any, field: Array, space: Space, title: str, colours: dict[str, Any]
) -> None:
    """A few steps on one scale, above the course of the extremes."""
    values, remark = _by_node(field, space)
    times = times_of(space)
    steps = np.unique(np.linspace(0, len(values) - 1, SNAPSHOTS + 1)[1:].round().astype(int))
    grid = place.subgridspec(2, len(steps), height_ratios=[3, 2])
    colours = {"vmin": np.nanmin(values[steps]), "vmax": np.nanmax(values[steps]), **colours}
    for column, step in enumerate(steps):
        when = f"{times.name} = {times.values[step]:.6g}"
        draw_field(canvas, grid[0, column], values[step], space.geometry, when, **colours)
    axes = canvas.add_subplot(grid[1, :], xlabel=times.name, title=title + remark)
    for label, pick in (("greatest", np.nanmax), ("average", np.nanmean), ("least", np.nanmin)):
        axes.plot(times.values, pick(values, axis=1), label=f"{label} over the nodes")
    for step in steps:
        axes.axvline(times.values[step], color="0.8", zorder=0)
    axes.legend(fontsize="small")
