"""What a model's solves come from, beside its own record: the user's Python, and files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..store.digests import same
from ..store.identity import Identity
from .python_source import modules_beside
from .python_values import Reach
from .watched_files import WatchedFiles


class Sources:
    """Those of a `function`, which messages know by its `name`, if the model has one.

    A value that the solves themselves change, such as a counter or a cache, is *scratch*, and
    says nothing about the model.
    """

    def __init__(self, function: Callable[..., Any] | None = None, name: str = "") -> None:
        self.files = WatchedFiles()
        self._function = function
        self._name = name
        self._first: dict[str, Any] | None = None  # the entries, before any solve could change them
        self._scratch: set[str] = set()
        self.unrecorded: set[str] = set()  # watched files that the model's own record covers

    def running(self) -> WatchedFiles:
        """The context in which to call the function."""
        if self._first is None:
            self._first = Reach(self._function, self._name, self.files).entries
        return self.files

    def python(self) -> dict[str, Any]:
        """The entries as they were at first, with None for those that are scratch."""
        self.running()
        assert self._first is not None
        reach = Reach(self._function, self._name, self.files)
        for key, entry in reach.entries.items():
            first = self._first.setdefault(key, entry)
            if not isinstance(entry[1], list) and not same(first[1], entry[1]):
                self._scratch.add(key)
        unseen = self.files.imported - reach.sources
        for path in {*unseen, *map(str, modules_beside(map(Path, unseen)))} - reach.sources:
            self.files.add(path)
        self._scratch |= self._first.keys() - reach.entries.keys()
        return {key: None if key in self._scratch else entry for key, entry in self._first.items()}

    def record(self) -> Identity:
        found = {"python": self.python()} if self._function else {}
        return found | {"files": self.recorded_files()}

    def recorded_files(self) -> dict[str, str | None]:
        return {k: v for k, v in self.files.record().items() if k not in self.unrecorded}
