"""Pair each point with its snapshots, wherever they are."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.contents import is_path
from ..files.frames import is_of
from ..files.tables.table import Table
from ..files.variables import FileVariables
from ..types import Indices
from .pairing import IdEvidence, Ids, Pairing, by_place, choose, own_ids, pair_by_id
from .points import Points
from .reading import Account, Reading
from .results import PairedPoints, Results
from .run_fields import Run
from .run_files import find_runs, is_pattern, named_output, open_run
from .run_objects import groups_of_runs, is_labelled, of_groups, of_objects
from .runs import Runs
from .snapshot_source import Source, in_memory, open_source
from .source_axes import at_one_time, on_axes_of, with_given_axes, with_own_axes
from .table_results import of_table
from .variable_results import of_variables


@dataclass(frozen=True, eq=False)
class Samples:
    """Row i of every source belongs to the point `found[i]`."""

    sources: dict[str, Source]
    pairing: Pairing

    @property
    def found(self) -> Indices:
        return self.pairing.found


def open_samples(
    points: Points,
    given: Any,
    reading: Reading,
    account: Account,
    stack: ExitStack,
    like: Mapping[str, Source] | None = None,
) -> Samples:
    """Open the samples from an array, a frame, a dataset, a file, a pattern, a list of files, or a
    dict of these.

    A test set is put on the axes of the sources that it is `like`.
    """
    study = PairedPoints(points, reading, account, stack, like or {})
    if isinstance(given, Mapping) and not is_of(given, "xarray", "Dataset"):
        results = _of_dict(study, given)
    else:
        results = _opened(study, given, "snapshots")
    if not results.sources:
        raise InputError("there are no snapshots.")
    for source in results.sources.values():
        _check_count(points, source, len(results.pairing.found))
    sources = with_given_axes(results.sources, reading.axis_values)
    if not results.is_aligned:
        sources = with_own_axes(study, sources) or sources
    sources = {name: at_one_time(source, reading) for name, source in sources.items()}
    for name in sources.keys() & study.like.keys():
        sources[name] = on_axes_of(sources[name], study.like[name], reading)
    return Samples(sources, results.pairing)


def _check_count(points: Points, source: Source, count: int) -> None:
    shape = (source.count, *source.shape)
    if source.count != count or not source.size:
        turned = " Transpose them, or use --transpose." if shape[-1] == count else ""
        where = "" if source.label == "snapshots" else f" ({points.label} and {source.label})"
        raise InputError(
            f"there are {count} points, but the snapshots have the shape {shape}{where}; "
            f"each sample is one row.{turned}"
        )


def _opened(study: PairedPoints, given: Any, label: str, *, one_field: bool = False) -> Results:
    points, reading = study.points, study.reading
    several = isinstance(given, list | tuple) and bool(given) and all(map(is_path, given))
    if several or (is_path(given) and is_pattern(given)):
        return _of_files(study, given if several else [given])
    contents = points.contents if _are_the_points(given, points) else reading.open(given, label)
    is_list = isinstance(given, list | tuple) and bool(given) and not reading.transpose
    if is_list and all(map(is_labelled, given)):
        return of_objects(study, given, label)
    if isinstance(contents, FileVariables):
        if groups := groups_of_runs(contents, len(points.values)):
            return of_groups(study, contents, groups)
        return of_variables(study, contents)
    if isinstance(contents, Table):
        results = of_table(study, contents, one_field=one_field or not is_path(given))
        if is_of(given, "pandas", "Series") and "u" in results.sources:
            return _as_numbers(results)
        return results
    names = reading.outputs or ["u"]
    if is_path(given):
        paths = [f"{given}:{name}" for name in reading.outputs] or [given]
        found = [open_source(path, study.stack, transpose=reading.transpose) for path in paths]
    elif reading.outputs:
        raise InputError("`outputs` picks from files and frames; give arrays as a dict by name.")
    else:
        found = [in_memory(label, given, transpose=reading.transpose)]
    count = len(points.values)
    return Results(dict(zip(names, found, strict=True)), by_place(count, count))


def _are_the_points(given: Any, points: Points) -> bool:
    """Whether the file has been read already, for its points."""
    files = is_path(given) and points.contents is not None and points.contents.in_file
    if not files or (isinstance(points.contents, FileVariables) and points.contents.chosen):
        return False
    exist = os.path.exists(given) and os.path.exists(points.label)
    return str(given) == points.label or (exist and os.path.samefile(given, points.label))


def _as_numbers(results: Results) -> Results:
    """A series holds a number for each run, where a frame of one column holds a field."""
    source = results.sources["u"]
    shape = () if source.shape == (1,) else source.shape

    def fetch(start: int, stop: int) -> np.ndarray:
        return source.fetch(start, stop).reshape(-1, *shape)

    return replace(results, sources={"u": replace(source, shape=shape, columns=None, fetch=fetch)})


def _of_dict(study: PairedPoints, given: Mapping[Any, Any]) -> Results:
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
    sources = {}
    for name, part in parts.items():
        (source,) = part.sources.values()
        _check_count(study.points, source, len(part.pairing.found))
        sources[name] = source.take(np.searchsorted(part.pairing.found, found))
    pairings = [part.pairing for part in parts.values()]
    pairing = replace(
        max(pairings, key=lambda each: each.by_id, default=by_place(count, count)),
        found=found,
        absent=list(dict.fromkeys(name for each in pairings for name in each.absent)),
        cautions=[text for each in pairings for text in each.cautions],
    )
    return Results(sources, pairing)


def _of_files(study: PairedPoints, patterns: Any) -> Results:
    reading = study.reading
    if reading.transpose:
        raise InputError("files that hold one run each cannot be transposed.")
    ids, files = zip(*find_runs(patterns), strict=True)
    theirs = Ids("the files' names", ids, IdEvidence.INDEX, is_index=True)
    ours = choose(study.ids, [theirs])[0] or own_ids(study.ids)
    if ours and ours.evidence is IdEvidence.ROW_NUMBERS and not ours.in_file:
        ours = None
    pairing = pair_by_id(study.points, ours, theirs, files)
    paths = [files[k] for k in pairing.order]
    if output := named_output(paths[0]):
        reading = replace(reading, outputs=[output])

    def load(run: int) -> Run | None:
        return open_run(paths[run], reading, study.account, names_output=bool(output))

    place = str(patterns[0]) if len(patterns) == 1 else "the runs' files"
    runs = Runs(paths, load, reading, study.account, place, study.like)
    return Results(runs.sources(), pairing, is_aligned=True)
