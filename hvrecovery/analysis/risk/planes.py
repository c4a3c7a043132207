"""A margin as the greatest of a few planes.

That is its shape if a system can fail in several ways. A second way shows at first only in a few
solves that lie well above the first plane, which no smooth model would follow outwards.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from ...types import Array, Indices

MOST_PLANES = 4
OUTLYING = 6  # times the median miss
GAIN = 0.4  # of the squared misses, which a further plane must at most leave


@dataclass(frozen=True, eq=False)
class Planes:
    """A margin that is the greatest of some planes, each a row of `slopes`, in the order of
    finding.
    """

    slopes: Array
    offsets: Array

    def __call__(self, u: Array) -> Array:
        return np.max(u @ self.slopes.T + self.offsets, axis=1)

    def supports(self, u: Array) -> Indices:
        """How many of the points lie on each."""
        return np.bincount(
            np.argmax(u @ self.slopes.T + self.offsets, axis=1), minlength=len(self.offsets)
        )

    @property
    def normals(self) -> Array:
        return self.slopes / np.maximum(np.linalg.norm(self.slopes, axis=1, keepdims=True), 1e-300)


def fit_planes(u: Array, margins: Array) -> Planes:
    spread = float(margins.std()) or 1.0
    values = (margins - margins.mean()) / spread
    planes = _lower_plane(u, values)
    while len(planes.offsets) < MOST_PLANES:
        misses = values - planes(u)
        if misses.max() <= max(OUTLYING * np.median(np.abs(misses)), 0.05):
            break
        trials = [
            _refined(_joined(planes, u, values, each), u, values) for each in _groups(u, misses)
        ]
        best = min(trials, key=lambda each: float(np.sum((values - each(u)) ** 2)))
        if np.sum((values - best(u)) ** 2) > GAIN * np.sum(misses**2):
            break
        planes = best
    return Planes(spread * planes.slopes, spread * planes.offsets + margins.mean())


def _lower_plane(u: Array, values: Array) -> Planes:
    """Fit one plane by ridge regression that gives little weight to what lies far above it."""
    weights = np.ones(len(u))
    for _ in range(12):
        centre, mean = (np.average(each, axis=0, weights=weights) for each in (u, values))
        weighted = (u - centre).T * weights
        gram = weighted @ (u - centre) + 0.01 * np.eye(u.shape[1])
        slopes: Array = np.linalg.solve(gram, weighted @ (values - mean)).astype(float)
        misses = values - mean - (u - centre) @ slopes
        weights = 1 / (1 + (np.maximum(misses, 0) / (3 * np.median(np.abs(misses)) + 1e-3)) ** 2)
    return Planes(slopes[None], np.array([mean - centre @ slopes]))


def _groups(u: Array, misses: Array) -> list[Array]:
    """Weights for the solves that a further plane could be about: all, or those on one side."""
    above = np.maximum(misses, 0)
    return [above, above * (u @ u[misses.argmax()] > 0), above**4]


def _joined(planes: Planes, u: Array, values: Array, weights: Array) -> Planes:
    """Return the planes, with a plane that rises through the centre of some solves."""
    centre, value = (np.average(each, axis=0, weights=weights) for each in (u, values))
    slopes = centre / (np.linalg.norm(centre) or 1)
    return Planes(
        np.vstack([planes.slopes, slopes]), np.r_[planes.offsets, value - slopes @ centre]
    )


def _refined(planes: Planes, u: Array, values: Array) -> Planes:
    """Refit the planes by least squares, with the edges rounded a little."""
    rows = np.column_stack([u, np.ones(len(u))])
    penalty = np.r_[np.full(u.shape[1], 1e-3), 0]
    found = np.column_stack([planes.slopes, planes.offsets])

    def cost(flat: Array, rounding: float) -> tuple[float, Array]:
        each = flat.reshape(found.shape)
        heights = rows @ each.T / rounding
        misses = rounding * logsumexp(heights, axis=1) - values
        gradient = (softmax(heights, axis=1) * misses[:, None]).T @ rows + penalty * each
        return (misses @ misses + np.sum(penalty * each**2)) / 2, gradient.ravel()

    for rounding in (0.1, 0.005):
        result = minimize(
            cost, found.ravel(), (rounding,), "L-BFGS-B", jac=True, options={"maxiter": 80}
        )
        found = result.x.reshape(found.shape)
    return Planes(found[:, :-1], found[:, -1])
