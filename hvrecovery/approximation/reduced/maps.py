"""From the reduced solution to an output's coordinates along its own orthonormal fields.

In these maps, z is the solution's coordinates followed by the weights of the Dirichlet lifts.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ...types import Array
from ..peaks import Peak
from .factors import Expansion
from .system import Solutions


class OutputMap(Protocol):
    @property
    def needs_mesh(self) -> bool:
        """Whether all ranks must call it together, at a cost that grows with the mesh."""

    def __call__(self, solutions: Solutions) -> Array:
        """A row of coordinates for each solution."""


@dataclass(frozen=True, eq=False)
class LinearMap:
    """z @ `matrix`, for an output that is affine in the solution and holds no inputs."""

    boundary: Expansion
    matrix: Array
    needs_mesh: ClassVar[bool] = False

    def __call__(self, solutions: Solutions) -> Array:
        return _with_lifts(solutions, self.boundary) @ self.matrix


@dataclass(frozen=True, eq=False)
class IntegralMap:
    """Σ θ(y) (constant + gradient · z + z · hessian z / 2), for a flux or an energy.

    An integral that is linear in the solution has no `hessians`.
    """

    boundary: Expansion
    integrand: Expansion
    constants: Array
    gradients: Array
    hessians: Array
    needs_mesh: ClassVar[bool] = False

    def __call__(self, solutions: Solutions) -> Array:
        z = _with_lifts(solutions, self.boundary)
        terms = self.constants + z @ self.gradients.T
        for term, hessian in enumerate(self.hessians):
            terms[:, term] += np.einsum("ij,ij->i", z @ hessian, z) / 2
        return np.sum(self.integrand(solutions.points) * terms, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class ExtremeMap:
    """The `Peak` of z, for the greatest or least value of a field that has a `LinearMap`."""

    boundary: Expansion
    matrix: Array
    offsets: Array
    sign: Array
    needs_mesh: ClassVar[bool] = False

    @classmethod
    def of(cls, field: LinearMap, peak: Peak) -> "ExtremeMap":
        return cls(
            field.boundary, field.matrix @ peak.matrix, peak.offsets, np.asarray(peak.sign, float)
        )

    @property
    def peak(self) -> Peak:
        return Peak(self.matrix, self.offsets, float(self.sign))

    def __call__(self, solutions: Solutions) -> Array:
        return self.peak(_with_lifts(solutions, self.boundary))


def _with_lifts(solutions: Solutions, boundary: Expansion) -> Array:
    return np.hstack([solutions.coordinates, boundary(solutions.points)])
