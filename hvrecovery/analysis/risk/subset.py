"""Subset simulation: reach a rare event through a chain of less rare ones.

It is from Au and Beck, *Estimation of small failure probabilities in high dimensions by subset
simulation*. The moves are preconditioned Crank-Nicolson ones, which do not slow with the dimension.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...types import Array
from .variables import Variables

Margin = Callable[[Array], Array]  # of (n, d) variables

KEPT = 0.125  # the share of a level's points that start the next one's chains
ACCEPTED = 0.4  # the share of moves that the step is tuned to
LEAST = 1e-13  # the probability below which an event is not followed


@dataclass(frozen=True, eq=False)
class SubsetLevel:
    """Draws from a part of the law that has this `probability`, and their margins."""

    probability: float
    u: Array
    margins: Array

    def above(self, threshold: float) -> "SubsetLevel":
        inside = self.margins > threshold
        return SubsetLevel(self.probability * inside.mean(), self.u[inside], self.margins[inside])


def last_level(
    margin: Margin,
    variables: Variables,
    count: int,
    random: np.random.Generator,
    least: float = LEAST,
    *,
    goal: float = 0.0,
) -> SubsetLevel:
    """The first level of which a fair share has a margin above the `goal`.

    It ends sooner where the margin grows no further, or the next level would be rarer than `least`.
    """
    u = variables.draw(count, random)
    level = SubsetLevel(1.0, u, margin(u))
    step = 0.6
    while level.probability * KEPT > least:
        threshold = np.quantile(level.margins, 1 - KEPT, method="lower")
        if threshold >= goal:
            break
        if threshold == level.margins.max():  # a plateau, which may have a higher one beside it
            lower = level.margins[level.margins < threshold]
            if not len(lower):
                break
            threshold = lower.max()
        level, step = _grown(
            level.above(threshold), threshold, count, margin, variables, step, random
        )
    return level


def _grown(
    seeds: SubsetLevel,
    threshold: float,
    count: int,
    margin: Margin,
    variables: Variables,
    step: float,
    random: np.random.Generator,
) -> tuple[SubsetLevel, float]:
    """Return about `count` points of Markov chains from the seeds, and the step that suits them."""
    chosen = random.permutation(len(seeds.u))[: round(KEPT * count)]
    u, margins = seeds.u[chosen], seeds.margins[chosen]
    logs = variables.log_ratio(u)
    states = []
    for _ in range(round(count / len(u))):
        steps = np.minimum(1, step * np.exp(random.uniform(-0.7, 0.7, (len(u), 1))))
        moved = np.sqrt(1 - steps**2) * u + steps * random.standard_normal(u.shape)
        moved_margins, moved_logs = margin(moved), variables.log_ratio(moved)
        accepted = (moved_margins > threshold) & (
            moved_logs - logs > -random.exponential(size=len(u))
        )
        u = np.where(accepted[:, None], moved, u)
        margins = np.where(accepted, moved_margins, margins)
        logs = np.where(accepted, moved_logs, logs)
        states.append((u, margins))
        step = min(1.0, step * np.exp(0.7 * (accepted.mean() - ACCEPTED)))
    return SubsetLevel(seeds.probability, *map(np.concatenate, zip(*states, strict=True))), step
