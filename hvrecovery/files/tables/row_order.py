"""Files that are paired row by row must not label their rows in different orders."""

from collections.abc import Sequence

from ...errors import InputError
from ...wording import listed
from .table import Table


def check_rows(table: Table | None, other: str, labels: Sequence[str] | None) -> None:
    """Refuse a table whose index has the `labels` of the file `other`, but in another order.

    Without labels, the other's rows count from 0 or from 1.
    """
    if table is None or table.index is None:
        return
    ours = _keys(table.index)
    theirs = _keys(labels or [str(row + ("0" not in ours)) for row in range(len(ours))])
    if ours != theirs and sorted(ours) == sorted(theirs):
        row = next(row for row, key in enumerate(ours) if key != theirs[row])
        raise InputError(
            f"{table.path} goes row by row with {other}, but line {table.lines[row]} is "
            f"labelled {table.index[row]!r}, where {theirs[row]!r} is due. Put its rows in the "
            f"order {listed(theirs, 5)}, or remove its index if they are paired as they stand."
        )


def _keys(labels: Sequence[str]) -> list[str]:
    return [unpadded(label) if label.isdecimal() else label for label in labels]


def unpadded(digits: str) -> str:
    """7 for 007: a number among the ids is the same however it is padded."""
    return digits.lstrip("0") or "0"
