"""Which inputs to show with their Sobol indices, and how far they can be ranked."""

from dataclasses import dataclass

import numpy as np

from ..types import Array

NEGLIGIBLE = 5e-4  # a share that prints as 0.000


@dataclass(frozen=True)
class Ranking:
    """The inputs to show, each with its best and worst possible rank or else None.

    The `others` that are not shown have total indices of at most `others_below`.
    """

    shown: dict[int, tuple[int, int] | None]
    others: int
    others_below: float


def ranking(total: Array, intervals: Array | None, most: int) -> Ranking:
    """Inputs whose interval reaches down to 0 have no rank. If shown, they keep their own order."""
    low, high = (total, total) if intervals is None else intervals.T
    order = np.argsort(-total, kind="stable")
    shown: dict[int, tuple[int, int] | None] = {
        int(j): (1 + int(np.sum(low > high[j])), int(np.sum(high >= low[j])))
        for j in order[:most]
        if low[j] > 0 and total[j] >= NEGLIGIBLE
    }
    unranked = [j for j in range(len(total)) if j not in shown and high[j] >= NEGLIGIBLE]
    if len(shown) + len(unranked) <= most:
        shown |= dict.fromkeys(unranked)
    rest = np.delete(high, list(shown))
    return Ranking(shown, len(rest), float(rest.max(initial=0)))
