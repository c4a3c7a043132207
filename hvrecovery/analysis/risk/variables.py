"""The variables in which a rare event is sought: standard normal ones, or nearly so."""

from collections.abc import Callable

import numpy as np

from ...inputs.inputs import Inputs
from ...types import Array


class Variables:
    """The inputs' independent normal scores, followed by `extra` standard normals."""

    is_normal = True

    def __init__(self, inputs: Inputs, extra: int = 0) -> None:
        self.inputs = inputs
        self.dimension = len(inputs) + extra

    def draw(self, count: int, random: np.random.Generator) -> Array:
        return random.standard_normal((count, self.dimension))

    def points(self, u: Array) -> Array:
        """Return the points in the inputs' units."""
        return self.inputs.from_standard(self.inputs.standard_at(u[:, : len(self.inputs)]))

    def log_ratio(self, u: Array) -> Array:
        """The logarithm of their density over the standard normal one, up to a constant."""
        return np.zeros(len(u))

    def log_density(self, u: Array) -> Array:
        """Return the logarithm of their density, up to a constant."""
        return self.log_ratio(u) - np.sum(u**2, axis=1) / 2


class PosteriorVariables(Variables):
    """The scores of a posterior, whitened by the mean and covariance of its draws."""

    is_normal = False

    def __init__(
        self, inputs: Inputs, draws: Array, log_likelihood: Callable[[Array], Array]
    ) -> None:
        super().__init__(inputs)
        scores = inputs.scores(draws)
        self._log_likelihood = log_likelihood
        self._mean = scores.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scores.T)))
        spreads = np.sqrt(np.maximum(variances, 1e-14 * variances.max()))
        self._factor = (axes * spreads) @ axes.T
        self._draws = (scores - self._mean) @ (axes / spreads) @ axes.T

    def draw(self, count: int, random: np.random.Generator) -> Array:
        return self._draws[random.integers(len(self._draws), size=count)]

    def points(self, u: Array) -> Array:
        return super().points(self._mean + u @ self._factor)

    def log_ratio(self, u: Array) -> Array:
        scores = self._mean + u @ self._factor
        with np.errstate(all="ignore"):
            logs = self._log_likelihood(self.points(u)) + np.sum(u**2 - scores**2, axis=1) / 2
        return np.where(np.isnan(logs), -np.inf, logs)
