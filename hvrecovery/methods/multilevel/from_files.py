"""Levels whose runs some other code has made, for `fit`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...approximation.approximation import Approximation
from ...errors import InputError
from ...fitting.settings import LEAST_SAMPLES, FitSettings
from ...hilbert.compression import Compressed
from ...hilbert.space import Space
from ...inputs.inputs import Inputs
from ...types import Array, Indices
from .extrapolation import mesh_error
from .hierarchy import Hierarchy, LevelValues, measured_resolutions, prolongations
from .parts import PartFits

SAME_POINT = 1e-3  # of each input's standard deviation: what a file's rounding may move a point by


@dataclass(frozen=True, eq=False)
class LevelRuns:
    """One level's points, and each output's space."""

    points: Array
    spaces: Mapping[str, Space]


class FileLevels:
    """Pairs the runs of several levels by their points. All ranks use it together."""

    def __init__(self, levels: Sequence[LevelRuns], inputs: Inputs, design: str) -> None:
        self._levels = levels
        self._inputs = inputs
        self._design = design
        self._labels = [f"level {number}" for number in range(len(levels))]
        spaces = [level.spaces for level in levels]
        self._resolutions = measured_resolutions(self._labels, spaces)
        self._prolongations = prolongations(self._labels, spaces)
        self._numbers = _numbered([level.points for level in levels])
        self._used: set[str] = set()
        self.cautions = self._check_pairs()

    def _check_pairs(self) -> list[str]:
        cautions = []
        for level, numbers in enumerate(self._numbers[1:], 1):
            pair = f"{self._labels[level - 1]} and {self._labels[level]}"
            shared = len(np.intersect1d(self._numbers[level - 1], numbers))
            if shared < LEAST_SAMPLES:
                raise InputError(
                    f"{pair} have {shared} points in common, and a correction needs "
                    f"{LEAST_SAMPLES}. Run each finer level at the first points of the coarser one."
                )
            if shared < min(len(numbers), len(self._numbers[level - 1])):
                cautions.append(
                    f"Only {shared:,} of the {len(numbers):,} runs of {self._labels[level]} are at "
                    f"points of {self._labels[level - 1]}, so its correction rests on those alone."
                )
        return cautions

    def approximation(
        self, name: str, runs: Sequence[Compressed], settings: FitSettings, seed: int
    ) -> Approximation:
        """Fit one output, from each level's compressed runs."""
        values = [
            _values(level.spaces[name], numbers, level.points, data)
            for level, numbers, data in zip(self._levels, self._numbers, runs, strict=True)
        ]
        hierarchy = Hierarchy(name, self._inputs, self._design, values, self._prolongations[name])
        fits = PartFits(settings, seed)
        best = fits.best_sum(fits.transformed(hierarchy), range(len(values)), skipping=True)
        result = best.approximation(self._labels)
        accuracy = result.accuracy
        assert accuracy.validation is not None
        cuts = [runs[part.link.fine].cut for part in best.parts]
        if accuracy.validation.fluctuation and result.space.transform.is_linear:
            lost = (max(cuts) / accuracy.validation.fluctuation) ** 2
            accuracy.validation = accuracy.validation.with_unseen(lost)
        accuracy.mesh = mesh_error(hierarchy, self._resolutions)
        self._used |= {part["level"] for part in accuracy.parts}
        return result

    def describe(self) -> list[dict[str, Any]]:
        """Return each level's part of the record, once all outputs are fitted."""
        return [
            {"name": label, "samples": len(level.points), "dropped": label not in self._used}
            for label, level in zip(self._labels, self._levels, strict=True)
        ]


def _values(space: Space, numbers: Indices, points: Array, data: Compressed) -> LevelValues:
    def read(rows: Indices) -> Array:
        block = data.offset + data.coordinates[rows] @ data.fields.block
        return space.transform.values(block)

    return LevelValues(space, numbers, points, read)


def _numbered(point_sets: Sequence[Array]) -> list[Indices]:
    """A number for each run, which runs at one point share. Of repeats, only the first does."""
    scale = np.vstack(point_sets).std(axis=0)
    scale[scale == 0] = 1
    known = point_sets[0] / scale
    numbers: list[Indices] = [np.arange(len(known))]
    for points in point_sets[1:]:
        distances, own = KDTree(known).query(
            points / scale, p=np.inf, distance_upper_bound=SAME_POINT
        )
        is_first = np.zeros(len(own), bool)
        is_first[np.unique(own, return_index=True)[1]] = True
        is_new = ~is_first | np.isinf(distances)
        own[is_new] = len(known) + np.arange(np.count_nonzero(is_new))
        known = np.vstack([known, points[is_new] / scale])
        numbers.append(own)
    return numbers
