"""Choose the points at which further solves would lower a kernel's error most."""

import numpy as np
from scipy.linalg import solve_triangular

from ...types import Array, Indices
from .response import KernelResponse, averaged_draws

LEAST_NUGGET = 1e-9


def most_telling(kernel: KernelResponse, known: Array, candidates: Array, count: int) -> Indices:
    """Pick candidates one by one, each lowering the mean variance most, given all before it.

    That variance is a Gaussian process's with the kernel's correlations, under the inputs' law.
    The points that are `known`, and the candidates, are in standard variables.
    """
    draws = averaged_draws(kernel.inputs)
    nugget = kernel.nugget + LEAST_NUGGET
    factor = np.linalg.cholesky(kernel.correlations(known, known) + nugget * np.eye(len(known)))
    explained, of_draws = (
        solve_triangular(factor, kernel.correlations(known, each), lower=True)
        for each in (candidates, draws)
    )
    covariances = kernel.correlations(candidates, draws) - explained.T @ of_draws
    variances = np.maximum(1 - np.sum(explained**2, axis=0), 0) + nugget
    picks: list[int] = []
    for _ in range(count):
        gains = np.einsum("ij,ij->i", covariances, covariances) / variances
        gains[picks] = -1
        picks.append(pick := int(gains.argmax()))
        deviation = np.sqrt(variances[pick])
        own = kernel.correlations(candidates[pick, None], candidates)[0]
        row = (own - explained[:, pick] @ explained) / deviation
        covariances -= np.outer(row, covariances[pick] / deviation)
        variances = np.maximum(variances - row**2, nugget)
        explained = np.vstack([explained, row])
    return np.array(picks)
