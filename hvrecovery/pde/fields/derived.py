"""Outputs that are no forms or expressions: extremes, and any function of the solution."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...hilbert.inner import Weighted
from ...hilbert.space import Space
from ...hilbert.transforms import transform_for
from ...parallel.comm import Comm
from ...parallel.layout import Layout, RankGrid
from ...sampling.array_readout import ArrayReadout, is_function
from ...sampling.failures import compiling
from ...sampling.interface import Readout
from ...sampling.outputs import Extreme, Output
from ...types import Array, Indices
from ..statement import call_with
from .returned import ReturnedFields


class ExtremeReadout:
    """The greatest or least of a field's nodal values."""

    is_affine = False
    shape = ()

    def __init__(self, extreme: Extreme, field: Readout, comm: Comm, *, log: bool | None) -> None:
        self.sign = extreme.sign
        self.field = field
        self._comm = comm
        self._log = log
        self.positions: Indices = np.arange(comm.rank == 0)

    def read(self) -> Array:
        mine = (self.sign * self.field.read()).max(initial=-np.inf)
        return np.full(len(self.positions), self.sign * np.max(self._comm.allgather(mine)))

    def space(self, grid: RankGrid) -> Space:
        return Space(Weighted(Layout.even(1, grid.comm)), (), transform=transform_for(self._log))


class CalledReadout:
    """What a user's function makes of the solution. Its first result tells the output's shape."""

    is_affine = False

    def __init__(self, name: str, output: Output, solution: Any, comm: Comm) -> None:
        self._name = name
        self._output = output
        self._function: Callable[..., Any] = output.value
        self._solution = solution
        self._comm = comm
        self._result: Any = None
        self.positions: Indices = np.zeros(0, int)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._result.shape

    def read(self) -> Array:
        with compiling(f"the output {self._name!r}"):
            value = call_with(self._function, self._solution)
        if self._result is None:
            if is_function(value):
                self._result = ReturnedFields(self._name, self._output, value, self._comm)
            else:
                self._result = ArrayReadout(
                    self._name, replace(self._output, value=value), self._comm
                )
            self.positions = self._result.positions
        if (shape := self._result.take(value)) != self.shape:
            raise InputError(
                f"the output {self._name!r} changed its shape from {self.shape} to {shape}."
            )
        return self._result.read()

    def space(self, grid: RankGrid) -> Space:
        return self._result.space(grid)
