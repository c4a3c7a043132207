"""Choose the levels that pay, and deal solves to them by cost and error.

These functions know only numbers. Given the same ones, they decide the same on every rank.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...types import Array, Indices

STEP = 0.05  # the share by which a part's samples grow in one step of the search
WORTHWHILE = 0.02  # the least fall of the squared error, as a share of it, over that of the samples
AIM = 0.93  # of the tolerance, so that a forecast that is a little off needs no further round


def cheapest_chain(
    costs: Array, spread: Callable[[int, int], float], *, rate: float, shares_solves: bool
) -> list[int]:
    """The levels, up to the finest, whose sum reaches a given error for the least cost.

    `spread(coarse, fine)` is a correction's fluctuation, over the output's. Let a part with the
    spread s and the cost c a sample have the error s n⁻ʳ. With the best counts n, the whole cost
    then grows with Σ (cʳ s)^(2 / (2r + 1)), which this minimises. Unless the parts share their
    solves, a correction pays for both of its levels.
    """

    def burden(cost: float, size: float) -> float:
        return (cost**rate * size) ** (2 / (2 * rate + 1))

    best: list[tuple[float, list[int]]] = []
    for fine, cost in enumerate(costs):
        chains = [(burden(cost, 1.0), [fine])]
        for coarse, (before, chain) in enumerate(best):
            pair = cost if shares_solves else cost + costs[coarse]
            chains.append((before + burden(pair, spread(coarse, fine)), [*chain, fine]))
        best.append(min(chains))
    return best[-1][1]


@dataclass(frozen=True, eq=False)
class Outlook:
    """What to expect of further samples. Each function takes a count of samples for each part."""

    errors: Callable[[Indices], Array]  # each output's, over its standard deviation
    solves: Callable[[Indices], Indices]  # on each level, in all
    seconds: Callable[[Indices], float]  # of all that work


def allocate(outlook: Outlook, counts: Indices, tolerance: float | None, budget: int) -> Indices:
    """Counts, no lower than these, that meet the tolerance in the least time, within the budget.

    If the quickest way has too many solves, each one is charged a toll, which moves the work to
    finer levels. Without a tolerance, the budget is spent where each second gains the most.
    """
    if tolerance is None:
        return _descend(outlook, counts, 0.0, budget, 0.0)
    seconds = outlook.seconds(counts) / outlook.solves(counts).sum()
    plans = []
    for toll in (0.0, *(seconds * 4.0 ** np.arange(-3, 4))):
        plan = _descend(outlook, counts, AIM * tolerance, budget, toll)
        error = outlook.errors(plan).max()
        if error <= tolerance:
            return plan
        plans.append((error, plan))
    least = min(error for error, _ in plans)
    return next(plan for error, plan in plans if error <= 1.25 * least)


def _descend(outlook: Outlook, counts: Indices, aim: float, budget: int, toll: float) -> Indices:
    """Again and again, give a few samples to the part where they gain the most for their price."""

    def price(counts: Indices) -> float:
        return outlook.seconds(counts) + toll * outlook.solves(counts).sum()

    while (is_short := (errors := outlook.errors(counts)) > aim).any():
        room = budget - outlook.solves(counts).sum()
        paid = price(counts)
        best = 0.0, counts
        for part, count in enumerate(counts):
            step = max(1, min(round(STEP * count), room // 2))
            trial = counts.copy()
            trial[part] += step
            gains = (errors**2 - outlook.errors(trial) ** 2)[is_short]
            is_worthwhile = gains > WORTHWHILE * step / count * errors[is_short] ** 2
            if is_worthwhile.any() and outlook.solves(trial).sum() <= budget:
                value = gains.sum() / max(price(trial) - paid, 1e-12 * paid)
                if value > best[0]:
                    best = value, trial
        if not best[0]:
            break
        counts = best[1]
    return counts
