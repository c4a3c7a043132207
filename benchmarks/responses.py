"""Responses of many kinds under many laws, with true errors that reach the tails.

Nothing here uses hvrecovery: the laws are SciPy's, and the truth is by importance sampling.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from real_responses import REAL, cached, digest

LAWS = {
    "uniform": [stats.uniform(2, 3)],
    "normal": [stats.norm(10, 2)],
    "log-normal": [stats.lognorm(0.4, scale=3)],
    "Gumbel": [stats.gumbel_r(5, 1.5)],
}
LAWS["mixed"] = [
    law for name in ("Gumbel", "normal", "uniform", "log-normal") for law in LAWS[name]
]
X = np.linspace(0, 1, 12)  # the nodes of a field


def series(z):
    """A random field of variance about 1, whose terms fall as 1/j in a shuffled order."""
    j = np.random.default_rng(1).permutation(z.shape[1]) + 1.0
    return z @ (np.cos(np.pi * np.outer(j - 1, X)) / j[:, None]) / 1.15


@dataclass(frozen=True)
class Response:
    """`function(z, g)` takes the standardised inputs z and their normal scores g."""

    kind: str
    dimension: int
    function: Callable
    log: bool = False


def _beam(z, g):
    width, height = np.exp(0.1 * g[:, 1]), np.exp(0.1 * g[:, 2])
    return (5 + z[:, 0] / 2) * (3 / (width * height**2) + 2 / (width**2 * height))


def _resonance(z, g):
    return 1 / ((1 - 0.9 * np.exp(0.05 * g[:, 0])) ** 2 + (0.02 * np.exp(0.2 * g[:, 1])) ** 2)


RESPONSES = {
    "beam": Response("smooth", 3, _beam),
    "diffusion": Response("smooth", 20, lambda z, g: np.cumsum(np.exp(-0.4 * series(g)), axis=1)),
    "quadratic": Response("smooth", 50, lambda z, g: series(z)[:, 3] + series(z)[:, 8] ** 2 / 5),
    "tanh": Response("saturating", 3, lambda z, g: np.tanh(z[:, 0] + z[:, 1] / 2) + z[:, 2] / 10),
    "front": Response("saturating", 8, lambda z, g: np.tanh(4 * (X - 0.5) + series(z))),
    "sine": Response("oscillating", 2, lambda z, g: np.sin(2 * z[:, 0]) + z[:, 1] / 2),
    "waves": Response("oscillating", 10, lambda z, g: np.cos(series(z) + 6 * X)),
    "bump": Response("peaked", 2, lambda z, g: 1 / (1 + 2 * np.sum((z - 0.3) ** 2, axis=1))),
    "resonance": Response("peaked", 2, _resonance, log=True),
    "kink": Response("kinked", 4, lambda z, g: np.abs(z @ [1, 0.5, 0.25, 0.1] - 0.3)),
    "obstacle": Response("kinked", 6, lambda z, g: np.maximum(series(z), X - 1)),
    "exponential": Response("heavy-tailed", 3, lambda z, g: np.exp(g @ [0.7, 0.4, 0.2])),
    "cube": Response("heavy-tailed", 5, lambda z, g: (1 + z @ [0.4, 0.2, 0.1, 0.1, 0.05]) ** 3),
    "flow": Response(
        "heavy-tailed", 30, lambda z, g: 1 / np.mean(np.exp(1.2 * series(g)), axis=1), log=True
    ),
}


class Case:
    """A response under some laws."""

    truth_points = 2**15
    slack = 0.02, 1e-6  # the relative and the absolute error of its total indices

    def __init__(self, response, laws):
        self.response = RESPONSES[response]
        self.laws = [LAWS[laws][j % len(LAWS[laws])] for j in range(self.response.dimension)]
        self._means, self._stds = np.array([(law.mean(), law.std()) for law in self.laws]).T

    def __call__(self, points):
        return self.response.function(*self._arguments(points))

    def _arguments(self, points):
        below = np.column_stack([law.cdf(x) for law, x in zip(self.laws, points.T, strict=True)])
        above = np.column_stack([law.sf(x) for law, x in zip(self.laws, points.T, strict=True)])
        scores = np.where(below < above, ndtri(below), -ndtri(above)).clip(-9, 9)
        return (points - self._means) / self._stds, scores

    def _draws(self, seed):
        """Points and weights. Each score is a mixture of N(0, 1) and N(0, 2.5²)."""
        dimension = len(self.laws)
        wide = min(0.5, 3 / dimension)
        grid = np.linspace(-12, 12, 24001)
        unit = stats.qmc.Sobol(dimension, rng=seed).random(self.truth_points)
        scores = np.interp(unit, (1 - wide) * ndtr(grid) + wide * ndtr(grid / 2.5), grid)
        ratios = 1 - wide + wide * stats.norm.pdf(scores, 0, 2.5) / stats.norm.pdf(scores)
        points = np.column_stack(
            [
                np.where(g < 0, law.ppf(ndtr(g)), law.isf(ndtr(-g)))
                for law, g in zip(self.laws, scores.T, strict=True)
            ]
        )
        weights = 1 / ratios.prod(axis=1)
        return points, weights / weights.sum()

    @cached_property
    def _truth(self):
        points, weights = self._draws(0)
        return points, weights, self(points).reshape(len(points), -1)

    @cached_property
    def std(self):
        """sqrt(E‖u − Eu‖²)."""
        _, weights, values = self._truth
        return np.sqrt(np.sum(weights @ (values - weights @ values) ** 2))

    def error_of(self, predict):
        """The true error of a function of points, relative to `std`."""
        points, weights, values = self._truth
        with np.errstate(over="ignore"), warnings.catch_warnings(action="ignore"):  # of far tails
            squares = (predict(points).reshape(values.shape) - values) ** 2
            return np.sqrt(np.sum(weights @ squares)) / self.std

    def total_indices(self):
        """The total Sobol indices.

        With the others fixed, the variance over one input is by a Gauss rule in its normal score.
        """
        points, weights, values = self._truth
        variance = np.sum(weights @ (values - weights @ values) ** 2)
        few = len(self.laws) < 8
        nodes, shares = np.polynomial.hermite_e.hermegauss(150 if few else 16)
        nodes, shares = nodes[np.abs(nodes) < 9], shares[np.abs(nodes) < 9] / shares.sum()
        count = 2**14 if few else 2**12
        standardised, scores = self._arguments(points[:count])
        indices = []
        for j, law in enumerate(self.laws):
            z, g, along = standardised.copy(), scores.copy(), []
            for node in nodes:
                x = law.ppf(ndtr(node)) if node < 0 else law.isf(ndtr(-node))
                z[:, j], g[:, j] = (x - self._means[j]) / self._stds[j], node
                along.append(self.response.function(z, g).reshape(count, -1))
            along = np.array(along) - np.tensordot(shares, along, 1)
            inner = np.tensordot(shares, along**2, 1).sum(axis=1)
            indices.append(np.average(inner, weights=weights[:count]) / variance)
        return np.array(indices)


class RealCase(Case):
    """One of the real responses that need no simulator, under its own laws."""

    truth_points = 2**13
    slack = 0.05, 0.01

    def __init__(self, name):
        self.real = REAL[name]
        self.response = Response("real", len(self.real.laws), None)
        self.laws = self.real.laws

    def __call__(self, points):
        return self.real.solve(points)

    def _draws(self, seed):
        """No further than 5.5 deviations, beyond which these models are not physical."""
        points, weights = super()._draws(seed)
        ends = np.array([law.ppf(ndtr([-5.5, 5.5])) for law in self.laws]).T
        return points.clip(*ends), weights

    @cached_property
    def _truth(self):
        points, weights = self._draws(0)
        (values,) = cached(digest(self.real.key, points.tobytes()), lambda: [self(points)])
        return points, weights, values.reshape(len(points), -1)

    def total_indices(self):
        """By Jansen's estimator."""
        return cached(digest(self.real.key, "indices"), lambda: [self._by_jansen()])[0]

    def _by_jansen(self):
        dimension = len(self.laws)
        unit = stats.qmc.Sobol(2 * dimension, rng=0).random(2**12)
        both = [law.ppf(u) for law, u in zip(2 * self.laws, unit.T, strict=True)]
        first, second = np.hsplit(np.column_stack(both), 2)
        values = self(first)
        changed = (self(np.where(own, second, first)) for own in np.eye(dimension, dtype=bool))
        halves = [np.sum((each - values) ** 2) / 2 for each in changed]
        return np.array(halves) / np.sum((values - values.mean(axis=0)) ** 2)
