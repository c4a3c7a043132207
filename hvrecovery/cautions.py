"""Reasons to distrust a result, and the one way in which they reach the user."""

import inspect
import itertools
import traceback
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from .errors import AccuracyWarning, ConvergenceWarning
from .parallel.comm import SERIAL, Comm
from .wording import listed

#: The kind of caution that is raised as a `ConvergenceWarning`.
NOT_CONVERGED = "not converged"
ALIKE = " The like holds for "


@dataclass(frozen=True)
class Caution:
    """A reason to distrust a result. One that concerns a single output has that output's name."""

    kind: str
    text: str
    output: str | None = None


def worded(cautions: Iterable[Caution], *, named: bool = False) -> list[str]:
    """Return each text once. Outputs that have a caution of the same kind share one text.

    If `named`, such a text starts with the name of its first output.
    """
    alike: dict[str, list[Caution]] = {}
    for caution in cautions:
        alike.setdefault(caution.text if caution.output is None else caution.kind, []).append(
            caution
        )
    texts = []
    for first, *rest in alike.values():
        text = f"{first.output}: {first.text}" if named and first.output is not None else first.text
        if others := [each.output for each in rest if each.output is not None]:
            text += f"{ALIKE}{listed(others, 8)}."
        texts.append(text)
    return list(dict.fromkeys(texts))


def concerning(texts: Iterable[str], names: Collection[str], outputs: Collection[str]) -> list[str]:
    """Return the `worded` texts, but for those that name only others among the outputs."""
    starts = tuple(f"{name}: " for name in outputs if name not in names)

    def is_relevant(text: str) -> bool:
        others = text.partition(ALIKE)[2]
        return (
            not text.startswith(starts)
            or others.endswith(" more.")
            or any(k in others for k in names)
        )

    return list(filter(is_relevant, texts))


def warn(text: str, comm: Comm = SERIAL, kind: str = "") -> None:
    """Raise a warning on rank 0, which points at the line of the user's that called the package."""
    if comm.rank == 0:
        ours = itertools.takewhile(
            lambda entry: entry[0].f_globals.get("__name__", "").startswith("hvrecovery."),
            traceback.walk_stack(inspect.currentframe()),
        )
        category = ConvergenceWarning if kind == NOT_CONVERGED else AccuracyWarning
        warnings.warn(text, category, stacklevel=len(list(ours)) + 1)
