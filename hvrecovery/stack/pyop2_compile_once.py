"""Have each kernel compiled once, however many ensemble members need it at the same moment.

PyOP2 compiles once for each communicator that misses its disk cache. Here a member that misses
takes a lock in that cache, and the others wait for the entry. A warm cache costs nothing, and a
cache on each node's own disk is filled once for each node.
"""

from __future__ import annotations

import fcntl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .firedrake_internals import kernel_caching

LONGEST_WAIT = 600.0  # seconds, after which a member compiles for itself

_lock_files: dict[Path, Any] = {}


@contextmanager
def compiling_once() -> Iterator[None]:
    caching = kernel_caching()
    if caching is None:
        yield
        return
    look_up = caching.get_cache_entry

    def look_up_or_wait(comm: Any, entries: Any, key: Any) -> Any:
        def missing() -> bool:
            return look_up(comm, entries, key) is caching.CACHE_MISS

        value = look_up(comm, entries, key)
        if not hasattr(entries, "cachedir") or not any(comm.allgather(value is caching.CACHE_MISS)):
            return value
        if comm.rank == 0:
            with suppress(OSError):  # a file system without locks
                byte = int(caching.as_hexdigest(key)[:7], 16)
                _claim(_lock_file(Path(entries.cachedir)), byte, missing)
        comm.Barrier()
        return look_up(comm, entries, key)

    caching.get_cache_entry = look_up_or_wait
    try:
        yield
    finally:
        caching.get_cache_entry = look_up
        release_claims()


def release_claims() -> None:
    """Let others compile what this process has claimed, and may have failed at."""
    while _lock_files:
        _lock_files.popitem()[1].close()


def _lock_file(folder: Path) -> Any:
    if folder not in _lock_files:
        folder.mkdir(parents=True, exist_ok=True)
        _lock_files[folder] = (folder / "compiling.lock").open("ab")
    return _lock_files[folder]


def _claim(file: Any, byte: int, missing: Callable[[], bool]) -> None:
    """Return once this process has locked the byte, or its holder has made the entry."""
    deadline = time.monotonic() + LONGEST_WAIT
    while missing() and time.monotonic() < deadline:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
            return
        except (BlockingIOError, PermissionError):
            time.sleep(0.05)
