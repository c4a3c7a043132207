"""A reduced model's gradients, each by one more reduced solve with the transposed matrix."""

import numpy as np

from ...inputs.inputs import Inputs
from ...types import Array
from ..response import PullBack
from .linear_system import ExpandedSystem
from .maps import ExtremeMap, IntegralMap, LinearMap
from .system import Solutions


class AdjointSolves:
    """The coordinates at many points at once, and their pull-back."""

    def __init__(
        self,
        inputs: Inputs,
        system: ExpandedSystem,
        output_map: LinearMap | IntegralMap | ExtremeMap,
    ) -> None:
        self._system = system
        self._map = output_map
        self._size = system.terms.shape[1] - len(system.boundary)
        self._terms = system.terms.first_rows(self._size)
        self._loads = system.loads[:, : self._size]
        self._steps = 1e-6 * inputs.centre_and_step()[1]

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
        if isinstance(self._map, ExtremeMap):
            return weights * self._map.peak.slopes(whole)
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
