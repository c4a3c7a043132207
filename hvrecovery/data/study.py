"""Read a study's points and results, and say what was taken for what."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.atomic import PathLike
from ..files.variables import FileVariables
from ..hilbert.space import Space
from ..inputs.inputs import Inputs
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import Comm
from ..wording import listed
from .alignment import describe
from .ids import IdEvidence
from .law_checks import check_laws
from .layout import OutputLayout
from .pairing import PairedPoints
from .points import Points, check_range, read_points
from .quantities import balanced
from .reading import Account, Reading, column_names
from .samples import open_samples
from .screening import OnGaps, Screened, screen
from .slope_source import SlopeSource, open_slopes
from .source import Samples
from .spaces import by_output, common_mesh, logs_by_name, mask_of, space_of
from .table_results import one_row_a_run
from .test_set import cautions_about, check_alike


@dataclass(frozen=True, eq=False)
class OpenedRuns:
    """Points that are paired with their results, whose values have not been read yet."""

    study: PairedPoints
    samples: Samples

    @property
    def points(self) -> Points:
        return self.study.points

    @property
    def layouts(self) -> dict[str, OutputLayout]:
        return {name: source.layout for name, source in self.samples.sources.items()}


@dataclass(frozen=True, eq=False)
class ReadRuns:
    """Screened runs, with each output's space, and the name of the Gram matrix of any."""

    data: Screened
    spaces: dict[str, Space]
    grams: Mapping[str, str]


class StudyReader:
    """Reads the runs of one `fit`, and gathers `cautions`. All ranks call each method together.

    Large files stay open on the `stack`.
    """

    def __init__(
        self,
        inputs: Inputs,
        design: str,
        reading: Reading,
        stack: ExitStack,
        comm: Comm,
        *,
        drop_failed: bool,
        partial: OnGaps,
    ) -> None:
        self.inputs = inputs
        self.cautions: list[str] = []
        self._design = design
        self._reading = reading
        self._stack = stack
        self._comm = comm
        self._drop_failed = drop_failed
        self._partial = partial
        self._account = Account()
        self._account.use_paths([reading.axis_values])

    def open(self, points: Any, snapshots: Any, like: OpenedRuns | None = None) -> OpenedRuns:
        """Pair some runs. A test set takes the names, units and axes of the runs it is `like`."""
        layouts = like.layouts if like else {}
        known = {name: unit for each in layouts.values() for name, unit in each.names.items()}
        if like and (table := like.points.table):
            known |= {name: table.units.get(name, "") for name in like.points.names or ()}
        reading = replace(self._reading, known=known)
        with errors_on_all_ranks(self._comm):
            where = read_points(
                points, self.inputs, reading, (like and like.points.labels) or (), self._stack
            )
            where = one_row_a_run(where, reading.axes, reading.ids)
            check_range(where, self.inputs)
            study = PairedPoints(where, reading, self._account, self._stack, layouts)
            samples = open_samples(study, snapshots)
            _enter_points(where, samples, self._account)
            if like:
                check_alike(samples, like.samples)
            else:
                _check_all_was_found(reading, samples, self._account)
                self.cautions += (
                    check_laws(where, self.inputs, self._design) if reading.check else []
                )
        return OpenedRuns(study, samples)

    def slopes(self, runs: OpenedRuns, derivatives: Any) -> dict[str, SlopeSource]:
        with errors_on_all_ranks(self._comm):
            return open_slopes(runs.study, runs.samples, derivatives, self.inputs)

    def read(
        self, runs: OpenedRuns, *, log: Any, mesh: PathLike | None, mask: Any, gram: Any
    ) -> ReadRuns:
        """Screen the runs, and give each output its norm."""
        sources = runs.samples.sources
        self._account.use_paths([gram, mask])
        with errors_on_all_ranks(self._comm):
            logs = logs_by_name(log, sources)
            masks = {k: mask_of(*v) for k, v in by_output(mask, "mask", sources).items()}
            grams = by_output(gram, "gram", sources)
            grid = common_mesh(mesh, runs.samples, self.cautions)
        data = self._screened(runs, masks, self._partial)
        spaces = {}
        for name, layout in runs.layouts.items():
            space = space_of(
                layout, logs[name], self._comm, grid, data.masks[name], grams.get(name)
            )
            spaces[name] = balanced(space, data.screens[name].ranges_in(space))
        return ReadRuns(data, spaces, {name: label for name, (label, _) in grams.items()})

    def read_test(self, runs: OpenedRuns, fitted: ReadRuns) -> Screened:
        truth = self._screened(runs, fitted.data.masks, OnGaps.REFUSED)
        self.cautions += cautions_about(truth, fitted.data)
        return truth

    def read_coarser(
        self, level: Sequence[Any], finest: ReadRuns, *, log: Any, mask: Any
    ) -> ReadRuns:
        """Values without a mesh get the finest level's mask and norm, if they are as many."""
        runs = self.open(level[0], level[1])
        fine = finest.data.sources
        masks = {name: values for name, (_, values) in by_output(mask, "mask", fine).items()}
        masks = {
            k: masks[k] for k, v in runs.layouts.items() if k in masks and v.shape == fine[k].shape
        }
        logs = [
            name for name, each in logs_by_name(log, fine).items() if each and name in runs.layouts
        ]
        own = self.read(
            runs,
            log=log if log is False else logs,
            mesh=level[2] if level[2:] else None,
            mask=masks,
            gram=None,
        )
        self.cautions += own.data.cautions
        for name, space in own.spaces.items():
            other = finest.spaces.get(name, space)
            is_alike = (
                space.shape == other.shape and space.inner.layout.total == other.inner.layout.total
            )
            if is_alike and not space.geometry:
                own.spaces[name] = replace(space, inner=other.inner, quantities=other.quantities)
        return own

    def _screened(
        self, runs: OpenedRuns, masks: Mapping[str, np.ndarray], partial: OnGaps
    ) -> Screened:
        arguments = runs.points, runs.samples, masks, self._reading, self._comm
        return screen(*arguments, drop_failed=self._drop_failed, partial=partial)

    def description(self, runs: OpenedRuns) -> dict[str, Any]:
        """Return what was taken for what. The `cautions` then have those of every rank's files."""
        for other in self._comm.allgather(self._account):
            self._account.add(other)
        self.cautions += self._account.cautions.values()
        pairing, layouts = runs.samples.pairing, runs.layouts
        ids = [
            "the row numbers"
            if each.evidence is IdEvidence.ROW_NUMBERS
            else each.name or "the index"
            for each in (pairing.ours, pairing.theirs)
            if each
        ]
        times = [each.time for each in runs.samples.sources.values() if each.time is not None]
        return {
            "ids": list(dict.fromkeys(ids)),
            "by_id": pairing.by_id,
            "inputs": runs.points.labels,
            "axes": {axis.name: describe(axis) for each in layouts.values() for axis in each.axes},
            "interpolated": self._reading.interpolate,
            "time": times[0] if times else None,
            "outputs": {name: list(each.shape) for name, each in layouts.items()},
            "left_out": self._account.left_out(),
        }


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
    axes = {axis.name for source in sources for axis in source.layout.axes}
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
