"""A sheet of an Excel or OpenDocument workbook, which is read as its text would be."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...wording import listed
from .faulty_cells import address, faulty_cells
from .table import Table
from .text import parse_table


def read_workbook(
    path: Path, sheet: str | None, ids: Collection[str], missing: Collection[str]
) -> Table:
    """The sheet of that name, or the only one with numbers. A formula gives its saved value."""
    from python_calamine import CalamineWorkbook

    with open(path, "rb") as file:  # so that the suffix does not matter
        book = CalamineWorkbook.from_filelike(file)
    sheets = {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in book.sheet_names
    }
    filled = [name for name, rows in sheets.items() if any(map(_has_number, rows))]
    filled = filled or [name for name, rows in sheets.items() if rows]
    if not filled:
        raise InputError("its sheets are empty.")
    if sheet not in sheets and (sheet is not None or len(filled) > 1):
        cause = "it has several sheets" if sheet is None else f"it has no sheet {sheet!r}"
        raise InputError(f"{cause}. Add :NAME to the file's name, with one of {listed(filled)}.")
    chosen = sheet or filled[0]
    for row, column, error in faulty_cells(path, chosen):
        if error not in missing:
            cause = (
                f"has the error {error}. Mend it, or declare it with `fit --missing`"
                if error
                else "has a formula that was never calculated. Save it from a spreadsheet program"
            )
            raise InputError(f"the cell {address(row, column)} of the sheet {chosen} {cause}.")
    rows = sheets[chosen]
    used = [j for j, column in enumerate(zip(*rows, strict=True)) if set(column) != {""}]
    start = next((k for k, row in enumerate(rows) if _has_number(row)), 0)
    lines = ["\t".join(_text(row[j], k >= start) for j in used) for k, row in enumerate(rows)]
    label = f"{path}:{sheet}" if sheet else str(path)
    table = parse_table(label, "\n".join(lines), ids, missing, separator="\t")
    others = [f"the sheet {name}" for name in filled if name != chosen]
    places = [used[column - 1] + 1 for column in table.columns]
    return replace(table, columns=table.columns * 0 + places, skipped=(*table.skipped, *others))


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) for cell in row)


def _text(cell: Any, is_data: bool) -> str:
    """Quote the data's texts, so that none starts a comment. A # may still mark the header."""
    if isinstance(cell, int | float):
        return repr(float(cell)).removesuffix(".0")
    text = " ".join(str(cell).split())
    return '"' + text.replace('"', '""') + '"' if text and (is_data or '"' in text) else text
