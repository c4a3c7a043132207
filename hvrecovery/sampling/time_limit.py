"""A time limit for one solve."""

import faulthandler
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..parallel.comm import Comm
from ..parallel.stopping import handling

GRACE = 2.0  # seconds past the limit, after which the process is ended


class Overrun(BaseException):
    """A solve has run over its time. It is no `Exception`, so that a model does not swallow it."""


def can_go_on(member: Comm) -> bool:
    """Interrupted in a callback, PETSc is in no state to go on; nor are a member's other ranks."""
    return "petsc4py" not in sys.modules and member.size == 1


def _interrupt(*_: object) -> None:
    raise Overrun


@contextmanager
def limited_to(seconds: float | None) -> Iterator[None]:
    """Raise `Overrun` in a body that takes longer, or end the process if it is in compiled code."""
    if seconds is None:
        yield
        return
    with handling([signal.SIGALRM], _interrupt):
        faulthandler.dump_traceback_later(seconds + GRACE, exit=True, file=2)
        signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            faulthandler.cancel_dump_traceback_later()
