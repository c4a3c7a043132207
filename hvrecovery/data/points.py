"""Points from an array, a frame or a file, with their columns put in the order of the inputs."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..checks import real_array
from ..errors import InputError
from ..files.arrays import read_dense
from ..files.contents import is_path
from ..files.point_tables import point_table
from ..files.tables.columns import matching
from ..files.tables.input_columns import input_columns, input_values, with_codes
from ..files.tables.table import Table
from ..files.variables import FileVariables
from ..inputs.inputs import Inputs, out_of_range_mask, out_of_range_message
from ..types import Array
from .reading import Reading

REMEDY = "State the inputs that the points were drawn from"


@dataclass(frozen=True, eq=False)
class Points:
    """One point a row. If they come from a `table`, they are its `columns`.

    `contents` is all that their file holds, and `dimension` the one that counts the runs there.
    """

    label: str
    values: Array
    table: Table | None = None
    columns: list[int] = field(default_factory=list)
    contents: Table | FileVariables | None = None
    dimension: str | None = None

    @property
    def names(self) -> list[str] | None:
        header = self.table and self.table.names
        return [header[j] for j in self.columns] if header else None

    @property
    def labels(self) -> list[str] | None:
        """Their names, with any units that stand apart from those."""
        units = self.table.units if self.table else {}
        return self.names and [
            f"{name} ({units[name]})" if name in units else name for name in self.names
        ]

    def place(self, row: int, column: int) -> str:
        if self.table:
            return f"{self.label}, {self.table.place(row, self.columns[column])}"
        return f"{self.label}, row {row}, column {column} (counting from 0)"


def read_points(
    given: Any,
    inputs: Inputs | None,
    reading: Reading | None = None,
    known_as: Sequence[str] = (),
    stack: ExitStack | None = None,
) -> Points:
    """Take the named columns, or else those named like the inputs, or else all in their order.

    `known_as` are the names that the inputs had in the points of an earlier fit.
    """
    laws = inputs.discrete.items() if inputs else ()
    labelled = [inputs.names[j] for j, law in laws if inputs and law.labels]
    reading = replace(reading or Reading(), labelled=labelled)
    label = str(given) if is_path(given) else "points"
    contents = reading.open(given, label, stack)
    table, dimension = contents, None
    if isinstance(contents, FileVariables):
        wanted = reading.columns or known_as or (inputs.names if inputs else ())
        table, dimension = point_table(contents, wanted)
    if isinstance(table, Table):
        coded = with_codes(table, inputs) if inputs else table
        contents = coded if contents is table else contents
        table = coded
        points = replace(_of_table(table, inputs, reading.columns, known_as), dimension=dimension)
    elif reading.columns:
        raise InputError(f"{label} is no table with a header, so it has no named columns.")
    else:
        points = Points(
            label, real_array(label, read_dense(given) if is_path(given) else given, row="sample")
        )
    if points.values.ndim == 1:
        is_one_point = inputs and len(points.values) == len(inputs) > 1
        points = replace(
            points, values=points.values[None] if is_one_point else points.values[:, None]
        )
    shape = points.values.shape
    if len(shape) != 2 or (inputs and shape[1] != len(inputs)):
        turned = " Transpose them." if inputs and shape[:1] == (len(inputs),) else ""
        count = f", but there are {len(inputs)} inputs" if inputs else ""
        count += " that are not fixed" if inputs and inputs.fixed else ""
        points_in = f"the points in {label}" if is_path(given) else "the points"
        raise InputError(
            f"{points_in} have the shape {shape}{count}; each sample is one row.{turned}"
        )
    if inputs is None:  # only the columns are asked for, and some may be results
        return points
    if not (finite := np.isfinite(points.values)).all():
        raise InputError(f"{points.place(*np.argwhere(~finite)[0])}: it is missing or not finite.")
    return replace(points, values=real_array(label, points.values), contents=contents)


def check_range(points: Points, inputs: Inputs) -> None:
    """Refuse points that the inputs cannot take."""
    if sentence := out_of_range_message(points.values, inputs):
        place = points.place(*np.argwhere(out_of_range_mask(points.values, inputs))[0])
        raise InputError(f"{place}: {sentence} {REMEDY}.")


def _of_table(
    table: Table, inputs: Inputs | None, wanted: Sequence[str], known_as: Sequence[str]
) -> Points:
    columns = list(range(table.values.shape[1]))
    if wanted:
        columns = matching(table, wanted)
    elif inputs:
        columns = input_columns(table, inputs, known_as)
    values = input_values(table, columns, inputs, known_as) if inputs else table.values[:, columns]
    return Points(table.path, values, table, columns)
