"""Compress an output's values and derivatives into one basis."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..hilbert.compression import Compressed
from ..parallel.comm import Comm, allsum
from ..types import Array
from .slope_fit import Derivatives, OnConflict
from .slopes import standard_slopes
from .weighted_points import WeightedPoints

MOST_ROWS = 6000  # of derivatives; a fit's time grows about as their square
LARGEST = 1e100  # the fit squares them


class SlopeBatches:
    """Prepares derivatives for compression, and afterwards takes their coordinates.

    They come a few fields at a time: for each of the `wanted` samples in turn, one for each input
    of `columns`. Those are all distinct points, or as many evenly spaced ones as a fit can use.
    """

    def __init__(self, samples: WeightedPoints, columns: Sequence[int], comm: Comm) -> None:
        self._samples = samples
        self._columns = list(columns)
        self._comm = comm
        firsts = np.unique(samples.group, return_index=True)[1]
        count = int(np.clip(MOST_ROWS // len(columns), 1, len(firsts)))
        self._points = np.arange(count) * len(firsts) // count
        self._surplus = (len(firsts) - count) * len(columns)
        self.wanted = firsts[self._points]
        steps = samples.inputs.centre_and_step()[1]
        self._steps = np.tile(steps[self._columns], count)
        self._is_known = np.ones(len(self._steps), dtype=bool)

    def scaled(self, batches: Iterable[Array]) -> Iterator[Array]:
        """New arrays in the output's unit, whatever the inputs' are. Those with NaN become zero."""
        start = 0
        for batch in batches:
            rows = slice(start, start + len(batch))
            start = rows.stop
            batch = batch * self._steps[rows, None]
            flaws = np.count_nonzero(~(np.abs(batch) < LARGEST), axis=1)
            self._is_known[rows] = allsum(self._comm, flaws) == 0
            batch[~self._is_known[rows]] = 0
            yield batch

    def derivatives(self, data: Compressed, label: str, on_conflict: OnConflict) -> Derivatives:
        coordinates = data.slopes / self._steps[:, None]
        coordinates[~self._is_known] = np.nan
        coordinates = np.array(np.split(coordinates, len(self._points)))
        slopes = standard_slopes(self._samples, self._points, self._columns, coordinates)
        missing = int(np.sum(~self._is_known))
        return Derivatives(slopes, missing, self._surplus, label, on_conflict)
