"""Open a file or an object with its labels: as a `Table`, or as named `FileVariables`."""

import os
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from . import matlab
from .atomic import PathLike
from .binary import READERS, hdf5_arrays, npy_header, reading
from .formats import Format, format_of
from .frames import is_of, table_of
from .json_file import read_json
from .netcdf import of_dataset, read_netcdf
from .tables.table import Table
from .tables.text import read_table
from .tables.workbook import read_workbook
from .variables import FileVariables, Variable


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def split_name(path: PathLike) -> tuple[Path, str | None]:
    """The file and the array's name in `file.npz:name`. A file's own name may hold a colon."""
    file, colon, name = str(path).rpartition(":")
    if colon and not os.path.exists(path) and os.path.exists(file):
        return Path(file), name
    return Path(path), None


def contents_of(
    given: Any, label: str, *, ids: Collection[str] = (), missing: Collection[str] = ()
) -> Table | FileVariables | None:
    """None for a plain array, in memory or in a file. `label` is what to call an object.

    In text, the columns named in `ids` are labels, and the words in `missing` stand for no value.
    """
    if is_of(given, "xarray", "DataArray"):
        key = "u" if given.name is None or given.name in given.coords else str(given.name)
        return FileVariables(label, of_dataset(given.to_dataset(name=key)), key, in_file=False)
    if is_of(given, "xarray", "Dataset"):
        return FileVariables(label, of_dataset(given), in_file=False)
    if not is_path(given):
        return table_of(label, given)
    file, name = split_name(given)
    with reading(file):
        kind = format_of(file)
        if name is not None and kind in (Format.TEXT, Format.NPY, Format.MATRIX_MARKET):
            raise InputError(f"it holds one array; leave out ':{name}'.")
    if kind is Format.TEXT:
        return read_table(file, ids=ids, missing=missing)
    with reading(file), readers_warnings(file) as cautions:
        found = _opened(file, kind, name, ids, missing)
    if not isinstance(found, FileVariables):
        return found
    return replace(found, chosen=name and found.require(name), cautions=tuple(cautions))


@contextmanager
def readers_warnings(path: PathLike) -> Iterator[list[str]]:
    """A list that gets what a library warns of while it reads a file."""
    cautions: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield cautions
    for each in caught:
        is_about_code = issubclass(each.category, DeprecationWarning | FutureWarning)
        if issubclass(each.category, UserWarning | RuntimeWarning) and not is_about_code:
            cautions.append(said_by_reader(path, str(each.message)))


def said_by_reader(path: PathLike, text: str) -> str:
    return f"The reader of {path} says: {' '.join(text.split())[:300]}"


def _opened(
    file: Path, kind: Format, name: str | None, ids: Collection[str], missing: Collection[str]
) -> Table | FileVariables | None:
    if kind is Format.WORKBOOK:
        return read_workbook(file, name, ids, missing)
    if kind is Format.JSON:
        return read_json(file, name, missing)
    if kind is Format.NETCDF:
        return FileVariables(str(file), read_netcdf(file))
    listing = {Format.NPZ: _in_npz, Format.HDF5: _in_hdf5, Format.MATLAB: _in_matlab}.get(kind)
    described = listing(file) if listing else {}
    if len(described) < 2 or (name is None and {"format", "shape", "data"} <= described.keys()):
        return None
    variables = {
        key: Variable(*about, partial(_dense, kind, file, key), path=f"{file}:{key}")
        for key, about in described.items()
        if about
    }
    return FileVariables(str(file), variables, skipped=tuple(described.keys() - variables.keys()))


Described = dict[str, tuple[tuple[int, ...], np.dtype] | None]  # None is for what is no array


def _in_npz(file: Path) -> Described:
    found: Described = {}
    with zipfile.ZipFile(file) as archive:
        for member in archive.namelist():
            if not member.endswith(".npy"):
                raise InputError("it is a zip archive, but not NumPy's; unpack it.")
            with archive.open(member) as stream:
                shape, _, dtype = npy_header(stream)
            found[member.removesuffix(".npy")] = (shape, dtype) if dtype.kind in "biufcU" else None
    return found


def _in_hdf5(file: Path) -> Described:
    import h5py

    found: Described = {}
    with h5py.File(file, "r", locking=False) as store:
        for key, item in hdf5_arrays(store, text=True).items():
            if "MATLAB_sparse" in item.attrs:
                shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
                found[key] = shape, np.dtype(float)
            elif h5py.check_string_dtype(item.dtype):
                found[key] = item.shape, np.dtype(str)
            elif item.dtype.kind != "V" or item.dtype.names == ("real", "imag"):
                shape = item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape
                found[key] = shape, np.dtype(complex) if item.dtype.names else item.dtype
            else:
                found[key] = None
    return found


def _in_matlab(file: Path) -> Described:
    entries = matlab.entries(file).items()
    return {key: (entry.shape, np.dtype(float)) if entry.shape else None for key, entry in entries}


def _dense(kind: Format, file: Path, name: str) -> np.ndarray:
    with reading(file):
        array = READERS[kind](file, name)
        return array if isinstance(array, np.ndarray) else array.toarray()
