"""Which solve a process was in when it died, and whether that solve was to blame.

Each rank keeps one small file. Its *head* is rewritten around every solve: a flag that says whether
the rank is solving, and the point. Its *tail* says how the process ended, and is written without
Python's help, since a crash leaves no time for that:

- The operating system appends the number of every signal that arrives.
- A small shell, the *watcher*, appends `!` a moment after this process dies. If the whole job was
  killed, the watcher died too, and there is no `!`.

The next run reads the journals that are left, and gives the points in them failure marks.
"""

import os
import signal
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from ..parallel.stopping import SIGNALS, in_main_thread
from ..types import Array
from .chunks import FailureMark, write_chunk

SOLVING = b"hvj1S"  # both flags start with the format's version
IDLE = b"hvj1-"
DIED_ALONE = b"!"
STOP_SIGNALS = {*SIGNALS, signal.SIGINT}
# `read` returns when our end of its pipe closes. It ignores the signals that mpirun passes on.
WATCHER = "trap '' USR1 TERM INT; read -r _; sleep 0.1; printf '!'"


class Journal:
    """One rank's journal, which is left behind unless the rank is between solves at the end."""

    def __init__(self, path: Path, dimension: int) -> None:
        self._path = path
        self._size = len(IDLE) + 8 * dimension
        self._solving = False

    @contextmanager
    def opened(self) -> Iterator["Journal"]:
        with ExitStack() as stack:
            self._file = stack.enter_context(self._path.open("wb", buffering=0))
            stack.callback(self._remove_if_idle)
            self._file.write(IDLE.ljust(self._size))
            tail = stack.enter_context(self._path.open("ab", buffering=0))
            os.set_blocking(tail.fileno(), False)
            if in_main_thread():
                stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(tail.fileno()))
            watcher = subprocess.Popen(
                ["/bin/sh", "-c", WATCHER],
                stdin=subprocess.PIPE,
                stdout=tail,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(watcher)
            stack.callback(lambda: None if self._solving else watcher.kill())
            yield self

    def _remove_if_idle(self) -> None:
        if not self._solving:
            self._path.unlink(missing_ok=True)

    def begin(self, point: Array) -> None:
        self._solving = True
        os.pwrite(self._file.fileno(), SOLVING + point.tobytes(), 0)

    def end(self, *, overran: bool = False) -> None:
        self._solving = False
        os.pwrite(self._file.fileno(), IDLE, 0)
        if overran:
            self._file.truncate(self._size)


def journal_path(folder: Path, run: str, rank: int) -> Path:
    return folder / f"{run}-{rank}.journal"


def recover_journals(folder: Path, dimension: int) -> list[FailureMark]:
    """Store the failure marks that dead runs' journals call for, and return them."""
    runs: dict[str, list[Path]] = defaultdict(list)
    for path in folder.glob("*.journal"):
        runs[path.stem.partition("-")[0]].append(path)
    marks = []
    for run, paths in runs.items():
        found = _failure_marks([path.read_bytes() for path in paths], dimension)
        if found and not (folder / f"{run}.h5").exists():  # as it does if we were killed just here
            write_chunk(folder / f"{run}.h5", [], found)
            marks += found
        for path in paths:
            path.unlink()
    return marks


def _failure_marks(journals: list[bytes], dimension: int) -> list[FailureMark]:
    """The marks for the solves that the ranks of one run died in.

    A solve that ran over its time, or alone took its process down, gets a whole mark. Solves that
    died with their job get half, and those that were told to stop get none.
    """
    head_size = len(SOLVING) + 8 * dimension
    tails: dict[bytes, bytes] = defaultdict(bytes)  # by point, since ranks may share a solve
    for journal in journals:
        head = journal[:head_size]
        tail = journal[head_size:]
        was_solving = head.startswith(SOLVING) and len(head) == head_size
        was_stopped = signal.SIGALRM not in tail and STOP_SIGNALS.intersection(tail)
        if was_solving and not was_stopped:
            tails[head.removeprefix(SOLVING)] += tail
    marks = []
    for point_bytes, tail in tails.items():
        point = np.frombuffer(point_bytes)
        if signal.SIGALRM in tail:
            marks.append(FailureMark(point, 1.0, "it ran over the time limit for a solve"))
        elif DIED_ALONE in tail and len(tails) == 1:
            marks.append(FailureMark(point, 1.0, "its process died"))
        else:
            marks.append(FailureMark(point, 0.5, "its process died"))
    return marks
