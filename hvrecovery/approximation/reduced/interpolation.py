"""Empirical interpolation: a few of a form's many factors, which determine all the others.

The factors are chosen as in Drmač and Gugercin, "A New Selection Operator for the Discrete
Empirical Interpolation Method", and so are as many points at which to assemble the form.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...inputs.designs import Stream, random_points
from ...inputs.inputs import Inputs
from ...types import Array, Indices
from ..draws import draw_points
from .factors import Expansion

MOST_TERMS = 300  # beyond one for each input
POINTS_PER_TERM = 3
CHECKED = 4096  # draws at which the expansion is tried
MOST_UNUSUAL = 60  # of them, which then join the points
LEAST_SCALE = 1e-2  # of a factor's usual variation: where it varies less, it is not magnified more


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Anything that is linear in the factors follows from its values at the `points`."""

    expansion: Expansion
    points: Array

    def weights(self, others: Array) -> Array:
        """Return how each other point's value combines those at the points."""
        factorised = linalg.lu_factor(self.expansion(self.points))
        return linalg.lu_solve(factorised, self.expansion(others).T, trans=1, check_finite=False).T

    def terms(self, values: Array) -> Array:
        """The terms T for which θ(y) · T has these values at the points. They are used up."""
        # The matrix is ill conditioned, but elimination leaves a small residual, which suffices.
        factorised = linalg.lu_factor(self.expansion(self.points))
        flat = values.reshape(len(values), -1)
        for start in range(0, flat.shape[1], 2**14):
            columns = slice(start, start + 2**14)
            flat[:, columns] = linalg.lu_solve(factorised, flat[:, columns], check_finite=False)
        return flat.reshape(values.shape)


def interpolate(candidates: Expansion, inputs: Inputs, cut: float) -> Interpolation | None:
    """Interpolate the factors to within `cut` of the factors' variation, or None if that takes too
    many terms.
    """
    most = MOST_TERMS + len(inputs)
    count = POINTS_PER_TERM * (len(inputs) + 40)
    unusual = np.zeros((0, len(inputs)))
    while True:
        points = random_points(inputs, count, stream=Stream.STATISTICS, weighted=inputs.unbounded)
        points = np.vstack([points, unusual])
        values = candidates(points)[:, 1:]
        defined = np.isfinite(values).all(axis=1)
        if defined.mean() < 0.5:
            return None
        weights, scales, scaled = scaled_variations(values[defined], candidates)
        left, sigma, right = linalg.svd(scaled, full_matrices=False)
        rank = np.count_nonzero(np.cumsum(sigma[::-1] ** 2) > _allowance(scaled, cut))
        if rank > most:
            return None
        if POINTS_PER_TERM * rank > count and rank < scaled.shape[1]:
            count = min(2 * count, POINTS_PER_TERM * most)
            continue
        if rank == scaled.shape[1] or len(unusual) >= MOST_UNUSUAL:
            break
        missed = _missed(candidates, inputs, values[defined][0], scales, right[:rank], cut)
        if not len(missed):
            break
        unusual = np.vstack([unusual, missed])
    factors = np.sort(_pivots(right[:rank]))
    chosen = _pivots(np.vstack([weights / np.linalg.norm(weights), left[:, :rank].T]))
    return Interpolation(candidates.only(factors), points[defined][chosen])


def _missed(
    candidates: Expansion, inputs: Inputs, origin: Array, scales: Array, axes: Array, cut: float
) -> Array:
    """The draws at which the factors leave the span of the `axes` by far more than they usually do.

    That finds a term that acts only now and then, such as a load above some threshold.
    """
    points = draw_points(inputs, CHECKED)
    misses = []
    for batch in np.array_split(points, 16):
        values = candidates(batch)[:, 1:]
        with np.errstate(invalid="ignore", divide="ignore"):
            moves = np.where(np.abs(values - origin) > 1e-14 * np.abs(values), values - origin, 0)
            moves = np.where(scales > 0, moves / scales, np.sign(moves))
            sizes = np.linalg.norm(moves, axis=1)
            outside = np.linalg.norm(moves - moves @ axes.T @ axes, axis=1)
            misses.append(np.nan_to_num(outside / np.hypot(sizes, np.sqrt(len(scales)))))
    miss = np.concatenate(misses)
    worst = np.argsort(-miss, kind="stable")[: MOST_UNUSUAL // 3]
    return points[worst[miss[worst] > max(min(100 * cut, 1e-2), 1e4 * np.median(miss), 1e-9)]]


def scaled_variations(values: Array, candidates: Expansion) -> tuple[Array, Array, Array]:
    """Each point's weight, each factor's scale, and the weighted variations without units."""
    deviations = values - np.median(values, axis=0)
    deviations[np.abs(deviations) <= 1e-14 * np.abs(values)] = 0
    scales = np.abs(deviations).mean(axis=0)
    start = 0
    for region in candidates.regions:
        for step in np.unique(region.chosen[:, 0]):
            places = start + np.flatnonzero(region.chosen[:, 0] == step)
            scales[places] = np.maximum(scales[places], LEAST_SCALE * scales[places].max())
        start += len(region.chosen)
    deviations /= np.where(scales > 0, scales, 1)
    # A point in a tail, where an exponential is huge, must not hide the others.
    weights = 1 / np.sqrt(1 + np.sum(deviations**2, axis=1) / max(1, len(scales)))
    deviations -= np.average(deviations, axis=0, weights=weights**2)
    return weights, scales, weights[:, None] * deviations


def _allowance(scaled: Array, cut: float) -> float:
    """The energy that may be cut. It is never as much as one factor has alone."""
    energies = np.sum(scaled**2, axis=0)
    return min(cut**2 * energies.sum(), 1e-2 * energies.max(initial=0))


def _pivots(rows: Array) -> Indices:
    """Return as many columns as there are rows, which are far from dependent."""
    if not len(rows):
        return np.zeros(0, dtype=int)
    return linalg.qr(rows, mode="r", pivoting=True)[1][: len(rows)].astype(int)
