"""Matplotlib figures that need no screen, and a field drawn on any geometry."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..errors import InputError
from ..files.atomic import check_file, replacing
from ..hilbert.geometry import Geometry
from ..hilbert.space import Axis
from ..types import Array, Indices
from ..wording import listed
from .curves import can_draw_along, draw_along

STYLE = {
    "text.parse_math": False,  # users' names are text, whatever they contain
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
MOST_MARKERS = 5000
MOST_SPLIT = 20_000  # faces of a solid; more are too small to show a colour for each corner
FACES = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
SLAB = 2**17  # cells whose faces are listed at once


class Canvas(Figure):
    """A figure that keeps our `STYLE` whenever it is drawn, and that a notebook shows."""

    def draw(self, renderer: Any) -> None:
        with matplotlib.rc_context(STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a box shows that already
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        self.savefig(contents := io.BytesIO(), format="png", dpi=100)
        return contents.getvalue()


@dataclass(frozen=True)
class Picture:
    """What to `paint` on a figure of that size in inches."""

    width: float
    height: float
    paint: Callable[[Figure], None]

    def figure(self) -> Figure:
        with _drawing(self.width, self.height) as canvas:
            self.paint(canvas)
        return canvas

    def png(self) -> bytes:
        return self.figure()._repr_png_()

    def save(self, path: Path) -> None:
        with figure(path, self.width, self.height) as canvas:
            self.paint(canvas)


@contextmanager
def _drawing(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(STYLE):
        yield (canvas := Canvas(figsize=(width, height), layout="constrained"))
        _plain_log_labels(canvas)


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure of that size in inches, saved whole when the body ends."""
    with _drawing(width, height) as canvas:
        yield canvas
    check_file(path)
    with replacing(path) as scratch:
        canvas.savefig(scratch, dpi=130)


def _plain_log_labels(canvas: Figure) -> None:
    """Matplotlib's own labels for logarithmic axes are mathematics, which `STYLE` turns off."""
    for axes in canvas.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                low, high = sorted(axis.get_view_interval())
                axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 40 * low else (1,)))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("")


def draw_field(
    canvas: Figure,
    place: Any,
    field: Array,
    geometry: Geometry | None,
    title: str,
    along: Sequence[Axis] = (),
    **colours: Any,
) -> None:
    """Draw a field in a subplot: the norm of any components, and a solid with one corner cut away.

    Without a geometry, it is drawn `along` its axes.
    """
    if geometry is None and can_draw_along(field, along):
        axes = canvas.add_subplot(place)
        artist, detail = draw_along(axes, np.asarray(field), along, colours)
        title += detail
    elif geometry is None:
        axes, artist = _draw_array(canvas, place, np.asarray(field), colours)
    else:
        flat = geometry.corners.shape[1] == geometry.cells.shape[1] - 1
        dots = geometry.cells.shape[1] < 3 and not flat  # sensors, or a curve: no area to colour
        rows = field.reshape(len(geometry.coordinates), -1) if dots else geometry.for_display(field)
        values = rows[:, 0] if rows.shape[1] == 1 else np.linalg.norm(rows, axis=1)
        if rows.shape[1] > 1:
            title += " (norm of its components)"
        draw = {1: _draw_line, 2: _draw_plane}.get(geometry.corners.shape[1] * flat, _draw_solid)
        axes, artist = (_draw_points if dots else draw)(canvas, place, geometry, values, colours)
    axes.set_title(title)
    if artist is not None and axes.get_aspect() == 1:  # its bar is as tall as the domain
        canvas.colorbar(artist, cax=axes.inset_axes((1.04, 0, 0.035, 1)))
    elif artist is not None:
        canvas.colorbar(artist, ax=axes, shrink=0.8)


def _draw_array(canvas: Figure, place: Any, field: Array, colours: dict) -> tuple[Any, Any]:
    axes = canvas.add_subplot(place)
    while field.ndim > 2:
        field = field[len(field) // 2]
    if field.ndim == 2 and min(field.shape) > 3:
        return axes, axes.imshow(field, aspect="auto", origin="lower", **colours)
    values = np.atleast_1d(field)
    if len(values) <= MOST_MARKERS:
        axes.plot(values, ".-" if len(values) < 60 else "-")
    else:  # the range of the values in each pixel or so, which hides no peak
        starts = np.arange(0, len(values), len(values) // 500)
        ends = (
            pick.reduceat(values.reshape(len(values), -1), starts) for pick in (np.fmin, np.fmax)
        )
        for k, (low, high) in enumerate(zip(*(end.T for end in ends), strict=True)):
            axes.fill_between(starts, low, high, color=f"C{k}")
    axes.set_xlabel("index")
    return axes, None


def _draw_points(
    canvas: Figure, place: Any, geometry: Geometry, values: Array, colours: dict
) -> tuple[Any, Any]:
    points = geometry.coordinates.T
    if len(points) == 1:
        axes = canvas.add_subplot(place, xlabel="x")
        axes.plot(points[0], values, "o")
        return axes, None
    solid = len(points) == 3
    axes = canvas.add_subplot(place, projection="3d" if solid else None)
    colours = {"depthshade": False, **colours} if solid else colours
    return axes, axes.scatter(*points, c=values, s=np.clip(2e4 / len(values), 2, 60), **colours)


def _draw_line(
    canvas: Figure, place: Any, geometry: Geometry, values: Array, colours: dict
) -> tuple[Any, Any]:
    axes = canvas.add_subplot(place)
    x = geometry.corners[:, 0]
    middles = x[geometry.cells].mean(axis=1)
    x = x if geometry.cell_nodes is None else middles
    order: Any = np.argsort(x)
    if geometry.vertex_nodes is not None:  # at a jump, the left cell's value comes first
        cells = geometry.cells[np.argsort(middles)]
        order = np.take_along_axis(cells, np.argsort(x[cells]), axis=1).ravel()
    axes.plot(x[order], values[order])
    axes.set_xlabel("x")
    return axes, None


def _draw_plane(
    canvas: Figure, place: Any, geometry: Geometry, values: Array, colours: dict
) -> tuple[Any, Any]:
    axes = canvas.add_subplot(place, aspect="equal", xmargin=0, ymargin=0)
    if geometry.cell_nodes is None:
        colours = {"shading": "gouraud", "mask": np.isnan(values)[geometry.cells].any(1), **colours}
        return axes, axes.tripcolor(*geometry.corners.T, geometry.cells, values, **colours)
    return axes, axes.tripcolor(*geometry.corners.T, geometry.cells, facecolors=values, **colours)


def _draw_solid(
    canvas: Figure, place: Any, geometry: Geometry, values: Array, colours: dict
) -> tuple[Any, Any]:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    corners = np.pad(geometry.corners, [(0, 0), (0, 3 - geometry.corners.shape[1])])
    on_corners = geometry.cell_nodes is None
    faces: Any = geometry.cells
    owners: Any = slice(None)
    if faces.shape[1] == 4:
        gaps: Any = np.isnan(values)
        faces, owners = surface(geometry, ~(gaps[faces].any(1) if on_corners else gaps))
    patches = corners[faces]
    if on_corners and len(faces) <= MOST_SPLIT:
        patches = _around_corners(patches)
        shades = values[faces].ravel()
    else:
        shades = values[faces].mean(axis=1) if on_corners else values[owners]
    axes = canvas.add_subplot(place, projection="3d")
    polygons = Poly3DCollection(patches, array=shades, cmap=colours.get("cmap"))
    polygons.set_clim(colours.get("vmin"), colours.get("vmax"))
    polygons.norm.autoscale_None(np.ma.masked_invalid(values))  # hidden values too
    axes.add_collection3d(polygons)
    extent = np.ptp(corners, axis=0)
    axes.set_box_aspect(np.maximum(extent, 0.1 * extent.max()), zoom=0.85)
    axes.locator_params(nbins=3)
    return axes, polygons


def _around_corners(faces: Array) -> Array:
    """Each face cut into a quadrilateral for each corner, as a polygon has just one colour."""
    middles = np.broadcast_to(faces.mean(axis=1, keepdims=True), faces.shape)
    before, after = ((faces + np.roll(faces, shift, axis=1)) / 2 for shift in (1, -1))
    return np.stack([faces, after, middles, before], axis=2).reshape(-1, 4, 3)


def chosen_figure(pictures: Mapping[str, Picture], what: str) -> Figure:
    """Draw the picture of that name, or refuse and list the others."""
    if what not in pictures:
        others = f"it has {listed(list(pictures))}" if pictures else "nor any other"
        raise InputError(f"this result has no plot named {what!r}; {others}.")
    return pictures[what].figure()


def surface(geometry: Geometry, shown: np.ndarray) -> tuple[Indices, Indices]:
    """The corners of the faces that belong to just one of the `shown` cells, and that cell."""
    return _surface(geometry, shown.tobytes())


@lru_cache(maxsize=1)  # all pictures of an output show the same faces
def _surface(geometry: Geometry, shown: bytes) -> tuple[Indices, Indices]:
    corners, cells = geometry.corners, geometry.cells
    beyond = (corners - (corners.min(axis=0) + corners.max(axis=0)) / 2) * (1, -1, 1)
    outside = [sum(axis[column] for column in cells.T) < 0 for axis in beyond.T]
    kept = np.flatnonzero(np.frombuffer(shown, bool) & np.any(outside, axis=0))
    same = np.arange(len(corners))
    if geometry.vertices is not None:  # each cell has corners of its own
        rounded = np.rint(2**30 * beyond / np.abs(beyond).max()).astype(int)
        same = np.unique(rounded, axis=0, return_inverse=True)[1].ravel()
    faces = np.zeros((0, 3), dtype=cells.dtype)
    owners = np.zeros(0, dtype=int)
    for start in range(0, len(kept), SLAB):  # a face that has met its twin is dropped at once
        numbers = kept[start : start + SLAB]
        faces = np.vstack([faces, cells[numbers][:, FACES].reshape(-1, 3)])
        owners = np.concatenate([owners, np.repeat(numbers, 4)])
        low, middle, high = np.sort(same[faces], axis=1).T
        order = np.lexsort([high, low * len(corners) + middle])
        twins = ~np.any([np.diff(column[order]) for column in (low, middle, high)], axis=0)
        single = order[~(np.r_[twins, False] | np.r_[False, twins])]
        faces, owners = faces[single], owners[single]
    return faces, owners
