"""The snapshots of one output, which are read a few at a time if their file is large."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.binary import reading
from ..types import Array, Indices
from .layout import OutputLayout
from .pairing import Pairing

BLOCK = 2**25  # values that are read at once, at most


@dataclass(frozen=True, eq=False)
class Source:
    """`count` snapshots in one `layout`; `fetch(start, stop)` returns a new array of some."""

    label: str
    count: int
    layout: OutputLayout
    fetch: Callable[[int, int], np.ndarray]
    dtype: Any = float
    locate: Callable[[int, int | None], str] | None = None
    time: float | None = None  # of the one step that was taken

    def __post_init__(self) -> None:
        if np.dtype(self.dtype).kind == "c":
            raise InputError(f"{self.label} is complex; give its real and imaginary parts apart.")
        if np.dtype(self.dtype).kind not in "biuf":
            raise InputError(f"{self.label} must be a rectangular array of numbers.")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def precision(self) -> float:
        """The relative rounding error of the stored values."""
        return float(np.finfo(np.float32 if self.dtype == np.float32 else float).eps)

    def batches(self, rows: Indices, most: int) -> Iterator[Indices]:
        step = max(1, min(most, BLOCK // self.size))
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def read(self, rows: Indices) -> Array:
        """The flattened snapshots with these ascending numbers, for the caller to keep."""
        if not len(rows):
            return np.empty((0, self.size))
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        with reading(self.label, named=False):
            parts = [self.fetch(int(run[0]), int(run[-1]) + 1) for run in runs]
        block = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return np.ascontiguousarray(block, dtype=float).reshape(len(rows), -1)

    def take(self, order: Indices) -> "Source":
        """The snapshots with these numbers, in this order."""
        if np.array_equal(order, np.arange(self.count)):
            return self

        def fetch(start: int, stop: int) -> Array:
            block = np.empty((stop - start, *self.shape))
            places = np.argsort(order[start:stop])
            rows = order[start:stop][places]
            for stretch in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1):
                block[places[stretch]] = self.fetch(
                    int(rows[stretch[0]]), int(rows[stretch[-1]]) + 1
                )
            return block

        def locate(row: int, cell: int | None) -> str:
            return self.place(int(order[row]), cell)

        return replace(self, count=len(order), fetch=fetch, locate=locate)

    def place(self, row: int, cell: int | None = None) -> str:
        """Where a snapshot or one of its values is, for a message."""
        if self.locate:
            return self.locate(row, cell)
        return f"sample {row}{cell_place(cell, self.shape)} (counting from 0) of {self.label}"


@dataclass(frozen=True, eq=False)
class Samples:
    """Row i of every source belongs to the point `found[i]`. Some rows may be marked as `failed`.

    If it `is_aligned`, its runs have been put on their common axes, at the time that was asked for.
    """

    sources: dict[str, Source]
    pairing: Pairing
    failed: np.ndarray | None = None
    is_aligned: bool = False

    @property
    def found(self) -> Indices:
        return self.pairing.found


def cell_place(cell: int | None, shape: tuple[int, ...], word: str = "column") -> str:
    if cell is None or not shape:
        return ""
    index = [int(i) for i in np.unravel_index(cell, shape)]
    return f", {word} {cell}" if len(shape) == 1 else f", index {index}"


def in_memory(label: str, values: Any, *, transpose: bool = False) -> Source:
    """Make a source from an array, or a masked one.

    With `transpose`, its last axis counts the samples.
    """
    try:
        array = np.atleast_1d(values if np.ma.isMaskedArray(values) else np.asarray(values))
        array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} must be a rectangular array of numbers: {error}") from None
    if transpose:
        array = np.moveaxis(array, -1, 0)

    def fetch(start: int, stop: int) -> Array:
        return np.ma.filled(array[start:stop].astype(float), np.nan)

    return Source(label, len(array), OutputLayout(array.shape[1:]), fetch, array.dtype)
