"""Write a UFL expression in scalars without free indices.

UFL's own `expand_indices` visits a shared part once for each of its uses, which takes minutes for
the inverse of a deformation gradient.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from ufl import classes as c
from ufl.algorithms import expand_derivatives

from ...stack.firedrake_internals import with_operands

Component = tuple[int, ...]


def components_of(expression: c.Expr) -> list[c.Expr]:
    """Return its entries, the last index running fastest."""
    expression, found = expand_derivatives(expression), _Components()
    return [found.of(expression, each, {}) for each in np.ndindex(expression.ufl_shape)]


def summands(total: c.Expr) -> Iterator[c.Expr]:
    """The terms of a sum of sums, which may be too long for recursion."""
    pending = [total]
    while pending:
        node = pending.pop()
        if isinstance(node, c.Sum):
            pending += node.ufl_operands
        else:
            yield node


class _Components:
    def __init__(self) -> None:
        self._found: dict[Any, c.Expr] = {}

    def of(self, node: c.Expr, component: Component, bound: Mapping[int, int]) -> c.Expr:
        """Return one entry of a node, whose free indices have the `bound` values."""
        key = node, component, tuple(bound[index] for index in node.ufl_free_indices)
        if key not in self._found:
            self._found[key] = self._find(node, component, bound)
        return self._found[key]

    def _find(self, node: c.Expr, component: Component, bound: Mapping[int, int]) -> Any:
        operands = node.ufl_operands
        if isinstance(node, c.Zero):
            return c.Zero()
        if not operands or isinstance(node, c.Grad | c.BaseFormOperator):
            return node[component] if component else node
        if isinstance(node, c.Indexed):
            entry = (
                int(k) if isinstance(k, c.FixedIndex) else bound[k.count()] for k in operands[1]
            )
            return self.of(operands[0], tuple(entry), bound)
        if isinstance(node, c.ComponentTensor):
            own = {index.count(): k for index, k in zip(operands[1], component, strict=True)}
            return self.of(operands[0], (), {**bound, **own})
        if isinstance(node, c.IndexSum):
            bindings = ({**bound, node.index().count(): k} for k in range(node.dimension()))
            return sum(self.of(operands[0], component, each) for each in bindings)
        if isinstance(node, c.ListTensor):
            return self.of(operands[component[0]], component[1:], bound)
        if isinstance(node, c.Variable):
            return self.of(operands[0], component, bound)
        if isinstance(node, c.Sum):
            return sum(self.of(term, component, bound) for term in summands(node))
        scalars = [self.of(each, component if each.ufl_shape else (), bound) for each in operands]
        return with_operands(node, scalars)
