"""Texts, such as a status, that say which runs or readings failed."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..files.tables.cells import is_marker
from ..files.tables.table import Table
from .reading import Reading

FAILED = re.compile(
    r"(?:error|fail(?:ure)?|crash|timeout)(?:[:(].*| \(.*)?"
    r"|(?:[^\d]*[\W_])?(?:failed|crashed|diverged|aborted|killed|cancell?ed|timed[\W_]out"
    r"|(?:not|non|un)[\W_]?converged)(?:[\W_].*)?",
    re.IGNORECASE,
)
VERDICT = re.compile(r"pass(?:ed)?|safe|survived", re.IGNORECASE)


def marks_in(columns: Mapping[str, Sequence[str]], count: int, reading: Reading) -> np.ndarray:
    """Return which rows have a word for a failure: one of the user's, or a usual one.

    Beside "pass", "fail" is a verdict on a design. Among texts that all differ, it is a name.
    """
    marked = np.zeros(count, bool)
    for name, cells in columns.items():
        kinds = set(cells)
        words = {cell for cell in kinds if is_marker(cell, reading.words)}
        may_be_status = len(kinds) < max(count, 2) and not any(map(VERDICT.fullmatch, kinds))
        if reading.check and (may_be_status or "status" in name.casefold()):
            words |= set(filter(FAILED.fullmatch, kinds))
        if words:
            marked |= [cell in words for cell in cells]
    return marked


def marked_rows(table: Table, reading: Reading) -> np.ndarray:
    index = {table.index_name: table.index} if table.index else {}
    columns = {k: v for k, v in (table.text | index).items() if k not in reading.labelled}
    return marks_in(columns, len(table.values), reading)
