"""Orthonormal functions of an unbounded input that stay tame in its tails.

A Hermite polynomial of degree k has much of its mass near |z| = 2√k, where no sample falls. A fit
can match every sample with such terms, and still be huge just beyond them. The functions here are
1, z, t², t³, … with t = tanh(z / scale), made orthonormal in that order. So a linear response is
still exact, nothing grows faster than z, and every formula for the statistics holds.
"""

import numpy as np
from scipy.linalg import solve_triangular

from ..types import Array
from .families import Family, discrete_family

SCORES = np.linspace(-8, 8, 4001)  # of the quadrature that stored surrogates depend on
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


class TameFamily:
    """The functions for a law whose standard variable takes the values `z` at the `SCORES`."""

    def __init__(self, z: Array, scale: float) -> None:
        self._z = z
        self._scale = scale
        self.in_tanh: Family = discrete_family(np.tanh(z / scale), WEIGHTS, bounded=True)
        self._transforms: dict[int, Array] = {}

    def evaluate(self, z: Array, degree: int) -> Array:
        """ψ₀(z) to ψ_degree(z), along a new first axis."""
        return np.tensordot(self.transform(degree), self._spanning(z, degree), 1)

    def derivative(self, z: Array, degree: int) -> Array:
        """ψ₀′(z) to ψ_degree′(z), along a new first axis."""
        t = np.tanh(z / self._scale)
        slopes = self.in_tanh.derivative(t, degree) * (1 - t**2) / self._scale
        slopes[1:2] = 1
        return np.tensordot(self.transform(degree), slopes, 1)

    def _spanning(self, z: Array, degree: int) -> Array:
        """The orthonormal polynomials in t, with z in the place of the linear one."""
        values = self.in_tanh.evaluate(np.tanh(z / self._scale), degree)
        values[1:2] = z
        return values

    def transform(self, degree: int) -> Array:
        """The lower triangular matrix of Gram and Schmidt's process on the spanning functions."""
        if degree not in self._transforms:
            weighted = self._spanning(self._z, degree) * np.sqrt(WEIGHTS)
            factor = np.linalg.cholesky(weighted @ weighted.T)
            transform = solve_triangular(factor, np.eye(degree + 1), lower=True)
            transform[0, 0] = 1
            self._transforms[degree] = transform
        return self._transforms[degree]
