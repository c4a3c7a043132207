"""A reduced model's mean and variance from draws, with its polynomial as a control variate."""

from dataclasses import dataclass

import numpy as np

from ...types import Array
from ..draws import draw_points
from ..surrogate import Surrogate

BLOCKS = 16  # of draws, whose scatter gives the sampling error


@dataclass(frozen=True, eq=False)
class DrawnMoments:
    """The moments of an output's coordinates, and their standard errors over its deviation."""

    mean: Array
    covariance: Array
    mean_error: float
    std_error: float


def drawn_moments(draws: Array, polynomial: Surrogate) -> DrawnMoments:
    """From the coordinates at the first `draw_points`.

    The polynomial's moments are exact, so only its difference from the draws is sampled. Where it
    does not lower the scatter, the draws stand alone.
    """
    varying = polynomial.basis.indices.total_degrees > 0
    mean = polynomial.coefficients[~varying].sum(axis=0)
    covariance = polynomial.coefficients[varying].T @ polynomial.coefficients[varying]
    control = polynomial.coordinates_at(draw_points(polynomial.inputs, len(draws))) - mean
    plain = _corrected(draws - mean, 0 * control, mean, 0 * covariance)
    controlled = _corrected(draws - mean, control, mean, covariance)
    return min(controlled, plain, key=lambda each: np.hypot(each.mean_error, each.std_error))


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
