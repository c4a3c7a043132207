"""Candidates spread over ranks, in chunks that do not depend on the rank count.

Every sum runs within a chunk and then over the chunks in order, so results agree to the last bit
on any number of ranks. Arrays with one number a candidate are whole on every rank.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np
from scipy.linalg.lapack import dgeqrf

from ...parallel.comm import Comm, any_size
from ...parallel.layout import Layout
from ...types import Array, Indices

T = TypeVar("T")
CHUNK_ROWS = 4096


def condensed(rows: Array) -> Array:
    """Return at most r rows with the same Gram matrix as these rows, of r entries each."""
    rows = rows.reshape(-1, rows.shape[-1])
    if len(rows) <= (width := rows.shape[1]):
        return rows
    # Most calls are small, and NumPy's own QR spends more on its wrapping than on the work.
    return dgeqrf(rows, lwork=64 * width)[0][:width] * _upper(width)


@lru_cache(maxsize=4)
def _upper(width: int) -> np.ndarray:
    return ~np.tri(width, k=-1, dtype=bool)


def times(blocks: Array, matrix: Array) -> Array:
    """`blocks @ matrix`, as one product."""
    product = blocks.reshape(-1, blocks.shape[-1]) @ matrix
    return product.reshape(*blocks.shape[:-1], matrix.shape[1])


def squares(blocks: Array) -> Array:
    """Each block's squared Frobenius norm."""
    return np.einsum("iqr,iqr->i", blocks, blocks)


@dataclass(frozen=True, eq=False)
class Chunks:
    """Runs of `size` candidates; each rank owns whole runs, or none."""

    layout: Layout
    size: int

    @classmethod
    def of(cls, count: int, rows_each: int, comm: Comm, *, most: int = CHUNK_ROWS) -> "Chunks":
        size = max(1, min(most, CHUNK_ROWS // rows_each))
        bounds = size * Layout.even(-(-count // size), comm).bounds
        return cls(Layout(comm, np.minimum(bounds, count)), size)

    @property
    def mine(self) -> list[slice]:
        start, stop = self.layout.owned.start, self.layout.owned.stop
        return [slice(i, min(i + self.size, stop)) for i in range(start, stop, self.size)]

    def collect(self, results: Iterable[T]) -> list[T]:
        """The results of all chunks in order, from those of this rank's."""
        return [result for part in self.layout.comm.allgather(list(results)) for result in part]


@dataclass(frozen=True, eq=False)
class Candidates:
    """The candidates `numbers`, of those whose q × r `blocks` the ranks own."""

    chunks: Chunks
    blocks: Array
    numbers: Indices

    def __len__(self) -> int:
        return len(self.numbers)

    def only(self, numbers: Indices) -> "Candidates":
        return replace(self, numbers=numbers)

    def map(self, task: Callable[[Array], Array]) -> Array:
        """`task(blocks)`, which has one row a block, for all candidates."""
        parts = self.chunks.collect(task(self._blocks(run)) for run in self.chunks.mine)
        return np.concatenate(parts)[self.numbers]

    def rows(self, weights: Array) -> Array:
        """A few rows whose Gram matrix is Σ wₖ BₖᵀBₖ."""
        roots = np.zeros(self.chunks.layout.total)
        roots[self.numbers] = np.sqrt(weights)

        def part(run: slice) -> Array:
            used = roots[run] > 0
            return condensed(self._blocks(run)[used] * roots[run][used, None, None])

        return condensed(np.vstack(self.chunks.collect(map(part, self.chunks.mine))))

    def fetch(self, places: Indices) -> Array:
        """The blocks at these places. Collective, but each rank may ask for others."""
        layout = self.chunks.layout
        wanted = self.numbers[places]
        if layout.comm.size == 1:
            return self.blocks[wanted]
        order = np.argsort(wanted)
        asked = layout.comm.alltoall([wanted[order[run]] for run in layout.shares(wanted[order])])
        answers = [self.blocks[each - layout.owned.start] for each in asked]
        parts = any_size(layout.comm).alltoall(answers)
        return np.concatenate(parts)[np.argsort(order)]

    def merged(self, groups: list[Indices]) -> Array:
        """One block for each group, with the information of all its members."""
        mine = groups[Layout.even(len(groups), self.chunks.layout.comm).owned]
        blocks = self.fetch(np.concatenate([np.zeros(0, int), *mine]))
        ends = np.cumsum([len(group) for group in mine], dtype=int)
        parts = self.chunks.collect(map(condensed, np.split(blocks, ends)[:-1]))
        merged = np.zeros((len(parts), max(map(len, parts)), self.blocks.shape[2]))
        for block, part in zip(merged, parts, strict=True):
            block[: len(part)] = part
        return merged

    def _blocks(self, run: slice) -> Array:
        first = self.chunks.layout.owned.start
        return self.blocks[run.start - first : run.stop - first]
