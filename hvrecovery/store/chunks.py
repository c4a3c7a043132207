"""The HDF5 files of a snapshot store. docs/file-formats.md describes them.

A file that HDF5 has open for writing does not survive a kill or a full disk. So each file is built
in memory, written once under another name, renamed, and never changed.
"""

import io
import json
import time
import uuid
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..files.atomic import replacing
from ..types import Array

FORMAT = "hvrecovery snapshots"
VERSION = 1


class Damaged(Exception):
    """A file of the store cannot be read. Its samples are solved again."""


class Solve(NamedTuple):
    """The whole `values` of one solve. A process's `first` pays for things that others reuse."""

    point: Array
    values: dict[str, Array]
    seconds: float
    first: bool


class FailureMark(NamedTuple):
    """A count against a point. The point is skipped once its weights add up to `SKIP_AT`."""

    point: Array
    weight: float
    reason: str


SKIP_AT = 2.0


@dataclass(frozen=True, eq=False)
class Contents:
    """All of a file but its values."""

    names: list[str]
    points: Array
    seconds: Array
    first: np.ndarray
    marks: list[FailureMark] = field(default_factory=list)


def new_name(as_old_as: str = "") -> str:
    """A name that no other process makes. It sorts after earlier ones, or beside the one given."""
    age = as_old_as[:16] or f"{time.time_ns():016x}"
    return f"{age}{uuid.uuid4().hex[:12]}"


def chunks_in(folder: Path) -> list[Path]:
    """The finished files of a store, oldest first."""
    return sorted(folder.glob("[!.]*.h5"))


def write_chunk(path: Path, solves: Sequence[Solve], marks: Sequence[FailureMark]) -> None:
    names = list(solves[0].values) if solves else []
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:  # whose metadata have checksums
        file.attrs.update(format=np.bytes_(FORMAT), version=VERSION)
        text = json.dumps({"names": names, "reasons": [mark.reason for mark in marks]})
        arrays: dict[str, Any] = {
            "description": np.frombuffer(text.encode(), np.uint8),
            **{key: [getattr(s, key) for s in solves] for key in ("point", "seconds", "first")},
            **{f"values/{k}": [s.values[name] for s in solves] for k, name in enumerate(names)},
            **{f"strikes/{key}": [getattr(s, key) for s in marks] for key in ("point", "weight")},
        }
        for name, rows in arrays.items():
            file.create_dataset(name, data=np.array(rows), fletcher32=len(rows) > 0)
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


@contextmanager
def _opened(path: Path) -> Iterator[tuple[h5py.File, dict[str, list[str]]]]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            if (file.attrs["format"], file.attrs["version"]) != (FORMAT.encode(), VERSION):
                raise ValueError("another format")
            yield file, json.loads(file["description"][()].tobytes())
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise Damaged(path.name) from error


def read_contents(path: Path, dimension: int) -> Contents:
    with _opened(path) as (file, description):
        return _contents(file, description, dimension)


def points_in(paths: Sequence[Path], dimension: int) -> Array:
    """Those of the solves in some files, as far as these can be read."""
    parts = [np.zeros((0, dimension))]
    for path in paths:
        with suppress(Damaged):
            parts.append(read_contents(path, dimension).points)
    return np.vstack(parts)


def _contents(file: h5py.File, description: dict[str, list[str]], dimension: int) -> Contents:
    points, marked = (file[key][()].reshape(-1, dimension) for key in ("point", "strikes/point"))
    marks = zip(marked, file["strikes/weight"][()].tolist(), description["reasons"], strict=True)
    seconds, first = (file[key][()].reshape(len(points)) for key in ("seconds", "first"))
    return Contents(description["names"], points, seconds, first, [*map(FailureMark._make, marks)])


def read_chunk(path: Path) -> tuple[list[Solve], list[FailureMark]]:
    """All that `write_chunk` was given."""
    with _opened(path) as (file, description):
        dimension = max(file["point"].shape[-1], file["strikes/point"].shape[-1])
        contents = _contents(file, description, dimension)
        blocks = {name: file[f"values/{k}"][()] for k, name in enumerate(contents.names)}
        solves = []
        for row, point in enumerate(contents.points):
            values = {name: block[row] for name, block in blocks.items()}
            solves.append(Solve(point, values, contents.seconds[row], contents.first[row]))
        return solves, contents.marks


def read_values(
    path: Path, sizes: dict[str, int], optional: Collection[str] = ()
) -> dict[str, Array]:
    """The named values of all of a file's solves, one a row. `optional` ones are NaN if absent."""
    with _opened(path) as (file, description):
        names, count = description["names"], len(file["point"])
        return {
            name: np.full((count, size), np.nan)
            if name in optional and name not in names
            else file[f"values/{names.index(name)}"][()].reshape(count, size)
            for name, size in sizes.items()
        }
