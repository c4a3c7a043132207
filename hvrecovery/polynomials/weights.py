"""The weight of each term in the ℓ¹ norm."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import check_choice, positive_array
from ..types import Array
from .basis import Basis
from .index_sets import IndexSet

#: A name in `WEIGHTS`, a weight for each term, or a function that gives those for an index set.
Weights: TypeAlias = str | ArrayLike | Callable[[IndexSet], ArrayLike]


def _power(exponent: float, basis: Basis) -> Array:
    """∏ (νⱼ + 1)^exponent: the other weights of section 6.2."""
    return np.prod(basis.indices.degrees + 1.0, axis=1) ** exponent


WEIGHTS: dict[str, Callable[[Basis], Array]] = {
    "peak": Basis.peaks,
    "none": partial(_power, 0),
    **{f"power-{exponent}": partial(_power, exponent) for exponent in (0.25, 1, 1.5, 2)},
}


def term_weights(weights: Weights, basis: Basis) -> Array:
    """Return the weights from a name, an array, or a function of the index set."""
    if isinstance(weights, str):
        check_choice("the weights", weights, WEIGHTS)
        return WEIGHTS[weights](basis)
    values = weights(basis.indices) if callable(weights) else weights
    return positive_array("weights", values, len(basis), each="term")
