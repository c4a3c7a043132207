"""Turn expressions in the solution, the inputs and the time into formulas for NumPy."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import ufl
from ufl import classes as c

from ....approximation.reduced.factors import OPERATIONS, Step
from ..components import summands
from ..formulas import ONE, Formulas, NoExpansion

READS = ("state", "previous", "test")
MOST_FACTORS = 8  # of a power that is multiplied out, which is several times faster


class Channel(NamedTuple):
    """One component of a function, or of a derivative of that order, on one side of a facet."""

    order: int
    component: tuple[int, ...]
    side: str

    def of(self, function: Any) -> c.Expr:
        for _ in range(self.order):
            function = ufl.grad(function)
        function = function[self.component] if self.component else function
        return function(self.side) if self.side else function


class Written(NamedTuple):
    """The parts of `PointFormulas`, with what its leaves and tables are the values of."""

    steps: list[Step]
    results: list[int]
    leaves: list[c.Expr]
    channels: list[Channel]


class Integrands(Formulas):
    """`variables` numbers the scalar constants. The `displacement` is affine in further ones."""

    def __init__(
        self, variables: Mapping[c.Expr, int], u: c.Expr, previous: c.Expr, displacement: c.Expr
    ) -> None:
        super().__init__(variables, [u, previous], [displacement])
        self._reads = {u: "state", previous: "previous"}
        self._channels: dict[Channel, int] = {}

    def written(self, expression: c.Expr) -> Written:
        """The results are its entries; or if it has a test function, each channel's factor."""
        try:
            results = [self._step(scalar, "") for scalar in self._scalars(expression)]
        except RecursionError:
            raise NoExpansion("its formulas are nested too deeply") from None
        self._is_tested: list[bool] = []
        for kind, *operands in self.steps:
            nested = kind in OPERATIONS and any(self._is_tested[step] for step in operands)
            self._is_tested.append(kind == "test" or nested)
        if not any(self._is_tested):
            return self._pruned(results, [])
        factors = dict(sorted(self._factors_of_tests(results[0]).items()))
        return self._pruned(list(factors.values()), list(factors))

    def _find_step(self, node: c.Expr, side: str) -> int:
        operands, name = node.ufl_operands, type(node).__name__.lower()
        if isinstance(node, c.Sum) and not self._is_leaf(node):
            return self._sum(node, side)
        if self._order[node] <= 0 or isinstance(node, c.Restricted | c.Conj | c.Real):
            return super()._find_step(node, side)
        if isinstance(node, c.Indexed | c.Grad | c.FormArgument):
            return self._read(node, side)
        if name not in OPERATIONS:
            raise NoExpansion(f"the solution enters through {type(node).__name__}")
        steps = [self._step(operand, side) for operand in operands]
        kind, exponent, *_ = self.steps[steps[-1]]
        if name == "power" and kind == "number" and exponent in range(1, MOST_FACTORS + 1):
            return self._power(steps[0], int(exponent))
        return self._intern(name, *steps)

    def _is_leaf(self, node: c.Expr) -> bool:
        return self._order[node] <= 0 and self._degree[node] <= 1

    def _sum(self, node: c.Expr, side: str) -> int:
        """Terms without the solution are added first, and so only once in a time step."""
        terms = list(summands(node))
        fixed = [each for each in terms if self._order[each] <= 0 and not self._is_leaf(each)]
        if leaves := [each for each in terms if self._is_leaf(each)]:
            fixed.append(leaf := sum(leaves))
            self._degree.setdefault(leaf, 1)
            self._order.setdefault(leaf, 0)
        steps = [self._step(each, side) for each in terms if self._order[each] > 0]
        if fixed:
            steps.append(self._total([self._step(each, side) for each in fixed]))
        return self._total(steps)

    def _total(self, steps: Sequence[int]) -> int:
        return steps[0] if len(steps) == 1 else self._intern("sum", *sorted(steps))

    def _times(self, left: int, right: int) -> int:
        return self._products({left}, {right}).pop()

    def _power(self, base: int, exponent: int) -> int:
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        return self._times(self._times(half, half), base if exponent % 2 else ONE)

    def _read(self, node: c.Expr, side: str) -> int:
        component: tuple[int, ...] = ()
        if isinstance(node, c.Indexed):
            node, component = node.ufl_operands[0], tuple(map(int, node.ufl_operands[1]))
        order = 0
        while isinstance(node, c.Grad):
            node, order = node.ufl_operands[0], order + 1
        if not isinstance(node, c.FormArgument):
            raise NoExpansion(f"the solution enters through {type(node).__name__}")
        number = self._channels.setdefault(Channel(order, component, side), len(self._channels))
        return self._intern(self._reads.get(node, "test"), number)

    def _factors_of_tests(self, root: int) -> dict[int, int]:
        """Return the step that multiplies each test channel, by differentiating in reverse."""
        terms, found = defaultdict(list, {root: [ONE]}), defaultdict(list)
        zero = self._intern("number", 0.0)
        for number in range(root, -1, -1):
            if number not in terms or not self._is_tested[number]:
                continue
            factor, (kind, *operands) = self._total(terms[number]), self.steps[number]
            if kind == "test":
                found[operands[0]].append(factor)
            elif kind == "conditional":  # whose other branch may not be defined
                branches = [self._factors_of_tests(each) for each in operands[1:]]
                for channel in sorted({*branches[0], *branches[1]}):
                    own = self._intern(kind, operands[0], *(b.get(channel, zero) for b in branches))
                    found[channel].append(self._times(factor, own))
            elif kind == "product":
                other, tested = sorted(operands, key=self._is_tested.__getitem__)
                terms[tested].append(self._times(factor, other))
            elif kind == "division":
                terms[operands[0]].append(self._intern(kind, factor, operands[1]))
            else:
                for operand in operands:
                    terms[operand].append(factor)
        return {channel: self._total(each) for channel, each in found.items()}

    def _pruned(self, results: list[int], tested: list[int]) -> Written:
        """Keep what the results need. The `tested` channels come first."""
        needed = set(results)
        for number, (kind, *operands) in reversed(list(enumerate(self.steps))):
            if number in needed and kind in OPERATIONS:
                needed.update(operands)
        places = {number: place for place, number in enumerate(sorted(needed))}
        channels = {channel: place for place, channel in enumerate(tested)}
        leaves: dict[int, int] = {}
        steps = []
        for kind, *operands in map(self.steps.__getitem__, places):
            if kind in OPERATIONS:
                operands = [places[each] for each in operands]
            elif kind == "leaf" or kind in READS:
                own = leaves if kind == "leaf" else channels
                operands = [own.setdefault(operands[0], len(own))]
            steps.append((kind, *operands))
        listed = list(self._channels)
        return Written(
            steps,
            [places[each] for each in results],
            [self.leaves[each] for each in leaves],
            [listed[each] for each in channels],
        )
