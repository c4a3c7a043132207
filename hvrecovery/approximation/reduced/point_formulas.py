"""Formulas in the inputs, the time and the solution, at a few places of the mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ...types import Array, Indices
from .factors import OPERATIONS, Step

#: The values of some steps. Those that differ within a batch have a row for each of its members.
Known: TypeAlias = dict[int, Any]


@dataclass(frozen=True, eq=False)
class PointFormulas:
    """The values of the steps `results`, at each of some places.

    The steps and the `leaves` are those of `Factors`, in variables that follow the inputs with the
    clock and the weights of the mesh's motion. A *channel* is a component of the solution or of one
    of its derivatives. For the coordinates z, channel k has the values `z @ tables[k]`. The steps
    ("state", k) and ("previous", k) give it at the end and at the start of a time step.
    """

    steps: Sequence[Step]
    results: Indices
    leaves: Array
    tables: Array

    def __len__(self) -> int:
        return self.tables.shape[2]

    def only(self, places: Indices) -> "PointFormulas":
        leaves, tables = (each.take(places, axis=2) for each in (self.leaves, self.tables))
        return replace(self, leaves=leaves, tables=tables)

    def in_frame(self, vectors: Array) -> "PointFormulas":
        """Return them for coordinates along these combinations of the present vectors."""
        return replace(self, tables=vectors @ self.tables)

    def __call__(self, variables: Array, states: Array, previous: Array) -> Array:
        """Return the (members, results, places) values. Where one is not defined, it is NaN."""
        found = np.empty((len(states), len(self.results), len(self)))
        count = max(1, 2**16 // max(1, len(self)))
        for rows in (slice(start, start + count) for start in range(0, len(states), count)):
            known = self.prepared(variables[rows], previous[rows])
            for number, values in enumerate(self.finished(known, self.channels(states[rows]))):
                found[rows, number] = values
        return found

    def prepared(self, variables: Array, previous: Array) -> Known:
        """Return all that does not hold the state. Missing last coordinates are zeros."""
        known: Known = {}
        for number, (kind, operand, *_) in enumerate(self.steps):
            if kind == "number":
                known[number] = operand
            elif kind == "input":
                known[number] = variables[:, operand, None]
            elif kind == "previous":
                known[number] = previous @ self.tables[operand, : previous.shape[1]]
            elif kind == "leaf" and self._is_fixed[operand]:
                known[number] = self.leaves[operand, 0]
            elif kind == "leaf":
                known[number] = self.leaves[operand, 0] + variables @ self.leaves[operand, 1:]
        return _run(self._programs[0], known)

    def channels(self, states: Array) -> Known:
        """Return the values of the steps that read the state."""
        tables = self.tables[:, : states.shape[1]]
        return {number: states @ tables[channel] for number, channel in self.read.items()}

    def finished(self, known: Known, channels: Known) -> list[Any]:
        """Return the results, each in a shape that broadcasts to (members, places)."""
        values = _run(self._programs[1], known | channels)
        return [values[number] for number in self.results.tolist()]

    @cached_property
    def read(self) -> Mapping[int, int]:
        """The channel of each step that reads the state."""
        return {number: step[1] for number, step in enumerate(self.steps) if step[0] == "state"}

    @cached_property
    def _is_fixed(self) -> list[bool]:
        return [not leaf[1:].any() for leaf in self.leaves]

    @cached_property
    def _programs(self) -> tuple[list[Any], list[Any]]:
        """The operations without the state and those with it, and what each is the last to use."""
        varies: list[bool] = []
        for kind, *operands in self.steps:
            nested = kind in OPERATIONS and any(varies[step] for step in operands)
            varies.append(kind == "state" or nested)
        numbers = [number for number, step in enumerate(self.steps) if step[0] in OPERATIONS]
        needed = set(self.results.tolist())
        programs: tuple[list[Any], list[Any]] = [], []
        for number in sorted(numbers, key=lambda number: (varies[number], number), reverse=True):
            kind, *operands = self.steps[number]
            spent = set(operands) - needed
            needed |= spent
            programs[varies[number]].append((number, OPERATIONS[kind], operands, spent))
        return programs[0][::-1], programs[1][::-1]


def _run(program: list[Any], values: Known) -> Known:
    with np.errstate(all="ignore"):
        for number, operation, operands, spent in program:
            values[number] = operation(*[values[step] for step in operands])
            for step in spent:
                del values[step]
    return values


def variables_at(points: Array, clock: Array, motion: Array) -> Array:
    """Join the inputs, one row of the clock or one for each point, and the motion's weights."""
    return np.hstack([points, np.broadcast_to(clock, (len(points), clock.shape[-1])), motion])
