"""Text tables, as people and programs save them. What is ambiguous is refused, never guessed."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...types import Indices
from ..atomic import PathLike
from .body import parse_body
from .cells import Row, decode, find_separator, is_word, split
from .headers import INDEX_NAME, content_rows, find_header, may_be_decimal_commas

SUMMARY = re.compile(r"(?:grand )?totals?:?|sum|mean|average", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows × columns `values` of the text table at `path`. Missing ones are NaN.

    `names` are the columns' if there is a header, and `index` the rows' labels if a column
    holds them. `text` has the other columns without any number, by name. `lines` and `columns` are
    the places of the values in the file, from 1.
    """

    path: str
    values: np.ndarray
    names: tuple[str, ...] | None
    lines: Indices
    columns: Indices
    index: tuple[str, ...] | None
    text: dict[str, tuple[str, ...]]

    def place(self, row: int, column: int) -> str:
        """Where `values[row, column]` is in the file, for a message."""
        name = f" ({self.names[column]!r})" if self.names else ""
        return f"line {self.lines[row]}, column {self.columns[column]}{name}"

    def select(self, names: Sequence[str]) -> np.ndarray:
        """Some of the columns.

        Parameters
        ----------
        names : sequence of str
            Their names.

        Returns
        -------
        ndarray
            The columns, in that order.

        Raises
        ------
        InputError
            If a name is not that of exactly one column.
        """
        known = self.names or ()
        for name in names:
            if known.count(name) != 1:
                raise InputError(
                    f"{self.path} has {known.count(name)} columns of numbers named {name!r}; "
                    + (f"its columns are {', '.join(known)}." if known else "it has no header.")
                )
        return self.values[:, [known.index(name) for name in names]]


def read_table(path: PathLike) -> Table:
    """Read a CSV, white-space or Dakota table, with its header and its rows' labels.

    The encoding, separator and decimal mark are found from the text. Titles, comments and a row of
    units are skipped.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    Table
        Its numbers, names and labels.

    Raises
    ------
    InputError
        If it is damaged or ambiguous. The message names the line.
    """
    try:
        return _with_ids(_parse(str(path), decode(Path(path).read_bytes())))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def write_table(
    path: PathLike,
    values: np.ndarray,
    names: Sequence[str] | None,
    separator: str,
    *,
    index: Sequence[str] | None = None,
) -> None:
    """Write each number with the fewest digits that read back exactly, after its `index`."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        if names is not None:
            writer.writerow(_as_text(" ".join(name.splitlines())) for name in names)
        for count, row in enumerate(values):
            cells = [repr(value).strip("()") for value in row.tolist()]
            if index is None:
                file.write(separator.join(cells) + "\n")
            else:
                label = " ".join(index[count].splitlines())
                writer.writerow([label if label.isdecimal() else _as_text(label), *cells])


def _as_text(name: str) -> str:
    """With an apostrophe, if a spreadsheet or our reader would take it for something else."""
    plain = is_word(name) and not re.match(r"\s*[-=+@'#%!/\d.]", name)
    return name if plain else f"'{name}"


def _parse(path: str, text: str) -> Table:
    rows, comments, declared = content_rows(text)
    if not rows:
        raise InputError("it holds no numbers.")
    probe = rows[-8:]
    separator = declared or find_separator([line for _, line in probe])
    if not declared and separator == "," and may_be_decimal_commas(rows, comments):
        separator = ";"
    names, rows = find_header(rows, comments, separator)
    values, words = parse_body(rows, separator, len(names or ()) if names and names[-1] else 1)
    width = values.shape[1]
    first = [split(line if '"' in line else line[:200], separator)[0] for _, line in rows]
    whole = all(cell.isdecimal() for cell in first)
    counts = whole and float(first[0]) <= 1 and bool((np.diff(values[:, 0]) == 1).all())

    if names is not None and len(names) == width - 1 and (0 in words or counts):
        names = ["", *names]  # as R writes
    if names is not None:
        names += [""] * (width - len(names))
    else:
        _refuse_unnamed_counters(rows, values, separator, counts)
    indexed = width > 1 + len(words.keys() - {0}) and (
        0 in words or (whole and names is not None and bool(INDEX_NAME.fullmatch(names[0])))
    )
    if 0 in words and SUMMARY.fullmatch(first[-1]):
        raise InputError(f"line {rows[-1][0]} ({first[-1]!r}) sums up the others; remove it.")
    kept = [j for j in range(indexed, width) if j not in words]
    if names is not None and names[:2] == ["eval_id", "interface"]:  # Dakota's
        words.pop(1, None)
        kept = [j for j in kept if j != 1]
    labels = {
        names[j] if names and names[j] else f"column {j + 1}": cells
        for j, cells in words.items()
        if j > 0 and any(cells)
    }
    for j in [j for j, cells in words.items() if names and names[j] and not any(cells)]:
        del words[j]
        kept = sorted([*kept, j])  # a named column whose values are all missing
    return Table(
        path,
        values if len(kept) == width else values[:, kept],
        None if names is None else tuple(names[j] for j in kept),
        np.array([line for line, _ in rows]),
        np.array(kept) + 1,
        tuple(cell.removeprefix("'") for cell in first) if indexed and any(first) else None,
        labels,
    )


def _with_ids(table: Table) -> Table:
    """A column of ids is the index wherever it stands, and if its numbers read 7.0."""
    if table.index is not None:
        return table
    names = table.names or ()
    for j, name in enumerate(names if len(names) > 1 else ()):
        ids = table.values[:, j].real
        if name and INDEX_NAME.fullmatch(name) and np.isfinite(ids).all() and not (ids % 1).any():
            return replace(
                table,
                values=np.delete(table.values, j, axis=1),
                names=names[:j] + names[j + 1 :],
                columns=np.delete(table.columns, j),
                index=tuple(str(int(each)) for each in ids),
            )
    for name, cells in table.text.items():
        if INDEX_NAME.fullmatch(name) and len(set(cells)) == len(cells):
            rest = {key: column for key, column in table.text.items() if key != name}
            return replace(table, index=tuple(cell.removeprefix("'") for cell in cells), text=rest)
    return table


def _refuse_unnamed_counters(
    rows: list[Row], values: np.ndarray, separator: str | None, first_column_counts: bool
) -> None:
    """Without a header, 0, 1, 2, … beside fractions may be labels as well as data."""
    height, width = values.shape
    if first_column_counts and height > 2 and (values[:, 1:].real % 1 > 0).any():
        raise InputError(
            "the first column counts the rows, and may be an index or data. "
            "Add a header that calls it `index`, or gives it another name if it is data."
        )
    counts = width > 2 and split(rows[0][1], separator) == [str(j) for j in range(width)]
    if counts and (values[1:].real % 1 > 0).any():
        raise InputError(
            f"line {rows[0][0]} counts the columns, and may be a header or data. "
            "Start it with # if it is a header, or write its 0 as 0.0."
        )
