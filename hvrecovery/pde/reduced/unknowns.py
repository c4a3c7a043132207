"""The parts of a solution without its Dirichlet values, which are what a basis must span."""

import firedrake as fd

from ...hilbert.inner import InnerProduct, Weighted
from ...hilbert.space import Space
from ...parallel.layout import Layout, RankGrid
from ...types import Array
from ..fields.readouts import FieldReadout
from ..solve.state import part_readout
from ..statement import Statement


class Unknown:
    """A readout of one part, in the order that depends on no partition and in the plain norm.

    It reads zeros for the Dirichlet values, unless it is to read the `whole` part.
    """

    is_affine = True

    def __init__(self, problem: Statement, number: int, *, whole: bool) -> None:
        self._whole = whole
        self._number = number
        self._problem = problem
        self._twin = fd.Function(problem.u.function_space())
        self._part = part_readout(self._twin.subfunctions[number])
        self.positions = self._part.positions

    def read(self) -> Array:
        return self.read_from(self._problem.u)

    def read_from(self, function: fd.Function) -> Array:
        function.dat.copy(self._twin.dat)
        if not self._whole:
            self._drop_boundary()
        return self._part.read()

    def function(self, field: Array) -> fd.Function:
        """Return a function with that whole field in this part, and zero in the others, until the
        next call.
        """
        self._twin.zero()
        self._part.restore(field)
        self._drop_boundary()
        return self._twin

    def _drop_boundary(self) -> None:
        for bc in self._problem.bcs:
            bc.zero(self._twin)

    def space(self, grid: RankGrid) -> Space:
        size = sum(grid.space.allgather(len(self.positions)))
        return Space(Weighted(Layout.even(size, grid.comm)), (size,))

    def norm(self, grid: RankGrid) -> InnerProduct:
        """Return the inner product in which the problem measures this part."""
        part, outputs = self._problem.u.subfunctions[self._number], self._problem.outputs.values()
        if part.ufl_element().family() == "Real":
            return self.space(grid).inner
        own = (each for each in outputs if each.value is part and each.space is None)
        norm = next((each.norm for each in own), None)
        return FieldReadout(part, part.function_space(), norm).space(grid).inner


def unknowns_of(problem: Statement, *, whole: bool = False) -> dict[str, Unknown]:
    """Return the parts of the solution, by names that no output has."""
    prefix = "unknown "
    while any(name.startswith(prefix) for name in problem.outputs):
        prefix += " "
    numbers = range(len(problem.u.subfunctions))
    return {f"{prefix}{k}": Unknown(problem, k, whole=whole) for k in numbers}
