"""A linear trend and a sum of kernels, as a response."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from ...approximation.response import PullBack, Response
from ...inputs.designs import unit_points
from ...inputs.inputs import Inputs
from ...types import Array
from .features import KernelFeatures

AVERAGED = 512
NEAR_NODES = 400  # which tell how far a point is from the samples


def averaged_draws(inputs: Inputs) -> Array:
    """Return the standard variables over which a process's variance is averaged under the law."""
    return inputs.standard_at(ndtri(unit_points(len(inputs), AVERAGED)))


def half_squares(first: Array, second: Array) -> Array:
    """Return half the squared distance from each row of the first to each of the second."""
    squares = first @ -second.T
    squares += np.einsum("ij,ij->i", first, first)[:, None] / 2
    squares += np.einsum("ij,ij->i", second, second) / 2
    return np.maximum(squares, 0, out=squares)


def rational_quadratic(halves: Array, tail: float) -> Array:
    """Return (1 + tail s)^(−1 / tail) for each s. Its limit at 0 is the Gaussian, exp(−s)."""
    exponents = np.log1p(tail * halves) * (-1 / tail) if tail else -halves
    return np.exp(exponents, out=exponents)


@dataclass(frozen=True, eq=False)
class KernelResponse(Response):
    """constant + x `linear` + Σᵢ `weights[i]` ρ(|x `metric` − `nodes[i]`|² / 2).

    x is the `features` less the `centre`; without a table of those, it is the standard variables
    less that. ρ is the `rational_quadratic` of that `tail`, and the fit added the `nugget` to it.
    """

    kind = "kernel"
    runs_in_page = True
    extrapolation_error = 0.25

    inputs: Inputs
    centre: Array
    metric: Array
    nodes: Array
    weights: Array
    linear: Array
    constant: Array
    tail: float = 0.0
    nugget: float = 0.0
    features: Array = field(default_factory=lambda: np.zeros((3, 0)))

    def _x(self, variables: Array) -> Array:
        x = KernelFeatures(self.features)(variables) if self.features.size else variables
        return x - self.centre

    def at(self, variables: Array) -> Array:
        return self.linearised(variables)[0]

    def slopes(self, point: Array) -> Array:
        rank = len(self.constant)
        pull_back = self.linearised(self.variables(point[None]))[1]
        return self.inputs.jacobian(point) @ pull_back(np.eye(rank)).T

    @property
    def batch_size(self) -> int:
        return max(64, 2**16 // len(self.nodes))

    @property
    def cost(self) -> float:
        return len(self.nodes) * (2 + (len(self.inputs) + len(self.constant)) / 60)

    def linearised(self, variables: Array) -> tuple[Array, PullBack]:
        x = self._x(variables)
        stretched = x @ self.metric
        halves = half_squares(stretched, self.nodes)
        kernel = rational_quadratic(halves, self.tail)

        def pull_back(factors: Array) -> Array:
            parts = kernel / (1 + self.tail * halves) * (factors @ self.weights.T)
            towards = parts @ self.nodes - parts.sum(axis=1, keepdims=True) * stretched
            gradients = towards @ self.metric.T + factors @ self.linear.T
            if self.features.size:
                return KernelFeatures(self.features).pulled_back(variables, gradients)
            return gradients

        return self.constant + x @ self.linear + kernel @ self.weights, pull_back

    def correlations(self, first: Array, second: Array) -> Array:
        """Return ρ between two sets of standard variables."""
        stretched = (self._x(each) @ self.metric for each in (first, second))
        return rational_quadratic(half_squares(*stretched), self.tail)

    def error_growth(self, points: Array, error_vs_std: float) -> Array:
        """Half of the squared error is taken to grow as a Gaussian process's variance does."""
        return np.sqrt((1 + self._variances(self.variables(points)) / self._usual_variance) / 2)

    @cached_property
    def _usual_variance(self) -> float:
        return float(self._variances(averaged_draws(self.inputs)).mean())

    @cached_property
    def _whitening(self) -> Array:
        nodes = self.nodes[:NEAR_NODES]
        covariance = rational_quadratic(half_squares(nodes, nodes), self.tail)
        factor = np.linalg.cholesky(covariance + (self.nugget + 1e-10) * np.eye(len(nodes)))
        return solve_triangular(factor, np.eye(len(nodes)), lower=True).T

    def _variances(self, variables: Array) -> Array:
        halves = half_squares(self._x(variables) @ self.metric, self.nodes[:NEAR_NODES])
        explained = rational_quadratic(halves, self.tail) @ self._whitening
        return np.maximum(1 - np.einsum("ij,ij->i", explained, explained), 0) + self.nugget + 1e-10
