"""Text tables, as people and programs save them. What is ambiguous is refused, never guessed."""

import csv
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...keywords import checks_keywords
from ...wording import listed
from ..atomic import PathLike
from .body import parse_body
from .cells import Row, decode, find_separator, is_marker, is_word, split
from .headers import DAMAGED, INDEX_NAME, content_rows, find_header, may_be_decimal_commas
from .lists import entry_names, list_column
from .openfoam import is_openfoam, read_openfoam
from .table import Table, refuse_doubtful_header

SUMMARY = re.compile(r"(?:grand )?totals?:?|sum|mean|average", re.IGNORECASE)
INTERFACE = re.compile(r"interface(?:_id|_?\d+)?")  # the columns that Dakota adds to its ids


class FailedRun(InputError):
    """A file holds nothing but the words that were declared to mark a failure."""


@checks_keywords
def read_table(
    path: PathLike, *, ids: Collection[str] = (), missing: Collection[str] = ()
) -> Table:
    """Read a CSV, white-space, Dakota, COMSOL or OpenFOAM table, with its header and labels.

    The encoding, separator and decimal mark are found from the text. Titles and comments are
    skipped.

    Parameters
    ----------
    path : path
        The file.
    ids : collection of str
        The names of columns that hold labels, however much those look like numbers.
    missing : collection of str
        Words that stand for a missing value, such as "failed". Stars match any number of stars.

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
        return parse_table(str(path), decode(Path(path).read_bytes()), ids, missing)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except FailedRun as error:
        raise FailedRun(f"{path}: {error}") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def write_table(
    path: PathLike,
    values: np.ndarray,
    names: Sequence[str] | None,
    separator: str,
    *,
    index: Sequence[str] | None = None,
    text: Mapping[str, Sequence[str]] | None = None,
    labels: Mapping[int, Sequence[str]] | None = None,
) -> None:
    """Write each number with the fewest digits that read back exactly.

    With an `index`, each row starts with its label, and ends with its cells of the `text`. A column
    that has `labels` holds places among them, and they are written in its stead.
    """
    text = text or {}
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        if names is not None:
            writer.writerow(_as_text(" ".join(name.splitlines())) for name in [*names, *text])
        for count, row in enumerate(values):
            cells = [repr(value).strip("()") for value in row.tolist()]
            for j, words in (labels or {}).items():
                cells[j] = _as_label(words[int(row[j])])
            if index is None and labels:
                writer.writerow(cells)
            elif index is None:
                file.write(separator.join(cells) + "\n")
            else:
                last = [_as_label(column[count]) for column in text.values()]
                writer.writerow([_as_label(index[count]), *cells, *last])


def _as_label(cell: str) -> str:
    return cell if cell.isdecimal() else _as_text(" ".join(cell.splitlines()))


def _as_text(name: str) -> str:
    """Return the name with an apostrophe, if a spreadsheet or our reader would take it for
    something else.
    """
    plain = is_word(name) and not re.match(r"\s*[-=+@'#%!/\d.]", name)
    return name if plain else f"'{name}"


def parse_table(
    path: str,
    text: str,
    ids: Collection[str],
    missing: Collection[str],
    separator: str | None = None,
) -> Table:
    rows, comments, declared = content_rows(text)
    if not rows:
        raise InputError("it holds no numbers.")
    if len(rows) == 1 and is_marker(rows[0][1].strip(), missing):
        raise FailedRun("it holds no numbers, only the mark of a failed run.")
    declared = separator or declared
    if not declared and is_openfoam(rows, comments):
        return read_openfoam(path, rows, comments, missing)
    separator = declared or find_separator([line for _, line in rows[-8:]])
    if not declared and separator == "," and may_be_decimal_commas(rows, comments):
        separator = ";"
    names, units, body = find_header(_unmarked(rows, separator, missing), comments, separator)
    above, rows = rows[: -len(body)], rows[-len(body) :]
    table = _of_body(path, names, rows, separator, ids, missing)
    titles = [
        count
        for count, line in above
        if re.search(r"\d", line) and not (names and all(name in line for name in names))
    ]
    skipped = (f"line {listed(titles, 5)}, above the numbers",) if titles else ()
    stated = dict(zip((names or [])[::-1], units[::-1], strict=False))
    table = _with_ids(_with_lists(table, missing))
    return replace(table, skipped=skipped, units={k: v for k, v in stated.items() if v.strip("-")})


def _unmarked(rows: list[Row], separator: str | None, missing: Collection[str]) -> list[Row]:
    """The rows with NaN for the words of a failure, so that none of them looks like a header."""
    if not missing:
        return rows
    width = max(len(split(line, separator)) for _, line in rows[-50:])
    result: list[Row] = []
    for count, line in rows:
        cells = split(line, separator)
        marked = [is_marker(cell, missing) for cell in cells]
        words = [cell for cell, mark in zip(cells, marked, strict=True) if is_word(cell) > mark]
        if any(marked) and (result or not words):  # a first row with other words is the header
            cells = ["nan" if mark else cell for cell, mark in zip(cells, marked, strict=True)]
            line = (separator or " ").join(cells + ["nan"] * (width - len(cells)))
        result.append((count, line))
    return result


def _of_body(
    path: str,
    names: list[str] | None,
    rows: list[Row],
    separator: str | None,
    ids: Collection[str],
    missing: Collection[str],
) -> Table:
    first = [split(line if '"' in line else line[:200], separator)[0] for _, line in rows]
    labelled = {j for j, name in enumerate(names or ()) if name in ids}
    if names and _are_mixed_ids(first, missing):
        labelled.add(0)
    if names and names[0].endswith("_id"):
        labelled |= {j for j, name in enumerate(names) if INTERFACE.fullmatch(name)}
    named = len(names or ()) if names and names[-1] else 1
    values, words = parse_body(rows, separator, named, missing, labelled)
    width = values.shape[1]
    whole = all(cell.isdecimal() for cell in first)
    counts = whole and float(first[0]) <= 1 and bool((np.diff(values[:, 0]) == 1).all())

    if names is not None and len(names) == width - 1 and (0 in words or counts):
        names = ["", *names]  # as R writes
    if names is not None:
        names += [""] * (width - len(names))
    elif counts and len(rows) > 2 and (values[:, 1:].real % 1 > 0).any():
        raise InputError(
            "the first column counts the rows, and may be an index or data. "
            "Add a header that calls it `index`, or gives it another name if it is data."
        )
    interfaces = [j for j in words if names and INTERFACE.fullmatch(names[j])]
    is_counter = whole and names and (INDEX_NAME.fullmatch(names[0]) or 1 in interfaces)
    lists = [j for j, cells in words.items() if max(cells, key=len).startswith(("[", "(", "{"))]
    has_numbers = width > 1 + len(words.keys() - {0, *lists})
    indexed = has_numbers and 0 not in interfaces and (0 in words or bool(is_counter))
    if 0 in words and SUMMARY.fullmatch(first[-1]):
        raise InputError(f"line {rows[-1][0]} ({first[-1]!r}) sums up the others; remove it.")
    if (
        indexed
        and 0 in lists
        and list_column(first, [count for count, _ in rows], missing) is not None
    ):
        indexed = False
    kept = [j for j in range(indexed, width) if j not in words]
    labels = {
        names[j] if names and names[j] else f"column {j + 1}": cells
        for j, cells in words.items()
        if (j > 0 or not indexed) and any(cells) and j not in interfaces
    }
    for j in [j for j, cells in words.items() if names and names[j] and not any(cells)]:
        kept = sorted([*kept, j])  # a named column whose values are all missing
    table = Table(
        path,
        values if len(kept) == width else values[:, kept],
        None if names is None else tuple(names[j] for j in kept),
        np.array([line for line, _ in rows]),
        np.array(kept, int) + 1,
        tuple(cell.removeprefix("'") for cell in first) if indexed and any(first) else None,
        labels,
        index_name=names[0] if names and indexed else "",
    )
    return table if names else _checked_for_header(table, split(rows[0][1], separator))


def _are_mixed_ids(cells: list[str], missing: Collection[str]) -> bool:
    """Whether a column counts the rows, but for a few names, as PEST's ensembles end in "base"."""
    words = [cell for cell in cells if not cell.isdecimal()]
    if not 0 < len(words) <= len(cells) / 4 or len(set(cells)) < len(cells):
        return False
    for word in words:
        if not (word[:1].isalpha() and is_word(word)) or DAMAGED.fullmatch(word):
            return False
        if is_marker(word, missing):
            return False
    numbers = [int(cell[:18]) for cell in cells if cell.isdecimal()]
    return max(numbers) < 2 * len(cells)  # failed runs leave gaps


def _with_lists(table: Table, missing: Collection[str]) -> Table:
    """Give each number of a column of lists a column of its own."""
    for name, cells in table.text.items():
        array = (
            list_column(cells, table.lines.tolist(), missing) if table.names is not None else None
        )
        if array is not None:
            names = entry_names(name, array.shape[1:])
            table = replace(
                table,
                values=np.hstack([table.values, array.reshape(len(array), -1)]),
                names=(*(table.names or ()), *names),
                columns=np.append(
                    table.columns, np.full(len(names), table.columns.max(initial=0) + 1)
                ),
                text={key: column for key, column in table.text.items() if key != name},
                shapes={**(table.shapes or {}), name: array.shape[1:]},
            )
    return table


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
                index_name=name,
            )
    for name, cells in table.text.items():
        if INDEX_NAME.fullmatch(name) and len(set(cells)) == len(cells):
            rest = {key: column for key, column in table.text.items() if key != name}
            index = tuple(cell.removeprefix("'") for cell in cells)
            return replace(table, index=index, index_name=name, text=rest)
    return table


def _checked_for_header(table: Table, first: list[str]) -> Table:
    """A first row of 0, 1, 2, … is what pandas writes as a header. But a short one may well start a
    curve, so that is refused only where a row is a run or a reading.
    """
    counts = [first == [str(start + j) for j in range(len(first))] for start in (0, 1)]
    has_fractions = bool((table.values[1:].real % 1 > 0).any())
    is_doubtful = len(table.values) > 1 and (counts[0] or (counts[1] and has_fractions))
    table = replace(table, may_have_header=is_doubtful)
    if counts[0] and has_fractions and len(first) > 2:
        refuse_doubtful_header(table, "")
    return table
