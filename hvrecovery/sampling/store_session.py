"""A sampler's side of the snapshot store: what it can reuse, and what it adds."""

import itertools
import json
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..inputs.inputs import Inputs, stored_inputs
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import any_size
from ..parallel.layout import Layout, RankGrid
from ..parallel.progress import note
from ..store import identity as identities
from ..store.chunks import SKIP_AT, Damaged, FailureMark, Solve, new_name, read_values, write_chunk
from ..store.journal import Journal, journal_path
from ..store.packing import pack_store
from ..store.store import (
    Index,
    Place,
    Writer,
    forget_failures,
    holds_solves,
    open_for_writing,
    read_identity,
)
from ..types import Array, Indices
from ..wording import listed
from .failures import NOT_FINITE, Failure
from .interface import State


@dataclass(frozen=True, eq=False)
class Plan:
    """Points by number: those in the store, those that are given up, and those to solve."""

    stored: list[tuple[Place, int]]
    failures: list[Failure]
    fresh: Indices


def tangent_name(name: str, column: int) -> str:
    """What a store calls the derivative of a part of the state in one input."""
    return f"{name}, tangent {column}"


class StoreSession:
    """An open store, whose lock the caller holds. All ranks make it together."""

    def __init__(self, folder: Path, state: State, inputs: Inputs, grid: RankGrid) -> None:
        self.folder = folder
        self._state = state
        self._inputs = inputs
        self._grid = grid
        counts = grid.space.allgather({k: len(each) for k, each in state.positions.items()})
        self._sizes = {name: sum(each[name] for each in counts) for name in state.positions}
        self.bytes_per_solve = 8 * (sum(self._sizes.values()) + len(inputs))
        self.cautions: list[str] = []
        self.other_inputs: Inputs | None = None  # the store's, if it is reused under other laws
        self.count = 0  # of the solves in the store
        self._writer = Writer(folder)
        self._turn = 0
        self._positions: list[dict[str, Indices]] = []

    @contextmanager
    def opened(
        self, seed: int, data_files: Sequence[Path], retry_failed: bool, reuse: bool = False
    ) -> Iterator["StoreSession"]:
        comm = self._grid.comm
        identity = self._checked(seed, data_files, reuse)
        for mark in on_root(comm, lambda: open_for_writing(self.folder, identity))[:1]:
            if mark.weight == 1:
                note(comm, f"the last run ended in a solve: {mark.reason}.")
        self._pack()
        self.index = self.read_index()
        self.count = len(self.index.solves)
        if retry_failed and self.index.marks:
            retries = [
                FailureMark(s.point, -s.weight, "retried") for s in self.index.marks.values()
            ]
            on_root(comm, lambda: write_chunk(self.folder / f"{new_name()}.h5", [], retries))
            self.index.marks.clear()
        self._report_damage(self.index.damaged)
        if self.index.incomplete:
            count = self.index.incomplete
            note(comm, f"{count:,} stored solves lack a new output, and are made again as needed.")
        if self._grid.space.size > 1:
            self._positions = any_size(self._grid.space).allgather(self._state.positions)
        path = journal_path(self.folder, comm.bcast(new_name()), comm.rank)
        with Journal(path, len(self._inputs)).opened() as self.journal:
            yield self
        self._pack()

    def _pack(self) -> None:
        with suppress(OSError):  # such as a full disk; the solves are safe as they are
            pack_store(self.folder, self._grid.comm)

    def read_index(self) -> Index:
        centre = self._inputs.centre_and_step()[0]
        return Index(self.folder, list(self._sizes), centre, self._grid.comm)

    def _checked(self, seed: int, data_files: Sequence[Path], reuse: bool) -> identities.Identity:
        """The identity to record, unless the store is another problem's."""
        comm = self._grid.comm
        described = self._inputs.describe()
        general: identities.Identity = {
            "seed": seed,
            "doubts": [],
            "inputs": {
                key: value for key, value in described.items() if key not in ("groups", "declared")
            },
            "data_files": on_root(comm, lambda: identities.digests(data_files)),
        }
        old = on_root(comm, lambda: read_identity(self.folder))
        has_other_laws = old is not None and identities.differ_in_laws(
            old["inputs"], general["inputs"]
        )
        if old and has_other_laws and reuse:  # the store stays that of its own laws
            self.other_inputs = stored_inputs(old["inputs"])
            general["inputs"] = old["inputs"]

        def current() -> identities.Identity:
            text = json.dumps(general | self._state.identity(old), default=lambda v: v.tolist())
            return comm.bcast(json.loads(text))

        new = first = current()
        if old is None:
            return new
        may_be_noisy = identities.kind_of(new) is identities.Kind.RESULTS
        if may_be_noisy and (
            identities.differences(old, new) or identities.conflicting_outputs(old, new)
        ):
            new = identities.with_noise_margin(new, [current(), current()])
        unlike = identities.differences(old, new)
        both = new
        if not unlike:
            both = identities.joined(old, new)
        if (unlike or both["doubts"]) and not on_root(comm, lambda: holds_solves(self.folder, old)):
            on_root(comm, lambda: forget_failures(self.folder))
            return first
        if unlike:
            hint = (
                " --reuse takes those that suit the new laws."
                if has_other_laws and not reuse
                else ""
            )
            raise InputError(
                f"the solves in {self.folder} are of another problem: {'; '.join(unlike)}. "
                f"Choose another folder, or pass --fresh to set them aside.{hint}"
            )
        merged = "the merged parts differ in {!r} by more than its noise"
        self.cautions += [
            f"Between the stored solves, {doubt}. All were used; --fresh would make them again."
            for doubt in (
                *both["doubts"],
                *map(merged.format, identities.conflicting_outputs(old, new)),
            )
        ]
        return both

    def _report_damage(self, files: list[str]) -> None:
        if files:
            names = listed(files, 3)
            note(self._grid.comm, f"{self.folder} has damaged files, which are ignored: {names}.")

    def bytes_with(self, tangents: int) -> int:
        """Of one solve with that many tangents."""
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
        """Of the state's parts, and of their tangents in some inputs."""
        sizes = self._sizes.items()
        return self._sizes | {tangent_name(name, j): size for j in columns for name, size in sizes}

    def tangent_names(self, columns: Sequence[int]) -> set[str]:
        return self._sizes_with(columns).keys() - self._sizes.keys()

    def plan(self, points: Array, columns: Sequence[int] = ()) -> Plan:
        """A solve that lacks the tangent in one of the `columns` is made again."""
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
        damaged = []
        share = plan.stored[Layout.even(len(plan.stored), grid.ensemble).owned]
        for file, entries in itertools.groupby(share, lambda e: e[0].file):
            values = None
            with errors_on_all_ranks(grid.space):
                try:
                    values = read_values(self.folder / file, self._sizes_with(columns))
                except Damaged:
                    damaged.append(file)
            if not all(grid.space.allgather(values is not None)) or values is None:
                lost += [number for _, number in entries]
                continue
            for place, number in entries:
                row = {name: block[place.row] for name, block in values.items()}
                state = {name: row[name] for name in self._sizes}
                tangents = [{name: row[tangent_name(name, j)] for name in state} for j in columns]
                yield number, self._state.outputs(points[number], state), tangents
        self._report_damage(
            sorted({file for part in grid.comm.allgather(damaged) for file in part})
        )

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
        for column, tangent in tangents.items():
            values |= {tangent_name(k, column): v for k, v in self._gathered(tangent).items()}
        if not is_finite:
            self._writer.add(FailureMark(point, SKIP_AT, NOT_FINITE))
        elif values:
            self._writer.add(Solve(point, values, seconds * space.size, self._turn == 0))
        self._turn += 1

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

    def mark(self, point: Array, reason: str, weight: float = SKIP_AT) -> None:
        if self._grid.space.rank == 0:
            self._writer.add(FailureMark(point, weight, reason))

    def flush(self, *, if_due: bool = False) -> str:
        """Write this rank's latest solves, and return why that failed."""
        try:
            self._writer.flush_if_due() if if_due else self._writer.flush()
        except OSError as error:
            return (
                f"cannot write to {self.folder}: {error.strerror or error}. The solves that it "
                "holds are safe; make room, and the same command resumes."
            )
        return ""
