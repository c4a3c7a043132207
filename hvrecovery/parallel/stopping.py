"""Requests to stop: USR1 and TERM, which mpirun, SLURM and Kubernetes send before they kill."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
RESUMABLE = 75  # EX_TEMPFAIL


class Stopped(SystemExit):
    """A run has saved its solves and ended on request. The same call resumes it.

    Unless it is caught, the program ends with status 75.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(RESUMABLE)
        self.reason = reason

    def __str__(self) -> str:
        return self.reason


@dataclass
class _Request:
    name: str = ""
    prompt: bool = False


_request = _Request()


def in_main_thread() -> bool:
    """Whether this is the main thread, which alone may handle signals."""
    return threading.current_thread() is threading.main_thread()


def requested() -> str:
    """The name of the signal that has asked this process to stop, or nothing."""
    return _request.name


def _note(number: int, _frame: object) -> None:
    _request.name = signal.Signals(number).name
    if _request.prompt:
        _request.prompt = False
        raise Stopped(_request.name)


@contextmanager
def handling(signals: Iterable[int], handler: Callable[[int, Any], Any]) -> Iterator[None]:
    """Give the signals to `handler` for a while, if this thread may."""
    previous = {number: signal.signal(number, handler) for number in signals if in_main_thread()}
    try:
        yield
    finally:
        for number, before in previous.items():  # None stands for compiled code's, such as PETSc's
            signal.signal(number, signal.SIG_DFL if before is None else before)


@contextmanager
def listening() -> Iterator[None]:
    """Take note of the signals, for `requested`, instead of dying of them."""
    if not in_main_thread() or signal.getsignal(SIGNALS[0]) is _note:
        yield
        return
    try:
        with handling(SIGNALS, _note):
            yield
    finally:
        _request.name = ""


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `Stopped` at once on a signal, because the body has nothing to save."""
    _request.prompt = True
    try:
        if _request.name:
            raise Stopped(_request.name)
        yield
    finally:
        _request.prompt = False
