"""The fields in what one run wrote: a table, named arrays, or a mesh."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.contents import contents_of
from ..files.frames import is_of, variables_of
from ..files.meshes import Mesh
from ..files.names import is_axis
from ..files.tables.columns import axis_in_names, chosen_outputs, default_outputs, shape_of
from ..files.tables.table import Table, refuse_doubtful_header, table_in_terms_of, units_of
from ..files.tables.text import FailedRun
from ..files.units import Units
from ..files.variables import FileVariables, leaf
from ..hilbert.space import Axis
from ..wording import listed
from .alignment import Field
from .axes import Vectors, is_monotone, same, same_set
from .failure_marks import marked_rows, marks_in
from .reading import Account, Reading, column_names

Plan = dict[str, list[str]]  # the names of the parts of each output


class Run(ABC):
    """What one run wrote. The first run's `plan` says which `field`s to take from all."""

    label: str
    mesh: Mesh | None = None

    @cached_property
    def vectors(self) -> Vectors:
        """What may be an axis."""
        return {}

    @cached_property
    def units(self) -> Units:
        return {}

    def in_terms_of(self, known: Units, markers: Sequence[float]) -> "Run":
        """Return it with the spellings and in the units of the known names that it has."""
        return self

    def settled(
        self, others: Sequence["Run"], axes: list[str], reading: Reading, account: Account
    ) -> list[str]:
        """The axes to use, given those that were found among the `vectors`."""
        return axes

    @abstractmethod
    def plan(self, axes: list[str], wanted: Sequence[str]) -> Plan: ...

    @abstractmethod
    def field(self, axes: Sequence[str], parts: Sequence[str]) -> Field: ...

    @abstractmethod
    def offer(self, place: str, account: Account) -> None:
        """Enter all that it holds in the account."""


def run_of(label: str, contents: Table | FileVariables, reading: Reading) -> Run:
    """Return the run, or raise `FailedRun` if it says that it has failed."""
    if isinstance(contents, Table):
        if np.isnan(contents.values).all():
            raise FailedRun(f"{label} holds no numbers.")
        if contents.may_have_header and any(
            len(repr(x)) > 14 for x in contents.values[:9].real.ravel().tolist()
        ):
            refuse_doubtful_header(contents, f"{label}: ")  # all digits are written, as by pandas
        has_failed = bool(marked_rows(contents, reading, is_one_run=True).any())
    else:
        texts = {
            k: v.read().ravel().tolist() for k, v in contents.by_name.items() if v.dtype.kind == "U"
        }
        remarks = {k: [v] for k, v in contents.remarks.items() if contents.in_file or "status" in k}
        has_failed = any(
            marks_in({k: v}, len(v), reading).any() for k, v in (texts | remarks).items()
        )
    if has_failed:
        raise FailedRun(f"{label} says that the run has failed.")
    return (
        TableRun(label, contents) if isinstance(contents, Table) else VariablesRun(label, contents)
    )


def is_labelled(value: Any) -> bool:
    return is_of(value, "pandas", "Series", "DataFrame") or is_of(
        value, "xarray", "DataArray", "Dataset"
    )


def run_of_object(label: str, labelled: Any, reading: Reading) -> Run:
    is_frame = is_of(labelled, "pandas", "Series", "DataFrame")
    contents = variables_of(label, labelled) if is_frame else contents_of(labelled, label)
    assert contents is not None
    return run_of(label, contents, reading)


class TableRun(Run):
    """Its rows lie along the axes, and each output is one column or several."""

    def __init__(self, label: str, table: Table) -> None:
        self.label = label
        self._table = table
        names = self._names = column_names(table)
        if len(set(names)) < len(names):  # a header that repeats a name
            self._names = [
                name if names.count(name) == 1 else f"{name} ({names[:j].count(name) + 1})"
                for j, name in enumerate(names)
            ]

    @cached_property
    def vectors(self) -> Vectors:
        table = self._table
        if len(table.values) < 2:
            return {}
        found = {}
        if table.index and len(set(table.index)) > 1:  # and not the run's own id in every row
            found[table.index_name or "index"] = _labels(table.index)
        found |= {name: table.values[:, j].real for j, name in enumerate(self._names)}
        return found | {name: _labels(cells) for name, cells in table.text.items()}

    @cached_property
    def units(self) -> Units:
        return units_of(self._table)

    def in_terms_of(self, known: Units, markers: Sequence[float]) -> Run:
        table = table_in_terms_of(self._table, known, markers)
        return self if table is self._table else TableRun(self.label, table)

    def settled(
        self, others: Sequence[Run], axes: list[str], reading: Reading, account: Account
    ) -> list[str]:
        table = self._table
        index = table.index_name or "index"
        if not (table.names or table.text or table.index) and reading.axes is None:
            axes = self._of_matrix(others, axes, account)
        if table.index and index in self.vectors and index not in axes:  # labels that differ
            theirs = [run.vectors.get(index) for run in others]
            is_count = all(v is not None and v.dtype.kind != "U" and is_monotone(v) for v in theirs)
            if not (axes and is_count):
                axes = [index, *axes]
        return axes

    def _of_matrix(self, others: Sequence[Run], axes: list[str], account: Account) -> list[str]:
        """Bare numbers may be a matrix, so their first column is no axis without proof."""
        first = self._names[0]
        if first not in axes or len(self._names) == 1:
            return []
        ours = self.vectors[first]
        if not all(same(ours, run.vectors[first]) for run in others):
            return [first] if all(same_set(ours, run.vectors[first]) for run in others) else []
        if is_monotone(ours) and len(self._names) < len(ours) / 2:
            caution = (
                f"The first column of {self.label} is the same in other runs, and was fitted as a "
                "part of the field. If it is a time or a place, say --axes 1."
            )
            account.warn([caution])
        return []

    def plan(self, axes: list[str], wanted: Sequence[str]) -> Plan:
        table = replace(self._table, names=self._table.names and tuple(self._names))
        besides = [j for j, name in enumerate(self._names) if name in axes]
        rest = [j for j in range(len(self._names)) if j not in besides]
        outputs = chosen_outputs(table, wanted, besides) if wanted else default_outputs(table, rest)
        if not wanted and len(table.values) == 1:  # the time of a last step is no first output
            outputs = dict(sorted(outputs.items(), key=lambda pair: is_axis(pair[0])))
        return {name: [self._names[j] for j in js] for name, js in outputs.items() if js}

    def field(self, axes: Sequence[str], parts: Sequence[str]) -> Field:
        table = self._table
        places = {name: j for j, name in enumerate(self._names)}
        if axes and len(table.values) == 1:
            raise InputError("it has one row, and other runs have more. Did it stop early?")
        if table.names is None and len(places) > len(axes) + len(parts):
            raise InputError(f"it has {len(places)} columns, which is more than other runs have.")
        _require([*axes, *parts], [*places, *(self.vectors if axes else ())])
        rows = [Axis(name, self.vectors[name], 0, table.units.get(name, "")) for name in axes]
        height = () if len(table.values) == 1 else (len(table.values),)
        columns = [places[name] for name in parts]
        shape = shape_of(table, columns)
        if across := axis_in_names(parts, len(height)):
            rows.append(across)
        elif (
            table.names
            and len(shape) == 1
            and parts[0].rpartition("[")[0] not in (table.shapes or {})
        ):
            rows.append(Axis("column", np.array(parts), len(height)))
        return Field(table.values[:, columns].reshape(height + shape), tuple(rows))

    def offer(self, place: str, account: Account) -> None:
        account.offer(place, [*self._names, *self._table.text, *self._table.skipped])


class VariablesRun(Run):
    """Each output is one variable, and the axes lie along its dimensions."""

    def __init__(self, label: str, variables: FileVariables) -> None:
        self.label = label
        self._variables = variables

    @cached_property
    def vectors(self) -> Vectors:
        pairs = self._variables.by_name.items()
        return {
            name: each.read().ravel()
            for name, each in pairs
            if (each.length or 0) > 1 and not each.is_coordinate and each.dtype.kind != "c"
        }

    @cached_property
    def units(self) -> Units:
        return self._variables.units

    def in_terms_of(self, known: Units, markers: Sequence[float]) -> Run:
        if known.items() <= self.units.items():
            return self
        return VariablesRun(self.label, self._variables.in_terms_of(known, markers))

    def settled(
        self, others: Sequence[Run], axes: list[str], reading: Reading, account: Account
    ) -> list[str]:
        if (
            reading.axes is not None
            and not reading.axes
            and self._variables.in_file
            and any(self.units.values())
        ):
            return []  # not even the file's own coordinates
        pairs = self._variables.by_name.items()
        return [
            name for name, each in pairs if name in axes or (each.is_coordinate and each.length)
        ]

    def plan(self, axes: list[str], wanted: Sequence[str]) -> Plan:
        variables = self._variables
        if wanted:
            return {name: [variables.require(name)] for name in wanted}
        if variables.chosen:
            return {"u": [variables.chosen]}
        keys = [key for key in variables.data if key not in axes]
        if len(variables.by_name) == 1 and keys and variables.by_name[keys[0]].dimensions:
            return {"u": keys}  # as a file with one array is
        keys.sort(key=lambda key: is_axis(leaf(key)))
        return {leaf(key) if variables.find(leaf(key)) == key else key: [key] for key in keys}

    def field(self, axes: Sequence[str], parts: Sequence[str]) -> Field:
        variables = self._variables
        key = next(iter(parts), "")
        key = key if key in variables.by_name else variables.chosen or key
        _require([*axes, key], list(variables.by_name))
        found = variables.by_name[key]
        return Field(found.read(), axes_of(variables, key, axes), None, found.dimensions)

    def offer(self, place: str, account: Account) -> None:
        if self._variables.in_file or not self._variables.chosen:
            account.offer_all(place, self._variables)


class MeshRun(Run):
    def __init__(self, mesh: Mesh) -> None:
        self.label = mesh.path
        self.mesh = self._mesh = mesh
        cells = {name: v for name, v in mesh.cell_data.items() if name not in mesh.point_data}
        self._data = mesh.point_data | cells

    def plan(self, axes: list[str], wanted: Sequence[str]) -> Plan:
        real = [name for name, values in self._data.items() if values.dtype.kind == "f"]
        return {name: [name] for name in wanted or real or ["of real numbers"]}

    def field(self, axes: Sequence[str], parts: Sequence[str]) -> Field:
        if (name := parts[0]) not in self._data:
            raise InputError(
                f"it has no field {name}; it has {listed(list(self._data)) or 'none'}."
            )
        times = self._mesh.times.get(name)
        steps = () if times is None else (Axis("time", times, 0),)
        return Field(self._data[name], steps, name not in self._mesh.point_data)

    def offer(self, place: str, account: Account) -> None:
        mesh = self._mesh
        hidden = [f"{name} on the cells" for name in mesh.cell_data if name in mesh.point_data]
        account.offer(place, [*self._data, *hidden, *mesh.skipped])
        account.warn_of_reader(mesh.cautions)


def _require(wanted: Sequence[str], names: Sequence[str]) -> None:
    if absent := set(wanted) - set(names):
        raise InputError(
            f"it has no {min(absent)!r}, which other runs have. "
            f"It has {listed(list(dict.fromkeys(names)))}."
        )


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
            found.append(Axis(leaf(name), values, dimension - shift, variables.by_name[name].unit))
    return tuple(found)


def _labels(cells: Sequence[str]) -> np.ndarray:
    """Numbers if they all are whole ones, so that 007 is 7."""
    is_whole = all(cell.isascii() and cell.isdecimal() and len(cell) < 16 for cell in cells)
    return np.array(cells, float) if is_whole else np.array(cells)
