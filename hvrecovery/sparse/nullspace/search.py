"""What every method shares: the bounds so far, the clock, and work dealt over the ranks."""

import signal
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from ...parallel.comm import Comm
from ...parallel.stopping import handling
from ...types import Array
from .programs import LinearProgram
from .space import NullSpace, fails_exactly

T = TypeVar("T")
R = TypeVar("R")

CLOSED = 1e-8  # bounds this near have met
ROUND = 48  # tasks between exchanges; the same on up to 48 ranks, and so is every bit of a result


class SearchEnded(Exception):
    """The search ends early, for the reason given. The bounds stay valid."""


class Search:
    """`lower[k]` ≤ α_k ≤ `upper[k]` for every k, to within `tolerance`, the same on all ranks."""

    def __init__(self, matrix: Array, space: NullSpace, comm: Comm, deadline: float) -> None:
        self.matrix = matrix
        self.space = space
        self.comm = comm
        self.deadline = deadline
        n = space.columns
        self.tolerance = 2 * CLOSED + 2 * float(np.sqrt(n)) * space.drift
        self.lower = np.zeros(n + 1)
        self.upper = np.append(0, np.full(n, float(space.dimension > 0)))
        self.vectors: list[Any] = [None] * (n + 1)  # the null vectors that attain `lower`
        self.least_failing = n + 1
        self.program = LinearProgram(space, self.expired, self.check)
        self.tables: dict[Any, Any] = {}  # what a method keeps from one k to the next
        self.on_change: Callable[[], None] = lambda: None
        self.interrupted = False

    def offer(self, vector: Array) -> None:
        """Raise the lower bounds to what a null vector shows."""
        if not vector.any():
            return
        vector = vector / np.abs(vector).sum()
        shares = np.append(0, np.sort(np.abs(vector))[::-1].cumsum()).clip(max=1)
        better = np.flatnonzero(shares > self.lower + 1e-12)
        if not len(better) or np.abs(self.space.project(vector) - vector).sum() > CLOSED / 10:
            return  # nothing new, or mere rounding errors, scaled up
        for k in better.tolist():
            self.lower[k] = shares[k]
            self.vectors[k] = vector
        near, clear = np.searchsorted(shares, [0.5 - self.tolerance, 0.5 + self.tolerance]).tolist()
        self.least_failing = min(self.least_failing, clear)
        if 0 < near < self.least_failing and fails_exactly(self.matrix, vector, near):
            self.least_failing = near
            self.vectors[near] = vector
        self.on_change()

    def cap(self, k: int, bound: float) -> None:
        """Record α_k ≤ bound. It holds for smaller k too, and α_j ≤ (j / k) α_k for larger j."""
        if bound < self.upper[k]:
            self.cap_all(bound * np.maximum(1, np.arange(1, len(self.upper)) / k))

    def cap_all(self, bounds: Array) -> None:
        """Record bounds on α_1, α_2, …, α_n."""
        np.minimum(self.upper[1:], bounds, out=self.upper[1:])
        self.on_change()

    @property
    def most_certified(self) -> int:
        return int(np.count_nonzero(self.upper[1:] + self.tolerance < 0.5))

    def verdict(self, k: int) -> str:
        if k >= self.least_failing:
            return "fails"
        return "holds" if self.upper[k] + self.tolerance < 0.5 else "undecided"

    def done(self, k: int, verdict_only: bool) -> bool:
        met = self.upper[k] - self.lower[k] <= CLOSED
        return bool(met or (verdict_only and self.verdict(k) != "undecided"))

    def expired(self) -> bool:
        return self.interrupted or time.monotonic() > self.deadline

    def check(self) -> None:
        """Raise if the search is to end.

        It is for the tasks of `map`, which makes all ranks stop together.
        """
        if self.expired():
            raise SearchEnded("interrupt" if self.interrupted else "time limit")

    def map(self, task: Callable[[T], R], items: list[T]) -> list[R]:
        """`[task(item) for item in items]` on every rank, each computed by one."""
        comm = self.comm
        mine = []
        failure = None
        try:
            for item in items[comm.rank :: comm.size]:
                self.check()
                mine.append(task(item))
        except Exception as error:
            failure = error
        parts, failures = zip(*comm.allgather((mine, failure)), strict=True)
        if first := next(filter(None, failures), None):
            raise first
        self.on_change()
        return [parts[i % comm.size][i // comm.size] for i in range(len(items))]

    def rounds(self, task: Callable[[T], R], items: Iterable[T]) -> Iterator[list[R]]:
        """`map` over a long stream, a round at a time."""
        items = iter(items)
        while batch := list(islice(items, max(ROUND, self.comm.size))):
            yield self.map(task, batch)

    def catching_interrupts(self) -> AbstractContextManager[None]:
        """Let Ctrl-C end the search at the next exchange, not in the middle of one."""
        return handling([signal.SIGINT], lambda *_: setattr(self, "interrupted", True))


def blocks(items: Iterable[T], size: int) -> Iterator[list[T]]:
    items = iter(items)
    while block := list(islice(items, size)):
        yield block


def share(vectors: Array, k: int) -> Array:
    """The share of each vector's ℓ¹ norm that its k largest entries hold."""
    sizes = np.abs(vectors)
    return np.partition(sizes, -k)[..., -k:].sum(axis=-1) / sizes.sum(axis=-1).clip(min=1e-300)
