"""A folder that is built once, under a lock, with a log, and counts only when it is complete."""

from __future__ import annotations

import fcntl
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

READY = ".ready"


class StackError(Exception):
    """The stack cannot be built or used; the message says why."""


def say(message: str) -> None:
    print(f"with-stack: {message}", file=sys.stderr, flush=True)


class BuildLog:
    """Runs the commands of one build, logging their output and showing progress."""

    def __init__(self, log: IO[str], lock: IO[str]) -> None:
        self._log = log
        self._lock = lock

    def run(self, *command: str | Path, env: Mapping[str, str], cwd: Path | None = None) -> None:
        words = [str(word) for word in command]
        print("$", shlex.join(words), file=self._log, flush=True)
        # The child holds the lock too: if we are killed, no new build starts while it writes.
        status = subprocess.call(
            words,
            env=env,
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=subprocess.STDOUT,
            pass_fds=[self._lock.fileno()],
        )
        if status:
            tail = Path(self._log.name).read_text(errors="replace").splitlines()[-15:]
            raise StackError(
                "\n  ".join([f"{Path(words[0]).name} failed with status {status}:", *tail])
                + f"\nThe whole log is {self._log.name}. Run the command again to start afresh."
            )

    @contextmanager
    def step(self, title: str) -> Iterator[None]:
        start = time.monotonic()
        print(f"  {title} ...", end="", file=sys.stderr, flush=True)
        try:
            yield
        finally:
            print(f" {time.monotonic() - start:.0f} s", file=sys.stderr, flush=True)


def ensure(folder: Path, build: Callable[[BuildLog, Path], None]) -> None:
    """Call `build(log, folder)` unless an earlier call has finished.

    Environments cannot be moved, so the build works in place and ends by writing a marker.
    A folder without the marker is what an interrupted build left, and is removed.
    """
    if (folder / READY).exists():
        return
    folder.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{folder}.lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say(f"waiting for another process that is building {folder}")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if (folder / READY).exists():
            return
        shutil.rmtree(folder, ignore_errors=True)
        say(f"building {folder}, once; the log is {folder}.log")
        with open(f"{folder}.log", "w") as log:
            build(BuildLog(log, lock), folder)
        (folder / READY).touch()
