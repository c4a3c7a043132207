"""The relaxed design of any number of candidates, as a short series of small problems.

Most weights of the optimum are 0 or 1. Each round fixes those that the gradient confirms, and
solves for the others; while these are many, similar ones share one weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...types import Array, Indices
from .candidates import Candidates
from .interior import interior_point
from .posterior import SensorPosterior
from .rounding import sum_up

WORKING_SET = 192
MOST_ROUNDS = 200
SETTLED = 1e-6  # a weight this near to 0 or 1 may be fixed there


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Weights with their value and gradient. No design has a value below `bound`."""

    weights: Array
    gradient: Array
    value: float
    bound: float
    iterations: int
    converged: bool


def assess(
    known: SensorPosterior,
    candidates: Candidates,
    weights: Array,
    budget: int,
    tolerance: float,
    iterations: int,
) -> Relaxation:
    """Return the criterion's value with a bound: by convexity, the minimum of its tangent plane."""
    posterior = known.given(candidates.rows(weights))
    gradient = candidates.map(posterior.gradient)
    slope = gradient @ weights
    gap = max(0.0, slope - np.partition(gradient, budget - 1)[:budget].sum())
    value = posterior.value
    converged = bool(gap <= -tolerance * slope)
    return Relaxation(weights, gradient, value, value - gap, iterations, converged)


def similarity_order(known: SensorPosterior, candidates: Candidates, budget: int) -> Indices:
    """An order in which neighbours measure alike: a k-d tree's, on a few random projections."""
    uniform = known.given(candidates.rows(np.full(len(candidates), budget / len(candidates))))
    rank = len(known.triangle)
    probes = uniform.whiten(np.eye(rank)) @ np.random.default_rng(0).standard_normal((rank, 6))

    def features(blocks: Array) -> Array:
        if blocks.shape[1] == 1:
            return blocks[:, 0] @ probes
        return np.linalg.norm(blocks @ probes, axis=1)

    return KDTree(candidates.map(features), leafsize=8, compact_nodes=False).indices


def relax(
    known: SensorPosterior, candidates: Candidates, budget: int, order: Indices, tolerance: float
) -> Relaxation:
    """Minimise the criterion over 0 ≤ w ≤ 1 with Σ w = budget, to a gap of `tolerance` × |gᵀw|."""
    n = len(candidates)
    room = max(WORKING_SET, 2 * len(known.triangle))
    weights = np.zeros(n)
    if n <= 2 * room:
        groups = list(order[:, None])
    elif budget > room:
        groups = np.array_split(order, room)
    else:
        groups = list(order[sum_up(np.full(n, 2 * room / n)), None])
    for rounds in range(1, MOST_ROUNDS + 1):
        members = np.concatenate(groups)
        sizes = np.array([len(group) for group in groups])
        weights = weights.round()
        weights[members] = 0
        fixed = known.given(candidates.rows(weights))
        left = budget - weights.sum()
        shared = interior_point(fixed, candidates.merged(groups), sizes, left, tolerance / 10)
        weights[members] = np.repeat(shared, sizes)
        found = assess(known, candidates, weights, budget, tolerance, rounds)
        if found.converged or len(groups) == n:
            break
        groups = _regroup(weights, found.gradient, budget, order, room)
    return found


def _regroup(
    weights: Array, gradient: Array, budget: int, order: Indices, room: int
) -> list[Indices]:
    """The next round's groups. The present weights are among those that they allow."""
    w, g = weights[order], gradient[order]
    w = np.where(np.abs(w - w.round()) < SETTLED, w.round(), w)
    margin = g - np.partition(g, [budget - 1, budget])[budget - 1 : budget + 1].mean()
    if budget <= room:  # the support, the best of the others, and good ones from all over
        best = np.argpartition(np.where(w > 0, np.inf, g), room // 2)[: room // 2]
        good = np.sort(np.argpartition(g, len(g) // 4)[: len(g) // 4])
        spread = [run[g[run].argmin()] for run in np.array_split(good, room // 2)]
        return list(order[np.unique(np.r_[np.flatnonzero(w), best, spread]), None])
    wrong = np.where(margin < 0, w < 1, w > 0)
    count = min(len(w), max(room, 3 * int(wrong.sum())))
    loose = np.sort(np.argpartition(np.where(wrong, -1, np.abs(margin)), count - 1)[:count])
    kinds = 2 * np.unique(w[loose], return_inverse=True)[1] + (margin[loose] < 0)
    by_kind = np.argsort(kinds, kind="stable")
    runs = np.split(order[loose[by_kind]], np.flatnonzero(np.diff(kinds[by_kind])) + 1)
    return [part for run in runs for part in np.array_split(run, -(-len(run) * room // count))]
