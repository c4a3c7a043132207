"""An event's most likely point. For normal variables, that of the limit that is closest to 0."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ...types import Array
from .subset import Margin

STEP = 1e-3  # of a difference


def design_point(margin: Margin, u: Array) -> Array | None:
    """Find the design point from a point nearby, by Hasofer and Lind's iteration, damped.

    None if that fails.
    """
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


def densest_point(margin: Margin, log_density: Callable[[Array], Array], u: Array) -> Array:
    """Find the event's densest point from one of its points, which stays if none is better."""
    steps = STEP * np.eye(len(u))

    def slope(function: Margin, v: Array) -> Array:
        return (function(v + steps) - function(v - steps)) / (2 * STEP)

    if not 0 < (size := np.linalg.norm(slope(margin, u))) < np.inf:
        return u
    with np.errstate(all="ignore"):
        found = minimize(
            lambda v: -log_density(v[None])[0],
            u,
            jac=lambda v: -slope(log_density, v),
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda v: margin(v[None]) / size,
                "jac": lambda v: slope(margin, v) / size,
            },
        ).x
    is_better = np.isfinite(found).all() and log_density(found[None]) > log_density(u[None])
    return found if is_better and margin(found[None])[0] > -0.01 * size else u
