"""The mean and variance of exp(p) at each node, for a polynomial p.

If p has the standard deviation σ, the variance of exp(p) comes from normal scores near 2σ. For
σ above 1, plain draws hardly get there. Such nodes take draws that are shifted towards where p
grows, each weighted by the law's density over that of all the shifts together.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, ndtri

from ..inputs.designs import unit_points
from ..types import Array

PLAIN_DRAWS = 2**16
SHIFTS = np.linspace(0, 1.25, 6)  # times the place at which a log-normal's variance lies


def exponential_moments(
    reduced: Callable[[Array], Array], dimension: int, fields: Array, offset: Array, size: int
) -> Array:
    """The means and the variances, where p = offset + reduced(normal scores) @ fields.

    The whole field has `size` nodes. A node's result does not depend on which of them are given.
    """
    count = int(np.clip(2**24 // dimension, 2**12, PLAIN_DRAWS))
    scores = ndtri(unit_points(dimension, 2 ** (count.bit_length() - 1)))
    plain = reduced(scores)
    slopes = scores.T @ (plain - plain.mean(axis=0)) / len(scores)

    moments = np.empty((2, len(offset)))
    places: dict[bytes, list[int]] = {}  # nodes whose places round alike share their draws
    step = max(1, 2**22 // len(scores))
    for start in range(0, len(offset), step):
        nodes = np.arange(start, min(start + step, len(offset)))
        tilts = 2 * (slopes @ fields[:, nodes]).T
        heavy = np.linalg.norm(tilts, axis=1) > 2
        for node, tilt in zip(nodes[heavy], tilts[heavy], strict=True):
            inputs = np.sum(np.abs(tilt)) ** 2 / (tilt @ tilt)  # that matter here
            spacing = 2.0 ** -np.round(np.log2(inputs / 8) / 2).clip(0)
            places.setdefault((spacing * np.round(tilt / spacing) + 0.0).tobytes(), []).append(node)
        light = nodes[~heavy]
        moments[:, light] = _moments(plain @ fields[:, light], np.zeros(len(plain)), offset[light])

    each_shift = 2**12 if size <= 256 else 2**8
    for place, sharing in places.items():
        tilt = np.frombuffer(place)
        shifted = np.vstack([scores[:each_shift] + shift * tilt for shift in SHIFTS])
        ratios = np.outer(shifted @ tilt, SHIFTS) - SHIFTS**2 * (tilt @ tilt) / 2
        log_weights = -logsumexp(ratios, axis=1)
        values = reduced(shifted)
        for nodes in np.array_split(sharing, -(-len(sharing) // step)):
            moments[:, nodes] = _moments(values @ fields[:, nodes], log_weights, offset[nodes])
    return moments


def _moments(logs: Array, log_weights: Array, offset: Array) -> Array:
    """Of exp(offset + logs), with a draw in each row. A node that never varies gets exactly 0."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    centre = weights @ logs
    logs -= centre
    values = np.expm1(np.minimum(logs, 150, out=logs), out=logs)  # even a hopeless fit stays finite
    mean = weights @ values
    values -= mean
    size = np.exp(offset + centre)
    return np.array([size * (1 + mean), size**2 * (weights @ np.square(values, out=values))])
