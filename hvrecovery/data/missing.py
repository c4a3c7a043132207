"""A first pass over snapshots: which values are missing, and which only look like markers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import SERIAL, Comm, allstack, allsum
from ..parallel.layout import Layout
from ..sampling.markers import is_marked
from ..types import Array, Indices
from ..wording import listed, with_digits
from .snapshot_source import Source

CUSTOMARY = np.array([99, 888, 999, 999.25, 999.9, 999.99, 8888, 9999, 32767, 32768, 99999, 999999])
HUGE = 1e20
WILD = 10  # times as far from the median as any other run


@dataclass(frozen=True, eq=False)
class Survey:
    """What is missing in a source. A row in which everything is counts as failed."""

    row_gaps: Array  # how many values each row lacks
    cell_gaps: Array  # in how many rows, other than failed ones, each value is missing
    ranges: Array  # each row's least and greatest value
    totals: Array  # and the sum of its values

    @property
    def failed(self) -> np.ndarray:
        return self.row_gaps == len(self.cell_gaps)

    @property
    def always(self) -> np.ndarray:
        return self.cell_gaps == np.count_nonzero(~self.failed)

    @property
    def incomplete(self) -> np.ndarray:
        return self.row_gaps > np.count_nonzero(self.always)


def gaps_in(block: Array, markers: Sequence[float], mask: np.ndarray | None) -> np.ndarray:
    """Return which values are missing."""
    gaps = ~np.isfinite(block) | is_marked(block, markers)
    return gaps if mask is None else gaps | mask


def survey(
    source: Source, markers: Sequence[float], mask: np.ndarray | None, comm: Comm, *, check: bool
) -> Survey:
    """Each rank reads some of the rows. With `check`, undeclared markers are refused."""
    mine = np.arange(source.count)[Layout.even(source.count, comm).owned]
    cell_gaps = np.zeros(source.size)
    found = [np.empty((0, 4))]
    with errors_on_all_ranks(comm):
        for rows in source.batches(mine, len(mine)):
            block = source.read(rows)
            counts = np.zeros(len(rows))
            ends = np.column_stack([block.min(axis=1), block.max(axis=1)])
            totals = block.sum(axis=1, dtype=float)
            if len(markers) or mask is not None or not np.isfinite(ends).all():
                gaps = gaps_in(block, markers, mask)
                counts = np.count_nonzero(gaps, axis=1)
                cell_gaps += gaps[counts < source.size].sum(axis=0)
                block[gaps] = np.nan
                totals = block.sum(axis=1, dtype=float, where=~gaps)
                ends = np.column_stack([np.fmin.reduce(block, 1), np.fmax.reduce(block, 1)])
            if check:
                _refuse_markers(source, rows, block, ends)
            found.append(np.column_stack([counts, ends, totals]))
            del block
    by_row = allstack(comm, np.vstack(found))
    return Survey(by_row[:, 0], allsum(comm, cell_gaps), by_row[:, 1:3], by_row[:, 3])


def _refuse_markers(source: Source, rows: Indices, block: Array, ends: Array) -> None:
    if found := likely_marker(block, ends, source.size, SERIAL):
        value, suspects = found
        row, cell = divmod(int(np.argmax(block == value)), source.size)
        raise InputError(_marker(source.place(rows[row], cell), f"{value:g}", suspects))


def may_be_marker(value: float, size: int) -> bool:
    """Whether a value is huge or customary, in an output of that size."""
    is_customary = np.isclose(abs(value), CUSTOMARY, 1e-7, 0).any() or (value == -1 and size == 1)
    return bool(abs(value) >= HUGE or is_customary)


def likely_marker(block: Array, ends: Array, size: int, comm: Comm) -> tuple[float, Array] | None:
    """An extreme that is huge or customary and stands far from the rest, with all of its like.

    `block` is this rank's share of some snapshots of `size` values, and `ends` has their extremes.
    """
    for value in (np.fmin.reduce(ends, None), np.fmax.reduce(ends, None)):
        magnitude = abs(value)
        if magnitude >= HUGE:
            mine = np.unique(block[np.abs(block) > 1e-10 * magnitude])[:5]
            large = np.unique(np.concatenate(comm.allgather(mine)))
            if len(large) <= 4 and any(comm.allgather((np.abs(block) < HUGE).any())):
                return value, large
        elif may_be_marker(value, size):
            rest = block[(np.abs(block) != magnitude) & (np.abs(block) < HUGE)]
            facts = rest.min(initial=np.inf), rest.max(initial=-np.inf), (rest % 1).any()
            lows, highs, fractions = zip(*comm.allgather(facts), strict=True)
            low = min(lows)
            high = max(highs)
            apart = max(low - value, value - high) > high - low
            odd_sign = value < 0 <= low and (magnitude > 1 or any(fractions))
            if low < high and (apart or odd_sign):
                return value, np.array([value])
    return None


def wild_runs(ranges: Array, weights: Array, place: Callable[[int], str], *, log: bool) -> str:
    """A sentence on up to three runs whose extreme value lies far beyond all the others', if any.

    `ranges` has each run's least and greatest value. A run of small weight may lie further out.
    """
    for side, ends in zip(("greatest", "least"), ranges.T[::-1], strict=True):
        values = np.log(ends) if log else ends
        distances = np.abs(values - np.median(values)) * np.sqrt(weights)
        order = np.argsort(-distances, kind="stable")
        for count in range(1, int(np.clip(len(ends) // 20, 1, 3)) + 1):
            rounding = 1e-9 * abs(values[order[count]])
            if distances[order[count - 1]] > WILD * distances[order[count]] > WILD * rounding:
                gap = np.abs(ends[order[:count]] - np.median(ends)).min()
                wild = "; ".join(
                    f"{with_digits(ends[k], gap)} at {place(k)}" for k in order[:count]
                )
                least, most = (with_digits(pick(ends[order[count:]]), gap) for pick in (min, max))
                what = "value" if np.all(ranges[:, 0] == ranges[:, 1]) else f"{side} value"
                return (
                    f"A run stands far from the rest, whose {what} lies from {least} to {most}: "
                    f"{wild}. That governs the statistics. If it failed, leave "
                    "it out; if it is real, the response has a peak that needs more samples."
                )
    return ""


def _marker(place: str, what: str, values: Array) -> str:
    return (
        f"{place}: {what} looks like a marker for missing values. If it is, say "
        f"--missing {' '.join(f'{value:.7g}' for value in values)}; if it is data, say --no-check."
    )


def flat_rows(sources: Mapping[str, Source], surveys: Mapping[str, Survey]) -> list[str]:
    """Refuse runs that gave one value throughout while most vary. Zeros only get a caution."""
    groups = [[name] for name, source in sources.items() if source.size > 1]
    if len(sources) > 1:
        groups.append(list(sources))
    cautions = []
    for names in groups:
        ranges = np.hstack([surveys[name].ranges for name in names])
        low, high = ranges.min(axis=1), ranges.max(axis=1)
        present = sum(sources[name].size - surveys[name].row_gaps for name in names)
        flat = np.flatnonzero((low == high) & (present > 1))
        source = sources[names[0]]
        if not 0 < len(flat) <= 2 * np.count_nonzero(low < high):
            continue
        if len(marked := flat[low[flat] != 0]):
            what = f"every value is {low[marked[0]]:g} ({len(marked)} of the runs are flat), which"
            raise InputError(_marker(source.place(marked[0]), what, np.unique(low[marked])[:4]))
        cautions = [
            f"{len(flat)} runs are zero throughout, first {source.place(flat[0])}. They were "
            "fitted; if they failed, remove them."
        ]
    return cautions


def unusable_rows(
    source: Source,
    found: Survey,
    markers: Sequence[float],
    mask: np.ndarray | None,
    *,
    drop_failed: bool,
    mask_partial: bool,
) -> np.ndarray:
    """The rows to drop, if that is allowed."""
    if found.failed.all():
        raise InputError(
            f"{source.place(0, 0)}: this output is missing or masked in every run. Name the others "
            "with --outputs."
        )
    bad = found.failed if mask_partial else found.incomplete
    if drop_failed or not bad.any():
        return bad
    rows = np.flatnonzero(found.failed if found.failed.any() else bad)
    values = source.read(rows[:1])[0]
    cell = int(np.argmax(gaps_in(values, markers, mask) & ~found.always))
    remedy = "leave them out with --drop-failed"
    if found.failed.any():
        raise InputError(
            f"a whole result is missing: {values[cell]:g} at {source.place(rows[0])}. Repeat the "
            f"failed runs (samples {listed(rows.tolist())}, counting from 0), or {remedy}. If a "
            "run may rightly lack it, say --fit-partial."
        )
    raise InputError(
        f"{source.place(rows[0], cell)}: the value is missing ({values[cell]:g}), though other "
        f"runs have it; {len(rows)} runs have such gaps. Fit each value where it exists with "
        f"--fit-partial, or mask those cells with --mask-partial, or repeat the runs, or {remedy}."
    )
