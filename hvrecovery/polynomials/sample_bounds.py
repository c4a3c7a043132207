"""How many samples the theory of sparse recovery asks for: sections 3.5 and 5.3.

The bounds with an unknown universal constant take it as 1: they show how the count grows, and are
no guarantee.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..checks import check_choice, check_count, check_positive
from ..errors import InputError
from .basis import Basis


def measure(basis: Basis) -> float:
    """K(Λ) = ‖Σ Ψ_ν²‖∞ of (3.52).

    Parameters
    ----------
    basis : Basis
        Of Legendre and Chebyshev terms, which peak at one corner.

    Returns
    -------
    float
        The measure.
    """
    return float(np.sum(basis.peaks() ** 2))


def lower_measure(s: int, dimension: int, *, family: str = "legendre") -> int:
    """K(s) of (3.38): the largest measure of a lower set.

    Legendre's is s², on a line. For Chebyshev, a lower set is a stack of ever smaller lower sets in
    one dimension less, of which all but the first count twice.

    Parameters
    ----------
    s : int
        The terms in the set.
    dimension : int
        The number of inputs.
    family : str
        "legendre" or "chebyshev".

    Returns
    -------
    float
        The measure.
    """
    check_count("s", s, 1, 10_000)
    check_count("dimension", dimension, 1)
    check_choice("the family", family, ("legendre", "chebyshev"))
    if family == "legendre":
        return s**2
    if dimension >= math.log2(s):  # the first s corners of a cube
        return sum(2 ** n.bit_count() for n in range(s))
    best = 2.0 * np.arange(s + 1) - 1
    for _ in range(dimension - 1):
        stacks = np.r_[0, np.full(s, -np.inf)]
        grown = best.copy()
        for size in range(1, s + 1):  # the best stacks of slices no larger than this
            for start in range(size, s + 1, size):
                part = stacks[start : start + size]
                np.maximum(part, stacks[start - size :][: len(part)] + best[size], out=part)
            np.maximum(grown[size:], best[size] + 2 * stacks[: s + 1 - size], out=grown[size:])
        best = grown
    return int(best[s])


def classical_samples(sparsity: float, s: int, terms: int) -> float:
    """The samples that suffice by (3.37).

    Parameters
    ----------
    sparsity : float
        Θ² s, where Θ is the largest peak of the basis.
    s : int
        The terms to recover.
    terms : int
        The size of the basis.

    Returns
    -------
    number
        The bound.
    """
    return sparsity * math.log(s) ** 3 * math.log(terms)


def improved_samples(sparsity: float, terms: int, failure: float) -> float:
    """The samples that suffice by (3.50) or (3.59).

    Parameters
    ----------
    sparsity : float
        Θ² s for the first of the two, and K(s) for the second.
    terms : int
        The size of the basis.
    failure : float
        The probability that they do not.

    Returns
    -------
    number
        The bound.
    """
    _check(sparsity, failure)
    log = math.log(sparsity)
    return sparsity * max(log**2 * math.log(terms), log * math.log(log / failure))


def lower_samples(s: int, dimension: int, *, family: str = "legendre") -> float:
    """The samples that recover the best lower set within the hyperbolic cross, by (3.40).

    Parameters
    ----------
    s : int
        The terms in the set.
    dimension : int
        The number of inputs.
    family : str
        "legendre" or "chebyshev".

    Returns
    -------
    number
        The bound.
    """
    log = math.log(s)
    return (
        lower_measure(s, dimension, family=family)
        * log**2
        * min(log + dimension, log * math.log(dimension))
    )


def isometry_samples(sparsity: float, terms: int, delta: float, failure: float) -> float:
    """The samples that give a restricted isometry, by (3.44) or (3.57).

    Parameters
    ----------
    sparsity : float
        Θ² s for the first of the two, and K(s) for the second.
    terms : int
        The size of the basis.
    delta : float
        The isometry holds within 13 times this.
    failure : float
        The probability that it does not.

    Returns
    -------
    number
        The bound.
    """
    _check(sparsity, failure)
    if not 0 < delta < 1 / 13:
        raise InputError(f"delta must lie between 0 and 1/13; it is {delta!r}.")
    scaled = sparsity / delta**2
    log = math.log(scaled)
    covering = 2**5 / delta**4 * math.log(40 * scaled * log) * math.log(4 * terms)
    return 2**6 * math.e * scaled * log * max(covering, math.log(log / (failure * delta)) / delta)


def convergence_rate(s: float, decays: Sequence[float]) -> float:
    """The rate √s exp(−(d! s ∏λⱼ)^(1/d)) of (5.43).

    Parameters
    ----------
    s : array_like
        The number of terms.
    decays : array_like
        The λⱼ: coefficients fall by exp(−λⱼ) with each degree in input j.

    Returns
    -------
    ndarray
        The rate at each s.
    """
    for decay in decays:
        check_positive("a decay", decay)
    volume = math.lgamma(len(decays) + 1) + math.log(s) + sum(map(math.log, decays))
    return math.sqrt(s) * math.exp(-math.exp(volume / len(decays)))


def _check(sparsity: float, failure: float) -> None:
    if not (sparsity > 1 and 0 < failure < 1):
        raise InputError("the sparsity must exceed 1, and the failure probability lie in (0, 1).")
