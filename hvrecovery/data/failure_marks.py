"""Texts and flags, such as a status, that say which runs or readings failed."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..files.frames import as_label
from ..files.tables.cells import is_marker
from ..files.tables.table import Table
from .reading import Reading


def _rule(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


STATUS = _rule(r".*status.*|(?:(?:run|job|solver)[\W_]?)?(?:state|outcome)")
FLAG = _rule(r"(?:(?:is|has)_?)?(?:converged|success(?:ful)?|succeeded)")
CODE = _rule(r"(?:exit|return)[\W_]?(?:code|status)")
ENDED = _rule(r"(?:succe|done|complete|converged|finished).*")
SOUND = _rule(rf"{ENDED.pattern}|(?:ok|normal|pass|warn|cached|reused).*")
FAILED = _rule(
    r"(?:[^\d]*[\W_])?(?:failed|crashed|diverged|aborted|killed|cancell?ed|timed?[\W_]?out"
    r"|(?:not|non|un)[\W_]?converged)(?:[\W_].*)?"
)
VERDICT = _rule(r".*(?:pass|safe|survived|check|spec|verdict|test).*")


def marks_in(columns: Mapping[str, Sequence[str]], count: int, reading: Reading) -> np.ndarray:
    """Return which rows have a word for a failure: one of the user's, or a usual one."""
    marked = np.zeros(count, bool)
    for name, cells in columns.items():
        words = {cell for cell in set(cells) if is_marker(cell, reading.words)}
        if reading.check and name not in reading.outputs:
            words |= _failures(name, set(cells) - {"", "nan"}, count)
        if words:
            marked |= [cell in words for cell in cells]
    return marked


def _failures(name: str, kinds: set[str], count: int) -> set[str]:
    """Beside "pass", "failed" is a verdict. Among texts that all differ, it is a name."""
    if CODE.fullmatch(name) and all(kind.lstrip("-").isdecimal() for kind in kinds):
        return kinds - {"0"}
    if FLAG.fullmatch(name):
        return {kind for kind in kinds if kind.casefold() in ("0", "false", "no", "n", "f")}
    is_of_runs = "status" in name.casefold() or any(map(ENDED.fullmatch, kinds))
    if STATUS.fullmatch(name) and is_of_runs and any(map(SOUND.fullmatch, kinds)):
        return {kind for kind in kinds if FAILED.fullmatch(kind) or not SOUND.fullmatch(kind)}
    if STATUS.fullmatch(name):
        return {
            kind
            for kind in kinds
            if FAILED.fullmatch(kind) or kind.lower().startswith(("error", "fail"))
        }
    is_other = len(kinds) == count > 1 or any(map(VERDICT.fullmatch, [name, *kinds]))
    return set() if is_other else set(filter(FAILED.fullmatch, kinds))


def marked_rows(table: Table, reading: Reading, *, is_one_run: bool = False) -> np.ndarray:
    """A run's own flags may tell of its iterations, of which the last counts."""
    columns = dict(table.text) | ({table.index_name: table.index} if table.index else {})
    for j, name in enumerate(table.names or ()):
        if FLAG.fullmatch(name) or CODE.fullmatch(name):
            columns[name] = tuple(map(as_label, 1.0 * table.values[:, j].real))
    if is_one_run:
        columns |= {k: v[-1:] * len(v) for k, v in columns.items() if FLAG.fullmatch(k)}
    columns = {key: cells for key, cells in columns.items() if key not in reading.labelled}
    return marks_in(columns, len(table.values), reading)
