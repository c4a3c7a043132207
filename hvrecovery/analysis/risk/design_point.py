"""The point of the limit that is closest to 0, and so the most likely one."""

import numpy as np

from ...types import Array
from .subset import Margin

STEP = 1e-3  # of a difference


def design_point(margin: Margin, u: Array) -> Array | None:
    """From a point nearby, by Hasofer and Lind's iteration, damped. None if that fails."""
    for _ in range(30):
        values = margin(np.vstack([u, u + STEP * np.eye(len(u))]))
        gradient = (values[1:] - values[0]) / STEP
        if not 0 < (size := np.linalg.norm(gradient)) < np.inf:
            return None
        move = gradient * (gradient @ u - values[0]) / size**2 - u
        if np.linalg.norm(move) < 3e-3:
            return u + move
        u = u + move * min(0.6, 2 / np.linalg.norm(move))
    return u if abs(values[0]) < 0.05 * size else None
