"""Read from a UFL integrand the factors on which it depends linearly, as formulas for NumPy."""

from collections.abc import Collection, Mapping
from typing import Any

import ufl
from ufl import classes as c
from ufl.algorithms.analysis import extract_arguments

from ...approximation.reduced.factors import OPERATIONS, Step
from ...errors import InputError
from ..dependence import degrees_of_nodes
from .components import components_of, summands

MOST_FACTORS = 5000
ONE = 0  # the step that is the number 1


class NoExpansion(InputError):
    """A form is no sum of fixed terms, as far as can be told. The text says why."""


class Formulas:
    """The `steps` of the formulas of some integrands, and the `leaves` that those refer to.

    `inputs` gives the number of each scalar parameter, and `unknowns` holds the solution. The
    `fields` are Functions that are affine in the inputs.
    """

    def __init__(
        self,
        inputs: Mapping[c.Expr, int],
        unknowns: Collection[c.Expr],
        fields: Collection[c.Expr] = (),
    ) -> None:
        self._affine = [*(k.ufl_operands[0] if k.ufl_operands else k for k in inputs), *fields]
        self.steps: list[Step] = [("number", 1.0)]
        self.leaves: list[c.Expr] = []
        self.factors: set[int] = set()
        self._inputs = inputs
        self._unknowns = unknowns
        self._numbers = {self.steps[ONE]: ONE}
        self._degree: dict[c.Expr, float] = {}  # in the inputs
        self._order: dict[c.Expr, float] = {}  # in the solution, and test and trial functions
        self._steps_of: dict[tuple[c.Expr, str], int] = {}
        self._factors_of: dict[tuple[c.Expr, str], set[int]] = {}

    def add(self, integrand: c.Expr) -> None:
        """Take in the factors of an expression's entries."""
        try:
            for scalar in self._scalars(integrand):
                self.factors |= self._factors(scalar, "") - {ONE}
        except RecursionError:
            raise NoExpansion("its formulas are nested too deeply") from None

    def _scalars(self, expression: c.Expr) -> list[c.Expr]:
        """Return its entries, and note the degrees of their parts."""
        scalars = components_of(expression)
        functions = [*extract_arguments(expression), *self._unknowns]
        for scalar in scalars:
            self._degree |= degrees_of_nodes(scalar, dict.fromkeys(self._affine, 1))
            self._order |= degrees_of_nodes(scalar, dict.fromkeys(functions, 1))
        return scalars

    def varies_in_space(self) -> list[bool]:
        """Say of each step whether it has a leaf."""
        varies: list[bool] = []
        for kind, *operands in self.steps:
            nested = kind in OPERATIONS and any(varies[step] for step in operands)
            varies.append(kind == "leaf" or nested)
        return varies

    def _factors(self, node: c.Expr, side: str) -> set[int]:
        """Steps of which the node is a linear combination, with weights that hold no inputs."""
        if (node, side) not in self._factors_of:
            self._factors_of[node, side] = self._find_factors(node, side)
        return self._factors_of[node, side]

    def _find_factors(self, node: c.Expr, side: str) -> set[int]:
        if self._degree[node] <= 0:
            return set() if isinstance(node, c.Zero) else {ONE}
        operands = node.ufl_operands
        dependent = [self._degree.get(operand, 0) > 0 for operand in operands]
        if isinstance(node, c.Restricted):
            return self._factors(operands[0], node.side())
        if isinstance(node, c.Conj | c.Real):
            return self._factors(operands[0], side)
        if isinstance(node, c.Sum):
            return set().union(*(self._factors(term, side) for term in summands(node)))
        has_functions = self._order[node] > 0
        if isinstance(node, c.Product) and (has_functions or not all(dependent)):
            return self._products(*(self._factors(operand, side) for operand in operands))
        if isinstance(node, c.Division) and not dependent[1]:
            return self._factors(operands[0], side)
        if isinstance(node, c.Conditional) and not dependent[0]:
            return self._factors(operands[1], side) | self._factors(operands[2], side)
        if not has_functions:
            return {self._step(node, side)}
        if isinstance(node, c.Division):
            reciprocal = self._intern("division", ONE, self._step(operands[1], side))
            return self._products(self._factors(operands[0], side), {reciprocal})
        if isinstance(node, c.Conditional):
            switch = self._step(operands[0], side), ONE, self._intern("number", 0.0)
            branches = self._factors(operands[1], side) | self._factors(operands[2], side)
            return self._products({ONE, self._intern("conditional", *switch)}, branches)
        if isinstance(node, c.Power) and operands[1] == 2:
            base = self._factors(operands[0], side)
            return self._products(base, base)
        raise NoExpansion(f"the inputs enter through {type(node).__name__}")

    def _products(self, left: set[int], right: set[int]) -> set[int]:
        if len(left) * len(right) > MOST_FACTORS:
            raise NoExpansion("it has a product of long sums")
        return {
            self._intern("product", *sorted((a, b))) if ONE not in (a, b) else max(a, b)
            for a in sorted(left)
            for b in sorted(right)
        }

    def _step(self, node: c.Expr, side: str) -> int:
        """The step that has the value of a node without the solution or a test function."""
        if (node, side) not in self._steps_of:
            self._steps_of[node, side] = self._find_step(node, side)
        return self._steps_of[node, side]

    def _find_step(self, node: c.Expr, side: str) -> int:
        if isinstance(node, c.RealValue | c.Zero):
            return self._intern("number", float(node))
        if node in self._inputs:
            return self._intern("input", self._inputs[node])
        if isinstance(node, c.Restricted):
            return self._step(node.ufl_operands[0], node.side())
        if isinstance(node, c.Conj | c.Real):
            return self._step(node.ufl_operands[0], side)
        if self._order[node] > 0:
            raise NoExpansion("it has a function of both the solution and the inputs")
        if self._degree[node] <= 1:
            leaf = ufl.conditional(node, 1.0, 0.0) if isinstance(node, c.Condition) else node
            self.leaves.append(leaf(side) if side else leaf)
            step = self._intern("leaf", len(self.leaves) - 1)
            if isinstance(node, c.Condition):
                return self._intern("gt", step, self._intern("number", 0.5))
            return step
        name = type(node).__name__.lower()
        if name not in OPERATIONS:
            raise NoExpansion(f"the inputs enter through {type(node).__name__}")
        operands = summands(node) if isinstance(node, c.Sum) else node.ufl_operands
        return self._intern(name, *(self._step(operand, side) for operand in operands))

    def _intern(self, *step: Any) -> int:
        if step not in self._numbers:
            self._numbers[step] = len(self.steps)
            self.steps.append(step)
        return self._numbers[step]
