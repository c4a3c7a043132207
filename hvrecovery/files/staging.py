"""Fill a folder with results only once all of them are made, and keep the earlier ones."""

import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..parallel.collective_errors import on_root
from ..parallel.comm import Comm
from ..parallel.progress import note
from .arrays import refuse_overwriting
from .atomic import PathLike

SUMMARY = "summary.json"
RISK = "risk.json"


@contextmanager
def staged(
    folder: Path, inputs: Sequence[PathLike | None], comm: Comm, within: Path | None = None
) -> Iterator[Path]:
    """Give a scratch folder, whose files move to `folder` if the body succeeds.

    None may replace one of the `inputs`. Earlier results are set aside. The scratch folder is
    `within` a place that is cleared after a kill, if there is one on the same disk.
    """

    def make() -> Path:
        parent = next(place for place in (folder, *folder.parents) if place.is_dir())
        if within and within.stat().st_dev == parent.stat().st_dev:
            parent = within
        return Path(tempfile.mkdtemp(prefix=".partial-", dir=parent))

    scratch = on_root(comm, make)
    try:
        yield scratch
        on_root(comm, lambda: _publish(scratch, folder, inputs, comm))
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)


def _publish(scratch: Path, folder: Path, inputs: Sequence[PathLike | None], comm: Comm) -> None:
    names = sorted(os.listdir(scratch), key=SUMMARY.__eq__)
    for name in names:
        refuse_overwriting(folder / name, inputs)
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder; move it, or write elsewhere.")
    folder.mkdir(parents=True, exist_ok=True)
    set_aside(folder, names, inputs, comm)
    for name in names:
        os.replace(scratch / name, folder / name)


def set_aside(
    folder: Path, names: Sequence[str], inputs: Sequence[PathLike | None], comm: Comm
) -> None:
    """Move those `names`, and the results that are listed there, to a new folder under earlier/."""
    leaving = {*names, SUMMARY}
    for listing in (SUMMARY, RISK):
        with suppress(OSError, ValueError, KeyError, TypeError):
            for name in [*json.loads((folder / listing).read_bytes())["files"], listing]:
                with suppress(InputError):
                    refuse_overwriting(folder / name, inputs)
                    leaving.add(name)
    if present := sorted(
        leaving.intersection(os.listdir(folder)) - {"earlier"}, key=SUMMARY.__eq__
    ):
        places = (folder / "earlier" / str(number) for number in itertools.count(1))
        place = next(place for place in places if not os.path.lexists(place))
        place.mkdir(parents=True)
        for name in present:
            os.replace(folder / name, place / name)
        note(comm, f"the earlier results are now in {place}.")
