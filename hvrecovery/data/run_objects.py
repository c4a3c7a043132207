"""Results that are a list with a labelled object for each run, or a file with a group for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..files.contents import contents_of
from ..files.frames import is_of
from ..files.variables import FileVariables
from ..hilbert.space import Axis
from .alignment import Field
from .pairing import IdEvidence, Ids, by_place, choose, own_ids, pair_by_id
from .results import PairedPoints, Results
from .run_fields import FieldsRun, Run, VariablesRun, axes_of
from .runs import Runs


def is_labelled(value: Any) -> bool:
    return is_of(value, "pandas", "Series", "DataFrame") or is_of(value, "xarray", "DataArray")


def of_objects(study: PairedPoints, objects: Sequence[Any], label: str) -> Results:
    """Each is the whole of the output u."""
    labels = [f"{label}[{number}]" for number in range(len(objects))]

    def load(run: int) -> Run:
        field = Field(np.asarray(objects[run], float), _axes(objects[run]))
        return FieldsRun(labels[run], {"u": field})

    runs = Runs(labels, load, study.reading, study.account, label, study.like)
    count = len(study.points.values)
    return Results(runs.sources(), by_place(count, count), is_aligned=True)


def _axes(labelled: Any) -> tuple[Axis, ...]:
    if is_of(labelled, "xarray", "DataArray"):
        variables = contents_of(labelled, "")
        assert isinstance(variables, FileVariables)
        return axes_of(variables, variables.chosen or "", list(map(str, labelled.coords)))
    axes = []
    for dimension, index in enumerate(labelled.axes if is_labelled(labelled) else ()):
        if index.name is not None or index.dtype.kind not in "iu":  # else they only count rows
            values = np.array(list(index if index.dtype.kind in "iuf" else map(str, index)))
            name = ("index", "column")[dimension] if index.name is None else str(index.name)
            axes.append(Axis(name, values if values.dtype.kind == "U" else 1.0 * values, dimension))
    return tuple(axes)


def groups_of_runs(variables: FileVariables, count: int) -> dict[str, FileVariables]:
    """The variables by group, if there is a group with the same ones for most of the runs."""
    groups: dict[str, dict[str, Any]] = {}
    for key, variable in variables.by_name.items():
        group, _, name = key.rpartition("/")
        groups.setdefault(group, {})[name] = variable
    layouts = [tuple(each) for each in groups.values()]
    usual = max(set(layouts), key=layouts.count, default=())
    if variables.chosen or layouts.count(usual) < max(5, count / 2):
        return {}
    return {
        group: FileVariables(f"{variables.label}:{group}", found)
        for group, found in groups.items()
        if tuple(found) == usual
    }


def of_groups(
    study: PairedPoints, variables: FileVariables, groups: dict[str, FileVariables]
) -> Results:
    label, account = variables.label, study.account
    account.offer(label, [key for key in variables.by_name if key.rpartition("/")[0] not in groups])
    ids = tuple(group.rpartition("/")[2] for group in groups)
    theirs = Ids("the groups' names", ids, IdEvidence.INDEX, is_index=True)
    ours = choose(study.ids, [theirs])[0] or own_ids(study.ids)
    parts = list(groups.values())
    pairing = pair_by_id(study.points, ours, theirs, [part.label for part in parts])
    parts = [replace(parts[k], cautions=variables.cautions) for k in pairing.order]

    def load(run: int) -> Run:
        return VariablesRun(parts[run].label, parts[run])

    labels = [part.label for part in parts]
    runs = Runs(labels, load, study.reading, account, f"{label}'s groups", study.like)
    return Results(runs.sources(), pairing, is_aligned=True)
