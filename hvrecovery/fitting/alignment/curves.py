"""An output as curves along one of its axes, in an array that is small and whole on every rank."""

import math
from typing import Any

import numpy as np

from ...parallel.comm import allsum
from ...parallel.layout import in_runs
from ...types import Array
from ..task import Task
from .lines import MOST_VALUES, Line

MOST_CURVES = 96
LOST = 1e-3  # of the standard deviation: what may be cut across the axis
PERIODS = (2 * np.pi, 360.0)


class Curves:
    """A task's snapshots along a line: each is an array of steps × a few curves.

    The curves are the leading mixtures of the cells across the line. If the output is an angle that
    wraps, they are the cells themselves, and `wrapping` has its least value and its period.

    All ranks make this together, and call `projection` together.
    """

    def __init__(self, task: Task, line: Line, coordinates: Array) -> None:
        self.line = line
        self._space = space = task.space
        flat = np.arange(math.prod(space.shape))
        mine = (flat if space.mask is None else flat[~space.mask])[space.inner.layout.owned]
        self._to_grid, self._from_grid = line.to_grid[:, mine], line.from_grid[mine]
        self._batch = max(1, 2**22 // max(len(flat), math.prod(line.shape)))
        self.wrapping: tuple[float, float] | None = None
        fields = task.fields.block
        if not space.geometry and len(flat) <= MOST_VALUES and space.transform.is_linear:
            some = allsum(
                space.comm, self._arranged(coordinates[:200] @ fields + task.offset, self._to_grid)
            )
            self.wrapping = space.comm.bcast(_wrapping(some))
        cells = line.shape[1]
        self._across = np.eye(cells) if self.wrapping else self._leading(task, coordinates)
        self.offset = self._reduced(task.offset[None], self._to_grid)[0]
        self.fields = self._reduced(fields, self._to_grid)

    def at(self, coordinates: Array) -> Array:
        """Return the curves of the snapshots that have these coordinates.

        They are rounded, so that the rank count has no say in what is learnt from them.
        """
        changes = np.tensordot(coordinates, self.fields, 1)
        grain = 2.0 ** (np.frexp(np.abs(changes).max())[1] - 23)
        return np.round((self.offset + changes) / grain) * grain

    def projection(self, fields: Array) -> Array:
        """Return the matrix from flattened curves to their inner products with some fields."""
        curves = self._reduced(self._space.inner.apply(fields), self._from_grid.T)
        return curves.reshape(len(fields), -1).T

    def lifted(self, curves: Array) -> Array:
        """Return this rank's share of the fields that have these curves."""
        return np.array([self._from_grid @ (each @ self._across.T).ravel() for each in curves])

    def _reduced(self, block: Array, to_grid: Any) -> Array:
        batches = (self._arranged(each, to_grid) for each in in_runs(block, self._batch))
        own = np.concatenate([each @ self._across for each in batches])
        return self._space.comm.bcast(allsum(self._space.comm, own))

    def _arranged(self, block: Array, to_grid: Any) -> Array:
        """Return this rank's part of some fields on the grid."""
        return np.array([to_grid @ each for each in block]).reshape(len(block), *self.line.shape)

    def _leading(self, task: Task, coordinates: Array) -> Array:
        """Find the mixtures from random sums over the steps and the snapshots."""
        steps, cells = self.line.shape
        if cells == 1:
            return np.ones((1, 1))
        most = min(MOST_VALUES // steps, MOST_CURVES)
        random = np.random.default_rng(0)
        sums = random.standard_normal((8, len(coordinates))) @ coordinates / len(coordinates) ** 0.5
        sketch = np.zeros((most + 8, cells))
        for each in sums:
            snapshot = self._arranged((each @ task.fields.block)[None], self._to_grid)[0]
            sketch += random.standard_normal((len(sketch), steps)) @ snapshot
        sketch = allsum(task.comm, sketch)
        least = LOST * np.linalg.norm(sketch)
        _, sizes, axes = task.comm.bcast(np.linalg.svd(sketch, full_matrices=False))
        return axes[np.cumsum(sizes[::-1] ** 2)[::-1] > least**2][:most].T


def _wrapping(curves: Array) -> tuple[float, float] | None:
    """An angle fills one turn, from 0 or about 0, and jumps by nearly all of it."""
    jumps = np.abs(np.diff(curves, axis=1))
    for period in PERIODS:
        for least in (-period / 2, 0.0):
            gaps = np.array([curves.min() - least, least + period - curves.max()]) / period
            if np.all((gaps > -1e-4) & (gaps < 0.03)) and jumps.max() > 0.8 * period:
                return least, period
    return None


def unwrapped(curves: Array, period: float) -> Array:
    """Return the angles without their jumps, each curve in the turn that is nearest the others'."""
    curves = np.unwrap(curves, period=period, axis=1)
    turns = np.exp(2j * np.pi / period * curves).mean(axis=0)
    surest, each = np.abs(turns).argmax(axis=0), np.arange(curves.shape[2])
    gaps = curves[:, surest, each] - period / (2 * np.pi) * np.angle(turns[surest, each])
    return curves - period * np.round(gaps / period)[:, None]
