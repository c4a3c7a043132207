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
from ..fields.readouts import FieldReadout, NumberReadout, views_of
from ..statement import Statement, is_python
from .linearisation import Direction, is_zero, with_fixed_quadrature
from .state import SolutionState
from .tangent_equations import TangentEquations, set_values, values_of


class SolutionTangents:
    """`invert(equations, loads)` solves with the Jacobian, and gives NaN for a load where it fails.

    `start` is as for `TangentEquations`.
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
        self._direction = Direction(problem.parameters, problem.mesh)
        self._tangent = fd.Function(problem.u.function_space())
        self._columns: Sequence[int] = ()
        self._rows = np.zeros((0, 0))
        with compiling("the derivatives of the problem"):
            self._equations = TangentEquations(problem, self._direction, start)
        # By the chain rule, for the outputs that are no part of the solution. None stands for zero.
        self._slopes: dict[str, Readout | None] = {}
        self._opaque: list[str] = []  # outputs that UFL cannot differentiate
        for name, output in problem.outputs.items():
            if isinstance(output.value, Extreme) or is_python(output.value):
                self._opaque.append(name)
            elif not isinstance(output.value, fd.Function):
                with compiling(f"the derivatives of the output {name!r}"):
                    self._slopes[name] = self._slope_of(output.value, readouts[name])

    def _slope_of(self, value: Any, readout: FieldReadout | NumberReadout) -> Readout | None:
        if isinstance(value, ufl.Form):
            value = with_fixed_quadrature(value)
        moves = {view: self._matching(view) for view in views_of(self._problem.u, value)}
        derivative = self._direction.derivative(value, moves)
        if is_zero(derivative):
            return None
        slope = readout.alike(derivative)
        slope.read()
        return slope

    def _matching(self, view: fd.Function) -> fd.Function:
        """The part or component of the tangent that this view is of the solution."""
        matching = self._tangent
        for number, dat in enumerate(self._problem.u.dat):
            if len(matching.function_space()) > 1 and whole_data(view.dat) is dat:
                matching = self._tangent.subfunctions[number]
        component = view.function_space().component
        return matching if component is None else matching.sub(component)

    def prepare(self, columns: Sequence[int]) -> None:
        with compiling("the derivatives of the problem"):
            self._equations.prepare(columns)

    def solve(self, columns: Sequence[int]) -> None:
        loads, lifts = self._equations.assemble(columns)
        self._columns = columns
        self._rows = lifts + self._invert(self._equations, loads)

    def read(self) -> list[dict[str, Array]]:
        return self._in_place_of_the_solution(self._state.read)

    def restore(self, columns: Sequence[int], values: Sequence[Mapping[str, Array]]) -> None:
        with self._keeping_the_solution() as solution:
            self._columns = columns
            self._rows = np.full((len(columns), len(solution)), np.nan)
            for row, parts in zip(self._rows, values, strict=True):
                if all(np.isfinite(part).all() for part in parts.values()):
                    self._state.restore(parts)
                    row[:] = values_of(self._problem.u)

    def outputs(self, readouts: Mapping[str, Readout]) -> dict[str, Array]:
        others = (*self._slopes, *self._opaque)
        linear = {name: each for name, each in readouts.items() if name not in others}
        found = self._in_place_of_the_solution(
            lambda: {name: readout.read() for name, readout in linear.items()}
        )
        for column, row, slopes in zip(self._columns, self._rows, found, strict=True):
            self._direction.point_along(column)
            set_values(self._tangent, row)
            for name in self._opaque:
                slopes[name] = np.full(len(readouts[name].positions), np.nan)
            for name, slope in self._slopes.items():
                slopes[name] = slope.read() if slope else np.zeros(len(readouts[name].positions))
        return {name: np.array([slopes[name] for slopes in found]) for name in readouts}

    def _in_place_of_the_solution(
        self, read: Callable[[], dict[str, Array]]
    ) -> list[dict[str, Array]]:
        """What `read` gives with each tangent in u, which is its derivative if it is linear."""
        found = []
        with self._keeping_the_solution():
            for row in self._rows:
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
