"""Read a study's points and results, and say what was taken for what."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from ..files.variables import FileVariables
from ..inputs.inputs import Inputs
from ..wording import listed
from .alignment import describe
from .pairing import IdEvidence
from .points import Points, check_range, read_points
from .reading import Account, Reading, column_names
from .samples import Samples, open_samples
from .table_results import one_row_a_run


@dataclass(frozen=True, eq=False)
class StudyData:
    points: Points
    samples: Samples


def read_study(
    points: Any,
    snapshots: Any,
    inputs: Inputs,
    reading: Reading,
    account: Account,
    stack: ExitStack,
    fitted: StudyData | None = None,
) -> StudyData:
    """The runs to fit, or a test set, which is read like the data that is `fitted`."""
    like = fitted.samples.sources if fitted else {}
    known_as = (fitted and fitted.points.names) or ()
    if fitted and reading.time is None:
        names = [axis.name for source in like.values() for axis in source.axes]
        reading = replace(reading, axes=[*names, *(reading.axes or ())])
    where = one_row_a_run(read_points(points, inputs, reading, known_as), reading.axes, reading.ids)
    check_range(where, inputs)
    samples = open_samples(where, snapshots, reading, account, stack, like)
    _enter_points(where, samples, account)
    if not fitted:
        _check_all_was_found(reading, samples, account)
    return StudyData(where, samples)


def _enter_points(points: Points, samples: Samples, account: Account) -> None:
    contents = points.contents
    if contents is None:
        return
    place = contents.label if isinstance(contents, FileVariables) else contents.path
    account.offer_all(place, contents)
    names = column_names(points.table, points.columns) if points.table else []
    names += [samples.pairing.ours.name] if samples.pairing.ours else []
    if isinstance(contents, FileVariables):
        stems = [name.partition("[")[0] for name in (*names, points.dimension or "")]
        names = [contents.find(name) or name for name in (*names, *stems, contents.chosen or "")]
        if points.table is None or points.table.shapes is None:  # one array, with its coordinates
            matrix = contents.chosen or contents.data[0]
            names += [matrix, *(contents.by_name[matrix].dimensions or ())]
    account.use(place, names)


def _check_all_was_found(reading: Reading, samples: Samples, account: Account) -> None:
    """An option that names what no file has would otherwise do nothing, in silence."""
    sources = samples.sources.values()
    axes = {axis.name for source in sources for axis in source.axes}
    used = (
        axes
        | {name for _, name in account.used}
        | {name.rpartition("/")[2] for _, name in account.used}
    )
    used |= {ids.name for ids in (samples.pairing.ours, samples.pairing.theirs) if ids}
    known = listed(list(dict.fromkeys(n for names in account.offered.values() for n in names)))
    for name in reading.ids:
        if name not in used:
            raise InputError(
                f"no column or variable is named {name!r}, for the ids; there are {known}."
            )
    for name in set(reading.axes or ()) - reading.axis_values.keys():
        if not {name, f"column {name}"} & (used if reading.time is not None else axes):
            raise InputError(f"no result lies along an axis {name!r}; the files have {known}.")
    if reading.time is not None and all(source.time is None for source in sources):
        raise InputError("a time was chosen, but the results have no axis named time, t or step.")


def description(data: StudyData, reading: Reading, account: Account) -> dict[str, Any]:
    """What was taken as ids, inputs, axes and outputs, and what was left out, for the summary."""
    pairing = data.samples.pairing
    ids = [
        "the row numbers" if each.evidence is IdEvidence.ROW_NUMBERS else each.name or "the index"
        for each in (pairing.ours, pairing.theirs)
        if each
    ]
    sources = data.samples.sources
    times = [source.time for source in sources.values() if source.time is not None]
    return {
        "ids": list(dict.fromkeys(ids)),
        "by_id": pairing.by_id,
        "inputs": data.points.names,
        "axes": {axis.name: describe(axis) for source in sources.values() for axis in source.axes},
        "interpolated": reading.interpolate,
        "time": times[0] if times else None,
        "outputs": {name: list(source.shape) for name, source in sources.items()},
        "left_out": account.left_out(),
    }
