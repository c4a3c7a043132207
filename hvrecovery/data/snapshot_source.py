"""The snapshots of one output, which are read a few at a time if their file is large."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.arrays import read_dense
from ..files.atomic import PathLike
from ..files.binary import hdf5_item, npy_header, pick, reading
from ..files.contents import split_name
from ..files.formats import Format, format_of
from ..files.meshes import Mesh
from ..hilbert.space import Axis
from ..types import Array, Indices

LARGE = 2**26  # bytes; a smaller file is read whole
BLOCK = 2**25  # values that are read at once, at most


@dataclass(frozen=True, eq=False)
class Source:
    """`count` snapshots of one `shape`; `fetch(start, stop)` returns a new array of some."""

    label: str
    count: int
    shape: tuple[int, ...]
    fetch: Callable[[int, int], np.ndarray]
    dtype: Any = float
    locate: Callable[[int, int | None], str] | None = None
    columns: tuple[str, ...] | None = None  # the values' names, if they are a table's columns
    mesh: Mesh | None = None
    on_cells: bool | None = None
    axes: tuple[Axis, ...] = ()
    is_list: bool = True  # and not some columns that their names have joined
    time: float | None = None  # of the one step that was taken

    def __post_init__(self) -> None:
        if np.dtype(self.dtype).kind == "c":
            raise InputError(f"{self.label} is complex; give its real and imaginary parts apart.")
        if np.dtype(self.dtype).kind not in "biuf":
            raise InputError(f"{self.label} must be a rectangular array of numbers.")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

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


def cell_place(cell: int | None, shape: tuple[int, ...], word: str = "column") -> str:
    if cell is None or not shape:
        return ""
    index = [int(i) for i in np.unravel_index(cell, shape)]
    return f", {word} {cell}" if len(shape) == 1 else f", index {index}"


def in_memory(label: str, values: Any, *, transpose: bool = False, **more: Any) -> Source:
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

    return Source(label, len(array), array.shape[1:], fetch, array.dtype, **more)


def open_source(path: PathLike, stack: ExitStack, *, transpose: bool = False) -> Source:
    """An array in a binary file, which stays open until `stack` closes."""
    file, name = split_name(path)
    with reading(file):
        kind = format_of(file)
        found = None
        if kind is Format.HDF5 and file.stat().st_size > LARGE:
            found = _hdf5(file, name, stack, transpose)
        elif kind is Format.NPY and name is None and file.stat().st_size > LARGE:
            found = _mapped(file, transpose)
        elif kind is Format.NPZ and not transpose:
            found = _zipped(file, name, stack)
    if found is None:
        return in_memory(str(path), read_dense(path, finite=False), transpose=transpose)
    shape, fetch, dtype = found
    return Source(str(path), shape[0], shape[1:], fetch, dtype)


def _mapped(file: Path, transpose: bool) -> Any:
    def view() -> np.ndarray:
        array = np.load(file, mmap_mode="r", allow_pickle=False)
        return np.moveaxis(array, -1, 0) if transpose else array

    shape = view().shape
    dtype = view().dtype
    axis = int(np.argmax(view().strides))

    def fetch(start: int, stop: int) -> Array:
        """Mapped pages count as memory until they are unmapped, so map a slab at a time."""
        block = np.empty((stop - start, *shape[1:]))
        step = max(1, 2**22 * shape[axis] // math.prod(shape))
        for first in range(0, block.shape[axis], step):
            slab = (*[slice(None)] * axis, slice(first, first + step))
            block[slab] = view()[start:stop][slab]
        return block

    return shape, fetch, dtype


def _zipped(file: Path, name: str | None, stack: ExitStack) -> Any:
    archive = stack.enter_context(zipfile.ZipFile(file))
    members = {m.filename.removesuffix(".npy"): m for m in archive.infolist()}
    if all(member.file_size <= LARGE for member in members.values()):
        return None
    stream = stack.enter_context(archive.open(members[pick(members, name)]))
    shape, fortran, dtype = npy_header(stream)
    origin = stream.tell()
    width = math.prod(shape[1:]) * dtype.itemsize

    def fetch(start: int, stop: int) -> np.ndarray:
        stream.seek(origin + start * width)
        block = np.empty((stop - start, *shape[1:]), dtype)
        flat = block.reshape(-1).view(np.uint8)
        for part in np.array_split(flat, 1 + len(flat) // 2**24):
            part[:] = np.frombuffer(stream.read(len(part)), np.uint8)
        return block

    return None if fortran else (shape, fetch, dtype)


def _hdf5(file: Path, name: str | None, stack: ExitStack, transpose: bool) -> Any:
    import h5py

    item = hdf5_item(stack.enter_context(h5py.File(file, "r", locking=False)), name)
    if not isinstance(item, h5py.Dataset) or not item.shape:
        return None
    order = list(range(item.ndim))[:: -1 if "MATLAB_class" in item.attrs else 1]
    order = [order[-1], *order[:-1]] if transpose else order

    def fetch(start: int, stop: int) -> np.ndarray:
        return item[(*[slice(None)] * order[0], slice(start, stop))].transpose(order)

    return tuple(item.shape[axis] for axis in order), fetch, item.dtype
