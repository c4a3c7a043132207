"""The matrices [G_α]_νμ = E[Ψ_α Ψ_ν Ψ_μ] of stochastic Galerkin methods."""

import itertools
from functools import cache

import numpy as np
from scipy import sparse

from ..inputs.families import Family
from ..types import Array, Indices
from .basis import Basis
from .index_sets import Index, IndexSet
from .neighbours import TermLookup, salts


@cache
def univariate(family: Family, k: int, degree: int) -> Array:
    """E[ψₖ ψₐ ψ_b] for a, b ≤ degree, as ψₖ of the Jacobi matrix, which keeps the zeros exact."""
    a, b = family.recurrence(degree + k + 2)
    jacobi = np.diag(a) + np.diag(b, 1) + np.diag(b, -1)
    below = np.zeros_like(jacobi)
    current = np.eye(len(a))
    for n in range(k):
        below, current = current, (jacobi @ current - a[n] * current - b[n - 1] * below) / b[n]
    degrees = np.arange(degree + 1)
    return current[: degree + 1, : degree + 1] * (degrees[:, None] + degrees >= k)


class TripleProducts:
    """The sparse matrices [G_α]_νμ = E[Ψ_α Ψ_ν Ψ_μ] of a basis: call it with α.

    A nonzero entry has μ = ν + δ with |δ| ≤ α. So only the few partners of the terms that have α's
    first variable are looked up, never all pairs.

    Parameters
    ----------
    basis : Basis
        Of the ν and μ.
    """

    def __init__(self, basis: Basis) -> None:
        self._indices = basis.indices
        self._families = basis.inputs.families
        self._degree = int(basis.indices.degrees.max())
        self._register = TermLookup(basis.indices)
        self._uses = basis.indices.uses()

    def __call__(self, alpha: Index) -> sparse.coo_array:
        """One of the matrices.

        Parameters
        ----------
        alpha : tuple
            (variable, degree) pairs, as an `IndexSet` yields them.

        Returns
        -------
        sparse array
            G_α.
        """
        size = len(self._indices)
        if not alpha:
            return sparse.eye_array(size, format="coo")
        first = alpha[0][0]
        terms = self._uses.indices[self._uses.indptr[first] : self._uses.indptr[first + 1]]
        tables = [univariate(self._families[j], k, self._degree) for j, k in alpha]
        shifts = [np.unique(np.diff(np.nonzero(table), axis=0)) for table in tables]
        if not all(map(len, shifts)):
            return sparse.coo_array((size, size))
        shifts[0] = shifts[0][shifts[0] <= 0]  # the rest follows by symmetry
        deltas = np.array(list(itertools.product(*shifts)))
        values = np.ones((len(deltas), len(terms)))
        for (j, _), table, delta in zip(alpha, tables, deltas.T, strict=True):
            degrees = _degrees_in(self._indices[terms], j)
            shifted = degrees + delta[:, None]
            inside = (shifted >= 0) & (shifted <= self._degree)
            values *= table[degrees, shifted * inside] * inside
        which, place = np.nonzero(values)
        rows = terms[place]
        values = values[which, place]
        offsets = deltas @ salts(len(self._families))[[j for j, _ in alpha]]
        columns = self._register.find(self._register.hashes[rows] + offsets[which])
        hit = columns >= 0
        rows = rows[hit]
        columns = columns[hit]
        values = values[hit]
        twin = deltas[which[hit], 0] < 0
        entries = np.r_[rows, columns[twin]], np.r_[columns, rows[twin]]
        return sparse.coo_array((np.r_[values, values[twin]], entries), shape=(size, size))


def _degrees_in(indices: IndexSet, variable: int) -> Indices:
    return np.sum(indices.degrees * (indices.variables == variable), axis=1)


def eigenvalue_bounds(basis: Basis, alpha: Index) -> tuple[float, float]:
    """[ξ_α, Ξ_α] of (5.26): the range of Ψ_α on a Gauss grid, which holds G_α's eigenvalues."""
    ends = np.ones(2)
    degree = int(basis.indices.degrees.max())
    for j, k in alpha:
        family = basis.inputs.families[j]
        products = np.outer(ends, family.evaluate(family.gauss(degree + k // 2 + 1)[0], k)[k])
        ends = np.array([products.min(), products.max()])
    return float(ends[0]), float(ends[1])
