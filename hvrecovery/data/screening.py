"""A user's samples, less the runs and cells that cannot be used, in blocks for each rank."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..cautions import Caution
from ..checks import check_size
from ..errors import InputError
from ..hilbert.compression import BATCH
from ..hilbert.inner import inner_product
from ..hilbert.space import Space
from ..hilbert.transforms import LOGARITHM
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import SERIAL, Comm, any_size
from ..types import Array, Indices
from ..wording import listed
from .failure_marks import marked_rows
from .missing import about_marker_at, gaps_in, likely_marker, wild_runs
from .output_screen import OutputScreen, SeenRuns
from .points import Points
from .reading import Reading
from .source import Samples, Source


class OnGaps(Enum):
    """What becomes of a value that only some runs have."""

    REFUSED = auto()
    MASKED = auto()
    FITTED = auto()


@dataclass(frozen=True, eq=False)
class Screened:
    """The `rows` of the sources that are used, their `points`, and each output's masked cells."""

    sources: dict[str, Source]
    rows: Indices
    points: Array
    masks: dict[str, np.ndarray]
    screens: dict[str, OutputScreen]
    dropped: list[int]
    cautions: list[str]
    partial: list[str]  # the outputs that have gaps in some of those rows

    def ranges(self, name: str) -> Array:
        """Return each row's least and greatest value."""
        return self.screens[name].runs.ranges[self.rows]

    def least(self, name: str) -> float:
        return float(np.fmin.reduce(self.ranges(name)[:, 0], initial=np.inf))

    def findings(self, name: str, weights: Array, space: Space) -> list[Caution]:
        """Return a caution about runs that were fitted, though they look wrong."""

        def place(row: int) -> str:
            return self.sources[name].place(int(self.rows[row]))

        wild = wild_runs(self.ranges(name), weights, place, log=space.transform is LOGARITHM)
        return [Caution("wild", wild)] if wild else []

    def blocks(self, name: str, space: Space) -> Iterator[Array]:
        """Yield this rank's share of a few snapshots at a time."""
        source = self.sources[name]
        for rows in source.batches(self.rows, BATCH):
            yield _shared(source.read, rows, space)


def _shared(read: Callable[[Indices], Array], rows: Indices, space: Space) -> Array:
    """Return this rank's share of some snapshots. Each is read by one rank."""
    comm = space.comm
    with errors_on_all_ranks(comm):
        block = read(np.array_split(rows, comm.size)[comm.rank])
        if space.mask is not None:
            block = block.compress(~space.mask, axis=1)
    if comm.size == 1:
        return block
    return np.vstack(any_size(comm).alltoall(np.hsplit(block, space.inner.layout.bounds[1:-1])))


def screen(
    points: Points,
    samples: Samples,
    masks: Mapping[str, np.ndarray],
    reading: Reading,
    comm: Comm,
    *,
    drop_failed: bool,
    partial: OnGaps,
) -> Screened:
    """Look at every value once, and refuse what the user has not said how to treat."""
    sources, total = samples.sources, len(points.values)
    if (absent := samples.pairing.absent) and not drop_failed:
        raise InputError(
            f"{len(absent)} of the {total} runs of {points.label} have no result: "
            f"{listed(absent, 50)}. Run them, or leave them out with --drop-failed."
        )
    marked = np.zeros(len(samples.found), bool) | (samples.failed is not None and samples.failed)
    if points.table:
        marked |= marked_rows(points.table, reading)[samples.found]
    if marked.any() and not drop_failed:
        raise InputError(
            f"{marked.sum()} of the {total} runs are marked as failed, first "
            f"{next(iter(sources.values())).place(int(marked.argmax()))}. Repeat them, or leave "
            "them out with --drop-failed. If their values are sound, say --no-check."
        )
    screens = {k: _seen(v, marked, masks.get(k), reading, comm) for k, v in sources.items()}
    seen = {name: each.runs for name, each in screens.items()}
    cautions = [*samples.pairing.cautions, *(_flat_runs(sources, seen) if reading.check else ())]
    failed = {name: seen[name].gaps == each.size for name, each in sources.items()}
    bad, masked, incomplete = marked.copy(), {}, {}
    for name, source in sources.items():
        if failed[name].all():
            raise InputError(
                f"{source.place(0, 0)}: this output is missing or masked in every run. Name the "
                "others with --outputs."
            )
        counts = screens[name].gap_counts() - bool(source.shape) * failed[name].sum()
        always = counts == np.count_nonzero(~failed[name])
        incomplete[name] = seen[name].gaps > always.sum()
        if partial is not OnGaps.FITTED:
            bad |= failed[name] if partial is OnGaps.MASKED else incomplete[name]
        if bad.any() and not drop_failed:
            raise InputError(_about_gaps(source, failed[name], bad, always, reading))
        masked[name] = cells = counts > 0 if partial is OnGaps.MASKED else always
        if cells.all():
            raise InputError(f"every cell of {source.label} is missing in some run.")
        if extra := np.count_nonzero(cells) - np.count_nonzero(masks.get(name, 0)):
            cautions.append(
                f"{extra:,} of the {len(cells):,} values of {name} are missing in "
                f"{'some' if partial is OnGaps.MASKED else 'all'} runs. They are masked, and come "
                "back as NaN."
            )
    if partial is OnGaps.FITTED and drop_failed:
        bad = np.logical_and.reduce(list(failed.values()))
    used = samples.found[~bad]
    if dropped := np.setdiff1d(np.arange(total), used).tolist():
        ids = samples.pairing.ours.values if samples.pairing.ours else range(total)
        which = listed([ids[row] for row in dropped])
        cautions.append(
            f"{len(dropped)} of the {total} runs of {points.label} were dropped ({which})."
        )
    for name, each in seen.items():
        check_size(sources[name].label, np.nan_to_num(each.ranges[~bad]))
    with_gaps = [name for name, rows in incomplete.items() if rows[~bad].any()]
    rows = np.flatnonzero(~bad)
    return Screened(
        sources, rows, points.values[used], masked, screens, dropped, cautions, with_gaps
    )


def _seen(
    source: Source, marked: np.ndarray, mask: np.ndarray | None, reading: Reading, comm: Comm
) -> OutputScreen:
    """Return the screen of all its runs. Markers that were not declared are refused."""

    def read(rows: Indices) -> Array:
        block = source.read(rows)
        block[marked[rows]] = np.nan
        ends = np.array([block.min(initial=np.inf), block.max(initial=-np.inf)])
        if len(reading.markers) or mask is not None or not np.isfinite(ends).all():
            block[gaps_in(block, reading.markers, mask)] = np.nan
            ends = np.array(
                [pick.reduce(block, None, initial=np.nan) for pick in (np.fmin, np.fmax)]
            )
        if reading.check and (found := likely_marker(block, ends, source.size, SERIAL)):
            row, cell = divmod(int(np.argmax(block == found[0])), source.size)
            raise InputError(
                about_marker_at(source.place(rows[row], cell), f"{found[0]:g}", found[1])
            )
        return block

    space = Space(inner_product(None, source.size, comm), source.shape)
    found = OutputScreen(space)
    for rows in source.batches(np.arange(source.count), source.count):
        found.see(_shared(read, rows, space), rows, np.ones(len(rows)))
    return found


def _flat_runs(sources: Mapping[str, Source], seen: Mapping[str, SeenRuns]) -> list[str]:
    """Refuse runs that gave one value throughout while most vary. Zeros only get a caution."""
    groups = [[name] for name, source in sources.items() if source.size > 1]
    cautions = []
    for names in groups + [list(sources)] * (len(sources) > 1):
        ranges = np.hstack([seen[name].ranges for name in names])
        low, high = ranges.min(axis=1), ranges.max(axis=1)
        present = sum(sources[name].size - seen[name].gaps for name in names)
        flat = np.flatnonzero((low == high) & (present > 1))
        source = sources[names[0]]
        if not 0 < len(flat) <= 2 * np.count_nonzero(low < high):
            continue
        if len(marked := flat[low[flat] != 0]):
            what = f"every value is {low[marked[0]]:g} ({len(marked)} of the runs are flat), which"
            raise InputError(
                about_marker_at(source.place(marked[0]), what, np.unique(low[marked])[:4])
            )
        cautions = [
            f"{len(flat)} runs are zero throughout, first {source.place(flat[0])}. They were "
            "fitted; if they failed, remove them."
        ]
    return cautions


def _about_gaps(
    source: Source, failed: np.ndarray, bad: np.ndarray, always: np.ndarray, reading: Reading
) -> str:
    rows = np.flatnonzero(failed if failed.any() else bad)
    values = source.read(rows[:1])[0]
    cell = int(np.argmax(gaps_in(values, reading.markers, None) & ~always))
    remedy = "leave them out with --drop-failed"
    if failed.any():
        return (
            f"a whole result is missing, or marked as failed: {values[cell]:g} at "
            f"{source.place(rows[0])}. Repeat the failed runs (samples {listed(rows.tolist())}, "
            f"counting from 0), or {remedy}. If a run may rightly lack it, say --fit-partial."
        )
    return (
        f"{source.place(rows[0], cell)}: the value is missing ({values[cell]:g}), though other "
        f"runs have it; {len(rows)} runs have such gaps. Fit each value where it exists with "
        f"--fit-partial, or mask those cells with --mask-partial, or repeat the runs, or {remedy}."
    )
