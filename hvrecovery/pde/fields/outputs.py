"""Choose the readout of each of a problem's outputs."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_arguments
from ufl.algorithms.analysis import has_type

from ...errors import InputError
from ...sampling.failures import compiling
from ...sampling.outputs import Extreme, Output
from ..dependence import NOT_POLYNOMIAL, degree
from ..pull_back import moves_with_nodes
from ..statement import Statement, is_python
from .derived import CalledReadout, ExtremeReadout
from .readouts import FieldReadout, NumberReadout, views_of


def readouts_of(problem: Statement) -> dict[str, Any]:
    readouts: dict[str, Any] = {}
    comm = problem.mesh.comm
    for name, output in problem.outputs.items():
        value = output.value
        with compiling(f"the output {name!r}"):
            if is_python(value):
                readouts[name] = CalledReadout(name, output, problem.u, comm)
            elif isinstance(value, Extreme):
                if getattr(value.value, "ufl_shape", None) != ():
                    raise InputError(
                        f"the output {name!r} needs a scalar expression, such as sqrt(dot(u, u))."
                    )
                field = _readout(
                    name, Output(value.value, space=value.space), problem, "equispaced"
                )
                readouts[name] = ExtremeReadout(value, field, comm, log=output.log)
            else:
                readouts[name] = _readout(name, output, problem)
    return readouts


def _readout(
    name: str, output: Output, problem: Statement, variant: str | None = None
) -> FieldReadout | NumberReadout:
    """The `variant` is that of the elements that an expression gets by default."""
    value = output.value
    u = problem.u
    if output.times is not None:
        raise InputError(
            f"the output {name!r} has times, which are for a Model's series. Drop them."
        )
    is_number = isinstance(value, ufl.Form) and not value.arguments()
    if not is_number and (not isinstance(value, ufl.core.expr.Expr) or extract_arguments(value)):
        raise InputError(
            f"the output {name!r} must be a Function, an expression in u, a form without test "
            "and trial functions, or a Python function of the solution."
        )
    parts = dict.fromkeys(views_of(u, value), 1)
    fixed = dict.fromkeys(problem.parameters.constants.values(), NOT_POLYNOMIAL)
    if steps := problem.steps:
        fixed |= dict.fromkeys([*steps.constants, *views_of(steps.previous, value)], NOT_POLYNOMIAL)
    if (power := degree(value, parts | fixed)) <= 0 and not problem.beyond_forms():
        raise InputError(
            f"the output {name!r} depends on neither u nor a parameter. project, interpolate and "
            "assemble compute once: give the expression or form itself, as in Output(…, space=V)."
        )
    if not is_number and has_type(value, ufl.classes.GeometricFacetQuantity):
        raise InputError(f"the output {name!r} exists only on facets; integrate it, as in … * ds.")
    is_affine = power <= 1 and not problem.before_solve
    is_affine = is_affine and (not problem.motion or moves_with_nodes(value))
    space = output.space
    if space is None and isinstance(value, fd.Function):
        space = value.function_space()
    if is_number or (space is not None and space.ufl_element().family() == "Real"):
        return NumberReadout(value, problem.mesh.comm, is_affine=is_affine, log=output.log)
    if space is None:
        highest = max(part.ufl_element().embedded_superdegree for part in u.subfunctions)
        estimate = np.max(estimate_total_polynomial_degree(expand_derivatives(value)))
        kind = problem.mesh, "DG", int(min(estimate, highest))
        shape = value.ufl_shape
        if len(shape) == 1:
            space = fd.VectorFunctionSpace(*kind, dim=shape[0])
        else:
            space = (
                fd.TensorFunctionSpace(*kind, shape=shape)
                if shape
                else fd.FunctionSpace(*kind, variant=variant)
            )
    if len(space) > 1:
        raise InputError(f"the output {name!r} is mixed; name each of its subfunctions instead.")
    return FieldReadout(value, space, output.norm, is_affine=is_affine, log=output.log)
