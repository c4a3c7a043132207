"""The sparse polynomial with Hilbert-valued coefficients, as a response."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..inputs.inputs import Inputs
from ..polynomials.basis import Basis, Evaluator
from ..polynomials.index_sets import MOST_ORDER, IndexSet, total_degree
from ..types import Array
from .response import PullBack, Response

MOST_MODES = 200


class Polynomial(Response):
    """Coordinate k is Σ_ν Ψ_ν(y) `coefficients[ν, k]`, for the orthonormal Ψ of the `basis`."""

    kind = "polynomial"
    runs_in_page = True
    extrapolation_error = 0.15

    def __init__(self, basis: Basis, coefficients: Array) -> None:
        self.inputs = basis.inputs
        self.basis = basis
        self.coefficients = coefficients

    @classmethod
    def constant(cls, inputs: Inputs, coordinates: Array) -> Self:
        return cls(Basis(inputs, total_degree(len(inputs), 0)), coordinates[None])

    def at(self, variables: Array) -> Array:
        if len(variables) == 1:
            return self.basis.at_one(variables[0])[None] @ self.coefficients
        evaluate = Evaluator(self.inputs, variables, tame=self.basis.tame)
        return evaluate(self.basis.indices).T @ self.coefficients

    @property
    def batch_size(self) -> int:
        return max(16, 2**22 // max(len(self.basis), len(self.inputs)))

    def linearised(self, variables: Array) -> tuple[Array, PullBack]:
        return self._products(variables)

    @cached_property
    def _products(self) -> "_Products":
        return _Products(self.basis, self.coefficients)

    def slopes(self, point: Array) -> Array:
        return self.basis.gradient(point) @ self.coefficients

    @property
    def cost(self) -> float:
        return len(self.basis) + len(self.inputs)

    @property
    def expansion(self) -> tuple[Basis, Array]:
        return self.basis, self.coefficients

    @cached_property
    def energies(self) -> Array:
        """Each term's part of the variance."""
        return np.sum(self.coefficients**2, axis=1) * (self.basis.indices.total_degrees > 0)

    @cached_property
    def _weakest_first(self) -> np.ndarray:
        """The numbers of the terms that vary."""
        return np.argsort(self.energies, kind="stable")[np.count_nonzero(self.energies == 0) :]

    def error_growth(self, points: Array, error_vs_std: float) -> Array:
        """What it lacks is taken to grow like its least terms, which hold a few errors' worth."""
        order, energies = self._weakest_first, self.energies
        if not len(order):
            return np.ones(len(points))
        error = error_vs_std**2 * energies.sum()
        last = order[: 1 + np.searchsorted(np.cumsum(energies[order]), 10 * error)][-300:]
        scaled = self.coefficients[last] / np.sqrt(energies[last].sum())
        return np.sqrt(1 + np.sum((self.basis[last](points) @ scaled) ** 2, axis=1))

    def error_modes(self) -> dict[bytes, Array]:
        """Return those of the weaker half of its terms, which resemble the terms that it lacks."""
        weak = self._weakest_first[: max(len(self._weakest_first) // 2, 4)]
        weak = weak[:: len(weak) // MOST_MODES + 1]
        indices = self.basis.indices
        pairs = np.stack([indices.variables[weak], indices.degrees[weak]], axis=2).astype(int)
        keys = [each[each[:, 1] > 0].tobytes() for each in pairs]
        modes = self.coefficients[weak] / np.sqrt(self.energies[weak, None])
        return dict(zip(keys, modes, strict=True))

    def arrays(self) -> dict[str, np.ndarray]:
        indices = self.basis.indices
        return {
            "variables": indices.variables,
            "degrees": indices.degrees,
            "coefficients": self.coefficients,
            "tame": np.asarray(self.basis.tame),
        }

    @classmethod
    def from_arrays(cls, inputs: Inputs, arrays: Mapping[str, np.ndarray]) -> Self:
        variables, degrees, tame = arrays["variables"], arrays["degrees"], float(arrays["tame"])
        for numbers, limit in ((variables, len(inputs)), (degrees, MOST_ORDER + 1)):
            if numbers.dtype.kind not in "iu" or np.any((numbers < 0) | (numbers >= limit)):
                raise ValueError("something is wrong with its terms")
        if variables.shape != degrees.shape or not 0 <= tame < 100:
            raise ValueError("something is wrong with its terms")
        basis = Basis(inputs, IndexSet(len(inputs), variables, degrees), tame=tame)
        return cls(basis, arrays["coefficients"])


class _Products:
    """A polynomial's values with their pull-back, which costs a few evaluations for any inputs.

    Each term is a product of entries of a table of one-dimensional functions.
    """

    def __init__(self, basis: Basis, coefficients: Array) -> None:
        self._coefficients = coefficients
        variables, degrees = basis.indices.variables, basis.indices.degrees.astype(int)
        highest = np.zeros(len(basis.inputs), int)
        np.maximum.at(highest, variables, degrees)
        families = basis.inputs.families_for(basis.tame)
        alike: dict[object, list[int]] = {}
        for j in np.flatnonzero(highest).tolist():
            alike.setdefault(families[j], []).append(j)
        self._groups = [(families[js[0]], js, int(highest[js].max())) for js in alike.values()]
        self._shape = highest.max() + 1, len(highest)
        self._places = np.ascontiguousarray((degrees * len(highest) + variables).T)
        used = np.flatnonzero(degrees.T)
        self._scatter = sparse.csr_array(
            (np.ones(len(used)), (self._places.ravel()[used], used)),
            shape=(np.prod(self._shape), self._places.size),
        )

    def __call__(self, variables: Array) -> tuple[Array, PullBack]:
        count = len(variables)
        table = np.ones((*self._shape, count))
        for family, columns, degree in self._groups:
            table[: degree + 1, columns] = family.evaluate(variables.T[columns], degree)
        factors = table.reshape(-1, count).take(self._places, axis=0)

        def pull_back(weights: Array) -> Array:
            others = np.empty_like(factors)  # for each factor, the product of the other ones
            others[:1] = self._coefficients @ weights.T
            for slot in range(1, len(factors)):
                np.multiply(others[slot - 1], factors[slot - 1], out=others[slot])
            later = 1.0
            for slot in range(len(factors) - 1, 0, -1):
                later = later * factors[slot]
                others[slot - 1] *= later
            by_entry = (self._scatter @ others.reshape(-1, count)).reshape(table.shape)
            gradients = np.zeros(table.shape[1:])
            for family, columns, degree in self._groups:
                slopes = family.derivative(variables.T[columns], degree)
                gradients[columns] = np.sum(slopes * by_entry[: degree + 1, columns], axis=0)
            return gradients.T

        return factors.prod(axis=0).T @ self._coefficients, pull_back
