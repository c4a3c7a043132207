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


def progress(title: str, total: int | None, comm: Comm) -> tqdm:
    """A progress bar that only rank 0 draws."""
    terminal = sys.stderr.isatty()
    shown = terminal if _shown.get() is None else _shown.get()
    return tqdm(
        desc=f"{title:<16}",
        total=total,
        disable=comm.rank > 0 or not shown,
        mininterval=0.1 if terminal else 1,  # behind mpirun, or in a log
        ncols=80,
        bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]{postfix}"
        if total
        else "{desc}: {n_fmt} [{elapsed}]{postfix}",
    )


class Stopwatch:
    """Adds up the wall time of named phases, which PETSc's `-log_view` then shows as stages."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        petsc = sys.modules.get("petsc4py.PETSc")
        stage = petsc.Log.Stage(f"hvrecovery {name}") if petsc else None
        start = time.perf_counter()
        if stage is not None:
            stage.push()
        try:
            yield
        finally:
            if stage is not None:
                stage.pop()
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start


def note(comm: Comm, text: str) -> None:
    """Tell the user something while the work goes on, once."""
    if comm.rank == 0:
        tqdm.write(f"hvrecovery: {text}", file=sys.stderr)
