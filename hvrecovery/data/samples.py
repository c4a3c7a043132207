"""Pair each point with its snapshots, wherever they are."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.contents import is_path
from ..files.frames import constants_of, is_of
from ..files.tables.table import Table
from ..files.variables import FileVariables
from .ids import id_columns
from .pairing import PairedPoints, by_place
from .points import Points
from .run_by_run import RunByRun
from .run_fields import Run, is_labelled, run_of_object
from .run_files import find_runs, is_pattern, named_output, open_run
from .source import Samples, Source, in_memory
from .source_axes import conformed_source, with_given_axes, with_own_axes
from .table_results import of_table
from .variable_results import of_variables


def open_samples(study: PairedPoints, given: Any) -> Samples:
    """Open an array, a frame, a dataset, a file, a pattern, a list of runs, or a dict of these."""
    if isinstance(given, Mapping) and not is_of(given, "xarray", "Dataset"):
        samples = _of_dict(study, given)
    else:
        samples = _opened(study, given, "snapshots")
    if not samples.sources:
        raise InputError("there are no snapshots.")
    for source in samples.sources.values():
        _check_count(study.points, source, len(samples.found))
    sources = with_given_axes(samples.sources, study.reading.axis_values)
    if not samples.is_aligned:
        sources = with_own_axes(study, sources) or sources
    sources = {k: conformed_source(v, study.like.get(k), study.reading) for k, v in sources.items()}
    return replace(samples, sources=sources)


def _check_count(points: Points, source: Source, count: int) -> None:
    shape = (source.count, *source.shape)
    if source.count != count or not source.size:
        turned = " Transpose them, or use --transpose." if shape[-1] == count else ""
        if source.count == count + 1:
            turned += " If the first row is a header, start it with #, or give its columns names."
        where = "" if source.label == "snapshots" else f" ({points.label} and {source.label})"
        raise InputError(
            f"there are {count} points, but the snapshots have the shape {shape}{where}; "
            f"each sample is one row.{turned}"
        )


def _opened(study: PairedPoints, given: Any, label: str, *, one_field: bool = False) -> Samples:
    points, reading, count = study.points, study.reading, len(study.points.values)
    several = isinstance(given, list | tuple) and bool(given) and all(map(is_path, given))
    if several or (is_path(given) and is_pattern(given)):
        return _of_files(study, given if several else [given])
    is_list = isinstance(given, list | tuple) and bool(given) and not reading.transpose
    if is_list and all(map(is_labelled, given)):
        return _of_objects(study, given, label)
    contents = (
        points.contents
        if _are_the_points(given, points)
        else reading.open(given, label, study.stack)
    )
    if isinstance(contents, FileVariables):
        return of_variables(study, contents)
    if isinstance(contents, Table):
        samples = of_table(study, contents, one_field=one_field or not is_path(given))
        return _as_numbers(samples) if is_of(given, "pandas", "Series") else samples
    if reading.outputs:
        raise InputError("`outputs` picks from files and frames; give arrays as a dict by name.")
    return Samples(
        {"u": in_memory(label, given, transpose=reading.transpose)}, by_place(count, count)
    )


def _of_objects(study: PairedPoints, given: Any, label: str) -> Samples:
    """Each is one run, and may hold its id or its inputs."""
    labels = [f"{label}[{number}]" for number in range(len(given))]
    table = constants_of(label, given)
    inputs = study.repeated_inputs(table)
    ids = study.ids_with(id_columns(table, study.reading.ids[::-1], inputs))
    pairing = study.pair_table(table, ids, labels, inputs)
    order = pairing.order.tolist()

    def load(run: int) -> Run:
        own = given[order[run]]
        if pairing.theirs and is_of(own, "pandas", "DataFrame"):
            own = own.drop(columns=pairing.theirs.name)
        return run_of_object(labels[order[run]], own, study.reading)

    runs = RunByRun(study, [labels[k] for k in order], load, label)
    return Samples(runs.sources(), pairing, is_aligned=True)


def _are_the_points(given: Any, points: Points) -> bool:
    """Whether the file has been read already, for its points."""
    files = is_path(given) and points.contents is not None and points.contents.in_file
    if not files or (isinstance(points.contents, FileVariables) and points.contents.chosen):
        return False
    exist = os.path.exists(given) and os.path.exists(points.label)
    return str(given) == points.label or (exist and os.path.samefile(given, points.label))


def _as_numbers(samples: Samples) -> Samples:
    """A series holds a number for each run, where a frame of one column holds a field."""
    if (source := samples.sources.get("u")) is None:
        return samples
    layout = replace(
        source.layout, shape=() if source.shape == (1,) else source.shape, columns=None
    )
    numbers = replace(
        source, layout=layout, fetch=lambda *rows: source.fetch(*rows).reshape(-1, *layout.shape)
    )
    return replace(samples, sources={"u": numbers})


def _of_dict(study: PairedPoints, given: Mapping[Any, Any]) -> Samples:
    """Each entry is one output, and has its own labels. A run counts if all entries have it."""
    reading = study.reading
    if unknown := [name for name in reading.outputs if name not in given]:
        raise InputError(
            f"the snapshots have no {unknown[0]!r}; they are {', '.join(map(str, given))}."
        )
    names = {
        name
        for name in given
        if not reading.outputs or name in (*reading.outputs, *(reading.axes or ()))
    }
    study.account.offer("snapshots", map(str, given))
    study.account.use("snapshots", map(str, names))
    whole = replace(study, reading=replace(reading, outputs=()))
    parts = {}
    for name, values in given.items():
        if name in names:
            like = {"u": study.like[name]} if name in study.like else {}
            part = _opened(
                replace(whole, like=like), values, f"snapshots[{name!r}]", one_field=True
            )
            if len(part.sources) > 1:
                raise InputError(
                    f"snapshots[{name!r}] holds {', '.join(part.sources)}; pick one with :NAME."
                )
            parts[str(name)] = part
    count = len(study.points.values)
    found = reduce(
        np.intersect1d, [part.pairing.found for part in parts.values()], np.arange(count)
    )
    sources, failed = {}, np.zeros(len(found), bool)
    for name, part in parts.items():
        (source,) = part.sources.values()
        _check_count(study.points, source, len(part.found))
        sources[name] = source.take(rows := np.searchsorted(part.found, found))
        failed |= part.failed is not None and part.failed[rows]
    pairings = [part.pairing for part in parts.values()]
    pairing = replace(
        max(pairings, key=lambda each: each.by_id, default=by_place(count, count)),
        found=found,
        absent=list(dict.fromkeys(name for each in pairings for name in each.absent)),
        cautions=[text for each in pairings for text in each.cautions],
    )
    return Samples(sources, pairing, failed)


def _of_files(study: PairedPoints, patterns: Any) -> Samples:
    reading = study.reading
    if reading.transpose:
        raise InputError("files that hold one run each cannot be transposed.")
    ids, files = zip(*find_runs(patterns), strict=True)
    pairing = study.pair_named("the files' names", ids, files)
    paths = [files[k] for k in pairing.order]
    if output := named_output(paths[0]):
        reading = replace(reading, outputs=[output])
    place = str(patterns[0]) if len(patterns) == 1 else "the runs' files"
    runs = RunByRun(
        replace(study, reading=reading),
        paths,
        lambda k: open_run(paths[k], reading, names_output=bool(output)),
        place,
    )
    return Samples(runs.sources(), pairing, is_aligned=True)
