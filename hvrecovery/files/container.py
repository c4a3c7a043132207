"""Our own HDF5 files of results: sealed by a checksum, with a format and a version.

`writing` and `reading` open one. Each part of a result then writes and reads its own group.
"""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..errors import InputError
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import SERIAL, Comm, any_size
from ..parallel.layout import Layout
from ..parallel.memory import require_memory
from ..types import Array
from .atomic import PathLike, check_file, replacing
from .hdf5 import SEAL_START, check_seal, new_hdf5


@dataclass(frozen=True)
class Container:
    """A kind of file, its `newest` version, and what a user is told to open it with."""

    noun: str
    newest: int
    openers: str

    @property
    def name(self) -> str:
        """Its attribute `format`."""
        return f"hvrecovery {self.noun}"


SURROGATE = Container("surrogate", 3, "hv.load opens it")
POSTERIOR = Container(
    "posterior", 2, "hv.load_posterior opens it, and so do the commands risk, sensors and report"
)
CONTAINERS = {each.name: each for each in (SURROGATE, POSTERIOR)}


def container_of(path: PathLike) -> Container | None:
    """Return the kind of a file, or None if it is none of ours or is damaged."""
    try:
        check_seal(path)  # first, since HDF5 may hang on a damaged file
        with h5py.File(path, "r", locking=False) as file:
            return CONTAINERS.get(str(file.attrs.get("format")))
    except (OSError, ValueError):
        return None


def is_result_file(path: PathLike) -> bool:
    """Whether a file is one of ours, or starts as one does and has been damaged."""
    try:
        with open(path, "rb") as file:
            return file.read(len(SEAL_START)) == SEAL_START or container_of(path) is not None
    except OSError:
        return False


@contextmanager
def writing(
    path: PathLike, container: Container, version: int, comm: Comm = SERIAL
) -> Iterator[h5py.File | None]:
    """Give rank 0 a new file, and the others None. It appears at the path whole or not at all."""
    on_root(comm, lambda: check_file(path))
    with ExitStack() as stack:
        file = None
        with errors_on_all_ranks(comm):
            if comm.rank == 0:
                scratch = stack.enter_context(replacing(path))
                file = stack.enter_context(new_hdf5(scratch, sealed=True))
                file.attrs.update(format=container.name, version=version, written_by=__version__)
        yield file
        with errors_on_all_ranks(comm):
            stack.close()


@contextmanager
def reading(path: PathLike, container: Container, comm: Comm = SERIAL) -> Iterator[h5py.File]:
    """Open a file on every rank. An error in the body, which must not communicate, is damage."""
    with errors_on_all_ranks(comm), _naming_damage(path, container):
        if comm.rank == 0:  # first, since HDF5 may hang on a damaged file
            check_seal(path)
    with (
        errors_on_all_ranks(comm),
        _naming_damage(path, container),
        h5py.File(path, "r", locking=False) as file,
    ):
        found = CONTAINERS.get(str(file.attrs.get("format")))
        if found is None:
            raise InputError(
                f"{path} is an HDF5 file, but not a {container.noun} that hvrecovery saved."
            )
        if found is not container:
            raise InputError(
                f"{path} is a {found.noun}, and not a {container.noun}. {found.openers}."
            )
        if file.attrs["version"] > container.newest:
            raise InputError(
                f"{path} has format version {file.attrs['version']}, and this hvrecovery reads "
                f"up to {container.newest}. Upgrade hvrecovery."
            )
        yield file


@contextmanager
def _naming_damage(path: PathLike, container: Container) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot open the {container.noun} {path}: {error.strerror}.") from None
    except Exception as error:
        raise InputError(
            f"{path} is not a whole {container.noun} file: it is truncated, damaged or of another "
            f"kind ({str(error)[:200]})."
        ) from None


def write_fields(group: h5py.Group | None, name: str, fields: Array, layout: Layout) -> None:
    """Write fields that are spread over the ranks. Rank 0 has the group, and the others None."""
    with errors_on_all_ranks(layout.comm):
        if group is not None:
            shape = len(fields), layout.total
            chunks = (1, min(layout.total, 2**16)) if shape[0] else None  # each is written once
            group.create_dataset(name, shape, float, chunks=chunks, **_checksummed(shape))
    step = max(1, 2**22 // layout.total)
    for start in range(0, len(fields), step):
        parts = any_size(layout.comm).gather(fields[start : start + step])
        with errors_on_all_ranks(layout.comm):
            if group is not None:
                group[name][start : start + step] = np.hstack(parts)


def write_arrays(group: h5py.Group, arrays: Mapping[str, np.ndarray | None]) -> None:
    """Rank 0 alone calls this, and `write_json`."""
    for name, array in arrays.items():
        if array is not None:
            group.create_dataset(name, data=array, **_checksummed(np.shape(array)))


def _checksummed(shape: tuple[int, ...]) -> dict[str, Any]:
    return {"fletcher32": True} if min(shape, default=0) > 0 else {}


def write_json(group: h5py.Group, name: str, data: Any) -> None:
    group[name] = json.dumps(data, default=lambda value: np.asarray(value).tolist())


def read_json(group: h5py.Group, name: str) -> Any:
    return json.loads(group[name][()])


def read_arrays(group: h5py.Group) -> dict[str, np.ndarray]:
    """Return every array of a group. Each must hold finite numbers."""
    names = [name for name in group if not isinstance(group[name], h5py.Group)]
    return {name: read_part(group, name, "fiub", (None,) * group[name].ndim) for name in names}


def read_part(
    group: h5py.Group,
    name: str,
    kinds: str,
    shape: tuple[int | None, ...],
    share: slice = slice(None),
    *,
    below: int | None = None,
    finite: bool = True,
) -> Any:
    """Read a `share` of the last axis of an array of that shape, in which None is any size."""
    dataset = group[name]
    sizes = zip(shape, dataset.shape, strict=True)
    expect(name, dataset.dtype.kind in kinds and all(a in (None, b) for a, b in sizes))
    if not shape:
        expect(name, np.isfinite(dataset[()]))
        return np.asarray(dataset[()])
    needed = 8.0 * math.prod(dataset.shape[:-1]) * len(range(dataset.shape[-1])[share])
    require_memory(needed, SERIAL, f"the stored {name}", "Open it on more nodes.")
    values = dataset[..., share]
    least, most = values.min(initial=0), values.max(initial=0)
    expect(name, not finite or np.isfinite([least, most]).all())
    expect(name, below is None or 0 <= least <= most < below)
    return values


def expect(part: str, holds: object) -> None:
    if not holds:
        raise ValueError(f"something is wrong with its {part}")
