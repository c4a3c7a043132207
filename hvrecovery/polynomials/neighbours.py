"""Parents and children of many multi-indices at once."""

from functools import cache, cached_property

import numpy as np

from ..types import Indices
from .index_sets import IndexSet


@cache
def salts(dimension: int) -> Indices:
    return np.random.default_rng(0).integers(-(2**62), 2**62, dimension) | 1


def hashes(indices: IndexSet) -> Indices:
    """A 64-bit name for each term that is linear in its multi-index, so neighbours' follow."""
    return np.sum(salts(indices.dimension)[indices.variables] * indices.degrees, axis=1)


def parent_hashes(indices: IndexSet) -> Indices:
    """The name of each term with each of its slots lowered by 1; meaningless in the padding."""
    return hashes(indices)[:, None] - salts(indices.dimension)[indices.variables]


class TermLookup:
    """Finds terms of a set by their names."""

    def __init__(self, indices: IndexSet) -> None:
        self.hashes = hashes(indices)

    @cached_property
    def _order(self) -> Indices:
        return np.argsort(self.hashes)

    def find(self, names: Indices) -> Indices:
        """The position of each name, or −1."""
        places = np.searchsorted(self.hashes, names, sorter=self._order)
        found = self._order[np.minimum(places, len(self.hashes) - 1)]
        return np.where(self.hashes[found] == names, found, -1)


def children(indices: IndexSet, variables: Indices, step: int = 1) -> IndexSet:
    """Each term with its degree in the matching variable raised by `step`."""
    has = (indices.variables == variables[:, None]) & (indices.degrees > 0)
    degrees = np.column_stack([indices.degrees + step * has, step * ~has.any(axis=1)])
    names = np.column_stack([indices.variables, variables]) * (degrees > 0)
    order = np.argsort(np.where(degrees > 0, names, indices.dimension), axis=1, kind="stable")
    order = order[:, : np.count_nonzero(degrees, axis=1).max(initial=1)]
    sorted_names, sorted_degrees = (np.take_along_axis(a, order, axis=1) for a in (names, degrees))
    return IndexSet(
        indices.dimension, sorted_names.astype(np.int32), sorted_degrees.astype(np.int32)
    )


def union(*sets: IndexSet) -> IndexSet:
    """The distinct terms of the sets, in the order in which they first appear."""
    width = max(each.degrees.shape[1] for each in sets)

    def stacked(arrays: list[Indices]) -> Indices:
        return np.vstack([np.pad(a, [(0, 0), (0, width - a.shape[1])]) for a in arrays])

    parts = stacked([each.variables for each in sets]), stacked([each.degrees for each in sets])
    whole = IndexSet(sets[0].dimension, *parts)
    return whole[np.sort(np.unique(hashes(whole), return_index=True)[1])]


def likeliest_children(
    indices: IndexSet, terms: np.ndarray, inputs: np.ndarray, count: int
) -> IndexSet:
    """The new children (ν, j) with the largest `terms[ν] + inputs[j]`, from `count` such pairs."""
    by_term, by_input = np.argsort(-terms, kind="stable"), np.argsort(-inputs, kind="stable")
    # The pair of the a-th term and the b-th input is beaten by a b − 1 others.
    widths = np.minimum(len(inputs), count // np.arange(1, len(terms) + 1))
    a = np.repeat(by_term, widths)
    b = by_input[np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)]
    scores = terms[a] + inputs[b]
    best = np.argsort(-scores, kind="stable")[: min(count, int(np.isfinite(scores).sum()))]
    return union(indices, children(indices[a[best]], b[best]))[len(indices) :]
