"""MATLAB's files of version 5 to 7. SciPy reads the numbers, and never sees any other variable.

It fails on the strings, tables and dates that a file may hold beside them, and crashes on a tag
that it does not know.
"""

import io
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import scipy.io

HEADER = 128  # bytes
COMPRESSED = 15
TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}  # of the parts of an array
NUMBERS = range(5, 16)  # the classes from sparse to uint64
OPAQUE = 17  # the class of strings, tables and dates, which have no dimensions


@dataclass(frozen=True)
class MatlabEntry:
    """A variable, and where it is in the file. It has a `shape` if it is an array of numbers."""

    shape: tuple[int, ...] | None
    start: int
    size: int


def entries(path: Path) -> dict[str, MatlabEntry]:
    found = {}
    with open(path, "rb") as file:
        order = _byte_order(file.read(HEADER))
        while tag := file.read(8):
            start = file.tell() - 8
            kind, size = struct.unpack(f"{order}II", tag)
            head = file.read(min(size, 4096))
            head = zlib.decompressobj().decompress(head, 4096) if kind == COMPRESSED else tag + head
            name, shape = _described(head, order)
            if name:  # the objects' own data has none
                found[name] = MatlabEntry(shape, start, 8 + size)
            file.seek(start + 8 + size)
    return found


def read_entry(path: Path, name: str, entry: MatlabEntry) -> Any:
    with open(path, "rb") as file:
        header = file.read(HEADER)
        file.seek(entry.start)
        array = file.read(entry.size)
    order = _byte_order(header)
    if struct.unpack_from(f"{order}I", array)[0] == COMPRESSED:
        array = zlib.decompress(array[8:])
    place = 24  # after the array's own tag, and its flags
    while place < len(array):
        kind, _, place = _part(array, place, order)
        if kind not in TYPES:
            raise ValueError(f"{name} has a part of no known type")
    return scipy.io.loadmat(io.BytesIO(header + array), spmatrix=False)[name]


def _byte_order(header: bytes) -> str:
    return "<" if header.endswith(b"IM") else ">"


def _described(head: bytes, order: str) -> tuple[str, tuple[int, ...] | None]:
    """The name and shape of a variable, from its first bytes."""
    kind = struct.unpack_from(f"{order}I", head, 16)[0] & 0xFF
    _, first, place = _part(head, 24, order)
    if kind == OPAQUE:
        return str(first, "latin-1"), None
    name = str(_part(head, place, order)[1], "latin-1")
    shape = struct.unpack(f"{order}{len(first) // 4}I", first)
    return name, shape if kind in NUMBERS else None


def _part(array: bytes, place: int, order: str) -> tuple[int, memoryview, int]:
    """The type and contents of the part at a place, and the place of the next."""
    kind, size = struct.unpack_from(f"{order}II", array, place)
    view = memoryview(array)
    if kind >> 16:  # a small part lies within its tag
        return kind & 0xFFFF, view[place + 4 : place + 4 + (kind >> 16)], place + 8
    return kind, view[place + 8 : place + 8 + size], place + 8 + size + -size % 8
