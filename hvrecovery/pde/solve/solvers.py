"""Solve a `Problem` at one point after another, with a solver that is built once."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
from petsc4py import PETSc
from petsctools import flatten_parameters

from ...errors import InputError
from ...parallel.comm import SERIAL
from ...parallel.layout import RankGrid
from ...parallel.memory import memory_per_rank
from ...sampling.failures import compiling
from ...sampling.interface import FIELD_OF_PEAK, FailedSolve, Solver
from ...sampling.markers import declared_markers
from ...stack.firedrake_internals import hold_jacobian, used_options
from ...types import Array
from ..fields.derived import ExtremeReadout
from ..fields.outputs import readouts_of
from ..statement import Statement, is_python
from .linear_solver import PatternSolver, allowed_residual, is_algebraic, is_small, user_options
from .operator import Assembly, LinearSystem, affine_expansion
from .refinement import IterativeRefinement
from .state import SolutionState
from .tangent_equations import TangentEquations
from .tangents import SolutionTangents

# Options that Firedrake reads itself, or the check of the residual does.
READ_ELSEWHERE = ("mat_type", "pmat_type", "sub_mat_type", "sub_pmat_type", "ksp_rtol")


def solver_for(problem: Statement) -> "ProblemSolver":
    """The fastest solver that can solve this problem, with its kernels compiled."""
    direct = problem.is_linear and problem.nullspace is None and is_algebraic(user_options(problem))
    direct = direct and problem.near_nullspace is None
    direct = direct and all(
        part.ufl_element().family() != "Real" for part in problem.u.subfunctions
    )
    with compiling("the problem"):
        problem.move_to(problem.inputs.centre_and_step()[0])
        solver = (
            LinearSolver(problem)
            if direct and not problem.beyond_forms()
            else NewtonSolver(problem)
        )
    solver.try_outputs()
    return solver


class ProblemSolver(Solver):
    """Solves F = 0, which for a transient problem is one step."""

    def __init__(self, problem: Statement) -> None:
        self._own_readouts = readouts_of(problem)
        self.readouts = dict(self._own_readouts)
        self._problem = problem
        self.sources = problem.sources
        self.markers = declared_markers(problem.outputs)
        if problem.beyond_forms():  # the nodes are ordered on the nominal mesh
            _ = self.state

    def try_outputs(self) -> None:
        """Read each once, so that a mistake in it costs no sample.

        A Python function that makes nothing of the first guess is given a solution.
        """
        for name, readout in self._own_readouts.items():
            try:
                with compiling(f"the output {name!r}"):
                    readout.read()
            except InputError:
                if not is_python(self._problem.outputs[name].value):
                    raise
                self.solve(self._problem.inputs.centre_and_step()[0])
                readout.read()

    def read_fields_of_peaks(self, is_wanted: Callable[[Any], bool]) -> None:
        outputs, peaks = self._problem.outputs, {}
        for name, readout in self._own_readouts.items():
            if not isinstance(readout, ExtremeReadout):
                continue
            peak = outputs[name].value
            is_plain = isinstance(peak.value, fd.Function) and peak.space is None
            same = [k for k, v in outputs.items() if v.value is peak.value and v.space is None]
            if is_plain and same:
                peaks[name] = same[0], readout.sign
            elif is_wanted(readout.field):
                self.add_readouts({name + FIELD_OF_PEAK: readout.field})
                peaks[name] = name + FIELD_OF_PEAK, readout.sign
        self.peaks = peaks

    @property
    def numbers(self) -> list[str]:
        return [name for name, readout in self._own_readouts.items() if readout.shape == ()]

    def to_nominal(self) -> None:
        if self._problem.beyond_forms():
            self._problem.move_to(self._problem.inputs.centre_and_step()[0])

    @abstractmethod
    def advance(self, point: Array, *, is_new_matrix: bool) -> None:
        """Solve where the problem has been moved to, from the present u. A linear problem keeps its
        latest matrix unless it `is_new_matrix`.
        """

    def _unused_among(self, managers: list[Any]) -> list[str]:
        """Newton's options are not missed where one linear step is enough."""
        given = flatten_parameters(self._problem.solver_parameters)
        used = set[str]().union(*map(used_options, managers))
        unused = [key for key in given if key not in used and key not in READ_ELSEWHERE]
        if self._problem.is_linear:
            unused = [key for key in unused if not key.startswith("snes_")]
        return unused if managers else []

    @cached_property
    def state(self) -> SolutionState:
        return SolutionState(self._problem, self.readouts)

    def tangents(self) -> SolutionTangents:
        if self._problem.before_solve:
            raise InputError(
                "derivatives come from the forms alone, and cannot follow before_solve=. "
                "Drop --derivatives."
            )
        return self._tangents

    @cached_property
    def _tangents(self) -> SolutionTangents:
        return SolutionTangents(
            self._problem, self.state, self._own_readouts, self._start(), self._invert
        )

    @abstractmethod
    def _start(self) -> fd.Function | None:
        """If every solve is one linear step, from where: without the Dirichlet values."""

    @abstractmethod
    def _invert(self, equations: TangentEquations, loads: Array) -> Array:
        """The latest solve's inverse Jacobian times each row, or NaN where that fails."""


class LinearSolver(ProblemSolver):
    """Assembles only what changes, and of an affine problem each term only once."""

    def __init__(self, problem: Statement) -> None:
        super().__init__(problem)
        self.system = LinearSystem(problem)
        self.solver = PatternSolver(self.system)
        self._matrix: Assembly = self.system.matrix
        self._load: Assembly = self.system.load_and_lift
        self._load(problem.inputs.centre_and_step()[0])
        self._expanded = False

    def prepare(self, grid: RankGrid, solves: int) -> None:
        system = self.system
        inputs = self.system.problem.inputs
        if system.load_degree == 0:
            load = system.load_and_lift(inputs.centre_and_step()[0])
            self._load = lambda point: load
        sharers = grid.ensemble if system.numbered_alike(grid) else SERIAL
        pays = solves * sharers.size > (len(inputs) + 1) * grid.members
        needed = max(grid.comm.allgather(16 * len(inputs) * (len(system.indices) + system.size)))
        if needed < memory_per_rank(grid.comm) / 4 and pays and not self._expanded:
            self._expanded = True
            if system.matrix_degree == 1:
                self._matrix = affine_expansion(system.matrix, inputs, sharers)
            if system.load_degree == 1:
                self._load = affine_expansion(system.load_and_lift, inputs, sharers)

    def release_memory(self) -> None:
        self.solver.release_memory()

    def unused_options(self) -> list[str]:
        return self._unused_among(self.solver.managers)

    def operator(self) -> LinearSystem:
        return self.system

    def precondition_at(self, point: Array, rtol: float) -> PatternSolver:
        self.solver.freeze_preconditioner(self.system.matrix(point), rtol)
        return self.solver

    def solve(self, point: Array) -> None:
        self.advance(point, is_new_matrix=self.system.matrix_degree > 0)

    def advance(self, point: Array, *, is_new_matrix: bool) -> None:
        if is_new_matrix:
            self.solver.set_values(self._matrix(point))
        load, lift = self._load(point).reshape(2, -1)
        self.system.set_solution(lift + self.solver.solve(load))
        self.system.problem.parameters.assign(point)  # outputs may depend on them

    def _start(self) -> fd.Function:
        return fd.Function(self.system.space)

    def _invert(self, equations: TangentEquations, loads: Array) -> Array:
        return self.solver.solve_again(loads)


class NewtonSolver(ProblemSolver):
    """Firedrake's own solver, for nonlinear problems, null spaces and block preconditioners."""

    differentiates_stored = True

    def __init__(self, problem: Statement) -> None:
        super().__init__(problem)
        self._guess = problem.u.copy(deepcopy=True)
        newton: dict[str, Any] = (
            {"snes_type": "ksponly"} if problem.is_linear else {"snes_rtol": 1e-10}
        )
        if problem.steps:  # Firedrake's own tolerance, since a step starts near its solution
            newton.pop("snes_rtol", None)
        if problem.nullspace is not None:
            newton["mat_mumps_icntl_24"] = 1  # expect zero pivots
        self._attempts: list[dict[str, Any]] = [{**newton, **problem.solver_parameters}]
        space = problem.u.function_space()
        given = user_options(problem)
        plain = len(space) == 1 and problem.nullspace is None and space.comm.size == 1
        if plain and is_small(space) and not {"ksp_type", "pc_type", "mat_type"} & given.keys():
            # PETSc's own LU is several times faster here. It cannot pivot, so the default follows.
            native = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "petsc"}
            self._attempts.insert(0, {**native, **self._attempts[0]})
        self._solvers: list[fd.NonlinearVariationalSolver] = []
        self._unsolved = ""
        self._given_rtol = float(given.get("ksp_rtol", 0))  # which PETSc skips for "preonly"
        self._unused: list[str] = []
        self._takes_one_step = problem.is_linear and given.get("snes_type", "ksponly") == "ksponly"
        self._latest = 0  # the attempt that gave the solution
        self._refinements: dict[int, IterativeRefinement] = {}

    def prepare(self, grid: RankGrid, solves: int) -> None:
        PETSc.garbage_cleanup(self._problem.mesh.comm)

    def release_memory(self) -> None:
        self._solvers.clear()
        self._refinements.clear()

    def unused_options(self) -> list[str]:
        return self._unused

    def operator(self) -> LinearSystem | None:
        if obstacle := self._problem.beyond_forms():
            raise InputError(
                f"this method uses the forms alone, and cannot follow {obstacle}. "
                "Use --method hv, sc or mc."
            )
        return LinearSystem(self._problem) if self._problem.is_linear else None

    def solve(self, point: Array) -> None:
        problem = self._problem
        self._guess.dat.copy(problem.u.dat)
        problem.move_to(point)
        problem.require_upright()
        self.advance(point, is_new_matrix=True)

    def advance(self, point: Array, *, is_new_matrix: bool) -> None:
        problem = self._problem
        if problem.steps:
            problem.u.dat.copy(self._guess.dat)
        start = problem.u.copy(deepcopy=True) if problem.before_solve else self._guess
        for number, options in enumerate(self._attempts):
            # PETSc's quasi-Newton method remembers its last solve, and then moves Dirichlet values.
            if number < len(self._solvers) and self._solvers[number].snes.getType() == "qn":
                del self._solvers[number:]
                self._refinements.clear()
            if number == len(self._solvers):
                self._solvers.append(self._new_solver(options))
            start.dat.copy(problem.u.dat)
            is_held = problem.is_linear and not is_new_matrix and number == self._latest
            hold_jacobian(self._solvers[number], is_held)
            try:
                self._solvers[number].solve()
                reason = self._unsolved
            except fd.ConvergenceError as error:
                reason = " ".join(str(error).split())
            if not reason:
                self._latest = number
                self._unused = self._unused_among(self._solvers)
                return
        raise FailedSolve(reason)

    def _new_solver(self, options: dict[str, Any]) -> fd.NonlinearVariationalSolver:
        problem = self._problem
        solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(problem.F, problem.u, bcs=problem.bcs),
            solver_parameters=options,
            options_prefix=problem.options_prefix,
            nullspace=problem.nullspace,
            near_nullspace=problem.near_nullspace,
            appctx=dict(problem.appctx),
        )
        if problem.is_linear and solver.snes.getType() == "ksponly":  # which checks nothing
            solver.snes.ksp.setPostSolve(self._check_residual)
        return solver

    def differentiate(self, point: Array, columns: Sequence[int]) -> None:
        """Newton's method takes the solution as it is, and is then ready for the tangents."""
        if self._problem.is_linear:  # its one step is the factorisation that they need
            self.solve_with_tangents(point, columns)
            return
        self._solvers = self._solvers or [self._new_solver(self._attempts[0])]
        self._latest = min(self._latest, len(self._solvers) - 1)
        snes = self._solvers[self._latest].snes
        usual, snes.atol = snes.atol, 1e300
        try:
            self._solvers[self._latest].solve()
        finally:
            snes.atol = usual
        self.tangents().solve(columns)

    def _start(self) -> fd.Function | None:
        return self._guess if self._takes_one_step else None

    def _invert(self, equations: TangentEquations, loads: Array) -> Array:
        if self._latest not in self._refinements:
            solver = self._solvers[self._latest]
            refinement = IterativeRefinement(solver, takes_one_step=self._takes_one_step)
            self._refinements[self._latest] = refinement
        return self._refinements[self._latest].solve(equations, loads)

    def _check_residual(self, ksp: PETSc.KSP, load: PETSc.Vec, step: PETSc.Vec) -> None:
        matrix = ksp.getOperators()[0]
        work = load.duplicate()
        matrix.mult(step, work)
        work.axpy(-1, load)
        left = work.norm()
        size = load.norm()
        rtol = self._given_rtol if ksp.getType() == "preonly" else ksp.rtol
        allowed = allowed_residual(rtol) * size + 1e3 * ksp.atol
        if not left <= allowed:  # after a good guess, the load is nothing but rounding errors
            with self._guess.dat.vec_ro as guess:
                matrix.mult(guess, work)
            allowed += 1e-8 * work.norm()
        work.destroy()
        self._unsolved = ""
        if not left <= allowed:
            self._unsolved = f"the linear solver left a relative residual of {left / size:.1g}"
            if self._problem.nullspace is not None:
                self._unsolved += "; with a null space, the loads must balance"
            elif ksp.getType() == "preonly" and ksp.pc.getType() == "mg":
                self._unsolved += "; to accept one multigrid cycle, set ksp_rtol to 1e-3"
