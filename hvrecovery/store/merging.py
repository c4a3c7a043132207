"""Join snapshot stores of one problem."""

import math
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..files.atomic import PathLike, check_folder, replacing
from ..inputs.distributions import law_from
from ..inputs.inputs import Inputs
from ..parallel.comm import SERIAL
from .chunks import chunks_in
from .identity import MOST_NOISE, differences, joined
from .journal import settle
from .locks import locked
from .store import FOLDER, Index, read_identity, take_over


def merge_stores(sources: Sequence[PathLike], target: PathLike, *, noisy: bool = False) -> int:
    """Add the solves of the stores in `sources` to the one in `target`, and return its total.

    Each is a store, or the folder of a run that has one. The target is made if need be. The sources
    are kept; their files are linked where the file system can, and otherwise copied. Stores of
    different problems or seeds are refused, and so are those of a `Model` whose results differ by
    over 1%, unless it is `noisy`. One process calls this, and it needs no Firedrake.
    """
    target = _store_in(Path(target))
    stores = [target, *(_store_in(Path(each)) for each in sources)]
    folders = list({store.resolve(): store for store in stores}.values())
    check_folder(target)
    identity, origin = None, target
    for folder in folders:
        found = read_identity(folder) if folder.is_dir() else None
        if found is None and folder != target:
            raise InputError(f"there is no snapshot store in {folder}.")
        if identity is None or found is None:
            identity, origin = found, folder
        elif unlike := differences(identity, found, noise=math.inf if noisy else MOST_NOISE):
            perhaps = not differences(identity, found, noise=math.inf)
            raise InputError(
                f"{origin} and {folder} hold solves of different problems: {'; '.join(unlike)}."
                + " If that is the model's own noise, pass --noisy." * perhaps
            )
        else:
            identity = joined(identity, found)
    if identity is None:
        raise InputError("give at least one store to merge.")
    centre, _ = Inputs.of([*map(law_from, identity["inputs"]["laws"])]).centre_and_step()
    with locked(target):
        take_over(target, identity)
        for folder in folders[1:]:
            with locked(folder):
                settle(folder, len(centre))
                for path in chunks_in(folder):
                    _add(path, target / path.name)
        return len(Index(target, [], centre, SERIAL).solves)


def _store_in(folder: Path) -> Path:
    return folder / FOLDER if (folder / FOLDER).is_dir() else folder


def _add(source: Path, target: Path) -> None:
    if not target.exists():
        try:
            os.link(source, target)
        except OSError:
            with replacing(target) as scratch:
                shutil.copyfile(source, scratch)
