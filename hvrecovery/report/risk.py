"""A probability or an extreme quantile, as plain data, as text and as pictures."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.risk.result import Risk
from ..surrogate.draws import draw_points
from ..wording import counted
from .figures import draw_field, figure
from .paraview import write_fields
from .versions import versions
from .warnings import warning_lines

FORMAT = "hvrecovery risk"
VERSION = 1
MOST_INPUTS = 10  # in a table or a chart
MOST_REGIONS = 4
FAILING = "#c0392b"


def summarise(risk: Risk) -> dict[str, Any]:
    names = risk.inputs.names
    low, high = (end if np.isfinite(end) else None for end in risk.interval)
    index = risk.reliability_index
    parts = risk.importance
    return {
        "format": FORMAT,
        "version": VERSION,
        "event": risk.event,
        "level": risk.level,
        "estimate": risk.estimate,
        "interval": [low, high],
        "reliability_index": index if np.isfinite(index) else None,
        **risk.info,
        "samples": risk.samples,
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


def _headline(risk: Risk) -> str:
    low, high = risk.interval
    if risk.level is not None:
        subject = risk.event[0].upper() + risk.event[1:]
        return f"{subject} is {risk.estimate:.5g} (95% interval: {low:.5g} to {high:.5g})"
    if risk.estimate == 0:
        return f"The probability of {risk.event} is below {high:.2g}"
    if risk.estimate == 1:
        return f"The probability of {risk.event} is above 1 − {1 - low:.2g}"
    if risk.estimate > 0.99:
        return (
            f"The probability of {risk.event} is 1 − {1 - risk.estimate:.3g} "
            f"(95% interval: 1 − {1 - low:.2g} to 1 − {1 - high:.2g})"
        )
    interval = f"95% interval: {low:.3g} to {high:.3g}"
    return f"The probability of {risk.event} is {risk.estimate:.3g} ({interval})"


def _leading(risk: Risk) -> list[int]:
    assert risk.importance is not None
    return np.argsort(-risk.importance, kind="stable")[:MOST_INPUTS].tolist()


def _cell(value: Any) -> str:
    return f"{value:<13.5g}" if isinstance(value, float) else f"{value:<12} "


def describe(risk: Risk) -> str:
    lines = textwrap.wrap(_headline(risk), 100)
    if np.isfinite(risk.reliability_index):
        lines.append(f"  reliability index    {risk.reliability_index:.2f}")
    if risk.samples:
        reused = risk.info["samples_reused"]
        lines.append(
            f"  solves               {risk.samples:,}, of which {reused:,} were in the store"
        )
    if place := _likeliest_place(risk):
        parts = {k: v for k, v in place.items() if k != "index"} or place
        texts = [
            f"{key} {', '.join(_cell(each).strip() for each in np.ravel(value).tolist())}"
            for key, value in parts.items()
        ]
        lines.append(f"  most likely at       {'; '.join(texts)}")
    if risk.importance is not None:
        regions = risk.regions[:MOST_REGIONS]
        columns = [
            risk.named(y) for y in (risk.inputs.centre_and_step()[0], *(y for _, y in regions))
        ]
        titles = ["most likely"]
        if len(risk.regions) > 1:
            lines.append(
                f"  regions              {len(risk.regions)}, with their shares and inputs below"
            )
            titles = [f"{share:.0%}" for share, _ in regions]
        width = max(20, *(len(risk.inputs.names[j]) for j in _leading(risk)))
        heads = "".join(map(_cell, ["median", *titles]))
        lines += ["", f"  {'input':<{width}} part   {heads}".rstrip()]
        for j in _leading(risk):
            name = risk.inputs.names[j]
            cells = "".join(_cell(column[name]) for column in columns)
            lines.append(f"  {name:<{width}} {risk.importance[j]:<7.0%}{cells}".rstrip())
        if (more := len(risk.inputs) - MOST_INPUTS) > 0:
            lines.append(f"  and {counted(more, 'more input')}")
    return "\n".join([*lines, *warning_lines(risk.warnings)])


def draw(risk: Risk, folder: Path) -> None:
    """risk.png; and for a field risk-location.png, with risk-location.vtu if it has a mesh."""
    if risk.importance is None:
        return
    with figure(folder / "risk.png", 10, 4.4) as canvas:
        canvas.suptitle(textwrap.fill(_headline(risk), 110))
        left, right = canvas.subplots(1, 2)
        order = _leading(risk)
        left.barh(range(len(order)), risk.importance[order], color=FAILING)
        left.set_yticks(range(len(order)), [risk.inputs.names[j][:30] for j in order])
        left.invert_yaxis()
        left.xaxis.set_major_formatter("{x:.0%}")
        left.set_title("Each input's part in the event")
        _draw_points(risk, order[:2], right)
    space = risk.space
    if risk.location is None or space is None:
        return
    with figure(folder / "risk-location.png", 5.6, 4.4) as canvas:
        shown = np.fmax.reduce(risk.location, axis=0) if space.series else risk.location
        axes = () if space.series else space.axes
        title = "Chance of passing the limit here, given the event"
        if space.series:
            title += ",\nat the worst time"
        draw_field(canvas, 111, shown, space.geometry, title, axes, cmap="YlOrRd", vmin=0)
    if space.geometry:
        write_fields(folder / "risk-location.vtu", space, {"location": risk.location})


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
    axes.plot(*placed(draw_points(inputs, 1024), 0.25), ".", color="grey", label="all", **dots)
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
