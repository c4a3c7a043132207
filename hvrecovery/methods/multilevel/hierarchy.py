"""One output's values on all levels, paired by their samples' numbers."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from ...approximation.validation import Tally
from ...errors import InputError
from ...hilbert.compression import BATCH, as_fitted
from ...hilbert.prolongation import Prolongation
from ...hilbert.space import Space
from ...hilbert.transforms import Transform
from ...hilbert.vector import HilbertVector
from ...inputs.designs import design_weights
from ...inputs.inputs import Inputs
from ...parallel.layout import in_runs
from ...types import Array, Indices
from ...wording import listed


@dataclass(frozen=True, eq=False)
class LevelValues:
    """One output on one level. `read(rows)` gives a new array with this rank's share of some.

    Row i is at `points[i]`. Rows of two levels that have the same `numbers` are at the same point.
    """

    space: Space
    numbers: Indices
    points: Array
    read: Callable[[Indices], Array]

    def rows_of(self, numbers: Indices) -> Indices:
        order = np.argsort(self.numbers)
        return order[np.searchsorted(self.numbers, numbers, sorter=order)]


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Levels count from 0, the coarsest. All ranks call each method together."""

    name: str
    inputs: Inputs
    design: str
    levels: list[LevelValues]
    prolongations: list[Prolongation]  # from each level to the next

    @property
    def finest(self) -> int:
        return len(self.levels) - 1

    @property
    def space(self) -> Space:
        return self.levels[-1].space

    def under(self, transform: Transform) -> "Hierarchy":
        """Return the same values, to be fitted under that transform."""
        levels = [
            replace(each, space=replace(each.space, transform=transform)) for each in self.levels
        ]
        return replace(self, levels=levels)

    def is_positive(self) -> bool:
        """Whether every value on every level is."""
        levels = range(len(self.levels))
        batches = ((k, batch) for k in levels for batch in self.batches(k, self.shared(k)))
        return all(self.space.comm.allgather(all((self.values(*at) > 0).all() for at in batches)))

    def shared(self, *levels: int) -> Indices:
        """The numbers of the samples that all these levels have."""
        return reduce(np.intersect1d, [np.sort(self.levels[each].numbers) for each in levels])

    def points(self, level: int, numbers: Indices) -> Array:
        return self.levels[level].points[self.levels[level].rows_of(numbers)]

    def weights(self, level: int, numbers: Indices) -> Array:
        """Return the samples' weights under the inputs' law. They add up to 1."""
        weights = design_weights(self.inputs, self.points(level, numbers), self.design)
        return weights / weights.sum()

    def values(self, level: int, numbers: Indices) -> Array:
        return self.levels[level].read(self.levels[level].rows_of(numbers))

    def lift(self, block: Array, coarse: int, fine: int) -> Array:
        """Fields of one level, on a finer one."""
        for level in range(coarse, fine):
            spaces = self.levels[level].space, self.levels[level + 1].space
            block = self.prolongations[level](block, *spaces)
        return block

    def batches(self, level: int, numbers: Indices) -> list[Indices]:
        step = int(np.clip(2**22 // self.levels[level].space.inner.layout.total, 8, BATCH))
        return in_runs(numbers, step)

    def corrections(self, coarse: int | None, fine: int, numbers: Indices) -> Iterator[Array]:
        """What is fitted of one level, less that of a coarser one, a few samples at a time."""
        for batch in self.batches(fine, numbers):
            block = self._fitted(fine, batch)
            if coarse is not None:
                block -= self.lift(self._fitted(coarse, batch), coarse, fine)
            yield block

    def _fitted(self, level: int, numbers: Indices) -> Array:
        space = self.levels[level].space
        values = HilbertVector(self.values(level, numbers), space.inner)
        return as_fitted(values, space, self.name).block

    def tally(self, level: int, numbers: Indices) -> Tally:
        """The size, fluctuation and moments of some of a level's samples."""
        tally = Tally(self.levels[level].space.inner)
        for batch in self.batches(level, numbers):
            block = self.values(level, batch)
            weights = design_weights(self.inputs, self.points(level, batch), self.design)
            tally.add(block, np.zeros_like(block), weights)
        return tally

    def spread_of_difference(self, coarse: int, fine: int) -> float:
        """The fluctuation of a correction, over that of the finer level."""
        numbers = self.shared(coarse, fine)
        if len(numbers) < 2:
            return 1.0
        values = self.values(fine, numbers)
        differences = values - self.lift(self.values(coarse, numbers), coarse, fine)
        inner = self.levels[fine].space.inner
        spread, whole = (
            float(np.linalg.norm(inner.norms(block - block.mean(axis=0))))
            for block in (differences, values)
        )
        return spread / whole if whole else float(spread > 0)


def has_steps(norms: Array) -> bool:
    """Whether an output whose samples have these norms mostly repeats its values."""
    return len(np.unique(norms)) <= len(norms) / 2


def prolongations(
    labels: Sequence[str], spaces: Sequence[Mapping[str, Space]]
) -> dict[str, list[Prolongation]]:
    """Return the prolongations for each output of the finest level.

    Levels that differ are refused by their labels.
    """
    found: dict[str, list[Prolongation]] = {name: [] for name in spaces[-1]}
    for level, (coarse, fine) in enumerate(itertools.pairwise(spaces)):
        pair = f"{labels[level]} and {labels[level + 1]}"
        if coarse.keys() != fine.keys():
            raise InputError(
                f"the outputs of {pair} differ: they are {listed(list(coarse))}; and "
                f"{listed(list(fine))}."
            )
        for name in fine:
            try:
                step = Prolongation(coarse[name], fine[name], _evaluation)
            except InputError as error:
                raise InputError(f"the output {name!r} differs between {pair}: {error}") from None
            found.setdefault(name, []).append(step)
    return found


def _evaluation(space: Space, points: Array) -> sparse.csr_array | None:
    if space.to_function is None:
        return None
    from ...pde.fields.evaluation import evaluation_matrix

    return evaluation_matrix(space, points)


def measured_resolutions(
    labels: Sequence[str], spaces: Sequence[Mapping[str, Space]]
) -> list[float] | None:
    """Return numbers in proportion to the cells a side, or else to the steps, if the outputs show a
    refinement.

    Levels that get coarser are refused.
    """
    for size_of, noun in ((_cells, "cells"), (_steps, "steps")):
        for name in spaces[-1]:
            sizes = [size_of(each[name]) if name in each else (0, 0) for each in spaces]
            counts = [count for count, _ in sizes]
            if not all(counts):
                continue
            for level, (coarse, fine) in enumerate(itertools.pairwise(counts)):
                if coarse > fine:
                    raise InputError(
                        f"the levels are in the wrong order: {name!r} has {coarse:,} {noun} on "
                        f"{labels[level]}, and {fine:,} on {labels[level + 1]}. Give them from "
                        "coarse to fine."
                    )
            if len(set(counts)) == len(counts):
                return [count ** (1 / dimension) for count, dimension in sizes]
    return None


def _cells(space: Space) -> tuple[int, int]:
    """The simplices between a field's nodes, and their dimension; no cells if it has no mesh."""
    if space.geometry is None or space.geometry.cells.shape[1] == 1:
        return 0, 0
    return len(space.geometry.cells), space.geometry.cells.shape[1] - 1


def _steps(space: Space) -> tuple[int, int]:
    """The intervals from 0, or from its start, along a field's first axis of numbers."""
    axes = [axis.values for axis in space.axes if not axis.is_text]
    if not axes or len(axes[0]) < 2:
        return 0, 0
    lacks_start = np.isclose(axes[0][1], 2 * axes[0][0], 1e-6, 0)
    return len(axes[0]) - 1 + int(lacks_start), 1
