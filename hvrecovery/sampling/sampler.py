"""Solve a problem at many points, on the ensemble × space grid of ranks."""

import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from itertools import chain
from typing import Any

import numpy as np

from ..errors import InputError, SolveError
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..inputs.inputs import Inputs
from ..models.function import Model, ProcedureSolver
from ..models.function_state import check_points
from ..parallel.collective_errors import Muster, together
from ..parallel.comm import SERIAL, Comm
from ..parallel.layout import Grid
from ..parallel.memory import require_memory
from ..parallel.progress import progress
from ..parallel.stopping import Stopped, requested
from ..stack.pyop2_compile_once import release_claims
from ..stack.pyop2_flags import avoid_wrong_kernels
from ..types import Array, Indices
from .failures import Failure, describe, is_the_machines, is_the_options
from .interface import FailedSolve, Solver
from .sweep import Sweeper
from .time_limit import Overrun, can_go_on, limited_to

COMPILING = 600.0  # seconds


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The outputs at the points whose solves succeeded. Each rank has a slice of every field."""

    points: Array
    numbers: Indices
    outputs: dict[str, HilbertVector]
    failures: list[Failure]
    reused: int = 0

    def joined(self, later: "Snapshots") -> "Snapshots":
        outputs = {
            name: fields.joined(later.outputs[name]) for name, fields in self.outputs.items()
        }
        points, numbers = np.vstack([self.points, later.points]), np.r_[self.numbers, later.numbers]
        failures, reused = self.failures + later.failures, self.reused + later.reused
        return Snapshots(points, numbers, outputs, failures, reused)


def require_firedrake() -> None:
    if find_spec("firedrake") is None:
        raise InputError(
            "solving a PDE needs Firedrake. Run the command in the stack, as in "
            "`hvrecovery with-stack mpirun -n 2 hvrecovery run`."
        )


class Sampler:
    """Calls `problem(comm)` once on each ensemble member. Nothing is solved until it is asked."""

    def __init__(
        self,
        problem: Callable[[Comm], Any] | Model,
        comm: Comm,
        space_ranks: int = 1,
        solve_time_limit: float | None = None,
    ) -> None:
        if not callable(problem) and not isinstance(problem, Model):
            raise InputError(
                "give the function problem(comm) itself, not its result: each ensemble member "
                "calls it to build its own mesh."
            )
        if comm is SERIAL and callable(problem):  # which may build a mesh on it
            with suppress(ImportError, RuntimeError):
                comm = import_module("mpi4py.MPI").COMM_SELF
        self.grid = Grid(comm, space_ranks)
        avoid_wrong_kernels()
        self.problem: Any = problem if isinstance(problem, Model) else problem(self.grid.space)
        if not isinstance(self.problem, Model):
            self._check_problem()
        self.inputs: Inputs = self.problem.inputs
        self._solve_time_limit = solve_time_limit
        self._muster = Muster(self.grid.space)

    def _check_problem(self) -> None:
        if not hasattr(self.problem, "bcs"):
            kind = type(self.problem).__name__
            raise InputError(
                f"problem(comm) must return an hvrecovery Problem or Model, not {kind}."
            )
        from ..pde.fields.readouts import check_communicator

        with together(self.grid.comm):
            check_communicator(self.problem.mesh.comm, self.grid.space)

    @cached_property
    def model(self) -> Solver:
        if isinstance(self.problem, Model):
            return self._probed(ProcedureSolver(self.problem, self.inputs, self.grid.space))
        from ..pde.solve.solvers import model_for

        return model_for(self.problem)

    def _probed(self, solver: ProcedureSolver) -> ProcedureSolver:
        """A solver that has learnt its outputs, from one solve near the centre or else anywhere."""
        reasons = []
        for point in check_points(self.inputs):
            reasons.append(self.rehearse(point, solver))
            if not any(self.grid.comm.allgather(reasons[-1])):
                return solver
            if signal := max(self.grid.comm.allgather(requested())):  # which may be the cause
                raise Stopped(signal)
        first = next(
            reason for part in self.grid.comm.allgather(reasons) for reason in part if reason
        )
        raise InputError(f"the model failed at all of its first ten points. The first: {first}")

    def rehearse(self, point: Array, solver: Solver | None = None) -> str:
        """`attempt` a solve that is no sample's, with time to compile on top of the limit."""
        limit = self._solve_time_limit
        try:
            with limited_to(limit and limit + COMPILING * ("firedrake" in sys.modules)):
                return self.attempt(point, solver)
        except Overrun:
            if can_go_on(self.grid.space):
                return "it ran over the time limit for a solve"
            raise SolveError("a first, trial solve ran over the time limit for a solve.") from None

    def attempt(self, point: Array, solver: Solver | None = None) -> str:
        """Solve, and return why that failed. An error that part of a member misses is fatal."""
        try:
            (solver or self.model).solve(point)
        except FailedSolve as failure:
            return str(failure)
        except (InputError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            release_claims()
            if is_the_machines(error) or not self._muster.everyone_arrives():
                raise
            if is_the_options(error):
                cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
                raise InputError(f"PETSc refuses the solver's options: {cause}") from None
            return describe(error)
        return ""

    @cached_property
    def spaces(self) -> dict[str, Space]:
        return {name: readout.space(self.grid) for name, readout in self.model.readouts.items()}

    @cached_property
    def sweeper(self) -> Sweeper:
        """A study puts one with its store and its time limits in this one's place."""
        return Sweeper(self)

    def memory_for(self, snapshots: int) -> int:
        """Bytes, over all ranks, to hold that many snapshots and to rearrange them."""
        sizes = (len(readout.positions) for readout in self.model.readouts.values())
        return 16 * snapshots * sum(self.grid.space.allgather(sum(sizes)))

    def check_memory(self, snapshots: int) -> None:
        values = sum(space.inner.layout.total for space in self.spaces.values())
        what = f"keeping {snapshots:,} snapshots of {values:,} values"
        remedy = "Use more nodes or fewer samples."
        require_memory(self.memory_for(snapshots), self.grid.comm, what, remedy)

    def prepare(self, solves: int) -> None:
        """Do what pays off over that many solves."""
        self.model.prepare(self.grid, solves)
        if self._solve_time_limit and not isinstance(self.problem, Model):
            self.rehearse(check_points(self.inputs)[0])  # so that no sample pays for the compiler

    @property
    def size_hint(self) -> int:
        """About the number of values in a snapshot, known for a Problem before it is compiled."""
        if isinstance(self.problem, Model):
            return sum(space.inner.layout.total for space in self.spaces.values())
        return self.problem.u.function_space().dim()

    def solve(
        self,
        points: Array,
        *,
        title: str = "solving",
        bar: Any = None,
        patience: float = np.inf,
        keep: bool = True,
        last: bool = False,
    ) -> Snapshots:
        """The outputs at all points, advancing a progress `bar` or else one of its own.

        More failures than `patience` end it early. Without `keep`, outputs only go to the store.
        After the `last` points, the solver makes room for the fit.
        """
        grid = self.grid
        with (
            nullcontext(bar) if bar is not None else progress(title, len(points), grid.comm) as bar
        ):
            harvest = self.sweeper.sweep(points, bar, patience, keep=keep)
        if last:
            self.model.rest()
        numbers, failed = zip(
            *grid.ensemble.allgather((harvest.numbers, harvest.failures)), strict=True
        )
        failures = sorted(chain(*failed), key=lambda failure: failure.sample)
        good = np.unique(np.concatenate(numbers)).astype(int)
        places = np.searchsorted(good, harvest.numbers)
        outputs = {
            name: self.to_slices(name, rows, places, len(good))
            for name, rows in harvest.rows.items()
        }
        return Snapshots(points[good], good, outputs, failures, harvest.reused)

    def read(self) -> dict[str, Array]:
        """This rank's values of the outputs of the latest solve."""
        return {name: readout.read() for name, readout in self.model.readouts.items()}

    def to_slices(self, name: str, rows: list[Array], places: Indices, count: int) -> HilbertVector:
        """Trade whole snapshots for a slice of each, a few at a time. This empties `rows`."""
        comm, inner = self.grid.comm, self.spaces[name].inner
        positions = self.model.readouts[name].positions
        shares = inner.layout.shares(positions)
        sources = comm.alltoall([positions[share] for share in shares])
        block = np.empty((count, inner.layout.size))
        step = max(1, 2**22 * self.grid.space.size // inner.layout.total)
        for start in range(0, max(comm.allgather(len(rows))), step):
            batch = np.array(rows[:step]).reshape(len(rows[:step]), len(positions))
            del rows[:step]
            parcels = [(places[start : start + step], batch[:, share]) for share in shares]
            for columns, (numbers, values) in zip(sources, comm.alltoall(parcels), strict=True):
                block[np.ix_(numbers, columns - inner.layout.owned.start)] = values
        return HilbertVector(block, inner)
