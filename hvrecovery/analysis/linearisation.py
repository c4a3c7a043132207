"""Outputs as linear functions of a few standard normal unknowns, on average over some draws.

The first unknowns are the inputs, whitened. Regression on them gives the linear map that is best
over the whole law, and not just at one point. What that map misses of the measured output is kept
too: its leading directions are further unknowns, uncorrelated with the inputs.
"""

from dataclasses import dataclass

import numpy as np

from ..approximation.approximation import Approximation
from ..hilbert.compression import BATCH, compress_batches
from ..inputs.inputs import Inputs, mean_and_std
from ..parallel.layout import in_runs
from ..types import Array

MOST_MISSED = 40  # directions
NEGLIGIBLE = 1e-10  # of the variance


@dataclass(frozen=True, eq=False)
class Drawn:
    """Draw i deviates from the mean by `coordinates[i] @ fields`. The fields are orthonormal."""

    coordinates: Array
    fields: Array

    @classmethod
    def of(cls, output: Approximation, points: Array) -> "Drawn":
        coordinates = output.response(points)
        if output.space.transform.is_linear:
            return cls(coordinates - coordinates.mean(axis=0), output.fields)
        batches = in_runs(coordinates, BATCH)
        values = (
            output.space.transform.values(batch @ output.fields + output.offset)
            for batch in batches
        )
        data = compress_batches(values, output.space.inner, tolerance=1e-4, overwrite=True)
        return cls(data.coordinates, data.fields.block)


@dataclass(frozen=True, eq=False)
class Linear:
    """The coordinates are `root @ unknowns`, and an uncorrelated rest of covariance `rest`.

    The inputs alone leave out the share `missed` of the variance.
    """

    root: Array
    rest: Array
    missed: float


class Linearisation:
    """A regression over the `points`, which are draws from the `inputs`' own law if `is_prior`."""

    def __init__(self, inputs: Inputs, points: Array, measured: Drawn, *, is_prior: bool) -> None:
        self.prior_std = np.array([mean_and_std(law)[1] for law in inputs.laws])
        deviations = (points - points.mean(axis=0)) / self.prior_std
        covariance = deviations.T @ deviations / len(points)
        if is_prior:  # which is known better than the draws show it
            tied = np.zeros(len(inputs), bool)
            tied[[j for pair in inputs.correlations for j in pair[:2]]] = True
            covariance = np.where(
                np.outer(tied, tied), _correlation(covariance), np.eye(len(inputs))
            )
        variances, axes = np.linalg.eigh(covariance)
        kept = variances > 1e-14 * variances.max()
        #: The inputs, over their prior standard deviations, are this times the first unknowns.
        self.inputs_root = axes[:, kept] * np.sqrt(variances[kept])
        self._white = deviations @ axes[:, kept] / np.sqrt(variances[kept])

        left, sizes, _ = np.linalg.svd(self._regress(measured)[1], full_matrices=False)
        count = np.count_nonzero(sizes**2 > NEGLIGIBLE * np.sum(measured.coordinates**2))
        self._missed = left[:, : min(count, MOST_MISSED)] * np.sqrt(len(points))

    def __len__(self) -> int:
        return self._white.shape[1] + self._missed.shape[1]

    def _regress(self, drawn: Drawn) -> tuple[Array, Array]:
        slopes = np.linalg.solve(self._white.T @ self._white, self._white.T @ drawn.coordinates)
        return slopes, drawn.coordinates - self._white @ slopes

    def of(self, drawn: Drawn) -> Linear:
        slopes, residuals = self._regress(drawn)
        further = self._missed.T @ residuals / len(residuals)
        rest = residuals - self._missed @ further
        missed = np.sum(residuals**2) / (np.sum(drawn.coordinates**2) or 1)
        return Linear(np.vstack([slopes, further]).T, rest.T @ rest / len(rest), float(missed))


def _correlation(covariance: Array) -> Array:
    std = np.sqrt(covariance.diagonal()).clip(1e-300)
    return covariance / np.outer(std, std)
