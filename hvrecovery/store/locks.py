"""One run at a time in a folder, however the runs end and wherever they are."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..files.atomic import check_folder
from ..parallel.collective_errors import on_root
from ..parallel.comm import SERIAL, Comm
from .claims import claimed


@contextmanager
def locked(folder: Path, comm: Comm = SERIAL) -> Iterator[None]:
    """Make a store's folder and hold it, on rank 0, or refuse on all ranks."""

    def acquire() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        stack.enter_context(claimed(folder))

    with ExitStack() as stack:
        on_root(comm, acquire)
        yield


@contextmanager
def holding_results(folder: Path, comm: Comm) -> Iterator[None]:
    """Hold a command's folder of results. If the command makes it in vain, it is removed again."""

    def remove_if_empty(path: Path) -> None:
        with suppress(OSError):
            path.rmdir()

    def acquire() -> None:
        check_folder(folder)
        for path in reversed((folder, *folder.parents)):
            if not path.is_dir():
                path.mkdir(exist_ok=True)
                stack.callback(remove_if_empty, path)
        stack.enter_context(claimed(folder))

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


class InnerLock(FolderLock):
    """The lock of a store within another. Its `folder` may be changed until the lock is taken."""

    def __init__(self, root: FolderLock, name: str, comm: Comm, stack: ExitStack) -> None:
        self.folder = root.folder / name
        self.afresh = root.afresh
        self._root = root
        self._comm = comm
        self._stack = stack
        self._held = False

    def acquire(self) -> None:
        self._root.acquire()
        if not self._held and self.folder != self._root.folder:
            FolderLock(self.folder, self._comm, self._stack).acquire()
        self._held = True
