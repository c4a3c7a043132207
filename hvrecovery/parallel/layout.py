"""Who owns what: contiguous ranges of an axis, and the ensemble × space grid of ranks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from ..checks import check_count
from ..errors import InputError
from ..types import Indices
from .comm import SERIAL, Comm, allstack, any_size

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Layout:
    """Rank p owns the positions `bounds[p]:bounds[p + 1]`, which may be none."""

    comm: Comm
    bounds: Indices

    @classmethod
    def even(cls, total: int, comm: Comm = SERIAL) -> "Layout":
        return cls(comm, total * np.arange(comm.size + 1) // comm.size)

    @property
    def total(self) -> int:
        return int(self.bounds[-1])

    @property
    def owned(self) -> slice:
        return slice(int(self.bounds[self.comm.rank]), int(self.bounds[self.comm.rank + 1]))

    @property
    def size(self) -> int:
        return self.owned.stop - self.owned.start

    def gather(self, block: np.ndarray) -> np.ndarray:
        """Join the ranks' blocks along the last axis, on every rank."""
        if self.comm.size == 1:
            return block
        return np.ascontiguousarray(allstack(self.comm, block.T).T)

    def shares(self, positions: Indices) -> list[slice]:
        """Cut ascending `positions` into the runs that each rank owns."""
        cuts = np.searchsorted(positions, self.bounds)
        return [slice(cuts[rank], cuts[rank + 1]) for rank in range(self.comm.size)]


class RankGrid:
    """Ranks as ensemble members, each of which spreads one mesh over `space_ranks` ranks.

    `space` joins the ranks of one member, and `ensemble` the ranks that have the same place in
    their members.
    """

    def __init__(self, comm: Comm, space_ranks: int = 1) -> None:
        check_count("space_ranks", space_ranks, 1)
        if comm.size % space_ranks:
            divisors = [str(n) for n in range(1, comm.size + 1) if comm.size % n == 0]
            raise InputError(
                f"--space-ranks {space_ranks} does not divide the number of ranks, {comm.size}. "
                f"Use {' or '.join(divisors)}, or start a multiple of {space_ranks} ranks."
            )
        self.comm = comm
        self.members = comm.size // space_ranks
        self.member = comm.rank // space_ranks
        self.space, self.ensemble = _split(comm, space_ranks)


def _split(comm: Comm, space_ranks: int) -> tuple[Comm, Comm]:
    """A grid's two communicators.

    Results keep meshes on them, and outlive their study. So a grid makes none if it can, and
    otherwise one pair that all later grids share, and that is freed with `comm`.
    """
    if comm.size == 1:
        return comm, comm
    alone = import_module("mpi4py.MPI").COMM_SELF
    if space_ranks == 1:
        return alone, comm
    if space_ranks == comm.size:
        return comm, alone
    if comm.Get_attr(_splits_key()) is None:
        comm.Set_attr(_splits_key(), {})
    splits = comm.Get_attr(_splits_key())
    if space_ranks not in splits:
        member, place = divmod(comm.rank, space_ranks)
        splits[space_ranks] = comm.Split(member, place), comm.Split(place, member)
    return splits[space_ranks]


@cache
def _splits_key() -> int:
    mpi = import_module("mpi4py.MPI")

    def free(comm: Comm, key: int, splits: dict[int, tuple[Comm, Comm]]) -> None:
        if comm != mpi.COMM_WORLD:  # whose end is MPI's own
            for pair in splits.values():
                for part in pair:
                    part.Free()

    return mpi.Comm.Create_keyval(delete_fn=free)


@contextmanager
def teams(comm: Comm, count: int) -> Iterator[tuple[int, Comm]]:
    """Deal the ranks into `count` teams, and give this rank's team number and communicator."""
    number = comm.rank % count
    team = comm.Split(number, comm.rank)
    try:
        yield number, team
    finally:
        team.Free()


def spread(
    task: Callable[[T, Comm], R], items: Sequence[T], comm: Comm, *, most_teams: int | None = None
) -> list[R]:
    """`[task(item, team) for item in items]` on every rank, each computed by one team of ranks."""
    count = max(1, min(comm.size, len(items), most_teams or comm.size))
    with teams(comm, count) as (number, team):
        mine = [task(item, team) for item in items[number::count]]
    parts = any_size(comm).allgather(mine if comm.rank < count else None)
    return [parts[i % count][i // count] for i in range(len(items))]


def in_runs(rows: np.ndarray, size: int) -> list[Any]:
    """Cut rows into runs of that size, for work within a bounded memory. No rows make one run."""
    return np.split(rows, range(size, len(rows), size))
