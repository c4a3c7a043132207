"""Shapley effects: shares of the variance that add up to 1, and depend on no order of the inputs.

An input's effect is what knowing it adds to the explained variance, averaged over all orders in
which the inputs might become known (Owen, "Sobol' indices and Shapley value").
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..inputs.designs import Stream, generator, unit_points
from ..inputs.inputs import Inputs
from ..polynomials.basis import Basis
from ..types import Array

EVALUATIONS = 2**20
MOST_LISTED = 5  # inputs, whose orders are all taken
ORDERS = 128  # of more, half of which are the others reversed


def exact_effects(basis: Basis, coefficients: Array) -> Array:
    """Return each independent input's part of the variance: an equal one of each of its terms."""
    indices = basis.indices
    energies = np.sum(coefficients**2, axis=1) / np.maximum(indices.interactions, 1)
    terms, slots = np.nonzero(indices.degrees)
    parts = np.bincount(indices.variables[terms, slots], energies[terms], indices.dimension)
    return parts.astype(float)


def sampled_effects(
    inputs: Inputs,
    at_scores: Callable[[Array], Array],
    product: Callable[[Array, Array], Any] = np.vdot,
    evaluations: float = EVALUATIONS,
) -> Array:
    """Return each input's part of the variance, from about so many evaluations of a function.

    `product` adds up the inner products of two blocks of its values. The estimator is that of Goda,
    "A simple algorithm for global sensitivity analysis with Shapley effects". Cholesky's
    factorisation in each order draws from the conditional laws.
    """
    dimension = len(inputs)
    if dimension <= MOST_LISTED:
        orders = list(map(np.array, itertools.permutations(range(dimension))))
    else:
        random = generator(0, Stream.STATISTICS)
        halves = [random.permutation(dimension) for _ in range(ORDERS // 2)]
        orders = [*halves, *(order[::-1] for order in halves)]
    count = 2 ** int(np.clip(math.log2(evaluations / len(orders) / (dimension + 1)), 5, 14))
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
        whole = at_scores(first @ factor.T @ whitening)
        before = at_scores(free @ factor.T @ whitening)
        for place, j in enumerate(order):
            free[:, place] = first[:, place]
            after = at_scores(free @ factor.T @ whitening)
            shares[j] += product(whole - (after + before) / 2, after - before)
            before = after
    return shares / (count * len(orders))
