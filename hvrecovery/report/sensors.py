"""A placement of sensors in words, as JSON and as a picture."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..design.sensors.placement import CRITERIA, Placement
from ..files.names import is_time
from ..hilbert.space import Space
from ..types import Array, Indices

MOST_LISTED = 200
MOST_PLACES = 30
MUCH_MISSED = 0.3


@dataclass(frozen=True, eq=False)
class SensorOutcome:
    """What sensors on a model's output achieve. `numbers` are for JSON.

    `before` and `after` are standard deviations of the field `shown`: the goal if it has a mesh,
    and otherwise the measured output.
    """

    numbers: dict[str, Any]
    places: Array | None
    shown: str
    space: Space
    before: Array
    after: Array


def steps_of(space: Space) -> int:
    """Return the number of times at which one sensor reads an output."""
    has_times = any(axis.dimension == 0 and is_time(axis.name) for axis in space.axes)
    return space.shape[0] if space.series or (has_times and len(space.shape) > 1) else 1


def summarise(found: Placement) -> dict[str, Any]:
    fields = (
        {"format_version": 1} | asdict(found) | {"budget": len(found.sensors), "gap": found.gap}
    )
    return {key: np.asarray(value).tolist() for key, value in fields.items()}


def describe(
    found: Placement, curve: Sequence[Placement], outcome: SensorOutcome | None = None
) -> str:
    listed = " ".join(map(str, found.sensors[:MOST_LISTED])) or "none"
    if len(found.sensors) > MOST_LISTED:
        listed += f" … ({len(found.sensors):,} in all; --out writes them)"
    gain = found.baseline - found.lower_bound
    share = f", {100 * found.gap / gain:.2g}% of the possible gain" if gain > found.gap else ""
    lines = [
        f"Criterion {found.criterion}, the {CRITERIA[found.criterion]} of the posterior covariance",
        f"  sensors       {listed}",
        *(
            [f"  installed     {' '.join(map(str, found.installed))}"]
            if len(found.installed)
            else []
        ),
        f"  without them  {found.baseline:.10g}",
        f"  objective     {found.objective:.10g}",
        f"  relaxed       {found.relaxed:.10g}",
        f"  lower bound   {found.lower_bound:.10g}",
        f"No design is better by more than {found.gap:.3g}{share}.",
    ]
    if not found.converged:
        lines.append("The relaxation did not converge: the bound holds, but could be closer.")
    if outcome:
        lines += _outcome_lines(found, outcome.numbers)
    if curve:
        lines.append(f"\n{'budget':>8}  {'objective':>16}  {'lower bound':>16}")
        lines += [
            f"{len(p.sensors):8}  {p.objective:16.10g}  {p.lower_bound:16.10g}" for p in curve
        ]
    return "\n".join(lines)


def _outcome_lines(found: Placement, numbers: dict[str, Any]) -> list[str]:
    lines = [f"\nThe sensors measure {numbers['output']}, and the goal is {numbers['goal']}."]
    for sensor, place in zip(found.sensors[:MOST_PLACES], numbers["places"] or (), strict=False):
        lines.append(f"  sensor {sensor} lies at ({', '.join(f'{x:.8g}' for x in place)})")
    for sensor, labels in zip(found.sensors[:MOST_PLACES], numbers["labels"] or (), strict=False):
        lines.append(
            f"  sensor {sensor} is at {', '.join(f'{k} = {v}' for k, v in labels.items())}"
        )
    if numbers["goal_std"]:
        before, after = numbers["goal_std"]
        lines.append(f"The goal's standard deviation falls from {before:.4g} to {after:.4g}.")
    shares = " and ".join(f"{share:.1%} of {name}" for name, share in numbers["missed"].items())
    lines.append(f"Of the variance, a linear function of the inputs misses {shares}.")
    if max(numbers["missed"].values()) > MUCH_MISSED:
        lines.append(
            "That is much, so other sensors may be better than the bound says. Measure a few, "
            "calibrate, and place the others on the posterior."
        )
    return lines


def draw(
    path: Path, found: Placement, curve: Sequence[Placement], outcome: SensorOutcome | None = None
) -> None:
    """The sensors on maps or over the weights, and the criterion by budget if there is a curve."""
    from .figures import figure

    maps = 2 if outcome and outcome.space.shape else 0
    columns = max(maps, 1) + bool(curve)
    with figure(path, 5.5 * columns, 4.4 if maps else 3.6) as canvas:
        grid = canvas.add_gridspec(1, columns)
        if outcome and maps:
            _draw_maps(canvas, grid, found, outcome)
        else:
            axes = canvas.add_subplot(grid[0], xlabel="candidate", ylabel="relaxed weight")
            axes.plot(found.weights, drawstyle="steps-mid")
            for name, sensors in (("chosen", found.sensors), ("installed", found.installed)):
                if len(sensors):
                    axes.plot(sensors, np.full(len(sensors), 1.08), "v", label=name)
                    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        if curve:
            axes = canvas.add_subplot(grid[-1], xlabel="budget", ylabel=CRITERIA[found.criterion])
            budgets = [len(each.sensors) for each in curve]
            axes.plot(budgets, [each.objective for each in curve], "o-", label="design")
            axes.plot(budgets, [each.lower_bound for each in curve], "--", label="lower bound")
            axes.locator_params(axis="x", integer=True)
            axes.legend()


def _draw_maps(canvas: Any, grid: Any, found: Placement, outcome: SensorOutcome) -> None:
    from .figures import draw_field

    space = outcome.space
    limits = {"vmin": 0, "vmax": np.nanmax(outcome.before)}
    fields = {"without the new sensors": outcome.before, "with them": outcome.after}
    for place, (title, field) in zip(grid, fields.items(), strict=False):
        when = ", at its greatest" if space.series and space.geometry else ""
        first = len(canvas.axes)
        title = f"std of {outcome.shown}{when}, {title}"
        shown = np.fmax.reduce(field, axis=0) if when else field
        draw_field(canvas, place, shown, space.geometry, title, space.axes, **limits)
        marked = [("installed", found.installed, "s")]
        if field is outcome.after:
            marked.append(("chosen", found.sensors, "o"))
        for name, sensors, marker in marked:
            if len(sensors):
                _mark(canvas.axes[first], outcome, sensors, name, marker)


def _mark(axes: Any, outcome: SensorOutcome, sensors: Indices, name: str, marker: str) -> None:
    geometry = outcome.space.geometry
    if outcome.places is None or geometry is None:
        if len(outcome.space.shape) > 1 or outcome.shown != outcome.numbers["output"]:
            return
        along = [axis.values for axis in outcome.space.axes if not axis.is_text]
        places = (along[0][sensors] if len(along) == 1 else sensors)[:, None]
    else:
        places = outcome.places[sensors]
    if places.shape[1] == 1:
        places = np.column_stack([places, np.zeros(len(places))])
    style = {"color": "red", "markeredgecolor": "white", "clip_on": False, "zorder": 10}
    axes.plot(*places.T, marker, label=name, **style)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2)
