"""A sampler's side of the snapshot store: what it can reuse, and what it adds."""

import itertools
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, SolveError
from ..inputs.inputs import Inputs
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import any_size
from ..parallel.layout import Layout, RankGrid
from ..parallel.progress import note
from ..store import unchecked
from ..store.chunks import SKIP_AT, Damaged, FailureMark, Solve, new_name, read_values, write_chunk
from ..store.claims import claim_in
from ..store.identity import stored_name
from ..store.journal import Journal, journal_path
from ..store.packing import pack_store
from ..store.store import (
    Index,
    StoredAt,
    Writer,
    open_for_writing,
)
from ..types import Array, Indices
from ..wording import listed
from .failures import NOT_FINITE, Failure
from .interface import Solver
from .manifest import Manifest
from .model_record import ModelRecord, cautions_of

LEAST_COMPLETE = 10  # solves that a new output gets, even if stored ones must be made again


@dataclass(frozen=True, eq=False)
class Plan:
    """Points by number: those in the store, those that are given up, and those to solve."""

    stored: list[tuple[StoredAt, int]]
    failures: list[Failure]
    fresh: Indices


def tangent_name(name: str, column: int) -> str:
    """What a store calls the derivative of a part of the state in one input."""
    return f"{name}, tangent {column}"


class StoreSession:
    """An open store, whose lock the caller holds. All ranks make it together.

    A method that is `lenient` also takes the solves that lack the `late` outputs, which a `Model`
    has gained since they were made.
    """

    def __init__(
        self, folder: Path, solver: Solver, inputs: Inputs, grid: RankGrid, *, lenient: bool = False
    ) -> None:
        self.folder = folder
        self._state = state = solver.state
        self._sources = solver.sources
        self._inputs = inputs
        self._grid = grid
        self._lenient = lenient
        counts = grid.space.allgather({k: len(each) for k, each in state.positions.items()})
        self._sizes = {name: sum(each[name] for each in counts) for name in state.positions}
        self.bytes_per_solve = 8 * (sum(self._sizes.values()) + len(inputs))
        self.count = 0  # of the solves in the store
        self.late: list[str] = []
        self._complete = 0  # the solves so far that have those
        self.batch: Path | None = None  # where solves wait while the store is unchecked
        self._writer = Writer(folder)
        self._turn = 0
        self._positions: list[dict[str, Indices]] = []

    @contextmanager
    def opened(self, record: ModelRecord, *, trust: bool = False) -> Iterator["StoreSession"]:
        comm = self._grid.comm
        self._claim = on_root(comm, lambda: claim_in(self.folder))
        self.manifest = manifest = Manifest(self.folder, record, self._sources, comm, trust=trust)
        self.identity = manifest.identity
        for mark in on_root(comm, lambda: open_for_writing(self.folder, manifest.written))[:1]:
            if mark.weight == 1:
                note(comm, f"the last run ended in a solve: {mark.reason}.")
        self.stored_names = {name: stored_name(self.identity, name) for name in self._sizes}
        outputs = self.identity.get("outputs", {})
        late = [name for name in self._sizes if outputs.get(name, {}).get("is_late")]
        self.late = late if self._lenient and len(late) < len(self._sizes) else []
        self._pack()
        self.reindex()
        self._report_damage(self.index.damaged)
        if self._grid.space.size > 1:
            self._positions = any_size(self._grid.space).allgather(self._state.positions)
        path = journal_path(self.folder, comm.bcast(new_name()), comm.rank)
        try:
            with Journal(path, len(self._inputs)).opened() as self.journal:
                yield self
        finally:
            if comm.rank == 0 and self._holds_claim():
                with suppress(OSError):
                    manifest.drop_scratch()
        on_root(comm, self._close)
        self._pack()

    @property
    def cautions(self) -> list[str]:
        return cautions_of(self.identity)

    def _holds_claim(self) -> bool:
        return self._claim is None or self._claim.exists()

    def _check_claim(self) -> None:
        if not self._holds_claim():
            raise SolveError(
                f"another run has taken over {self.folder}, while this one stood still."
            )

    def _close(self) -> None:
        self._check_claim()
        with suppress(OSError):
            unchecked.settle(self.folder)

    def retry_failed(self) -> None:
        """Clear the record of the samples that have failed."""
        retries = [FailureMark(s.point, -s.weight, "retried") for s in self.index.marks.values()]
        if retries:
            path = self.folder / f"{new_name()}.h5"
            on_root(self._grid.comm, lambda: write_chunk(path, [], retries))
        self.index.marks.clear()

    def wait_in(self, name: str) -> None:
        """Keep further solves in a batch of that name, until it has passed."""
        self.batch = unchecked.batch_in(self.folder, name)
        self._writer = Writer(self.batch)

    def _pack(self) -> None:
        with suppress(OSError):  # such as a full disk; the solves are safe as they are
            pack_store(self.folder, self._grid.comm)

    def read_index(self) -> Index:
        centre = self._inputs.centre_and_step()[0]
        names = [stored for name, stored in self.stored_names.items() if name not in self.late]
        return Index(self.folder, names, centre, self._grid.comm)

    def reindex(self) -> None:
        self.index = self.read_index()
        self.count = len(self.index.solves)

    def _report_damage(self, files: list[str]) -> None:
        if files:
            names = listed(files, 3)
            note(self._grid.comm, f"{self.folder} has damaged files, which are ignored: {names}.")

    def bytes_with(self, tangents: int) -> int:
        """Return the size of one solve with that many tangents."""
        return self.bytes_per_solve + 8 * tangents * sum(self._sizes.values())

    def check_room(self, solves: int, tangents: int = 0) -> None:
        """Warn of a disk that will fill up. The run then stops, and loses nothing."""
        stored = len(self.index.extended if tangents else self.index.solves)
        needed = (solves - stored) * self.bytes_with(tangents)
        if self._grid.comm.rank == 0 and needed > (free := shutil.disk_usage(self.folder).free):
            note(
                self._grid.comm,
                f"{solves:,} solves need {needed / 1e6:,.1f} MB more in {self.folder}, and "
                f"{free / 1e6:,.1f} MB are free. Make room, or pass --no-store.",
            )

    def _sizes_with(self, columns: Sequence[int]) -> dict[str, int]:
        """Return the sizes of the state's parts, and of their tangents in some inputs, by their
        stored names.
        """
        sizes = {self.stored_names[name]: size for name, size in self._sizes.items()}
        return sizes | {tangent_name(name, j): n for j in columns for name, n in sizes.items()}

    def tangent_names(self, columns: Sequence[int]) -> set[str]:
        return {tangent_name(name, j) for j in columns for name in self.stored_names.values()}

    def complete(self, points: Array) -> None:
        """Ensure, before a sweep, that enough of the solves so far will have the late outputs."""
        if not self.late or self._complete >= LEAST_COMPLETE:
            return
        index = self.index
        names = {self.stored_names[name] for name in self.late}
        keys = [key for key in index.keys(points) if key not in index.marks]
        lacking = [key for key in keys if key in index.solves and not index.find(key, names)]
        self._complete += len(keys) - len(lacking)
        for key in lacking[: max(0, LEAST_COMPLETE - self._complete)]:
            self.forget(key)
            self._complete += 1

    def forget(self, key: bytes) -> None:
        """Have a stored solve made again."""
        self.count -= self.index.solves.pop(key, None) is not None
        self.index.extended.pop(key, None)

    def plan(self, points: Array, columns: Sequence[int] = ()) -> Plan:
        """A solve that lacks the tangent in one of the `columns` counts as one to make."""
        further = self.tangent_names(columns)
        stored = []
        failures = []
        fresh = list[int]()
        suspects = list[int]()
        known = self.index.solves or self.index.marks
        for number, key in enumerate(self.index.keys(points) if known else [b""] * len(points)):
            mark = self.index.marks.get(key)
            if place := self.index.find(key, further):
                stored.append((place, number))
            elif mark and mark.weight >= SKIP_AT:
                failures.append(Failure(number, points[number].tolist(), mark.reason))
            else:
                (suspects if mark and mark.weight > 0 else fresh).append(number)
        # Those that died together are kept apart, so that one of them cannot condemn the others.
        apart = np.linspace(0, len(fresh), len(suspects), endpoint=False).astype(int)
        return Plan(sorted(stored), failures, np.insert(np.array(fresh, np.int64), apart, suspects))

    def recall(
        self, plan: Plan, points: Array, lost: list[int], columns: Sequence[int] = ()
    ) -> Iterator[tuple[int, dict[str, Array], list[dict[str, Array]]]]:
        """The outputs and whole tangents of this member's share of the stored solves.

        Unreadable ones go to `lost`.
        """
        grid = self._grid
        damaged: list[str] = []
        share = plan.stored[Layout.even(len(plan.stored), grid.ensemble).owned]
        for file, entries in itertools.groupby(share, lambda e: e[0].file):
            if (values := self._values_in(file, columns, damaged)) is None:
                lost += [number for _, number in entries]
                continue
            for place, number in entries:
                yield number, *self._restored(points[number], values, place.row, columns)
        self._report_damage(
            sorted({file for part in grid.comm.allgather(damaged) for file in part})
        )

    def restore(self, point: Array) -> bool:
        """Make a stored solve this member's latest one. Return whether there is such a one."""
        place = self.index.find(self.index.keys(point[None])[0], set())
        if not place or (values := self._values_in(place.file, (), [])) is None:
            return False
        self._restored(point, values, place.row, ())
        return True

    def _values_in(
        self, file: str, columns: Sequence[int], damaged: list[str]
    ) -> dict[str, Array] | None:
        """Read a file on all ranks of this member, or add it to the `damaged`."""
        late, values = [self.stored_names[name] for name in self.late], None
        with errors_on_all_ranks(self._grid.space):
            try:
                values = read_values(self.folder / file, self._sizes_with(columns), late)
            except Damaged:
                damaged.append(file)
        return values if all(self._grid.space.allgather(values is not None)) else None

    def _restored(
        self, point: Array, values: Mapping[str, Array], row: int, columns: Sequence[int]
    ) -> tuple[dict[str, Array], list[dict[str, Array]]]:
        names = self.stored_names
        state = {name: values[stored][row] for name, stored in names.items()}
        tangents = [{k: values[tangent_name(v, j)][row] for k, v in names.items()} for j in columns]
        return self._state.outputs(point, state), tangents

    def keep(
        self,
        point: Array,
        seconds: float,
        masked: Collection[str],
        tangents: Mapping[int, dict[str, Array]],
    ) -> None:
        """Store the solve that this member has just made. Its ranks take turns to write.

        The values named in `masked` may have NaN, and so may the `tangents`, which are by input.
        """
        space = self._grid.space
        values = self._gathered(self._state.read())
        is_finite = all(name in masked or np.isfinite(each).all() for name, each in values.items())
        slopes = {column: self._gathered(tangent) for column, tangent in tangents.items()}
        if not is_finite:
            self._writer.add(FailureMark(point, SKIP_AT, NOT_FINITE), seconds)
        elif values:
            stored = self.as_stored(values, slopes)
            self._writer.add(Solve(point, stored, seconds * space.size, self._turn == 0), seconds)
        self._turn += 1

    def as_stored(
        self, values: Mapping[str, Array], tangents: Mapping[int, Mapping[str, Array]]
    ) -> dict[str, Array]:
        names = self.stored_names
        stored = {names[name]: each for name, each in values.items()}
        for column, tangent in tangents.items():
            stored |= {tangent_name(names[name], column): each for name, each in tangent.items()}
        return stored

    def _gathered(self, values: dict[str, Array]) -> dict[str, Array]:
        """The whole arrays on the rank whose turn it is, and nothing on the others."""
        space = self._grid.space
        if space.size == 1:
            return values
        parts = any_size(space).gather(values, root=self._turn % space.size)
        values = {name: np.empty(size) for name, size in self._sizes.items() if parts}
        for positions, part in zip(self._positions, parts or [], strict=False):
            for name, whole in values.items():
                whole[positions[name]] = part[name]
        return values

    def mark(self, point: Array, reason: str, seconds: float, weight: float = SKIP_AT) -> None:
        if self._grid.space.rank == 0:
            self._writer.add(FailureMark(point, weight, reason), seconds)

    def withdraw(self) -> None:
        """Take back all that this rank has added."""
        self._writer.withdraw()

    def flush(self, *, if_due: bool = False) -> Exception | None:
        """Write this rank's latest solves, and return why that must not or cannot be done."""
        if if_due and not self._writer.is_due:
            return None
        try:
            self._check_claim()
            self.manifest.note_files()
            self._writer.flush()
            if self.batch and unchecked.verdict_on(self.batch) == unchecked.PASSED:
                self.batch = None
                self._writer = Writer(self.folder)
        except (InputError, SolveError) as trouble:
            self._writer.drop()
            return trouble
        except OSError as error:
            return SolveError(
                f"cannot write to {self.folder}: {error.strerror or error}. The solves that it "
                "holds are safe; make room, and the same command resumes."
            )
        return None
