"""A long expansion, whose first terms alone are a coarser one.

A coefficient that varies all over a solid may take a thousand terms. Each costs an assembly, so
they are made one after another, and only as far as they are needed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...inputs.designs import Stream, random_points
from ...inputs.inputs import Inputs
from ...types import Array, Indices
from ..draws import draw_points
from .factors import Expansion
from .interpolation import CHECKED, Interpolation, scaled_variations

MOST_NESTED = 2000  # terms
MOST_CANDIDATES = 20_000
TRIED = 512  # fresh points, at which the errors are measured
HARD = 3
SCREENED = 2**15  # draws, among which the worst points are sought
DEPENDENT = 1e-13  # of the first point's move: a point that adds less ends the expansion


@dataclass(frozen=True, eq=False)
class NestedInterpolation:
    """Term q vanishes at the `points` before point q, so the first q points give the first q terms.

    Those miss the factors by `errors[q]` of their variation. At the fresh points that are
    `hard`, the miss is greatest. The factors are counted from their `origin`, times their
    `inverse_scales`, and the `mixing` gives their coordinates along orthonormal axes.
    """

    candidates: Expansion
    origin: Array
    inverse_scales: Array
    mixing: Array
    points: Array
    errors: Array
    hard: Array

    def first(self, count: int) -> Interpolation:
        """Those terms alone, and their points."""
        expansion = Expansion(self.candidates.regions, self.mixing[:, :count].copy())
        return Interpolation(expansion, self.points[:count])

    def worst_points(self, inputs: Inputs, counts: list[int]) -> Array:
        """Find where the first terms miss most among very many draws, for each count of them."""
        points = random_points(inputs, SCREENED, seed=2, stream=Stream.STATISTICS)
        mixing = self.mixing[:, 1 : max(counts)].copy()
        misses = []
        for batch in np.array_split(points, SCREENED // 256):
            values = self.candidates(batch)
            whole = np.sum(((values[:, 1:] - self.origin) * self.inverse_scales) ** 2, axis=1)
            squares = (values @ mixing) ** 2
            misses.append([whole - squares[:, : count - 1].sum(axis=1) for count in counts])
        ranked = np.argsort(np.nan_to_num(np.hstack(misses), nan=0, posinf=0), axis=1)
        return points[np.unique(ranked[:, -HARD:])]

    def count_for(self, error: float) -> int | None:
        """The fewest terms that are so accurate, if there are enough."""
        enough = np.flatnonzero(self.errors <= error)
        return int(enough[0]) if len(enough) else None


def interpolate_nested(candidates: Expansion, inputs: Inputs) -> NestedInterpolation | None:
    """Interpolate the factors by least squares at all the places, with the factors at some draws as
    the basis.

    As many places as terms, which `interpolate` takes, would leave five times the error.
    """
    if len(candidates) > MOST_CANDIDATES:
        return None
    fresh = random_points(inputs, TRIED, seed=1, stream=Stream.STATISTICS)
    points = np.vstack([draw_points(inputs, CHECKED), fresh])
    values = candidates(points)[:, 1:]
    defined = np.flatnonzero(np.isfinite(values).all(axis=1))
    if len(defined) < len(points) / 2:
        return None
    pooled = np.count_nonzero(defined < CHECKED)
    points, values = points[defined], values[defined]
    weights, scales = scaled_variations(values, candidates)[:2]
    inverse_scales = np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)
    origin = np.argmax(weights[:pooled])  # the most usual draw
    moves = weights[:, None] * (values - values[origin]) * inverse_scales
    order = _greedy_order(moves[:pooled])
    order = order[order != origin][: min(MOST_NESTED - 1, len(scales))]
    axes, triangle = linalg.qr(moves[order].T, mode="economic")
    novelty = np.minimum.accumulate(np.abs(np.diag(triangle)))
    independent = novelty > DEPENDENT * novelty[0]
    order, axes = order[independent], axes[:, independent]

    mixing = linalg.block_diag(1.0, inverse_scales[:, None] * axes)
    mixing[0, 1:] = -values[origin] @ mixing[1:, 1:]
    errors = _errors(moves[pooled:], axes)
    beyond = np.linalg.norm(moves[pooled:] @ axes[:, len(inputs) :], axis=1) / weights[pooled:]
    hard = points[pooled:][np.argsort(beyond)[-HARD:]]
    return NestedInterpolation(
        candidates=candidates,
        origin=values[origin].copy(),
        inverse_scales=inverse_scales,
        mixing=mixing,
        points=points[np.r_[origin, order]],
        errors=errors,
        hard=hard,
    )


def _greedy_order(rows: Array) -> Indices:
    """Each row is the farthest from the span of those before it. So a rare event comes early."""
    return linalg.lapack.dpstrf(rows @ rows.T, overwrite_a=True)[1].astype(int) - 1


def _errors(rows: Array, axes: Array) -> Array:
    """What is left of the rows by no term, by the constant, and with each further axis."""
    shares = rows @ axes
    squares = np.r_[np.sum(shares**2, axis=0), np.sum((rows - shares @ axes.T) ** 2)]
    left = np.sqrt(np.cumsum(squares[::-1])[::-1])
    return np.r_[np.inf, left / np.linalg.norm(rows - rows.mean(axis=0))]
