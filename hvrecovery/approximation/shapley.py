"""Shapley effects: shares of the variance that add up to 1, and depend on no order of the inputs.

An input's effect is what knowing it adds to the explained variance, averaged over all orders in
which the inputs might become known (Owen, "Sobol' indices and Shapley value").
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..inputs.designs import REPLICATES, Stream, generator, unit_points
from ..inputs.inputs import Inputs
from ..polynomials.basis import Basis
from ..types import Array, Indices
from .shares import error_of_replicates

EVALUATIONS = 2**20
MOST_LISTED = 5  # inputs, whose orders are all taken
ORDERS = 128  # of more, half of which are the others reversed
NOTICEABLE = 0.02  # as the error of an effect


class Effects(NamedTuple):
    """The `shares`, and the most by which one may differ from those of the response itself."""

    shares: Array
    error: float

    @classmethod
    def from_parts(cls, parts: Array) -> "Effects":
        """Make them from each input's part of the variance, with a row for each replicate."""
        mean = parts.mean(axis=0).clip(0)
        shares = mean / (variance := mean.sum() or 1)
        if len(parts) == 1:
            return cls(shares, 0.0)
        misses = (parts - parts.sum(axis=1, keepdims=True) * shares) / variance
        return cls(shares, error_of_replicates(misses))


def exact_effects(basis: Basis, coefficients: Array) -> Array:
    """Return a row with each independent input's part of the variance: an equal one of a term."""
    indices = basis.indices
    energies = np.sum(coefficients**2, axis=1) / np.maximum(indices.interactions, 1)
    terms, slots = np.nonzero(indices.degrees)
    parts = np.bincount(indices.variables[terms, slots], energies[terms], indices.dimension)
    return parts.astype(float)[None]


def in_order(inputs: Inputs, order: Indices) -> Array:
    """Return the matrix from independent normals to the inputs' scores, in which the first k of
    the former settle the first k inputs of that order.
    """
    correlation = np.eye(len(inputs))
    for i, j, value in inputs.correlations:
        correlation[i, j] = correlation[j, i] = value
    factor = np.empty_like(correlation)
    factor[order] = np.linalg.cholesky(correlation[np.ix_(order, order)])
    return np.linalg.solve(np.linalg.cholesky(correlation), factor).T


def sampled_effects(
    inputs: Inputs,
    at_scores: Callable[[Array], Array],
    product: Callable[[Array, Array], Array] = np.vecdot,
    evaluations: float = EVALUATIONS,
) -> Array:
    """Return replicates of each input's part of the variance, from about so many evaluations.

    `product` gives the inner products of two blocks' rows. The estimator is that of Goda,
    "A simple algorithm for global sensitivity analysis with Shapley effects". Cholesky's
    factorisation in each order draws from the conditional laws.
    """
    dimension = len(inputs)
    pairs_of_points = evaluations / (dimension + 2)
    affordable = int(np.clip(pairs_of_points / REPLICATES, 2 * REPLICATES, ORDERS))
    is_listed = dimension <= MOST_LISTED and math.factorial(dimension) <= affordable
    if is_listed:
        orders = list(map(np.array, itertools.permutations(range(dimension))))
    else:
        random = generator(0, Stream.STATISTICS)
        halves = [
            random.permutation(dimension) for _ in range(affordable // 2 // REPLICATES * REPLICATES)
        ]
        orders = [*halves, *(order[::-1] for order in halves)]
    count = max(REPLICATES, 2 ** int(np.clip(math.log2(pairs_of_points / len(orders)), 0, 14)))
    draws = ndtri(unit_points(2 * dimension, count * len(orders))).reshape(len(orders), count, -1)

    parts = np.zeros((len(orders), REPLICATES, dimension))
    for order, pairs, own in zip(orders, draws, parts, strict=True):
        to_scores = in_order(inputs, order)
        first, free = pairs[:, ::2], pairs[:, 1::2].copy()
        whole = at_scores(first @ to_scores)
        before = at_scores(free @ to_scores)
        for place, j in enumerate(order):
            free[:, place] = first[:, place]
            after = at_scores(free @ to_scores)
            gains = product(whole - (after + before) / 2, after - before)
            own[:, j] = gains.reshape(REPLICATES, -1).mean(axis=1)
            before = after
    if not is_listed:  # then a replicate has its own orders too
        parts = parts.mean(axis=1).reshape(-1, REPLICATES, dimension)
    return parts.mean(axis=0)
