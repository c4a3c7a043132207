"""Samples without a solution: why, and where."""

import linecache
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from ..errors import InputError
from ..files.atomic import DISK_FULL
from ..inputs.distributions import Distribution
from ..inputs.inputs import Inputs
from ..types import Array
from .watched_files import is_library

NOT_FINITE = "NaN or infinite values"
MOST_CAUSES = 3  # that are told apart


@dataclass(frozen=True)
class Failure:
    """A sample without a solution."""

    sample: int
    point: list[float]
    reason: str


def users_line(error: BaseException) -> str:
    """The last line of the user's own code that led to an error, or nothing."""
    frames = [
        (each.filename, each.lineno or 0) for each in traceback.extract_tb(error.__traceback__)
    ]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((error.filename, error.lineno or 0))
    return line_of_user(frames)


def line_of_user(frames: list[tuple[str, int]]) -> str:
    """The last of some files and line numbers that is the user's own, with its text, or nothing."""
    for name, number in reversed(frames):
        if not is_library(name) and name.endswith(".py") and Path(name).exists():
            return f"{name}, line {number}: {linecache.getline(name, number).strip()}"
    return ""


def is_environment_error(error: BaseException) -> bool:
    """Whether an error says nothing about the sample: a full disk, or a compiler that fails."""
    full = isinstance(error, OSError) and error.errno in DISK_FULL
    return full or type(error).__name__ == "CompilationError"


def is_petsc_option_error(error: BaseException) -> bool:
    """Whether PETSc has been asked for a solver or a factorisation that it does not have."""
    return getattr(error, "ierr", None) in (86, 92)


def describe(error: BaseException) -> str:
    """One line. What PETSc reports as an error in its callback is told by its cause."""
    while getattr(error, "ierr", None) is not None and (
        cause := error.__cause__ or error.__context__
    ):
        error = cause
    line = users_line(error)
    text = " ".join(f"{type(error).__name__}: {error}".split())[:400].rstrip(".!:")
    return f"{text} ({line})" if line else text


@contextmanager
def compiling(what: str) -> Iterator[None]:
    """What Firedrake refuses in a user's forms is bad input, though no line of theirs runs."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError | MemoryError) or is_environment_error(error):
            raise
        raise InputError(f"{what} cannot be computed: {describe(error)}.") from error


def clustering(failures: list[Failure], inputs: Inputs) -> str:
    """Where the failures lie: in one sentence, or in one for each of their commonest causes."""
    by_cause: dict[str, list[Failure]] = {}
    for failure in failures:
        by_cause.setdefault(_kind_of_cause(failure.reason), []).append(failure)
    groups = sorted(by_cause.values(), key=len, reverse=True)
    if len(groups) < 2 or len(groups[0]) < 2:
        return _pattern(failures, inputs)
    sentences = [f"They have {len(groups)} causes."]
    for group in groups[:MOST_CAUSES]:
        cause = group[0].reason.partition("\n")[0].rstrip(".")
        sentences.append(f"{len(group)} as in sample {group[0].sample}: {cause}.")
        if len(group) >= 3:
            sentences.append(_pattern(group, inputs))
    return " ".join(sentences)


def _kind_of_cause(reason: str) -> str:
    """Its first line without the numbers that differ between samples. An exit status stays."""
    return re.sub(r"(?<!status )(?<![\w.])-?\d[\d.,]*(e[-+]?\d+)?", "", reason.partition("\n")[0])


def _pattern(failures: list[Failure], inputs: Inputs) -> str:
    """A sentence on the inputs whose values at the failures are unlike their laws."""
    if len(failures) < 3:
        return "They are too few to show a pattern."
    points = np.array([failure.point for failure in failures])
    chances = np.array([_chance(law, x) for law, x in zip(inputs.laws, points.T, strict=True)])
    telling = [j for j in np.argsort(chances)[:3] if chances[j] < 0.05 / len(inputs)]
    ranges = [f"{inputs.names[j]} is {_values(inputs.laws[j], points[:, j])}" for j in telling]
    return f"They cluster where {' and '.join(ranges)}." if ranges else "No input singles them out."


def _chance(law: Distribution, x: Array) -> float:
    """That draws are as unlike their law as these are, by Kolmogorov's test."""
    from scipy.stats import kstest, kstwo

    if law.atoms is None:
        return kstest(ndtr(law.score(x)), "uniform").pvalue
    values, weights = law.atoms
    below = np.searchsorted(np.sort(x), values, side="right") / len(x)
    return kstwo.sf(np.abs(below - np.cumsum(weights)).max(), len(x))


def _values(law: Distribution, x: Array) -> str:
    if law.labels:
        return " or ".join(law.labels[int(code)] for code in np.unique(x))
    return f"{x.min():.4g} to {x.max():.4g}"
