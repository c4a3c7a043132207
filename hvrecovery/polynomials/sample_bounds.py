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
    """K(Λ) = ‖Σ Ψ_ν²‖∞ of (3.52), for Legendre and Chebyshev terms, which peak at one corner."""
    return float(np.sum(basis.peaks() ** 2))


def lower_measure(s: int, dimension: int, *, family: str = "legendre") -> int:
    """K(s) of (3.38): the largest measure of a lower set of s terms.

    Legendre's is s², on a line. For Chebyshev, a lower set is a stack of ever smaller lower sets in
    one dimension less, of which all but the first count twice.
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
        stacks, grown = np.r_[0, np.full(s, -np.inf)], best.copy()
        for size in range(1, s + 1):  # the best stacks of slices no larger than this
            for start in range(size, s + 1, size):
                part = stacks[start : start + size]
                np.maximum(part, stacks[start - size :][: len(part)] + best[size], out=part)
            np.maximum(grown[size:], best[size] + 2 * stacks[: s + 1 - size], out=grown[size:])
        best = grown
    return int(best[s])


def classical_samples(sparsity: float, s: int, terms: int) -> float:
    """(3.37), with `sparsity` = Θ² s, where Θ is the largest peak of the basis."""
    return sparsity * math.log(s) ** 3 * math.log(terms)


def improved_samples(sparsity: float, terms: int, failure: float) -> float:
    """(3.50) with `sparsity` = Θ² s, or (3.59) with K(s), for that probability of `failure`."""
    _check(sparsity, failure)
    log = math.log(sparsity)
    return sparsity * max(log**2 * math.log(terms), log * math.log(log / failure))


def lower_samples(s: int, dimension: int, *, family: str = "legendre") -> float:
    """(3.40): the best lower set of s terms, within the hyperbolic cross."""
    log = math.log(s)
    return (
        lower_measure(s, dimension, family=family)
        * log**2
        * min(log + dimension, log * math.log(dimension))
    )


def isometry_samples(sparsity: float, terms: int, delta: float, failure: float) -> float:
    """(3.44) with `sparsity` = Θ² s, or (3.57) with K(s): for an isometry within 13 delta."""
    _check(sparsity, failure)
    if not 0 < delta < 1 / 13:
        raise InputError(f"delta must lie between 0 and 1/13; it is {delta!r}.")
    scaled = sparsity / delta**2
    log = math.log(scaled)
    covering = 2**5 / delta**4 * math.log(40 * scaled * log) * math.log(4 * terms)
    return 2**6 * math.e * scaled * log * max(covering, math.log(log / (failure * delta)) / delta)


def convergence_rate(s: float, decays: Sequence[float]) -> float:
    """√s exp(−(d! s ∏λⱼ)^(1/d)) of (5.43), if coefficients fall as exp(−λⱼ) a degree in input j."""
    for decay in decays:
        check_positive("a decay", decay)
    volume = math.lgamma(len(decays) + 1) + math.log(s) + sum(map(math.log, decays))
    return math.sqrt(s) * math.exp(-math.exp(volume / len(decays)))


def _check(sparsity: float, failure: float) -> None:
    if not (sparsity > 1 and 0 < failure < 1):
        raise InputError("the sparsity must exceed 1, and the failure probability lie in (0, 1).")
