"""A table of numbers, with the names of its columns and the labels of its rows."""

from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...notebook import ShownAsTable
from ...types import Indices
from ...wording import listed
from ..dates import as_dates, date_readings
from ..units import Units, conversion, renamings


@dataclass(frozen=True, eq=False)
class Table(ShownAsTable):
    """The rows × columns `values` of the text table at `path`. Missing ones are NaN.

    `names` are the columns' if there is a header, and `index` the rows' labels if a column
    holds them. `text` has the other columns without any number, by name. `lines` and `columns` are
    the places of the values in the file, from 1.

    A cell with several numbers, such as "[1.2, 2.4]", gives the columns lift[0] and lift[1], and
    `shapes` has the shape of each such list. `skipped` names what else in the file has numbers.
    `units` has those of a row below the header.
    """

    path: str
    values: np.ndarray
    names: tuple[str, ...] | None
    lines: Indices
    columns: Indices
    index: tuple[str, ...] | None
    text: dict[str, tuple[str, ...]]
    _: KW_ONLY
    index_name: str = ""
    shapes: dict[str, tuple[int, ...]] | None = None
    skipped: tuple[str, ...] = ()
    units: Units = field(default_factory=dict)
    may_have_header: bool = False  # in its first row, which counts the columns
    in_file: bool = True
    has_lines: bool = True

    def __repr__(self) -> str:
        names = f": {listed(self.names, 8)}" if self.names else ""
        return f"<Table {self.path!r}, {len(self.values):,} × {self.values.shape[1]:,}{names}>"

    def to_frame(self) -> Any:
        """The table as a pandas frame.

        Returns
        -------
        DataFrame
            The numbers and then the text, with the rows' labels as its index.
        """
        import pandas

        frame = pandas.DataFrame(self.values, self.index, self.names).assign(**self.text)
        return frame.rename_axis(self.index_name or None)

    def place(self, row: int, column: int) -> str:
        """Where `values[row, column]` is in the file, for a message."""
        name = f" ({self.names[column]!r})" if self.names else ""
        if self.has_lines:
            return f"line {self.lines[row]}, column {self.columns[column]}{name}"
        return f"row {self.lines[row]}, column {self.columns[column]}{name} (counting from 0)"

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


def row_place(table: Table, row: int) -> str:
    """Where a row is, for a message."""
    return f"line {table.lines[row]}" if table.has_lines else f"row {table.lines[row]}"


def refuse_doubtful_header(table: Table, start: str) -> None:
    if table.may_have_header:
        raise InputError(
            f"{start}line {table.lines[0]} counts the columns, and may be a header or data. Name "
            "the columns, or remove that line if it is a header."
        )


def units_of(table: Table) -> dict[str, str]:
    """Return all its names, each with the unit that stands below it."""
    names = (table.index_name, *(table.names or ()), *table.text)
    return {name: table.units.get(name, "") for name in names if name}


def table_in_terms_of(table: Table, known: Units, markers: Sequence[float] = ()) -> Table:
    """Return the table with the spellings and in the units of the known names that it has."""
    own = units_of(table)
    if known.items() <= own.items() or not (new := renamings(own, known)):
        return table
    values = table.values.astype(np.result_type(table.values, float))
    for j, name in enumerate(table.names or ()):
        if name in new:
            convert = conversion(name, new[name], (own[name], known[new[name]]))
            values[:, j] = convert(values[:, j], markers)
    index = table.index
    if index and (name := table.index_name) in new:
        convert = conversion(name, new[name], (own[name], known[new[name]]))
        index = index if convert == (1, 0) else tuple(map(str, convert(np.array(index, float))))
    # The old name of some dates may be all that tells their format.
    dates = {
        name: _with_year_first(cells, name) for name, cells in table.text.items() if name in new
    }
    return replace(
        table,
        values=values,
        names=table.names and tuple(new.get(name, name) for name in table.names),
        index=index and _with_year_first(index, table.index_name),
        index_name=new.get(table.index_name, table.index_name),
        text={new.get(name, name): cells for name, cells in (table.text | dates).items()},
        units={**table.units, **known},
    )


def _with_year_first(cells: tuple[str, ...], name: str) -> tuple[str, ...]:
    readings = date_readings(cells, name)
    return tuple(as_dates(readings[0]).tolist()) if len(readings) == 1 else cells


def rows_of(table: Table, rows: Indices) -> Table:
    """Some of a table's rows, in that order."""
    return replace(
        table,
        values=table.values[rows],
        lines=table.lines[rows],
        index=table.index and tuple(table.index[row] for row in rows),
        text={name: tuple(cells[row] for row in rows) for name, cells in table.text.items()},
    )


def without(table: Table, names: Collection[str]) -> Table:
    """The table less its columns of these names, be they numbers, text or the index."""
    every = range(table.values.shape[1])
    kept = [j for j in every if table.names is None or table.names[j] not in names]
    return replace(
        table,
        values=table.values if len(kept) == len(every) else table.values[:, kept],
        names=table.names and tuple(table.names[j] for j in kept),
        columns=table.columns[kept],
        index=None if table.index_name in names else table.index,
        text={name: cells for name, cells in table.text.items() if name not in names},
    )
