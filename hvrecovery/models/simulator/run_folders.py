"""Where a simulator's runs have their folders, and which of these an earlier study has left."""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...sampling.interface import Job
from ...store.store import RUNS
from ...types import Array
from .run_folder import remove

NOTE = "hvrecovery.json"  # in a run's folder: its job, and once it has ended well, its seconds


class RunFolders:
    """They lie in the `store`, or else in `scratch` or the temporary folder, with links to them.

    `program` is a digest of what the runs are of.
    """

    def __init__(self, store: Path | None, scratch: Path | None, program: str) -> None:
        self._program = program
        self._listed = store and store.absolute() / RUNS
        self._is_temporary = bool(scratch or not store)
        if scratch:
            scratch.mkdir(parents=True, exist_ok=True)
        if self._listed and not scratch:
            self._home = self._listed
        else:
            self._home = Path(tempfile.mkdtemp(prefix="hvrecovery-runs-", dir=scratch))
        self._unread: set[Path] = set()
        self._ended: set[Path] = set()
        self._read: list[Path] = []

    def folder_for(self, job: Job) -> Path:
        """Other methods and seeds have other points under the same numbers."""
        self._remove_read()
        name = f"repeat-{job.number}" if job.is_repeat else f"{job.number:05d}"
        folder = self._home / f"{name}-{_tag(job.point)}"
        self._unread.add(folder)
        return folder

    def note(
        self, folder: Path, job: Job, *, keep: bool, seconds: float = 0.0, is_sound: bool = True
    ) -> None:
        """Say in a folder what its run is, and with `seconds`, that it has ended well.

        A run that is not sound, since a file has changed under it, is of no known program.
        """
        if not self._listed or job.is_repeat:
            return
        note = {"number": job.number, "point": job.point.tolist(), "columns": list(job.columns)}
        note |= {"program": self._program if is_sound else None, "keep": keep, "seconds": seconds}
        (folder / NOTE).write_text(json.dumps(note))
        if seconds:
            self._ended.add(folder)
        elif self._is_temporary:
            self._listed.mkdir(exist_ok=True)
            remove(self._listed / folder.name)
            (self._listed / folder.name).symlink_to(folder)

    def leave(self, folder: Path) -> None:
        self._unread.discard(folder)

    def discard(self, folder: Path) -> None:
        """It goes when the next run starts, by which time a long run's results are on disk."""
        self._unread.discard(folder)
        self._read.append(folder)

    def _remove_read(self) -> None:
        with suppress(IndexError):
            while True:
                self._remove(self._read.pop())

    def _remove(self, folder: Path) -> None:
        remove(folder.resolve())
        if self._listed:
            remove(self._listed / folder.name)

    def close(self) -> None:
        """A run that has ended but was never read stays, for the next study."""
        self._remove_read()
        for folder in self._unread - self._ended:
            self._remove(folder)
        if self._is_temporary:
            with suppress(OSError):  # if it holds the folders of failed runs
                self._home.rmdir()

    def _all(self) -> list[Path]:
        return sorted(self._listed.glob("[0-9]*-*")) if self._listed else []

    def at(self, points: Array) -> Iterator[tuple[int, Path, dict[str, Any]]]:
        """The rows that have a folder, each with that and its note.

        Stores before version 3 have no notes, and tell a folder by its name's tag alone.
        """
        by_tag: dict[str, list[Path]] = {}
        for folder in filter(os.path.isdir, self._all()):
            by_tag.setdefault(folder.name.partition("-")[2], []).append(folder)
        for row, point in enumerate(points):
            namesakes = by_tag.get(_tag(point), [])
            for folder in namesakes:
                note = _note_in(folder)
                if note.get("point") == point.tolist() or (not note and len(namesakes) == 1):
                    yield row, folder, note
                    break

    def ended(self) -> Iterator[tuple[Job, Path, dict[str, Any]]]:
        """The runs of this program that have ended well, each with its folder and its note."""
        for folder in self._all():
            note = _note_in(folder)
            if note.get("seconds") and note["program"] == self._program:
                yield (
                    Job(note["number"], np.array(note["point"]), tuple(note["columns"])),
                    folder,
                    note,
                )

    def forget(self, points: Array) -> None:
        for _, folder, _ in self.at(points):
            self._remove(folder)


def _tag(point: Array) -> str:
    return hashlib.sha256(point.tobytes()).hexdigest()[:6]


def _note_in(folder: Path) -> dict[str, Any]:
    """Empty if it has none. One that cannot be read is of a run that was cut off."""
    try:
        return dict(json.loads((folder / NOTE).read_bytes()))
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError):
        return {"seconds": None}
