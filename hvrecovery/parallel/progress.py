"""Progress bars on rank 0, and wall time by phase."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

from .comm import Comm

_shown: ContextVar[bool | None] = ContextVar("shown", default=None)


@contextmanager
def show_progress(shown: bool) -> Iterator[None]:
    """Turn progress bars on or off. By default they appear when standard error is a terminal.

    Parameters
    ----------
    shown : bool
        Whether to show them.

    Returns
    -------
    context manager
        The setting holds within its `with` block.
    """
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def progress(title: str, total: int | None, comm: Comm, *, leave: bool = True) -> tqdm:
    """A progress bar that only rank 0 draws. Unless it is to `leave` a line, it is wiped."""
    terminal = sys.stderr.isatty()
    shown = terminal if _shown.get() is None else _shown.get()
    return tqdm(
        desc=f"{title:<16}",
        total=total,
        disable=comm.rank > 0 or not shown,
        mininterval=0.1 if terminal else 1,  # behind mpirun, or in a log
        ncols=80,
        leave=leave,
        delay=0 if leave or terminal else 2,  # a log keeps what is wiped
        bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]{postfix}"
        if total
        else "{desc}: {n_fmt} [{elapsed}]{postfix}",
    )


class Stopwatch:
    """Adds up the wall time of named phases, which PETSc's `-log_view` then shows as stages.

    A phase within another counts for the inner one alone, and time outside all counts as "other".
    So the `seconds` add up to the time since the start.
    """

    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}
        self._running = ["other"]
        self._since = time.perf_counter()

    @property
    def seconds(self) -> dict[str, float]:
        self._charge()
        return dict(sorted(self._seconds.items(), key=lambda item: item[0] == "other"))

    def _charge(self) -> None:
        now = time.perf_counter()
        name = self._running[-1]
        self._seconds[name] = self._seconds.get(name, 0.0) + now - self._since
        self._since = now

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        petsc = sys.modules.get("petsc4py.PETSc")
        stage = petsc.Log.Stage(f"hvrecovery {name}") if petsc else None
        self._charge()
        self._running.append(name)
        if stage is not None:
            stage.push()
        try:
            yield
        finally:
            if stage is not None:
                stage.pop()
            self._charge()
            self._running.pop()


def note(comm: Comm, text: str) -> None:
    """Tell the user something while the work goes on, once."""
    if comm.rank == 0:
        tqdm.write(f"hvrecovery: {text}", file=sys.stderr)
