"""A predictor's coordinates at many points at once, with gradients by the adjoint method.

The gradient of one weighted sum of the coordinates costs a few evaluations, for any number of
inputs. That is what a Hamiltonian proposal needs.
"""

from collections.abc import Callable
from typing import Protocol, TypeAlias, cast

import numpy as np
from scipy import sparse

from ...surrogate.reduced.maps import IntegralMap, LinearMap
from ...surrogate.reduced.model import ReducedModel
from ...surrogate.reduced.system import ExpandedSystem, Solutions
from ...surrogate.surrogate import Surrogate
from ...types import Array

#: From (n, r) weights to the (n, d) gradients of each point's weighted sum of coordinates.
PullBack: TypeAlias = Callable[[Array], Array]


class Differentiable(Protocol):
    def variables(self, points: Array) -> Array:
        """Those in which it is evaluated and differentiated."""

    def __call__(self, variables: Array, /) -> tuple[Array, PullBack]:
        """The (n, r) coordinates, and what gives their gradients."""


def differentiable(output: Surrogate) -> Differentiable:
    """Of an output that needs no mesh."""
    if isinstance(output, ReducedModel) and output.is_attached:
        return _Reduced(output)
    return _Polynomial(output)


class _Polynomial:
    """Each term is a product of entries of a table of one-dimensional functions."""

    def __init__(self, output: Surrogate) -> None:
        basis = output.basis
        self._inputs = basis.inputs
        self._coefficients = output.coefficients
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

    def variables(self, points: Array) -> Array:
        return self._inputs.to_standard(points)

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


class _Reduced:
    """The gradient takes one more reduced solve, with the transposed matrix."""

    def __init__(self, output: ReducedModel) -> None:
        self._system = system = cast(ExpandedSystem, output.system)
        self._map = cast(LinearMap | IntegralMap, output.output_map)
        self._size = system.terms.shape[1] - len(system.boundary)
        self._terms = system.terms.first_rows(self._size)
        self._loads = system.loads[:, : self._size]
        self._steps = 1e-6 * output.inputs.centre_and_step()[1]

    def variables(self, points: Array) -> Array:
        return points

    def __call__(self, points: Array) -> tuple[Array, PullBack]:
        system, size, count = self._system, self._size, len(points)
        matrices = self._terms.weighted(system.operator(points))
        lifts = system.boundary(points)
        lifted = np.einsum("nij,nj->ni", matrices[:, :, size:], lifts)
        solved = _solved(matrices[:, :, :size], system.load(points) @ self._loads - lifted)

        def pull_back(weights: Array) -> Array:
            whole = np.hstack([solved, lifts])
            sources = self._by_solution(points, whole, weights)[:, :size]
            adjoint = _solved(matrices[:, :, :size].swapaxes(1, 2), sources)
            by_term = self._terms.between(adjoint, whole)
            by_lift = np.einsum("ni,nij->nj", adjoint, matrices[:, :, size:])

            # With the solution and its adjoint held, all that is left is cheap to difference.
            moves = np.vstack([np.zeros_like(self._steps), np.diag(self._steps)])
            moved = (points[:, None] + moves).reshape(-1, points.shape[1])
            held = Solutions(moved, np.repeat(solved, len(moves), axis=0), np.zeros(len(moved)))
            pairs = [
                (self._map(held), weights),
                (system.load(moved), adjoint @ self._loads.T),
                (system.operator(moved), -by_term),
                (system.boundary(moved), -by_lift),
            ]
            sums = sum(
                np.einsum("nmk,nk->nm", a.reshape(count, len(moves), -1), b) for a, b in pairs
            )
            return (np.delete(sums, 0, axis=1) - np.take(sums, [0], axis=1)) / self._steps

        return self._map(Solutions(points, solved, np.zeros(count))), pull_back

    def _by_solution(self, points: Array, whole: Array, weights: Array) -> Array:
        """The gradient of the weighted output in the solution's coordinates."""
        if isinstance(self._map, LinearMap):
            return weights @ self._map.matrix.T
        factors = weights * self._map.integrand(points)
        gradients = factors @ self._map.gradients
        for term, hessian in enumerate(self._map.hessians):
            gradients += factors[:, term, None] * (whole @ (hessian + hessian.T) / 2)
        return gradients


def _solved(matrices: Array, loads: Array) -> Array:
    """NaN where a matrix is singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, loads[:, :, None])[:, :, 0], float)
    except np.linalg.LinAlgError:
        if len(loads) == 1:
            return np.full(loads.shape, np.nan)
        return np.vstack([_solved(a[None], b[None]) for a, b in zip(matrices, loads, strict=True)])
