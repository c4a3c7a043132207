"""Means and variances: of coordinates, at the nodes, and of an exponential."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.special import logsumexp, ndtri

from ..inputs.designs import unit_points
from ..types import Array

SLAB = 512  # nodes whose values stay in cache
BLOCKS = 16  # of draws, whose scatter gives the sampling error
PLAIN_DRAWS = 2**16
SHIFTS = np.linspace(0, 1.25, 6)  # times the place at which a log-normal's variance lies


def nodal_energy(coefficients: Array, fields: Array) -> Array:
    """Return Σᵢ (coefficients[i] · fields)² at each node, in O(r² n) operations for any rows."""
    tall = len(coefficients) >= coefficients.shape[1] > 0
    factor = np.asarray(np.linalg.qr(coefficients, mode="r")).T if tall else coefficients
    energy = np.empty(fields.shape[1])
    for start in range(0, len(energy), SLAB):
        slab = fields[:, start : start + SLAB]
        values = dtrmm(1.0, factor, slab.T, side=1, lower=1).T if tall else factor @ slab
        energy[start : start + SLAB] = np.einsum("ij,ij->j", values, values)
    return energy


def nodal_variance(covariance: Array, fields: Array) -> Array:
    """Return the variance at each node, where the coordinates have that covariance."""
    return np.maximum(np.einsum("ij,ij->j", covariance @ fields, fields), 0)


@dataclass(frozen=True, eq=False)
class DrawnMoments:
    """The moments of an output's coordinates, and their standard errors over its deviation."""

    mean: Array
    covariance: Array
    mean_error: float
    std_error: float


def drawn_moments(draws: Array, control: tuple[Array, Array, Array] | None = None) -> DrawnMoments:
    """Estimate the moments from draws of the coordinates.

    A `control` variate is another function's coordinates at the same points, with their exact mean
    and covariance. Only its difference from the draws is then sampled, if that lowers the scatter.
    """
    rank = draws.shape[1]
    origin = draws.mean(axis=0) if control is None else control[1]
    found = [_corrected(draws - origin, 0 * draws, origin, np.zeros((rank, rank)))]
    if control is not None:
        found.insert(0, _corrected(draws - origin, control[0] - origin, origin, control[2]))
    return min(found, key=lambda each: np.hypot(each.mean_error, each.std_error))


def _corrected(draws: Array, control: Array, origin: Array, covariance: Array) -> DrawnMoments:
    """Both are about the `origin`, where the control has its mean and that covariance."""
    differences = draws - control
    shift = differences.mean(axis=0)
    cross = differences.T @ (draws + control) / len(draws)
    covariance = covariance + (cross + cross.T) / 2 - np.outer(shift, shift)
    variance = np.trace(covariance)
    if variance <= 0:
        error = np.inf if draws.any() and variance < 0 else 0.0
        return DrawnMoments(origin + shift, covariance, error, error)
    squares = np.einsum("ij,ij->i", differences - shift, draws + control - shift)
    means, variances = (
        np.array([block.mean(axis=0) for block in np.array_split(each, BLOCKS)])
        for each in (differences, squares)
    )
    mean_error = np.sqrt(means.var(axis=0, ddof=1).sum() / BLOCKS / variance)
    std_error = variances.std(ddof=1) / np.sqrt(BLOCKS) / (2 * variance)
    return DrawnMoments(origin + shift, covariance, float(mean_error), float(std_error))


def exponential_moments(
    at_scores: Callable[[Array], Array], dimension: int, fields: Array, offset: Array, size: int
) -> Array:
    """Return the means and the variances of exp(p), where p = offset + at_scores(scores) @ fields.

    If p has the standard deviation σ, the variance of exp(p) comes from normal scores near 2σ. For
    σ above 1, plain draws hardly get there. Such nodes take draws that are shifted towards where p
    grows, each weighted by the law's density over that of all the shifts together.

    The whole field has `size` nodes. A node's result does not depend on which of them are given.
    """
    count = int(np.clip(2**24 // dimension, 2**12, PLAIN_DRAWS))
    scores = ndtri(unit_points(dimension, 2 ** (count.bit_length() - 1)))
    plain = at_scores(scores)
    slopes = scores.T @ (plain - plain.mean(axis=0)) / len(scores)

    moments = np.empty((2, len(offset)))
    places: dict[bytes, list[int]] = {}  # nodes whose places round alike share their draws
    step = max(1, 2**22 // len(scores))
    for start in range(0, len(offset), step):
        nodes = np.arange(start, min(start + step, len(offset)))
        tilts = 2 * (slopes @ fields[:, nodes]).T
        heavy = np.linalg.norm(tilts, axis=1) > 2
        for node, tilt in zip(nodes[heavy], tilts[heavy], strict=True):
            inputs = np.sum(np.abs(tilt)) ** 2 / (tilt @ tilt)  # that matter here
            spacing = 2.0 ** -np.round(np.log2(inputs / 8) / 2).clip(0)
            places.setdefault((spacing * np.round(tilt / spacing) + 0.0).tobytes(), []).append(node)
        light = nodes[~heavy]
        moments[:, light] = _moments(plain @ fields[:, light], np.zeros(len(plain)), offset[light])

    each_shift = 2**12 if size <= 256 else 2**8
    for place, sharing in places.items():
        tilt = np.frombuffer(place)
        shifted = np.vstack([scores[:each_shift] + shift * tilt for shift in SHIFTS])
        ratios = np.outer(shifted @ tilt, SHIFTS) - SHIFTS**2 * (tilt @ tilt) / 2
        log_weights = -logsumexp(ratios, axis=1)
        values = at_scores(shifted)
        for nodes in np.array_split(sharing, -(-len(sharing) // step)):
            moments[:, nodes] = _moments(values @ fields[:, nodes], log_weights, offset[nodes])
    return moments


def _moments(logs: Array, log_weights: Array, offset: Array) -> Array:
    """Return those of exp(offset + logs), with a draw in each row. A constant's variance is 0."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    centre = weights @ logs
    logs -= centre
    values = np.expm1(np.minimum(logs, 150, out=logs), out=logs)  # even a hopeless fit stays finite
    mean = weights @ values
    values -= mean
    size = np.exp(offset + centre)
    return np.array([size * (1 + mean), size**2 * (weights @ np.square(values, out=values))])
