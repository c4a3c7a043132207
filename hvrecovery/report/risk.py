"""The summary of a probability or an extreme quantile, in words."""

from typing import Any

import numpy as np

from ..wording import counted
from .blocks import Block, Chapter, Facts, Grid, Paragraph, as_lines

FORMAT_VERSION = 1
FILES = {"inputs": "risk.png", "location": "risk-location.png"}
CAPTIONS = {
    "inputs": "Each input's part in the event, and the inputs at which it happens",
    "location": "Where the limit is passed, if it is",
}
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


def blocks(summary: dict[str, Any]) -> list[Block]:
    rows = {}
    if summary["reliability_index"] is not None:
        rows["reliability index"] = f"{summary['reliability_index']:.2f}"
    if summary["samples"]:
        rows["solves"] = f"{summary['samples']:,}"
        if summary.get("samples_reused"):
            rows["solves"] += f" ({summary['samples_reused']:,} from the store)"
    else:
        rows["solves"] = "none: it comes from a surrogate"
    if place := summary["most_likely_place"]:
        parts = {key: value for key, value in place.items() if key != "index"} or place
        rows["most likely at"] = "; ".join(
            f"{key} {', '.join(map(_cell, np.ravel(value).tolist()))}"
            for key, value in parts.items()
        )
    if len(summary["regions"]) > 1:
        rows["separate ways"] = f"{len(summary['regions'])}, with their most likely inputs below"
    found: list[Block] = [Paragraph(headline(summary)), Facts(list(rows.items()))]
    if summary["importance"]:
        found.append(Grid(input_rows(summary)))
        if (more := len(summary["importance"]) - MOST_INPUTS) > 0:
            found.append(Paragraph(f"The table leaves out {counted(more, 'more input')}."))
    return found


def risk_text(summary: dict[str, Any]) -> str:
    return "\n".join(as_lines(blocks(summary), summary["warnings"]))


def risk_chapter(summary: dict[str, Any], pictures: dict[str, bytes]) -> Chapter:
    """The `pictures` are by their names in `FILES`."""
    return Chapter(
        kind="risk",
        subject=summary["event"],
        title=f"Risk: {summary['event']}",
        answer=headline(summary),
        trust=[],
        blocks=blocks(summary),
        pictures={CAPTIONS[name]: contents for name, contents in pictures.items()},
        summary=summary,
        uses_readings=summary["given_readings"],
    )
