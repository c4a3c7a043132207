"""The results of all runs as named arrays, one of whose dimensions counts the runs."""

from dataclasses import replace
from functools import partial
from typing import Any

from ..errors import InputError
from ..files.names import is_axis, is_id, is_time
from ..files.point_tables import runs_table
from ..files.tables.table import without
from ..files.variables import FileVariables, Variable, leaf
from ..wording import listed
from .axes import is_monotone
from .failure_marks import marked_rows
from .ids import id_columns
from .layout import OutputLayout
from .pairing import PairedPoints
from .run_by_run import RunByRun
from .run_fields import axes_of, run_of
from .source import Samples, Source


def of_variables(study: PairedPoints, variables: FileVariables) -> Samples:
    points, reading, account = study.points, study.reading, study.account
    label = variables.label
    if groups := _groups_of_runs(variables, len(points.values)):
        return _of_groups(study, variables, groups)
    account.offer_all(label, variables)
    holds_points = isinstance(points.contents, FileVariables) and points.contents.label == label
    inputs = {name.partition("[")[0] for name in points.names or ()}
    if holds_points and isinstance(points.contents, FileVariables) and points.contents.chosen:
        inputs = {points.contents.chosen}
    outputs = {name: variables.require(name) for name in reading.outputs}
    outputs = outputs or ({"u": variables.chosen} if variables.chosen else {})
    others = [key for key in variables.data if not inputs & {key, leaf(key)}]
    dimension = _dimension_of_runs(study, variables, list(outputs.values()) or others)

    def place_of_runs(variable: Variable) -> int | None:
        if variable.dimensions is not None:
            return (
                variable.dimensions.index(dimension) if dimension in variable.dimensions else None
            )
        is_row = variable.length is not None and variable.shape[:1] == (1,)  # as MATLAB saves
        if not variable.shape:
            return None
        return len(variable.shape) - 1 if reading.transpose or is_row else 0

    sizes = {
        key: variable.shape[place]
        for key, variable in variables.by_name.items()
        if (place := place_of_runs(variable)) is not None
    }
    if lacking := [key for key in outputs.values() if key not in sizes]:
        raise InputError(f"{lacking[0]!r} of {label} does not lie along the runs.")
    count = _count_of_runs(study, variables, sizes, list(outputs.values()), others)
    axes = _axes(study, variables, count, dimension)
    table = runs_table(
        replace(variables, by_name={k: v for k, v in variables.by_name.items() if k not in axes}),
        count,
        dimension,
    )
    table = without(table, [*outputs, *outputs.values()])
    inputs |= set(repeated := study.repeated_inputs(table))
    ours, theirs = study.ids_with(id_columns(table, reading.ids[::-1], inputs))
    places = [f"run {row} of {label}" for row in range(count)]
    pairing = study.pair_table(table, (ours, theirs), places, repeated)
    account.use(label, [variables.find(theirs.name) or ""] if theirs else [])

    if not outputs:
        ids = theirs and variables.find(theirs.name)
        keys = [
            key for key in others if sizes.get(key) == count and key not in (ids, *axes, *inputs)
        ]
        outputs = _default_outputs(variables, keys, holds_points)
    for key in others:  # each run's own times are read with its curves
        is_named = is_time(leaf(key)) if reading.axes is None else leaf(key) in reading.axes
        is_matrix = len(variables.by_name[key].shape) == 2 and not variables.by_name[key].length
        if is_named and is_matrix and key not in outputs.values() and sizes.get(key) == count:
            outputs[leaf(key)] = key
    sources = {}
    for name, key in outputs.items():
        variable = variables.by_name[key]
        place = place_of_runs(variable) or 0
        own = tuple(k for k in axes if variables.dimension_of(k, key, place) is not None)
        layout = OutputLayout(
            variable.shape[:place] + variable.shape[place + 1 :],
            axes_of(variables, key, axes, place),
            parts=(key,),
            axis_names=own,
            dimensions=variable.dimensions
            and tuple(k for k in variable.dimensions if k != dimension),
            units=variables.units,
        )
        where = f"{label}:{key}" if variables.in_file and not variables.chosen else label
        source = Source(
            where, variable.shape[place], layout, partial(variable.slab, place), variable.dtype
        )
        sources[name] = source.take(pairing.order) if source.count == count else source
        account.use(label, [key, *own])
    return Samples(sources, pairing, marked_rows(table, reading)[pairing.order])


def _dimension_of_runs(
    study: PairedPoints, variables: FileVariables, keys: list[str]
) -> str | None:
    """The points' own, or one that is named like an id, or else the first."""
    named = [each for key in keys if (each := variables.by_name[key].dimensions)]
    if not named:
        return None
    every = [name for dimensions in named for name in dimensions]
    said = [
        variables.by_name[key].dimensions
        for name in study.reading.ids
        if (key := variables.find(name))
    ]
    for name in [*(each[0] for each in said if each), study.points.dimension]:
        if name in every and not study.reading.transpose:
            return name
    widest = max((variables.by_name[key] for key in keys), key=lambda each: len(each.shape))
    sizes = dict(zip(widest.dimensions or (), widest.shape, strict=True))
    if study.reading.transpose:
        return list(sizes)[-1]
    count = len(study.points.values)

    def unlikeliness(name: str) -> tuple[bool, ...]:
        fits = sizes[name] == count
        return not (fits and is_id(name)), not fits or is_axis(name), not is_id(name), not fits

    return min(sizes, key=unlikeliness)


def _count_of_runs(
    study: PairedPoints,
    variables: FileVariables,
    sizes: dict[str, int],
    wanted: list[str],
    others: list[str],
) -> int:
    if wanted:
        return sizes[wanted[0]]
    found = [sizes[key] for key in others if key in sizes]
    count = len(study.points.values)
    return count if count in found or not found else max(found, key=found.count)


def _axes(
    study: PairedPoints, variables: FileVariables, count: int, dimension: str | None
) -> list[str]:
    """The vectors that all runs share, and that are coordinates or have an axis's name."""
    said = study.reading.axes
    found = []
    for key, variable in variables.by_name.items():
        if variable.length is None or variable.dimensions == (dimension,):
            continue
        if said is not None:
            is_one = key in said or leaf(key) in said
        elif variable.dimensions is None and variable.length == count:  # it may be an output
            is_one = (
                is_axis(leaf(key)) and variable.is_number and is_monotone(variable.read().ravel())
            )
            is_one &= any(
                count in each.shape[1:] for each in variables.by_name.values() if not each.length
            )
        else:
            is_one = is_axis(leaf(key)) or not variable.is_number
        if is_one or variable.is_coordinate:
            found.append(key)
    return found


def _default_outputs(
    variables: FileVariables, keys: list[str], holds_points: bool
) -> dict[str, str]:
    if not keys:
        raise InputError(
            f"{variables.label} has no array with a row for each run. Name the results with "
            f"--outputs, among {listed(variables.data) or 'its arrays of numbers'}."
        )
    if variables.in_file and len(variables.by_name) == 1 and not holds_points:
        return {"u": keys[0]}  # as any file with one array gives
    return {leaf(key) if variables.find(leaf(key)) == key else key: key for key in keys}


def _groups_of_runs(variables: FileVariables, count: int) -> dict[str, FileVariables]:
    """The variables by group, if there is a group with the same ones for most of the runs."""
    groups: dict[str, dict[str, Any]] = {}
    for key, variable in variables.by_name.items():
        group, _, name = key.rpartition("/")
        groups.setdefault(group, {})[name] = variable
    layouts = [frozenset(each) for each in groups.values()]
    usual = max(set(layouts), key=layouts.count, default=())
    if variables.chosen or layouts.count(usual) < max(5, count / 2):  # type: ignore[arg-type]
        return {}
    return {
        group: FileVariables(f"{variables.label}:{group}", found, cautions=variables.cautions)
        for group, found in groups.items()
        if found.keys() == usual
    }


def _of_groups(
    study: PairedPoints, variables: FileVariables, groups: dict[str, FileVariables]
) -> Samples:
    label = variables.label
    study.account.offer(
        label, [key for key in variables.by_name if key.rpartition("/")[0] not in groups]
    )
    parts = list(groups.values())
    pairing = study.pair_named(
        "the groups' names", [*map(leaf, groups)], [part.label for part in parts]
    )
    parts = [parts[k] for k in pairing.order]
    labels = [part.label for part in parts]
    runs = RunByRun(
        study, labels, lambda k: run_of(labels[k], parts[k], study.reading), f"{label}'s groups"
    )
    return Samples(runs.sources(), pairing, is_aligned=True)
