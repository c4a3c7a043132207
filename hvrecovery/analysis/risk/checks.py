"""Correct a margin model's probability by real solves at random points near the limit.

A margin model, or *belief*, gives each point a chance π of failing. The truth is E[π] + E[I − π],
where I is 1 for a point that fails. The second term is estimated by importance sampling, from
points that are drawn where the belief is unsure, before it has seen them. So a poor belief costs
solves, but adds no bias. The idea is from Dubourg, Deheeger and Sudret, *Metamodel-based importance
sampling for structural reliability analysis*.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from ...types import Array, Indices
from .learner import MarginModel

WIDENING = 2.0  # of a belief's standard deviation, for the region that is checked
INSIDE = 0.03  # the weight of a point that surely fails, beside 0.5 for one that is in doubt
UNSEEN = 0.1  # a check is outdated once this share of the probability lies where it did not look


@dataclass(eq=False)
class Check:
    """A `population` from the widened region, of which the `drawn` points are solved.

    Each point stands for its share of `masses`. The `factors` weigh the drawn ones, and `outcomes`
    are 1 for those that fail, 0 for the others, and NaN where the solve gave no answer.
    """

    belief: MarginModel
    limit: float
    population: Array
    masses: Array
    chances: Array
    drawn: Indices
    factors: Array
    expected_variance: float
    outcomes: Array

    @classmethod
    def draw(
        cls,
        belief: MarginModel,
        limit: float,
        u: Array,
        weights: Array,
        count: int,
        random: np.random.Generator,
    ) -> "Check":
        """Choose the points to solve, from weighted draws of the law times the widened chance."""
        population, which = np.unique(u, axis=0, return_inverse=True)
        mean, spread = belief(population)
        chances = ndtr((mean - limit) / spread)
        widened = np.maximum(ndtr((mean - limit) / (WIDENING * spread)), 1e-12)
        masses = np.bincount(which.ravel(), weights) / widened
        doubts = np.sqrt(chances * (1 - chances)) + np.minimum(widened, 1 - widened)
        shares = masses * (doubts / 2 + INSIDE * widened)
        shares /= shares.sum()
        order = np.argsort(mean / spread, kind="stable")  # so that the draws are stratified
        places = np.searchsorted(
            np.cumsum(shares[order]), (np.arange(count) + random.random()) / count
        )
        drawn, times = np.unique(order[np.minimum(places, len(order) - 1)], return_counts=True)
        factors = times * masses[drawn] / shares[drawn] / count
        cautious = ndtr((mean - limit) / (1.3 * spread))
        errors = cautious * (1 - chances) ** 2 + (1 - cautious) * chances**2
        variance = np.sum(masses**2 * errors * (1 / (count * shares) + 4))
        return cls(
            belief, limit, population, masses, chances, drawn, factors, float(variance), np.zeros(0)
        )

    @property
    def points(self) -> Array:
        return self.population[self.drawn]


@dataclass(frozen=True)
class ProbabilityCorrection:
    """The truth is `ratio` times a model's probability, within a factor exp(`log_half_width`).

    If all solves without an answer had failed, the ratio would be higher by `unknown[1]`; if none,
    lower by `unknown[0]`.
    """

    ratio: float
    log_half_width: float
    unknown: tuple[float, float]
    checks: int  # that still hold


def correction(
    checks: list[Check], belief: MarginModel, failing: Array
) -> ProbabilityCorrection | None:
    """Correct the latest model, which has these `failing` points. None if no check still holds."""
    ratios, expected, observed, unknown, unseen = [], [], [], [], []
    solves = 0
    for check in checks:
        looked = check.belief.chance(failing, check.limit, WIDENING) > 0.02
        chances = belief.chance(failing, check.limit)
        share = float(np.sum(chances * ~looked) / (chances.sum() or 1))
        believed = check.masses @ belief.chance(check.population, check.limit)
        if share > UNSEEN or not believed > 0:
            continue
        guesses = check.chances[check.drawn]
        is_unknown = np.isnan(check.outcomes)
        terms = check.factors * np.where(is_unknown, 0, check.outcomes - guesses)
        ratios.append((check.masses @ check.chances + terms.sum()) / believed)
        expected.append(check.expected_variance / believed**2 + 1e-12)
        observed.append(terms @ terms / believed**2)
        factors = check.factors * is_unknown / believed
        unknown.append([factors @ guesses, factors @ (1 - guesses)])
        unseen.append(share)
        solves += len(terms)
    if not ratios:
        return None
    weights = 1 / np.array(expected)  # which the outcomes have no say in
    weights /= weights.sum()
    ratio = float(weights @ ratios)
    if ratio <= 0:
        return None
    variance = max(weights**2 @ expected, weights**2 @ observed)
    variance += (1 / solves) ** 2  # solves that all agree with the belief still prove only so much
    log_half_width = (
        stdtrit(max(solves, 2), 0.975) * math.sqrt(variance) / min(1.0, ratio) + weights @ unseen
    )
    below, above = (weights @ unknown).tolist()
    return ProbabilityCorrection(ratio, float(log_half_width), (below, above), len(ratios))
