"""Grow a set of terms greedily, mostly as a lower set."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ...parallel.comm import Comm
from ...parallel.layout import Layout
from ...polynomials.basis import Evaluator
from ...polynomials.index_sets import IndexSet, total_degree
from ...polynomials.levels import Levels
from ...polynomials.neighbours import TermLookup, children, likeliest_children, parent_hashes, union
from ...sparse.objectives import row_norms
from ...types import Array
from .least_squares import GrowingFit, best_columns

MOST_TERMS = 4000
GROWTH = 1 / 8  # of the present size, at each step
EXACT = 1e-24  # a share of the data's energy that is rounding error


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Coefficients of some terms, with their mean squared leave-one-out error."""

    indices: IndexSet
    coefficients: Array
    error: float


def grow(
    evaluate: Evaluator, data: Array, distant: IndexSet, levels: Levels, comm: Comm
) -> Polynomial:
    """Add the terms that remove the most residual energy, and keep the best size.

    Candidates are the terms whose parents are all chosen. When those stop helping, terms further
    out and those of `distant` get a hearing, and enter if they do far better than chance would.
    On a grid, only terms that its `levels` resolve are candidates.
    """
    count = len(data)
    dimension = distant.dimension
    most = int(np.clip(0.7 * count, 2, MOST_TERMS))
    fit = GrowingFit(data, most)
    chosen = total_degree(dimension, 0)
    fit.add(evaluate(chosen))
    best = (fit.leave_one_out(), 1)
    floor = EXACT * np.sum(data**2) / count
    explored_at, stalled = 0, False
    while fit.size < min(most, 1.5 * best[1] + 12) and best[0] > floor:
        energies = np.log(row_norms(fit.coefficients(fit.size)) + 1e-300)
        wanted = min(max(1, int(GROWTH * fit.size)), most - fit.size)
        new = chosen[:0]
        if (stalled or fit.size < 8) and fit.size >= 1.4 * explored_at:
            far = _further_out(chosen, energies, distant)
            far = far[levels.resolves(far, evaluate.tame)]
            new = _best_of(far, evaluate, fit, wanted, comm, chance=0.01)
            explored_at = 0 if len(new) else fit.size
        if not len(new):
            margin = _margin(chosen, energies, max(3000, 6 * fit.size))
            margin = margin[levels.resolves(margin, evaluate.tame)]
            new = _best_of(margin, evaluate, fit, wanted, comm)
        if not len(new):
            break
        fit.add(evaluate(new))
        chosen = union(chosen, new)
        error = comm.bcast(fit.leave_one_out())
        stalled = error > best[0] * (1 - 0.5 * len(new) / fit.size)
        best = min(best, (error, fit.size))
    return Polynomial(chosen[: best[1]], fit.coefficients(best[1]), best[0])


def input_sizes(indices: IndexSet, sizes: Array) -> Array:
    """For each input, the largest of the logarithmic `sizes` among the terms that have it."""
    largest = np.full(indices.dimension, -np.inf)
    terms, slots = np.nonzero(indices.degrees)
    np.maximum.at(largest, indices.variables[terms, slots], sizes[terms])
    return largest


def _margin(chosen: IndexSet, sizes: Array, count: int) -> IndexSet:
    """The linear terms that are left, and the likeliest others whose parents are all chosen."""
    likely = likeliest_children(chosen, sizes, input_sizes(chosen, sizes), 3 * count)
    orphans = (TermLookup(chosen).find(parent_hashes(likely)) < 0) & (likely.degrees > 0)
    candidates = likely[np.flatnonzero(orphans.sum(axis=1) == 0)[:count]]
    return union(chosen, total_degree(chosen.dimension, 1), candidates)[len(chosen) :]


def _further_out(chosen: IndexSet, sizes: Array, distant: IndexSet) -> IndexSet:
    """`distant`, and the largest terms raised by one or two degrees, whatever their parents."""
    dimension = chosen.dimension
    largest = np.argsort(-sizes, kind="stable")[: max(2, 1500 // dimension)]
    pairs = chosen[np.repeat(largest, dimension)], np.tile(np.arange(dimension), len(largest))
    return union(chosen, children(*pairs), children(*pairs, step=2), distant)[len(chosen) :]


def _best_of(
    candidates: IndexSet,
    evaluate: Evaluator,
    fit: GrowingFit,
    count: int,
    comm: Comm,
    chance: float | None = None,
) -> IndexSet:
    """Up to `count` candidates; with `chance`, only if noise would match them that rarely."""
    if not len(candidates):
        return candidates
    energies = np.einsum("ij,ij->j", fit.residual, fit.residual)
    residual = fit.residual[:, energies >= 1e-3 * energies.sum() / len(energies)]
    layout = Layout.even(len(candidates), comm)
    step = max(64, 2**18 // len(residual))
    mine = candidates[layout.owned]
    scores = np.empty(layout.size)
    for start in range(0, len(mine), step):
        columns = evaluate(mine[start : start + step])
        scores[start : start + step] = row_norms(columns @ residual) / (row_norms(columns) + 1e-300)
    shortlist = candidates[np.argsort(-layout.gather(scores), kind="stable")[: 3 * count + 30]]
    columns = evaluate(shortlist)
    floors = 1e-3 * row_norms(columns) ** 2
    picks, gains = comm.bcast(best_columns(fit.orthogonalised(columns), residual, floors, count))
    if chance is not None:
        covariance = residual.T @ residual
        freedom = np.trace(covariance) ** 2 / np.sum(covariance**2)
        # Noise may be larger where a term is, so it is judged by what the term leaves there.
        typical = [_noise_under(column, residual) for column in columns[picks]]
        gains = gains * (1 - fit.size / len(residual)) / np.maximum(typical, 1e-300)
        passed = gains > chdtri(freedom, chance / len(candidates)) / freedom
        picks = comm.bcast([pick for pick, ok in zip(picks, passed, strict=True) if ok])
    return shortlist[np.array(picks, dtype=int)]


def _noise_under(column: Array, residual: Array) -> float:
    unit = column / np.linalg.norm(column)
    squares = row_norms(residual - np.outer(unit, unit @ residual)) ** 2
    return float(max(unit**2 @ squares, squares.mean()))
