"""What the solvers of a simulator and of a server share: all but making and reading a run."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ..data.output_layout import OutputLayout, from_bytes, to_bytes
from ..errors import InputError
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..parallel.layout import RankGrid
from ..sampling.interface import FailedSolve, Job, Readout, Solver
from ..sampling.sweep import flaw
from ..store.identity import Identity
from ..store.store import POINT_USED, TIMES_TAKEN
from ..types import Array


@dataclass(frozen=True, eq=False)
class Result:
    """One run's flat `values` by output, and its `slopes` in the job's columns.

    `times` has an entry for each of the solver's `timed` outputs.
    """

    point: Array
    values: dict[str, Array]
    slopes: list[dict[str, Array]] = field(default_factory=list)
    times: Array = field(default_factory=lambda: np.zeros(0))


def in_users_order(inputs: Inputs, point: Array) -> list[tuple[str, float, int | None]]:
    """The name, value and coordinate of every single input, with None for one that is fixed."""
    declared = inputs.declared or {name: j for j, name in enumerate(inputs.names)}
    entries: list[tuple[str, float, int | None]] = []
    for name in inputs.order or [*declared, *inputs.fixed]:
        if name in declared:
            entries += [
                (inputs.names[j], float(point[j]), int(j)) for j in np.ravel(declared[name])
            ]
        elif np.ndim(fixed := inputs.fixed[name]):
            entries += [
                (f"{name}[{k}]", value, None) for k, value in enumerate(np.ravel(fixed).tolist())
            ]
        else:
            entries.append((name, fixed, None))
    return entries


class LaidOutReadout(Readout):
    """An output whose values are put here after each run."""

    is_affine = False

    def __init__(self, name: str, layout: OutputLayout, log: bool) -> None:
        self._name = name
        self._log = log
        self.layout = layout
        self.positions = np.arange(layout.size)
        self.values = np.zeros(0)

    def read(self) -> Array:
        return self.values

    def space(self, grid: RankGrid) -> Space:
        return self.layout.space(self._name, self._log, grid.comm)


class OutsideSolver(Solver):
    """A solver that is its own `Program`. The `logged` outputs are fitted in logarithms."""

    readouts: Mapping[str, LaidOutReadout]
    retries = 0
    timed: Sequence[str] = ()  # the outputs that are a run's first or last step

    def __init__(self, inputs: Inputs, logged: Collection[str], *, has_slopes: bool) -> None:
        self.inputs = inputs
        self.readouts = {}
        self.latest = Result(np.zeros(0), {})
        self._times_seen: dict[str, set[float]] = {}
        self._logged = logged
        self._tangents = OutsideTangents(self) if has_slopes else None

    @abstractmethod
    def open(self, store: Path | None, time_limit: float | None) -> None: ...

    @abstractmethod
    def run(self, job: Job) -> Any: ...

    @abstractmethod
    def cancel(self) -> None: ...

    @abstractmethod
    def layouts(self, outcome: Any) -> dict[str, OutputLayout]:
        """Of a run's outputs. `InputError` says why it has none."""

    @abstractmethod
    def result(self, job: Job, outcome: Any, layouts: Mapping[str, OutputLayout]) -> Result:
        """A run's values. `InputError` says why it has none."""

    @abstractmethod
    def description(self) -> Identity:
        """The store's record of the `program`, its `address`, and the `sources` of the outputs."""

    def failure(self, outcome: Any, cause: str) -> FailedSolve:
        """What to tell of a run that has ended without usable results."""
        return FailedSolve(cause.rstrip("."))

    def discard(self, outcome: Any) -> None:
        """Clear up after a run that has been read."""

    def program(self) -> "OutsideSolver":
        return self

    def tangents(self) -> "OutsideTangents | None":
        return self._tangents

    @property
    def state(self) -> "OutsideState":
        return OutsideState(self)

    def solve(self, point: Array) -> None:
        job = Job(0, point)
        self.take(job, self.run(job))

    def layout_of(self, job: Job, outcome: Any) -> bytes:
        try:
            layouts = self.layouts(outcome)
        except InputError as error:
            raise self.failure(outcome, str(error)) from None
        self._checked_result(job, outcome, layouts)
        return to_bytes(layouts)

    def adopt(self, layout: bytes) -> bool:
        try:
            layouts = from_bytes(layout)
        except (BadZipFile, ValueError, KeyError, EOFError, OSError):
            return False
        names = [name for name in self.description()["sources"] or layouts if name in layouts]
        self.readouts = {k: LaidOutReadout(k, layouts[k], k in self._logged) for k in names}
        self.masked_outputs = [name for name in names if layouts[name].has_gaps]
        return True

    def take(self, job: Job, outcome: Any) -> None:
        layouts = {name: readout.layout for name, readout in self.readouts.items()}
        self.set_latest(self._checked_result(job, outcome, layouts))
        for name, readout in self.readouts.items():
            readout.values = self.latest.values[name]
        self.discard(outcome)

    def set_latest(self, result: Result) -> None:
        self.latest = result
        for name, time in zip(self.timed, result.times.tolist(), strict=True):
            self._times_seen.setdefault(name, set()).add(time)

    def times_taken(self) -> dict[str, set[float]]:
        return self._times_seen

    def _checked_result(
        self, job: Job, outcome: Any, layouts: Mapping[str, OutputLayout]
    ) -> Result:
        try:
            result = self.result(job, outcome, layouts)
        except InputError as error:
            raise self.failure(outcome, str(error)) from None
        for name, values in result.values.items():
            if cause := flaw({name: values}, [name] if layouts[name].has_gaps else []):
                raise self.failure(outcome, f"its output {name} has {cause}")
        return result

    def point_used(self) -> Array:
        return self.latest.point

    def stored(self, point: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        """Outputs or their slopes as a store keeps them."""
        parts = {
            name: values[name][each.layout.sorted_order] for name, each in self.readouts.items()
        }
        return parts | {POINT_USED: point}

    def restored(self, stored: Mapping[str, Array]) -> dict[str, Array]:
        values = {name: np.empty(len(stored[name])) for name in self.readouts}
        for name, readout in self.readouts.items():
            values[name][readout.layout.sorted_order] = stored[name]
        return values


class OutsideState:
    """The outputs in the order of their axes, and the point that the program got."""

    def __init__(self, solver: OutsideSolver) -> None:
        self._solver = solver
        self.positions = {name: readout.positions for name, readout in solver.readouts.items()}
        self.positions[POINT_USED] = np.arange(len(solver.inputs))
        if solver.timed:
            self.positions[TIMES_TAKEN] = np.arange(len(solver.timed))

    def identity(self, earlier: Identity | None) -> Identity:
        description = dict(self._solver.description())
        sources = description.pop("sources")
        outputs: dict[str, Any] = {name: {"source": source} for name, source in sources.items()}
        for name, readout in self._solver.readouts.items():
            layout = readout.layout
            outputs[name] = {
                "source": sources.get(name),
                "shape": layout.shape,
                "layout": layout.digest(),
            }
        return description | {"outputs": outputs}

    def read(self) -> dict[str, Array]:
        latest = self._solver.latest
        times = {TIMES_TAKEN: latest.times} if self._solver.timed else {}
        return self._solver.stored(latest.point, latest.values) | times

    def outputs(self, point: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        solver = self._solver
        times = values.get(TIMES_TAKEN, np.zeros(0))
        solver.set_latest(Result(values[POINT_USED].copy(), solver.restored(values), times=times))
        return solver.latest.values


class OutsideTangents:
    """The slopes that came with the latest run."""

    def __init__(self, solver: OutsideSolver) -> None:
        self._solver = solver

    def prepare(self, columns: Sequence[int]) -> None:
        """There is nothing to compile."""

    def solve(self, columns: Sequence[int]) -> None:
        """The run has found them."""

    def read(self) -> list[dict[str, Array]]:
        solver = self._solver
        return [solver.stored(np.zeros(len(solver.inputs)), each) for each in solver.latest.slopes]

    def restore(self, columns: Sequence[int], values: Sequence[Mapping[str, Array]]) -> None:
        self._solver.latest.slopes[:] = map(self._solver.restored, values)

    def outputs(self, readouts: Mapping[str, Readout]) -> dict[str, Array]:
        slopes = self._solver.latest.slopes
        return {name: np.array([each[name] for each in slopes]) for name in readouts}
