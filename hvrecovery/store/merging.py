"""Join snapshot stores of one problem."""

import math
import os
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..files.atomic import PathLike, check_folder, replacing
from ..inputs.distributions import law_from
from ..inputs.inputs import Inputs
from ..keywords import checks_keywords
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import SERIAL, Comm, any_size
from ..types import Array
from .chunks import SKIP_AT, Damaged, chunks_in, read_contents
from .identity import MOST_NOISE, Identity, differences, joined
from .journal import recover_journals
from .layout_file import LAYOUT
from .locks import locked
from .packing import pack_store
from .store import FOLDER, open_for_writing, point_keys, read_identity


@checks_keywords
def merge_stores(
    sources: Sequence[PathLike], target: PathLike, *, noisy: bool = False, comm: Comm | None = None
) -> int:
    """Add the solves of some stores to another.

    The sources are kept. Their files are linked where the file system can, and otherwise copied.
    It needs no Firedrake.

    Parameters
    ----------
    sources : sequence of paths
        Stores, or the folders of runs that have one.
    target : path
        The same, made if need be.
    noisy : bool
        Accept stores of a `Model` whose results differ by over 1%.
    comm : communicator, optional
        All its ranks call this, and share the files. By default, the calling process works alone.

    Returns
    -------
    int
        The number of solves that the target now has.

    Raises
    ------
    InputError
        If the stores are of different problems or seeds.
    """
    comm = comm or SERIAL
    stores = on_root(comm, lambda: _distinct_stores([target, *sources]))
    joint, *parts = stores
    identity = on_root(comm, lambda: _joint_identity(stores, noisy))
    centre, _ = Inputs.of([*map(law_from, identity["inputs"]["laws"])]).centre_and_step()
    with locked(joint, comm):
        on_root(comm, lambda: open_for_writing(joint, identity))
        known = set[Entry]().union(*_entries(joint, centre, comm).values())
        for folder in parts:
            with locked(folder, comm):
                on_root(comm, partial(recover_journals, folder, len(centre)))
                files = _entries(folder, centre, comm)
                new = [path for path, entries in files.items() if not entries <= known]
                with errors_on_all_ranks(comm):
                    for path in new[comm.rank :: comm.size]:
                        _add(path, joint / path.name)
                    if comm.rank == 0 and (folder / LAYOUT).exists():
                        _add(folder / LAYOUT, joint / LAYOUT)
                known.update(*files.values())
        pack_store(joint, comm)
    return len({entry.key for entry in known if entry.kind == "solve"})


class Entry(NamedTuple):
    """Something that a file holds. Packing renames files, so they are compared by these."""

    kind: str
    key: bytes
    outputs: tuple[str, ...] = ()


def _entries(folder: Path, centre: Array, comm: Comm) -> dict[Path, set[Entry]]:
    """What each undamaged file of a store holds. Each rank reads some of them."""
    paths = on_root(comm, lambda: chunks_in(folder))
    mine = {}
    with errors_on_all_ranks(comm):
        for path in paths[comm.rank :: comm.size]:
            try:
                contents = read_contents(path, len(centre))
            except Damaged:
                continue
            outputs = tuple(contents.names)
            entries = {Entry("solve", key, outputs) for key in point_keys(contents.points, centre)}
            for mark in contents.marks:
                if mark.weight == SKIP_AT:
                    entries.add(Entry("failure", point_keys(mark.point[None], centre)[0]))
                else:  # such marks add up, and their files are never packed
                    entries.add(Entry("file", path.name.encode()))
            mine[path] = entries
    return {path: each for part in any_size(comm).allgather(mine) for path, each in part.items()}


def _distinct_stores(folders: Sequence[PathLike]) -> list[Path]:
    stores: dict[Path, Path] = {}
    for folder in map(Path, folders):
        store = folder / FOLDER if (folder / FOLDER).is_dir() else folder
        stores.setdefault(store.resolve(), store)
    return list(stores.values())


def _joint_identity(folders: list[Path], noisy: bool) -> Identity:
    """What all the stores hold solves of. The first is the target, which need not exist."""
    target = origin = folders[0]
    check_folder(target)
    identity = None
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
    return identity


def _add(source: Path, target: Path) -> None:
    if not target.exists():
        try:
            os.link(source, target)
        except OSError:
            with replacing(target) as scratch:
                shutil.copyfile(source, scratch)
