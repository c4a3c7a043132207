"""The results of all runs in one table: a row for each run, or several."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..files.dates import date_readings
from ..files.frames import LEVELS
from ..files.names import is_axis, is_time
from ..files.tables.columns import axis_in_names, chosen_outputs, default_outputs, shape_of
from ..files.tables.table import Table, refuse_doubtful_header, row_place, rows_of, without
from ..files.units import refuse_mixed_units
from ..hilbert.space import Axis
from ..types import Indices
from .failure_marks import marked_rows
from .ids import IdEvidence, Ids, choose, id_columns
from .layout import OutputLayout
from .pairing import PairedPoints, by_place, pair_by_id, pair_rows
from .points import Points
from .reading import column_names
from .run_by_run import RunByRun
from .run_fields import Run, run_of
from .source import Samples, Source, in_memory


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


def of_table(study: PairedPoints, table: Table, *, one_field: bool) -> Samples:
    """Return a table's results. With `one_field`, all its columns of results make the output u."""
    points, reading, account = study.points, study.reading, study.account
    account.offer_all(table.path, table)
    failed = marked_rows(table, reading)
    for column, cells in table.text.items():
        if not reading.outputs and table.names is None:
            raise InputError(f"{table.path}: {column} holds text, such as {max(cells)!r}.")
    if reading.transpose:
        account.use(table.path, column_names(table))
        return _transposed(study, table)

    if len(table.values) != len(points.values):  # as many rows as points leave none for a header
        refuse_doubtful_header(table, f"{table.path}: ")
    inputs = study.repeated_inputs(table)
    if points.contents is not table and len(inputs) == table.values.shape[1]:  # as derivatives are
        inputs = []
    said = reading.ids if points.contents is table else reading.ids[::-1]
    candidates = id_columns(table, said, [*inputs, *reading.outputs])
    repeated = [
        each
        for each in candidates
        if each.evidence <= IdEvidence.NAME and 1 < len(set(each.values)) <= len(each.values) / 2
    ]
    if repeated and len(table.values) > len(points.values):  # whose own index only counts rows
        candidates = repeated
    ours, theirs = study.ids_with(candidates)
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

    refuse_mixed_units(table.path, table.text)
    if table is points.table:
        pairing = replace(by_place(len(table.values), len(table.values), theirs), ours=theirs)
    else:
        places = [f"{row_place(table, row)} of {table.path}" for row in range(len(table.values))]
        pairing = study.pair_table(table, (ours, theirs), places, inputs)
    sources = _sources(study, table, taken, pairing.order, one_field)
    return Samples(sources, pairing, failed[pairing.order])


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
    axes = study.reading.axes
    for name in table.shapes or ():  # each run's own times are read with its curves
        if name not in outputs and (is_time(name) if axes is None else name in axes):
            outputs |= chosen_outputs(table, [name])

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
        axis = (across,) if across else ()
        layout = OutputLayout(shape, axis, parts=header or (), units=table.units, columns=header)
        sources[name] = replace(
            in_memory(table.path, values), layout=layout, locate=partial(locate, columns)
        )
    return sources


def _transposed(study: PairedPoints, table: Table) -> Samples:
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
    axes = [Axis(name, table.select([name])[:, 0], 0, table.units.get(name, "")) for name in labels]
    if table.index and date_readings(table.index, table.index_name):
        axes.append(Axis(table.index_name or "date", np.array(table.index), 0))
    layout = OutputLayout(
        (len(table.values),), tuple(axes), axis_names=tuple(labels), units=table.units
    )
    source = replace(in_memory(table.path, runs.values.T), layout=layout)
    return Samples({"u": source.take(pairing.order)}, pairing)


def _groups(ids: Ids) -> dict[str, Indices]:
    groups: dict[str, list[int]] = {}
    for row, each in enumerate(ids.values):
        groups.setdefault(each, []).append(row)
    return {each: np.array(rows) for each, rows in groups.items()}


def _of_long_table(
    study: PairedPoints, table: Table, ours: Ids | None, theirs: Ids, taken: list[str]
) -> Samples:
    groups = _groups(theirs)
    labels = [f"run {each} of {table.path}" for each in groups]
    if ours and ours.evidence is IdEvidence.ROW_NUMBERS:
        ours = None
    pairing = pair_by_id(study.points, ours, replace(theirs, values=tuple(groups)), labels)
    rows = list(groups.values())
    firsts = replace(pairing, order=np.array([rows[k][0] for k in pairing.order]))
    study.check_inputs(table, study.repeated_inputs(table), firsts)
    rest = without(table, taken)
    if not rest.index_name or len(set(rest.index or ())) == len(rest.values):  # it counts rows
        rest = replace(rest, index=None)

    def load(run: int) -> Run:
        k = pairing.order[run]
        return run_of(labels[k], rows_of(rest, rows[k]), study.reading)

    labelled = [labels[k] for k in pairing.order]
    return Samples(RunByRun(study, labelled, load, table.path).sources(), pairing, is_aligned=True)
