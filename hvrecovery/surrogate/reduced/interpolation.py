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
from .factors import Expansion

MOST_TERMS = 300  # beyond one for each input
POINTS_PER_TERM = 3
LEAST_SCALE = 1e-2  # of a factor's usual variation: where it varies less, it is not magnified more


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Anything that is linear in the factors follows from its values at the `points`."""

    expansion: Expansion
    points: Array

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
    """To within `cut` of the factors' variation, or None if that takes too many terms."""
    most = MOST_TERMS + len(inputs)
    count = POINTS_PER_TERM * (len(inputs) + 40)
    while True:
        points = random_points(inputs, count, stream=Stream.STATISTICS, weighted=inputs.unbounded)
        values = candidates(points)[:, 1:]
        defined = np.isfinite(values).all(axis=1)
        if defined.mean() < 0.5:
            return None
        weights, scaled = _scaled(values[defined], candidates)
        left, sigma, right = linalg.svd(scaled, full_matrices=False)
        rank = np.count_nonzero(np.cumsum(sigma[::-1] ** 2) > _allowance(scaled, cut))
        if rank > most:
            return None
        if POINTS_PER_TERM * rank <= count or rank == scaled.shape[1]:
            break
        count = min(2 * count, POINTS_PER_TERM * most)
    factors = np.sort(_pivots(right[:rank]))
    chosen = _pivots(np.vstack([weights / np.linalg.norm(weights), left[:, :rank].T]))
    return Interpolation(candidates.only(factors), points[defined][chosen])


def _scaled(values: Array, candidates: Expansion) -> tuple[Array, Array]:
    """Each point's weight, and the factors' weighted variations, which have no units."""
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
    return weights, weights[:, None] * deviations


def _allowance(scaled: Array, cut: float) -> float:
    """The energy that may be cut. It is never as much as one factor has alone."""
    energies = np.sum(scaled**2, axis=0)
    return min(cut**2 * energies.sum(), 1e-2 * energies.max(initial=0))


def _pivots(rows: Array) -> Indices:
    """As many columns as there are rows, which are far from dependent."""
    if not len(rows):
        return np.zeros(0, dtype=int)
    return linalg.qr(rows, mode="r", pivoting=True)[1][: len(rows)].astype(int)
