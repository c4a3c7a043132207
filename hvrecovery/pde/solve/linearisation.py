"""Exact derivatives of assembled forms, in the solution and in the inputs at once."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.formmanipulation import split_form
from ufl.algorithms import expand_derivatives
from ufl.algorithms.compute_form_data import attach_estimated_degrees, preprocess_form
from ufl.algorithms.domain_analysis import group_form_integrals

from ...types import Array
from ..pull_back import pulled_back
from ..statement import Statement

ESTIMATE = "estimated_polynomial_degree"


class Direction:
    """A direction among the inputs, as constants, so that one kernel serves every direction."""

    def __init__(self, problem: Statement) -> None:
        parameters, mesh = problem.parameters, problem.mesh
        self._inputs = parameters.inputs
        self._parameters = parameters.constants
        self.constants = {
            name: fd.Constant(np.zeros(constant.ufl_shape))
            for name, constant in self._parameters.items()
        }
        # UFL differentiates in coefficients, and not in constants.
        self._stand_ins = {
            name: ufl.Coefficient(_piecewise_constants(mesh, constant.ufl_shape))
            for name, constant in self._parameters.items()
        }
        self._velocity = None  # of the mesh's nodes
        if problem.motion:
            space = mesh.coordinates.function_space()
            self._displacement, self._velocity = fd.Function(space), fd.Function(space)
            self._of_nodes = self.on_still_mesh(problem.motion.places, {})

    def _unit(self, column: int) -> dict[str, Array]:
        unit = np.zeros(len(self._inputs))
        unit[column] = 1
        return {name: unit[at] for name, at in self._inputs.declared.items()}

    def point_along(self, column: int) -> None:
        """Become the unit vector of one input."""
        for name, values in self._unit(column).items():
            self.constants[name].dat.data[:] = values
        if self._velocity is not None:
            self._velocity.interpolate(self._of_nodes)

    def literally(self, column: int) -> dict[fd.Constant, Any]:
        """What replaces the constants to fix that unit vector in a form."""
        return {
            self.constants[name]: ufl.as_vector(values.tolist()) if values.ndim else float(values)
            for name, values in self._unit(column).items()
        }

    def derivative(self, expression: Any, moves: Mapping[fd.Function, fd.Function]) -> Any:
        """Return the derivative of a form or expression in this direction, while each Function
        moves along its own, and the mesh as the inputs move it.
        """
        if self._velocity is None:
            return self.on_still_mesh(expression, moves)
        moved = pulled_back(expression, self._displacement)
        return self.on_still_mesh(moved, {**moves, self._displacement: self._velocity})

    def on_still_mesh(self, expression: Any, moves: Mapping[fd.Function, fd.Function]) -> Any:
        to_stand_ins = {self._parameters[name]: each for name, each in self._stand_ins.items()}
        expression = ufl.replace(expand_derivatives(expression), to_stand_ins)
        variables = (*self._stand_ins.values(), *moves)
        directions = (*self.constants.values(), *moves.values())
        derivative = expand_derivatives(ufl.derivative(expression, variables, directions))
        return ufl.replace(derivative, {new: old for old, new in to_stand_ins.items()})


def _piecewise_constants(mesh: Any, shape: tuple[int, ...]) -> Any:
    if shape:
        return fd.VectorFunctionSpace(mesh, "DG", 0, dim=shape[0])
    return fd.FunctionSpace(mesh, "DG", 0)


def is_zero(expression: Any) -> bool:
    """Whether UFL has simplified a form or an expression to nothing."""
    if isinstance(expression, ufl.Form):
        return expression.empty()
    return isinstance(expression, ufl.classes.Zero | ufl.ZeroBaseForm)


def with_fixed_quadrature(form: ufl.Form) -> ufl.Form:
    """The same form, with the quadrature degrees that Firedrake would choose written into it.

    Firedrake estimates a degree for each block and region of a form. A derivative would get other
    estimates, and then not be the derivative of what is assembled, unless all rules were exact.
    """
    form = expand_derivatives(form)
    everywhere = fd.parameters["form_compiler"].get("quadrature_degree", "auto")
    elements = [each.ufl_element() for each in (*form.arguments(), *form.coefficients())]
    has_own_rule = any("Quadrature" in repr(element) for element in elements)
    if everywhere != "auto" or has_own_rule or form.base_form_operators():
        return form
    integrals = []
    for indices, block in split_form(form):
        if is_zero(block):
            continue
        whole = {
            part: ufl.split(argument)[index]
            for part, argument, index in zip(
                block.arguments(), form.arguments(), indices, strict=True
            )
            if len(argument.function_space()) > 1
        }
        integrals += ufl.replace(ufl.Form(_fixed_integrals(block)), whole).integrals()
    return ufl.Form(integrals)


def _fixed_integrals(block: ufl.Form) -> list[ufl.Integral]:
    """An integral over all cells is assembled with each marked region's own, at their degree."""
    grouped = group_form_integrals(preprocess_form(block, False), block.ufl_domains())
    estimates = attach_estimated_degrees(grouped).integrals()
    fixed = []
    for integral in block.integrals():
        if "quadrature_degree" in integral.metadata():
            fixed.append(integral)
            continue
        degrees = {
            marker: each.metadata()[ESTIMATE]
            for each in estimates
            if _kind(each) == _kind(integral)
            for marker in each.subdomain_id()
        }
        if integral.subdomain_id() != "everywhere":
            markers = integral.subdomain_id()
            for marker in markers if isinstance(markers, tuple) else [markers]:
                fixed.append(_at_degree(integral, marker, degrees.get(marker, 0)))
            continue
        usual = degrees.pop("otherwise", 0)
        fixed.append(_at_degree(integral, "everywhere", usual))
        for marker, degree in degrees.items():
            if degree != usual:
                fixed += [
                    _at_degree(integral, marker, degree),
                    -_at_degree(integral, marker, usual),
                ]
    return fixed


def _kind(integral: ufl.Integral) -> tuple[Any, ...]:
    """Integrals of one kind are added up before their degree is estimated."""
    metadata = {key: value for key, value in integral.metadata().items() if key != ESTIMATE}
    return integral.ufl_domain(), integral.integral_type(), metadata


def _at_degree(integral: ufl.Integral, marker: Any, degree: Any) -> ufl.Integral:
    settings = {**fd.parameters["form_compiler"], **integral.metadata()}
    if "max_quadrature_degree" in settings:
        degree = min(degree, settings["max_quadrature_degree"])
    metadata = {**integral.metadata(), "quadrature_degree": degree}
    return integral.reconstruct(subdomain_id=marker, metadata=metadata)
