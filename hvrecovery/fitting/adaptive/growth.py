"""Grow a set of terms greedily, mostly as a lower set."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ...parallel.comm import Comm
from ...parallel.layout import Layout
from ...polynomials.basis import Evaluator
from ...polynomials.index_sets import IndexSet, total_degree, total_degree_size
from ...polynomials.levels import GridLevels
from ...polynomials.neighbours import (
    TermLookup,
    children,
    joined,
    likeliest_children,
    linear_terms,
    others,
    parent_hashes,
)
from ...sparse.objectives import row_norms
from ...types import Array, Indices
from ..term_values import BroadMatrix
from .least_squares import GrowingFit, best_columns

MOST_TERMS = 2500
GROWTH = 1 / 4  # of the present size, at each step
LEAST_STEP = 3
MOST_STEP = 256
LEAST_GAIN = 0.1  # of a step's first term; lesser ones wait, since its children may beat them
PATIENCE = 1.25  # growth ends this far beyond the best size
EXACT = 1e-24  # a share of the data's energy that is rounding error


@dataclass(frozen=True, eq=False)
class TrialFit:
    """Coefficients of some terms, with their mean squared leave-one-out error."""

    indices: IndexSet
    coefficients: Array
    error: float


def grow(
    evaluate: Evaluator, data: Array, broad: BroadMatrix, levels: GridLevels, comm: Comm
) -> TrialFit:
    """Add the terms that remove the most residual energy, and keep the best size.

    Candidates are the terms whose parents are all chosen. When those stop helping, terms further
    out and the `broad` ones get a hearing, and enter if they do far better than chance would.
    On a grid, only terms that its `levels` resolve are candidates.
    """
    count = len(data)
    most = int(np.clip(0.7 * count, 2, MOST_TERMS))
    fit = GrowingFit(data, most)
    chosen = linear_terms(broad.terms.dimension)[:1]
    fit.add(evaluate(chosen))
    best = (fit.leave_one_out(), 1)
    floor = EXACT * np.sum(data**2) / count
    admitted = _admitted(broad.terms, evaluate)
    explored_at = 0
    stalled = False
    while fit.size < min(most, PATIENCE * best[1] + 12) and best[0] > floor:
        sizes = np.log(row_norms(fit.coefficients(fit.size)) + 1e-300)
        wanted = min(max(LEAST_STEP, int(GROWTH * fit.size)), MOST_STEP, most - fit.size)
        known = TermLookup(chosen)
        residual = fit.leading_residual()
        new = chosen[:0]
        if (stalled or fit.size < 8) and fit.size >= 1.4 * explored_at:
            likely = _shortlist(broad.correlations(residual) * admitted, wanted)
            far = others(known, *_raised(chosen, sizes), broad.terms[likely[admitted[likely]]])
            far = far[levels.resolves(far, evaluate.tame)]
            chance = 0.01 / (len(far) + len(broad.terms))
            new, columns = _best_of(far, evaluate, fit, residual, wanted, comm, chance)
            explored_at = 0 if len(new) else fit.size
        if not len(new):
            margin = _margin(chosen, known, sizes, max(3000, 6 * fit.size))
            margin = margin[levels.resolves(margin, evaluate.tame)]
            new, columns = _best_of(margin, evaluate, fit, residual, wanted, comm)
        if not len(new):
            break
        fit.add(columns)
        chosen = joined(chosen, new)
        error = comm.bcast(fit.leave_one_out())
        stalled = error > best[0] * (1 - 0.5 * len(new) / fit.size)
        best = min(best, (error, fit.size))
    return TrialFit(chosen[: best[1]], fit.coefficients(best[1]), best[0])


def of_low_degree(
    evaluate: Evaluator, data: Array, grown: TrialFit, levels: GridLevels, comm: Comm
) -> TrialFit:
    """Return least squares of degree 1 or 2 in all inputs, if that is better than the `grown` fit.

    Where many terms matter alike, no few of them lower the error, and growth stops before it pays.
    """
    dimension, best = grown.indices.dimension, grown
    for degree in (1, 2):
        size = total_degree_size(dimension, degree)
        if not len(grown.indices) / 2 < size <= min(len(data) - 2, MOST_TERMS):
            continue
        terms = total_degree(dimension, degree)
        terms = terms[levels.resolves(terms, evaluate.tame)]
        fit = GrowingFit(data, len(terms))
        with np.errstate(all="ignore"):  # terms that the points do not tell apart give no error
            fit.add(evaluate(terms))
            error = comm.bcast(fit.leave_one_out())
        if error < best.error / 2:
            best = TrialFit(terms, fit.coefficients(len(terms)), error)
    return best


def input_sizes(indices: IndexSet, sizes: Array) -> Array:
    """Return each input's largest logarithmic size, among the terms that have it."""
    largest = np.full(indices.dimension, -np.inf)
    terms, slots = np.nonzero(indices.degrees)
    np.maximum.at(largest, indices.variables[terms, slots], sizes[terms])
    return largest


def _admitted(terms: IndexSet, evaluate: Evaluator) -> np.ndarray:
    """Return which terms may be used.

    An unbounded polynomial of high degree would stand in for one outlying sample, and may not.
    """
    if evaluate.tame or not evaluate.inputs.unbounded:
        return np.ones(len(terms), dtype=bool)
    unbounded = np.array([not family.bounded for family in evaluate.inputs.families])
    return np.all(terms.degrees * unbounded[terms.variables] <= 3, axis=1)


def _margin(chosen: IndexSet, known: TermLookup, sizes: Array, count: int) -> IndexSet:
    """The linear terms that are left, and the likeliest others whose parents are all chosen."""
    likely = likeliest_children(chosen, known, sizes, input_sizes(chosen, sizes), 3 * count)
    lacking = (known.find(parent_hashes(likely)) < 0) & (likely.degrees > 0)
    candidates = likely[np.flatnonzero(~lacking.any(axis=1))[:count]]
    return others(known, linear_terms(chosen.dimension), candidates)


def _raised(chosen: IndexSet, sizes: Array) -> tuple[IndexSet, IndexSet]:
    """The largest terms raised by one degree in any input, and by two, whatever their parents."""
    dimension = chosen.dimension
    largest = np.argsort(-sizes, kind="stable")[: max(2, 1500 // dimension)]
    pairs = chosen[np.repeat(largest, dimension)], np.tile(np.arange(dimension), len(largest))
    return children(*pairs), children(*pairs, step=2)


def _shortlist(scores: Array, wanted: int) -> Indices:
    """The highest scores, enough of them to pick the `wanted` from."""
    count = 3 * wanted + 30
    if len(scores) <= count:
        return np.arange(len(scores))
    return np.sort(np.argpartition(-scores, count)[:count])


def _best_of(
    candidates: IndexSet,
    evaluate: Evaluator,
    fit: GrowingFit,
    residual: Array,
    count: int,
    comm: Comm,
    chance: float | None = None,
) -> tuple[IndexSet, Array]:
    """Return up to `count` candidates and their columns; with `chance`, those that noise rarely
    equals.
    """
    if len(candidates) > 3 * count + 30:
        layout = Layout.even(len(candidates), comm)
        mine = candidates[layout.owned]
        scores = np.empty(layout.size)
        step = max(64, 2**17 // len(residual))
        for start in range(0, len(mine), step):
            columns = evaluate(mine[start : start + step])
            lengths = row_norms(columns) + 1e-300
            scores[start : start + step] = row_norms(columns @ residual) / lengths
        candidates = candidates[_shortlist(layout.gather(scores), count)]
    columns = evaluate(candidates)
    floors = 1e-3 * row_norms(columns) ** 2
    picks, gains = best_columns(fit.orthogonalised(columns), residual, floors, count, LEAST_GAIN)
    if chance is not None and len(picks):
        covariance = residual.T @ residual
        freedom = np.trace(covariance) ** 2 / np.sum(covariance**2)
        gains = gains * (1 - fit.size / len(residual)) / _noise_under(columns[picks], residual)
        picks = picks[gains > chdtri(freedom, chance) / freedom]
    picks = comm.bcast(picks)
    return candidates[picks], columns[picks]


def _noise_under(columns: Array, residual: Array) -> Array:
    """Noise may be larger where a term is, so it is judged by what each term leaves there."""
    units = columns / row_norms(columns)[:, None]
    parts = units @ residual
    left = row_norms(residual) ** 2 - 2 * units * (parts @ residual.T)
    left += (units * row_norms(parts)[:, None]) ** 2
    return np.maximum(np.einsum("ij,ij->i", units**2, left), left.mean(axis=1)).clip(1e-300)
