"""α(L) for every set L of one size: exhaustive search, and the pick-l bounds.

From Cho, Vijay Mishra and Xu, "Computable performance guarantees for compressed sensing matrices".
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import combinations
from math import comb

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...parallel.comm import Comm
from ...parallel.memory import require_memory
from ...types import Array
from .programs import interruptible, model, solution
from .search import Search, blocks, share

DAY = 86_400.0


def refuse_hopeless(count: int, what: str, seconds: float, comm: Comm) -> None:
    if seconds > DAY * comm.size:
        number = f"{count:,}" if count < 10**24 else f"{Decimal(count):.2e}"
        raise InputError(
            f"this solver needs {number} {what}, which would take more than a day. "
            "Use the default solver, with a time limit if need be."
        )


def subset_values(search: Search, sets: Sequence[Sequence[int]], k: int) -> tuple[Array, Array]:
    """Upper bounds on α(L), by 2^(|L| − 1) programs each, and the best null vector met for k."""
    values = np.zeros(len(sets))
    n = search.space.columns
    best = np.zeros(n)
    best_share = 0.0
    for i, members in enumerate(sets):
        cost = np.zeros(n)
        cost[list(members)] = 1
        for step in range(1, 2 ** (len(members) - 1) + 1):
            bound, vector = search.program(cost)
            values[i] = max(values[i], bound)
            if (found := float(share(vector, k))) > best_share + 1e-12:
                best = vector
                best_share = found
            cost[members[(step & -step).bit_length() - 1]] *= -1  # a Gray code: one sign at a time
    return values, best


def _all_values(search: Search, size: int, k: int) -> Iterator[Array]:
    n, width = search.space.basis.shape
    count = comb(n, size) << (size - 1)
    seconds = min(count, 10**100) * (1e-4 + 3e-7 * n * width)
    refuse_hopeless(count, f"linear programs for {size} columns at a time", seconds, search.comm)

    def solve(sets: list[tuple[int, ...]]) -> tuple[Array, Array]:
        search.program.forget()
        return subset_values(search, sets, k)

    step = max(1, min(comb(n, size) // 8, 64 >> (size - 1)))
    for found in search.rounds(solve, blocks(combinations(range(n), size), step)):
        for values, vector in found:
            search.offer(vector)
            yield values


def table(search: Search, size: int, k: int) -> Array:
    """α(L) for the sets L of `size` columns, in the order of `itertools.combinations`."""
    if size not in search.tables:
        search.tables[size] = np.concatenate(list(_all_values(search, size, k)))
        search.cap(size, search.tables[size].max())
    return search.tables[size]


def exhaustive_search(search: Search, k: int, verdict_only: bool) -> None:
    largest = 0.0
    for values in _all_values(search, k, k):
        largest = max(largest, values.max())
        if verdict_only and search.verdict(k) == "fails":
            return
    search.cap(k, largest)


def pick_bound(values: Array, size: int, k: int) -> float:
    """The sum of the C(k, l) largest α(L), over the C(k − 1, l − 1) sets that hold one column."""
    return float(np.sort(values)[-comb(k, size) :].sum() / comb(k - 1, size - 1))


def pick(search: Search, k: int, verdict_only: bool, size: int) -> None:
    size = min(size, k)
    search.cap(k, pick_bound(table(search, size, k), size, k))


def optimised_pick(search: Search, k: int, verdict_only: bool, size: int) -> None:
    """Pick-l with weights g ≥ 0 on the sets, whose sum is limited over those that hold any B."""
    pick(search, k, verdict_only, size)
    size = min(size, k)
    n = search.space.columns
    if search.done(k, verdict_only):
        return
    values = table(search, size, k)
    most = 1 / comb(k - 1, size - 1)
    needed = 500.0 * len(values) * 2**size * search.comm.size
    require_memory(needed, search.comm, f"optimised pick-{size}", "Use the basic bound.")

    def solve(_: None) -> float:
        numbers: dict[tuple[int, ...], int] = {}
        rows = [
            numbers.setdefault(part, len(numbers))
            for members in combinations(range(n), size)
            for count in range(size)
            for part in combinations(members, count)
        ]
        columns = np.repeat(np.arange(len(values)), 2**size - 1)
        holds = sparse.csc_array((np.ones(len(rows)), (rows, columns)))
        limits = most * np.array([comb(k - len(part), size - len(part)) for part in numbers])
        highs = interruptible(model(-values, holds, (-np.inf, limits), (0, most)), search.expired)
        prices = (-np.array(solution(highs, search.check).row_dual)).clip(min=0)
        return limits @ prices + most * (values - prices @ holds).clip(min=0).sum()  # weak duality

    search.cap(k, search.map(solve, [None])[0])
