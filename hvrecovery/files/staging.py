"""Fill a folder with results only once all of them are made, and keep the earlier ones."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..parallel.collective_errors import on_root
from ..parallel.comm import SERIAL, Comm
from ..parallel.progress import note
from .arrays import refuse_overwriting
from .atomic import PathLike

EARLIER = "earlier"
SUMMARY = "summary.json"
RISK = "risk.json"
#: These list a result's files, and are moved last.
LISTINGS = (SUMMARY, RISK)


@contextmanager
def staged(
    folder: Path, comm: Comm, publish: Callable[[Path], None], within: Path | None = None
) -> Iterator[Path]:
    """Give a scratch folder, which rank 0 will `publish` in `folder` if the body succeeds.

    It lies `within` a place that is cleared after a kill, if there is one on the same disk.
    """

    def make() -> Path:
        parent = next(place for place in (folder, *folder.parents) if place.is_dir())
        if within and within.stat().st_dev == parent.stat().st_dev:
            parent = within
        return Path(tempfile.mkdtemp(prefix=".partial-", dir=parent))

    scratch = on_root(comm, make)
    try:
        yield scratch
        on_root(comm, lambda: publish(scratch))
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)


def check_targets(scratch: Path, folder: Path, inputs: Sequence[PathLike | None]) -> list[str]:
    """The names of the new files, none of which may replace one of the `inputs`."""
    names = os.listdir(scratch)
    for name in names:
        refuse_overwriting(folder / name, inputs)
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder; move it, or write elsewhere.")
    return names


def publish_files(scratch: Path, folder: Path, inputs: Sequence[PathLike | None]) -> None:
    """Move the new files into a folder, and set aside those that have their names."""
    names = check_targets(scratch, folder, inputs)
    set_aside(folder, names)
    move(scratch, names, folder)


def set_aside(folder: Path, names: Iterable[str]) -> None:
    """Move those of these files and folders that are there to a new folder under earlier/."""
    if present := {name for name in names if os.path.lexists(folder / name)} - {EARLIER}:
        move(folder, present, place := next_folder(folder / EARLIER))
        note(SERIAL, f"the earlier results are now in {place}.")


def next_folder(parent: Path) -> Path:
    """The one whose number follows those of the others."""
    numbers = [int(path.name) for path in numbered_folders(parent)]
    places = (parent / str(k) for k in itertools.count(max(numbers, default=0) + 1))
    return next(place for place in places if not os.path.lexists(place))


def numbered_folders(parent: Path) -> list[Path]:
    folders = [path for path in parent.glob("*") if path.name.isdecimal() and path.is_dir()]
    return sorted(folders, key=lambda path: int(path.name))


def move(source: Path, names: Iterable[str], target: Path) -> None:
    for name in sorted(names, key=lambda name: (name in LISTINGS, name)):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(source / name, target / name)
