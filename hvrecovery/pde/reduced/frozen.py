"""Solve with the operator at one point, or with its transpose, for vectors beside the solves."""

from typing import Any

import firedrake as fd
from petsc4py import PETSc

from ...approximation.reduced.system import NoReducedSolution
from ...hilbert.petsc import is_symmetric
from ...types import Array
from ..algebra import has_real_part, set_values, values_of
from ..solve.linear_solver import suitable_options, user_options
from ..statement import Statement
from .projection import Forms


class FrozenSolver:
    """Finds z with a(z + lift, v) = ∫ w·v for all v, at the first of some points where that can be
    done. The form a is the Jacobian at the problem's present state, which may be `transposed`.

    Any z gives a valid trial or test function, so a Krylov method need not iterate far.
    """

    def __init__(self, forms: Forms, points: list[Array], *, transposed: bool) -> None:
        self._transposed = transposed
        self._forms = forms
        self._problem = forms.problem
        space = self._problem.u.function_space()
        self._source = fd.Function(space)
        self._solution = fd.Function(space)
        self._lift = fd.Function(space)
        self._attempts = [(point, number) for point in points for number in range(3)]
        self._solver: Any = None
        self.point = points[0]

    def __call__(self, source: fd.Function) -> fd.Function:
        """The solution, until the next call."""
        source.dat.copy(self._source.dat)
        while self._solver or self._next_solver():
            self._problem.parameters.assign(self.point)
            self._solution.zero()
            try:
                self._solver.solve()
                return self._solution
            except (fd.ConvergenceError, PETSc.Error):  # the latter from an indefinite matrix
                self._solver = None
        raise NoReducedSolution(
            "a linear problem with the Jacobian or its transpose, which a reduced model needs, "
            "could not be solved with this problem's solver_parameters."
        )

    def extended(self, values: Array) -> fd.Function:
        """Return the solution with these Dirichlet values and no load, until the next call."""
        set_values(self._lift, values)
        if any(self._forms.comm.allgather(values.any())):
            values = values + values_of(self(self._source.zero()))
        self._lift.zero()
        set_values(self._solution, values)
        return self._solution

    def _next_solver(self) -> bool:
        problem = self._problem
        while self._attempts:
            self.point, number = self._attempts.pop(0)
            symmetric, options = self._suitable(problem)
            if number < len(options):
                form = problem.jacobian
                if self._transposed and not symmetric:
                    form = fd.adjoint(form)
                load = fd.inner(self._source, form.arguments()[0]) * fd.dx(problem.mesh)
                if not self._transposed:
                    load -= fd.action(form, self._lift)
                equation = fd.LinearVariationalProblem(
                    form, load, self._solution, fd.homogenize(problem.bcs), constant_jacobian=True
                )
                self._solver = fd.LinearVariationalSolver(
                    equation,
                    solver_parameters=options[number],
                    options_prefix=problem.options_prefix,
                    appctx=dict(problem.appctx),
                    nullspace=problem.nullspace,
                    transpose_nullspace=problem.nullspace,
                )
                return True
        return False

    def _suitable(self, problem: Statement) -> tuple[bool, list[dict[str, Any]]]:
        """Whether the matrix is symmetric, and the options to try."""
        given = user_options(problem)
        if has_real_part(problem):  # for which Firedrake has its own defaults
            return False, [given]
        matrix = self._forms.matrix(self.point)
        symmetric = is_symmetric(matrix)
        singular = problem.nullspace is not None
        positive = matrix.getDiagonal().min()[1] > 0 and not singular
        options = suitable_options(problem.u.function_space(), positive, symmetric)
        options = [{**each, "ksp_rtol": 1e-4} for each in options]
        if "ksp_type" in given or "pc_type" in given:
            options = [given, options[-1]]
        if singular:
            options = [{"mat_mumps_icntl_24": 1, **each} for each in options]
        return symmetric, options
