"""Sets of multi-indices, stored by their nonzero entries."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks import check_count, positive_array
from ..errors import InputError
from ..keywords import checks_keywords
from ..notebook import BriefFields
from ..types import Array, Indices

MOST_TERMS = 20_000_000
MOST_ORDER = 100_000

# One multi-index, as its (variable, degree) pairs with ascending variables and positive degrees.
Index: TypeAlias = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False, repr=False)
class IndexSet(BriefFields):
    """Term i has degree `degrees[i, k]` in variable `variables[i, k]`.

    Both arrays are as wide as the most variables that one term has. Variables ascend along a row,
    and degree 0 pads its end. Term 0 of every set that this module lists is the constant.
    """

    dimension: int
    variables: Indices
    degrees: Indices

    @classmethod
    def from_indices(cls, dimension: int, indices: Iterable[Index]) -> "IndexSet":
        """Make a set from terms that are each (variable, degree) pairs, as in ((0, 2), (3, 1))."""
        rows = list(indices)
        width = max([1, *map(len, rows)])
        padded = [row + ((0, 0),) * (width - len(row)) for row in rows]
        pairs = np.array(padded, dtype=np.int32).reshape(len(rows), width, 2)
        return cls(dimension, pairs[..., 0], pairs[..., 1])

    @classmethod
    def from_dense(cls, degrees: ArrayLike) -> "IndexSet":
        """Make a set from full multi-indices.

        Parameters
        ----------
        degrees : array_like
            A row for each term, with its degree in every input.

        Returns
        -------
        IndexSet
            In that order.
        """
        dense = np.asarray(degrees, dtype=np.int32)
        width = max(1, np.count_nonzero(dense, axis=1).max(initial=0))
        variables = np.argsort(dense == 0, axis=1, kind="stable")[:, :width].astype(np.int32)
        kept = np.take_along_axis(dense, variables, axis=1)
        return cls(dense.shape[1], variables * (kept > 0), kept)

    def __len__(self) -> int:
        return len(self.degrees)

    def __getitem__(self, terms: slice | np.ndarray) -> "IndexSet":
        if isinstance(terms, np.ndarray) and terms.dtype.kind == "i":  # for which take is quicker
            return IndexSet(
                self.dimension, self.variables.take(terms, 0), self.degrees.take(terms, 0)
            )
        return IndexSet(self.dimension, self.variables[terms], self.degrees[terms])

    def __iter__(self) -> Iterator[Index]:
        for variables, degrees in zip(self.variables.tolist(), self.degrees.tolist(), strict=True):
            yield tuple(pair for pair in zip(variables, degrees, strict=True) if pair[1])

    @property
    def total_degrees(self) -> Indices:
        """Σ νⱼ for each term."""
        return np.einsum("ij->i", self.degrees, dtype=int)

    @property
    def interactions(self) -> Indices:
        """How many variables each term has."""
        return np.count_nonzero(self.degrees, axis=1)

    def uses(self) -> sparse.csr_array:
        """The variables × terms matrix with a 1 where a term has a variable."""
        terms, slots = np.nonzero(self.degrees)
        entries = np.ones(len(terms)), (self.variables[terms, slots], terms)
        return sparse.csr_array(entries, shape=(self.dimension, len(self)))

    def dense(self) -> Indices:
        """One full multi-index a row."""
        dense = np.zeros((len(self), self.dimension), dtype=np.int32)
        terms, slots = np.nonzero(self.degrees)
        dense[terms, self.variables[terms, slots]] = self.degrees[terms, slots]
        return dense


@checks_keywords
def total_degree(dimension: int, order: int, *, anisotropy: ArrayLike | None = None) -> IndexSet:
    """The multi-indices ν with Σ aⱼ νⱼ ≤ order.

    Parameters
    ----------
    dimension : int
        The number of inputs.
    order : int
        The bound.
    anisotropy : array_like, optional
        The aⱼ, which are scaled so that the least is 1.

    Returns
    -------
    IndexSet
        By total degree, from the constant.

    Raises
    ------
    InputError
        If there would be over 20 million terms.
    """
    return _list(dimension, order, anisotropy, lambda degree: degree)


@checks_keywords
def hyperbolic_cross(
    dimension: int, order: int, *, anisotropy: ArrayLike | None = None
) -> IndexSet:
    """The ν with ∏ (νⱼ + 1)^aⱼ ≤ order: the union of all lower sets with `order` terms.

    Parameters
    ----------
    dimension : int
        The number of inputs.
    order : int
        The bound.
    anisotropy : array_like, optional
        The aⱼ, which are scaled so that the least is 1.

    Returns
    -------
    IndexSet
        By total degree, from the constant.

    Raises
    ------
    InputError
        If there would be over 20 million terms.
    """
    check_count("order", order, 1)
    return _list(dimension, order - 1, anisotropy, np.log1p)


@checks_keywords
def smolyak(dimension: int, order: int, *, anisotropy: ArrayLike | None = None) -> IndexSet:
    """The ν with Σ aⱼ f(νⱼ) ≤ f(order), where f(0) = 0, f(1) = 1 and f(k) = ⌈log₂ k⌉ beyond.

    Parameters
    ----------
    dimension : int
        The number of inputs.
    order : int
        The bound.
    anisotropy : array_like, optional
        The aⱼ, which are scaled so that the least is 1.

    Returns
    -------
    IndexSet
        By total degree, from the constant.

    Raises
    ------
    InputError
        If there would be over 20 million terms.
    """

    def level(degree: Array) -> Array:
        return np.ceil(np.log2(np.maximum(degree, 2))) * (degree > 0)

    return _list(dimension, order, anisotropy, level)


@checks_keywords
def tensor_product(dimension: int, order: int, *, anisotropy: ArrayLike | None = None) -> IndexSet:
    """The multi-indices ν with max aⱼ νⱼ ≤ order.

    Parameters
    ----------
    dimension : int
        The number of inputs.
    order : int
        The bound.
    anisotropy : array_like, optional
        The aⱼ, which are scaled so that the least is 1.

    Returns
    -------
    IndexSet
        By total degree, from the constant.

    Raises
    ------
    InputError
        If there would be over 20 million terms.
    """
    return _list(dimension, order, anisotropy, lambda degree: degree, additive=False)


INDEX_SETS = {
    "total-degree": total_degree,
    "hyperbolic-cross": hyperbolic_cross,
    "smolyak": smolyak,
    "tensor": tensor_product,
}


def total_degree_size(dimension: int, order: int) -> int:
    return math.comb(dimension + order, order)


def _list(
    dimension: int,
    order: int,
    anisotropy: ArrayLike | None,
    cost: Callable[[Array], Array],
    *,
    additive: bool = True,
) -> IndexSet:
    """The ν whose costs aⱼ cost(νⱼ) stay within cost(order), in sum or each alone.

    Terms with k + 1 variables extend those with k by a dearer variable. With variables sorted by
    price, the choices for a given degree form one range, so each level takes a few array
    operations, and its size is known before it is allocated.
    """
    check_count("dimension", dimension, 1)
    check_count("order", order, 0, MOST_ORDER)
    prices = _prices(dimension, anisotropy)
    by_price = np.argsort(prices, kind="stable").astype(np.int32)
    prices = prices[by_price]
    costs = cost(np.arange(2.0 * order + 2))
    left = np.array([costs[order] * (1 + 1e-12)])
    variables = degrees = np.zeros((1, 0), dtype=np.int32)
    levels = []
    count = 1
    while len(left):
        levels.append((variables, degrees))
        first = variables[:, -1] + 1 if variables.shape[1] else np.zeros(1, dtype=np.int32)
        parents = np.arange(len(left))
        ranges = []
        for degree in range(1, len(costs)):
            ends = np.searchsorted(prices, left[parents] / costs[degree], side="right")
            widths = ends - first[parents]
            parents, widths = parents[widths > 0], widths[widths > 0]
            ranges.append((parents, widths, np.full(len(parents), degree, dtype=np.int32)))
            count += int(widths.sum())
            if count > MOST_TERMS:
                raise InputError(
                    f"order {order} in {dimension} dimensions gives more than {MOST_TERMS:,} "
                    "terms. Lower the order, or use an anisotropic set."
                )
            if not len(parents):
                break
        parents, widths, added = (np.concatenate(part) for part in zip(*ranges, strict=True))
        within = np.arange(widths.sum()) - np.repeat(np.cumsum(widths) - widths, widths)
        parents, added = np.repeat(parents, widths), np.repeat(added, widths)
        new = (first[parents] + within).astype(np.int32)
        left = left[parents] - additive * prices[new] * costs[added]
        variables = np.column_stack([variables[parents], new])
        degrees = np.column_stack([degrees[parents], added])
    return _graded(dimension, [(by_price[v], k) for v, k in levels])


def _prices(dimension: int, anisotropy: ArrayLike | None) -> Array:
    if anisotropy is None:
        return np.ones(dimension)
    prices = positive_array("anisotropy", anisotropy, dimension, each="input")
    return prices / prices.min()


def _graded(dimension: int, levels: list[tuple[Indices, Indices]]) -> IndexSet:
    """Join the levels, with ascending variables in each term and terms by total degree."""
    size = (sum(len(level[0]) for level in levels), max(1, len(levels) - 1))
    variables, degrees = np.zeros(size, dtype=np.int32), np.zeros(size, dtype=np.int32)
    start = 0
    for width, (level_variables, level_degrees) in enumerate(levels):
        rows = slice(start, start + len(level_variables))
        ascending = np.argsort(level_variables, axis=1)
        variables[rows, :width] = np.take_along_axis(level_variables, ascending, axis=1)
        degrees[rows, :width] = np.take_along_axis(level_degrees, ascending, axis=1)
        start = rows.stop
    return IndexSet(dimension, variables, degrees)[np.argsort(degrees.sum(axis=1), kind="stable")]


def parents(index: Index) -> list[Index]:
    """The indices with one degree lowered by 1, in the order of the variables."""
    return [
        index[:slot] + (((j, k - 1),) if k > 1 else ()) + index[slot + 1 :]
        for slot, (j, k) in enumerate(index)
    ]


def raised(index: Index, variable: int) -> Index:
    """The index with the degree of one variable raised by 1."""
    degrees = dict(index)
    degrees[variable] = degrees.get(variable, 0) + 1
    return tuple(sorted(degrees.items()))
