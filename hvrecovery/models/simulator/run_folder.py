"""What a sample's folder holds before its run, and what the run has added to it."""

import glob
import hashlib
import os
import shutil
import stat
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath

from ...errors import InputError
from ...files.atomic import PathLike
from ...files.vtk import is_case, time_folders
from ...store.digests import digests


class FolderContents:
    """The files and folders that each run gets, by their names in its folder.

    A path below the study's `base` keeps its place, and any other lies directly in the folder.
    """

    def __init__(
        self,
        base: Path,
        copy: Sequence[PathLike],
        link: Sequence[PathLike],
        templates: Mapping[str, Path],
    ) -> None:
        self.copied = _found(base, copy, "copy")
        self.linked = _found(base, link, "link")
        self.templates = templates
        for name in (*self.copied, *templates):
            self.refuse_link(name, "cannot write")
        for name in self.linked:
            if any(PurePosixPath(name).is_relative_to(other) for other in self.copied):
                raise InputError(f"{name} is both copied and linked; choose one.")

    def refuse_link(self, name: str, what: str) -> None:
        """What a run writes through a link would land in the user's own files."""
        for linked in self.linked:
            if PurePosixPath(name).is_relative_to(linked):
                raise InputError(
                    f"{what} {name}: it leaves the run's folder through the link {linked}. Copy "
                    "that instead."
                )

    def source_of(self, name: str) -> Path | None:
        """Where a file of a run's folder comes from."""
        for place, path in (*self.templates.items(), *self.copied.items(), *self.linked.items()):
            if PurePosixPath(name).is_relative_to(place):
                source = path / PurePosixPath(name).relative_to(place)
                if source.exists():
                    return source
        return None

    def refuse_copying(self, folder: Path) -> None:
        for path in (*self.copied.values(), *self.linked.values()):
            if folder.resolve().is_relative_to(path.resolve()):
                raise InputError(
                    f"each run gets the folder {path}, which holds the runs themselves. Name the "
                    "files that a run needs, or write the results elsewhere."
                )

    def files(self, besides: Collection[str]) -> dict[str, dict[str, Path]]:
        """Return the files that a run sees of each copied or linked file or folder, by their names
        there.
        """
        found = {}
        for name, path in (self.copied | self.linked).items():
            files = [
                Path(root, file)
                for root, _, names in os.walk(path, followlinks=True)
                for file in names
            ]
            places = {str(name / file.relative_to(path)): file for file in sorted(files or [path])}
            found[name] = {
                place: file
                for place, file in places.items()
                if file.is_file() and place not in besides and "__pycache__" not in file.parts
            }
        return found

    def make(self, folder: Path, files: Mapping[str, bytes], outputs: Collection[str]) -> None:
        """Make the folder anew, with the filled `files`, and with no old copy of the `outputs`."""
        remove(folder)
        folder.mkdir(parents=True)
        for name, path in self.copied.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                shutil.copytree(path, folder / name, dirs_exist_ok=True)
                _make_writable(folder / name)
            else:
                shutil.copy(path, folder / name)
        for name, path in self.linked.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).symlink_to(path)
        for name in (*outputs, *files):
            if (folder / name).is_file() and not name.endswith(".foam"):  # which only marks a case
                (folder / name).unlink()
        for name, contents in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(contents)
            if name in self.templates and os.access(self.templates[name], os.X_OK):
                (folder / name).chmod(0o755)


def remove(folder: Path) -> None:
    """Remove a folder; or if it is a link, only the link."""
    if folder.is_symlink():
        folder.unlink()
    shutil.rmtree(folder, ignore_errors=True)


def joint_digest(files: Mapping[str, Path]) -> str:
    seen = [(place, digests([file])[0][1]) for place, file in files.items()]
    return hashlib.sha256(repr(seen).encode()).hexdigest()


def _make_writable(folder: Path) -> None:
    for root, _, _ in os.walk(folder):
        os.chmod(root, os.stat(root).st_mode | stat.S_IRWXU)


def _found(base: Path, given: Sequence[PathLike], key: str) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for entry in given:
        path = Path(entry).expanduser()
        matches = [path] if (base / path).exists() else sorted(glob.glob(str(path), root_dir=base))
        if not matches:
            raise InputError(f"{key} names {entry}, which is not in {base}.")
        for match in map(Path, matches):
            source = Path(os.path.abspath(base / match))
            is_below = not match.is_absolute() and ".." not in match.parts
            name = str(match) if is_below else source.name
            if found.setdefault(name, source) != source:
                raise InputError(f"{key} names two files {name}; a run's folder can hold one.")
    return found


class CopiedCase:
    """An OpenFOAM case in a run's folder, before the run. That may start from any of its times."""

    def __init__(self, folder: Path) -> None:
        self._before = {
            path: _stamps(path)
            for part in (folder, *folder.glob("processor*"))
            for path in list(time_folders(part).values())[1:]  # the first has the initial values
        }

    def remove_earlier_times(self) -> None:
        """Remove the time folders that the run has left as they were."""
        for path, stamps in self._before.items():
            if _stamps(path) == stamps:
                remove(path)


def copied_cases(folder: Path, outputs: Iterable[str]) -> list[CopiedCase]:
    """The cases that some outputs are read from."""
    paths = [folder / name for name in outputs]
    cases = {path.parent if path.suffix.lower() == ".foam" else path for path in paths}
    return [CopiedCase(case) for case in cases if is_case(case)]


def _stamps(folder: Path) -> dict[Path, int]:
    return {path: path.lstat().st_mtime_ns for path in folder.rglob("*")}
