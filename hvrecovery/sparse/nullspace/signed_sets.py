"""One level of the search: sets of signed columns, and their extensions, each made once.

A set is an ascending row of codes, 2i for +e_i and 2i + 1 for −e_i. It stands for its negative too.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ...types import Array, Indices


def costs_of(sets: Indices, n: int, dtype: type) -> np.ndarray:
    costs: np.ndarray = np.zeros((len(sets), n), dtype=dtype)
    np.put_along_axis(costs, sets >> 1, 1 - 2 * (sets & 1), axis=1)
    return costs


class SignedSets:
    """Sets of one size in falling order of their `bounds` on v, and the extensions still open."""

    def __init__(self, sets: Indices, bounds: Array, singles: Array, k: int) -> None:
        order = np.argsort(-bounds, kind="stable")
        self.sets = sets[order]
        self.bounds = bounds[order]
        self.size = sets.shape[1]
        self.singles = np.repeat(singles, 2)
        self.k = k
        self.extended = 0
        self.kept: list[tuple[Indices, Array]] = []
        self.kept_count = 0
        self.kept_bound = 0.0

    def keep(self, sets: Indices, bounds: Array) -> None:
        if len(sets):
            self.kept.append((sets, bounds))
            self.kept_count += len(sets)
            self.kept_bound = max(self.kept_bound, bounds.max())

    def next_level(self) -> "SignedSets":
        """Hand over the extensions kept so far."""
        sets, bounds = map(np.concatenate, zip(*self.kept, strict=True))
        self.kept = []
        self.kept_count = 0
        self.kept_bound = 0.0
        return SignedSets(sets, bounds, self.singles[::2], self.k)

    def open_bound(self) -> float:
        """No null vector whose largest entries are a set still open here shows more than this."""
        waiting = self.bounds[self.extended] if self.extended < len(self.bounds) else 0.0
        return self.k * max(waiting / self.size, self.kept_bound / (self.size + 1))

    def waiting(self, goal: float, step: int) -> Iterator[slice]:
        """The sets yet to extend that may lead above `goal`, `step` at a time."""
        end = int(np.count_nonzero(self.bounds > goal * self.size / self.k))
        return (slice(i, min(i + step, end)) for i in range(self.extended, end, step))

    def extensions(self, part: slice, goal: float) -> tuple[Indices, Array]:
        """The sets one larger that may lead above `goal` and come from no earlier set; bounds."""
        sets = self.sets[part]
        bounds = self.bounds[part]
        rest = self.k - self.size
        wanted = bounds[:, None] + rest * self.singles > goal  # no later entry exceeds the new one
        for codes in (sets, sets ^ 1):
            np.put_along_axis(wanted, codes, False, axis=1)
        stems, flips, members = self._stems
        relatives = members[stems[part].ravel()].tocoo()
        row, place = np.divmod(relatives.row, self.size)
        other = relatives.data - 1
        made = self.bounds[other] + rest * self.singles[sets[row, place]] > goal
        made &= other < row + part.start
        wanted[row[made], (relatives.col ^ flips[part][row, place])[made]] = False
        row, code = np.nonzero(wanted)
        larger = np.sort(np.column_stack([sets[row], code.astype(sets.dtype)]), axis=1)
        return larger, bounds[row] + self.singles[code]

    @cached_property
    def _stems(self) -> tuple[Indices, Indices, sparse.csr_array]:
        """Two sets share an extension when they share a stem: what is left without one member.

        For each set and member: the stem's number, and whether it was negated to start with +.
        Then the table of stem × code that holds 1 + the position of the set that they form.
        """
        count, size = self.sets.shape
        owners = np.arange(1, count + 1, dtype=np.int32)
        shape = (count * size, len(self.singles))
        if size == 1:
            codes = np.append(self.sets, self.sets ^ 1)
            table = sparse.csr_array((np.tile(owners, 2), (0 * codes, codes)), shape=shape)
            return 0 * self.sets, 0 * self.sets, table
        others = np.nonzero(~np.eye(size, dtype=bool))[1]
        stems = self.sets[:, others].reshape(-1, size - 1)
        flips = stems[:, 0] & 1
        stems ^= flips[:, None]
        order = np.lexsort(stems.T)
        numbers = np.zeros(len(stems), dtype=np.int32)
        numbers[order[1:]] = np.diff(stems[order], axis=0).any(axis=1).cumsum()
        places = numbers, self.sets.ravel() ^ flips
        table = sparse.csr_array((np.repeat(owners, size), places), shape=shape)
        return numbers.reshape(count, size), flips.reshape(count, size), table
