"""One run at a time in a folder. The system frees the lock however its holder ends."""

import fcntl
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..errors import InputError
from ..files.atomic import check_folder
from ..parallel.collective_errors import on_root
from ..parallel.comm import SERIAL, Comm
from ..parallel.progress import note

PATIENCE = 3.0  # seconds; ranks outlive a killed mpirun by about one


@contextmanager
def locked(folder: Path, comm: Comm = SERIAL) -> Iterator[None]:
    """Make the folder and hold its lock, on rank 0, or refuse on all ranks."""

    def acquire() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        file = stack.enter_context((folder / "lock").open("ab"))
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise InputError(
                        f"another run is using {folder}. Wait for it, or choose another folder."
                    ) from None
                time.sleep(0.1)
            except OSError as error:
                text = f"{folder} cannot be locked ({error.strerror}); start no other run in it."
                return note(comm, text)

    with ExitStack() as stack:
        on_root(comm, acquire)
        yield


class FolderLock:
    """A folder whose lock, once taken, is held until the `stack` closes.

    A folder that exists is locked at once. Another is made only by `acquire`, so that bad input
    leaves nothing behind. If the work is to start afresh, `clear` moves the old folder away first.
    """

    def __init__(
        self, folder: Path, comm: Comm, stack: ExitStack, clear: Callable[[], None] | None = None
    ) -> None:
        self.folder = folder
        self._comm = comm
        self._stack = stack
        self._clear = clear
        self.afresh = clear is not None
        on_root(comm, lambda: check_folder(folder))
        self._held = on_root(comm, folder.is_dir)
        if self._held:
            stack.enter_context(locked(folder, comm))

    def acquire(self) -> None:
        if self._held and self._clear:
            on_root(self._comm, self._clear)
            self._held = False
        if not self._held:
            self._stack.enter_context(locked(self.folder, self._comm))
        self._held = True
        self._clear = None
