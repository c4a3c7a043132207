"""A parametric PDE, stated in plain UFL."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import firedrake as fd
import numpy as np
import ufl

from ..errors import InputError
from ..files.atomic import PathLike, path_list
from ..inputs.inputs import Inputs
from ..sampling.outputs import Output
from ..types import Array
from .dependence import NOT_POLYNOMIAL, ZERO, components_used, degree
from .fields.norms import check_norm


class Parameters(Mapping[str, fd.Constant]):
    """Named random inputs: `y = Parameters(k=Uniform(1, 2))` makes `y["k"]` for use in forms.

    A list of distributions makes a vector. A point lists the values in the order given here.
    """

    def __init__(self, /, **laws: Any) -> None:
        self.inputs = Inputs.of(laws)
        self.used: set[str] = set()
        centre = self.inputs.centre_and_step()[0]
        self.constants = {
            name: fd.Constant(centre[at]) for name, at in self.inputs.declared.items()
        }

    def correlate(self, correlation: Any) -> Self:
        """Tie inputs by a Gaussian copula: a matrix, or a mapping such as {("a", "b"): 0.5}."""
        self.inputs = Inputs.of(self.inputs, correlation=correlation)
        return self

    def group(self, /, **groups: list[str]) -> Self:
        """Name groups of inputs, for their Sobol indices."""
        self.inputs = Inputs.of(self.inputs, groups=groups)
        return self

    def __getitem__(self, name: str) -> fd.Constant:
        if name not in self.constants:
            raise KeyError(f"no parameter is named {name!r}; there are {', '.join(self)}")
        self.used.add(name)
        return self.constants[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.constants)

    def __len__(self) -> int:
        return len(self.constants)

    def assign(self, point: Array) -> None:
        """Give the constants the values of a point."""
        for name, constant in self.constants.items():
            constant.dat.data[:] = point[self.inputs.declared[name]]


class Problem:
    """Find `u` with F(u, y; v) = 0 for all v, subject to `bcs`, at each value of the `parameters`.

    `F` is a residual form in the Function `u`, or an equation `a == L`. Every solve starts from
    the values that `u` has now. `norm` measures the solution: "L2", "H1", "H10", a symmetric
    positive bilinear form, or a function that makes one from (u, v). The default is H1 for
    continuous elements, and otherwise L2. `solver_parameters`, `options_prefix` and `nullspace`
    mean what they do in Firedrake.

    The solution is the output "u". The parts of a mixed one are named as their spaces are, or else
    "u0", "u1", …; a name that repeats is numbered too. `norm` may be a list with an entry for each.
    `outputs` names further fields and numbers, or replaces those: see `Output`.

    A store of solves is refused once one of the `data_files` has changed.
    """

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
    ) -> None:
        if not isinstance(u, fd.Function):
            raise InputError(f"Problem's u must be a Firedrake Function, not {type(u).__name__}.")
        if not isinstance(parameters, Parameters):
            raise InputError("Problem's third argument must be the Parameters that its form uses.")
        self.F, self.u, self.parameters = _residual(F, u), u, parameters
        self.bcs = tuple(bcs) if isinstance(bcs, list | tuple) else (bcs,) * (bcs is not None)
        if not isinstance(outputs, Mapping | None):
            raise InputError('outputs must be a dict by name, such as {"heat": u * dx}.')
        self.nullspace, self.outputs = nullspace, _outputs(u, norm, outputs or {})
        _check_markers([self.F, *(output.value for output in self.outputs.values())], self.bcs)
        self.solver_parameters, self.options_prefix = dict(solver_parameters or {}), options_prefix
        self.data_files = path_list(data_files)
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

    @cached_property
    def is_linear(self) -> bool:
        """Whether F is affine in u, with ordinary Dirichlet conditions."""
        ordinary = all(isinstance(bc, fd.DirichletBC) for bc in self.bcs)
        return ordinary and degree(self.F, {self.u: 1}) <= 1

    def unused(self) -> list[str]:
        """The inputs that are in no form, boundary value or output."""
        values = [getattr(bc, "_original_arg", 0) for bc in self.bcs]
        if not isinstance(self.F, ufl.Form) or not all(
            isinstance(bc, fd.DirichletBC) for bc in self.bcs
        ):
            return []
        expressions = [self.F, *values, *(output.value for output in self.outputs.values())]
        unused = []
        for name, columns in self.inputs.declared.items():
            found = components_used(expressions, self.parameters[name])
            unused += [
                self.inputs.names[j] for k, j in enumerate(np.atleast_1d(columns)) if k not in found
            ]
        return unused

    @cached_property
    def jacobian(self) -> ufl.Form:
        return fd.derivative(self.F, self.u)

    def degree_of(self, expression: Any, *, u: float = 0, standard: bool = False) -> float:
        """The polynomial degree in the parameters, if the solution had the degree `u`.

        With `standard`, it is the degree in the variables of the polynomials instead.
        """
        degrees = {self.u: u}
        for name, constant in self.parameters.items():
            affine = self.inputs.affine[self.inputs.declared[name]].all()
            degrees[constant] = NOT_POLYNOMIAL if standard and not affine else 1
        return degree(expression, degrees)

    @cached_property
    def boundary_degree(self) -> float:
        """The degree of the Dirichlet values in the parameters."""
        values = [getattr(bc, "_original_arg", 0) for bc in self.bcs]
        return max([ZERO, *map(self.degree_of, values)])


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
        name = next((key for key, out in given.items() if out.value is part), name)
        outputs[name] = given.get(name, Output(part))
        if outputs[name].norm is None and outputs[name].value is part:
            outputs[name] = replace(outputs[name], norm=own_norm)
    outputs |= {name: output for name, output in given.items() if name not in outputs}
    for output in outputs.values():
        check_norm(output.norm)
    return outputs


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
