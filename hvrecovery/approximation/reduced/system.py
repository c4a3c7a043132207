"""What every reduced system does: from points of the inputs to coordinates in a basis."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...errors import SolveError
from ...parallel.comm import SERIAL, Comm
from ...types import Array, Indices
from ...wording import listed
from ..response import STEP

DRAWS = 4096
FEW_DRAWS = 1024
MOST_REMEMBERED = 2**23  # numbers


class NoReducedSolution(SolveError):
    """A reduced model has no value, though the problem itself may have one."""


@dataclass(frozen=True, eq=False)
class Solutions:
    """The coordinates in the basis at each point, and a number that follows their error.

    That number is the norm of a sketched residual, or stands for it. It is NaN for a failure.
    """

    points: Array
    coordinates: Array
    residuals: Array

    def __getitem__(self, rows: slice | Indices) -> "Solutions":
        return Solutions(self.points[rows], self.coordinates[rows], self.residuals[rows])

    @property
    def have_failed(self) -> np.ndarray:
        return ~(np.isfinite(self.residuals) & np.isfinite(self.coordinates).all(axis=1))


class System(ABC):
    """`usual` is a point at which it is known to have a solution."""

    usual: Array
    #: Whether all ranks must solve together, at a cost that grows with the mesh.
    needs_mesh = False
    #: The share of an input's spread over which its solutions are differenced.
    difference_step = STEP
    #: What it does where it has no solution.
    failure: ClassVar[str]
    _latest: Solutions | None = None

    @abstractmethod
    def attempt(self, points: Array, comm: Comm = SERIAL) -> Solutions:
        """Return the solutions on every rank of `comm`, though some may have failed."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """The work of one solve, in a response's units."""

    @property
    def usual_draws(self) -> int:
        """How many of its solves give the statistics, unless the user says."""
        return FEW_DRAWS if self.needs_mesh else DRAWS

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return its part of a run's record: the size of its "basis", and its "terms"."""

    def truncations(self, solutions: Solutions, comm: Comm = SERIAL) -> Array:
        """Return a number for each that follows the error beyond what usual residuals tell."""
        return np.ones(len(solutions.points))

    def sharers(self, comm: Comm) -> Comm:
        """The ranks that divide the points, if those of `comm` all ask for them."""
        return comm

    def solve(self, points: Array, comm: Comm = SERIAL) -> Solutions:
        """Return the solutions on every rank of `comm`, or raise `SolveError`."""
        return self.checked(self.attempt(points, comm))

    def solve_again(self, points: Array) -> Solutions:
        """Return what `solve` does. Outputs are mostly asked for the same points in turn."""
        latest = self._latest
        if latest is None or not np.array_equal(latest.points, points):
            self._latest = latest = self.solve(points.copy())
        return latest

    def checked(self, solutions: Solutions) -> Solutions:
        if len(failed := solutions.points[solutions.have_failed]):
            where = listed([f"{y:.4g}" for y in failed[0]], 6)
            raise NoReducedSolution(
                f"the reduced system {self.failure} at ({where}), so it has no value there. If "
                "the problem itself has one, more solves or --method hv may serve."
            )
        return solutions

    def solve_draws(self, points: Array, comm: Comm = SERIAL) -> Solutions:
        """Return the solutions at points that only serve statistics."""
        return self.solve(points, comm)

    def solve_once(self, points: Array, comm: Comm = SERIAL) -> Solutions:
        """Return `solve_draws`, which are remembered for the next output that asks for them."""
        known, key = self._remembered, points.tobytes()
        if all(comm.allgather(key in known)):
            return known[key]
        solutions = self.solve_draws(points, comm)
        held = sum(each.points.size + each.coordinates.size for each in known.values())
        if held <= MOST_REMEMBERED:
            known[key] = solutions
        return solutions

    @cached_property
    def _remembered(self) -> dict[bytes, Solutions]:
        return {}
