"""A user's samples, less the runs and cells that cannot be used, in blocks for each rank."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..cautions import Caution
from ..checks import check_size
from ..errors import InputError
from ..hilbert.compression import BATCH
from ..hilbert.space import Space
from ..hilbert.transforms import LOGARITHM
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import Comm, any_size
from ..types import Array, Indices
from ..wording import listed
from .missing import flat_rows, survey, unusable_rows, wild_runs
from .points import Points
from .samples import Samples
from .snapshot_source import Source


@dataclass(frozen=True, eq=False)
class Screened:
    """The `rows` of the sources that are used, their `points`, and each output's masked cells."""

    sources: dict[str, Source]
    rows: Indices
    points: Array
    masks: dict[str, np.ndarray]
    ranges: dict[str, Array]  # each row's least and greatest value
    totals: dict[str, Array]  # and the sum of its values
    dropped: list[int]
    cautions: list[str]
    partial: list[str]  # the outputs that have gaps in some of those rows

    def least(self, name: str) -> float:
        return float(np.fmin.reduce(self.ranges[name][:, 0], initial=np.inf))

    def findings(self, name: str, weights: Array, space: Space) -> list[Caution]:
        """Return a caution about runs that were fitted, though they look wrong."""

        def place(row: int) -> str:
            return self.sources[name].place(int(self.rows[row]))

        wild = wild_runs(self.ranges[name], weights, place, log=space.transform is LOGARITHM)
        return [Caution("wild", wild)] if wild else []

    def blocks(self, name: str, space: Space) -> Iterator[Array]:
        """This rank's share of a few snapshots at a time. Each is read by one rank."""
        source = self.sources[name]
        layout = space.inner.layout
        comm = layout.comm
        for rows in source.batches(self.rows, BATCH):
            with errors_on_all_ranks(comm):
                block = source.read(np.array_split(rows, comm.size)[comm.rank])
                if space.mask is not None:
                    block = block.compress(~space.mask, axis=1)
            if comm.size > 1:
                block = np.vstack(any_size(comm).alltoall(np.hsplit(block, layout.bounds[1:-1])))
            yield block
            del block


def screen(
    points: Points,
    samples: Samples,
    masks: Mapping[str, np.ndarray | None],
    comm: Comm,
    *,
    missing: Sequence[float],
    drop_failed: bool,
    mask_partial: bool,
    check: bool,
    fit_partial: bool = False,
) -> Screened:
    """Look at every value once, and refuse what the user has not said how to treat."""
    sources = samples.sources
    total = len(points.values)
    if (absent := samples.pairing.absent) and not drop_failed:
        raise InputError(
            f"{len(absent)} of the {total} runs of {points.label} have no result: "
            f"{listed(absent, 50)}. Run them, or leave them out with --drop-failed."
        )
    surveys = {
        name: survey(source, missing, masks.get(name), comm, check=check)
        for name, source in sources.items()
    }
    cautions = [*points.cautions, *samples.pairing.cautions]
    cautions += flat_rows(sources, surveys) if check else []
    bad = np.zeros(len(samples.found), dtype=bool)
    masked = {}
    for name, found in surveys.items():
        given = masks.get(name)
        rows = unusable_rows(
            sources[name],
            found,
            missing,
            given,
            drop_failed=drop_failed or fit_partial,
            mask_partial=mask_partial,
        )
        bad |= rows & (not fit_partial)
        masked[name] = cells = found.cell_gaps > 0 if mask_partial else found.always
        if cells.all():
            raise InputError(f"every cell of {sources[name].label} is missing in some run.")
        if extra := np.count_nonzero(cells) - (0 if given is None else np.count_nonzero(given)):
            cautions.append(
                f"{extra:,} of the {len(cells):,} values of {name} are missing in "
                f"{'some' if mask_partial else 'all'} runs. They are masked, and come back as NaN."
            )
    if fit_partial and drop_failed:
        bad = np.logical_and.reduce([found.failed for found in surveys.values()])
    used = samples.found[~bad]
    dropped = np.setdiff1d(np.arange(total), used).tolist()
    ids = samples.pairing.ours.values if samples.pairing.ours else None
    dropping = (
        f"{len(dropped)} of the {total} runs of {points.label} were dropped "
        f"({listed([ids[row] for row in dropped] if ids else dropped)})."
    )
    cautions += [dropping] * bool(dropped)
    for name, found in surveys.items():
        check_size(sources[name].label, np.nan_to_num(found.ranges[~bad]))
    ranges = {name: found.ranges[~bad] for name, found in surveys.items()}
    totals = {name: found.totals[~bad] for name, found in surveys.items()}
    rows = np.flatnonzero(~bad)
    partial = [name for name, found in surveys.items() if found.incomplete[~bad].any()]
    return Screened(
        sources, rows, points.values[used], masked, ranges, totals, dropped, cautions, partial
    )
