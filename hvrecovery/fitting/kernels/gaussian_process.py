"""A Gaussian process: a smooth interpolant that knows how far it is from its data.

Its covariance adds a constant, a linear function of all variables, a Matérn 5/2 function of some
features, and a little noise. The features have a length each, and two further directions of their
own, so that a ridge or a kink need not lie along an axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack, solve_triangular
from scipy.optimize import minimize

from ...types import Array

DIRECTIONS = 2
LEAST_NOISE = 1e-9  # a variance, relative to the Matérn part's, which keeps the algebra stable


@dataclass(frozen=True, eq=False)
class Kernel:
    """`parameters` has the logarithms of three variances and of the features' inverse lengths.

    The entries of the further directions follow.
    """

    parameters: Array
    features: int

    @classmethod
    def first(cls, features: int) -> "Kernel":
        directions = 0.1 * np.random.default_rng(0).standard_normal(DIRECTIONS * features)
        lengths = np.full(features, -np.log(3 * np.sqrt(features)))
        return cls(np.r_[0.0, -1.0, -5.0, lengths, directions / np.sqrt(features)], features)

    @property
    def variances(self) -> Array:
        """The variances of the Matérn part, the linear part and the noise."""
        return np.exp(self.parameters[:3])

    @property
    def noise(self) -> float:
        matern, linear, noise = self.variances
        return float(noise + LEAST_NOISE * (1 + matern + linear))

    def stretched(self, features: Array) -> Array:
        lengths, directions = np.split(self.parameters[3:], [self.features])
        return np.hstack(
            [features * np.exp(lengths), features @ directions.reshape(-1, DIRECTIONS)]
        )


def _distances(first: Array, second: Array) -> Array:
    """Return the pairwise distances, multiplied by √5 for the Matérn kernel."""
    squares = first @ (-10 * second.T)
    squares += 5 * np.sum(first**2, axis=1)[:, None]
    squares += 5 * np.sum(second**2, axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _matern(distances: Array) -> Array:
    return (1 + distances * (1 + distances / 3)) * np.exp(-distances)


def most_likely(start: Kernel, linear: Array, features: Array, values: Array, steps: int) -> Kernel:
    """A kernel under which values of about unit size are more likely, with a weak prior."""
    products = linear @ linear.T
    count = start.features
    usual = Kernel.first(count).parameters
    usual[3 + count :] = 0
    precisions = np.r_[np.full(3, 0.01), np.full(count, 0.25), np.full(DIRECTIONS * count, 4.0)]

    def cost(parameters: Array) -> tuple[float, Array]:
        kernel = Kernel(parameters, count)
        matern, slope, noise = kernel.variances
        stretched = kernel.stretched(features)
        distances = _distances(stretched, stretched)
        shape = _matern(distances)
        covariance = 1 + matern * shape + slope * products + kernel.noise * np.eye(len(values))
        factor = cho_factor(covariance, lower=True, check_finite=False)
        weights = cho_solve(factor, values, check_finite=False)
        inverse = np.tril(lapack.dpotri(factor[0], lower=True)[0])
        half = (inverse + np.tril(inverse, -1).T - np.outer(weights, weights)) / 2
        trace = np.trace(half)
        pulls = half * (-5 / 3 * matern) * (1 + distances) * np.exp(-distances)
        by_stretched = 2 * (pulls.sum(axis=1)[:, None] * stretched - pulls @ stretched)
        gradient = np.r_[
            matern * (np.vdot(half, shape) + LEAST_NOISE * trace),
            slope * (np.vdot(half, products) + LEAST_NOISE * trace),
            noise * trace,
            np.sum(by_stretched[:, :count] * stretched[:, :count], axis=0),
            (features.T @ by_stretched[:, count:]).ravel(),
        ]
        surprise = values @ weights / 2 + np.log(factor[0].diagonal()).sum()
        prior = precisions * (parameters - usual)
        return surprise + prior @ (parameters - usual) / 2, gradient + prior

    bounds = [(-16, 8), (-16, 8), (-20, 1), *[(-8, 2)] * count, *[(-5, 5)] * (DIRECTIONS * count)]
    found = minimize(
        cost,
        start.parameters,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": steps, "maxiter": steps, "ftol": 1e-5},
    )
    return Kernel(found.x, count)


class GaussianProcess:
    """A process, given its `values` at some points, each of which has `linear` variables and
    `features`.
    """

    def __init__(self, kernel: Kernel, linear: Array, features: Array, values: Array) -> None:
        self._kernel = kernel
        self._linear = linear
        self._stretched = kernel.stretched(features)
        covariance = self._covariance(linear, features) + kernel.noise * np.eye(len(values))
        self._factor = np.linalg.cholesky(covariance)
        self._whitened = solve_triangular(self._factor, values, lower=True)

    def _covariance(self, linear: Array, features: Array) -> Array:
        matern, slope, _ = self._kernel.variances
        covariance = _matern(_distances(self._kernel.stretched(features), self._stretched))
        covariance *= matern
        covariance += (slope * linear) @ self._linear.T + 1
        return covariance

    def __call__(self, linear: Array, features: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation at other points."""
        matern, slope, _ = self._kernel.variances
        prior = 1 + matern + slope * np.sum(linear**2, axis=1)
        covariance = self._covariance(linear, features).T
        explained = solve_triangular(
            self._factor, covariance, lower=True, check_finite=False, overwrite_b=True
        )
        variances = np.maximum(prior - np.einsum("ij,ij->j", explained, explained), 0)
        return self._whitened @ explained, np.sqrt(variances + self._kernel.noise)
