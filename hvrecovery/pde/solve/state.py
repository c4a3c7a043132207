"""What a store keeps of a `Problem`'s solve: the solution, from which any output can be read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...sampling.interface import Readout
from ...store.identity import Identity
from ...types import Array, Indices
from ..fields.readouts import FieldReadout
from ..statement import Statement
from .fingerprint import fingerprint


class _Numbers:
    """A part of the solution in the space of real numbers, which every rank has whole."""

    def __init__(self, part: Any) -> None:
        self._part = part
        self.positions = np.arange(part.dat.data_ro.size if part.comm.rank == 0 else 0)

    def read(self) -> Array:
        return self._part.dat.data_ro.reshape(-1)[self.positions]

    def restore(self, values: Array) -> None:
        self._part.dat.data[...] = values.reshape(self._part.dat.data_ro.shape)


def part_readout(part: Any, existing: Any = None) -> Any:
    """What reads and restores a part of a solution. An `existing` readout of a field serves."""
    if part.ufl_element().family() == "Real":
        return _Numbers(part)
    return existing or FieldReadout(part, part.function_space(), None)


class SolutionState:
    """The parts of the solution, each in the order that depends on no partition."""

    def __init__(self, problem: Statement, readouts: Mapping[str, Readout]) -> None:
        self._problem = problem
        self._readouts = readouts
        plain = {
            id(output.value): readouts[name]
            for name, output in problem.outputs.items()
            if output.space is None
        }
        u = problem.u
        self._parts: dict[str, Any] = {}
        for number, part in enumerate(u.subfunctions if len(u.function_space()) > 1 else (u,)):
            self._parts[f"solution {number}"] = part_readout(part, plain.get(id(part)))
        self.positions: dict[str, Indices] = {k: v.positions for k, v in self._parts.items()}

    def identity(self, earlier: Identity | None, *, anew: bool = False) -> Identity:
        return fingerprint(self._problem)

    def read(self) -> dict[str, Array]:
        return {name: part.read() for name, part in self._parts.items()}

    def restore(self, values: Mapping[str, Array]) -> None:
        """Put whole arrays, which `read` gave the parts of, into the problem's Function."""
        for name, part in self._parts.items():
            part.restore(values[name])

    def outputs(self, point: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        self._problem.move_to(point)
        self.restore(values)
        return {name: readout.read() for name, readout in self._readouts.items()}
