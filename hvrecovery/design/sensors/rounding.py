"""From weights to sensors: sum-up rounding, greedy selection and swaps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...types import Array, Indices
from .candidates import Candidates, condensed
from .posterior import SensorPosterior

MOST_LEAVING, MOST_ENTERING = 200, 600  # the sensors and the other candidates that swaps try
CHEAP_WORK, MOST_WORK = 1e8, 2e10  # multiplications
SHUFFLES = 8
Belief = Any  # a Posterior, or the E criterion's Precision


def sum_up(weights: Array) -> Indices:
    """Where the running sum of the weights passes a half."""
    return np.flatnonzero(np.diff(np.floor(np.cumsum(weights) + 0.5 + 1e-9), prepend=0))


def rounded(weights: Array, order: Indices, budget: int) -> Indices:
    """Exactly `budget` sensors by sum-up rounding in this order, whatever the weights' sum."""
    scores = weights.copy()
    scores[order[sum_up(weights[order])]] += 2
    return _least(-scores, budget)


def value_of(known: Belief, candidates: Candidates, sensors: Indices) -> float:
    return known.given(candidates.rows(_indicator(sensors, len(candidates)))).value


def greedy(known: Belief, candidates: Candidates, budget: int) -> Indices:
    """Add the sensor that helps most, `budget` times."""
    chosen: list[int] = []
    for _ in range(budget):
        gains = candidates.map(known.gains)
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
        known = known.given(candidates.fetch(np.array(chosen[-1:])))
    return np.sort(np.array(chosen, dtype=int))


def best_rounding(
    known: Belief,
    candidates: Candidates,
    weights: Array,
    gradient: Array,
    order: Indices,
    budget: int,
    bound: float,
    tolerance: float,
) -> Indices:
    """The best of several roundings and greedy selection, each improved by swaps.

    The search ends within `tolerance` of the `bound`. Greedy selection is left out if it costs
    more than some seconds, or if it is not cheap and there is next to nothing left to gain.
    """
    n = len(candidates)
    q, r = candidates.blocks.shape[1:]
    work = budget * n * q * r * r * (1 if q == 1 and isinstance(known, SensorPosterior) else 4)
    random = np.random.default_rng(0)
    enough = bound + tolerance
    best: Indices = np.arange(budget)
    least = np.inf
    tried = set()
    settled = set[bytes]()

    def starts() -> Iterator[Indices]:
        yield from (rounded(weights, each, budget) for each in (np.arange(n), order))
        yield _least(-weights, budget)
        if work <= (MOST_WORK if least > bound + 1e3 * tolerance else CHEAP_WORK):
            yield greedy(known, candidates, budget)
        for _ in range(SHUFFLES if work <= CHEAP_WORK else 0):
            yield rounded(weights, random.permutation(n), budget)

    for start in starts():
        if start.tobytes() not in tried:
            tried.add(start.tobytes())
            sensors, value = _swapped(known, candidates, start, weights, gradient, enough, settled)
            if value < least:
                best = sensors
                least = value
            if least <= enough:
                break
    return best


def _swapped(
    known: Belief,
    candidates: Candidates,
    sensors: Indices,
    weights: Array,
    gradient: Array,
    enough: float,
    settled: set[bytes],
) -> tuple[Indices, float]:
    """Swap among the candidates about which the relaxation is least sure, while that helps.

    `settled` collects the states in which no swap helps, so that no search proves one twice.
    """
    chosen = _indicator(sensors, len(candidates))
    others = np.flatnonzero(chosen == 0)
    merit = gradient - 1e-3 * np.abs(gradient).max() * (weights > 1e-4) * (1 - chosen)
    leaving = sensors[_least(-merit[sensors], MOST_LEAVING)]
    pool = np.concatenate([leaving, others[_least(merit[others], MOST_ENTERING)]])
    chosen[leaving] = 0
    fixed = known.given(candidates.rows(chosen))
    blocks = candidates.fetch(pool)
    k = len(leaving)
    now = fixed.given(blocks[:k])
    failures = 0
    turn = 0
    at_once = isinstance(known, SensorPosterior) and blocks.shape[1] == 1

    def state() -> bytes:
        return np.concatenate(
            [np.flatnonzero(chosen), np.sort(pool[:k]), np.sort(pool[k:])]
        ).tobytes()

    while now.value > enough and failures < (1 if at_once else k) and state() not in settled:
        if at_once:
            changes = now.exchanges(blocks[:k, 0], blocks[k:, 0])
            i, j = divmod(int(changes.argmin()), len(pool) - k)
        else:
            i = turn % k
            turn = turn + 1
            without = fixed.given(condensed(np.delete(blocks[:k], i, axis=0)))
            j = int(without.gains(blocks[k:]).argmax())
        trial = np.arange(len(pool))
        trial[[i, k + j]] = k + j, i
        then = fixed.given(blocks[trial[:k]])
        if then.value < now.value - 1e-14 * abs(now.value):
            now = then
            pool = pool[trial]
            blocks = blocks[trial]
            failures = int(not at_once)
        else:
            failures += 1
    settled.add(state())
    chosen[pool[:k]] = 1
    return np.flatnonzero(chosen), now.value


def _least(values: Array, count: int) -> Indices:
    """The places of the `count` least values, ascending."""
    if count >= len(values):
        return np.arange(len(values))
    return np.sort(np.argpartition(values, count - 1)[:count])


def _indicator(sensors: Indices, count: int) -> Array:
    return np.bincount(sensors, minlength=count).astype(float)
