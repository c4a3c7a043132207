"""From the reduced solution to an output's coordinates along its own orthonormal fields.

In these maps, z is the solution's coordinates followed by the weights of the Dirichlet lifts. A
stepped system's coordinates hold those already, and are followed by the number 1 alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ...types import Array, Indices
from ..peaks import Peak
from .factors import Expansion
from .point_formulas import PointFormulas, variables_at
from .system import NoReducedSolution, Solutions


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


@dataclass(frozen=True, eq=False)
class SampledMap:
    """Any output of a stepped system that follows from its formulas' values at a few places.

    At each time, those values times `matrix` are its coordinates; or if the `sign` is not 0, their
    peak is. Those of all times, followed by a 1, are multiplied by `mixing`. Time k has row k of
    the `clock`, and the shown steps `rows[k]` as its state and the previous one.
    """

    regions: Sequence[PointFormulas]
    motion: Expansion
    clock: Array
    rows: Indices
    matrix: Array
    sign: Array
    mixing: Array
    needs_mesh: ClassVar[bool] = False

    def __call__(self, solutions: Solutions) -> Array:
        by_step = self.by_step(solutions).reshape(len(solutions.points), len(self.mixing) - 1)
        return by_step @ self.mixing[:-1] + self.mixing[-1]

    def by_step(self, solutions: Solutions) -> Array:
        """Return the (points, times, k) coordinates."""
        points, motion = solutions.points, self.motion(solutions.points)
        width = self.regions[0].tables.shape[1]
        states = solutions.coordinates.reshape(-1, solutions.coordinates.shape[1] // width, width)
        found = []
        for clock, (now, before) in zip(self.clock, self.rows, strict=True):
            given = variables_at(points, clock, motion), states[:, now], states[:, before]
            parts = [
                each(*given).reshape(-1, len(each.results) * len(each)) for each in self.regions
            ]
            if not np.isfinite(values := np.hstack(parts)).all():
                raise NoReducedSolution(
                    "an output is not defined for a reduced solution, as a root of a value just "
                    "below zero is not. Guard it, as with max_value, or use --method hv."
                )
            peaks = self.sign * (self.sign * values).max(axis=1, keepdims=True) if self.sign else 0
            found.append(peaks if self.sign else values @ self.matrix)
        return np.stack(found, axis=1)


def _with_lifts(solutions: Solutions, boundary: Expansion) -> Array:
    return np.hstack([solutions.coordinates, boundary(solutions.points)])
