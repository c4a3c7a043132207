"""Which values are missing, which only look like markers of that, and which runs stand out."""

from collections.abc import Callable, Sequence

import numpy as np

from ..parallel.comm import Comm
from ..sampling.markers import is_marked
from ..types import Array
from ..wording import with_digits
from .axes import HUGE

CUSTOMARY = np.array([99, 888, 999, 999.25, 999.9, 999.99, 8888, 9999, 32767, 32768, 99999, 999999])
WILD = 10  # times as far from the median as any other run


def gaps_in(block: Array, markers: Sequence[float], mask: np.ndarray | None) -> np.ndarray:
    """Return which values are missing."""
    gaps = ~np.isfinite(block) | is_marked(block, markers)
    return gaps if mask is None else gaps | mask


def may_be_marker(value: float, size: int) -> bool:
    """Whether a value is huge or customary, in an output of that size."""
    is_customary = np.isclose(abs(value), CUSTOMARY, 1e-7, 0).any() or (value == -1 and size == 1)
    return bool(abs(value) >= HUGE or is_customary)


def likely_marker(block: Array, ends: Array, size: int, comm: Comm) -> tuple[float, Array] | None:
    """An extreme that is huge or customary and stands far from the rest, with all of its like.

    `block` is this rank's share of some snapshots of `size` values, and `ends` has their extremes.
    """
    for value in (np.fmin.reduce(ends, None), np.fmax.reduce(ends, None)):
        magnitude = abs(value)
        if magnitude >= HUGE:
            mine = np.unique(block[np.abs(block) > 1e-10 * magnitude])[:5]
            large = np.unique(np.concatenate(comm.allgather(mine)))
            if len(large) <= 4 and any(comm.allgather((np.abs(block) < HUGE).any())):
                return value, large
        elif may_be_marker(value, size):
            rest = block[(np.abs(block) != magnitude) & (np.abs(block) < HUGE)]
            facts = rest.min(initial=np.inf), rest.max(initial=-np.inf), (rest % 1).any()
            lows, highs, fractions = zip(*comm.allgather(facts), strict=True)
            low = min(lows)
            high = max(highs)
            apart = max(low - value, value - high) > high - low
            odd_sign = value < 0 <= low and (magnitude > 1 or any(fractions))
            if low < high and (apart or odd_sign):
                return value, np.array([value])
    return None


def wild_runs(ranges: Array, weights: Array, place: Callable[[int], str], *, log: bool) -> str:
    """A sentence on up to three runs whose extreme value lies far beyond all the others', if any.

    `ranges` has each run's least and greatest value. A run of small weight may lie further out.
    """
    for side, ends in zip(("greatest", "least"), ranges.T[::-1], strict=True):
        values = np.log(ends) if log else ends
        distances = np.abs(values - np.median(values)) * np.sqrt(weights)
        order = np.argsort(-distances, kind="stable")
        for count in range(1, int(np.clip(len(ends) // 20, 1, 3)) + 1):
            rounding = 1e-9 * abs(values[order[count]])
            if distances[order[count - 1]] > WILD * distances[order[count]] > WILD * rounding:
                gap = np.abs(ends[order[:count]] - np.median(ends)).min()
                wild = "; ".join(
                    f"{with_digits(ends[k], gap)} at {place(k)}" for k in order[:count]
                )
                least, most = (with_digits(pick(ends[order[count:]]), gap) for pick in (min, max))
                what = "value" if np.all(ranges[:, 0] == ranges[:, 1]) else f"{side} value"
                return (
                    f"A run stands far from the rest, whose {what} lies from {least} to {most}: "
                    f"{wild}. That governs the statistics. If it failed, leave "
                    "it out; if it is real, the response has a peak that needs more samples."
                )
    return ""


def about_marker_at(place: str, what: str, values: Sequence[float] | Array) -> str:
    return (
        f"{place}: {what} looks like a marker for missing values. If it is, say "
        f"--missing {' '.join(f'{value:.7g}' for value in values)}; if it is data, say --no-check."
    )
