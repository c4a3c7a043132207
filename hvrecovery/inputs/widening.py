"""Points that reach the tails, and the weights that take them back to the inputs' law.

Each input's normal score is drawn from a mixture: mostly the standard normal, and otherwise a wider
one. The weight of a point is the law's density over the mixture's. It depends on the point alone,
so it can be computed again from a user's table.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..types import Array
from .distributions import Arcsine, Uniform
from .inputs import Inputs

WIDENED = 2  # inputs in one point, on average; more would make the weights too unequal


@dataclass(frozen=True, eq=False)
class Widening:
    """A wider law of the normal scores.

    With probability `shares[j]`, score j has the deviation `spread`, and lies within ±`reach`.

    The default reach keeps clear of where real models fail, as when a normal modulus is negative.
    """

    shares: Array
    spread: float = 2.0
    reach: float = 5.0

    @classmethod
    def of(cls, inputs: Inputs, spread: float = 2.0, reach: float = 5.0) -> "Widening":
        """Widen the inputs whose laws have tails. If none has, move points towards all edges."""
        chosen = np.zeros(len(inputs), dtype=bool)
        for law, columns in inputs.by_law():
            chosen[columns] = not isinstance(law, Uniform | Arcsine)
        is_continuous = ~np.isin(np.arange(len(inputs)), list(inputs.discrete))
        chosen &= is_continuous
        if not chosen.any():
            chosen = is_continuous
        return cls(chosen * min(0.5, WIDENED / max(chosen.sum(), 1)), spread, reach)

    def probabilities(self, scores: Array) -> Array:
        """The mixture's distribution function, for scores with the inputs along the last axis."""
        return self._below(scores, self.shares)

    def scores(self, probabilities: Array) -> Array:
        """The inverse of `probabilities`."""
        limit = max(self.reach, 8)
        grid = np.linspace(-limit, limit, 2**14 + 1)
        scores = np.empty_like(probabilities)
        for share in np.unique(self.shares):
            columns = self.shares == share
            scores[:, columns] = np.interp(
                probabilities[:, columns], self._below(grid, share), grid
            )
        return scores

    def log_weights(self, scores: Array) -> Array:
        """The logarithm of the law's density over the mixture's, at (n, d) scores."""
        # A score beyond the reach is one in a million, or a point that rounding put on an edge.
        squares = np.minimum(scores**2, self.reach**2)
        wide = np.exp(squares / 2 * (1 - self.spread**-2)) / (self.spread * self._mass)
        return -np.log(1 - self.shares + self.shares * wide).sum(axis=-1)

    @property
    def _mass(self) -> float:
        return float(2 * ndtr(self.reach / self.spread) - 1)

    def _below(self, scores: Array, share: Array | float) -> Array:
        inside = np.clip(scores, -self.reach, self.reach)
        wide = (ndtr(inside / self.spread) - ndtr(-self.reach / self.spread)) / self._mass
        return (1 - share) * ndtr(scores) + share * wide
