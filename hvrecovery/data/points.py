"""Points from an array or a file, with their columns put in the order of the inputs."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..checks import real_array
from ..errors import InputError
from ..files.arrays import read_dense, split_name
from ..files.binary import find_reader
from ..files.tables.columns import matching
from ..files.tables.table import Table, read_table
from ..inputs.inputs import Inputs, out_of_range_mask, out_of_range_message
from ..types import Array
from ..wording import listed

REMEDY = "State the inputs that the points were drawn from"


@dataclass(frozen=True, eq=False)
class Points:
    """One point a row. If they come from a `table`, they are its `columns`."""

    label: str
    values: Array
    table: Table | None = None
    columns: list[int] = field(default_factory=list)
    cautions: tuple[str, ...] = ()

    @property
    def names(self) -> list[str] | None:
        header = self.table and self.table.names
        return [header[j] for j in self.columns] if header else None

    def place(self, row: int, column: int) -> str:
        if self.table:
            return f"{self.label}, {self.table.place(row, self.columns[column])}"
        return f"{self.label}, row {row}, column {column} (counting from 0)"


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def table_at(path: Any) -> Table | None:
    """The table in a file, or None if the file is not text."""
    file, name = split_name(path)
    try:
        binary = name is not None or find_reader(file)
    except (OSError, InputError):
        binary = True  # the array reader has the message
    return None if binary else read_table(file)


def read_points(given: Any, inputs: Inputs | None, columns: Sequence[str] = ()) -> Points:
    """Take the `columns`, or else those named like the inputs, or else all in their order."""
    label = str(given) if is_path(given) else "points"
    if is_path(given) and (table := table_at(given)):
        points = _of_table(table, inputs, columns)
    elif columns:
        raise InputError(f"{label} is no table with a header, so it has no named columns.")
    else:
        values = real_array(label, read_dense(given) if is_path(given) else given, row="sample")
        if values.ndim == 1:
            values = values[None] if inputs and len(values) == len(inputs) > 1 else values[:, None]
        points = Points(label, values)
    shape = points.values.shape
    if len(shape) != 2 or (inputs and shape[1] != len(inputs)):
        turned = " Transpose them." if inputs and shape[:1] == (len(inputs),) else ""
        count = f", but there are {len(inputs)} inputs" if inputs else ""
        points_in = f"the points in {label}" if is_path(given) else "the points"
        raise InputError(
            f"{points_in} have the shape {shape}{count}; each sample is one row.{turned}"
        )
    if not (finite := np.isfinite(points.values)).all():
        raise InputError(f"{points.place(*np.argwhere(~finite)[0])}: it is missing or not finite.")
    return replace(points, values=real_array(label, points.values))


def check_range(points: Points, inputs: Inputs) -> None:
    """Refuse points that the inputs cannot take."""
    if sentence := out_of_range_message(points.values, inputs):
        place = points.place(*np.argwhere(out_of_range_mask(points.values, inputs))[0])
        raise InputError(f"{place}: {sentence} {REMEDY}.")


def _of_table(table: Table, inputs: Inputs | None, wanted: Sequence[str]) -> Points:
    columns = list(range(table.values.shape[1]))
    cautions = []
    if wanted:
        columns = matching(table, wanted)
    elif inputs and table.names:
        absent = [name for name in inputs.names if name not in table.names]
        unnamed = inputs.names == tuple(f"y{j}" for j in range(len(inputs)))
        folded, ours = (
            [name.casefold() for name in names] for names in (table.names, inputs.names)
        )
        if not absent:
            columns = matching(table, inputs.names)
        elif len(set(ours)) == len(ours) and all(folded.count(name) == 1 for name in ours):
            columns = [folded.index(name) for name in ours]
        elif len(columns) != len(inputs) or (len(absent) < len(inputs) and not unnamed):
            raise InputError(
                f"{table.path} has no column for {listed(absent)}; its {len(columns)} columns are "
                f"{listed(table.names)}. Name the {len(inputs)} inputs' in order with --columns."
            )
        elif not unnamed:
            cautions.append(
                f"The columns {listed(table.names)} of {table.path} were taken as the inputs "
                f"{listed(inputs.names)}, in that order."
            )
    return Points(table.path, table.values[:, columns], table, columns, tuple(cautions))
