"""A mixture of shifted standard normals, as a density for importance sampling."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, ndtri, softmax

from ...types import Array
from .design_point import design_point
from .subset import Margin

TRIAL = 3000  # draws
MANY = 30  # dimensions


@dataclass(frozen=True, eq=False)
class Shifted:
    """A mixture of standard normals: with probability `shares[k]`, the one about `centres[k]`."""

    centres: Array
    shares: Array

    @classmethod
    def about(cls, u: Array, parts: int, random: np.random.Generator) -> "Shifted":
        """Centre a mixture on the clusters of some points.

        A small cluster gets more than its share.
        """
        with warnings.catch_warnings(action="ignore"):  # that a cluster is empty
            centres, labels = kmeans2(u, parts, minit="++", rng=random)
        counts = np.bincount(labels, minlength=parts)
        shares = counts[counts > 0] / len(u) + 0.2 / parts
        return cls(centres[counts > 0], shares / shares.sum())

    def draw(self, count: int, random: np.random.Generator) -> Array:
        parts = random.choice(len(self.shares), count, p=self.shares)
        return self.centres[parts] + random.standard_normal((count, self.centres.shape[1]))

    def _logs(self, u: Array) -> Array:
        return u @ self.centres.T - np.sum(self.centres**2, axis=1) / 2 + np.log(self.shares)

    def weights(self, u: Array) -> Array:
        """The standard normal density over this one."""
        return np.exp(np.minimum(-logsumexp(self._logs(u), axis=1), 300))

    def reshared(self, u: Array, weights: Array) -> "Shifted":
        """Return the mixture with the shares that suit some weighted points, and a little for every
        part.
        """
        mixture = self
        for _ in range(10):
            shares = weights @ softmax(mixture._logs(u), axis=1) / weights.sum()
            mixture = Shifted(self.centres, 0.85 * shares + 0.15 * self.shares)
        return mixture


def mixture_for(
    margin: Margin,
    u: Array,
    probability: float,
    random: np.random.Generator,
    *,
    exact: bool = False,
) -> Shifted:
    """Return a mixture for an event of about that probability, given some draws from it.

    Subset simulation can lose a part of the event towards which the margin rises late. Draws with
    a larger spread find such parts. In many dimensions the mean of some draws is too noisy a
    centre, so an `exact` mixture also has the design points near those.
    """
    distance = max(1.0, -ndtri(min(probability, 0.5)))
    distinct = len(np.unique(u[:, 0]))
    mixtures = [Shifted.about(u, parts, random) for parts in (1, 4, 16) if parts <= distinct]
    if exact and u.shape[1] > MANY and len(mixtures) > 1:
        points = [design_point(margin, centre) for centre in mixtures[1].centres]
        if nearest := [point for point in points if point is not None]:
            mixtures.append(Shifted(np.array(nearest), np.full(len(nearest), 1 / len(nearest))))
    wide = max(1.0, distance / 1.6) * random.standard_normal((TRIAL, u.shape[1]))
    wide = wide[margin(wide) > 0]
    for parts in (2, 8):
        if len(wide) >= 5 * parts:
            found = Shifted.about(wide, parts, random)
            lengths = np.linalg.norm(found.centres, axis=1, keepdims=True)
            mixtures.append(
                Shifted(found.centres * np.minimum(1, (distance + 0.5) / lengths), found.shares)
            )
    centres = np.vstack([each.centres for each in mixtures])
    mixture = Shifted(centres, np.concatenate([each.shares for each in mixtures]) / len(mixtures))
    trial = mixture.draw(TRIAL, random)
    trial = trial[margin(trial) > 0]
    weights = mixture.weights(trial)
    return mixture.reshared(trial, weights) if weights.any() else mixture
