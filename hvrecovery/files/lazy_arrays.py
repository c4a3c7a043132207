"""The arrays of NumPy, HDF5 and MATLAB files as variables. A large one is read a part at a time."""

import zipfile
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from . import matlab
from .binary import READERS, as_dense, hdf5_arrays, reading
from .formats import Format
from .variables import FileVariables, Variable

LARGE = 2**26  # bytes; a smaller array is read whole

Listing = dict[str, Variable | None]  # None is for what is no array


def read_variables(file: Path, kind: Format, stack: ExitStack) -> FileVariables:
    """A large array keeps its file open on the `stack`. One that has no name is called u."""
    if kind is Format.NPZ:
        found = _in_npz(file, stack)
    elif kind is Format.HDF5:
        found = _in_hdf5(file, stack)
    elif kind is Format.MATLAB:
        entries = matlab.entries(file).items()
        found = {k: _whole(kind, file, k, v.shape, float) if v.shape else None for k, v in entries}
    elif kind is Format.NPY and file.stat().st_size > LARGE:
        found = {"u": _mapped(file)}
    else:
        found = {"u": Variable.of(_dense(kind, file, None))}
    variables = {name: each for name, each in found.items() if each}
    only = next(iter(variables), None) if len(found) == 1 else None
    return FileVariables(str(file), variables, only, tuple(found.keys() - variables.keys()))


def _dense(kind: Format, file: Path, name: str | None) -> np.ndarray:
    return as_dense(READERS[kind](file, name), file)


def _whole(kind: Format, file: Path, name: str, shape: tuple[int, ...], dtype: Any) -> Variable:
    read = reading(file)(partial(_dense, kind, file, name))
    return Variable.whole(shape, np.dtype(dtype), read)


def _mapped(file: Path) -> Variable:
    view = partial(np.load, file, mmap_mode="r", allow_pickle=False)

    def slab(dimension: int, start: int, stop: int) -> np.ndarray:
        """Mapped pages count as memory until they are unmapped, so map a few at a time."""

        def part() -> np.ndarray:
            return np.moveaxis(view(), dimension, 0)[start:stop]

        block, axis = np.empty(part().shape), int(np.argmax(part().strides))
        step = max(1, 2**22 * block.itemsize // max(part().strides))
        for first in range(0, block.shape[axis], step):
            some = (*[slice(None)] * axis, slice(first, first + step))
            block[some] = part()[some]
        return block

    return Variable(view().shape, view().dtype, partial(_dense, Format.NPY, file, None), slab)


def _in_npz(file: Path, stack: ExitStack) -> Listing:
    found: Listing = {}
    with zipfile.ZipFile(file) as archive:
        if {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):  # a sparse array
            return {"u": Variable.of(_dense(Format.NPZ, file, None))}
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                raise InputError("it is a zip archive, but not NumPy's; unpack it.")
            with archive.open(member) as stream:
                shape, is_fortran, dtype = _npy_header(stream)
            whole = found[name] = _whole(Format.NPZ, file, name, shape, dtype)
            if dtype.kind not in "biufcU":
                found[name] = None
            elif member.file_size > LARGE and not is_fortran:
                found[name] = _zipped(file, member.filename, whole, stack)
    return found


def _npy_header(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. The stream is left at the values."""
    npy = np.lib.format
    is_old = npy.read_magic(stream) == (1, 0)
    return npy.read_array_header_1_0(stream) if is_old else npy.read_array_header_2_0(stream)


def _zipped(file: Path, member: str, whole: Variable, stack: ExitStack) -> Variable:
    @cache
    def opened() -> tuple[Any, int]:
        stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(member))
        _npy_header(stream)
        return stream, stream.tell()

    def slab(dimension: int, start: int, stop: int) -> np.ndarray:
        if dimension:
            return whole.slab(dimension, start, stop)
        stream, origin = opened()
        block = np.empty((stop - start, *whole.shape[1:]), whole.dtype)
        stream.seek(origin + start * block[0].nbytes)
        flat = block.reshape(-1).view(np.uint8)
        for part in np.array_split(flat, 1 + len(flat) // 2**24):
            part[:] = np.frombuffer(stream.read(len(part)), np.uint8)
        return block

    return Variable(whole.shape, whole.dtype, whole.read, slab)


def _in_hdf5(file: Path, stack: ExitStack) -> Listing:
    import h5py

    opened = cache(lambda: stack.enter_context(h5py.File(file, "r", locking=False)))

    def slab(key: str, dimension: int, start: int, stop: int) -> np.ndarray:
        item = opened()[key]
        is_turned = "MATLAB_class" in item.attrs
        own = item.ndim - 1 - dimension if is_turned else dimension
        part = item[(*[slice(None)] * own, slice(start, stop))]
        return np.moveaxis(part.T if is_turned else part, dimension, 0)

    found: Listing = {}
    with h5py.File(file, "r", locking=False) as store:
        for key, item in hdf5_arrays(store, text=True).items():
            whole = partial(_whole, Format.HDF5, file, key)
            if "MATLAB_sparse" in item.attrs:
                found[key] = whole((int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1), float)
                continue
            shape = item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape
            if h5py.check_string_dtype(item.dtype):
                found[key] = whole(shape, str)
            elif item.dtype.kind == "V":
                found[key] = whole(shape, complex) if item.dtype.names == ("real", "imag") else None
            elif item.nbytes > LARGE and shape:
                found[key] = Variable(
                    shape, item.dtype, whole(shape, item.dtype).read, partial(slab, key)
                )
            else:
                found[key] = whole(shape, item.dtype)
    return found
