"""The parts of a solution without its Dirichlet values, which are what a basis must span."""

import firedrake as fd

from ...hilbert.inner import Weighted
from ...hilbert.space import Space
from ...parallel.layout import Layout, RankGrid
from ...types import Array
from ..solve.state import part_readout
from ..statement import Statement


class Unknown:
    """A readout of one part, in the order that depends on no partition and in the plain norm."""

    is_affine = True

    def __init__(self, problem: Statement, number: int) -> None:
        self._problem = problem
        self._twin = fd.Function(problem.u.function_space())
        self._part = part_readout(self._twin.subfunctions[number])
        self.positions = self._part.positions

    def read(self) -> Array:
        return self.read_from(self._problem.u)

    def read_from(self, function: fd.Function) -> Array:
        function.dat.copy(self._twin.dat)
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


def unknowns_of(problem: Statement) -> dict[str, Unknown]:
    """Return the parts of the solution, by names that no output has."""
    prefix = "unknown "
    while any(name.startswith(prefix) for name in problem.outputs):
        prefix += " "
    return {f"{prefix}{k}": Unknown(problem, k) for k in range(len(problem.u.subfunctions))}
