"""Accuracy warnings, for the commands that write no report to repeat them in."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ..errors import AccuracyWarning, ConvergenceWarning
from ..parallel.comm import world


def warn(cautions: Iterable[str]) -> None:
    """Print each once, on one rank."""
    if world().rank == 0:
        for caution in dict.fromkeys(cautions):
            print(f"hvrecovery: warning: {caution}", file=sys.stderr)


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Print the body's warnings, except a failure to converge, which the command reports."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield
    warn(str(warning.message) for warning in caught)
