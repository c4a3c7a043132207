"""Shapley effects: shares of the variance that add up to 1, and depend on no order of the inputs.

An input's effect is what knowing it adds to the explained variance, averaged over all orders in
which the inputs might become known (Owen, "Sobol' indices and Shapley value").
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ..inputs.designs import Stream, generator, unit_points
from ..inputs.inputs import Inputs
from ..polynomials.basis import Basis
from ..types import Array

EVALUATIONS = 2**20
MOST_LISTED = 5  # inputs, whose orders are all taken
ORDERS = 128  # of more, half of which are the others reversed


def shapley_effects(basis: Basis, coefficients: Array, reduced: Callable[[Array], Array]) -> Array:
    """Of an expansion, which `reduced` evaluates at the inputs' standard variables."""
    indices = basis.indices
    shares: np.ndarray
    if basis.inputs.correlations:
        shares = _by_sampling(basis.inputs, reduced)
    else:  # each term's variance is shared equally by its inputs
        energies = np.sum(coefficients**2, axis=1) / np.maximum(indices.interactions, 1)
        terms, slots = np.nonzero(indices.degrees)
        shares = np.bincount(indices.variables[terms, slots], energies[terms], indices.dimension)
    return shares / (shares.sum() or 1)


def _by_sampling(inputs: Inputs, reduced: Callable[[Array], Array]) -> Array:
    """By the estimator of Goda, "A simple algorithm for global sensitivity analysis with Shapley
    effects". Cholesky's factorisation in each order draws from the conditional laws.
    """
    dimension = len(inputs)
    if dimension <= MOST_LISTED:
        orders = list(map(np.array, itertools.permutations(range(dimension))))
    else:
        random = generator(0, Stream.STATISTICS)
        halves = [random.permutation(dimension) for _ in range(ORDERS // 2)]
        orders = [*halves, *(order[::-1] for order in halves)]
    count = 2 ** int(np.clip(math.log2(EVALUATIONS / len(orders) / (dimension + 1)), 5, 14))
    draws = ndtri(unit_points(2 * dimension, count * len(orders))).reshape(len(orders), count, -1)
    correlation = np.eye(dimension)
    for i, j, value in inputs.correlations:
        correlation[i, j] = correlation[j, i] = value
    whitening = np.linalg.inv(np.linalg.cholesky(correlation)).T

    shares = np.zeros(dimension)
    for order, pairs in zip(orders, draws, strict=True):
        factor = np.empty_like(correlation)
        factor[order] = np.linalg.cholesky(correlation[np.ix_(order, order)])
        first, free = pairs[:, ::2], pairs[:, 1::2].copy()
        whole = reduced(inputs.standard_at(first @ factor.T @ whitening))
        before = reduced(inputs.standard_at(free @ factor.T @ whitening))
        for place, j in enumerate(order):
            free[:, place] = first[:, place]
            after = reduced(inputs.standard_at(free @ factor.T @ whitening))
            shares[j] += np.sum((whole - (after + before) / 2) * (after - before))
            before = after
    return shares.clip(0)
