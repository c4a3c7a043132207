"""The fields in what one run wrote: a table, named arrays, a mesh, or a plain array."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..files.meshes import Mesh
from ..files.names import is_axis, natural
from ..files.tables.columns import (
    axis_in_names,
    chosen_outputs,
    default_outputs,
    shape_of,
    unlike_scales,
)
from ..files.tables.table import Table
from ..files.variables import FileVariables, leaf
from ..hilbert.space import Axis
from ..wording import listed
from .alignment import Field
from .axes import Vectors, is_monotone, same, same_set
from .reading import Account, column_names

Plan = dict[str, list[str]]  # the names of the parts of each output


class Run(ABC):
    """What one run wrote. The first run's `plan` says which `fields` to take from all."""

    label: str
    mesh: Mesh | None = None

    def vectors(self) -> Vectors:
        """What may be an axis."""
        return {}

    def units(self) -> dict[str, str]:
        """The units of its parts, where the file states them apart from their names."""
        return {}

    def settled(self, others: Sequence["Run"], axes: list[str], account: Account) -> list[str]:
        """The axes to use, given those that were found among the `vectors`."""
        return axes

    @abstractmethod
    def plan(self, axes: list[str], wanted: Sequence[str], account: Account) -> Plan: ...

    @abstractmethod
    def fields(self, axes: list[str], plan: Plan) -> dict[str, Field]: ...

    def offer(self, place: str, account: Account) -> None:  # noqa: B027
        """Enter all that it holds in the account."""


class FieldsRun(Run):
    """Its fields have their axes already."""

    def __init__(self, label: str, fields: dict[str, Field]) -> None:
        self.label = label
        self._fields = fields

    def plan(self, axes: list[str], wanted: Sequence[str], account: Account) -> Plan:
        return {name: [] for name in self._fields}

    def fields(self, axes: list[str], plan: Plan) -> dict[str, Field]:
        return dict(self._fields)


class TableRun(Run):
    """Its rows lie along the axes, and each output is one column or several."""

    def __init__(self, label: str, table: Table) -> None:
        self.label = label
        self._table = table
        self._names = column_names(table)
        if len(set(self._names)) < len(self._names):  # a header that repeats a name
            self._names = [
                name
                if self._names.count(name) == 1
                else f"{name} ({self._names[:j].count(name) + 1})"
                for j, name in enumerate(self._names)
            ]

    def vectors(self) -> Vectors:
        table = self._table
        if len(table.values) < 2:
            return {}
        found = {}
        if table.index and len(set(table.index)) > 1:  # and not the run's own id in every row
            found[table.index_name or "index"] = _labels(table.index)
        found |= {name: table.values[:, j].real for j, name in enumerate(self._names)}
        return found | {name: _labels(cells) for name, cells in table.text.items()}

    def settled(self, others: Sequence[Run], axes: list[str], account: Account) -> list[str]:
        table = self._table
        vectors = self.vectors()
        index = table.index_name or "index"
        theirs = [run.vectors().get(index) for run in others]
        if table.index and index in vectors and index not in axes:  # labels that differ
            is_count = all(v is not None and v.dtype.kind != "U" and is_monotone(v) for v in theirs)
            if not (axes and is_count):
                axes = [index, *axes]
        return axes

    def plan(self, axes: list[str], wanted: Sequence[str], account: Account) -> Plan:
        table = replace(self._table, names=self._table.names and tuple(self._names))
        besides = [j for j, name in enumerate(self._names) if name in axes]
        rest = [j for j in range(len(self._names)) if j not in besides]
        outputs = chosen_outputs(table, wanted, besides) if wanted else default_outputs(table, rest)
        if not wanted:
            account.warn(text for pair in outputs.items() for text in unlike_scales(table, *pair))
        if not wanted and len(table.values) == 1:  # the time of a last step is no first output
            outputs = dict(sorted(outputs.items(), key=lambda pair: is_axis(pair[0])))
        return {name: [self._names[j] for j in js] for name, js in outputs.items() if js}

    def fields(self, axes: list[str], plan: Plan) -> dict[str, Field]:
        table = self._table
        vectors = self.vectors() if axes else {}
        places = {name: j for j, name in enumerate(self._names)}
        if axes and len(table.values) == 1:
            raise InputError("it has one row, and other runs have more. Did it stop early?")
        if table.names is None and len(places) > len(axes) + sum(map(len, plan.values())):
            raise InputError(f"it has {len(places)} columns, which is more than other runs have.")
        for name in [*axes, *(name for names in plan.values() for name in names)]:
            if name not in places and name not in vectors:
                raise InputError(f"it has no {name!r}, which other runs have.")
        rows = tuple(Axis(name, vectors[name], 0) for name in axes)
        height = () if len(table.values) == 1 else (len(table.values),)
        fields = {}
        for name, members in plan.items():
            columns = [places[member] for member in members]
            shape = shape_of(table, columns)
            across = axis_in_names(members, len(height))
            if not across and table.names and len(shape) == 1 and name not in (table.shapes or {}):
                across = Axis("column", np.array(members), len(height))
            values = table.values[:, columns].reshape(height + shape)
            fields[name] = Field(values, (*rows, across) if across else rows)
        return fields

    def offer(self, place: str, account: Account) -> None:
        table = self._table
        account.offer(place, [*self._names, *table.text, *table.skipped])


class BareTableRun(TableRun):
    """A run's table without a header.

    It may be a matrix, so its first column is no axis without proof.
    """

    def __init__(self, label: str, table: Table, said: Sequence[str] | None) -> None:
        super().__init__(label, table)
        self._said = said

    def settled(self, others: Sequence[Run], axes: list[str], account: Account) -> list[str]:
        if self._said is not None:
            axes = [name for name in self._names if {name, name.split()[-1]} & set(self._said)]
            return super().settled(others, axes, account)
        labels = [name for name in axes if name not in self._names]
        first = self._names[0]
        if first in axes and len(self._names) > 1 and not labels:
            ours = self.vectors()[first]
            theirs = [run.vectors()[first] for run in others]
            if not all(same(ours, each) for each in theirs) and all(
                same_set(ours, v) for v in theirs
            ):
                labels = [first]
            elif is_monotone(ours) and len(self._names) < len(ours) / 2:
                account.warn(
                    [
                        f"The first column of {self.label} is the same in other runs, and was "
                        "fitted as a part of the field. If it is a time or a place, say --axes 1."
                    ]
                )
        return super().settled(others, labels, account)


class VariablesRun(Run):
    """Each output is one variable, and the axes lie along its dimensions."""

    def __init__(self, label: str, variables: FileVariables) -> None:
        self.label = label
        self._variables = variables

    def units(self) -> dict[str, str]:
        return {name: each.units for name, each in self._variables.by_name.items() if each.units}

    def vectors(self) -> Vectors:
        pairs = self._variables.by_name.items()
        return {
            name: each.read().ravel()
            for name, each in pairs
            if (each.length or 0) > 1 and not each.is_coordinate and each.dtype.kind != "c"
        }

    def settled(self, others: Sequence[Run], axes: list[str], account: Account) -> list[str]:
        pairs = self._variables.by_name.items()
        return [
            name for name, each in pairs if name in axes or (each.is_coordinate and each.length)
        ]

    def plan(self, axes: list[str], wanted: Sequence[str], account: Account) -> Plan:
        variables = self._variables
        if wanted:
            return {name: [variables.require(name)] for name in wanted}
        keys = [key for key in variables.data if key not in axes]
        if len(variables.by_name) == 1 and keys and variables.by_name[keys[0]].dimensions:
            return {"u": keys}  # as a file with one array is
        keys.sort(key=lambda key: is_axis(leaf(key)))
        return {leaf(key) if variables.find(leaf(key)) == key else key: [key] for key in keys}

    def fields(self, axes: list[str], plan: Plan) -> dict[str, Field]:
        variables = self._variables
        if absent := [
            k for k in (*axes, *(k for (k,) in plan.values())) if k not in variables.by_name
        ]:
            raise InputError(f"it has no {absent[0]!r}, which other runs have.")
        return {
            name: Field(variables.by_name[key].read(), axes_of(variables, key, axes))
            for name, (key,) in plan.items()
        }

    def offer(self, place: str, account: Account) -> None:
        account.offer_all(place, self._variables)


class MeshRun(Run):
    def __init__(self, mesh: Mesh) -> None:
        self.label = mesh.path
        self.mesh = self._mesh = mesh
        cells = {name: v for name, v in mesh.cell_data.items() if name not in mesh.point_data}
        self._data = mesh.point_data | cells

    def plan(self, axes: list[str], wanted: Sequence[str], account: Account) -> Plan:
        real = [name for name, values in self._data.items() if values.dtype.kind == "f"]
        if not (wanted or real):
            self._require("of real numbers")
        return {name: [name] for name in wanted or real}

    def fields(self, axes: list[str], plan: Plan) -> dict[str, Field]:
        fields = {}
        for name in plan:
            times = self._mesh.times.get(name)
            steps = () if times is None else (Axis("time", times, 0),)
            fields[name] = Field(self._require(name), steps, name not in self._mesh.point_data)
        return fields

    def _require(self, name: str) -> np.ndarray:
        if name not in self._data:
            known = listed(list(self._data)) or "none"
            raise InputError(f"it has no field {name}; it has {known}.")
        return self._data[name]

    def offer(self, place: str, account: Account) -> None:
        mesh = self._mesh
        hidden = [f"{name} on the cells" for name in mesh.cell_data if name in mesh.point_data]
        account.offer(place, [*self._data, *hidden, *mesh.skipped])
        account.warn_of_reader(mesh.cautions)


def axes_of(
    variables: FileVariables, key: str, axes: Sequence[str], besides: int | None = None
) -> tuple[Axis, ...]:
    """Those of the named vectors that lie along a variable, less its dimension `besides`."""
    found = []
    for name in axes:
        dimension = variables.dimension_of(name, key, besides)
        if dimension is not None:
            values = variables.by_name[name].read().ravel()
            values = values if values.dtype.kind == "U" else values.real.astype(float)
            shift = besides is not None and dimension > besides
            found.append(Axis(leaf(name), values, dimension - shift))
    return tuple(found)


def sorted_plan(plan: Plan) -> Plan:
    """Return the plan for runs whose columns stand in different orders."""
    return {name: sorted(plan[name], key=natural) for name in sorted(plan, key=natural)}


def _labels(cells: Sequence[str]) -> np.ndarray:
    """Numbers if they all are whole ones, so that 007 is 7."""
    is_whole = all(cell.isascii() and cell.isdecimal() and len(cell) < 16 for cell in cells)
    return np.array(cells, float) if is_whole else np.array(cells)
