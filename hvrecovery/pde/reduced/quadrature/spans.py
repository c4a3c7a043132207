"""The principal axes of one part of the solves: without each fold of them, and with all."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from ....hilbert.compression import compress_batches
from ....hilbert.vector import HilbertVector
from ....parallel.collective_errors import on_root
from ....parallel.layout import in_runs
from ....types import Array, Indices

FOLDS = 5
LEAST_ERROR = 1e-7  # of the variation: the solves themselves are seldom better
NEARLY = 1.15  # times the least error, which is not worth more vectors
RESOLVED = 10  # times what compression has cut: a lesser axis would lean to the held-out solves


def folds_of(count: int) -> Indices:
    """Return the fold of each solve."""
    return np.arange(count) % FOLDS


@dataclass(frozen=True, eq=False)
class PartSnapshots:
    """One part of the solves, and then of their tangents, each with all its sampled steps.

    Series i belongs to the solve `owners[i]`. Its step k has the weights `lifted[i, k]` of the
    `lifts`, whose norm is the part's own. The solves have `weights` under the law.
    """

    series: HilbertVector
    owners: Indices
    lifted: Array
    lifts: HilbertVector
    weights: Array

    def steps(self, numbers: Indices) -> Array:
        """Return this rank's share of those series, with a row for each of their steps."""
        layout = self.lifts.inner.layout
        return self.series[numbers].gather().reshape(-1, layout.total)[:, layout.owned].copy()

    def remainders(self) -> Iterator[Array]:
        """Yield what the lifts leave of all steps, a few at a time."""
        for some in in_runs(np.arange(len(self.series)), 1 + 24 // self.lifted.shape[1]):
            yield self.steps(some) - np.vstack(self.lifted[some]) @ self.lifts.block

    def spread_and_size(self) -> tuple[float, float]:
        """Return the root mean squares of a step's standard deviation, and of the step."""
        norms, shares = self.lifts.inner.norms, self.weights / self.weights.sum()
        first = self.steps(np.arange(1))
        drift, square, size = np.zeros_like(first), 0.0, 0.0
        for number, share in enumerate(shares):
            steps = self.steps(np.array([number]))
            drift += share * (steps - first)
            square += share * np.mean(norms(steps - first) ** 2)
            size += share * np.mean(norms(steps) ** 2)
        return math.sqrt(max(square - np.mean(norms(drift) ** 2), 0)), math.sqrt(size)


@dataclass(frozen=True, eq=False)
class PartSpan:
    """Step k of solve i is its lifts, plus `solves[i, k] @ fields`.

    `axes` has the orthonormal rows of each fold's basis, and last those of all solves. With r of
    them, the held-out solves are `errors[r]` times the `spread` from their span.
    """

    fields: HilbertVector
    solves: Array
    axes: list[Array]
    errors: Array
    spread: float

    @classmethod
    def of(cls, snapshots: PartSnapshots, most: int, aim: float) -> "PartSpan":
        """Find `most` axes, unless the solves have fewer, or fewer come within `aim`."""
        inner, count = snapshots.lifts.inner, len(snapshots.weights)
        spread, size = inner.layout.comm.bcast(snapshots.spread_and_size())
        spread = max(spread, 1e-7 * size) or 1.0
        for cut in (1e-6, 1e-8, 1e-10):
            tolerance = cut * min(1, spread / (size or 1))
            rows = snapshots.remainders()
            data = compress_batches(rows, inner, tolerance=tolerance, centre=False, overwrite=True)
            steps = data.coordinates.reshape(*snapshots.lifted.shape[:2], len(data.fields))
            task = partial(_axes, steps, snapshots, most, RESOLVED * data.cut)
            axes, errors = on_root(inner.layout.comm, task)
            errors = np.hypot(errors, data.cut) / spread
            is_all = min(map(len, axes)) == most or data.cut <= 1e-10 * spread
            if is_all or errors[-1] <= max(aim, LEAST_ERROR):
                break
        return cls(data.fields, steps[:count], axes, errors, spread)

    def size_for(self, aim: float) -> int:
        """Return the fewest vectors that come within `aim`, or nearly as close as any number.

        Without an aim, a larger error will do as they near their limit, since the work grows with
        the cube of their number.
        """
        enough = aim or 1e-2 * np.linspace(0, 1, len(self.errors)) ** 8
        least = max(NEARLY * self.errors[-1], LEAST_ERROR)
        return int(np.argmax(self.errors <= np.maximum(enough, least)))

    def error_for(self, aim: float) -> float:
        return max(float(self.errors[self.size_for(aim)]), aim, LEAST_ERROR)

    def bases(self, aim: float) -> list[Array]:
        """Return the leading `axes`. If the folds need nearly all theirs, some more are taken."""
        size, fewest = self.size_for(aim), min(map(len, self.axes))
        is_short = (
            0.8 * fewest <= size and fewest < len(self.errors) - 1 and self.errors[size] > aim
        )
        return [each[: math.ceil(1.25 * size) if is_short else size] for each in self.axes]


def _axes(
    steps: Array, snapshots: PartSnapshots, most: int, least: float
) -> tuple[list[Array], Array]:
    """Return the axes, and the held-out solves' distance from the span of each number of them."""
    owners, weights = snapshots.owners, snapshots.weights
    folds, width = folds_of(len(weights)), steps.shape[2]
    weighted = steps * np.sqrt(weights[owners] / weights.sum() / steps.shape[1])[:, None, None]
    found, squares = [], np.zeros(most + 1)
    for fold in [*np.unique(folds), -1]:
        rows = np.concatenate(weighted[folds[owners] != fold])
        left, sigma, right = linalg.svd(rows, full_matrices=False)
        rank = min(most, np.count_nonzero(sigma > max(least, 1e-13 * sigma.max(initial=0))))
        signs = np.where(np.cos(np.arange(len(rows))) @ left[:, :rank] < 0, -1, 1)
        found.append(axes := signs[:, None] * right[:rank])  # the signs of no library's choice
        held_out = weighted[: len(weights)][folds == fold]
        held_out = held_out.reshape(len(held_out) * steps.shape[1], width)
        inside = held_out @ axes.T
        squares += np.sum((held_out - inside @ axes) ** 2)
        squares[:rank] += np.cumsum(np.sum(inside**2, axis=0)[::-1])[::-1]
    return found, np.sqrt(squares)
