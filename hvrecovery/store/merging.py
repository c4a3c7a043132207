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
from ..wording import listed
from . import unchecked
from .chunks import SKIP_AT, Damaged, new_name, read_contents
from .differences import differences
from .identity import MOST_NOISE, Identity, Kind, kind_of
from .joining import joined
from .journal import recover_journals
from .locks import locked
from .packing import pack_store
from .store import FOLDER, LAYOUT, RUNS, open_for_writing, point_keys, read_identity


@checks_keywords
def merge_stores(
    sources: Sequence[PathLike],
    target: PathLike,
    *,
    noisy: bool = False,
    trust_store: bool = False,
    comm: Comm | None = None,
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
    trust_store : bool
        Vouch that the stores are of one model, though their records of it differ.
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
    identity = on_root(comm, lambda: _joint_identity(stores, noisy, trust_store))
    centre, _ = Inputs.of([*map(law_from, identity["inputs"]["laws"])]).centre_and_step()
    with locked(joint, comm):
        on_root(comm, lambda: open_for_writing(joint, identity))
        known = set[Entry]().union(*_entries(joint, centre, comm).values())
        batch = unchecked.batch_in(joint, f"merge-{comm.bcast(new_name())}")
        for folder in on_root(comm, lambda: sorted(parts, key=_age)):
            # A program's runs wait for the next run's check, unless one job array has made all.
            must_wait = known and kind_of(identity) is Kind.PROGRAM and not identity.get("array")
            with locked(folder, comm):
                on_root(comm, partial(recover_journals, folder, len(centre)))
                files = _entries(folder, centre, comm)
                new = [path for path, entries in files.items() if not entries <= known]
                with errors_on_all_ranks(comm):
                    for path in new[comm.rank :: comm.size]:
                        _add(
                            path,
                            (batch if must_wait or path.parent != folder else joint) / path.name,
                        )
                    if comm.rank == 0 and (folder / LAYOUT).exists():
                        _add(folder / LAYOUT, joint / LAYOUT)
                        _link_runs(folder / RUNS, joint / RUNS)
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
    paths = on_root(comm, lambda: unchecked.chunks_with_batches(folder, of_runs=False))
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


def _joint_identity(folders: list[Path], noisy: bool, trust: bool) -> Identity:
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
            continue
        found["folder"] = identity["folder"]  # so that no file is taken to have moved
        unlike = differences(identity, found, noise=math.inf if noisy else MOST_NOISE)
        if unlike and (not trust or any(each.final for each in unlike)):
            why = listed(unlike, 5, "; ")
            text = f"{origin} and {folder} hold solves of different problems: {why}."
            if not differences(identity, found, noise=math.inf):
                text += " If that is the model's own noise, pass --noisy."
            raise InputError(text)
        identity = joined(identity, found, list(map(str, unlike)))
        if identity["array"] != found.get("array"):
            identity["array"] = None
    if identity is None:
        raise InputError("give at least one store to merge.")
    return identity | {"folder": str(target.resolve())}


def _age(store: Path) -> list[str]:
    return [path.name for path in unchecked.chunks_with_batches(store)[:1]]


def _link_runs(source: Path, target: Path) -> None:
    """So that a new output can be read from the folders that a part has kept."""
    for folder in source.glob("*"):
        target.mkdir(exist_ok=True)
        if not os.path.lexists(target / folder.name):
            (target / folder.name).symlink_to(os.path.relpath(folder.resolve(), target.resolve()))


def _add(source: Path, target: Path) -> None:
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source, target)
        except OSError:
            with replacing(target) as scratch:
                shutil.copyfile(source, scratch)
