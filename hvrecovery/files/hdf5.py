"""Write HDF5 files so that a full disk is an error, and seal them with a checksum."""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py

from .atomic import PathLike
from .formats import HDF5

SEAL = 512  # bytes of HDF5's user block, which its readers skip
SEAL_START = b"hvrecovery sha256 "


class _Forgiving(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one, and crashes at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def new_hdf5(path: PathLike, *, sealed: bool = False) -> Iterator[h5py.File]:
    """If it is `sealed`, it starts with a checksum of all the rest."""
    with _Forgiving(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", userblock_size=SEAL if sealed else 0) as file:
                yield file
            if sealed:
                write_seal(raw)
        finally:
            if raw.failure:
                raise raw.failure


def write_seal(file: Any) -> None:
    seal = _seal_of(file)
    file.seek(0)
    file.write(seal)


def check_seal(path: PathLike) -> None:
    """Raise ValueError if any byte has changed. An HDF5 file without a user block has no seal."""
    with open(path, "rb") as file:
        head = file.read(SEAL)
        if head.startswith(HDF5):
            return
        if not head.startswith(SEAL_START):
            raise ValueError("it does not start as one does")
        if head != _seal_of(file):
            raise ValueError("its checksum is wrong")


def _seal_of(file: Any) -> bytes:
    file.seek(SEAL)
    digest = hashlib.file_digest(file, "sha256").hexdigest()
    return (SEAL_START + digest.encode() + b"\n").ljust(SEAL, b"\0")
