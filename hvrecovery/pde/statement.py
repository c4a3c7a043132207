"""The statement of a parametric PDE: its forms, checked, and how they depend on the inputs."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from petsc4py import PETSc

from ..errors import InputError
from ..files.atomic import PathLike, path_list
from ..inputs.inputs import Inputs
from ..keywords import checks_keywords
from ..parallel.comm import Comm
from ..sampling.interface import FailedSolve
from ..sampling.outputs import Extreme, Output
from ..sampling.sources import Sources
from ..stack.firedrake_internals import boundary_value
from ..types import Array
from .contents import contents_of
from .dependence import NOT_POLYNOMIAL, ZERO, components_used, degree
from .fields.norms import check_norm
from .motion import Motion
from .parameters import Parameters
from .steps import Steps


class Statement:
    """The data of a `Problem`, which documents them, and what can be read from its forms."""

    steps: Steps | None = None  # if F is one step in time

    @checks_keywords
    def __init__(
        self,
        F: Any,
        u: fd.Function,
        parameters: Parameters,
        *,
        bcs: Any = None,
        norm: Any = None,
        outputs: Mapping[str, Any] | None = None,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "",
        nullspace: Any = None,
        data_files: Sequence[PathLike] = (),
        coordinates: Any = None,
        before_solve: Callable[..., Any] | None = None,
        appctx: Mapping[str, Any] | None = None,
        near_nullspace: Any = None,
    ) -> None:
        if not isinstance(u, fd.Function):
            raise InputError(f"Problem's u must be a Firedrake Function, not {type(u).__name__}.")
        if not isinstance(parameters, Parameters):
            raise InputError("Problem's third argument must be the Parameters that its form uses.")
        self.F = _residual(F, u)
        self.u = u
        _keep_communicator(self.mesh.comm)
        self.parameters = parameters
        self.bcs = as_conditions(bcs)
        if not isinstance(outputs, Mapping | None):
            raise InputError('outputs must be a dict by name, such as {"heat": u * dx}.')
        self.nullspace = nullspace
        self.outputs = _outputs(u, norm, outputs or {})
        _check_markers([self.F, *(output.value for output in self.outputs.values())], self.bcs)
        self.solver_parameters = dict(solver_parameters or {})
        self.options_prefix = options_prefix
        self.data_files: Sequence[Path] = path_list(data_files)
        self.near_nullspace = near_nullspace
        self.appctx = dict(appctx or {})
        if before_solve is not None and not callable(before_solve):
            raise InputError("before_solve must be a function, which is given the Parameters.")
        self.before_solve = before_solve
        self.runs_python = before_solve is not None
        self.sources = Sources(before_solve, "before_solve", contents_of)
        self.motion = None if coordinates is None else Motion(self.mesh, coordinates)
        solution = self.outputs.get("u")
        blind = solution and solution.value is u and str(solution.norm) == "H10"
        if blind and nullspace is None and (self.boundary_degree > 0 or not self.bcs):
            raise InputError(
                "the H10 norm is blind to constants, so it needs Dirichlet values that do not "
                'depend on the parameters. Use norm="H1".'
            )

    @property
    def inputs(self) -> Inputs:
        return self.parameters.inputs

    @property
    def mesh(self) -> Any:
        return self.u.function_space().mesh().unique()

    def beyond_forms(self) -> str:
        return "coordinates=" if self.motion else "before_solve=" if self.before_solve else ""

    def move_to(self, point: Array) -> None:
        """Give the inputs these values, and update all that follows from them."""
        self.parameters.assign(point)
        if self.motion:
            self.motion.move()
        if self.before_solve:
            with self.sources.running():
                call_with(self.before_solve, self.parameters)

    def require_upright(self) -> None:
        if self.motion and self.motion.is_inverted():
            raise FailedSolve("the coordinates turn a cell inside out")

    @cached_property
    def is_linear(self) -> bool:
        """Whether F is affine in u, with ordinary Dirichlet conditions."""
        ordinary = all(isinstance(bc, fd.DirichletBC) for bc in self.bcs)
        return ordinary and degree(self.F, {self.u: 1}) <= 1

    def unused(self) -> list[str]:
        """The inputs that are in no form, boundary value or output."""
        is_plain = all(isinstance(bc, fd.DirichletBC) for bc in self.bcs)
        is_called = self.before_solve or len(self.output_expressions) < len(self.outputs)
        if not isinstance(self.F, ufl.Form) or not is_plain or is_called:
            return []
        expressions = [self.F, *self.boundary_values, *self.output_expressions]
        expressions += [self.motion.expression] if self.motion else []
        expressions += self.steps.initial if self.steps else []
        unused = []
        for name, columns in self.inputs.declared.items():
            found = components_used(expressions, self.parameters[name])
            unused += [
                self.inputs.names[j] for k, j in enumerate(np.atleast_1d(columns)) if k not in found
            ]
        return unused

    @property
    def output_expressions(self) -> list[Any]:
        """The forms and expressions of the outputs, other than Python functions."""
        values = [output.value for output in self.outputs.values()]
        return [v.value if isinstance(v, Extreme) else v for v in values if not is_python(v)]

    @cached_property
    def jacobian(self) -> ufl.Form:
        return fd.derivative(self.F, self.u)

    def degree_of(self, expression: Any, *, u: float = 0, standard: bool = False) -> float:
        """The polynomial degree in the parameters, if the solution had the degree `u`.

        With `standard`, it is the degree in the variables of the polynomials instead.
        """
        degrees = {self.u: u}
        for name, constant in self.parameters.constants.items():
            affine = self.inputs.affine[self.inputs.declared[name]].all()
            degrees[constant] = NOT_POLYNOMIAL if standard and not affine else 1
        return degree(expression, degrees)

    @cached_property
    def boundary_degree(self) -> float:
        """The degree of the Dirichlet values in the parameters."""
        return max([ZERO, *map(self.degree_of, self.boundary_values)])

    @property
    def boundary_values(self) -> list[Any]:
        """The values of the Dirichlet conditions; an EquationBC has none."""
        return [boundary_value(bc) for bc in self.bcs if isinstance(bc, fd.DirichletBC)]


def is_python(value: Any) -> bool:
    """Whether an output is a Python function. UFL's own objects can be called too."""
    return callable(value) and not isinstance(value, ufl.BaseForm | ufl.core.expr.Expr)


def with_whole(form: Any, function: fd.Function) -> Any:
    """Return a form or expression that has a mixed Function's components for its subfunctions."""
    if len(function.subfunctions) == 1:
        return form
    return ufl.replace(form, dict(zip(function.subfunctions, fd.split(function), strict=True)))


def call_with(function: Callable[..., Any], argument: Any) -> Any:
    """A user's function may leave out its argument, if it has that from its closure."""
    return function(argument) if inspect.signature(function).parameters else function()


def as_conditions(bcs: Any) -> tuple[Any, ...]:
    """Boundary conditions from none, one, or a list of them."""
    if bcs is None:
        return ()
    return tuple(bcs) if isinstance(bcs, list | tuple) else (bcs,)


def _outputs(u: fd.Function, norm: Any, named: Mapping[str, Any]) -> dict[str, Output]:
    """The solution's parts, except those that the user has named, and then the user's outputs."""
    parts = u.subfunctions if len(u.function_space()) > 1 else (u,)
    norms = norm if isinstance(norm, list | tuple) else [norm] * len(parts)
    if len(norms) != len(parts):
        raise InputError(f"u has {len(parts)} parts, but {len(norms)} norms are given.")
    given = {name: out if isinstance(out, Output) else Output(out) for name, out in named.items()}
    outputs = {}
    names = ["u"] if len(parts) == 1 else [part.function_space().name for part in parts]
    for number, (part, own_norm, name) in enumerate(zip(parts, norms, names, strict=True)):
        if not name or names.count(name) > 1:
            name = f"{name or 'u'}{number}"
        name = next((key for key, out in given.items() if _replaces(out, part)), name)
        outputs[name] = given.get(name, Output(part))
        if outputs[name].norm is None and outputs[name].value is part:
            outputs[name] = replace(outputs[name], norm=own_norm)
    outputs |= {name: output for name, output in given.items() if name not in outputs}
    for output in outputs.values():
        check_norm(output.norm)
    return outputs


def _replaces(output: Output, part: fd.Function) -> bool:
    """Whether an output is a part of the solution under another name, and on its own mesh."""
    mesh = part.function_space().mesh()
    return output.value is part and (output.space is None or output.space.mesh() is mesh)


def _check_markers(forms: list[Any], bcs: tuple[Any, ...]) -> None:
    """Look up the marked regions now, while a wrong number can be traced to the user's line."""
    integrals = [each for form in forms if isinstance(form, ufl.Form) for each in form.integrals()]
    try:
        for condition in bcs:
            getattr(condition, "nodes", None)
        for integral in integrals:
            mesh, kind = integral.ufl_domain(), integral.integral_type()
            for marker in np.ravel(integral.subdomain_id()).tolist():
                size = mesh.measure_set(kind, marker).size if isinstance(marker, int) else 1
                if kind == "cell" and not mesh.comm.allreduce(size):  # Firedrake would give 0
                    raise LookupError(f"no cell is marked {marker}.")
    except LookupError as error:
        raise InputError(f"the mesh lacks a marker that the problem uses: {error}") from None


def _keep_communicator(comm: Comm) -> None:
    """Leave an empty PETSc object on it, which is never destroyed.

    PETSc frees its copy of a communicator with the last object there, and Python may drop that on
    some ranks only. The ranks would then hang in PETSc's next collective call, or at exit.
    """
    if comm.size > 1:
        PETSc.Vec().create(comm).incRef()


def _residual(F: Any, u: fd.Function) -> Any:
    if isinstance(F, ufl.equation.Equation):
        left = fd.action(F.lhs, u) if len(F.lhs.arguments()) == 2 else F.lhs
        F = left - F.rhs if isinstance(F.rhs, ufl.BaseForm) else left
    if not isinstance(F, ufl.BaseForm) or len(F.arguments()) != 1:
        raise InputError(
            "Problem's F must be a form in the Function u and one TestFunction, or an equation "
            "a == L. Is there a TrialFunction in place of u, or a missing dx?"
        )
    if u not in F.coefficients():
        raise InputError("Problem's F does not contain the Function u that it is solved for.")
    return F
