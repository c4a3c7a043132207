"""Hand tasks to the members of a grid as they become free, with no rank in charge.

The next task's number is kept in a locked file. A counter in one rank's memory would need that
rank's help wherever the network has no atomic operations, and a rank inside a solve gives none.
"""

import fcntl
import os
import socket
import struct
import tempfile
import time
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .layout import RankGrid
from .progress import note

RECORD = struct.Struct("<qq")  # the round, and how many of its tasks have been drawn
EVERYTHING = 2**48
OVERHEAD = 0.02  # the share of its time that a member may spend on drawing
TRIED_BY = 32  # members, spread over the grid, that check that they see one counter


class WorkQueue:
    """The counter is in the temporary folder if all ranks share that, and otherwise in `folder`."""

    def __init__(self, grid: RankGrid, folder: Path) -> None:
        self._grid = grid
        self._round = 0
        self._file: int | None = None  # on the first rank of each member
        if grid.members > 1 and grid.space.rank == 0:
            shared = any(self._open(place) for place in (Path(tempfile.gettempdir()), folder))
            if not shared:
                note(
                    grid.comm,
                    f"the ranks cannot share a locked file in {folder}, so each takes an equal "
                    "share of the samples, however long they take.",
                )

    def _open(self, folder: Path) -> bool:
        leaders = self._grid.ensemble
        name = None
        drawn = -1
        if leaders.rank == 0:
            with suppress(OSError):
                descriptor, name = tempfile.mkstemp(prefix=".partial-counter-", dir=folder)
                os.close(descriptor)
        name, host = leaders.bcast((name, socket.gethostname()))
        tries = leaders.rank % -(-leaders.size // TRIED_BY) == 0
        with suppress(OSError, TypeError):
            self._file = os.open(name, os.O_RDWR)
            weakref.finalize(self, os.close, self._file)
            drawn = self._draw(1) if tries else EVERYTHING + leaders.rank
        numbers, local = zip(*leaders.allgather((drawn, host == socket.gethostname())), strict=True)
        works = min(numbers) >= 0 and len(set(numbers)) == leaders.size
        if name and leaders.rank == 0:
            remove = weakref.finalize(self, Path(name).unlink, missing_ok=True)
            if all(local) or not works:  # other hosts would lose a file that has no name
                remove()
        if not works:
            self._file = None
        return works

    def _draw(self, count: int) -> int:
        assert self._file is not None
        fcntl.lockf(self._file, fcntl.LOCK_EX)
        try:
            current, drawn = RECORD.unpack(os.pread(self._file, 16, 0) or bytes(16))
            if current != self._round:
                drawn = 0
            os.pwrite(self._file, RECORD.pack(self._round, min(drawn + count, EVERYTHING)), 0)
        finally:
            fcntl.lockf(self._file, fcntl.LOCK_UN)
        return drawn

    def tasks(self, count: int, *, singly: bool = False) -> Iterator[int]:
        """This member's tasks among `count`. A collective call must separate two rounds.

        A member that takes a task before its last has ended draws them `singly`.
        """
        self._round += 1
        space = self._grid.space
        drawn = self._drawn(count, singly)
        while (task := space.bcast(next(drawn, None) if space.rank == 0 else None)) is not None:
            yield task

    def _drawn(self, count: int, singly: bool) -> Iterator[int]:
        member, members = self._grid.member, self._grid.members
        if self._file is None:
            yield from range(member, count, members)
            return
        first = member
        size = 1
        latency = float("inf")
        while first < count:
            start = time.perf_counter()
            yield from range(first, min(first + size, count))
            worked = time.perf_counter()
            each = (worked - start) / size
            # Where the file is slow beside the tasks, draw several, but fewer towards the end.
            wanted = latency / (OVERHEAD * each) if first > member and not singly else 1
            size = max(1, int(min(wanted, (count - first) / (4 * members))))
            first = members + self._draw(size)
            latency = min(latency, time.perf_counter() - worked)

    def cancel(self) -> None:
        """Leave nothing of this round for any member to draw."""
        if self._file is not None:
            self._draw(EVERYTHING)
