"""An output that a user's code returns as plain numbers."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..hilbert.inner import inner_product
from ..hilbert.space import Axis, Space
from ..hilbert.transforms import transform_for
from ..parallel.comm import Comm, any_size
from ..parallel.layout import RankGrid
from ..types import Array
from .outputs import Output
from .step_lengths import weighed_by_steps


class ArrayReadout:
    """An array that every rank of a member has whole."""

    is_affine = False
    streams = False  # it needs all steps of a generator at once
    mesh_points = None  # it lies on no mesh
    axes: tuple[Axis, ...] = ()
    unit = ""

    def __init__(self, name: str, output: Output, comm: Comm) -> None:
        self._name = name
        self._output = output
        self._comm = comm
        self.shape = np.shape(self._array(output.value))
        self.positions = np.arange(int(np.prod(self.shape)) if comm.rank == 0 else 0)
        self._values = np.zeros(0)
        self.unmasked = np.zeros(0)  # this rank's values with whatever lies under their mask

    def _array(self, value: Any) -> Array:
        array = np.asarray(np.nan if value is None else value)
        if array.dtype.kind not in "biuf" or not array.size:
            raise InputError(
                f"the output {self._name!r} must be real numbers or Firedrake Functions, "
                f"not {value!r:.60}."
            )
        return array.astype(float)

    def take(self, value: Any) -> tuple[int, ...]:
        """Keep a solve's value, and return its shape."""
        self._values = self._array(value)
        self.unmasked = self.read()
        if np.ma.isMaskedArray(value):
            self._values = np.where(np.ma.getmaskarray(value), np.nan, self._values)
        if self._comm.size > 1:
            self._check_ranks_agree()
        return self._values.shape

    def _check_ranks_agree(self) -> None:
        first = any_size(self._comm).bcast(self._values)
        slack = 1e-6 * np.abs(first[np.isfinite(first)]).max(initial=0)
        alike = first.shape == self._values.shape and np.allclose(
            first, self._values, 0, slack, equal_nan=True
        )
        if not all(self._comm.allgather(alike)):
            raise InputError(
                f"the ranks of one solve return different values of {self._name!r}. Each has only "
                "its part of u.dat.data: return the Function, or reduce over comm."
            )

    def read(self) -> Array:
        return self._values.reshape(-1)[: len(self.positions)]

    def space(self, grid: RankGrid) -> Space:
        inner = inner_product(self._output.norm, int(np.prod(self.shape)), grid.comm)
        space = Space(
            inner,
            self.shape,
            transform=transform_for(self._output.log),
            axes=self.axes,
            unit=self.unit,
        )
        return weighed_by_steps(space) if self._output.norm is None else space


def is_function(value: Any) -> bool:
    return hasattr(value, "function_space") and value.function_space() is not None
