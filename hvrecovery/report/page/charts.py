"""The coordinates of small charts, for the SVG in template.html. Each fills a `SIZE` square."""

from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...types import Array

SIZE = 1000
BINS = 40


@dataclass(frozen=True)
class Chart:
    """An SVG `path` over the values from `low` to `high`, with `ticks` as places and texts."""

    path: str
    low: float
    high: float
    ticks: list[tuple[float, str]]


def histogram(draws: Array) -> Chart | None:
    low, high = np.quantile(draws, [0.001, 0.999]).tolist()
    if not _has_width(low, high):
        return None
    counts = np.histogram(draws, BINS, (low, high))[0]
    bars = "".join(f"V{SIZE * (1 - count / counts.max()):.0f}h{SIZE // BINS}" for count in counts)
    return Chart(f"M0 {SIZE}{bars}V{SIZE}z", low, high, _ticks(low, high))


def scatter(pairs: Array) -> Chart | None:
    """Of true and predicted values. A wild prediction is drawn at the edge."""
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
