"""The probability that a cheap margin is positive, with draws from where it is.

Subset simulation finds the region, in all its parts. Importance sampling then measures it far more
cheaply, unless its shape does not suit that. Both work in independent groups with seeds of their
own, so the result is the same on any number of ranks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.special import stdtrit

from ...inputs.designs import Stream, generator
from ...parallel.collective_errors import errors_on_all_ranks, on_root
from ...parallel.comm import Comm, any_size
from ...types import Array
from .shifted import Shifted, mixture_for
from .subset import KEPT, Margin, SubsetLevel, last_level
from .variables import Variables

T = TypeVar("T")

GROUPS = 8  # at a time
MOST_KEPT = 16_000  # draws of a region
WORST_VARIANCE = 200  # of one weighted draw, beyond which subset simulation does as well


@dataclass(frozen=True, eq=False)
class Region:
    """The `probability` is within a factor of exp(`log_half_width`), at 95%.

    The draws `u` have positive `margins`, and `weights` that add up to 1. If there are none, the
    probability is 0, and `log_half_width` is an upper bound.
    """

    probability: float
    log_half_width: float
    u: Array
    margins: Array
    weights: Array

    @property
    def interval(self) -> tuple[float, float]:
        if not self.probability:
            return 0.0, self.log_half_width
        factor = math.exp(self.log_half_width)
        return self.probability / factor, min(1.0, self.probability * factor)


@dataclass(frozen=True, eq=False)
class Integrator:
    """It aims at a `log_half_width`, and gives up after about `most` values of the margin."""

    variables: Variables
    seed: int
    comm: Comm
    most: int
    log_half_width: float = 0.03

    def _in_groups(
        self, task: Callable[[np.random.Generator], T], stage: int, start: int
    ) -> list[T]:
        numbers = range(start, start + GROUPS)[self.comm.rank :: self.comm.size]
        with errors_on_all_ranks(self.comm):
            mine = {k: task(generator(self.seed, Stream.RISK, stage, k)) for k in numbers}
        every = {k: v for part in any_size(self.comm).allgather(mine) for k, v in part.items()}
        return [every[k] for k in sorted(every)]

    @property
    def _population(self) -> int:
        """The mean of more dimensions takes more draws to find."""
        return int(np.clip(4 * self.variables.dimension, 600, 4000))

    def region(self, margin: Margin) -> Region:
        """All ranks call this."""
        levels = self._in_groups(
            lambda r: last_level(margin, self.variables, self._population, r), 0, 0
        )
        found = [level.above(0) for level in levels]
        if not any(len(each.u) for each in found):
            bound = max(3 * level.probability / (KEPT * len(level.u)) for level in levels)
            return Region(0.0, bound, found[0].u, np.zeros(0), np.zeros(0))
        pilot = _of_levels(found)
        if self.variables.is_normal:
            random = generator(self.seed, Stream.RISK, 1)
            mixture = on_root(
                self.comm,
                lambda: mixture_for(margin, pilot.u, pilot.probability, random, exact=True),
            )
            region = self._by_importance(margin, mixture)
            # A mixture that had missed a part of the region would give too little.
            if (
                region
                and math.log(pilot.probability / region.probability) < 2 * pilot.log_half_width
            ):
                return region
        return self._by_subsets(margin, found)

    def _by_importance(self, margin: Margin, mixture: Shifted) -> Region | None:
        """None if the mixture does not suit the region."""
        count = 1000

        def group(random: np.random.Generator) -> tuple[Array, Array, Array]:
            u = mixture.draw(count, random)
            inside = (margins := margin(u)) > 0
            return u[inside], margins[inside], mixture.weights(u[inside])

        parts: list[tuple[Array, Array, Array]] = []
        drawn = total = squares = 0.0
        log_half_width = math.inf
        while log_half_width > self.log_half_width and drawn < self.most:
            new = self._in_groups(group, 2, round(drawn / count))
            drawn += GROUPS * count
            total += sum(float(weights.sum()) for _, _, weights in new)
            squares += sum(float(weights @ weights) for _, _, weights in new)
            if not total or squares * drawn > WORST_VARIANCE * total**2:
                return None
            log_half_width = 2 * math.sqrt(max(squares / total**2 - 1 / drawn, 1 / drawn**2))
            if sum(len(u) for u, _, _ in parts) < MOST_KEPT:
                parts += new
        u, margins, weights = map(np.concatenate, zip(*parts, strict=True))
        return Region(min(1.0, total / drawn), log_half_width, u, margins, weights / weights.sum())

    def _by_subsets(self, margin: Margin, pilot: list[SubsetLevel]) -> Region:
        """Find the region by subset simulation, with populations large enough that their bias is
        slight.
        """
        depth = 1 + math.log(_of_levels(pilot).probability, KEPT)
        count = int(np.clip(self.most / (3 * GROUPS * depth), self._population, 5000))

        def group(random: np.random.Generator) -> SubsetLevel:
            level = last_level(margin, self.variables, count, random).above(0)
            kept = random.permutation(len(level.u))[:500]
            return SubsetLevel(level.probability, level.u[kept], level.margins[kept])

        found = self._in_groups(group, 3, 0)
        if not any(len(each.u) for each in found):
            return _of_levels(pilot)
        while (
            _of_levels(found).log_half_width > self.log_half_width
            and len(found) * count * depth < self.most
        ):
            found += self._in_groups(group, 3, len(found))
        return _of_levels(found)

    def level_at(self, margin: Margin, probability: float) -> float:
        """The value that the margin exceeds with that probability. All ranks call this."""
        count = self._population
        rough = self._in_groups(
            lambda r: rough_level(margin, self.variables, count, r, min(0.9, 3 * probability)), 4, 0
        )
        start = float(np.median(rough))
        region = self.region(lambda u: margin(u) - start)
        if region.probability <= probability:  # as where the margin has a plateau
            return start
        order = np.argsort(-region.margins)
        tails = region.probability * np.cumsum(region.weights[order])
        return start + float(np.interp(probability, tails, region.margins[order]))


def rough_level(
    margin: Margin,
    variables: Variables,
    count: int,
    random: np.random.Generator,
    probability: float,
) -> float:
    """Return roughly the value that the margin exceeds with that probability."""
    level = last_level(margin, variables, count, random, probability, goal=math.inf)
    return float(np.quantile(level.margins, 1 - min(1, probability / level.probability)))


def _of_levels(found: list[SubsetLevel]) -> Region:
    """Pool independent estimates, each with its draws, into one region."""
    estimates = np.array([each.probability for each in found])
    error = estimates.std(ddof=1) / math.sqrt(len(found)) / estimates.mean()
    weights = np.concatenate(
        [np.full(len(each.u), each.probability / max(1, len(each.u))) for each in found]
    )
    u, margins = (
        np.vstack([each.u for each in found]),
        np.concatenate([each.margins for each in found]),
    )
    log_half_width = float(stdtrit(len(found) - 1, 0.975) * error)
    return Region(float(estimates.mean()), log_half_width, u, margins, weights / weights.sum())
