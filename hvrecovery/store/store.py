"""The snapshot store: a folder of solves that any rank adds to, and that a kill cannot spoil."""

import hashlib
import json
import shutil
import time
from collections import defaultdict
from collections.abc import Sequence, Set
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import __version__
from ..errors import InputError
from ..files.atomic import replacing
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import Comm, any_size
from ..parallel.layout import Layout
from ..types import Array
from . import unchecked
from .chunks import (
    FORMAT,
    Damaged,
    FailureMark,
    Solve,
    chunks_in,
    new_name,
    read_contents,
    write_chunk,
)
from .identity import Identity, Kind, kind_of, without_secrets
from .journal import recover_journals
from .packing import PACKED_BYTES, pack

MANIFEST = "store.json"
VERSION = 3  # of the manifest
MORE_FILES = "files-*.json"  # what any rank has added to the manifest's `files`
LAYOUT = "layout.npz"  # of an outside program's outputs
RUNS = "runs"  # the folders of an outside program's runs
POINT_USED = "inputs, as written"  # the name under which a store keeps each rounded point
TIMES_TAKEN = "times, as taken"  # and the times of outputs that are a run's first or last step
FOLDER = "snapshots"  # within a folder of results
FLUSH_SECONDS = 3.0
LONG_SOLVE = 0.9  # seconds, beyond which a solve is written at once
FLUSH_BYTES = 2**24
FAN_IN = 4


def read_identity(folder: Path) -> Identity | None:
    """What the store in `folder` holds solves of, if there is one."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        newer = manifest["version"] > VERSION
        if manifest["format"] != FORMAT:
            raise ValueError(manifest["format"])
        if not newer and manifest["sha256"] != _checksum(manifest["identity"]):
            raise ValueError("the checksum fails")
        identity = manifest["identity"]
        for path in () if newer else sorted(folder.glob(MORE_FILES)):
            files = identity.setdefault("files", {})
            more = json.loads(path.read_bytes())
            files |= {k: v for k, v in more.items() if k not in files or v is None}
    except FileNotFoundError:
        if chunks_in(folder):
            raise InputError(
                f"{folder} has HDF5 files but no {MANIFEST}, so nothing says what they are solves "
                "of. Restore that file, or choose another folder."
            ) from None
        return None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{folder / MANIFEST} is damaged, or no store's. Restore it, or choose another folder."
        ) from None
    if newer:
        raise InputError(
            f"{folder} has format version {manifest['version']}, and this hvrecovery reads up to "
            f"{VERSION}. Upgrade hvrecovery."
        )
    identity.setdefault("folder", str(folder.resolve()))
    if manifest["version"] < VERSION and kind_of(identity) is Kind.PROGRAM:
        return without_secrets(identity)
    return identity


def stores_in(folder: Path) -> dict[Path, Identity]:
    """A store, if it holds solves, and those of other levels that lie within it."""
    inner = sorted(path.parent for path in folder.glob(f"*/{MANIFEST}"))
    found = {each: read_identity(each) for each in (folder, *inner)}
    return {each: old for each, old in found.items() if old and holds_solves(each, old)}


def _checksum(identity: Identity) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def holds_solves(folder: Path, identity: Identity) -> bool:
    try:
        dimension = len(identity["inputs"]["names"])
        paths = unchecked.chunks_with_batches(folder)
        return any(len(read_contents(path, dimension).points) for path in paths)
    except Damaged:
        return True


def forget_failures(folder: Path) -> None:
    """Empty a store that holds no solves."""
    for path in (*unchecked.chunks_with_batches(folder), *folder.glob("*.journal")):
        path.unlink()


def open_for_writing(folder: Path, identity: Identity) -> list[FailureMark]:
    """Record the identity, clear what killed runs left, and return the marks for their deaths."""
    for path in folder.glob(".partial-*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    write_identity(folder, identity)
    unchecked.settle(folder)
    return recover_journals(folder, len(identity["inputs"]["names"]))


def write_identity(folder: Path, identity: Identity) -> None:
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    text = json.dumps({**header, "sha256": _checksum(identity), "identity": identity})
    if not (folder / MANIFEST).exists() or (folder / MANIFEST).read_text() != text:
        with replacing(folder / MANIFEST) as scratch:
            scratch.write_text(text)
    for path in folder.glob(MORE_FILES):
        path.unlink()


def add_files(folder: Path, files: dict[str, str | None]) -> None:
    """Record further files that the model reads, or with None, that it writes. Any rank may."""
    with replacing(folder / MORE_FILES.replace("*", new_name())) as scratch:
        scratch.write_text(json.dumps(files))


class StoredAt(NamedTuple):
    """Where a solve is stored, and what it cost."""

    file: str
    row: int
    seconds: float
    first: bool


class Partial(NamedTuple):
    """A point that was solved, but never with all outputs, and the store or batch that has it."""

    point: Array
    seconds: float
    folder: Path


class Index:
    """A store's solves and failure marks by point, on every rank. Each reads some of the files.

    `solves` has the latest with all `names`. `extended` has, by age, those with further values too.
    `lacking` has the points that were solved, but never with all of them.
    """

    def __init__(self, folder: Path, names: Sequence[str], centre: Array, comm: Comm) -> None:
        self._centre = centre
        self.solves: dict[bytes, StoredAt] = {}
        self.extended: dict[bytes, list[tuple[StoredAt, frozenset[str]]]] = {}
        self.marks: dict[bytes, FailureMark] = {}
        self.damaged: list[str] = []
        self._folder = folder
        paths = on_root(comm, lambda: unchecked.chunks_with_batches(folder))
        files = [str(path.relative_to(folder)) for path in paths]
        places = {}
        marks = []
        damaged = []
        lacking = {}
        extended = []
        with errors_on_all_ranks(comm):
            for name in files[Layout.even(len(files), comm).owned]:
                try:
                    contents = read_contents(folder / name, len(centre))
                except Damaged:
                    damaged.append(name)
                    continue
                marks += contents.marks
                keys = self.keys(contents.points)
                if not set(names) <= set(contents.names):
                    home = (folder / name).parent
                    for row, key in enumerate(keys):
                        lacking[key] = Partial(contents.points[row], contents.seconds[row], home)
                    continue
                further = frozenset(contents.names).difference(names)
                costs = zip(contents.seconds.tolist(), contents.first.tolist(), strict=True)
                for row, (key, cost) in enumerate(zip(keys, costs, strict=True)):
                    places[key] = StoredAt(name, row, *cost)
                    if further:
                        extended.append((key, places[key], further))
        parts = any_size(comm).allgather((places, marks, damaged, lacking, extended))
        for places, marks, damaged, _, extended in parts:  # by age, so that the latest counts
            self.solves |= places
            self.damaged += damaged
            for key, place, further in extended:
                self.extended.setdefault(key, []).append((place, further))
            for mark in marks:
                self.add(mark)
        self.lacking: dict[bytes, Partial] = {
            key: each for part in parts for key, each in part[3].items() if key not in self.solves
        }

    def points(self, places: Sequence[StoredAt]) -> Array:
        """The points of some solves, which are read from their files."""
        files = {place.file for place in places}
        found = {k: read_contents(self._folder / k, len(self._centre)).points for k in files}
        rows = [found[place.file][place.row] for place in places]
        return np.reshape(rows, (len(places), len(self._centre)))

    def find(self, key: bytes, further: Set[str]) -> StoredAt | None:
        """The latest solve of a point that has these further values."""
        if not further:
            return self.solves.get(key)
        places = [place for place, names in self.extended.get(key, []) if further <= names]
        return places[-1] if places else None

    def add(self, mark: FailureMark) -> None:
        (key,) = self.keys(mark.point[None])
        earlier = self.marks[key].weight if key in self.marks else 0
        self.marks[key] = mark._replace(weight=earlier + mark.weight)

    def keys(self, points: Array) -> list[bytes]:
        return point_keys(points, self._centre)


def point_keys(points: Array, centre: Array) -> list[bytes]:
    """A name for each point, which is the same for points that agree to nine digits.

    So another processor's rounding errors do not hide a solve. The distances from the `centre` must
    agree too, so that narrow distributions keep their points apart.
    """
    bits = (np.hstack([points, points - centre]) + 0.0).view(np.int64)
    rounded = (bits + 2**21) >> 22
    return [hashlib.blake2b(row, digest_size=16).digest() for row in rounded]


class Writer:
    """One rank's latest solves, which become a file every few seconds, or after a long solve.

    Whenever it has `FAN_IN` files of one generation, it packs them into one of the next. So it
    keeps a logarithmic number of small files, and writes each solve as many times.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._has_long_solve = False
        self._written: set[Path] = set()
        self._flushed = time.monotonic()
        self._solves: list[Solve] = []
        self._marks: list[FailureMark] = []
        self._bytes = 0
        self._generations: dict[int, list[Path]] = defaultdict(list)

    def add(self, entry: Solve | FailureMark, seconds: float = 0.0) -> None:
        self._has_long_solve |= seconds > LONG_SOLVE
        if isinstance(entry, FailureMark):
            self._marks.append(entry)
        else:
            self._solves.append(entry)
            self._bytes += sum(values.nbytes for values in entry.values.values())

    @property
    def is_due(self) -> bool:
        is_old = time.monotonic() >= self._flushed + FLUSH_SECONDS
        return self._has_long_solve or self._bytes >= FLUSH_BYTES or is_old

    def drop(self) -> tuple[list[Solve], list[FailureMark]]:
        """Forget what has not been written, and return it."""
        waiting = self._solves, self._marks
        self._solves = []
        self._marks = []
        self._bytes = 0
        self._has_long_solve = False
        return waiting

    def withdraw(self) -> None:
        """Remove all that it has been given."""
        self.drop()
        for path in self._written:
            path.unlink(missing_ok=True)

    def flush(self) -> None:
        solves, marks = self.drop()
        if solves or marks:
            path = self.folder / f"{new_name()}.h5"
            self.folder.mkdir(parents=True, exist_ok=True)
            write_chunk(path, solves, marks)
            with suppress(OSError):  # such as a full disk; the solves are safe as they are
                self._enter(path, 0)
        self._flushed = time.monotonic()

    def _enter(self, path: Path, generation: int) -> None:
        self._written.add(path)
        if path.stat().st_size > PACKED_BYTES // FAN_IN:
            return
        self._generations[generation].append(path)
        if len(self._generations[generation]) == FAN_IN:
            for packed in pack(self._generations.pop(generation)):
                self._enter(packed, generation + 1)
