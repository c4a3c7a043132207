"""Proposals for emcee's Metropolis-Hastings move, in normal scores.

Each takes the walkers' places, and gives new ones with the logarithms of their Hastings factors.
"""

from dataclasses import dataclass

import mici
import numpy as np
from numpy.random import RandomState

from ...inputs.inputs import Inputs
from ...types import Array, Indices
from .likelihood import Likelihood

PRIOR_SHARE = 0.1  # of the jumps, so that no walker is stuck in a tail


def posterior_axes(inputs: Inputs, hessian: Array) -> Array:
    """Rows one standard deviation long, in the continuous inputs, from a likelihood's Hessian."""
    free = inputs.continuous
    curvatures, vectors = np.linalg.eigh(hessian[np.ix_(free, free)])
    axes = np.zeros((len(free), len(inputs)))
    axes[:, free] = vectors.T / np.sqrt(1 + np.maximum(curvatures, 0))[:, None]
    return axes


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """A move of about that many leapfrog `steps` along the gradient, with the likelihood to a
    `power`.

    It moves along the rows of `axes`, which are about one posterior standard deviation long.
    """

    likelihood: Likelihood
    power: float
    axes: Array
    step_size: float
    steps: int

    def __call__(self, scores: Array, random: RandomState) -> tuple[Array, Array]:
        # The walkers are independent, so mici integrates them as one system.
        def scores_at(position: Array) -> Array:
            return scores + position.reshape(len(scores), -1) @ self.axes

        def energy(position: Array) -> float:
            moved = scores_at(position)
            return np.sum(moved**2) / 2 - self.power * self.likelihood.at_scores(moved).sum()

        def gradient(position: Array) -> Array:
            moved = scores_at(position)
            return ((moved - self.power * self.likelihood.gradient(moved)) @ self.axes.T).ravel()

        system = mici.systems.EuclideanMetricSystem(energy, grad_neg_log_dens=gradient)
        step_size = self.step_size * random.uniform(0.6, 1.2)
        integrator = mici.integrators.LeapfrogIntegrator(system, step_size)
        momenta = random.standard_normal((len(scores), len(self.axes)))
        state = mici.states.ChainState(pos=np.zeros(momenta.size), mom=momenta.flatten(), dir=1)
        for _ in range(random.randint((self.steps + 1) // 2, 3 * self.steps // 2 + 1)):
            state = integrator.step(state)
        factors = np.sum(momenta**2 - state.mom.reshape(momenta.shape) ** 2, axis=1) / 2
        moved = scores_at(state.pos)
        is_lost = ~(np.abs(moved).max(axis=1) < 1e6) | np.isnan(factors)
        return np.where(is_lost[:, None], scores, moved), np.where(is_lost, -np.inf, factors)


class Jump:
    """A draw from a mixture of normal laws, wherever the walker is. So it passes between modes.

    Each law is the posterior of the model linearised at one of the `centres`, where −log likelihood
    has the `gradients` and `hessians`. Where the posterior is curved, a finite `reach` keeps each
    law near its centre, in the directions that the readings see anywhere.
    """

    def __init__(self, centres: Array, gradients: Array, hessians: Array, reach: float) -> None:
        curvatures, axes = np.linalg.eigh(hessians.mean(axis=0))
        seen = (axes * (1 - 1 / (1 + np.maximum(curvatures, 0)))) @ axes.T
        curvatures, axes = np.linalg.eigh(hessians + seen / reach**2)
        precisions = 1 + np.maximum(curvatures, 0)
        along = np.einsum("mj,mjk->mk", centres + gradients, axes) / precisions
        dimension = centres.shape[1]
        self._means = np.vstack(
            [centres - np.einsum("mk,mjk->mj", along, axes), np.zeros(dimension)]
        )
        self._axes = np.concatenate([axes, np.eye(dimension)[None]])
        self._roots = np.sqrt(np.vstack([precisions, np.ones(dimension)]))
        self._shares = np.r_[np.full(len(centres), (1 - PRIOR_SHARE) / len(centres)), PRIOR_SHARE]
        self._constants = np.log(self._shares) + np.log(self._roots).sum(axis=1)
        self._whitening = self._axes * self._roots[:, None]

    def _log_density(self, scores: Array) -> Array:
        white = (scores - self._means[:, None]) @ self._whitening
        logs = self._constants[:, None] - np.einsum("mnk,mnk->mn", white, white) / 2
        largest = logs.max(axis=0)
        return largest + np.log(np.exp(np.maximum(logs - largest, -200)).sum(axis=0))

    def __call__(self, scores: Array, random: RandomState) -> tuple[Array, Array]:
        chosen = random.choice(len(self._shares), len(scores), p=self._shares)
        along = random.standard_normal(scores.shape) / self._roots[chosen]
        moved = self._means[chosen] + np.einsum("nk,njk->nj", along, self._axes[chosen])
        return moved, self._log_density(scores) - self._log_density(moved)


@dataclass(frozen=True, eq=False)
class Redraw:
    """One of the `columns` is drawn anew from the prior. That is how a discrete input changes."""

    columns: Indices

    def __call__(self, scores: Array, random: RandomState) -> tuple[Array, Array]:
        moved = scores.copy()
        chosen = np.arange(len(scores)), random.choice(self.columns, len(scores))
        moved[chosen] = random.standard_normal(len(scores))
        return moved, (moved[chosen] ** 2 - scores[chosen] ** 2) / 2
