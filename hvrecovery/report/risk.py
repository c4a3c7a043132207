"""A probability or an extreme quantile, as plain data and as pictures."""

import textwrap
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.risk.result import Risk
from ..hilbert.space import Space
from ..types import Array
from .figures import Picture
from .paraview import write_fields
from .risk_text import MOST_INPUTS, headline
from .series import draw_output, size_for
from .versions import versions

FORMAT_VERSION = 1
FILES = {"inputs": "risk.png", "location": "risk-location.png"}
CAPTIONS = {
    "inputs": "Each input's part in the event, and the inputs at which it happens",
    "location": "Where the limit is passed, if it is",
}
FAILING = "#c0392b"


def summarise(risk: Risk) -> dict[str, Any]:
    names = risk.inputs.names
    low, high = (end if np.isfinite(end) else None for end in risk.interval)
    index = risk.reliability_index
    parts = risk.importance
    return {
        "format_version": FORMAT_VERSION,
        "event": risk.event,
        "level": risk.level,
        "estimate": risk.estimate,
        "interval": [low, high],
        "reliability_index": index if np.isfinite(index) else None,
        **risk.info,
        "samples": risk.samples,
        "laws": risk.inputs.describe(),
        "usual": risk.named(risk.usual),
        "regions": [{"share": share, "most_likely": risk.named(y)} for share, y in risk.regions],
        "importance": None if parts is None else dict(zip(names, parts.tolist(), strict=True)),
        "most_likely_place": _likeliest_place(risk),
        "warnings": risk.warnings,
        "versions": versions(),
    }


def _likeliest_place(risk: Risk) -> dict[str, Any] | None:
    space = risk.space
    if risk.location is None or space is None:
        return None
    flat = int(np.nanargmax(risk.location))
    index = [int(k) for k in np.unravel_index(flat, space.shape)]
    place: dict[str, Any] = {"index": index}
    place |= {axis.name: axis.values[index[axis.dimension]].item() for axis in space.axes}
    if space.geometry:
        values = int(np.prod(space.shape[space.series :]))
        node = flat % values // (values // len(space.geometry.coordinates))
        place["coordinates"] = space.geometry.coordinates[node].tolist()
    return place


def pictures_of_risk(risk: Risk) -> dict[str, Picture]:
    """None if the event was never met."""
    pictures = {}
    if risk.importance is not None:
        pictures["inputs"] = Picture(10, 4.4, partial(_draw_inputs, risk, risk.importance))
    if risk.location is not None and risk.space is not None:
        paint = partial(_draw_location, risk.location, risk.space)
        pictures["location"] = Picture(*size_for(risk.space), paint)
    return pictures


def write_maps(risk: Risk, folder: Path) -> None:
    for name, picture in pictures_of_risk(risk).items():
        picture.save(folder / FILES[name])
    if risk.location is not None and risk.space is not None and risk.space.geometry:
        write_fields(folder / "risk-location.vtu", risk.space, {"location": risk.location})


def _draw_inputs(risk: Risk, parts: Array, canvas: Figure) -> None:
    canvas.suptitle(textwrap.fill(headline(summarise(risk)), 110))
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


def _draw_points(risk: Risk, columns: list[int], axes: Axes) -> None:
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
