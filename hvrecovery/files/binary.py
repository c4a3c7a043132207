"""Arrays in NumPy, HDF5, MATLAB and Matrix Market files. Nothing is ever unpickled."""

import io
import math
import re
from codecs import BOM_UTF8
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from ..errors import InputError
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from . import matlab
from .atomic import PathLike
from .formats import Format

MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")

Reader = Callable[[Path, str | None], Any]


@contextmanager
def reading(label: PathLike, *, named: bool = True) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one message that names it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{label}: {error}" if named else str(error)) from None
    except MemoryError:
        raise InputError(f"cannot read {label}: it is damaged, or too large for memory.") from None
    except Exception as error:
        cause = f"it is truncated, damaged or not of numbers ({str(error)[:200]})"
        raise InputError(
            f"cannot read {label}: {getattr(error, 'strerror', 0) or cause}."
        ) from None


def read_npy(path: Path, name: str | None) -> np.ndarray:
    refuse_name(name)
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    _require(mapped.size)
    return np.array(mapped)


def read_npz(path: Path, name: str | None) -> Any:
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
        if name is None and {"format", "shape", "data"} <= set(archive.files):
            return sparse.load_npz(path)
        name = pick(archive.files, name)
        if f"{name}.npy" not in archive.zip.namelist():
            raise InputError("it is a zip archive, but not NumPy's; unpack it.")
        _require(archive.zip.getinfo(f"{name}.npy").file_size / 8)
        return archive[name]


def read_hdf5(path: Path, name: str | None) -> Any:
    """Read an array from HDF5, or from MATLAB's v7.3, which stores the transpose."""
    import h5py

    def numbers(dataset: Any) -> np.ndarray:
        _require(dataset.size)
        if h5py.check_string_dtype(dataset.dtype):
            return np.array(dataset.asstr(errors="replace")[()], str)
        values = np.asarray(dataset[()])
        if values.dtype.names == ("real", "imag"):
            return values["real"] + 1j * values["imag"]
        return values

    with h5py.File(path, "r", locking=False) as file:
        found = hdf5_arrays(file, text=name is not None)
        item = found[pick(found, name and name.lstrip("/"))]
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            if "data" not in item:
                return sparse.csc_array(shape)
            return sparse.csc_array((numbers(item["data"]), item["ir"], item["jc"]), shape=shape)
        if item.attrs.get("MATLAB_empty"):
            return np.empty(0)
        return numbers(item).T if "MATLAB_class" in item.attrs else numbers(item)


def hdf5_arrays(file: Any, *, text: bool) -> dict[str, Any]:
    """The arrays of numbers in an open file, and perhaps those of `text`."""
    import h5py

    found = {}

    def visit(key: str, item: Any) -> None:
        kind = item.attrs.get("MATLAB_class", b"double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if key.startswith("#") or "MATLAB_sparse" in item.parent.attrs:
            return
        is_array = isinstance(item, h5py.Dataset) and bool(
            item.dtype.kind in "biufcV" or (text and h5py.check_string_dtype(item.dtype))
        )
        if (is_array or "MATLAB_sparse" in item.attrs) and kind.startswith(MATLAB_NUMBERS):
            found[key] = item

    file.visititems(visit)
    return found


def read_matlab(path: Path, name: str | None) -> Any:
    entries = matlab.entries(path)
    name = pick([key for key, entry in entries.items() if entry.shape], name)
    return matlab.read_entry(path, name, entries[name])


def read_matrix_market(path: Path, name: str | None) -> Any:
    """SciPy reads 1,5 and 1.0D-3 as 1, and crashes on some last lines, so it gets clean text."""
    refuse_name(name)
    text = path.read_bytes().removeprefix(BOM_UTF8).rstrip(b"\x1a")
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    head = re.match(rb"(?:\s*%.*\n)*\s*", text)
    assert head is not None
    body = text[head.end() :].translate(bytes.maketrans(b"dD", b"ee"))
    if stray := body.translate(None, b"0123456789+-.eE \t\nnaifNAIF"):
        line = text.count(b"\n", 0, text.index(stray[0], head.end())) + 1
        raise InputError(f"line {line} has {chr(stray[0])!r}; write numbers as in 1.5e-3.")
    body = re.sub(rb"[+-](?<=[\d.].)", rb"e\g<0>", body)  # Fortran's 1.0-100
    text = b"".join([text[: text.find(b"\n") + 1], body, b"\n"])
    rows, columns, entries, layout, *_ = scipy.io.mminfo(io.BytesIO(text))
    _require(math.prod((rows, columns)) if layout == "array" else 2 * entries + rows)
    return scipy.io.mmread(io.BytesIO(text), spmatrix=False)


READERS: dict[Format, Reader] = {
    Format.NPY: read_npy,
    Format.NPZ: read_npz,
    Format.HDF5: read_hdf5,
    Format.MATLAB: read_matlab,
    Format.MATRIX_MARKET: read_matrix_market,
}


def refuse_name(name: str | None) -> None:
    if name is not None:
        raise InputError(f"it holds one array; leave out ':{name}'.")


def pick(names: Collection[str], name: str | None) -> str:
    if name is not None and name in names:
        return name
    if not names:
        raise InputError("it holds no array of numbers. MATLAB's save -struct unpacks a struct.")
    if name is None and len(names) == 1:
        return next(iter(names))
    cause = "it holds several arrays" if name is None else f"it has no array {name!r}"
    raise InputError(f"{cause}. Add :NAME to the file's name, with one of {', '.join(names)}.")


def as_dense(array: Any, path: PathLike) -> np.ndarray:
    if not sparse.issparse(array):
        return array
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)  # SciPy trusts the indices otherwise
    needed = array.dtype.itemsize * np.prod(array.shape, dtype=float)
    require_memory(needed, SERIAL, f"{path} as a dense array", "Use a smaller one.")
    return array.toarray()


def _require(numbers: float) -> None:
    require_memory(8 * numbers, SERIAL, "the array", "Give a part of it.")
