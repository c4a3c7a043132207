"""Which solve a process was in when it died, and whether that solve was to blame.

A journal holds a flag and a point, and then whatever is appended without Python's help: the number
of each signal that arrives, and a mark from a witness that outlives this process but not its job.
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
from .chunks import Strike, write_chunk

SOLVING, IDLE, ALONE = b"hvj1S", b"hvj1-", b"!"  # the flags start with the format's version
WITNESS = "trap '' USR1 TERM INT; read -r _; sleep 0.1; printf '!'"  # mpirun signals it too
FROM_OUTSIDE = {*SIGNALS, signal.SIGINT}


class Journal:
    """One rank's journal, which is left behind unless the rank is between solves at the end."""

    def __init__(self, path: Path, dimension: int) -> None:
        self._path, self._size, self._solving = path, len(IDLE) + 8 * dimension, False

    @contextmanager
    def kept(self) -> Iterator["Journal"]:
        with ExitStack() as stack:
            self._file = stack.enter_context(self._path.open("wb", buffering=0))
            stack.callback(self._remove_if_idle)
            self._file.write(IDLE.ljust(self._size))
            tail = stack.enter_context(self._path.open("ab", buffering=0))
            os.set_blocking(tail.fileno(), False)
            if in_main_thread():
                stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(tail.fileno()))
            witness = subprocess.Popen(
                ["/bin/sh", "-c", WITNESS],
                stdin=subprocess.PIPE,
                stdout=tail,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(witness)
            stack.callback(lambda: None if self._solving else witness.kill())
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


def settle(folder: Path, dimension: int) -> list[Strike]:
    """Turn the journals of dead runs into strikes, and return those.

    A solve that ran over its time, or alone took its process down, gets a whole strike. Solves that
    died with their job get half, and those that were told to stop get none.
    """
    runs: dict[str, list[Path]] = defaultdict(list)
    for path in folder.glob("*.journal"):
        runs[path.stem.partition("-")[0]].append(path)
    strikes, size = [], len(IDLE) + 8 * dimension
    for run, paths in runs.items():
        endings: dict[bytes, bytes] = defaultdict(bytes)
        for entry in map(Path.read_bytes, paths):
            head, tail = entry[:size], entry[size:]
            excused = signal.SIGALRM not in tail and FROM_OUTSIDE.intersection(tail)
            if head.startswith(SOLVING) and len(head) == size and not excused:
                endings[head[len(SOLVING) :]] += tail
        found = []
        for point, tail in endings.items():
            if signal.SIGALRM in tail:
                verdict = 1.0, "it ran over the time limit for a solve"
            else:
                verdict = 1.0 if ALONE in tail and len(endings) == 1 else 0.5, "its process died"
            found.append(Strike(np.frombuffer(point), *verdict))
        if found and not (folder / f"{run}.h5").exists():  # as it does if we were killed just here
            write_chunk(folder / f"{run}.h5", [], found)
            strikes += found
        for path in paths:
            path.unlink()
    return strikes
