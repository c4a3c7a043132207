"""Random points under new laws, as many of which as possible are those of the old ones.

Point i of the old design, with density p, stays with the probability min(1, q / p). Otherwise it is
drawn from what the new density q has in excess of p. That is the maximal coupling of the two laws:
the points are independent draws from q, and need no weights.
"""

import numpy as np

from ..errors import InputError
from ..types import Array
from .designs import Stream, generator, random_points
from .inputs import Inputs

TRIES = 256  # at a time


def coupled_points(old: Inputs, new: Inputs, count: int, *, seed: int, start: int) -> Array:
    """Points `start` to `start + count`."""
    for name, ours, theirs in zip(new.names, old.laws, new.laws, strict=True):
        if (ours.atoms is None) != (theirs.atoms is None):
            raise InputError(f"only one of the two laws of {name!r} is discrete, so no solve fits.")
        if ours.labels != theirs.labels:
            raise InputError(f"the labels of {name!r} have changed; only their weights may.")
    points = random_points(old, count, seed=seed, start=start)
    chances = np.exp(np.minimum(new.log_density(points) - old.log_density(points), 0))
    for row, chance in enumerate(chances):
        random = generator(seed, Stream.COUPLING, start + row)
        if random.random() >= chance:
            points[row] = _in_excess(old, new, random)
    return points


def _in_excess(old: Inputs, new: Inputs, random: np.random.Generator) -> Array:
    """By rejection. If that finds nothing, the laws hardly differ, and any draw serves."""
    for _ in range(1000):
        draws = new.quantile(np.maximum(random.random((TRIES, len(new))), 2.0**-54))
        shares = np.exp(np.minimum(old.log_density(draws) - new.log_density(draws), 0))
        if (accepted := random.random(TRIES) > shares).any():
            return draws[accepted.argmax()]
    return draws[0]
