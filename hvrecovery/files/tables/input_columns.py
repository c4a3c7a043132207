"""Which columns of a table are which inputs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...inputs.inputs import Inputs
from ...wording import listed
from ..names import is_id, without_unit
from .table import Table, row_place, without

SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.casefold, without_unit)


def input_columns(
    table: Table, inputs: Inputs, known_as: Sequence[str] = ()
) -> tuple[list[int], str | None]:
    """The column of each input, and a caution if they had to be taken by their places.

    A column has its input's name, or the one that it was `known_as` in the points of the fit.
    """
    every = list(range(table.values.shape[1]))
    if table.names is None:
        return every, None
    for names in filter(None, (known_as, inputs.names)):
        if (found := columns_named(table.names, names)) is not None:
            return found, _other_unit(table, found, known_as)
    unnamed = inputs.names == tuple(f"y{j}" for j in range(len(inputs)))
    expected = known_as or (() if unnamed else inputs.names)
    if len(every) > len(inputs):
        every = [j for j in every if not counts_runs(table, j)]
    theirs = {spell(name) for name in table.names for spell in SPELLINGS}
    absent = [name for name in expected or inputs.names if not {name, name.casefold()} & theirs]
    if len(every) != len(inputs) or len(absent) < len(expected):
        remedy = f"Name the {len(inputs)} inputs' in order with --columns."
        raise InputError(
            f"{table.path} has no column for {listed(absent or expected)}; its "
            f"{len(table.names)} columns are {listed(table.names)}. "
            + (remedy if table.in_file else "Rename them, or give a plain array.")
        )
    if not expected:
        return every, None
    return every, (
        f"The columns {listed([table.names[j] for j in every])} of {table.path} were taken as the "
        f"inputs {listed(inputs.names)}, in that order."
    )


def with_codes(table: Table, inputs: Inputs) -> Table:
    """The table with the place of each label in its law's list, in the labelled inputs' columns.

    A column for a fixed input must have its value.
    """
    for name, value in inputs.fixed.items():
        if name in (table.names or ()) and not np.allclose(table.select([name]), value, 1e-5, 0):
            raise InputError(
                f"{name} is fixed at {value}, but {table.path} has other values of it."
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


def _other_unit(table: Table, columns: list[int], known_as: Sequence[str]) -> str | None:
    for j, old in zip(columns, known_as, strict=False):
        new = (table.names or ())[j]
        if (
            new.casefold() != old.casefold()
            and new != without_unit(new)
            and old != without_unit(old)
        ):
            return f"The column {new} of {table.path} was taken for {old}, and not converted."
    return None


def columns_named(header: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Where each of the names is, perhaps in another case or with a unit; None if one is not."""
    for spell in SPELLINGS:
        places: dict[str, list[int]] = {}
        for j, name in enumerate(header):
            places.setdefault(spell(name), []).append(j)
        found = [places.get(spell(name), []) for name in names]
        if all(len(each) == 1 for each in found) and len({j for (j,) in found}) == len(names):
            return [j for (j,) in found]
    return None


def counts_runs(table: Table, column: int) -> bool:
    """Whether a column is named like an id, and holds whole numbers that all differ."""
    values = table.values[:, column].real.astype(float)
    is_whole = np.isfinite(values).all() and not (values % 1).any()
    named = table.names is not None and is_id(table.names[column])
    return bool(named and is_whole and len(np.unique(values)) == len(values))
