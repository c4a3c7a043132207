"""Each level's store, as a folder within the run's own."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from ...parallel.collective_errors import on_root
from ...sampling.interface import ModelLike
from ...store.locks import FolderLock, InnerLock
from ...store.store import stores_in
from ..study import Study


def level_names(models: Sequence[ModelLike]) -> list[str]:
    """Name the levels, as in "mesh-16" for partial(problem, mesh=16), or else "level-0"."""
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


def find_stores(root: FolderLock, locks: Sequence[InnerLock], studies: Sequence[Study]) -> None:
    """Send each level to the store that has its solves, whatever that is called.

    So a level finds those of a run on its mesh alone, or of one in which it had another place.
    """
    root.acquire()
    free = on_root(studies[0].comm, lambda: stores_in(root.folder))
    existing = set(free)
    homeless = []
    for lock, study in zip(locks, studies, strict=True):
        matches = [folder for folder, old in free.items() if study.model_record.fits(folder, old)]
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
