"""Where a simulator's outputs are, from what a study says of each."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ...checks import check_count, check_finite, check_switch, real_array
from ...data.output_file import Opened, OutputFile, Taken
from ...data.output_layout import OutputLayout
from ...errors import InputError
from ...files.tables.cells import number
from ...files.times import checked_time
from ...types import Array

LOG = "hvrecovery.log"  # all that a run prints
MOST_VALUES = 10**7  # of a Dakota field, or along an interpolated axis
NUMBER = re.compile(r"(?:(?<![\w.-])-)?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?")


@dataclass(frozen=True)
class Matches:
    """What the group of a `pattern` holds in a text `file`: at its last match, or at `all`."""

    file: str
    pattern: str
    all: bool = False

    def layout(self, name: str, folder: Path, opened: Opened) -> OutputLayout:
        return OutputLayout((len(self._numbers(folder)),) if self.all else ())

    def take(self, folder: Path, layout: OutputLayout, opened: Opened) -> Taken:
        if len(numbers := self._numbers(folder)) != layout.size:
            raise InputError(
                f"the pattern {self.pattern} matches {len(numbers)} times in {self.file}, and "
                f"{layout.size} times in the first run's."
            )
        return Taken(numbers)

    def _numbers(self, folder: Path) -> Array:
        found = list(re.finditer(self.pattern, text_of(folder, self.file), re.MULTILINE))
        if not found:
            raise InputError(f"nothing in {self.file} matches the pattern {self.pattern}")
        numbers: list[float] = []
        for match in found if self.all else found[-1:]:
            text = match[1] or ""
            value = number(text.strip().rstrip(",;"))
            if not isinstance(value, float):
                raise InputError(f"{self.file} has {text[:40]!r} where a number should be.")
            self._refuse_a_part(match, value)
            numbers.append(value)
        return np.array(numbers)

    def _refuse_a_part(self, match: re.Match[str], value: float) -> None:
        """As 1.5 of -1.5e+08. A pattern may count characters, or spell out the minus sign."""
        if "{" in self.pattern:
            return
        start, end = match.span(1)
        for whole in NUMBER.finditer(match.string, max(0, start - 40), end + 40):
            is_cut = whole.start() < start < whole.end() or whole.start() < end < whole.end()
            meant = whole[0].lstrip("-") if re.search(r"-\??\(", self.pattern) else whole[0]
            if is_cut and number(meant) != value:
                raise InputError(
                    f"the pattern {self.pattern} takes only {match[1]} of {whole[0]} in "
                    rf"{self.file}. Write its group as (\S+)."
                )


@dataclass(frozen=True)
class Response:
    """A number or a field in a Dakota driver's results `file`, which may know it by its `label`."""

    file: str
    label: str
    size: int | None = None


Source = OutputFile | Matches | Response


def text_of(folder: Path, file: str) -> str:
    try:
        return (folder / file).read_text(encoding="utf-8-sig", errors="replace")
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise InputError(f"it wrote no {file}.") from None


def inside(path: Any, what: str) -> str:
    """A path within a run's folder, in its plain form."""
    if not isinstance(path, str) or not path or "\0" in path:
        raise InputError(f"{what} must be a file's name, not {path!r}.")
    plain = PurePosixPath(path)
    if plain.is_absolute() or ".." in plain.parts:
        raise InputError(
            f"{what} is {path}, which leaves the run's folder. Runs at the same time would share "
            "it; give a path within the folder."
        )
    return str(plain)


def check_keys(entry: Mapping[str, Any], known: Collection[str], where: str) -> None:
    if unknown := [key for key in entry if key not in known]:
        nearest = get_close_matches(str(unknown[0]), known, n=1)
        hint = f"Did you mean {nearest[0]!r}?" if nearest else f"It takes {', '.join(known)}."
        raise InputError(f"{where} has the unknown key {unknown[0]!r}. {hint}")


def sources_of(outputs: Any, results_file: str | None) -> tuple[dict[str, Source], list[str]]:
    """Each output's source, and the names of those that are fitted in their logarithm."""
    if not isinstance(outputs, Mapping) or not (outputs or results_file):
        raise InputError('name at least one output, as in head = "out.vtu:head".')
    sources = {}
    logged = []
    for name, given in outputs.items():
        entry = {"file": given} if isinstance(given, str) else given
        try:
            if not isinstance(entry, Mapping):
                raise InputError(f'give a file, as in "out.csv:head", or a table; not {given!r}.')
            check_switch("log", entry.get("log", False))
            sources[name] = _source(name, entry, results_file)
        except InputError as error:
            raise InputError(f"the output {name!r}: {error}") from None
        if entry.get("log"):
            logged.append(name)
    return sources, logged


def _source(name: str, entry: Mapping[str, Any], results_file: str | None) -> Source:
    if "pattern" in entry:
        check_keys(entry, ("file", "pattern", "all", "log"), "with a pattern, it")
        check_switch("all", entry.get("all", False))
        file = inside(entry.get("file", LOG), "its file")
        return Matches(file, _pattern(entry["pattern"]), entry.get("all", False))
    given = entry.get("file", results_file)
    file, colon, part = given.rpartition(":") if isinstance(given, str) else (given, "", "")
    if isinstance(given, str) and not colon:
        file, part = given, ""
    if results_file and file is not None and inside(file, "its file") == results_file:
        check_keys(entry, ("file", "size", "log"), "as a response of the driver, it")
        if "size" in entry:
            check_count("size", entry["size"], 1, MOST_VALUES)
        return Response(results_file, part or name, entry.get("size"))
    keys = ("file", "pattern", "time", "axes", "interpolate", "missing", "log")
    check_keys(entry, keys, "it")
    axes = entry.get("axes")
    return OutputFile(
        inside(file, "its file"),
        part or None,
        checked_time(entry.get("time")),
        None if axes is None else tuple(map(str, np.ravel(np.array(axes, object)))),
        _interpolation(entry.get("interpolate", False)),
        tuple(real_array("missing", entry.get("missing", [])).ravel().tolist()),
    )


def _pattern(pattern: Any) -> str:
    try:
        groups = re.compile(pattern).groups
    except (re.error, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"the pattern is no regular expression: {error}.") from None
    if groups != 1:
        raise InputError(
            r"the pattern needs one group around the number, as in 'stress = (\S+)'. Write "
            "any other as (?:...)."
        )
    return pattern


def _interpolation(given: Any) -> bool | tuple[float, float, int]:
    if isinstance(given, bool):
        return given
    if not isinstance(given, list | tuple) or len(given) != 3:
        raise InputError("interpolate is true, or [first, last, count] for evenly spaced values.")
    first, last, count = given
    check_finite("the first value to interpolate at", first)
    check_finite("the last value to interpolate at", last)
    check_count("the count of values to interpolate at", count, 2, MOST_VALUES)
    return float(first), float(last), count
