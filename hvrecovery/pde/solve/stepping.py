"""Solve a transient problem step by step, with the solver of a steady one for each step."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import cast

import firedrake as fd
import numpy as np

from ...errors import InputError
from ...parallel.layout import RankGrid
from ...sampling.failures import compiling
from ...sampling.interface import FailedSolve, Readout, Solver
from ...types import Array
from ..algebra import values_of
from ..dependence import degree
from ..statement import Statement
from ..steps import Steps, set_parts
from .series import Series, SeriesReadout, SeriesState, joined
from .solvers import solver_for
from .tangents import SolutionTangents


class TransientSolver(Solver):
    def __init__(self, problem: Statement, steps: Steps) -> None:
        self._problem = problem
        self._steps = steps
        with compiling("the initial state"):
            problem.move_to(problem.inputs.centre_and_step()[0])
            steps.start(problem.u)
        problem.u.dat.copy(steps.previous.dat)
        self.stepper = solver_for(problem)
        self.series = Series(problem, steps)
        self.readouts = {
            name: SeriesReadout(readout, self.series, steps.saved)
            for name, readout in self.stepper.readouts.items()
        }
        self.sources = self.stepper.sources
        self.markers = self.stepper.markers

    @cached_property
    def _new_matrices(self) -> np.ndarray:
        """Whether each step's matrix may differ from the last one's."""
        steps, jacobian = self._steps, self._problem.jacobian
        varies = degree(jacobian, {steps.previous: 1, steps.time: 1}) > 0
        is_new = np.r_[True, np.diff(steps.lengths) != 0] | varies
        is_new[1] = True
        return is_new

    def solve(self, point: Array) -> None:
        self.solve_with_tangents(point, ())

    def solve_with_tangents(self, point: Array, columns: Sequence[int]) -> None:
        problem, steps = self._problem, self._steps
        rows = {number: row for row, number in enumerate(steps.kept.tolist())}
        problem.move_to(point)
        problem.require_upright()
        steps.start(problem.u)
        self.series.values[0] = values_of(problem.u)
        if columns:
            self._tangents.solve(columns)
        for number in range(1, len(steps.times)):
            problem.u.dat.copy(steps.previous.dat)
            steps.set_clock(number)
            try:
                self.stepper.advance(point, is_new_matrix=self._new_matrices[number])
            except FailedSolve as failure:
                raise FailedSolve(f"in the step to {steps.times[number]:g}, {failure}") from None
            if number in rows:
                self.series.values[rows[number]] = values_of(problem.u)
            if columns:
                self._tangents.advance(rows.get(number))

    def prepare(self, grid: RankGrid, solves: int) -> None:
        """No load can be made beforehand, since each holds the previous step."""

    def release_memory(self) -> None:
        self.stepper.release_memory()

    def to_nominal(self) -> None:
        self.stepper.to_nominal()

    def unused_options(self) -> list[str]:
        return self.stepper.unused_options()

    @cached_property
    def state(self) -> SeriesState:
        return SeriesState(self.stepper.state, self.series, self.readouts)

    def operator(self) -> None:
        raise InputError("this method is for steady problems. Use --method hv, rb, sc or mc.")

    def tangents(self) -> "SeriesTangents":
        return self._tangents

    @cached_property
    def _tangents(self) -> "SeriesTangents":
        if not all(isinstance(bc, fd.DirichletBC) for bc in self._problem.bcs):
            raise InputError("derivatives in time cannot follow an EquationBC. Drop --derivatives.")
        return SeriesTangents(self.stepper.tangents(), self.series, self.state)


class SeriesTangents:
    """The tangents of every kept step, from those of one `step`. They go along with the solve."""

    def __init__(self, step: SolutionTangents, series: Series, state: SeriesState) -> None:
        self._step = step
        self._series = series
        self._state = state
        self._rows = np.zeros((0, 0, 0))  # kept steps × inputs × unknowns
        self._slope = fd.Function(series.problem.u.function_space())
        with compiling("the derivatives of the initial state"):
            self._initial = [step.direction.derivative(each, {}) for each in series.steps.initial]

    def prepare(self, columns: Sequence[int]) -> None:
        self._step.prepare(columns)

    def solve(self, columns: Sequence[int]) -> None:
        """Find those of the initial state."""
        count, size = self._series.values.shape
        self._rows = np.empty((count, len(columns), size))
        for row, column in zip(self._rows[0], columns, strict=True):
            self._step.direction.point_along(column)
            set_parts(self._slope, self._initial)
            row[:] = values_of(self._slope)
        self._step.columns, self._step.rows = columns, self._rows[0]

    def advance(self, row: int | None) -> None:
        """Find those of the step that has just been made, and keep them in that row."""
        self._step.solve(self._step.columns)
        if row is not None:
            self._rows[row] = self._step.rows

    def read(self) -> list[dict[str, Array]]:
        found = []
        for rows in self._rows:
            self._step.rows = rows
            found.append(self._step.read())
        return [joined(list(steps)) for steps in zip(*found, strict=True)]

    def restore(self, columns: Sequence[int], values: Sequence[Mapping[str, Array]]) -> None:
        found = []
        for step in zip(*map(self._state.by_step, values), strict=True):
            self._step.restore(columns, step)
            found.append(self._step.rows)
        self._rows = np.array(found)

    def outputs(self, readouts: Mapping[str, Readout]) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for name, readout in cast(Mapping[str, SeriesReadout], readouts).items():
            steps = []
            for row in self._series.each_of(readout.numbers):
                self._step.rows = self._rows[row]
                self._step.earlier = self._rows[max(row - 1, 0)]
                steps.append(self._step.outputs({name: readout.step}))
            found |= joined(steps)
        return found
