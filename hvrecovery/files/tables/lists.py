"""Cells that hold several numbers. Each number gets a column, as in lift[0] and lift[1]."""

import json
import re
from collections.abc import Collection, Sequence

import numpy as np

from ...errors import InputError
from ...parallel.comm import SERIAL
from ...parallel.memory import require_memory
from .cells import MISSING, is_marker

NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)", re.IGNORECASE)


def entry_names(name: str, shape: Sequence[int]) -> list[str]:
    return [name + "".join(f"[{k}]" for k in index) for index in np.ndindex(*shape)]


def padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays stacked, with NaN where one is shorter. A single NaN stands for a whole one."""
    present = [row for row in rows if row.size and (row.ndim or not np.isnan(row))]
    if len({row.ndim for row in present}) > 1:
        raise ValueError("its lists are nested unevenly")
    shape = [max(sizes) for sizes in zip(*(row.shape for row in present), strict=True)]
    needed = 8.0 * len(rows) * np.prod(shape, dtype=float)
    require_memory(needed, SERIAL, "a column of lists", "Give a part of it.")
    result = np.full((len(rows), *shape), np.nan)
    for number, row in enumerate(rows):
        if row.size:
            corner = tuple(slice(size) for size in row.shape)
            result[number, ...][corner] = row
    return result


def list_column(
    cells: Sequence[str], lines: Sequence[int], missing: Collection[str]
) -> np.ndarray | None:
    """The numbers in cells such as "[1.2, 2.4]" or "(1.2 2.4)"; None for a column of other text."""
    given = [cell for cell in cells if cell.lower() not in MISSING and not is_marker(cell, missing)]
    if not any(_list(cell) is not None or re.match(r"\[[\d.\s]+\.\.\.", cell) for cell in given):
        return None
    rows = []
    for line, cell in zip(lines, cells, strict=True):
        is_missing = cell.lower() in MISSING or is_marker(cell, missing)
        row = np.array(np.nan) if is_missing else _list(cell)
        if row is None:
            raise InputError(f"{cell[:40]!r} in line {line} is not a whole list of numbers.")
        rows.append(row)
    try:
        return padded(rows)
    except ValueError as error:
        raise InputError(f"in the column that starts with {cells[0][:40]!r}, {error}.") from None


def _list(cell: str) -> np.ndarray | None:
    cell = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell)  # as Python prints a list of NumPy's numbers
    if not cell.startswith(("[", "(", "{")) or NUMBER.sub("", cell).strip("[](){},; \t\n"):
        return None
    text = NUMBER.sub(lambda found: f' "{found[0]}" ', cell)
    text = text.translate(str.maketrans("({)},;", "[[]]  "))
    try:
        return np.array(json.loads(re.sub(r'(?<=["\]])\s+(?=["\[])', ",", text)), float)
    except (ValueError, RecursionError):
        return None
