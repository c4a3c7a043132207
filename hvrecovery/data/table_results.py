"""The results of all runs in one table: a row for each run, or several."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..files.frames import LEVELS
from ..files.names import is_axis, is_time
from ..files.tables.columns import (
    axis_in_names,
    chosen_outputs,
    default_outputs,
    shape_of,
    unlike_scales,
)
from ..files.tables.table import Table, row_place, rows_of, without
from ..hilbert.space import Axis
from ..types import Indices
from .failure_marks import marked_rows, warn_of_marks
from .pairing import (
    IdEvidence,
    Ids,
    Pairing,
    by_place,
    choose,
    id_columns,
    own_ids,
    pair_by_id,
    pair_rows,
)
from .points import Points
from .reading import column_names
from .results import PairedPoints, Results
from .run_fields import Run
from .run_files import run_of_table
from .runs import Runs
from .snapshot_source import Source, in_memory


def one_row_a_run(points: Points, study_axes: Sequence[str] | None, said: Sequence[str]) -> Points:
    """The points of a long table, which repeats each in all rows of its run."""
    table = points.table
    if table is None or table.names is None:
        return points
    others = [name for name in (*table.names, *table.text) if name not in (points.names or ())]
    if not any(is_axis(name) if study_axes is None else name in study_axes for name in others):
        return points
    for ids in sorted(id_columns(table, said, points.names or ()), key=lambda each: each.evidence):
        groups = _groups(ids)
        if ids.evidence > IdEvidence.NAME or not 1 < len(groups) <= len(ids.values) / 2:
            continue
        if all((points.values[rows] == points.values[rows[0]]).all() for rows in groups.values()):
            firsts = np.array([rows[0] for rows in groups.values()])
            return replace(points, values=points.values[firsts], table=rows_of(table, firsts))
    return _by_their_values(points, table, study_axes, said)


def _by_their_values(
    points: Points, table: Table, axes: Sequence[str] | None, said: Sequence[str]
) -> Points:
    """A long table without ids: each distinct point is a run, if all start at the same time."""
    names = [n for n in table.names or () if (is_time(n) if axes is None else n in axes)]
    names = [name for name in names if name not in (points.names or ())]
    distinct, runs = np.unique(points.values, axis=0, return_inverse=True)
    if table.index or not names or not 1 < len(distinct) <= len(runs) / 2:
        return points
    starts = np.full(len(distinct), np.inf)
    np.minimum.at(starts, runs.ravel(), table.select(names[:1])[:, 0])
    if np.ptp(starts):
        return points
    table = replace(table, index=tuple(map(str, runs.ravel())), index_name="the inputs' values")
    contents = table if points.contents is points.table else points.contents
    return one_row_a_run(replace(points, table=table, contents=contents), axes, said)


def of_table(study: PairedPoints, table: Table, *, one_field: bool) -> Results:
    """Return a table's results. With `one_field`, all its columns of results make the output u."""
    points, reading, account = study.points, study.reading, study.account
    account.offer_all(table.path, table)
    for column, cells in table.text.items():
        if not reading.outputs and table.names is None:
            raise InputError(f"{table.path}: {column} holds text, such as {max(cells)!r}.")
    if reading.transpose:
        account.use(table.path, column_names(table))
        return _transposed(study, table)

    inputs = _input_columns(points, table)
    said = reading.ids if points.contents is table else reading.ids[::-1]
    candidates = id_columns(table, said, [*inputs, *reading.outputs])
    repeated = [
        each
        for each in candidates
        if each.evidence <= IdEvidence.NAME and 1 < len(set(each.values)) <= len(each.values) / 2
    ]
    if repeated and len(table.values) > len(points.values):  # whose own index only counts rows
        candidates = repeated
    ours, theirs = choose(study.ids, candidates)
    theirs = theirs or own_ids(candidates)
    taken = [*inputs, *([theirs.name, *theirs.name.split(LEVELS)] if theirs else [])]
    account.use(table.path, taken)
    taken += [  # further counters are left out
        each.name
        for each in candidates
        if each.evidence is IdEvidence.NAME and each.are_a_count and each.are_distinct
    ]
    if theirs and len(table.values) != len(points.values):
        groups = _groups(theirs)
        if len(groups) <= len(table.values) / 2:
            return _of_long_table(study, table, ours, theirs, taken)

    if table is points.table:
        pairing = replace(by_place(len(table.values), len(table.values), theirs), ours=theirs)
    else:
        places = [f"{row_place(table, row)} of {table.path}" for row in range(len(table.values))]
        pairing = pair_rows(points, ours, theirs, table.path, places)
        if _is_meant_in_order(points, table, pairing):
            caution = (
                f"The index of {table.path} is not in the order of the points', but its rows "
                "follow them only as they stand, and were paired so. Give both the same index."
            )
            pairing = by_place(len(places), len(places), None, caution)
        _check_inputs(points, table, inputs, pairing)
    warn_of_marks(table, reading.words, account)
    sources = _sources(study, table, taken, pairing.order, one_field)
    return Results(sources, pairing)


def _is_meant_in_order(points: Points, table: Table, pairing: Pairing) -> bool:
    """Whether a frame with the index that every new one gets was made from shuffled points.

    That is so if a linear fit explains it in that order, and by no means in that of the index.
    """
    count, dimension = points.values.shape
    is_new = (
        pairing.theirs and pairing.theirs.evidence is IdEvidence.ROW_NUMBERS and not table.in_file
    )
    if (
        not is_new
        or len(pairing.order) != count
        or len(table.values) != count
        or count < dimension + 8
    ):
        return False
    values = table.values[:, np.isfinite(table.values).all(axis=0)].real.astype(float)
    values = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
    plane = np.linalg.qr(points.values - points.values.mean(axis=0))[0]
    in_order, by_index = (
        np.sum((v - plane @ (plane.T @ v)) ** 2) for v in (values, values[pairing.order])
    )
    return bool(in_order < by_index / 2 and by_index > np.sum(values**2) / 4)


def _input_columns(points: Points, table: Table) -> list[str]:
    """The columns that repeat the points."""
    if points.table and points.contents is table:
        return column_names(points.table, points.columns)
    if table.names and points.names and set(points.names) < set(table.names):
        return points.names
    return []


def _check_inputs(points: Points, table: Table, inputs: list[str], pairing: Pairing) -> None:
    for name, values in zip(inputs, points.values[pairing.found].T, strict=False):
        theirs = table.select([name])[pairing.order, 0]
        if len(theirs) == len(values) and np.ptp(theirs - values) > 1e-3 * np.ptp(values):
            raise InputError(f"the columns {name!r} of {points.label} and {table.path} differ.")


def _sources(
    study: PairedPoints, table: Table, taken: list[str], order: Indices, one_field: bool
) -> dict[str, Source]:
    wanted, account = study.reading.outputs, study.account
    names = column_names(table)
    besides = [j for j, name in enumerate(names) if name in taken]
    rest = [j for j in range(len(names)) if j not in besides]
    if wanted:
        outputs = chosen_outputs(table, wanted, besides)
    else:
        outputs = {"u": rest} if one_field else default_outputs(table, rest)
        account.warn(text for pair in outputs.items() for text in unlike_scales(table, *pair))
    axes = study.reading.axes
    for name in table.shapes or ():  # each run's own times are read with its curves
        if name not in outputs and (is_time(name) if axes is None else name in axes):
            outputs |= chosen_outputs(table, [name])
    failed = marked_rows(table, study.reading.words)[order]

    def locate(columns: list[int], row: int, cell: int | None) -> str:
        if cell is None:
            return f"{table.path}, {row_place(table, order[row])}"
        return f"{table.path}, {table.place(order[row], columns[cell])}"

    sources = {}
    for name, chosen in (outputs or {"u": []}).items():
        if not (columns := [j for j in chosen if j not in besides]):
            raise InputError(
                f"{table.path} has no columns beside the inputs' for an output. "
                "Name the inputs' with --columns, and the responses' with --outputs."
            )
        account.use(table.path, column_names(table, columns))
        shape = shape_of(table, columns)
        if one_field and not wanted:
            shape = shape or (1,)
        values = table.values[order[:, None], columns].reshape(len(order), *shape)
        header = table.names and tuple(table.names[j] for j in columns)
        across = axis_in_names(header or (), 0) if len(shape) == 1 else None
        sources[name] = in_memory(
            table.path,
            np.where(failed, np.nan, values.T).T if failed.any() else values,
            locate=partial(locate, columns),
            columns=header,
            axes=(across,) if across else (),
            is_list=name in (table.shapes or {}),
        )
    return sources


def _transposed(study: PairedPoints, table: Table) -> Results:
    """Each run is a column, whose name may be its id. The rows may have an axis before them."""
    points, reading = study.points, study.reading
    names = column_names(table)
    said = reading.axes
    labels = (
        [n for n in names if (is_axis(n) if said is None else n in said)] if table.names else []
    )
    runs = without(table, labels)
    theirs = runs.names and Ids("the header", runs.names, IdEvidence.NAME, False, table.in_file)
    ours, theirs = choose(study.ids, [theirs] if theirs else [])
    places = [f"{name} of {table.path}" for name in column_names(runs)]
    pairing = pair_rows(points, ours, theirs, table.path, places)
    axes = tuple(Axis(name, table.select([name])[:, 0], 0) for name in labels)
    source = in_memory(table.path, runs.values.T, axes=axes)
    return Results({"u": source.take(pairing.order)}, pairing)


def _groups(ids: Ids) -> dict[str, Indices]:
    groups: dict[str, list[int]] = {}
    for row, each in enumerate(ids.values):
        groups.setdefault(each, []).append(row)
    return {each: np.array(rows) for each, rows in groups.items()}


def _of_long_table(
    study: PairedPoints, table: Table, ours: Ids | None, theirs: Ids, taken: list[str]
) -> Results:
    groups = _groups(theirs)
    labels = [f"run {each} of {table.path}" for each in groups]
    if ours and ours.evidence is IdEvidence.ROW_NUMBERS:
        ours = None
    pairing = pair_by_id(study.points, ours, replace(theirs, values=tuple(groups)), labels)
    rows = list(groups.values())
    firsts = replace(pairing, order=np.array([rows[k][0] for k in pairing.order]))
    _check_inputs(study.points, table, _input_columns(study.points, table), firsts)
    rest = replace(without(table, taken), index=None)

    def load(run: int) -> Run | None:
        k = pairing.order[run]
        return run_of_table(labels[k], rows_of(rest, rows[k]), study.reading, study.account)

    labelled = [labels[k] for k in pairing.order]
    runs = Runs(labelled, load, study.reading, study.account, table.path, study.like)
    return Results(runs.sources(), pairing, is_aligned=True)
