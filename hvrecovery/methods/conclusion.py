"""The end of every method: bundle the outputs, and say each warning once."""

import inspect
import itertools
import traceback
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from ..errors import AccuracyWarning
from ..parallel.progress import Stopwatch
from ..surrogate.estimate import Estimate, bundle
from ..wording import listed

E = TypeVar("E", bound=Estimate)


def attach_record(
    estimates: Sequence[E],
    info: dict[str, Any],
    cautions: Sequence[str],
    findings: Mapping[str, Mapping[str, str]],
    clock: Stopwatch,
) -> E:
    """Attach the record to the outputs of a run, warn of its troubles, and return the first.

    `cautions` are about the whole run. `findings` has, by output and kind, what screening found.
    """
    by_output = {}
    for estimate in estimates:
        found = dict(findings.get(estimate.name, {}))
        if not estimate.is_rough:  # a run that a fit explains is not wild
            found.pop("wild", None)
        by_output[estimate.name] = found | estimate.cautions_by_kind()
    texts = list(dict.fromkeys([*cautions, *warnings_by_kind(by_output, named=len(estimates) > 1)]))

    comm = estimates[0].space.inner.layout.comm
    if comm.rank == 0:
        for text in texts:
            warnings.warn(text, AccuracyWarning, stacklevel=_users_frame())
    record = {**info, "seconds": clock.seconds, "warnings": texts}
    return bundle(list(estimates), comm.bcast(record))


def warnings_by_kind(cautions: Mapping[str, Mapping[str, str]], *, named: bool) -> list[str]:
    """One text for each kind among the outputs' cautions. If `named`, it starts with its output."""
    by_kind: dict[str, dict[str, str]] = {}
    for name, found in cautions.items():
        for kind, text in found.items():
            by_kind.setdefault(kind, {})[name] = text
    texts = []
    for by_output in by_kind.values():
        (name, text), *others = by_output.items()
        if named:
            text = f"{name}: {text}"
        if others:
            text += f" The like holds for {listed([other for other, _ in others], 8)}."
        texts.append(text)
    return texts


def _users_frame() -> int:
    """The stack level of the first caller outside this package, for a warning to point at."""
    frames = itertools.takewhile(
        lambda entry: entry[0].f_globals.get("__name__", "").startswith("hvrecovery."),
        traceback.walk_stack(inspect.currentframe()),
    )
    return len(list(frames))
