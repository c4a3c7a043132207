"""A transient solve's kept steps, and the outputs and the stored state that are read from them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...hilbert.space import Axis, Space
from ...parallel.comm import Comm
from ...parallel.layout import RankGrid
from ...sampling.interface import Readout
from ...sampling.step_lengths import weighed_by_steps
from ...store.identity import Identity
from ...types import Array, Indices
from ..algebra import set_values, values_of
from ..fields.readouts import mean_over_steps
from ..statement import Statement
from ..steps import Steps
from .state import SolutionState


class Series:
    """Row k of `values` has this rank's unknowns after the step `steps.kept[k]`."""

    def __init__(self, problem: Statement, steps: Steps) -> None:
        self.problem = problem
        self.steps = steps
        self.values = np.zeros((len(steps.kept), len(values_of(problem.u))))

    def each_of(self, numbers: Indices) -> Iterator[int]:
        """Put the problem as it was after each of those steps in turn, and yield its row."""
        steps = self.steps
        for number, row in zip(numbers, np.searchsorted(steps.kept, numbers), strict=True):
            steps.set_clock(number)
            set_values(self.problem.u, self.values[row])
            if steps.look_back:
                set_values(steps.previous, self.values[max(row - 1, 0)])
            yield row


def repeated(positions: Indices, count: int, comm: Comm) -> Indices:
    """Return one step's positions in each of that many steps."""
    size = sum(comm.allgather(len(positions)))
    return np.add.outer(size * np.arange(count), positions).ravel()


class SeriesReadout:
    """What the readout of one `step` gives after each of the steps with those `numbers`."""

    def __init__(self, step: Readout, series: Series, numbers: Indices) -> None:
        self.step = step
        self._series = series
        self.numbers = numbers
        self.is_affine = step.is_affine
        self.positions = repeated(step.positions, len(numbers), series.problem.mesh.comm)

    def read(self) -> Array:
        return np.concatenate([self.step.read() for _ in self._series.each_of(self.numbers)])

    def space(self, grid: RankGrid) -> Space:
        space, times = self.step.space(grid), self._series.steps.times[self.numbers]
        later = [replace(axis, dimension=axis.dimension + 1) for axis in space.axes]
        whole = replace(
            space,
            inner=mean_over_steps(space.inner, len(times)),
            shape=(len(times), *space.shape),
            series=True,
            axes=(Axis("time", times, 0), *later),
        )
        return weighed_by_steps(whole)


class SeriesState:
    """The `state` of each kept step, one after another."""

    def __init__(
        self, state: SolutionState, series: Series, readouts: Mapping[str, Readout]
    ) -> None:
        self._state = state
        self._series = series
        self._readouts = readouts
        count, comm = len(series.values), series.problem.mesh.comm
        self.positions = {k: repeated(each, count, comm) for k, each in state.positions.items()}

    def identity(self, earlier: Identity | None, *, anew: bool = False) -> Identity:
        return self._state.identity(earlier)

    def read(self) -> dict[str, Array]:
        return joined([self._state.read() for _ in self._series.each_of(self._series.steps.kept)])

    def by_step(self, values: Mapping[str, Array]) -> list[dict[str, Array]]:
        """Split whole arrays of all kept steps."""
        count = len(self._series.values)
        return [{k: v.reshape(count, -1)[row] for k, v in values.items()} for row in range(count)]

    def outputs(self, point: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        series = self._series
        series.problem.move_to(point)
        for row, parts in zip(series.values, self.by_step(values), strict=True):
            self._state.restore(parts)
            row[:] = values_of(series.problem.u)
        return {name: readout.read() for name, readout in self._readouts.items()}


def joined(steps: list[dict[str, Array]]) -> dict[str, Array]:
    """Return each name's values of all steps, along their last axis."""
    return {name: np.concatenate([each[name] for each in steps], axis=-1) for name in steps[0]}
