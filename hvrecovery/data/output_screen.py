"""Look at every value of an output once. Solves are paid for, so of a model this only warns."""

from typing import NamedTuple

import numpy as np

from ..cautions import Caution
from ..errors import SolveError
from ..hilbert.space import Space
from ..hilbert.transforms import LOGARITHM
from ..hilbert.vector import HilbertVector
from ..parallel.comm import Comm, allsum
from ..types import Array, Indices
from .missing import wild_runs
from .quantities import balanced

LEAST_RUNS = 10  # among fewer, nothing stands out
MOST_RUNS = 2**20  # whose ranges are kept


def ranges_of(block: Array, comm: Comm) -> Array:
    """The least and greatest value of each snapshot, of which this rank has a share."""
    ends = [pick.reduce(block, axis=1, initial=np.nan) for pick in (np.fmin, np.fmax)]
    lows, highs = zip(*comm.allgather(ends), strict=True)
    return np.column_stack([np.fmin.reduce(lows), np.fmax.reduce(highs)])


class SeenRuns(NamedTuple):
    """Each run's number and weight; how many values it lacks; and the others' sum and range."""

    numbers: Indices
    weights: Array
    gaps: Array
    totals: Array
    ranges: Array


class OutputScreen:
    """Sees one output's snapshots, a batch at a time. NaN is a missing value."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._comm: Comm = space.inner.layout.comm
        self._count = 0
        self._gaps = np.zeros(space.inner.layout.size, dtype=int)  # in how many runs, by value
        self._lacking = np.zeros(space.inner.layout.size)  # the weight of those runs
        self._ranges = np.full((2, space.inner.layout.size), np.nan)
        self._runs: list[Array] = []  # as `runs` has them
        self._missing = self._weight = 0.0  # of the samples that lack a number, and of all

    def see(self, block: Array, numbers: Indices, weights: Array) -> None:
        """Take in this rank's share of the samples with these numbers."""
        self._weight += weights.sum()
        counts, totals = np.zeros(len(block)), block.sum(axis=1)
        if has_gaps := np.isnan(totals).any():
            gaps = np.isnan(block)
            counts, totals = gaps.sum(axis=1), block.sum(axis=1, where=~gaps)
        counts, totals = allsum(self._comm, [counts, totals])
        if self._count < MOST_RUNS:
            self._runs.append(
                np.column_stack([numbers, weights, counts, totals, ranges_of(block, self._comm)])
            )
        if self._space.shape == ():  # a number may be missing in some samples
            self._missing += weights[counts > 0].sum()
            block = block[counts == 0]
        elif has_gaps:
            self._gaps += gaps.sum(axis=0)
            self._lacking += weights @ gaps
        if not len(block):
            return
        for ends, pick in zip(self._ranges, (np.fmin, np.fmax), strict=True):
            pick(ends, pick.reduce(block), out=ends)
        self._count += len(block)

    @property
    def runs(self) -> SeenRuns:
        table = np.vstack([np.empty((0, 6)), *self._runs])
        return SeenRuns(table[:, 0].astype(int), *table.T[1:4], table[:, 4:])  # type: ignore[call-arg]

    def gap_counts(self) -> Indices:
        """Return for all values how many runs lack each. All ranks call this."""
        return self._space.inner.layout.gather(self._gaps)

    def gaps(self, *, always: bool = False) -> np.ndarray | None:
        """Return which of this rank's values some run has masked, or `always` every run.

        None if there are none.
        """
        gaps = self._gaps >= (max(self._count, 1) if always else 1)
        everywhere = self._comm.allgather((gaps.any(), gaps.all()))
        if all(whole for _, whole in everywhere):
            raise SolveError("every value of an output is masked in some run, so none is left.")
        return gaps if any(some for some, _ in everywhere) else None

    def ranges_in(self, space: Space) -> Array:
        """Return two rows, with the least and the greatest of each of this rank's values there."""
        if space.mask is None:
            return self._ranges
        whole = self._space.inner.layout.gather(self._ranges)
        return whole[:, ~space.mask][:, space.inner.layout.owned]

    def has_gaps(self) -> bool:
        """Return whether some runs lack a value that others have."""
        partly = ((self._gaps > 0) & (self._gaps < self._count)).any()
        return bool(self._missing) or any(self._comm.allgather(partly))

    def usable(self, values: HilbertVector, *, always: bool = False) -> tuple[HilbertVector, Space]:
        """Snapshots without the values that have `gaps`, and the space to fit them in."""
        block, space = values.block, self._space
        if (gaps := self.gaps(always=always)) is not None:
            block, space = block.compress(~gaps, axis=1), space.without(gaps)
        space = balanced(space, self.ranges_in(space))
        return HilbertVector(block, space.inner), space

    @property
    def share_missing(self) -> float:
        return float(self._missing / (self._weight or 1))

    @property
    def chance_missing(self) -> Array:
        """Each of this rank's values' probability of that."""
        return (self._lacking + self._missing) / (self._weight or 1)

    def cautions(self, *, knows_gaps: bool) -> list[Caution]:
        """Return a caution for each kind of finding. A result that `knows_gaps` tells of those."""
        found = {}
        is_partial = self._space.inner.layout.gather((self._gaps > 0) & (self._gaps < self._count))
        if (share := self.share_missing) and not knows_gaps:
            found["missing"] = (
                f"It is missing in {share:.1%} of the samples, which this method counts as failed "
                "for it. `recover` and Monte Carlo on one mesh describe the runs that have it."
            )
        elif is_partial.any() and not knows_gaps:
            found["masked"] = (
                f"{is_partial.sum():,} values are masked in some runs only. This method leaves "
                "them out of all; `recover` and Monte Carlo on one mesh keep them."
            )
        if self._count >= LEAST_RUNS:
            runs = self.runs
            has_any = ~np.isnan(runs.ranges[:, 0])
            numbers, weights, ranges = (
                runs.numbers[has_any],
                runs.weights[has_any],
                runs.ranges[has_any],
            )
            flat = "" if is_partial.any() else self._flat_runs(numbers, ranges)
            found["wild"] = flat or wild_runs(
                ranges,
                weights,
                lambda row: f"sample {numbers[row]}",
                log=self._space.transform is LOGARITHM,
            )
        return [Caution(kind, text) for kind, text in found.items() if text]

    def _flat_runs(self, numbers: Indices, ranges: Array) -> str:
        flat = numbers[ranges[:, 0] == ranges[:, 1]]
        if not 0 < len(flat) < len(numbers) / 2:
            return ""
        return (
            f"{len(flat)} runs have one value throughout, first sample {flat[0]}, while the others "
            "vary. They were taken as data; if they failed, raise an error there."
        )
