"""Columns of text, such as a status, that say which runs failed."""

from collections.abc import Collection

import numpy as np

from ..files.tables.cells import is_marker
from ..files.tables.headers import DAMAGED
from ..files.tables.table import Table, row_place
from .reading import Account


def marked_rows(table: Table, words: Collection[str]) -> np.ndarray:
    """Return which rows have one of the user's words for a failure."""
    marked = np.zeros(len(table.values), bool)
    for cells in table.text.values() if words else ():
        marked |= [is_marker(cell, words) for cell in cells]
    return marked


def warn_of_marks(table: Table, words: Collection[str], account: Account) -> None:
    """A row that seems to say that it failed is fitted, unless that word was declared."""
    for name, cells in table.text.items():
        for row, cell in enumerate(cells):
            if cell.isalpha() and DAMAGED.fullmatch(cell) and not is_marker(cell, words):
                caution = (
                    f"{table.path} has {cell!r} for {name} in {row_place(table, row)}, and that "
                    f"run was fitted. To leave such runs out, say --missing {cell} --drop-failed."
                )
                account.warn([caution], about=f"the mark {cell}")
                break
