"""Designs made of blocks that repeat values, as Saltelli's and Morris's are.

A block's points are no independent draws, and one of them says much about the others.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..types import Array, Indices
from .inputs import Inputs

LEAST_BLOCKS = 5
FEW_VALUES = 33  # of an input, which may then be levels that all blocks share


def blocks_of(inputs: Inputs, points: Array) -> Indices:
    """Return the block of each of some distinct points. Without blocks, each is its own.

    A block's points share a value. Where that joins too many, as on levels, each differs from
    another in one input alone; and if that does too, from the one before it.
    """
    count = len(points)
    columns = [x for j, x in enumerate(points.T) if j not in inputs.discrete]
    if not any(len(np.unique(x)) <= 0.7 * count for x in columns[:3]):
        return np.arange(count)
    codes = np.array([np.unique(x, return_inverse=True)[1] for x in columns])
    salted = np.random.default_rng(0).integers(2**63, size=(len(codes), 1)) * (codes + 1) ** 3
    many = codes[codes.max(axis=1) >= FEW_VALUES]
    for keys in (codes, many, salted.sum(axis=0) - salted, [_trajectories(codes)]):
        blocks = _joined(keys, count)
        sizes = np.bincount(blocks)
        if LEAST_BLOCKS <= len(sizes) <= count / 2 and sizes.max() <= count / 4:
            return blocks
    return np.arange(count)


def _trajectories(codes: Indices) -> Indices:
    """Number the stretches of points that change one input after another. A grid's lines do not."""
    changes = np.diff(codes, axis=1) != 0
    changed = np.where(changes.sum(axis=0) == 1, changes.argmax(axis=0), -1)
    is_turn = (changed[1:] != changed[:-1]) & (changed[1:] >= 0) & (changed[:-1] >= 0)
    return np.cumsum(np.r_[False, ~(np.r_[is_turn, False] | np.r_[False, is_turn])])


def _joined(keys: Iterable[Indices], count: int) -> Indices:
    """Number the sets of points that equal entries in a row of `keys` tie together."""
    partners = [np.arange(count)]
    for row in keys:
        _, first, inverse = np.unique(row, return_index=True, return_inverse=True)
        partners.append(first[inverse])
    ends = np.tile(np.arange(count), len(partners)), np.concatenate(partners)
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)
