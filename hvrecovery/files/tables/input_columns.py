"""Which columns of a table are which inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...inputs.inputs import Inputs
from ...types import Array
from ...wording import listed
from ..names import is_id, matched, unit_in
from ..units import conversion
from .table import Table, refuse_doubtful_header, row_place, table_in_terms_of, without


def input_columns(table: Table, inputs: Inputs, known_as: Sequence[str] = ()) -> list[int]:
    """The column of each input. They go by their places only if one side has no names.

    A column has its input's name, or the one that it was `known_as` in the points of the fit.
    """
    refuse_doubtful_header(table, f"{table.path}: ")
    every = list(range(table.values.shape[1]))
    if table.names is None:
        return every
    for names in filter(None, (known_as, inputs.names)):
        if None not in (found := matched(names, table.names)):
            return found  # type: ignore[return-value]
    unnamed = inputs.names == tuple(f"y{j}" for j in range(len(inputs)))
    expected = [name for name in known_as if not name.isdecimal()] or (
        [] if unnamed else inputs.names
    )
    if len(every) > len(inputs):
        every = [j for j in every if not counts_runs(table, j)]
    are_counted = [table.names[j] for j in every] == [str(j) for j in range(len(every))]
    if len(every) == len(inputs) and (are_counted or not expected):
        return every
    expected = expected or inputs.names
    absent = [
        name for name, j in zip(expected, matched(expected, table.names), strict=True) if j is None
    ]
    raise InputError(
        f"{table.path} has no column for {listed(absent)}. The inputs are {listed(expected)}, and "
        f"its columns {listed(table.names)}. Rename those, or list them in the inputs' order with "
        + ("--columns." if table.in_file else "`columns=`, or give a plain array.")
    )


def input_values(
    table: Table, columns: list[int], inputs: Inputs, known_as: Sequence[str]
) -> Array:
    """The inputs' columns in the units of their names, or else of those that they were known as."""
    values = table.values[:, columns]
    names = [table.names[j] for j in columns] if table.names else []
    for k, (name, own, earlier) in enumerate(
        zip(names, inputs.names, known_as or inputs.names, strict=False)
    ):
        target = own if unit_in(own) else earlier
        if (convert := conversion(name, target, (table.units.get(name, ""), ""))) != (1, 0):
            values = values.astype(np.result_type(values, float), copy=False)
            values[:, k] = convert(values[:, k])
    return values


def with_codes(table: Table, inputs: Inputs) -> Table:
    """The table with the place of each label in its law's list, in the labelled inputs' columns.

    A column for a fixed input must have its value.
    """
    for name, value in inputs.fixed.items():
        if name in (table.names or ()) and not np.allclose(table.select([name]), value, 1e-5, 0):
            raise InputError(
                f"{name} is fixed at {value}, but {table.path} has other values of it."
            )
    table = table_in_terms_of(
        table, {inputs.names[j]: "" for j in inputs.discrete if inputs.discrete[j].labels}
    )
    for j, law in inputs.discrete.items():
        name, names = inputs.names[j], table.names or ()
        if name in names and law.labels:  # labels such as 304, or else places already
            cells = [f"{x:.15g}" for x in table.values[:, names.index(name)].real]
            if not set(cells) <= set(law.labels):
                continue
        elif name in table.text or (table.index and name == table.index_name):
            cells = [cell.removeprefix("'") for cell in table.text.get(name) or table.index or ()]
        else:
            continue
        if wrong := [row for row, cell in enumerate(cells) if cell not in law.labels]:
            raise InputError(
                f"{table.path}, {row_place(table, wrong[0])}: {name} is {cells[wrong[0]]!r}, which "
                f"is none of {listed(law.labels or law.atoms[0].tolist())}."
            )
        table = without(table, [name])
        table = replace(
            table,
            values=np.column_stack([table.values, [law.labels.index(cell) for cell in cells]]),
            names=(*(table.names or ()), name),
            columns=np.append(table.columns, table.columns.max(initial=0) + 1),
        )
    return table


def counts_runs(table: Table, column: int) -> bool:
    """Whether a column is named like an id, and holds whole numbers that all differ."""
    values = table.values[:, column].real.astype(float)
    is_whole = np.isfinite(values).all() and not (values % 1).any()
    named = table.names is not None and is_id(table.names[column])
    return bool(named and is_whole and len(np.unique(values)) == len(values))
