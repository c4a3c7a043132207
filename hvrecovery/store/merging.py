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
from ..keywords import checks_keywords
from ..parallel.comm import SERIAL
from .chunks import chunks_in
from .identity import MOST_NOISE, differences, joined
from .journal import recover_journals
from .locks import locked
from .store import FOLDER, Index, open_for_writing, read_identity


@checks_keywords
def merge_stores(sources: Sequence[PathLike], target: PathLike, *, noisy: bool = False) -> int:
    """Add the solves of some stores to another.

    The sources are kept. Their files are linked where the file system can, and otherwise copied.
    One process calls this, and it needs no Firedrake.

    Parameters
    ----------
    sources : sequence of paths
        Stores, or the folders of runs that have one.
    target : path
        The same, made if need be.
    noisy : bool
        Accept stores of a `Model` whose results differ by over 1%.

    Returns
    -------
    int
        The number of solves that the target now has.

    Raises
    ------
    InputError
        If the stores are of different problems or seeds.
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
            identity = found
            origin = folder
        elif unlike := differences(identity, found, noise=math.inf if noisy else MOST_NOISE):
            text = f"{origin} and {folder} hold solves of different problems: {'; '.join(unlike)}."
            if not differences(identity, found, noise=math.inf):
                text += " If that is the model's own noise, pass --noisy."
            raise InputError(text)
        else:
            identity = joined(identity, found)
    if identity is None:
        raise InputError("give at least one store to merge.")
    centre, _ = Inputs.of([*map(law_from, identity["inputs"]["laws"])]).centre_and_step()
    with locked(target):
        open_for_writing(target, identity)
        for folder in folders[1:]:
            with locked(folder):
                recover_journals(folder, len(centre))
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
