"""Where a simulator's outputs are, from what a study says of each."""

import re
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from ...checks import check_count, check_finite, check_switch
from ...data.layout import OutputLayout
from ...data.output_file import Opened, OutputFile
from ...data.runs import Taken
from ...errors import InputError
from ...files.tables.cells import number, real_number
from ...files.times import checked_time
from ...sampling.markers import markers_in
from ...types import Array
from ..outside import Treatment

LOG = "hvrecovery.log"  # all that a run prints
MOST_VALUES = 10**7  # of a Dakota field, or along an interpolated axis
BLOCK = 2**22  # characters of a log that are read at a time
LONGEST_MATCH = 2**20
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
        with _opened(folder, self.file) as file:
            matches = _matches(re.compile(self.pattern, re.MULTILINE), file)
            numbers = [*map(self._number, matches if self.all else deque(matches, maxlen=1))]
        if not numbers:
            raise InputError(f"nothing in {self.file} matches the pattern {self.pattern}")
        return np.array(numbers)

    def _number(self, match: re.Match[str]) -> float:
        text = match[1] or ""
        if (value := real_number(text.strip().rstrip(",;"))) is None:
            raise InputError(f"{self.file} has {text[:40]!r} where a number should be.")
        self._refuse_a_part(match, value)
        return value

    def _refuse_a_part(self, match: re.Match[str], value: float) -> None:
        """Refuse a part of a number, such as 1.5 of -1.5e+08. A pattern may count characters, or
        spell out the minus sign.
        """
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
class DakotaResponse:
    """A number or a field in a Dakota driver's results `file`, which may know it by its `label`."""

    file: str
    label: str
    size: int | None = None


Source = OutputFile | Matches | DakotaResponse


def _opened(folder: Path, file: str) -> IO[str]:
    try:
        return (folder / file).open(encoding="utf-8-sig", errors="replace")
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise InputError(f"it wrote no {file}.") from None


def text_of(folder: Path, file: str) -> str:
    with _opened(folder, file) as opened:
        return opened.read()


def _matches(pattern: re.Pattern[str], file: IO[str]) -> Iterator[re.Match[str]]:
    """Yield what `finditer` would on the whole text, a block at a time.

    A match near a block's end waits.
    """
    text = ""
    start = 0
    while True:
        text += (block := file.read(BLOCK))
        is_last = len(block) < BLOCK
        safe = len(text) + 1 if is_last else len(text) - LONGEST_MATCH
        for match in pattern.finditer(text, start):
            if match.start() >= safe:
                break
            start = match.end()
            yield match
        if is_last:
            return
        cut = safe - LONGEST_MATCH  # what lies before a match may belong to its pattern too
        text, start = text[cut:], max(start, safe) - cut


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


def treatment_of(entry: Mapping[str, Any]) -> Treatment:
    for key in ("log", "may_end_early"):
        check_switch(key, entry.get(key, False))
    markers = markers_in(entry.get("missing"))
    return Treatment(entry.get("log"), markers, entry.get("may_end_early", False))


def sources_of(
    outputs: Any, results_file: str | None
) -> tuple[dict[str, Source], dict[str, Treatment]]:
    """Where each output is read, and what is then done with it."""
    if not isinstance(outputs, Mapping) or not (outputs or results_file):
        raise InputError('name at least one output, as in head = "out.vtu:head".')
    sources = {}
    treatments = {}
    for name, given in outputs.items():
        entry = {"file": given} if isinstance(given, str) else given
        try:
            if not isinstance(entry, Mapping):
                raise InputError(f'give a file, as in "out.csv:head", or a table; not {given!r}.')
            treatments[name] = treatment_of(entry)
            sources[name] = _source(name, entry, results_file)
        except InputError as error:
            raise InputError(f"the output {name!r}: {error}") from None
    return sources, treatments


def _source(name: str, entry: Mapping[str, Any], results_file: str | None) -> Source:
    if "pattern" in entry:
        check_keys(entry, ("file", "pattern", "all", "missing", "log"), "with a pattern, it")
        check_switch("all", entry.get("all", False))
        file = inside(entry.get("file", LOG), "its file")
        return Matches(file, _pattern(entry["pattern"]), entry.get("all", False))
    given = entry.get("file", results_file)
    file, colon, part = given.rpartition(":") if isinstance(given, str) else (given, "", "")
    if isinstance(given, str) and not colon:
        file, part = given, ""
    if results_file and file is not None and inside(file, "its file") == results_file:
        check_keys(entry, ("file", "size", "missing", "log"), "as a response of the driver, it")
        if "size" in entry:
            check_count("size", entry["size"], 1, MOST_VALUES)
        return DakotaResponse(results_file, part or name, entry.get("size"))
    keys = ("file", "pattern", "time", "may_end_early", "axes", "interpolate", "missing", "log")
    check_keys(entry, keys, "it")
    axes = entry.get("axes")
    return OutputFile(
        inside(file, "its file"),
        part or None,
        checked_time(entry.get("time")),
        None if axes is None else tuple(map(str, np.ravel(np.array(axes, object)))),
        _interpolation(entry.get("interpolate", False)),
        markers_in(entry.get("missing")) or (),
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
