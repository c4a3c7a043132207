"""A placement of sensors in words, as JSON and as a picture."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..design.sensors.placement import CRITERIA, Placement

MOST_LISTED = 200


def summarise(found: Placement) -> dict[str, Any]:
    fields = (
        {"format_version": 1} | asdict(found) | {"budget": len(found.sensors), "gap": found.gap}
    )
    return {key: np.asarray(value).tolist() for key, value in fields.items()}


def describe(found: Placement, curve: Sequence[Placement]) -> str:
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
    if curve:
        lines.append(f"\n{'budget':>8}  {'objective':>16}  {'lower bound':>16}")
        lines += [
            f"{len(p.sensors):8}  {p.objective:16.10g}  {p.lower_bound:16.10g}" for p in curve
        ]
    return "\n".join(lines)


def draw(path: Path, found: Placement, curve: Sequence[Placement]) -> None:
    """The weights and the sensors, beside the criterion against the budget if there is a curve."""
    from .figures import figure

    columns = 1 + bool(curve)
    with figure(path, 5.5 * columns, 3.6) as canvas:
        axes = canvas.add_subplot(1, columns, 1, xlabel="candidate", ylabel="relaxed weight")
        axes.plot(found.weights, drawstyle="steps-mid")
        for name, sensors in (("chosen", found.sensors), ("installed", found.installed)):
            if len(sensors):
                axes.plot(sensors, np.full(len(sensors), 1.08), "v", label=name)
                axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        if curve:
            axes = canvas.add_subplot(122, xlabel="budget", ylabel=CRITERIA[found.criterion])
            budgets = [len(each.sensors) for each in curve]
            axes.plot(budgets, [each.objective for each in curve], "o-", label="design")
            axes.plot(budgets, [each.lower_bound for each in curve], "--", label="lower bound")
            axes.locator_params(axis="x", integer=True)
            axes.legend()
