"""The tangents ∂u/∂yⱼ of a `Problem`'s solution, and from them those of its outputs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ...sampling.failures import compiling
from ...sampling.interface import Readout
from ...sampling.outputs import Extreme
from ...stack.firedrake_internals import whole_data
from ...types import Array
from ..algebra import set_values, values_of
from ..fields.readouts import FieldReadout, NumberReadout, views_of
from ..statement import Statement, is_python
from .linearisation import Direction, is_zero, with_fixed_quadrature
from .state import SolutionState
from .tangent_equations import TangentEquations


class SolutionTangents:
    """`invert(equations, loads)` solves with the Jacobian, and gives NaN for a load where it fails.

    `start` is as for `TangentEquations`. `rows` has the tangent in each of the `columns`, and for
    outputs that hold the previous step, `earlier` has that step's.
    """

    def __init__(
        self,
        problem: Statement,
        state: SolutionState,
        readouts: Mapping[str, FieldReadout | NumberReadout],
        start: fd.Function | None,
        invert: Callable[[TangentEquations, Array], Array],
    ) -> None:
        self._problem = problem
        self._state = state
        self._invert = invert
        self.direction = Direction(problem)
        self._tangent = fd.Function(problem.u.function_space())
        self.columns: Sequence[int] = ()
        self._earlier_tangent = self._tangent.copy(deepcopy=True)
        self.rows = self.earlier = np.zeros((0, 0))
        with compiling("the derivatives of the problem"):
            self._equations = TangentEquations(problem, self.direction, start)
        # By the chain rule, for the outputs that are no part of the solution. None stands for zero.
        self._slopes: dict[str, Readout | None] = {}
        self._opaque: list[str] = []  # outputs that UFL cannot differentiate
        for name, output in problem.outputs.items():
            if isinstance(output.value, Extreme) or is_python(output.value):
                self._opaque.append(name)
            elif not isinstance(output.value, fd.Function) or not readouts[name].is_affine:
                with compiling(f"the derivatives of the output {name!r}"):
                    self._slopes[name] = self._slope_of(output.value, readouts[name])

    def _slope_of(self, value: Any, readout: FieldReadout | NumberReadout) -> Readout | None:
        if isinstance(value, ufl.Form):
            value = with_fixed_quadrature(value)
        moves = _moves(value, self._problem.u, self._tangent)
        if steps := self._problem.steps:
            moves |= _moves(value, steps.previous, self._earlier_tangent)
        derivative = self.direction.derivative(value, moves)
        if is_zero(derivative):
            return None
        slope = readout.alike(derivative)
        slope.read()
        return slope

    def prepare(self, columns: Sequence[int]) -> None:
        with compiling("the derivatives of the problem"):
            self._equations.prepare(columns)

    def solve(self, columns: Sequence[int]) -> None:
        loads, lifts = self._equations.assemble(columns)
        if self._problem.steps:
            loads += self._equations.carried(self.rows)
        self.columns = columns
        self.rows = lifts + self._invert(self._equations, loads)

    def read(self) -> list[dict[str, Array]]:
        return self._in_place_of_the_solution(self._state.read)

    def restore(self, columns: Sequence[int], values: Sequence[Mapping[str, Array]]) -> None:
        with self._keeping_the_solution() as solution:
            self.columns = columns
            self.rows = np.full((len(columns), len(solution)), np.nan)
            for row, parts in zip(self.rows, values, strict=True):
                if all(np.isfinite(part).all() for part in parts.values()):
                    self._state.restore(parts)
                    row[:] = values_of(self._problem.u)

    def outputs(self, readouts: Mapping[str, Readout]) -> dict[str, Array]:
        others = (*self._slopes, *self._opaque)
        linear = {name: each for name, each in readouts.items() if name not in others}
        found = self._in_place_of_the_solution(
            lambda: {name: readout.read() for name, readout in linear.items()}
        )
        for k, slopes in enumerate(found if len(linear) < len(readouts) else ()):
            self.direction.point_along(self.columns[k])
            set_values(self._tangent, self.rows[k])
            if len(self.earlier):
                set_values(self._earlier_tangent, self.earlier[k])
            for name in filter(others.__contains__, readouts):
                slope, size = self._slopes.get(name), len(readouts[name].positions)
                blank = np.full(size, np.nan if name in self._opaque else 0.0)
                slopes[name] = slope.read() if slope else blank
        return {name: np.array([slopes[name] for slopes in found]) for name in readouts}

    def _in_place_of_the_solution(
        self, read: Callable[[], dict[str, Array]]
    ) -> list[dict[str, Array]]:
        """What `read` gives with each tangent in u, which is its derivative if it is linear."""
        found = []
        with self._keeping_the_solution():
            for row in self.rows:
                set_values(self._problem.u, row)
                found.append(read())
        return found

    @contextmanager
    def _keeping_the_solution(self) -> Iterator[Array]:
        solution = values_of(self._problem.u)
        try:
            yield solution
        finally:
            set_values(self._problem.u, solution)


def _moves(value: Any, u: fd.Function, tangent: fd.Function) -> dict[fd.Function, fd.Function]:
    """Map each view of u in a form or expression to the same part or component of its tangent."""
    moves = {}
    for view in views_of(u, value):
        matching = tangent
        for number, dat in enumerate(u.dat):
            if len(matching.function_space()) > 1 and whole_data(view.dat) is dat:
                matching = tangent.subfunctions[number]
        component = view.function_space().component
        moves[view] = matching if component is None else matching.sub(component)
    return moves
