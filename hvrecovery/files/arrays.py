"""The one reader and writer of users' arrays, in any format of docs/data-files.md."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from ..cautions import warn
from ..errors import InputError
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from .atomic import PathLike, check_file, check_folder, replacing
from .binary import READERS, as_dense, pick, reading
from .contents import contents_of, split_name
from .formats import format_of
from .tables.table import Table
from .tables.text import write_table

TEXT = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
SUFFIXES = (*TEXT, ".npy", ".npz", ".h5", ".hdf5", ".mat", ".mtx")


@checks_keywords
def read_array(path: PathLike, *, finite: bool = True) -> Any:
    """Read a file's numbers.

    The file is a text table, a workbook, or in the format of NumPy, HDF5, NetCDF, MATLAB, JSON or
    Matrix Market, whatever its suffix.

    Parameters
    ----------
    path : path
        The file. `file:name` picks one of several arrays.
    finite : bool
        Refuse missing and infinite values.

    Returns
    -------
    array
        Doubles, complex if the file's are; in CSR form if they are stored sparse. A text table has
        two axes.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message names the place.
    """
    return read_labelled(path, finite=finite)[0]


def read_labelled(
    path: PathLike, *, finite: bool = True, dense: bool = False
) -> tuple[Any, Table | None]:
    """Read an array as `read_array` does, and the table with its labels if the file is one."""
    file, name = split_name(path)
    with reading(file):
        reader = READERS.get(format_of(file))  # whose array may be sparse
    contents = None if reader else contents_of(path, str(path))
    table = contents if isinstance(contents, Table) else None
    if isinstance(contents, Table):
        array = contents.values
        _check_text(contents)
    else:
        with reading(file):
            array = _doubles(reader(file, name) if reader else _array_in(contents))
    if 0 in array.shape:
        raise InputError(f"{path}: the array is empty; its shape is {array.shape}.")
    if finite:
        _check_finite(path, array, table)
    return as_dense(array, path) if dense else array, table


def read_dense(path: PathLike, *, finite: bool = True) -> np.ndarray:
    """Read an array as `read_array` does, but always as a NumPy array."""
    return read_labelled(path, finite=finite, dense=True)[0]


@checks_keywords
def write_array(
    path: PathLike,
    array: Any,
    *,
    names: Sequence[str] | None = None,
    ids: Sequence[str] | None = None,
) -> None:
    """Write an array, whole or not at all.

    Parameters
    ----------
    path : path
        Its suffix gives the format: .csv, .tsv, .txt or .dat for a text table, or .npy, .npz, .h5,
        .hdf5, .mat or .mtx.
    array : array
        Dense or sparse.
    names, ids : sequence of str, optional
        They head the columns of a text table, and start its rows. Binary formats hold the numbers
        alone.

    Raises
    ------
    InputError
        If the suffix is unknown, or its format cannot hold the array.
    """
    array = array if sparse.issparse(array) else np.asarray(array)
    check_output(path, ndim=array.ndim)
    check_file(path)
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat", ".mtx"):
        array = as_dense(array, path)
    if array.ndim < 2 and suffix in (*TEXT, ".mtx"):
        array = array.reshape(-1, 1)
    with replacing(path) as scratch, open(scratch, "w+b") as file:
        if suffix in TEXT:
            if names is not None and len(names) != array.shape[1]:
                raise InputError(f"{path}: {len(names)} names for {array.shape[1]} columns.")
            header = ["id", *names] if names and ids else names
            write_table(scratch, _doubles(array), header, TEXT[suffix], index=ids)
        elif suffix == ".npy":
            np.save(file, array, allow_pickle=False)
        elif suffix == ".npz":
            sparse.save_npz(file, array) if sparse.issparse(array) else np.savez(file, array=array)
        elif suffix == ".mat":
            scipy.io.savemat(file, {"array": array}, oned_as="column")
        elif suffix == ".mtx":
            scipy.io.mmwrite(file, array)
        else:
            from .hdf5 import new_hdf5

            with new_hdf5(file.name) as store:
                store["array"] = array


def check_output(
    path: PathLike,
    inputs: Iterable[PathLike | None] = (),
    *,
    ndim: int = 2,
    suffixes: Sequence[str] = SUFFIXES,
) -> None:
    """Refuse an output that cannot be written, or that is an input. Call it before any work."""
    suffix = Path(path).suffix.lower()
    refuse_overwriting(path, inputs)
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the name of a file.")
    if suffix not in suffixes:
        raise InputError(f"cannot tell a format from {path}; end it in {', '.join(suffixes)}.")
    if ndim > 2 and suffix in (*TEXT, ".mtx"):
        raise InputError(f"{path} cannot hold an array with {ndim} axes; use .npy, .h5 or .mat.")
    check_folder(Path(path).parent)


def refuse_overwriting(path: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output that is one of the inputs, by any name or link."""
    for file in (split_name(source)[0] for source in inputs if source is not None):
        if os.path.exists(path) and os.path.exists(file) and os.path.samefile(path, file):
            raise InputError(f"the output {path} would replace the input {file}; name another.")


def _array_in(variables: Any) -> np.ndarray:
    for caution in variables.cautions:
        warn(caution)
    return variables.by_name[variables.chosen or pick(variables.data, None)].read()


def _doubles(array: Any) -> Any:
    if array.dtype.kind not in "biufc":
        raise InputError(f"it holds {array.dtype}, not plain numbers.")
    if sparse.issparse(array):
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)  # SciPy trusts the indices otherwise
        what = f"a sparse array of shape {array.shape}"  # whose rows cost even if they are empty
        require_memory(24.0 * array.shape[0], SERIAL, what, "Is the file damaged?")
        array = sparse.csr_array(array)
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _check_text(table: Table) -> None:
    """A column of remarks is left out, if it has a name and nothing that may be a number."""
    for column, cells in table.text.items():
        for line, cell in zip(table.lines, cells, strict=True):
            if cell and (table.names is None or re.search(r"\d", cell)):
                raise InputError(
                    f"{table.path}: {cell[:40]!r} in line {line} ({column}) is not a number. "
                    "Correct it, or remove the column."
                )


def _check_finite(path: PathLike, array: Any, table: Table | None) -> None:
    if np.isfinite(array.data if sparse.issparse(array) else array).all():
        return
    if sparse.issparse(array):
        entries = array.tocoo()
        first = np.isfinite(entries.data).argmin()
        where = [int(axis[first]) for axis in entries.coords]
    else:
        where = [int(i) for i in np.unravel_index(np.isfinite(array).argmin(), array.shape)]
    place = "row {}, column {}".format(*where) if len(where) == 2 else f"index {where}"
    place = f"{place} (counting from 0)" if table is None else table.place(*where)
    raise InputError(f"{path}: the value at {place} is missing or not finite.")
