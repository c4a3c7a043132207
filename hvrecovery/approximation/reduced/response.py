"""A reduced system and one output's map, as a response."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...hilbert.vector import HilbertVector
from ...inputs.inputs import Inputs
from ...types import Array
from ..peaks import Peak
from ..response import PullBack, Response
from .adjoint import AdjointSolves
from .linear_system import ExpandedSystem
from .maps import ExtremeMap, IntegralMap, LinearMap, OutputMap
from .stepped_system import SteppedSystem
from .system import System

MESH_COST = 2.5e4  # nominal: with it, Sobol indices take up to four times the statistics' draws


@dataclass(frozen=True, eq=False)
class MeshBasis:
    """What it takes to solve on the mesh again.

    That is the basis of each part of the solution, the spread of each part's values, and the point
    at which the residual's test functions are made.
    """

    parts: list[HilbertVector]
    spreads: Array
    point: Array


@dataclass(eq=False)
class ReducedResponse(Response):
    """The problem's own equations, solved in the span of a few of its solutions.

    Its variables are the points themselves. The error at one is about the hypotenuse of
    `per_residual` times the residual, and `floor` times the system's truncation. A `system` or an
    `output_map` that needs the mesh is not saved, and is made again from the `mesh_basis`.
    """

    kind = "reduced"
    solves_equations = True

    inputs: Inputs
    system: System | None
    output_map: OutputMap | None
    per_residual: float
    floor: float
    mesh_basis: MeshBasis | None = None

    @property
    def is_attached(self) -> bool:
        return self.system is not None and self.output_map is not None

    @property
    def needs_mesh(self) -> bool:
        return any(part is None or part.needs_mesh for part in (self.system, self.output_map))

    @property
    def is_slow(self) -> bool:
        return isinstance(self.system, SteppedSystem)

    def _parts(self) -> tuple[System, OutputMap]:
        if self.system is None or self.output_map is None:
            raise InputError(
                "this reduced model needs its mesh for each value. Load it in Python with "
                "problem=; or take its `polynomial`, which is less accurate, and save that."
            )
        return self.system, self.output_map

    def variables(self, points: Array) -> Array:
        return points

    def at(self, variables: Array) -> Array:
        system, output_map = self._parts()
        return output_map(
            system.solve(variables) if self.needs_mesh else system.solve_again(variables)
        )

    def at_scores(self, scores: Array) -> Array:
        """Statistics ask each output at the same scores, so the outputs share these solves."""
        system, output_map = self._parts()
        points = self.inputs.from_standard(self.inputs.standard_at(scores))
        return output_map(system.solve_once(points))

    def linearised(self, variables: Array) -> tuple[Array, PullBack]:
        """It needs no mesh, if this is called."""
        if not self.is_slow:
            return self._adjoint(variables)
        slopes = self._differences(variables, self._steps)
        return self.at(variables), lambda weights: np.einsum("ndr,nr->nd", slopes, weights)

    @cached_property
    def _steps(self) -> Array:
        return self._parts()[0].difference_step * self.inputs.centre_and_step()[1]

    @cached_property
    def _adjoint(self) -> AdjointSolves:
        assert isinstance(self.system, ExpandedSystem)
        assert isinstance(self.output_map, LinearMap | IntegralMap | ExtremeMap)
        return AdjointSolves(self.inputs, self.system, self.output_map)

    def slopes(self, point: Array) -> Array:
        """Differences take two solves for each input, and adjoints one for each coordinate."""
        return self._differences(point[None], self._steps)[0]

    @property
    def cost(self) -> float:
        return MESH_COST if self.needs_mesh else self._parts()[0].cost

    def extreme(self, peak: Peak) -> "ReducedResponse | None":
        if not isinstance(self.output_map, LinearMap):
            return None
        return replace(self, output_map=ExtremeMap.of(self.output_map, peak))

    def errors_at(self, points: Array) -> Array:
        system = self._parts()[0]
        solutions = system.solve(points) if self.needs_mesh else system.solve_again(points)
        truncations = system.truncations(solutions)
        return np.hypot(self.per_residual * solutions.residuals, self.floor * truncations)
