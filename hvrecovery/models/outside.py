"""What the solvers of a simulator and of a server share: all but making and reading a run."""

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ..data.layout import OutputLayout, from_bytes, to_bytes
from ..data.spaces import space_of
from ..errors import InputError
from ..files.atomic import replacing
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..parallel.comm import SERIAL
from ..parallel.layout import RankGrid
from ..sampling.first_runs import FIRST_FEW
from ..sampling.interface import FailedSolve, Finished, Job, Readout, Solver
from ..sampling.markers import without_markers
from ..sampling.sweep import flaw
from ..store.chunks import points_in
from ..store.digests import as_json, digest_of
from ..store.identity import Identity, Kind, kind_of, reads_alike, stored_name
from ..store.store import LAYOUT, POINT_USED, TIMES_TAKEN, holds_solves, read_identity
from ..store.unchecked import chunks_with_batches
from ..types import Array


@dataclass(frozen=True)
class Treatment:
    """What is done with an output once it is read, and so may change without a new run."""

    log: bool | None = None
    markers: tuple[float, ...] | None = None
    may_end_early: bool = False


@dataclass(frozen=True, eq=False)
class RunResult:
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

    def __init__(self, layout: OutputLayout, log: bool | None) -> None:
        self._log = log
        self.layout = layout
        self.positions = np.arange(layout.size)
        self.values = np.zeros(0)

    def read(self) -> Array:
        return self.values

    def space(self, grid: RankGrid) -> Space:
        return space_of(self.layout, self._log, grid.comm)


class OutsideSolver(Solver):
    """A solver that is its own `Program`."""

    readouts: Mapping[str, LaidOutReadout]
    retries = 0

    def __init__(
        self, inputs: Inputs, treatments: Mapping[str, Treatment], *, has_slopes: bool
    ) -> None:
        self.inputs = inputs
        self.readouts = {}
        self.markers = {k: v.markers for k, v in treatments.items() if v.markers is not None}
        self.latest = RunResult(np.zeros(0), {})
        self.timed: list[str] = []  # the outputs, now or earlier, that are a first or last step
        self.reread: list[str] = []  # those whose layout a stored run's folder has shown
        self._earlier: Identity | None = None
        self._treatments = treatments
        self._tangents = OutsideTangents(self) if has_slopes else None

    @abstractmethod
    def open(self, store: Path | None, time_limit: float | None) -> None: ...

    @abstractmethod
    def run(self, job: Job) -> Any: ...

    @abstractmethod
    def cancel(self) -> None: ...

    @abstractmethod
    def layouts(self, outcome: Any) -> dict[str, OutputLayout]:
        """Return the layouts of a run's outputs. `InputError` says why it has none."""

    @abstractmethod
    def result(self, job: Job, outcome: Any, layouts: Mapping[str, OutputLayout]) -> RunResult:
        """A run's values. `InputError` says why it has none."""

    @abstractmethod
    def description(self) -> Identity:
        """The store's record of the `program`, its `address`, and the `sources` of the outputs."""

    def failure(self, outcome: Any, cause: str) -> FailedSolve:
        """What to tell of a run that has ended without usable results."""
        return FailedSolve(cause.rstrip("."))

    def discard(self, outcome: Any) -> None:
        """Clear up after a run that has been read."""

    def kept(self, points: Array) -> Iterator[Finished]:
        return iter(())

    def left_over(self) -> list[Finished]:
        return []

    def forget(self, points: Array) -> None:
        """Nothing is left of its runs, unless they have folders."""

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

    def stored_names(self, earlier: Identity | None) -> dict[str, str]:
        """An output that is read in another way than a store's gets another name there."""
        names = {}
        outputs = earlier["outputs"] if earlier and kind_of(earlier) is Kind.PROGRAM else {}
        for name, source in as_json(self.description()["sources"]).items():
            if name in outputs and not reads_alike(outputs[name]["source"], source):
                names[name] = f"{name} #{digest_of(source)}"
            else:
                names[name] = outputs.get(name, {}).get("stored_as", name)
        return names

    def recall_layout(self, store: Path) -> bytes | None:
        """An output that neither shows is left out, and has the store refused."""
        earlier = self._earlier
        if earlier is None:
            return self._layout_in(self.left_over())[0]
        known = _layouts_in(store)
        if kind_of(earlier) is Kind.PROGRAM and not known:
            return None
        names = self.stored_names(earlier)
        in_use = {stored_name(earlier, name) for name in earlier.get("outputs", ())} & known.keys()
        layouts = {k: known[v] for k, v in names.items() if v in in_use} if names else known
        if len(layouts) < len(names) and len(earlier["inputs"]["names"]) == len(self.inputs):
            layout, reason = self._layout_in(
                self.kept(points_in(chunks_with_batches(store), len(self.inputs)))
            )
            if reason:
                raise InputError(f"the outputs cannot be read from the kept runs: {reason}.")
            if layout:
                self.reread = [name for name in names if name not in layouts]
                layouts = from_bytes(layout) | layouts
        return to_bytes(layouts)

    def _layout_in(self, runs: Iterable[Finished]) -> tuple[bytes | None, str]:
        """That of the first of some runs that has one, or else why the first has none."""
        reason = ""
        for job, outcome, _ in itertools.islice(runs, 4 * FIRST_FEW):
            try:
                return self.layout_of(job, outcome), ""
            except FailedSolve as failure:
                reason = reason or str(failure)
        return None, reason

    def resume(self, store: Path | None) -> None:
        """Learn what the solves in a store are of, if it has any."""
        earlier = read_identity(store) if store else None
        self._earlier = earlier if store and earlier and holds_solves(store, earlier) else None
        outputs = (self._earlier or {}).get("outputs", {})
        sources = {name: output.get("source") for name, output in outputs.items()}
        sources |= self.description()["sources"]
        self.timed = sorted(name for name, source in sources.items() if _step_of(source))

    def adopt(self, layout: bytes) -> None:
        layouts = from_bytes(layout)
        names = [name for name in self.description()["sources"] or layouts if name in layouts]
        self.readouts = {k: LaidOutReadout(layouts[k], self._treatment(k).log) for k in names}
        self.masked_outputs = [name for name in names if self._may_have_gaps(name, layouts[name])]

    def _treatment(self, name: str) -> Treatment:
        return self._treatments.get(name, Treatment())

    def _may_have_gaps(self, name: str, layout: OutputLayout) -> bool:
        return layout.has_gaps or bool(self.markers.get(name) and layout.shape)

    def keep_layout(self, store: Path, identity: Identity) -> None:
        known = _layouts_in(store) if self._earlier else {}
        own = {stored_name(identity, name): each.layout for name, each in self.readouts.items()}
        if self.reread or not own.keys() <= known.keys():
            with replacing(store / LAYOUT) as scratch:
                scratch.write_bytes(to_bytes(known | own))

    def take(self, job: Job, outcome: Any) -> None:
        layouts = {name: readout.layout for name, readout in self.readouts.items()}
        self.latest = self._checked_result(job, outcome, layouts)
        for name, readout in self.readouts.items():
            readout.values = self.latest.values[name]
        self.discard(outcome)

    def end_times(self) -> dict[str, float]:
        sources = self.description()["sources"]
        return {
            name: time
            for name, time in zip(self.timed, self.latest.times.tolist(), strict=True)
            if _step_of(sources.get(name)) == "last" and not self._treatment(name).may_end_early
        }

    def _checked_result(
        self, job: Job, outcome: Any, layouts: Mapping[str, OutputLayout]
    ) -> RunResult:
        try:
            result = self.result(job, outcome, layouts)
        except InputError as error:
            raise self.failure(outcome, str(error)) from None
        cleared, reason = without_markers(result.values, self.markers, SERIAL)
        if reason:
            raise self.failure(outcome, reason)
        for name, values in cleared.items():
            if cause := flaw({name: values}, [name] * self._may_have_gaps(name, layouts[name])):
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


def _step_of(source: Any) -> str:
    """The step that an output's source names, if that is the first or the last."""
    time = source.get("time") if isinstance(source, dict) else None
    return time if isinstance(time, str) else ""


def _layouts_in(store: Path) -> dict[str, OutputLayout]:
    """Return the layouts by their stored names; none if their file is missing or damaged."""
    try:
        return from_bytes((store / LAYOUT).read_bytes())
    except (BadZipFile, ValueError, KeyError, EOFError, OSError):
        return {}


class OutsideState:
    """The outputs in the order of their axes, and the point that the program got."""

    def __init__(self, solver: OutsideSolver) -> None:
        self._solver = solver
        self.positions = {name: readout.positions for name, readout in solver.readouts.items()}
        self.positions[POINT_USED] = np.arange(len(solver.inputs))
        if solver.timed:
            self.positions[TIMES_TAKEN] = np.arange(len(solver.timed))

    def identity(self, earlier: Identity | None, *, anew: bool = False) -> Identity:
        solver = self._solver
        description = dict(solver.description())
        sources = description.pop("sources")
        outputs: dict[str, Any] = {name: {"source": source} for name, source in sources.items()}
        for name, readout in solver.readouts.items():
            layout = readout.layout
            outputs[name] = {
                "source": sources.get(name),
                "shape": layout.shape,
                "layout": layout.digest(),
            }
        for name, stored in solver.stored_names(earlier).items():
            if stored != name:
                outputs[name]["stored_as"] = stored
        for name in solver.reread:
            outputs[name]["is_reread"] = True
        return description | {"outputs": outputs}

    def read(self) -> dict[str, Array]:
        latest = self._solver.latest
        times = {TIMES_TAKEN: latest.times} if self._solver.timed else {}
        return self._solver.stored(latest.point, latest.values) | times

    def outputs(self, point: Array, values: Mapping[str, Array]) -> dict[str, Array]:
        solver = self._solver
        times = values.get(TIMES_TAKEN, np.zeros(0))
        solver.latest = RunResult(values[POINT_USED].copy(), solver.restored(values), times=times)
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
