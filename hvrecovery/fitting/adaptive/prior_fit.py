"""The fit that is best for a prior: C = G Aᵀ K⁻¹ U, with K = A G Aᵀ + σ²I and G = diag(g)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from ...errors import SolveError
from ...parallel.comm import Comm, allsum
from ...parallel.layout import Layout
from ...polynomials.basis import Evaluator
from ...polynomials.index_sets import IndexSet
from ...sparse.objectives import row_norms
from ...sparse.ridge import lower_gram
from ...types import Array


@dataclass(frozen=True, eq=False)
class CoefficientPosterior:
    """`resolved` says for each term how far the data, and not the prior, fix it: from 0 to 1."""

    coefficients: Array
    resolved: Array
    error: float  # mean squared, by leave-one-out


def posterior(
    evaluate: Evaluator,
    terms: IndexSet,
    prior: Array,
    noise: float,
    data: Array,
    comm: Comm,
    *,
    last: bool = False,
) -> CoefficientPosterior:
    """The ranks share the longer side of B = A √G, and all factor a matrix of the shorter.

    The `last` fit need not say how far terms are resolved, which saves a third of its time.
    """
    root = np.sqrt(prior)
    noise = max(noise, 1e-14 * prior.sum())
    if len(terms) >= len(data):
        layout = Layout.even(len(terms), comm)
        scaled = evaluate(terms[layout.owned])
        scaled *= root[layout.owned, None]
        half, noise = _inverse_factor(scaled, noise, comm)
        dual = half.T @ (half @ data)
        weights = layout.gather((scaled @ dual).T).T
        resolved = np.ones(len(terms)) if last else layout.gather(_squared_lengths(half, scaled))
        errors = float(np.sum((row_norms(dual) / row_norms(half.T) ** 2) ** 2)) / len(data)
    else:
        mine = Layout.even(len(data), comm).owned
        scaled = evaluate.at(mine)(terms).T
        scaled *= root
        half, noise = _inverse_factor(scaled, noise, comm)
        weights = half.T @ (half @ allsum(comm, scaled.T @ data[mine]))
        resolved = 1 - noise * row_norms(half.T) ** 2
        spare = np.maximum(1 - _squared_lengths(half, scaled), 1e-8)
        squares = np.sum((row_norms(data[mine] - scaled @ weights) / spare) ** 2)
        errors = float(allsum(comm, squares)) / len(data)
    return comm.bcast(
        CoefficientPosterior(root[:, None] * weights, resolved.clip(1e-12, 1), errors)
    )


def _inverse_factor(rows: Array, noise: float, comm: Comm) -> tuple[Array, float]:
    """L⁻¹ and σ², where LLᵀ = σ²I + the Gram matrix of all ranks' rows.

    On very accurate data the `noise` is below the Gram matrix's rounding errors, which may then
    make the sum indefinite. In that case σ² is raised.
    """
    for _ in range(8):
        gram = allsum(comm, lower_gram(rows).T).T
        gram[np.diag_indices_from(gram)] += noise
        lower, failed = dpotrf(gram, lower=1, overwrite_a=1)
        if not any(comm.allgather(failed)):
            return dtrtri(lower, lower=1, overwrite_c=1)[0], noise
        noise *= 30
    raise SolveError("the adaptive fit met a singular system; try the solver bpdn.")


def _squared_lengths(half: Array, rows: Array) -> Array:
    """‖L⁻¹ b‖² for each row b."""
    lengths = np.empty(len(rows))
    for start in range(0, len(rows), 1024):
        images = dtrmm(1.0, half, rows[start : start + 1024].T, lower=1)
        lengths[start : start + 1024] = row_norms(images.T) ** 2
    return lengths
