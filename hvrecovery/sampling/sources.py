"""What a model's solves come from, beside its own record: the user's Python, and files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..store.digests import same
from ..store.identity import Identity, is_item_of, without_scratch
from .python_source import modules_beside
from .python_values import Reach
from .watched_files import WatchedFiles


class Sources:
    """Those of a `function`, which messages know by its `name`, if the model has one.

    A value that the solves themselves change, such as a counter or a cache, is *scratch*, and
    says nothing about the model. `contents_of` looks into a library's objects.
    """

    def __init__(
        self,
        function: Callable[..., Any] | None = None,
        name: str = "",
        contents_of: Callable[[Any], list[Any]] = lambda _: [],
    ) -> None:
        self._contents_of = contents_of
        self.files = WatchedFiles()
        self._function = function
        self._name = name
        self._first: dict[str, Any] | None = None  # the entries, before any solve could change them
        self._scratch: set[str] = set()
        self._code_files: set[str] = set()
        self.unrecorded: set[str] = set()  # watched files that the model's own record covers

    def running(self) -> WatchedFiles:
        """The context in which to call the function."""
        if self._first is None:
            reach = Reach(self._function, self._name, self.files, self._contents_of)
            self._first = reach.entries
            self.files.homes += reach.sources
        return self.files

    def python(self) -> dict[str, Any]:
        """The entries as they were at first, with None for those that are scratch."""
        self.running()
        assert self._first is not None
        reach = Reach(self._function, self._name, self.files, self._contents_of)
        for key, entry in reach.entries.items():  # a container comes before its items
            if key not in self._first and is_item_of(key, self._scratch, "["):
                continue
            first = self._first.setdefault(key, entry)
            if not isinstance(entry[1], list) and not same(first[1], entry[1]):
                self._scratch.add(key)
        self._code_files = reach.sources
        self._scratch |= self._first.keys() - reach.entries.keys()
        return without_scratch(self._first, self._scratch)

    def record(self) -> Identity:
        found = {"python": self.python()} if self._name else {}
        return found | {"files": self.recorded_files()}

    def still_valid(self, identity: Identity) -> Identity:
        """A record without the values and files that the solves have changed since."""
        self.files.mark_as_products(self.files.changed())
        now = self.record()
        parts = {part: identity.get(part, {}).items() for part in now}
        return identity | {part: {k: v for k, v in parts[part] if now[part].get(k)} for part in now}

    def recorded_files(self) -> dict[str, str | None]:
        """Return the files, with the modules that a solve has imported, and that no entry stands
        for.
        """
        unseen, self.files.imported = self.files.imported - self._code_files, set()
        for path in {*unseen, *map(str, modules_beside(map(Path, unseen)))} - self._code_files:
            self.files.add(path)
        return {k: v for k, v in self.files.record().items() if k not in self.unrecorded}
