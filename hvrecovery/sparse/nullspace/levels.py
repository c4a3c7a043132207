"""The default exact method: a level-wise search over signed sets, screened without LPs.

If a null vector shows α_k > goal, the signs c of its j largest entries have v(c) > (j / k) goal,
for every j. So only such sets are extended, by every other signed column.
"""

from functools import partial
from itertools import islice
from math import comb

import numpy as np

from ...types import Array, Indices
from .ascent import ascend, sharpen_singles, single_bounds
from .screening import Screen
from .search import CLOSED, ROUND, Search, share
from .signed_sets import SignedSets, costs_of

BLOCK = 2**18  # entries of the candidates that one task screens
NEARLY = 1.1  # the exact pick-1 bound may close a ratio this small
MOST_CODES = 2**24  # held by all levels together; a fuller level is searched depth first


def level_search(search: Search, k: int, verdict_only: bool) -> None:
    screen = Screen(search.space, search.check)
    singles = single_bounds(search, screen)
    if verdict_only and search.upper[k] < NEARLY * 0.5:
        sharpen_singles(search, k, verdict_only)
    if not search.done(k, verdict_only):
        ascend(search, screen, k)
    if k == 1 or search.upper[k] < NEARLY * search.lower[k]:
        sharpen_singles(search, k, verdict_only)
    long = comb(len(singles), k) << k > 10**9
    for floor, deciding in [(0.5 - 2 * search.tolerance, True), (0.0, verdict_only)]:
        goal = 1.0  # before a long sweep, far cheaper ones bring the upper bound down
        while long and not search.done(k, deciding):
            goal = 0.87 * min(goal, search.upper[k])
            if goal <= NEARLY * max(floor, search.lower[k]):
                break
            _sweep(search, screen, k, goal, deciding)
        _sweep(search, screen, k, floor, deciding)


def _sweep(search: Search, screen: Screen, k: int, floor: float, verdict_only: bool) -> None:
    """Find α_k, or show that it is at most `floor`."""
    singles = search.tables["singles"][0]
    n = search.space.columns
    stack = [SignedSets(2 * np.arange(n, dtype=np.int32)[:, None], singles, singles, k)]
    unresolved = 0.0  # the largest bound that a linear program has left on a whole set
    while k > 1 and stack and not search.done(k, verdict_only):
        level = stack[-1]
        goal = max(floor, search.lower[k] + CLOSED / 2)
        step = max(1, BLOCK // (2 * n * n))
        tasks = max(ROUND, search.comm.size)
        if level.size + 1 == k:  # the first sets are the likeliest to raise the goal
            tasks = min(tasks, 2 + level.extended // step)
        parts = list(islice(level.waiting(goal, step), tasks))
        if parts and level.kept_count * (level.size + 1) * k < MOST_CODES:
            task = partial(_extend, search, screen, level, goal)
            for sets, bounds, vector in search.map(task, parts):
                if level.size + 1 < k:
                    level.keep(sets, bounds)
                else:
                    unresolved = bounds.max(initial=unresolved)
                    search.offer(vector)
            level.extended = parts[-1].stop
        elif level.kept:
            stack.append(level.next_level())
            if not parts:
                del stack[-2]
        else:
            stack.pop()
        found = search.lower[k] + CLOSED / 2
        search.cap(k, max(goal, found, unresolved, *(level.open_bound() for level in stack)))


def _extend(
    search: Search, screen: Screen, level: SignedSets, goal: float, part: slice
) -> tuple[Indices, Array, Array]:
    """The extensions that survive, and their bounds.

    At the last level none do: the bounds are those of linear programs, with the best null vector.
    """
    n = search.space.columns
    k = level.k
    size = level.size + 1

    def survivors(sets: Indices, bounds: Array, limit: float) -> tuple[Indices, Array]:
        step = max(1, BLOCK // n)
        for start in range(0, len(sets), step):
            rows = slice(start, start + step)
            costs = costs_of(sets[rows], n, screen.dtype)
            screened = screen.below(costs, limit, 30 if size < k else 150)
            bounds[rows] = np.minimum(bounds[rows], screened)
        return sets[bounds > limit], bounds[bounds > limit]

    sets, bounds = survivors(*level.extensions(part, goal), goal * size / k)
    best = np.zeros(n)
    solved = []
    if size < k:
        return sets, bounds, best
    search.program.forget()
    while len(sets):
        i = bounds.argmax()
        bound, vector = search.program(costs_of(sets[i : i + 1], n, float)[0])
        solved.append(bound)
        sets = np.delete(sets, i, axis=0)
        bounds = np.delete(bounds, i)
        if share(vector, k) > goal:
            best = vector
            goal = float(share(vector, k)) + CLOSED / 4
            sets, bounds = survivors(sets, bounds, goal)
            solved.append(goal)  # stands for the sets just dropped
    return sets, np.array(solved), best
