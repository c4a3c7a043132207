"""A parametric PDE, stated in plain UFL."""

from typing import Any

from ..parallel.comm import Comm
from ..sampling.interface import AnyModel, Solver
from .fields.returned import check_communicator
from .solve.fingerprint import signature
from .solve.solvers import solver_for
from .statement import Statement


class Problem(Statement, AnyModel):
    """A parametric PDE: find `u` with F(u, y; v) = 0 for all v, at each value y of the inputs.

    The solution is the output "u". The parts of a mixed one are named as their spaces are, or else
    "u0", "u1", …; a name that repeats is numbered too.

    Parameters
    ----------
    F : form or equation
        A residual form in `u`, or an equation `a == L`.
    u : Function
        The unknown. Every solve starts from the values that it has now.
    parameters : Parameters
        The inputs that the forms use.
    bcs : boundary condition, or a list of them, optional
        As in Firedrake. Their values may depend on the inputs.
    norm : optional
        What measures the solution: "L2", "H1", "H10", a symmetric positive bilinear form, or a
        function that makes one from (u, v). A mixed solution may have a list, with one for each
        part. The default is H1 for continuous elements, and otherwise L2.
    outputs : mapping, optional
        Further fields and numbers by name, or replacements of the solution's: see `Output`.
    solver_parameters, options_prefix, nullspace
        As in Firedrake.
    data_files : sequence of paths
        A store of solves is refused once one of these has changed.
    coordinates : UFL vector, optional
        For an uncertain geometry: where each node lies, as an expression in the inputs and in its
        `SpatialCoordinate` in the mesh as that was built. Fields are compared and drawn on the
        nominal mesh, which is the one at the inputs' medians.
    before_solve : callable, optional
        `before_solve(parameters)` updates whatever else depends on the inputs, such as a Function.
        It is also called before outputs are read from a stored solve.
    appctx, near_nullspace : optional
        As in Firedrake, for preconditioners.

    Raises
    ------
    InputError
        If F is no form in `u` and one test function, or uses a marker that the mesh lacks.
    """

    needs_communicator = True
    has_forms = True

    def make_solver(self, comm: Comm) -> Solver:
        return solver_for(self)

    def is_linear_system(self) -> bool:
        return self.is_linear and not self.beyond_forms() and not self.is_transient

    def signature(self, comm: Comm) -> Any:
        return signature(self)

    def check_ranks(self, comm: Comm) -> None:
        check_communicator(self.mesh.comm, comm)

    def work(self) -> float:
        """Each unknown takes about 5 µs in a linear solve in the plane, and more in space."""
        size, dimension = self.u.function_space().dim(), self.mesh.topological_dimension
        linear = 1000 * size * (1 if dimension < 3 else 3 + (size / 1e4) ** 0.5) + 2e5
        return linear * (1 if self.is_linear else 4)

    def unknowns(self) -> int:
        return self.u.function_space().dim()
