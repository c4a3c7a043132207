"""Find terms by the square-root LASSO, which sees all terms at once, whatever their parents.

It minimises α Σ wᵢ ‖Cᵢ‖ + ‖AC − U‖. Here it only has to rank terms, so a few steps of iteratively
reweighted least squares in single precision stand in for the certified solver of `sparse`.
"""

import numpy as np
from scipy.linalg.lapack import sposv

from ...errors import SolveError
from ...polynomials.basis import Basis, Evaluator
from ...polynomials.index_sets import IndexSet
from ...sparse.objectives import row_norms
from ...sparse.ridge import lower_gram
from ...types import Array, Indices
from ..on_a_basis import SQUARE_ROOT
from ..term_values import BROAD_POINTS, BroadMatrix
from .growth import TrialFit
from .least_squares import GrowingFit, best_columns

STEPS = 18
OVERRELAXATION = 1.8  # 1 is the plain iteration, and 2 would oscillate
LEAST_SCALE = 1e-3  # of μ; a term that has sunk further could not come back in time
LEADING = 20  # of the data's columns, which are ordered by their energy


def lasso(evaluate: Evaluator, data: Array, broad: BroadMatrix) -> TrialFit:
    """The constant comes first, and then the solution's terms by size.

    With a scale gᵢ for each term and μ for the residual, a step fits Y = (A G Aᵀ + μI)⁻¹ U and
    C = G Aᵀ Y. The minimum has ‖aᵢᵀY‖ = wᵢ wherever gᵢ > 0, and α ‖Y‖ = 1. So each scale is
    multiplied by a power of that ratio.
    """
    alpha = SQUARE_ROOT.alpha
    columns = np.ascontiguousarray(broad.matrix.T)
    weights = (Basis(evaluate.inputs, broad.terms).peaks() / broad.lengths).astype(np.float32)
    leading = data[broad.rows, :LEADING]
    leading = (leading / (np.linalg.norm(leading) or 1)).astype(np.float32)
    scales = weights**-2
    mu = 0.01 * float(scales.sum()) / len(leading)
    for _ in range(STEPS if leading.any() else 0):
        _, dual, noise = _ridge(columns, scales, mu, leading)
        # The best common factor of all scales, which overrelaxation would make oscillate.
        cost = scales @ weights**2 + mu / alpha**2
        common = float(np.vdot(leading, dual) / cost) ** ((1 - OVERRELAXATION) / 2)
        scales = scales * common * (row_norms(columns @ dual) / weights) ** OVERRELAXATION
        scales = np.maximum(scales, LEAST_SCALE * noise)
        mu *= common * float(alpha * np.linalg.norm(dual)) ** OVERRELAXATION

    active, dual, _ = _ridge(columns, scales, mu, data[broad.rows].astype(np.float32))
    active = np.union1d(0, active)
    coefficients = (scales / broad.lengths)[active, None] * (columns[active] @ dual)
    sizes = row_norms(coefficients)
    sizes[0] = np.inf
    order = np.argsort(-sizes, kind="stable")
    return TrialFit(broad.terms[active[order]], coefficients[order], np.nan)


def _ridge(
    columns: np.ndarray, scales: np.ndarray, mu: float, data: np.ndarray
) -> tuple[Indices, np.ndarray, float]:
    """The terms in use, Y, and the μ that it was found with.

    Up to two terms a sample are used. The others have small scales, and count towards μ.
    """
    count = len(data)
    active = np.flatnonzero(scales > min(3 * LEAST_SCALE * mu, scales.max() / 2))
    if len(active) > 2 * count:
        active = active[np.argpartition(-scales[active], 2 * count)[: 2 * count]]
    gram = lower_gram(columns[active] * np.sqrt(scales[active, None]))
    rest = float(scales.sum() - scales[active].sum()) / count
    mu = max(mu + rest, 1e-5 * float(gram.diagonal().max()))  # as single precision needs
    gram[np.diag_indices(count)] += mu
    _, dual, failed = sposv(gram, data, lower=1, overwrite_a=1)
    if failed:
        raise SolveError("the square-root LASSO met a singular system.")
    return active, dual, mu


def refitted(terms: IndexSet, evaluate: Evaluator, data: Array) -> TrialFit:
    """Least squares on as many terms as leave-one-out errors advise, the most useful first."""
    most = min(len(terms), max(1, min(len(data), BROAD_POINTS) // 2))
    columns = evaluate(terms[: 2 * most])
    fit = GrowingFit(data, most)
    fit.add(columns[:1])
    leading = fit.residual[:, :LEADING]
    floors = 1e-3 * row_norms(columns) ** 2
    picks = np.array([0, *best_columns(fit.orthogonalised(columns), leading, floors, most - 1)[0]])
    best = fit.leave_one_out(), 1
    while fit.size < len(picks):
        fit.add(columns[picks[fit.size : fit.size + 1 + fit.size // 4]])
        best = min(best, (fit.leave_one_out(), fit.size))
    return TrialFit(terms[picks[: best[1]]], fit.coefficients(best[1]), best[0])
