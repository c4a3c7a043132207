"""Solve a problem at many points, on the ensemble × space grid of ranks."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..hilbert.inner import InnerProduct
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import SERIAL, Comm, any_size
from ..parallel.layout import RankGrid
from ..parallel.memory import require_memory
from ..parallel.progress import progress
from ..stack.firedrake_internals import check_release
from ..stack.pyop2_flags import avoid_wrong_kernels, processor, share_kernels
from ..types import Array, Indices
from .construction import built
from .dispatcher import Dispatcher
from .failures import Failure
from .first_runs import FIRST_FEW, first_layout
from .interface import Job, ModelLike, Solver, Tangents
from .member import Member
from .program_store import ProgramStore
from .program_sweep import ProgramSweeper
from .store_session import StoreSession
from .sweep import Sweeper


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The outputs at the points whose solves succeeded. Each rank has a slice of every field.

    The `points` are those that the model got: an outside program's may have been rounded.
    `end_times` has, for such a program's outputs that are a last step, when each run ended.

    With k `columns`, field i k + c of an output's `tangents` is its derivative at point i in the
    input `columns[c]`, in that input's own unit. It has NaN if it could not be computed.
    """

    points: Array
    numbers: Indices
    outputs: dict[str, HilbertVector]
    failures: list[Failure]
    reused: int = 0
    columns: tuple[int, ...] = ()
    tangents: dict[str, HilbertVector] = field(default_factory=dict)
    end_times: dict[str, Array] = field(default_factory=dict)

    def joined(self, later: "Snapshots") -> "Snapshots":
        outputs = {
            name: fields.joined(later.outputs[name]) for name, fields in self.outputs.items()
        }
        points = np.vstack([self.points, later.points])
        numbers = np.r_[self.numbers, later.numbers]
        failures, reused = self.failures + later.failures, self.reused + later.reused
        tangents = {name: each.joined(later.tangents[name]) for name, each in self.tangents.items()}
        return Snapshots(points, numbers, outputs, failures, reused, self.columns, tangents)

    def with_tangents(self, name: str) -> tuple[HilbertVector, Indices]:
        """An output's snapshots followed by their tangents, and the point that each belongs to.

        A tangent is multiplied by the spread of its input, and is 0 if it could not be computed.
        """
        numbers = np.arange(len(self.points))
        if not self.columns:
            return self.outputs[name], numbers
        tangents = self.tangents[name]
        spreads = np.tile(self.points.std(axis=0)[list(self.columns)], len(numbers))
        spreads[~np.isfinite(tangents.norms())] = 0
        block = np.nan_to_num(tangents.block) * spreads[:, None]
        owners = np.r_[numbers, np.repeat(numbers, len(self.columns))]
        return self.outputs[name].joined(HilbertVector(block, tangents.inner)), owners

    def without(self, names: Collection[str]) -> "Snapshots":
        return self._select(slice(None), [name for name in self.outputs if name not in names])

    def first(self, count: int) -> "Snapshots":
        return self._select(slice(count), list(self.outputs))

    def having(self, name: str) -> "Snapshots":
        """Those in which an output is not missing. All ranks call this."""
        rows = present_rows(self.outputs[name])
        return self if len(rows) == len(self.points) else self._select(rows, [name])

    def failing(self, reasons: Mapping[int, str], asked: Array) -> "Snapshots":
        """Return these with some rows as failures, for these reasons.

        `asked` has the points by number.
        """
        numbers = self.numbers.tolist()
        new = [Failure(numbers[k], asked[numbers[k]].tolist(), why) for k, why in reasons.items()]
        failures = sorted([*self.failures, *new], key=lambda failure: failure.sample)
        rows = np.delete(np.arange(len(numbers)), list(reasons))
        return replace(self._select(rows, list(self.outputs)), failures=failures)

    def _select(self, rows: Indices | slice, names: Sequence[str]) -> "Snapshots":
        """A slice from the start copies nothing."""
        count = len(self.columns)
        slopes: Any = slice(count * len(self.points[rows]))
        if not isinstance(rows, slice):
            slopes = np.add.outer(count * rows, np.arange(count)).ravel()
        return replace(
            self,
            points=self.points[rows],
            numbers=self.numbers[rows],
            outputs={name: self.outputs[name][rows] for name in names},
            tangents={name: self.tangents[name][slopes] for name in names if self.columns},
            end_times={},
        )

    def with_columns(self, columns: Sequence[int]) -> "Snapshots":
        """Return these with the tangents in only these of its inputs."""
        places = [self.columns.index(j) for j in columns]
        rows = np.add.outer(len(self.columns) * np.arange(len(self.points)), places).ravel()
        tangents = {name: each[rows] for name, each in self.tangents.items()}
        return replace(self, columns=tuple(columns), tangents=tangents)


def present_rows(values: HilbertVector) -> Indices:
    """The snapshots that are not NaN throughout. All ranks call this."""
    is_missing = np.asarray(np.isnan(values.block[:, :1]).all(axis=1))
    is_missing[is_missing] = np.isnan(values.block[is_missing]).all(axis=1)
    return np.flatnonzero(~np.all(values.inner.layout.comm.allgather(is_missing), axis=0))


class Sampler:
    """Builds the model once on each ensemble member. Nothing is solved until it is asked.

    All ranks of `comm` make it, and call each method, together.
    """

    def __init__(
        self,
        problem: ModelLike,
        comm: Comm,
        space_ranks: int = 1,
        solve_time_limit: float | None = None,
        jobs: int = 1,
    ) -> None:
        if comm is SERIAL and callable(problem):  # which may build a mesh on it
            with suppress(ImportError, RuntimeError):
                comm = import_module("mpi4py.MPI").COMM_SELF
        self.grid = RankGrid(comm, space_ranks)
        self.untested_firedrake = check_release()
        avoid_wrong_kernels()
        share_kernels(self.grid.space.allgather(processor()))
        self.model, self.random_fields = built(problem, self.grid)
        self.inputs = self.model.inputs
        self._member = Member(self.model, self.grid, solve_time_limit, jobs)
        self._columns: tuple[
            int, ...
        ] = ()  # in which an outside program's first runs differentiate
        self._sweeper: Sweeper | None = None

    def close(self) -> None:
        """Free the communicator that it has made, and end any outside runs."""
        self._member.close()

    @property
    def solver(self) -> Solver:
        return self._member.solver

    def require_tangents(self) -> Tangents:
        """Refuse a model that has none."""
        self._columns = tuple(range(len(self.inputs)))
        return self._member.tangents

    @property
    def dispatcher(self) -> Dispatcher | None:
        """What keeps an outside program's runs going, if the solver has one."""
        return self._member.dispatcher if self.solver.program() else None

    def start_program(
        self, store: Path | None, first_points: Callable[[int], Array], first: int = 0
    ) -> None:
        """Give an outside program's solver its outputs.

        Their layout is the one in the `store`, or else that of the first sample that succeeds.
        `first_points(n)` gives up to n samples from number `first` on, whose runs a sweep reuses.
        """
        comm = self.grid.comm
        dispatcher = self.dispatcher
        assert dispatcher is not None
        with errors_on_all_ranks(comm):
            dispatcher.program.open(store, self._member.time_limit)
        layout = on_root(comm, lambda: dispatcher.program.recall_layout(store)) if store else None
        if layout is None:
            points = first_points(FIRST_FEW + comm.size * dispatcher.jobs)
            jobs = [Job(first + k, point, self._columns) for k, point in enumerate(points)]
            layout = first_layout(dispatcher, jobs, comm)
        dispatcher.program.adopt(layout)

    def open(
        self,
        session: StoreSession | None = None,
        deadline: float = math.inf,
        *,
        partial: bool = False,
        trust: bool = False,
        is_task: bool = False,
    ) -> Sweeper:
        """Keep later solves in that store, and start none that would end after the `deadline`.

        With `partial`, a sample counts though some of its numbers are NaN. An outside program's
        store is checked, unless it is taken on `trust` or this `is_task` of a job array.
        """
        if dispatcher := self.dispatcher:
            store = None
            if session:
                store = ProgramStore(session, self.solver, dispatcher, self.inputs, self.grid.comm)
                store.prepare(self._columns, trust=trust, is_task=is_task)
            self._sweeper = ProgramSweeper(self._member, dispatcher, session, store, deadline)
        else:
            self._sweeper = Sweeper(self._member, session, deadline, partial=partial)
        return self._sweeper

    @property
    def sweeper(self) -> Sweeper:
        return self._sweeper or self.open()

    @cached_property
    def spaces(self) -> dict[str, Space]:
        self.solver.to_nominal()
        return {name: readout.space(self.grid) for name, readout in self.solver.readouts.items()}

    def memory_for(self, snapshots: int) -> int:
        """Bytes, over all ranks, to hold that many snapshots and to rearrange them."""
        sizes = (len(readout.positions) for readout in self.solver.readouts.values())
        return 16 * snapshots * sum(self.grid.space.allgather(sum(sizes)))

    def check_memory(self, snapshots: int) -> None:
        values = self.memory_for(1) // 16
        what = f"keeping {snapshots:,} snapshots of {values:,} values"
        remedy = "Use more nodes or fewer samples."
        require_memory(self.memory_for(snapshots), self.grid.comm, what, remedy)

    def prepare(self, solves: int, columns: Sequence[int] = ()) -> None:
        """Do what pays off over that many solves, with tangents in the inputs of `columns`."""
        self._member.prepare(solves, columns)

    @property
    def size_hint(self) -> int:
        """Roughly the number of values in a snapshot; if possible without making the solver."""
        if self.model.is_outside and not self.solver.readouts:
            return 1
        return self.model.unknowns() or sum(s.inner.layout.total for s in self.spaces.values())

    def solve(
        self,
        points: Array,
        *,
        title: str = "solving",
        bar: tqdm | None = None,
        patience: float = np.inf,
        keep: bool = True,
        last: bool = False,
        columns: Sequence[int] = (),
        first: int = 0,
    ) -> Snapshots:
        """The outputs at all points, advancing a progress `bar` or else one of its own.

        More failures than `patience` end it early. Without `keep`, outputs only go to the store.
        After the `last` points, the solver makes room for the fit. Tangents are taken in the inputs
        whose ascending numbers are `columns`. The points are a study's samples from `first` on.
        """
        grid = self.grid
        if self.dispatcher and not self.solver.readouts:
            self.start_program(None, lambda count: points[:count], first)
        with (
            nullcontext(bar) if bar is not None else progress(title, len(points), grid.comm) as bar
        ):
            results = self.sweeper.sweep(
                points, bar, patience, keep=keep, columns=columns, first=first
            )
        self.solver.to_nominal()
        if last:
            self.solver.release_memory()
        numbers, failed = zip(
            *grid.ensemble.allgather((results.numbers, results.failures)), strict=True
        )
        failures = sorted(chain(*failed), key=lambda failure: failure.sample)
        good = np.unique(np.concatenate(numbers)).astype(int)
        places = np.searchsorted(good, results.numbers)
        outputs = {
            name: self.to_slices(name, rows, places, len(good))
            for name, rows in results.rows.items()
        }
        places = np.add.outer(len(columns) * places, np.arange(len(columns))).ravel()
        tangents = {
            name: self.to_slices(name, rows, places, len(good) * len(columns))
            for name, rows in results.tangents.items()
        }
        used = points[good]
        ends: dict[str, Array] = {}
        for got, times in any_size(grid.ensemble).allgather(
            (results.points_used, results.end_times)
        ):
            for number, point in got.items():
                used[row := np.searchsorted(good, number)] = point
                for name, time in times[number].items():
                    ends.setdefault(name, np.zeros(len(good)))[row] = time
        return Snapshots(
            used, good, outputs, failures, results.reused, tuple(columns), tangents, ends
        )

    def to_slices(self, name: str, rows: list[Array], places: Indices, count: int) -> HilbertVector:
        """Return `slices_of` an output's snapshots."""
        positions, inner = self.solver.readouts[name].positions, self.spaces[name].inner
        return slices_of(self.grid, positions, inner, rows, places, count)


def slices_of(
    grid: RankGrid,
    positions: Indices,
    inner: InnerProduct,
    rows: list[Array],
    places: Indices,
    count: int,
) -> HilbertVector:
    """Trade whole snapshots for a slice of each, a few at a time. This empties `rows`.

    This rank has their values at the `positions`, and they have those `places` among `count`.
    """
    comm = grid.comm
    shares = inner.layout.shares(positions)
    sources = comm.alltoall([positions[share] for share in shares])
    block = np.empty((count, inner.layout.size))
    step = max(1, 2**22 * grid.space.size // inner.layout.total)
    for start in range(0, max(comm.allgather(len(rows))), step):
        batch = np.array(rows[:step]).reshape(len(rows[:step]), len(positions))
        del rows[:step]
        parcels = [(places[start : start + step], batch[:, share]) for share in shares]
        for columns, (numbers, values) in zip(sources, comm.alltoall(parcels), strict=True):
            if len(columns) == inner.layout.size:  # several times faster
                block[numbers] = values
            else:
                block[np.ix_(numbers, columns - inner.layout.owned.start)] = values
    return HilbertVector(block, inner)
