"""Functions that a user's own code returns, one or a series of them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...errors import InputError
from ...hilbert.space import Axis, Space
from ...parallel.comm import Comm
from ...parallel.layout import RankGrid
from ...sampling.outputs import Output
from ...sampling.step_lengths import weighed_by_steps
from ...types import Array
from .norms import check_norm
from .readouts import FieldReadout, mean_over_steps


class ReturnedFields:
    """A Function or a time series of them, which a user's own solver makes anew for each sample."""

    is_affine = False
    streams = True  # it reads each step of a generator before the next one is made
    axes: tuple[Axis, ...] = ()

    def __init__(self, name: str, output: Output, value: Any, comm: Comm) -> None:
        self._name = name
        self._series = isinstance(value, list)
        space = (value[0] if self._series else value).function_space()
        check_norm(output.norm)
        check_communicator(space.comm, comm)
        if len(space) > 1:
            raise InputError(f"the output {name!r} is mixed; return a dict of its subfunctions.")
        self._field = FieldReadout(
            fd.Function(space), output.space or space, output.norm, log=output.log
        )
        self._coordinates = space.mesh().coordinates
        self.mesh_points = self._coordinates.dat.data_ro_with_halos.copy()  # which may move later
        self._steps = len(value) if self._series else 1
        self.shape = (self._steps, space.dim()) if self._series else (space.dim(),)
        shifts = np.prod(self._field.shape) * np.arange(self._steps)
        self.positions = np.add.outer(shifts, self._field.positions).ravel()
        self._values = np.zeros(0)

    def take(self, value: Any) -> tuple[int, ...]:
        """Keep a solve's value, and return its shape."""
        series = isinstance(value, list | tuple | Iterator)
        parts = []
        size = self.shape[-1]
        if isinstance(value, list | tuple) and len(set(map(id, value))) < len(value):
            raise InputError(
                f"the time series {self._name!r} lists one Function several times, so all its "
                "steps are the last. Yield the steps, or list copies."
            )
        for step in value if series else [value]:
            if (size := step.function_space().dim()) != self.shape[-1]:
                return (size,)
            parts.append(self._field.read_from(step))
        self._values = np.concatenate([np.zeros(0), *parts])
        return (len(parts), size) if series else (size,)

    def read(self) -> Array:
        return self._values

    def space(self, grid: RankGrid) -> Space:
        points = self._coordinates.dat.data_ro_with_halos.copy()
        has_moved = any(grid.space.allgather(not np.array_equal(points, self.mesh_points)))
        if has_moved:
            self._coordinates.dat.data_wo_with_halos[...] = self.mesh_points
        space = self._field.space(grid)
        if has_moved:
            self._coordinates.dat.data_wo_with_halos[...] = points
        if self._series:
            space = replace(space, inner=mean_over_steps(space.inner, self._steps))
        shape = self.shape[:-1] + space.shape
        return weighed_by_steps(replace(space, shape=shape, series=self._series, axes=self.axes))


def check_communicator(used: Comm, given: Comm) -> None:
    if used.size != given.size or (used.size > 1 and MPI.Comm.Compare(used, given) == MPI.UNEQUAL):
        raise InputError(
            "the mesh is not built on the communicator that problem(comm) is given. "
            "Pass it on, as in UnitSquareMesh(32, 32, comm=comm)."
        )
