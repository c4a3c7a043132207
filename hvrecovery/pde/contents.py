"""The numbers inside Firedrake's objects, by which a store knows a user's own solver or stepper."""

from typing import Any

import firedrake as fd
import ufl
from ufl.corealg.traversal import unique_pre_traversal

from ..stack.firedrake_internals import boundary_value, solver_problem


def contents_of(value: Any) -> list[Any]:
    """The numbers, arrays and further objects that a value is made of, as far as it is known.

    Nothing is communicated, so the values of a Function that several ranks share are left out.
    """
    if isinstance(value, fd.Constant):
        return [value.values()]
    if isinstance(value, fd.Function | fd.Cofunction):
        return [part.data_ro for part in value.dat] if value.comm.size == 1 else []
    if isinstance(value, fd.NonlinearVariationalSolver):
        return [solver_problem(value)]
    if isinstance(value, fd.NonlinearVariationalProblem):
        return [value.F, *value.bcs]
    if isinstance(value, fd.DirichletBC):
        return [boundary_value(value)]
    if isinstance(value, ufl.Form):
        return [integral.integrand() for integral in value.integrals()]
    if isinstance(value, ufl.classes.Expr):
        nodes = list(unique_pre_traversal(value))
        numbers = [n.value() for n in nodes if isinstance(n, ufl.classes.ScalarValue)]
        data = [n for n in nodes if isinstance(n, fd.Constant | fd.Function)]
        # UFL orders operands by counters that differ between processes, but grow alike.
        data.sort(key=lambda each: (isinstance(each, fd.Function), each.count()))
        return [*sorted(numbers, key=lambda number: (number.real, number.imag)), *data]
    return list(value.ufl_operands) if isinstance(value, ufl.BaseForm) else []
