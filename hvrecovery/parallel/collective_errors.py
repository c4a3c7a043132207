"""Errors that some ranks see and others do not."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from .comm import Comm, any_size

T = TypeVar("T")


@contextmanager
def errors_on_all_ranks(comm: Comm) -> Iterator[None]:
    """Raise on every rank what any rank raises in the body, which must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    failures = comm.allgather(failure)
    first = failure or next((error for error in failures if error is not None), None)
    if first is not None:
        raise first


def on_root(comm: Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give its result or its exception to every rank."""
    with errors_on_all_ranks(comm):
        result = task() if comm.rank == 0 else None
    return any_size(comm).bcast(result)


class FailureBarrier:
    """Tells a rank that has failed whether all the others have too.

    It waits on a communicator of its own, so the others may be stuck in any collective.
    """

    def __init__(self, comm: Comm) -> None:
        self._comm = comm.Dup() if comm.size > 1 else comm
        self._is_pending = False

    def free(self) -> None:
        """Give the communicator back. The barrier cannot be used after that."""
        if self._comm.size > 1 and not self._is_pending:
            self._comm.Free()

    def all_ranks_failed(self, seconds: float = 5.0) -> bool:
        """Whether all ranks have failed too. If not, the only way on is to abort."""
        if self._comm.size == 1:
            return True
        request = self._comm.Ibarrier()
        deadline = time.monotonic() + seconds
        while not request.Test():
            if time.monotonic() > deadline:
                self._is_pending = True
                return False
            time.sleep(0.002)
        return True
