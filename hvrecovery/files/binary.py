"""Arrays in NumPy, HDF5, MATLAB and Matrix Market files. Nothing is ever unpickled."""

import io
import math
import re
import struct
import zlib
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
from .atomic import PathLike

HDF5 = b"\x89HDF\r\n\x1a\n"
MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")
MATLAB_COMPRESSED, MATLAB_TYPES = 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}  # the tags of version 5

Reader = Callable[[Path, str | None], Any]


@contextmanager
def reading(label: PathLike, *, named: bool = True) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one message that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}" if named else str(error)) from None
    except MemoryError:
        raise InputError(f"cannot read {label}: it is damaged, or too large for memory.") from None
    except Exception as error:
        cause = f"it is truncated, damaged or not of numbers ({str(error)[:200]})"
        raise InputError(
            f"cannot read {label}: {getattr(error, 'strerror', 0) or cause}."
        ) from None


def find_reader(path: Path) -> Reader | None:
    """The reader for a file's first bytes, whatever its suffix; None for a text table."""
    with open(path, "rb") as file:
        head = file.read(4104)
    if head.startswith(b"\x93NUMPY"):
        return read_npy
    if head.startswith(b"PK\x03\x04") and (b"[Content_Types]" in head or b"mimetype" in head):
        raise InputError("it is a spreadsheet; save the sheet as CSV.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz
    if any(head.startswith(HDF5, start) for start in (0, 512, 1024, 2048, 4096)):
        return read_hdf5
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return read_matlab
    if head.removeprefix(BOM_UTF8).lower().startswith(b"%%matrixmarket"):
        return read_matrix_market
    return None


def read_npy(path: Path, name: str | None) -> np.ndarray:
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
    """Also MATLAB's v7.3, which stores the transpose."""
    import h5py

    def numbers(dataset: Any) -> np.ndarray:
        _require(dataset.size)
        values = np.asarray(dataset[()])
        if values.dtype.names == ("real", "imag"):
            return values["real"] + 1j * values["imag"]
        return values

    with h5py.File(path, "r") as file:
        item = hdf5_item(file, name)
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            if "data" not in item:
                return sparse.csc_array(shape)
            return sparse.csc_array((numbers(item["data"]), item["ir"], item["jc"]), shape=shape)
        if item.attrs.get("MATLAB_empty"):
            return np.empty(0)
        return numbers(item).T if "MATLAB_class" in item.attrs else numbers(item)


def hdf5_item(file: Any, name: str | None) -> Any:
    """The array of that name in an open file, or its only one."""
    import h5py

    found = {}

    def visit(key: str, item: Any) -> None:
        kind = item.attrs.get("MATLAB_class", b"double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if key.startswith("#") or "MATLAB_sparse" in item.parent.attrs:
            return
        is_array = isinstance(item, h5py.Dataset) and item.dtype.kind in "biufcV"
        if (is_array or "MATLAB_sparse" in item.attrs) and kind.startswith(MATLAB_NUMBERS):
            found[key] = item

    file.visititems(visit)
    return found[pick(found, name and name.lstrip("/"))]


def read_matlab(path: Path, name: str | None) -> Any:
    """Version 5. SciPy crashes on a tag that it does not know, so those are looked at first."""
    with open(path, "rb") as file:
        listed = scipy.io.whosmat(file)
        name = pick([key for key, _, kind in listed if kind.startswith(MATLAB_NUMBERS)], name)
        file.seek(0)
        header = file.read(128)
        size = 0
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        for _ in range(1 + [key for key, *_ in listed].index(name)):
            file.seek(size, io.SEEK_CUR)
            kind, size = tag.unpack(start := file.read(8))
        array = file.read(size)
    array = zlib.decompress(array) if kind == MATLAB_COMPRESSED else start + array
    place = 24  # after the array's own tag, and its flags
    while place < len(array):
        kind, size = tag.unpack_from(array, place)
        if kind & 0xFFFF not in MATLAB_TYPES:
            raise ValueError(f"{name} has a part of no known type")
        place += 8 if kind >> 16 else 8 + size + -size % 8  # small parts lie within their tags
    return scipy.io.loadmat(io.BytesIO(header + array), spmatrix=False)[name]


def read_matrix_market(path: Path, name: str | None) -> Any:
    """SciPy reads 1,5 and 1.0D-3 as 1, and crashes on some last lines, so it gets clean text."""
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


def pick(names: Collection[str], name: str | None) -> str:
    if name is not None and name in names:
        return name
    if not names:
        raise InputError("it holds no array of numbers.")
    if name is None and len(names) == 1:
        return next(iter(names))
    cause = "it holds several arrays" if name is None else f"it has no array {name!r}"
    raise InputError(f"{cause}. Add :NAME to the file's name, with one of {', '.join(names)}.")


def _require(numbers: float) -> None:
    require_memory(8 * numbers, SERIAL, "the array", "Give a part of it.")
