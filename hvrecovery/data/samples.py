"""Pair each point with its snapshots, wherever they are."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.tables.columns import chosen_outputs, default_outputs
from ..files.tables.row_order import check_rows, unpadded
from ..files.tables.table import Table
from ..types import Indices
from ..wording import listed
from .points import Points, is_path, table_at
from .run_files import Runs, find_runs, is_pattern
from .snapshot_source import Source, in_memory, open_source


@dataclass(frozen=True, eq=False)
class Samples:
    """Row i of every source belongs to the point `found[i]`. `absent` has the others' ids."""

    sources: dict[str, Source]
    found: Indices
    absent: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def open_samples(
    points: Points,
    given: Any,
    stack: ExitStack,
    *,
    outputs: Sequence[str] = (),
    transpose: bool = False,
) -> Samples:
    """From an array, a file, a pattern, a list of files, or a dict of arrays or files by name."""
    every = np.arange(len(points.values))
    several = isinstance(given, list | tuple) and bool(given) and all(map(is_path, given))
    if several or (is_path(given) and is_pattern(given)):
        if transpose:
            raise InputError("files that hold one run each cannot be transposed.")
        ids, files = zip(*find_runs(given if several else [given]), strict=True)
        samples, order = _matched(points, ids, files)
        sources = Runs([files[k] for k in order], outputs).sources()
        samples = replace(samples, sources=sources)
    elif is_path(given) and (table := _table_of(points, given)):
        samples = _of_table(points, table, outputs, transpose)
    else:
        if is_path(given) and outputs:
            given = {name: f"{given}:{name}" for name in outputs}
        elif outputs:
            raise InputError("`outputs` picks from files; give arrays as a dict by name.")
        named = given if isinstance(given, Mapping) else {"u": given}
        sources = {}
        for name, values in named.items():
            label = f"snapshots[{name!r}]" if named is given else "snapshots"
            sources[str(name)] = (
                open_source(values, stack, transpose=transpose)
                if is_path(values)
                else in_memory(label, values, transpose=transpose)
            )
        samples = Samples(sources, every)
    if not samples.sources:
        raise InputError("there are no snapshots.")
    for source in samples.sources.values():
        shape = (source.count, *source.shape)
        count = len(samples.found)
        if source.count != count or not source.size:
            turned = " Transpose them, or use --transpose." if shape[-1] == count else ""
            where = "" if source.label == "snapshots" else f" ({points.label} and {source.label})"
            raise InputError(
                f"there are {count} points, but the snapshots have the shape {shape}{where}; "
                f"each sample is one row.{turned}"
            )
    return samples


def _table_of(points: Points, path: Any) -> Table | None:
    if points.table and os.path.exists(path) and os.path.samefile(path, points.label):
        return points.table
    return table_at(path)


def _of_table(points: Points, table: Table, wanted: Sequence[str], transpose: bool) -> Samples:
    samples = Samples({}, np.arange(len(points.values)))
    order: Indices = np.arange(len(table.values))
    for column, cells in table.text.items():
        if not wanted and table.names is None:
            raise InputError(f"{table.path}: {column} holds text, such as {max(cells)!r}.")
    if transpose:
        return replace(samples, sources={"u": in_memory(table.path, table.values.T)})
    if table.index and points.table and points.table.index not in (None, table.index):
        rows = [f"line {line} of {table.path}" for line in table.lines]
        samples, order = _matched(points, table.index, rows)
    elif not (points.table and points.table.index):
        check_rows(table, points.label, None)
    taken = set(points.columns if table is points.table else ())
    if table.names and points.names and set(points.names) < set(table.names):
        taken = {table.names.index(name) for name in points.names}
        for name, values in zip(points.names, points.values[samples.found].T, strict=True):
            theirs = table.select([name])[order, 0]
            if len(theirs) == len(values) and np.ptp(theirs - values) > 1e-3 * np.ptp(values):
                raise InputError(f"the columns {name!r} of {points.label} and {table.path} differ.")
    rest = [j for j in range(table.values.shape[1]) if j not in taken]
    outputs = chosen_outputs(table, wanted) if wanted else default_outputs(table, rest)

    def locate(columns: list[int], row: int, cell: int | None) -> str:
        if cell is None:
            return f"{table.path}, line {table.lines[order[row]]}"
        return f"{table.path}, {table.place(order[row], columns[cell])}"

    sources = {}
    for name, chosen in (outputs or {"u": []}).items():
        if not (columns := [j for j in chosen if j not in taken]):
            raise InputError(
                f"{table.path} has no columns beside the inputs' for an output. "
                "Name the inputs' with --columns, and the responses' with --outputs."
            )
        values = table.values[order[:, None], columns]
        sources[name] = in_memory(
            table.path,
            values[:, 0] if len(columns) == 1 else values,
            locate=partial(locate, columns),
            columns=table.names and tuple(table.names[j] for j in columns),
        )
    return replace(samples, sources=sources)


def _matched(points: Points, ids: Sequence[str], places: Sequence[str]) -> tuple[Samples, Indices]:
    """The points that have a result, and which of the results each has."""
    ours = points.table.index if points.table else None
    by_number = ours is None or not set(ours) & set(ids) or all(map(str.isdecimal, ours))

    def key(text: str) -> str:
        numbers = re.findall(r"\d+", text)
        return unpadded(numbers[0]) if by_number and len(numbers) == 1 else text

    theirs: dict[str, int] = {}
    for k, each in enumerate(ids):
        if (first := theirs.setdefault(key(each), k)) != k:
            raise InputError(f"{places[first]} and {places[k]} have the same id; keep one.")
    if ours is None:
        count = len(points.values)
        if ("0" in theirs) == (str(count) in theirs):
            raise InputError(
                f"the {count} points of {points.label} have no ids, and the results' ids "
                f"({listed(list(theirs), 5)}) do not tell whether its rows count from 0 or 1. "
                "Add a first column named id."
            )
        ours = tuple(str(row + ("0" not in theirs)) for row in range(count))
    keys = list(map(key, ours))
    if twice := [each for each, count in Counter(keys).items() if count > 1]:
        raise InputError(f"{points.label} has the id {twice[0]} twice.")
    absent = [name for name, each in zip(ours, keys, strict=True) if each not in theirs]
    extra = [places[k] for k in sorted(theirs[each] for each in theirs.keys() - set(keys))]
    if extra and absent:
        raise InputError(
            f"the ids do not match: {points.label} has no point for {listed(extra, 5)}, and there "
            f"is no result for {listed(absent)}."
        )
    found = np.array([row for row, each in enumerate(keys) if each in theirs])
    cautions = [f"There is no point for {listed(extra, 5)}, which was not used."] if extra else []
    return Samples({}, found, absent, cautions), np.array([theirs[keys[row]] for row in found])
