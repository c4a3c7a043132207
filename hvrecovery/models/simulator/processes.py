"""Start commands so that every process of theirs can be ended, even if this one is killed.

Each command leads a session of its own, and has a mark in its environment. Its *tree* is all that
descend from it, share its session, or have inherited that mark. This file is also the script of the
*watcher*: a process that is told of each command, and ends what is left when its pipe closes.
"""

import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

MARK = "HVRECOVERY_RUN"
GRACE = 2.0  # seconds between TERM and KILL


class Cancelled(Exception):
    """The study has ended before this command did."""


class Processes:
    """The commands of one solver. Any thread may run one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: dict[str, int] = {}  # each one's process id, by its mark
        self._watcher: subprocess.Popen[bytes] | None = None
        self._is_closed = False

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        environment: Mapping[str, str],
        log: str,
        seconds: float | None,
    ) -> int | None:
        """The command's exit status, or None if it ran over that time."""
        mark = uuid.uuid4().hex
        with self._lock, open(folder / log, "wb") as output:
            if self._is_closed:
                raise Cancelled
            self._tell(mark, 0)
            process = subprocess.Popen(
                words,
                cwd=folder,
                env={**environment, MARK: mark, "PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
            self._running[mark] = process.pid
            self._tell(mark, process.pid)
        overran = threading.Event()

        def give_up() -> None:
            overran.set()
            end_trees({mark: process.pid})

        timer = threading.Timer(seconds or 0, give_up)
        timer.daemon = True
        if seconds:
            timer.start()
        status = process.wait()
        timer.cancel()
        if status or overran.is_set() or _group_lives(process.pid):
            end_trees({mark: process.pid})
        with self._lock:
            if self._is_closed:
                raise Cancelled
            del self._running[mark]
            self._tell(mark, -1)
        return None if overran.is_set() else status

    def _tell(self, mark: str, pid: int) -> None:
        """Tell the watcher that a command is about to start (0), has this id, or has ended (-1)."""
        if self._watcher is None:
            self._watcher = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
        assert self._watcher.stdin is not None
        with suppress(BrokenPipeError):
            self._watcher.stdin.write(f"{mark} {pid}\n".encode())

    def close(self) -> None:
        """End all commands, and start no more."""
        with self._lock:
            self._is_closed = True
            running, self._running = self._running, {}
            watcher, self._watcher = self._watcher, None
        if running:
            end_trees(running)
        if watcher:
            with watcher:
                watcher.kill()


def _group_lives(pid: int) -> bool:
    try:
        os.killpg(pid, 0)
    except OSError:
        return False
    return True


def _members(leaders: Mapping[str, int]) -> set[psutil.Process]:
    sessions = set(leaders.values()) - {0}
    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.getsid(process.pid) in sessions or process.environ().get(MARK) in leaders:
                found |= {process, *process.children(recursive=True)}
    return found


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def end_trees(leaders: Mapping[str, int]) -> None:
    """Ask the trees of these commands to end, so that they can return licences; then kill them."""
    members: set[psutil.Process] = set()
    for number in (signal.SIGTERM, signal.SIGKILL, signal.SIGKILL):
        members = set(filter(_is_alive, members | _members(leaders)))
        if not members:
            return
        for process in members:
            with suppress(psutil.Error):
                process.send_signal(number)
        deadline = time.monotonic() + GRACE
        while any(map(_is_alive, members)) and time.monotonic() < deadline:
            time.sleep(0.01)


def _watch() -> None:
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):  # which SLURM sends to all
        signal.signal(number, signal.SIG_IGN)
    leaders: dict[str, int] = {}
    for line in sys.stdin:
        mark, pid = line.split()
        leaders[mark] = int(pid)
        if leaders[mark] < 0:
            del leaders[mark]
    end_trees(leaders)


if __name__ == "__main__":
    _watch()
