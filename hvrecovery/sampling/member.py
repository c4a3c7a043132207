"""One ensemble member's solver, and what becomes of the errors that it raises."""

import sys
from collections.abc import Sequence
from functools import cached_property

from ..errors import InputError, SolveError
from ..parallel.collective_errors import FailureBarrier
from ..parallel.layout import RankGrid
from ..parallel.stopping import Stopped, requested
from ..stack.pyop2_compile_once import release_claims
from ..types import Array
from .check_points import check_points
from .dispatcher import Dispatcher
from .failures import describe, is_environment_error, is_petsc_option_error
from .interface import AnyModel, FailedSolve, Solver, Tangents
from .time_limit import Overrun, can_go_on, limited_to

COMPILING = 600.0  # seconds


class Member:
    """The ranks that share one solve. A solve may take `time_limit` seconds.

    Of an outside program, `jobs` runs go on at a time.
    """

    def __init__(
        self, model: AnyModel, grid: RankGrid, time_limit: float | None, jobs: int = 1
    ) -> None:
        if jobs > 1 and not model.is_outside:
            raise InputError(
                "--jobs is for a simulator or a server, and this model solves in Python's own "
                f"process. Start the command with `mpirun -n {jobs}` instead."
            )
        if grid.space.size > 1 and model.is_outside:
            raise InputError(
                "an outside program is run by one rank; drop --space-ranks. If it uses MPI, put "
                "mpirun or srun in its command."
            )
        self._jobs = jobs
        self.grid = grid
        self.time_limit = time_limit
        self._model = model
        self.inputs = model.inputs
        self._barrier = FailureBarrier(grid.space)
        self._has_tried = model.is_outside  # which compiles nothing, and may take hours
        self.dispatcher: Dispatcher | None = None  # made with the solver, if that has a program

    def close(self) -> None:
        if self.dispatcher:
            self.dispatcher.program.cancel()
        self._barrier.free()

    @cached_property
    def solver(self) -> Solver:
        """All members ask for it together, the first time."""
        solver = self._model.make_solver(self.grid.space)
        if program := solver.program():
            self.dispatcher = Dispatcher(program, self._jobs)
        elif not solver.readouts:
            self._learn_outputs(solver)
        if solver.may_move_meshes:
            nominal = self._model.make_solver(self.grid.space)
            reason = self._trial_solve(nominal, self._model.inputs.centre_and_step()[0])
            if not any(self.grid.comm.allgather(reason)):
                solver.take_geometry(nominal)
        return solver

    @cached_property
    def tangents(self) -> Tangents:
        tangents = self.solver.tangents()
        if tangents is None:
            raise InputError(
                "derivatives come from the forms of a Problem, a Dakota driver or a UM-Bridge "
                "server that offers them, and this model has none. Drop --derivatives; or, if its "
                "code computes them, give them to `fit`."
            )
        return tangents

    def _learn_outputs(self, solver: Solver) -> None:
        """Learn the outputs from one solve near the centre, or else anywhere."""
        comm = self.grid.comm
        reasons = []
        for point in check_points(self._model.inputs):
            reasons.append(self._trial_solve(solver, point))
            if not any(comm.allgather(reasons[-1])):
                return
            if signal := max(comm.allgather(requested())):  # which may be the cause
                raise Stopped(signal)
        first = next(reason for part in comm.allgather(reasons) for reason in part if reason)
        raise InputError(f"the model failed at all of its first ten points. The first: {first}")

    def prepare(self, solves: int, columns: Sequence[int] = ()) -> None:
        """Do what pays off over that many solves, with tangents in the inputs of `columns`."""
        self.solver.prepare(self.grid, solves)
        if columns:
            self.tangents.prepare(columns)
        if self.time_limit and not self._has_tried:  # so that no sample pays for the compiler
            self._trial_solve(self.solver, check_points(self._model.inputs)[0], columns)

    def _trial_solve(self, solver: Solver, point: Array, columns: Sequence[int] = ()) -> str:
        """Attempt a solve that is no sample's, with time to compile on top of the limit."""
        self._has_tried = True
        limit = self.time_limit
        if limit and "firedrake" in sys.modules:
            limit += COMPILING
        try:
            with limited_to(limit):
                reason = self._attempt(solver, point, columns)
            solver.sources.files.settle()
            return reason
        except Overrun:
            if can_go_on(self.grid.space):
                return "it ran over the time limit for a solve"
            raise SolveError("a first, trial solve ran over the time limit for a solve.") from None

    def attempt(
        self, point: Array, columns: Sequence[int] = (), *, is_restored: bool = False
    ) -> str:
        """Solve, and return why that failed. An error that part of a member misses is fatal.

        If the solve `is_restored` from a store, only its tangents are left to find.
        """
        return self._attempt(self.solver, point, columns, is_restored=is_restored)

    def _attempt(
        self, solver: Solver, point: Array, columns: Sequence[int], *, is_restored: bool = False
    ) -> str:
        try:
            if is_restored:
                solver.differentiate(point, columns)
            elif columns:
                solver.solve_with_tangents(point, columns)
            else:
                solver.solve(point)
        except FailedSolve as failure:
            return str(failure) or type(failure).__name__
        except (InputError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            release_claims()
            if is_environment_error(error) or not self._barrier.all_ranks_failed():
                raise
            if is_petsc_option_error(error):
                cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
                raise InputError(f"PETSc refuses the solver's options: {cause}") from None
            return describe(error)
        return ""

    def read(self) -> dict[str, Array]:
        """This rank's values of the outputs of the latest solve."""
        return {name: readout.read() for name, readout in self.solver.readouts.items()}
