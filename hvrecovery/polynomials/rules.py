"""Univariate interpolation nodes by level, in the standard variable of a family."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..inputs.families import Family
from ..types import Array

Rule: TypeAlias = Callable[[Family, int], Array]

MOST_NODES = 513
MOST_UNBOUNDED_NODES = 40  # beyond this, nodes lie where the probability is below rounding


def clenshaw_curtis(family: Family, level: int) -> Array:
    """The 1, 3, 5, 9, … extrema of Chebyshev polynomials, which are nested."""
    if not family.bounded:
        raise InputError("Clenshaw-Curtis points need bounded inputs; use the rule leja or gauss.")
    if level == 0:
        return np.zeros(1)
    intervals = _checked(family, 2 ** min(level, 30) + 1) - 1
    return np.sin(np.pi * (np.arange(intervals + 1) / intervals - 0.5))


def gauss(family: Family, level: int) -> Array:
    """The level + 1 zeros of the family's own polynomial, which are not nested."""
    return family.gauss(_checked(family, level + 1))[0]


def leja(family: Family, level: int) -> Array:
    """The first level + 1 points of a Leja sequence, weighted on an unbounded domain."""
    count = _checked(family, level + 1)
    return _leja_sequence(family, min(-(-count // 16) * 16, most_nodes(family)))[:count]


RULES: dict[str, Rule] = {"clenshaw-curtis": clenshaw_curtis, "gauss": gauss, "leja": leja}


def most_nodes(family: Family) -> int:
    return MOST_NODES if family.bounded else MOST_UNBOUNDED_NODES


def _checked(family: Family, count: int) -> int:
    if count > most_nodes(family):
        raise InputError(
            f"that level has more than {most_nodes(family)} points along one input; lower it."
        )
    return count


@cache
def _leja_sequence(family: Family, count: int) -> Array:
    """Return Leja's points.

    From the mean, each maximises √density × the product of its distances to the others.
    """
    if family.bounded:
        candidates = np.cos(np.linspace(0, np.pi, 2**16 + 1))
        score = np.zeros_like(candidates)
    else:  # a fine Gauss rule knows the density: its weights over its spacings
        nodes, weights = family.gauss(3 * MOST_UNBOUNDED_NODES)
        candidates = np.interp(np.arange(0, len(nodes) - 1, 0.01), np.arange(len(nodes)), nodes)
        score = np.interp(candidates, nodes, np.log(weights / np.gradient(nodes))) / 2
    sequence = [float(family.recurrence(1)[0][0])]
    while len(sequence) < count:
        score = score + np.log(np.maximum(np.abs(candidates - sequence[-1]), 1e-300))
        sequence.append(candidates[np.argmax(score >= score.max() - 1e-12)])
    return np.array(sequence)
