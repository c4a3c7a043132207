"""An output as curves along one of its axes, in an array that is small and whole on every rank."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...hilbert.space import Space
from ...parallel.comm import allsum
from ...parallel.layout import in_runs
from ...types import Array, Indices
from ...wording import listed
from ..task import Task

LEAST_STEPS = 12
MOST_VALUES = 2**14  # of one snapshot's curves, and so the most steps of an axis
MOST_CURVES = 96
LOST = 1e-3  # of the standard deviation: what may be cut across the axis
PERIODS = (2 * np.pi, 360.0)


@dataclass(frozen=True, eq=False)
class Line:
    """An axis that can be aligned. At its ascending `places[i]` lie the flat `cells[i]`."""

    name: str
    places: Array
    cells: Indices


def lines_of(space: Space, align: bool | str | None = None) -> list[Line]:
    """Return the axes that can be aligned. If `align` asks for one that cannot, refuse."""
    lines, faults = [], {}
    for name, values, dimension in _axes(space):
        if isinstance(align, str) and name != align:
            continue
        steps, order = np.diff(values), np.argsort(values)
        is_mesh = space.geometry is not None and dimension == space.series
        cells = np.arange(math.prod(space.shape)).reshape(*space.shape[:dimension], len(values), -1)
        cells = np.moveaxis(cells, dimension, 0).reshape(len(values), -1)[order]
        if not LEAST_STEPS <= len(values) <= MOST_VALUES:
            faults[name] = f"has {len(values):,} steps, and not {LEAST_STEPS} to {MOST_VALUES:,}"
        elif not (np.diff(values[order]) > 0).all() or (
            not is_mesh and steps.min() < 0 < steps.max()
        ):
            faults[name] = "repeats or turns back"
        elif space.mask is not None and (space.mask[cells] != space.mask[cells[0]]).any():
            faults[name] = "has values missing at some of its steps"
        else:
            lines.append(Line(name, values[order], cells))
    if align and not lines:
        if faults:
            name, fault = next(iter(faults.items()))
            raise InputError(f"the axis {name!r} {fault}, so it cannot be aligned.")
        known = f"; it has {listed(names)}" if (names := [each[0] for each in _axes(space)]) else ""
        wanted = "" if align is True else f" {align!r}"
        raise InputError(f"there is no axis{wanted} to align along{known}.")
    return lines


def check_alignment(spaces: Mapping[str, Space], align: bool | str | None) -> None:
    """Refuse to `align` if no output has such an axis, or one has it and it cannot be aligned."""
    having = {name: space for name, space in spaces.items() if align and has_axis(space, align)}
    for name, space in (having or spaces).items() if align else ():
        try:
            lines_of(space, align)
        except InputError as error:
            raise InputError(f"the output {name!r}: {error}") from None


def has_axis(space: Space, name: bool | str) -> bool:
    """Whether it has an axis of that name, or if that is True, any axis."""
    return any(name in (True, each[0]) for each in _axes(space))


def _axes(space: Space) -> list[tuple[str, Array, int]]:
    """Return each one's name, values and dimension. A plain array's are its indices."""
    axes = [(a.name, a.values.astype(float), a.dimension) for a in space.axes if not a.is_text]
    labelled = {axis.dimension for axis in space.axes}
    geometry = space.geometry
    plain = 0 if space.columns else space.series if geometry else len(space.shape)
    for k in sorted(set(range(plain)) - labelled):
        name = "step" if k < space.series else "index" if plain == 1 else f"index {k}"
        axes.append((name, np.arange(space.shape[k], dtype=float), k))
    if geometry and geometry.coordinates.shape[1] == 1:
        axes.append(("x", geometry.coordinates[:, 0], int(space.series)))
    return axes


class Curves:
    """A task's snapshots along a line: each is an array of steps × a few curves.

    The curves are the leading mixtures of the cells across the line. If the output is an angle that
    wraps, they are the cells themselves, and `wrapping` has its least value and its period.

    All ranks make this together, and call `reduced` together.
    """

    def __init__(self, task: Task, line: Line, coordinates: Array) -> None:
        self.line = line
        self._space = space = task.space
        flat = np.arange(line.cells.size) if space.mask is None else np.flatnonzero(~space.mask)
        self._mine = np.argsort(line.cells.ravel())[flat[space.inner.layout.owned]]
        self.wrapping: tuple[float, float] | None = None
        fields = task.fields.block
        if line.cells.size <= MOST_VALUES and space.transform.is_linear:
            some = allsum(space.comm, self._arranged(coordinates[:200] @ fields + task.offset))
            self.wrapping = space.comm.bcast(_wrapping(some))
        cells = line.cells.shape[1]
        self._across = np.eye(cells) if self.wrapping else self._leading(task, coordinates)
        self.offset = self.reduced(task.offset[None])[0]
        self.fields = self.reduced(fields)

    def at(self, coordinates: Array) -> Array:
        """Return the curves of the snapshots that have these coordinates.

        They are rounded, so that the rank count has no say in what is learnt from them.
        """
        changes = np.tensordot(coordinates, self.fields, 1)
        grain = 2.0 ** (np.frexp(np.abs(changes).max())[1] - 23)
        return np.round((self.offset + changes) / grain) * grain

    def reduced(self, block: Array) -> Array:
        """Return the curves of some fields."""
        batches = in_runs(block, max(1, 2**22 // self.line.cells.size))
        own = np.concatenate([self._arranged(each) @ self._across for each in batches])
        return self._space.comm.bcast(allsum(self._space.comm, own))

    def lifted(self, curves: Array) -> Array:
        """Return this rank's share of the fields that have these curves."""
        return np.array([(each @ self._across.T).ravel()[self._mine] for each in curves])

    def _arranged(self, block: Array) -> Array:
        """Return fields as steps × cells, with 0 where this rank has no value."""
        whole = np.zeros((len(block), self.line.cells.size))
        whole[:, self._mine] = block
        return whole.reshape(len(block), *self.line.cells.shape)

    def _leading(self, task: Task, coordinates: Array) -> Array:
        """Find the mixtures from random sums over the steps and the snapshots."""
        steps, cells = self.line.cells.shape
        if cells == 1:
            return np.ones((1, 1))
        most = min(MOST_VALUES // steps, MOST_CURVES)
        random = np.random.default_rng(0)
        sums = random.standard_normal((8, len(coordinates))) @ coordinates / len(coordinates) ** 0.5
        sketch = np.zeros((most + 8, cells))
        for each in sums:
            snapshot = self._arranged((each @ task.fields.block)[None])[0]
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
            is_within = np.abs(curves - least - period / 2).max() <= period * (0.5 + 1e-4)
            if is_within and jumps.max() > 0.8 * period:
                return least, period
    return None


def unwrapped(curves: Array, period: float) -> Array:
    """Return the angles without their jumps, each curve in the turn that is nearest the others'."""
    curves = np.unwrap(curves, period=period, axis=1)
    turns = np.exp(2j * np.pi / period * curves).mean(axis=0)
    surest, each = np.abs(turns).argmax(axis=0), np.arange(curves.shape[2])
    gaps = curves[:, surest, each] - period / (2 * np.pi) * np.angle(turns[surest, each])
    return curves - period * np.round(gaps / period)[:, None]
