"""A probability or an extreme quantile, as pictures."""

import textwrap
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..types import Array
from .figures import Picture
from .paraview import write_fields
from .risk import FILES, MOST_INPUTS, headline
from .series import draw_output, size_for

FAILING = "#c0392b"


class DrawnEvent(Protocol):
    """What the pictures need of a `Risk`, which explains these members."""

    @property
    def inputs(self) -> Inputs: ...
    @property
    def points(self) -> Array: ...
    @property
    def all_points(self) -> Array: ...
    @property
    def regions(self) -> list[tuple[float, Array]]: ...
    @property
    def importance(self) -> Array | None: ...
    @property
    def location(self) -> Array | None: ...
    @property
    def space(self) -> Space | None: ...
    def summary(self) -> dict[str, Any]: ...


def pictures_of_risk(risk: DrawnEvent) -> dict[str, Picture]:
    """Return them by name; none, if the event was never met."""
    pictures = {}
    if risk.importance is not None:
        pictures["inputs"] = Picture(10, 4.4, partial(_draw_inputs, risk, risk.importance))
    if risk.location is not None and risk.space is not None:
        paint = partial(_draw_location, risk.location, risk.space)
        pictures["location"] = Picture(*size_for(risk.space), paint)
    return pictures


def write_maps(risk: DrawnEvent, folder: Path) -> None:
    for name, picture in pictures_of_risk(risk).items():
        picture.save(folder / FILES[name])
    if risk.location is not None and risk.space is not None and risk.space.geometry:
        write_fields(folder / "risk-location.vtu", risk.space, {"location": risk.location})


def _draw_inputs(risk: DrawnEvent, parts: Array, canvas: Figure) -> None:
    canvas.suptitle(textwrap.fill(headline(risk.summary()), 110))
    left, right = canvas.subplots(1, 2)
    order = np.argsort(-parts, kind="stable")[:MOST_INPUTS].tolist()
    left.barh(range(len(order)), parts[order], color=FAILING)
    left.set_yticks(range(len(order)), [risk.inputs.names[j][:30] for j in order])
    left.invert_yaxis()
    left.xaxis.set_major_formatter("{x:.0%}")
    left.set_title("Each input's part in the event")
    _draw_points(risk, order[:2], right)


def _draw_location(location: Array, space: Space, canvas: Figure) -> None:
    title = "Chance of passing the limit here,\ngiven the event"
    draw_output(canvas, canvas.add_gridspec()[0], location, space, title, cmap="YlOrRd", vmin=0)


def _draw_points(risk: DrawnEvent, columns: list[int], axes: Axes) -> None:
    """Draws of the law and of the event, in the two inputs that matter most."""
    inputs = risk.inputs
    random = np.random.default_rng(0)

    def placed(points: np.ndarray, scatter: float) -> list[np.ndarray]:
        """Discrete values are spread a little, and so is an only input along the other axis."""
        values = []
        for j in columns:
            gap = np.diff(inputs.discrete[j].atoms[0]).min() if j in inputs.discrete else 0
            values.append(points[:, j] + scatter * gap * random.uniform(-1, 1, len(points)))
        if len(values) == 1:
            values.append(scatter * random.uniform(-1, 1, len(points)))
        return values

    dots = {"markersize": 4, "alpha": 0.4, "markeredgewidth": 0}
    axes.plot(*placed(risk.all_points[:1000], 0.25), ".", color="grey", label="all", **dots)
    axes.plot(*placed(risk.points[:1000], 0.25), ".", color=FAILING, label="in the event", **dots)
    likeliest = np.array([point for _, point in risk.regions])
    axes.plot(*placed(likeliest, 0), "k*", markersize=11, label="most likely")
    for axis, j in zip((axes.xaxis, axes.yaxis), columns, strict=False):
        axis.set_label_text(inputs.names[j][:40])
        if labels := inputs.laws[j].labels:
            axis.set_ticks(range(len(labels)), labels)
    if len(columns) == 1:
        axes.set_yticks([])
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
