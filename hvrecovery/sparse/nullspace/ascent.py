"""The opening of the default method: bounds on single columns, and a good null vector."""

import numpy as np

from ...types import Array
from .screening import Screen
from .search import Search, share

STARTS = 96


def signs_of_largest(vectors: Array, k: int) -> Array:
    places = np.argpartition(np.abs(vectors), -k)[..., -k:]
    signs = np.zeros_like(vectors)
    np.put_along_axis(signs, places, np.sign(np.take_along_axis(vectors, places, -1)), -1)
    return signs


def units(columns: np.ndarray, n: int) -> Array:
    return (np.arange(n) == columns[..., None]).astype(float)


def single_bounds(search: Search, screen: Screen) -> Array:
    """An upper bound on α({i}) for each column i."""
    if "singles" not in search.tables:
        n = search.space.columns
        parts = np.array_split(np.arange(n), min(n, 1 + n * n // 2**15))
        found = search.map(lambda part: screen.estimate(units(part, n), 60)[0], parts)
        search.tables["singles"] = np.concatenate(found), np.zeros(n, dtype=bool)
    bounds = search.tables["singles"][0]
    search.cap_all(np.sort(bounds)[::-1].cumsum())
    return bounds


def sharpen_singles(search: Search, k: int, verdict_only: bool) -> None:
    """Solve the programs of the k largest bounds, until these give the pick-1 bound itself."""
    bounds, solved = search.tables["singles"]

    def solve(column: np.ndarray) -> tuple[float, Array]:
        search.program.forget()
        return search.program(units(column, len(bounds)))

    while not search.done(k, verdict_only):
        largest = np.argsort(-bounds, kind="stable")[:k]
        columns = list(largest[~solved[largest]][:STARTS])
        if not columns:
            return
        for column, (bound, vector) in zip(columns, search.map(solve, columns), strict=True):
            bounds[column] = min(bound, bounds[column])
            solved[column] = True
            search.offer(vector)
        search.cap_all(np.sort(bounds)[::-1].cumsum())


def ascend(search: Search, screen: Screen, k: int) -> None:
    """Raise the lower bound: fit a null vector to k signs, take its k largest signs, repeat."""
    n = search.space.columns
    starts = np.argsort(-search.tables["singles"][0], kind="stable")[:STARTS]

    def roughly(columns: np.ndarray) -> Array:
        vectors = screen.estimate(units(columns, n), 10)[1]
        for _ in range(3):
            vectors = screen.estimate(signs_of_largest(vectors, k), 15)[1]
        return vectors

    def exactly(vector: Array) -> Array:
        search.program.forget()
        while True:
            better = search.program(signs_of_largest(vector, k))[1]
            if share(better, k) <= share(vector, k) + 1e-12:
                return better
            vector = better

    parts = np.array_split(starts, min(len(starts), 1 + len(starts) * n // 2**13))
    vectors = np.vstack(search.map(roughly, parts))
    best = list(vectors[np.argsort(-share(vectors, k), kind="stable")[:2]])
    for vector in search.map(exactly, best):
        search.offer(vector)
