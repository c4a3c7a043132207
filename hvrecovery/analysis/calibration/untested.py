"""Draws that lie far from the solves to which a fit was made.

A fit may bend back to the readings where no solve holds it, and so make a mode that the model does
not have. Such a mode need not stand out in any one input, but it does along the directions that the
readings determine: there no solve that agrees with the readings is near it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...types import Array
from .likelihood import FARTHEST, Likelihood

FAR = 4.0  # from the solves' mean in any input, in their standard deviations
GAP = 2.0  # to the nearest solve that agrees with the readings, in those solves' deviations
MOST_SHARE = 0.05
MOST_WIDENING = 1.1


@dataclass(frozen=True, eq=False)
class FittedSolves:
    """The `points` of a fit, and a mask of those whose solve `agrees` well with the readings."""

    points: Array
    agrees: np.ndarray


@dataclass(frozen=True, eq=False)
class Untested:
    """A mask of the far draws, and the factor by which they widen the posterior at most."""

    is_far: np.ndarray
    widening: float

    @property
    def matters(self) -> bool:
        return bool(self.is_far.mean() > MOST_SHARE or self.widening > MOST_WIDENING)


def untested(likelihood: Likelihood, scores: Array, solves: FittedSolves) -> Untested:
    """Find the draws that lie far from every solve, among those with these normal `scores`."""
    solved = likelihood.inputs.scores(solves.points).clip(-FARTHEST, FARTHEST)
    continuous = likelihood.inputs.continuous
    offsets = np.abs(scores - solved.mean(axis=0))
    is_far = np.any((offsets > FAR * solved.std(axis=0))[:, continuous], axis=1)

    agreeing = solved[solves.agrees]
    hessians = likelihood.linearised(agreeing[:: len(agreeing) // 8 + 1])[1]
    curvatures, axes = np.linalg.eigh(hessians.mean(axis=0))
    determined = axes[:, curvatures > 1]
    for drawn, known in zip((scores @ determined).T, (agreeing @ determined).T, strict=True):
        is_far |= KDTree(known[:, None]).query(drawn[:, None])[0] > GAP * known.std()

    if is_far.mean() > 0.5:
        return Untested(is_far, np.inf)
    drawn = np.hstack([scores[:, continuous], scores @ determined])
    ratios = drawn.std(axis=0) / np.maximum(drawn[~is_far].std(axis=0), 1e-300)
    return Untested(is_far, float(ratios.max(initial=1)))
