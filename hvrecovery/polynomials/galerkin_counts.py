"""The nonzeros of the matrices G_α on total degree sets, for even densities: section 5.1.2.

Throughout, d is the dimension, p the degree of the solution and r that of the coefficient.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import comb, factorial, perm, prod

import numpy as np


def _terms(d: int, degree: int) -> int:
    return comb(d + degree, d) if degree >= 0 else 0


def nonzeros(d: int, p: int, alpha: Sequence[int]) -> int:
    """The nonzeros of G_α, by Theorem 5.1.

    Parameters
    ----------
    d, p : int
        The number of inputs, and the basis's total degree.
    alpha : sequence of int
        The degrees of α; zeros may be left out.

    Returns
    -------
    int
        Their number.
    """
    slices = np.ones(1, dtype=object)
    total = sum(alpha)
    for k in alpha:
        slices = np.convolve(slices, np.ones(k + 1, dtype=object))
    return sum(
        (1 if 2 * ell == total else 2) * slices[ell] * _terms(d, p - ell)
        for ell in range((total + 1) // 2, total + 1)
    )


def nonzeros_bound(d: int, p: int, degree: int) -> int:
    """The bound (5.8) on the nonzeros of G_α.

    Parameters
    ----------
    d, p : int
        The number of inputs, and the basis's total degree.
    degree : int
        |α|.

    Returns
    -------
    number
        The bound.
    """
    half = (degree + 1) // 2
    return 2 * min(2**degree, _terms(d, half)) * _terms(d, p - half)


def block_count(d: int, p: int, r: int) -> int:
    """M(p, r) of (5.3): the nonzeros of all G_α with |α| ≤ r.

    Parameters
    ----------
    d, p : int
        The number of inputs, and the basis's total degree.
    r : int
        The operator's total degree.

    Returns
    -------
    int
        Their number.
    """
    shapes = (shape for degree in range(r + 1) for shape in _partitions(degree, degree))
    return sum(
        perm(d, len(shape)) // prod(map(factorial, Counter(shape).values())) * nonzeros(d, p, shape)
        for shape in shapes
    )


def block_bound(d: int, p: int, r: int) -> int:
    """The bound (5.9) on `block_count`, which is also (6.6).

    Parameters
    ----------
    d, p : int
        The number of inputs, and the basis's total degree.
    r : int
        The operator's total degree.

    Returns
    -------
    number
        The bound.
    """
    return sum(comb(d - 1 + j, j) * nonzeros_bound(d, p, j) for j in range(r + 1))


def coarse_block_bound(d: int, p: int, r: int) -> int:
    """The coarser bound (5.11) on `block_count`.

    Parameters
    ----------
    d, p : int
        The number of inputs, and the basis's total degree.
    r : int
        The operator's total degree.

    Returns
    -------
    number
        The bound.
    """
    return 2 * min(2**r, _terms(d, (r + 1) // 2)) * _terms(d, p) * _terms(d, r)


def _partitions(total: int, largest: int) -> Iterator[tuple[int, ...]]:
    if total == 0:
        yield ()
    for part in range(1, min(total, largest) + 1):
        yield from ((part, *rest) for rest in _partitions(total - part, part))
