"""How a UFL expression depends on some of its terminals, read off its tree.

Trial evaluations could miss a kink; the tree cannot. The degree found may be too high, when
terms cancel, but never too low.
"""

import math
from collections.abc import Mapping
from typing import Any

import ufl
from ufl import classes as c
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from ..stack.firedrake_internals import form_cache

ZERO = -math.inf  # the degree of the zero polynomial
NOT_POLYNOMIAL = math.inf

_INDEXING = c.Indexed | c.ComponentTensor | c.IndexSum | c.Variable
_LINEAR = _INDEXING | c.Grad | c.Restricted | c.Conj | c.Real | c.CellAvg | c.FacetAvg


def degree(expression: Any, degrees: Mapping[Any, float]) -> float:
    """The total polynomial degree of a form or expression whose terminals have these `degrees`."""
    if isinstance(expression, ufl.Form):
        integrals = expanded(expression).integrals()
        return max([ZERO, *(_walk(integral.integrand(), degrees) for integral in integrals)])
    if isinstance(expression, ufl.BaseForm) and not isinstance(expression, c.Expr):
        return NOT_POLYNOMIAL
    return _walk(expand_derivatives(as_expression(expression)), degrees)


def as_expression(value: Any) -> c.Expr:
    """Make an expression from a number, a sequence of expressions, or an expression."""
    if isinstance(value, c.Expr):
        return value
    return ufl.as_ufl(value) if isinstance(value, int | float) else ufl.as_tensor(value)


def expanded(form: ufl.Form) -> ufl.Form:
    """Kept on the form, as Firedrake keeps its own results: a long sum takes tenths of a second."""
    cache = form_cache(form)
    if "hvrecovery expanded" not in cache:
        cache["hvrecovery expanded"] = expand_derivatives(form)
    return cache["hvrecovery expanded"]


def _walk(expression: c.Expr, degrees: Mapping[Any, float]) -> float:
    return degrees_of_nodes(expression, degrees)[expression]


def degrees_of_nodes(expression: c.Expr, degrees: Mapping[Any, float]) -> dict[c.Expr, float]:
    """The degree of each part of an expression whose derivatives are expanded."""
    found: dict[c.Expr, float] = {}
    for node in unique_post_traversal(expression):
        if node.ufl_operands:
            found[node] = _of_operator(node, [found[operand] for operand in node.ufl_operands])
        else:
            found[node] = ZERO if isinstance(node, c.Zero) else degrees.get(node, 0)
    return found


def _of_operator(node: c.Expr, operands: list[float]) -> float:
    if isinstance(node, _LINEAR):
        return operands[0]
    if isinstance(node, c.Sum | c.ListTensor):
        return max(operands)
    if isinstance(node, c.Product):
        return ZERO if ZERO in operands else sum(operands)
    if isinstance(node, c.Division) and operands[1] <= 0:
        return operands[0]
    if isinstance(node, c.Conditional) and operands[0] <= 0:
        return max(operands[1:])
    if max(operands) <= 0:
        return 0
    if isinstance(node, c.Power) and isinstance(node.ufl_operands[1], c.RealValue):
        exponent = float(node.ufl_operands[1])
        if exponent > 0 and exponent.is_integer():
            return exponent * operands[0]
    return NOT_POLYNOMIAL


def components_used(expressions: list[Any], constant: Any) -> set[int]:
    """The components of a scalar or vector constant that appear in some forms or expressions."""
    pending = list(expressions)
    seen = set()
    used = set()
    while pending:
        node = pending.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        operands: Any = getattr(node, "ufl_operands", ())
        if node is constant:
            return set(range(math.prod(constant.ufl_shape)))
        if isinstance(node, ufl.Form):
            pending += [integral.integrand() for integral in node.integrals()]
        elif isinstance(node, c.Indexed) and operands[0] is constant and not node.ufl_free_indices:
            used.add(int(operands[1][0]))
        else:
            pending += node if isinstance(node, list | tuple) else operands
    return used
