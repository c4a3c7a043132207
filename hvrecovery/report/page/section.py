"""What the page says and shows of one output."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...types import Array
from ...wording import rounded, with_digits
from ..errors import interval_text
from ..ranking import ranking
from ..record import Record
from .excerpt import Excerpt

MOST_INPUTS = 12
SIZE = 1000
BINS = 40


@dataclass(frozen=True)
class Chart:
    """An SVG `path` over the values from `low` to `high`, with `ticks` as places and texts."""

    path: str
    low: float
    high: float
    ticks: list[tuple[float, str]]


def histogram(draws: Array, bins: int) -> Chart | None:
    low, high = np.quantile(draws, [0.001, 0.999]).tolist()
    if not _has_width(low, high):
        return None
    counts = np.histogram(draws, bins, (low, high))[0]
    bars = "".join(
        f"V{SIZE * (1 - count / counts.max()):.0f}h{SIZE / bins:.4g}" for count in counts
    )
    return Chart(f"M0 {SIZE}{bars}V{SIZE}z", low, high, _ticks(low, high))


def scatter(pairs: Array) -> Chart | None:
    """Return a chart of true and predicted values. A wild prediction is drawn at the edge."""
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if not len(pairs) or not _has_width(pairs[:, 0].min(), pairs[:, 0].max()):
        return None
    margin = 0.08 * np.ptp(pairs[:, 0])
    low, high = float(pairs[:, 0].min() - margin), float(pairs[:, 0].max() + margin)
    places = SIZE * np.clip((pairs - low) / (high - low), 0, 1)
    dots = "".join(f"M{x:.0f} {SIZE - y:.0f}h0" for x, y in places)
    return Chart(dots, low, high, _ticks(low, high))


def _has_width(low: float, high: float) -> bool:
    return bool(1e-11 * abs(high) < high - low < np.inf)


def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    values = MaxNLocator(4, steps=[1, 2, 5]).tick_values(low, high)
    digits = int(np.clip(np.log10(max(abs(low), abs(high)) / (high - low)) + 4, 4, 14))
    return [
        (round(SIZE * (value - low) / (high - low)), f"{value:.{digits}g}")
        for value in values
        if low <= value <= high
    ]


@dataclass(eq=False)
class Section:
    """`numbers` are the output's in summary.json, and `facts` are sentences about its values."""

    name: str
    numbers: dict[str, Any]
    facts: list[str] = field(default_factory=list)
    excerpt: Excerpt | None = None
    histogram: Chart | None = None
    held_out: Chart | None = None
    pictures: dict[str, bytes] = field(default_factory=dict)  # by caption, if there is no excerpt

    def shares(self, names: list[str]) -> list[dict[str, Any]]:
        """The leading inputs' Shapley effects if inputs are correlated, or else Sobol indices."""
        numbers = self.numbers
        if effects := numbers.get("shapley"):
            order = np.argsort(effects, kind="stable")[::-1][:MOST_INPUTS]
            ends = numbers.get("shapley_interval")
            return [
                {"name": names[j], "total": effects[j], "interval": ends and ends[j]} for j in order
            ]
        if not any(total := numbers.get("sobol_total") or ()):
            return []
        intervals = numbers.get("sobol_total_interval")
        ranks = ranking(np.array(total), intervals and np.array(intervals), MOST_INPUTS)
        rows = [
            {
                "name": names[j],
                "total": total[j],
                "first": numbers["sobol_first"][j],
                "interval": intervals and intervals[j],
                "is_ranked": places is not None,
            }
            for j, places in ranks.shown.items()
        ]
        if ranks.others:
            others = f"each of the {ranks.others:,} others" if ranks.others > 1 else "the other"
            rows.append({"name": others, "interval": [0, ranks.others_below]})
        return rows


def section_of(record: Record, numbers: dict[str, Any], excerpt: Excerpt) -> Section:
    section = Section(record.name, numbers, excerpt=excerpt)
    if record.space.shape:
        section.facts = _about_field(numbers["extremes"])
    if record.draws is not None and (chart := histogram(record.draws, record.bins(BINS))):
        section.histogram = chart
        ends, std = numbers.get("quantile_intervals"), numbers["std"]
        low, high = (
            with_digits(numbers["quantiles"][k], std) + interval_text(ends and ends[k], std)
            for k in (0, -1)
        )
        section.facts = [f"With a probability of 90% it lies between {low} and {high}."]
    if share := numbers.get("chance_missing"):
        section.facts.append(
            f"That is where it exists: it is missing in {share:.1%} of the solves."
        )
    if record.accuracy.held_out is not None:
        section.held_out = scatter(record.accuracy.held_out)
    return section


def _about_field(extremes: dict[str, Any]) -> list[str]:
    std = extremes["std"]
    least, most = (with_digits(each, std) for each in extremes["mean"])
    facts = [f"Its mean{' length' * extremes['of_length']} ranges from {least} to {most}."]
    if std:
        facts.append(
            f"It is least certain at {extremes['largest_std_at']}, where it is "
            f"{with_digits(extremes['mean_there'], std)} with a standard deviation of "
            f"{rounded(std, 3)}."
        )
    return facts
