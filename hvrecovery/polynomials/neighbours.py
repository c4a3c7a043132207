"""Parents and children of many multi-indices at once."""

from functools import cache

import numpy as np

from ..types import Array, Indices
from .index_sets import IndexSet, total_degree


@cache
def salts(dimension: int) -> Indices:
    return np.random.default_rng(0).integers(-(2**62), 2**62, dimension) | 1


@cache
def linear_terms(dimension: int) -> IndexSet:
    """The constant, and each input."""
    return total_degree(dimension, 1)


def hashes(indices: IndexSet) -> Indices:
    """A 64-bit name for each term that is linear in its multi-index, so neighbours' follow."""
    return np.einsum("ij,ij->i", salts(indices.dimension).take(indices.variables), indices.degrees)


def parent_hashes(indices: IndexSet) -> Indices:
    """The name of each term with each of its slots lowered by 1; meaningless in the padding."""
    return hashes(indices)[:, None] - salts(indices.dimension).take(indices.variables)


class TermLookup:
    """Finds terms of a set by their names."""

    def __init__(self, indices: IndexSet) -> None:
        self.hashes = hashes(indices)
        self._order = self.hashes.argsort()
        self._sorted = self.hashes[self._order]

    def find(self, names: Indices) -> Indices:
        """The position of each name, or −1."""
        places = self._sorted.searchsorted(names)
        there = self._sorted.take(places, mode="clip") == names
        return np.where(there, self._order.take(places, mode="clip"), -1)

    def new(self, names: Indices) -> Indices:
        """The positions, in order, at which names that the set lacks first appear."""
        if not len(names):
            return np.zeros(0, dtype=int)
        order = names.argsort()
        ascending = names[order]
        starts = np.flatnonzero(np.append(True, ascending[1:] != ascending[:-1]))
        firsts = np.minimum.reduceat(order, starts)
        return np.sort(firsts[self.find(ascending[starts]) < 0])


def children(indices: IndexSet, variables: Indices, step: int = 1) -> IndexSet:
    """Each term with its degree in the matching variable raised by `step`."""
    # A slot is sorted as one number, with its variable in the upper half. Padding comes last.
    padding = np.int64(2**62)
    slots = np.empty((len(indices), indices.degrees.shape[1] + 1), dtype=np.int64)
    used = indices.degrees > 0
    has = (indices.variables == variables[:, None]) & used
    old = (indices.variables.astype(np.int64) << 32) + indices.degrees + step * has
    slots[:, :-1] = np.where(used, old, padding)
    slots[:, -1] = (variables.astype(np.int64) << 32) + step
    slots[np.flatnonzero(has) // has.shape[1], -1] = padding
    slots.sort(axis=1)
    if slots[:, -1].min(initial=padding) == padding:
        slots = slots[:, :-1]
    slots &= padding - 1
    return IndexSet(indices.dimension, (slots >> 32).astype(np.int32), slots.astype(np.int32))


def joined(*sets: IndexSet) -> IndexSet:
    """The terms of the sets, one after the other."""
    width = max(each.degrees.shape[1] for each in sets)
    variables, degrees = np.zeros((2, sum(map(len, sets)), width), dtype=np.int32)
    start = 0
    for each in sets:
        count, width = each.degrees.shape
        variables[start : start + count, :width] = each.variables
        degrees[start : start + count, :width] = each.degrees
        start += count
    return IndexSet(sets[0].dimension, variables, degrees)


def others(known: TermLookup, *sets: IndexSet) -> IndexSet:
    """The distinct terms of the sets that are not `known`, in the order of first appearance."""
    whole = joined(*sets)
    return whole[known.new(hashes(whole))]


def union(first: IndexSet, second: IndexSet) -> IndexSet:
    """The first set, and then what the second adds."""
    return joined(first, others(TermLookup(first), second))


def likeliest_children(
    indices: IndexSet, known: TermLookup, terms: Array, inputs: Array, count: int
) -> IndexSet:
    """The new children (ν, j) with the largest `terms[ν] + inputs[j]`, from `count` such pairs.

    `known` is the lookup of the `indices`.
    """
    by_term = (-terms).argsort(kind="stable")
    by_input = (-inputs).argsort(kind="stable")
    # The pair of the a-th term and the b-th input is beaten by a b − 1 others.
    widths = np.minimum(len(inputs), count // np.arange(1, len(terms) + 1))
    ends = widths.cumsum()
    a = by_term.repeat(widths)
    b = by_input[np.arange(ends[-1]) - (ends - widths).repeat(widths)]
    scores = terms[a] + inputs[b]
    best = np.isfinite(scores)
    if len(scores) > count:
        least = np.partition(scores, -count)[-count]
        ties = np.flatnonzero(scores == least)
        best &= scores >= least
        best[ties[count - np.count_nonzero(scores > least) :]] = False
    a, b = a[best], b[best]
    new = known.new(known.hashes[a] + salts(indices.dimension)[b])
    return children(indices[a[new]], b[new])
