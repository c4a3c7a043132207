"""The numbers in the rows of a text table, below its header."""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ..dates import is_date
from .cells import MISSING, Row, find_decimal, is_marker, number, split

ALMOST_A_NUMBER = re.compile(r"[-+$£]*[\d.,]+(?: ?[%€]| \D+|-)?|\([\d.,]+\)")  # 5 kg, 5- or (5)


def parse_body(
    rows: list[Row],
    separator: str | None,
    named: int,
    missing: Collection[str] = (),
    labelled: Collection[int] = (),
) -> tuple[np.ndarray, dict[int, tuple[str, ...]]]:
    """The numbers, and the cells of each column that has none or is `labelled`.

    The first `named` columns are never cut. The words in `missing` stand for no value, and at the
    end of a short row for all the rest of it.
    """
    if not labelled:
        with suppress(ValueError):  # a clean table is read at the speed of C
            lines = [line for _, line in rows]
            return np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2), {}
    table = [split(line, separator) for _, line in rows]
    if missing:
        longest = max(map(len, table))
        for cells in table:
            if is_marker(cells[-1], missing):
                cells += cells[-1:] * (longest - len(cells))
    width = Counter(map(len, table)).most_common(1)[0][0]
    while width > named and not any(len(cells) >= width and cells[width - 1] for cells in table):
        width -= 1  # separators at the ends of the lines
    for (count, _), cells in zip(rows, table, strict=True):
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"line {count} has {len(cells)} columns, and others have {width}.")
    values = np.full((len(rows), width), np.nan)
    words = {j: tuple(cells[j] for cells in table) for j in labelled if j < width}
    numeric = [j for j in range(width) if j not in words]
    hard = {}
    for j in numeric:
        column = tuple(cells[j] for cells in table)
        try:
            values[:, j] = [float(cell.replace("_", "?")) for cell in column]
        except ValueError:
            hard[j] = column
    decimal = "."
    if any("," in cell for column in hard.values() for cell in column):
        numbered = zip(rows, table, strict=True)
        decimal = find_decimal((count, cell) for (count, _), cells in numbered for cell in cells)
    if decimal == ",":  # where 1.234 is a thousand and more
        hard = {j: tuple(cells[j] for cells in table) for j in numeric}
    for j, column in hard.items():
        parsed = [number(cell, decimal) for cell in column]
        bad = [i for i, x in enumerate(parsed) if x is None and column[i].lower() not in MISSING]
        if missing:
            bad = [i for i in bad if not is_marker(column[i], missing)]
        misspelt = ALMOST_A_NUMBER.fullmatch(column[0]) and not is_date(column[0])
        if parsed.count(None) == len(parsed) and (bad or not any(column)) and not misspelt:
            words[j] = column
            continue
        if bad:
            raise InputError(
                f"{column[bad[0]][:40]!r} in line {rows[bad[0]][0]}, column {j + 1} is not a "
                "number. Correct it, start the line with # if it is not data, or declare it with "
                "`fit --missing` if it marks a failed run."
            )
        if any(isinstance(value, complex) for value in parsed):
            values = values.astype(complex, copy=False)
        values[:, j] = [np.nan if value is None else value for value in parsed]
    return values, words
