"""What the sampler asks of whatever solves a model."""

from collections.abc import Collection, Mapping
from typing import Any, Protocol

from ..errors import SolveError
from ..hilbert.space import Space
from ..parallel.layout import Grid
from ..store.identity import Identity
from ..types import Array, Indices


class FailedSolve(SolveError):
    """One sample has no solution. Every rank of the member raises it, so the run can go on."""


class Readout(Protocol):
    """One output. This rank reads the values at the ascending `positions` of the flat field."""

    positions: Indices
    is_affine: bool  # in the solution, and free of the parameters

    def read(self) -> Array: ...

    def space(self, grid: Grid) -> Space: ...


class State(Protocol):
    """What a store keeps of a solve: named flat arrays, of which this rank has some `positions`."""

    positions: dict[str, Indices]

    def identity(self, earlier: Identity | None) -> Identity:
        """What decides the solves, beside inputs and data files, to compare with `earlier`."""

    def read(self) -> dict[str, Array]:
        """This rank's values of the latest solve."""

    def outputs(self, point: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        """This rank's values of the outputs, from the whole arrays of an earlier solve."""


class Solver(Protocol):
    """One ensemble member's solver."""

    @property
    def readouts(self) -> Mapping[str, Readout]: ...

    @property
    def state(self) -> State: ...

    @property
    def masked_outputs(self) -> Collection[str]:
        """Those in which NaN is a value that the model has masked, and no sign of failure."""

    def prepare(self, grid: Grid, solves: int) -> None:
        """Do, with the other members, what pays off over that many solves."""

    def precondition_at(self, point: Array, rtol: float) -> Any:
        """Iterate from now on, preconditioned at `point`. The result counts the `iterations`."""

    def rest(self) -> None:
        """Free what only solves need. A later one builds it again."""

    def solve(self, point: Array) -> None:
        """Solve at a point, or raise `FailedSolve`."""
