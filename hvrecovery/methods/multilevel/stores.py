"""Each level's store, as a folder within the run's own."""

import itertools
import json
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...parallel.collective_errors import on_root
from ...parallel.comm import Comm
from ...sampling.interface import ModelLike
from ...store.identity import Kind, differences, kind_of
from ...store.locks import FolderLock
from ...store.store import MANIFEST, read_identity
from ..study import Study


class LevelLock(FolderLock):
    """The lock of a level's `folder`, which may be changed until the lock is taken."""

    def __init__(self, root: FolderLock, name: str, comm: Comm, stack: ExitStack) -> None:
        self.folder = root.folder / name
        self.afresh = root.afresh
        self._root = root
        self._comm = comm
        self._stack = stack
        self._held = False

    def acquire(self) -> None:
        self._root.acquire()
        if not self._held and self.folder != self._root.folder:
            FolderLock(self.folder, self._comm, self._stack).acquire()
        self._held = True


def level_names(models: Sequence[ModelLike]) -> list[str]:
    """As in "mesh-16" for partial(problem, mesh=16), or else "level-0" and so on."""
    keywords: list[dict[str, Any]] = [getattr(model, "keywords", {}) for model in models]
    for keys in (["mesh"], list(keywords[-1])):
        names = []
        for each in keywords:
            plain = [key for key in keys if isinstance(each.get(key), int | float | str)]
            name = "-".join(f"{key}-{each[key]}" for key in plain)
            names.append(re.sub(r"[^\w.-]+", "_", name)[-100:].lstrip("."))
        if all(names) and len({name.lower() for name in names}) == len(names):
            return names
    return [f"level-{number}" for number in range(len(models))]


def find_stores(root: FolderLock, locks: Sequence[LevelLock], studies: Sequence[Study]) -> None:
    """Send each `Problem` to the store that has its solves, whatever that is called.

    So a level finds those of a run on its mesh alone, or of one in which it had another place.
    """
    root.acquire()
    comm = studies[0].comm

    def stores() -> dict[Path, Any]:
        folders = [root.folder, *sorted(path.parent for path in root.folder.glob(f"*/{MANIFEST}"))]
        return {folder: read_identity(folder) for folder in folders}

    free = {
        folder: identity
        for folder, identity in on_root(comm, stores).items()
        if identity and kind_of(identity) is Kind.FORMS
    }
    existing = set(free)
    homeless = []
    for lock, study in zip(locks, studies, strict=True):
        matches = []
        if free and study.sampler.model.has_forms:
            own = study.sampler.solver.state.identity(None)
            own = comm.bcast(json.loads(json.dumps(own, default=lambda each: each.tolist())))
            matches = [folder for folder, old in free.items() if not differences(old, old | own)]
        if not matches:
            homeless.append(lock)
            continue
        if lock.folder not in matches:
            lock.folder = matches[0]
        del free[lock.folder]
    taken = existing - free.keys()
    for lock in homeless:
        if lock.folder in taken:
            others = existing | {each.folder for each in locks}
            folders = (root.folder / f"level-{number}" for number in itertools.count())
            lock.folder = next(folder for folder in folders if folder not in others)
