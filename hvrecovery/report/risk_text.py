"""The summary of a probability or an extreme quantile, in words."""

import textwrap
from typing import Any

import numpy as np

from ..wording import aligned, counted
from .warnings import warning_lines

MOST_INPUTS = 10
MOST_REGIONS = 4


def headline(summary: dict[str, Any]) -> str:
    event, estimate = summary["event"], summary["estimate"]
    low, high = summary["interval"]
    if summary["level"] is not None:
        low, high = ("unknown" if end is None else f"{end:.5g}" for end in (low, high))
        return f"{event[0].upper()}{event[1:]} is {estimate:.5g} (95% interval: {low} to {high})"
    start = f"The probability of {event} is"
    if estimate == 0:
        return f"{start} below {high:.2g}"
    if estimate == 1:
        return f"{start} above 1 − {1 - low:.2g}"
    if estimate > 0.99:
        interval = f"1 − {1 - low:.2g} to 1 − {1 - high:.2g}"
        return f"{start} 1 − {1 - estimate:.3g} (95% interval: {interval})"
    return f"{start} {estimate:.3g} (95% interval: {low:.3g} to {high:.3g})"


def input_rows(summary: dict[str, Any]) -> list[list[str]]:
    """A heading, and each leading input's part in the event and its most likely values there."""
    parts, regions = summary["importance"], summary["regions"][:MOST_REGIONS]
    titles = ["most likely in the event"]
    if len(summary["regions"]) > 1:
        titles = [f"way {k} ({100 * each['share']:.3g}%)" for k, each in enumerate(regions, 1)]
    points = [summary["usual"], *(region["most_likely"] for region in regions)]
    rows = [["input", "part", "median", *titles]]
    for name in sorted(parts, key=lambda name: -parts[name])[:MOST_INPUTS]:
        rows.append([name, f"{parts[name]:.0%}", *(_cell(point[name]) for point in points)])
    return rows


def _cell(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def risk_text(summary: dict[str, Any]) -> str:
    rows = {}
    if summary["reliability_index"] is not None:
        rows["reliability index"] = f"{summary['reliability_index']:.2f}"
    if summary["samples"]:
        rows["solves"] = f"{summary['samples']:,}"
        if summary["samples_reused"]:
            rows["solves"] += f" ({summary['samples_reused']:,} from the store)"
    if place := summary["most_likely_place"]:
        parts = {key: value for key, value in place.items() if key != "index"} or place
        rows["most likely at"] = "; ".join(
            f"{key} {', '.join(map(_cell, np.ravel(value).tolist()))}"
            for key, value in parts.items()
        )
    if len(summary["regions"]) > 1:
        rows["separate ways"] = f"{len(summary['regions'])}, with their most likely inputs below"
    lines = textwrap.wrap(headline(summary), 100)
    lines += [f"  {label:<20} {text}" for label, text in rows.items()]
    if summary["importance"]:
        lines += ["", *aligned(input_rows(summary))]
        if (more := len(summary["importance"]) - MOST_INPUTS) > 0:
            lines.append(f"  and {counted(more, 'more input')}")
    return "\n".join([*lines, *warning_lines(summary["warnings"])])
