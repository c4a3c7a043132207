"""Choose the next solves: where they decide the probability, and where nothing is known yet."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from ...inputs.designs import Stream, generator
from ...inputs.inputs import Inputs
from ...types import Array
from .checks import WIDENING, Check, ProbabilityCorrection, correction
from .learner import Learner, MarginModel, Trend
from .region import rough_level
from .shifted import mixture_for
from .subset import LEAST, Margin, last_level
from .variables import Variables

POPULATION = 1500
LEAST_ROUNDS = 3
POOLED = 5  # of the latest checks
PROBES = 3  # for each input, before a plane that few solves lie on is given up
EXPLORING = 0.25  # of each batch


def uncertain(belief: MarginModel, widening: float = 1.0) -> Margin:
    """The margin with its error, whose size is one more variable."""

    def margin(u: Array) -> Array:
        mean, spread = belief(u[:, :-1])
        return mean + widening * spread * u[:, -1]

    return margin


@dataclass(frozen=True, eq=False)
class SearchState:
    """What is known before a batch. Without a `correction`, no real solve has checked it."""

    belief: MarginModel
    limit: float
    correction: ProbabilityCorrection | None
    is_done: bool


class FailureSearch:
    """It runs on one rank. With a `tail`, the limit is the margin that is exceeded so often."""

    def __init__(self, inputs: Inputs, seed: int, tolerance: float, tail: float | None) -> None:
        self._variables = Variables(inputs, extra=1)
        self._seed = seed
        self._tolerance = tolerance
        self._tail = tail
        self._learner = Learner()
        self._checks: list[Check] = []
        self._pending: Check | None = None
        self._rounds = 0
        self._quiet_rounds = 0  # since a solve last surprised the belief
        self._probes = 0  # of the planes beyond the first
        self._limit = 0.0

    def review(self, u: Array, margins: Array, trend: Trend, *, is_smooth: bool) -> SearchState:
        """Learn from all solves so far."""
        self._random = random = generator(self._seed, Stream.RISK, 10, self._rounds)
        self._belief = belief = self._learner.belief(
            u, margins, self._limit, trend, is_smooth=is_smooth
        )
        if self._tail:
            self._limit = rough_level(
                uncertain(belief), self._variables, POPULATION, random, self._tail
            )
        limit = self._limit
        widened = uncertain(belief, WIDENING)
        self._draw_population(lambda v: widened(v) - limit)
        planes = belief.features.planes
        is_vague = planes.supports(u)[1:] < 1.5 * u.shape[1]
        self._follows_planes = bool(is_vague.any()) and self._probes < PROBES * u.shape[1]
        is_settled = self._quiet_rounds >= LEAST_ROUNDS - 1 and self._rounds >= LEAST_ROUNDS
        is_settled &= not self._follows_planes
        population = self._population
        if not len(population):
            is_done = is_settled and self._rounds >= 2 * LEAST_ROUNDS and margins.max() <= limit
            self._probability = LEAST
            return SearchState(belief, limit, None, is_done)
        ratios = belief.chance(population, limit) / np.maximum(
            belief.chance(population, limit, WIDENING), 1e-12
        )
        masses = self._weights * ratios + 1e-300
        self._probability = max(LEAST, masses.sum())
        failing = population[random.choice(len(masses), 500, p=masses / masses.sum())]
        found = (
            correction(self._checks[-POOLED:], belief, failing) if margins.max() > limit else None
        )
        is_narrow = found is not None and found.log_half_width <= math.log1p(self._tolerance)
        is_done = (
            is_settled and is_narrow and found is not None and found.checks >= LEAST_ROUNDS - 1
        )
        return SearchState(belief, limit, found, is_done)

    def _draw_population(self, margin: Margin) -> None:
        """Points with a positive margin, whose weights add up to its probability."""
        self._level = last_level(margin, self._variables, POPULATION, self._random)
        found = self._level.above(0)
        u, weights = found.u, np.full(len(found.u), found.probability / max(1, len(found.u)))
        if len(u):
            mixture = mixture_for(margin, u, found.probability, self._random)
            drawn = mixture.draw(2 * POPULATION, self._random)
            drawn = drawn[margin(drawn) > 0]
            shares = mixture.weights(drawn) / (2 * POPULATION)
            if shares.sum() ** 2 > 50 * (shares @ shares) and shares.sum() > found.probability / 2:
                u, weights = drawn, shares
        self._population = u[:, :-1]
        self._weights = weights

    def batch(self, u: Array, count: int) -> Array:
        """The next points, after a `review`."""
        exploring = int((2 if self._follows_planes else 1) * EXPLORING * count)
        self._pending = None
        if len(self._population) >= count:
            weighted = self._population, self._weights
            self._pending = Check.draw(
                self._belief, self._limit, *weighted, count - exploring, self._random
            )
            chosen = self._pending.points
        else:  # the likeliest to fail, though none is likely to
            order = np.argsort(-self._level.margins)[: POPULATION // 4]
            chosen = _far_apart(self._level.u[order, :-1], u, count - exploring)
        return np.vstack([chosen, self._unexplored(np.vstack([u, chosen]), count - len(chosen))])

    def _unexplored(self, u: Array, count: int) -> Array:
        """Points that are far from all solves, a little further out than the region's nearest.

        Another region that matters would reach that sphere. In many dimensions no design can cover
        it, so half the points go where the solves hint at a second way to fail.
        """
        dimension = u.shape[1]
        distance = min(7.0, max(0.0, -ndtri(self._probability)) + 1)
        directions = self._random.standard_normal((POPULATION, dimension))
        radii = math.sqrt(distance**2 + dimension - 1) * self._random.uniform(
            0.85, 1, (POPULATION, 1)
        )
        candidates = radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        mean, spread = self._belief(candidates)
        scores = (mean - self._limit) / spread
        doubtful = np.argsort(np.where(scores > 0, np.inf, -scores))[: POPULATION // 2]
        hinted = self._on_other_planes(count * (3 if self._follows_planes else 2) // 4, distance)
        self._probes += len(hinted)
        return np.vstack([hinted, _far_apart(candidates[doubtful], u, count - len(hinted))])

    def _on_other_planes(self, count: int, farthest: float) -> Array:
        """Random points at the limit of the planes beyond the first, or as near as matters."""
        planes = self._belief.features.planes
        draws = self._random.standard_normal((count, planes.slopes.shape[1]))
        if len(planes.offsets) == 1:
            return draws[:0]
        which = 1 + (self._rounds + np.arange(count)) % (len(planes.offsets) - 1)
        normals = planes.normals[which]
        distances = (self._limit - planes.offsets) / np.maximum(
            np.linalg.norm(planes.slopes, axis=1), 1e-300
        )
        moves = np.clip(distances[which], 0, farthest) - np.sum(draws * normals, axis=1)
        return draws + moves[:, None] * normals

    def record_outcomes(self, u: Array, margins: Array) -> None:
        """Take in the margins of the latest batch, with NaN for solves that failed."""
        known = ~np.isnan(margins)
        checked = len(self._pending.drawn) if self._pending else len(u)
        is_checked = np.arange(len(u)) < checked
        self._learner.foresee(u[known], margins[known], is_checked[known])
        if self._pending:
            self._pending.outcomes = np.where(known, margins > self._limit, np.nan)[:checked]
            self._checks = [*self._checks[-POOLED:], self._pending]
        mean, spread = self._belief(u)
        gap = self._limit - mean
        # A solve that covers much of its way to the limit unforeseen may be near another region.
        surprises = (ndtr(-gap / spread) < 1e-3) & (
            margins - mean > np.maximum(4 * spread, gap / 4)
        )
        self._quiet_rounds = 0 if surprises.any() else self._quiet_rounds + 1
        self._rounds += 1


def _far_apart(candidates: Array, known: Array, count: int) -> Array:
    """Some candidates, each the farthest from all earlier points."""
    distances = cdist(candidates, known[-1000:]).min(axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(
            distances, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1)
        )
    return candidates[chosen]
