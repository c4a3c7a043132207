"""Points for the solves that are no samples: the same ones with any version of any library."""

import numpy as np

from ..inputs.inputs import Inputs
from ..types import Array, Indices


def scattered(numbers: Indices, salt: int) -> Array:
    """A number in (−1, 1) for each integer, the same with any library: SplitMix64's mixing."""
    bits = (numbers.astype(np.uint64) + np.uint64(1 + salt * 2**40)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits >> np.uint64(12)) + 0.5) / 2**51 - 1


def check_points(inputs: Inputs) -> Array:
    """Ten points, the first within the quartiles. At the very centre, terms would vanish."""
    spread = np.array([scattered(np.arange(len(inputs)), salt) for salt in range(10)])
    spread[0] /= 2
    return inputs.quantile((1 + spread) / 2)
