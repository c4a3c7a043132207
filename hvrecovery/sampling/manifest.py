"""Keep an open store's record of its model true, while the run goes on."""

from pathlib import Path

from ..errors import InputError
from ..parallel.collective_errors import on_root
from ..parallel.comm import Comm
from ..store.differences import differences
from ..store.identity import Identity, Kind, kind_of, without_scratch
from ..store.store import add_files, forget_failures, holds_solves, read_identity, write_identity
from .model_record import ModelRecord
from .sources import Sources


class Manifest:
    """All ranks make it together, which refuses the store of another model.

    `earlier` is the store's record if it had solves, and `identity` the one with this run's. Of an
    outside program, what is `written` stays the earlier one until a repeat has confirmed it.
    """

    def __init__(
        self, folder: Path, record: ModelRecord, sources: Sources, comm: Comm, *, trust: bool
    ) -> None:
        self._folder = folder
        self._sources = sources
        self._trust = trust
        old = on_root(comm, lambda: read_identity(folder))
        self.earlier = old if old and on_root(comm, lambda: holds_solves(folder, old)) else None
        if self.earlier:
            self.identity = record.joined(folder, self.earlier, trust=trust)
        else:
            self.identity = record.identity(folder)
            if old and on_root(comm, lambda: differences(old, self.identity)):
                on_root(comm, lambda: forget_failures(folder))
        self.other_inputs = record.other_inputs(self.earlier)
        self.written = self.identity
        if self.earlier and kind_of(self.earlier) is Kind.PROGRAM and not trust:
            self.written = self.earlier | {"outputs": self.identity["outputs"]}
        self._files = dict(self.identity["files"])
        sources.files.mark_as_products(path for path, digest in self._files.items() if not digest)

    def confirm(self) -> None:
        """Record that the store has passed its checks. Rank 0 calls this."""
        self._write(self.identity)

    def drop_scratch(self) -> None:
        """Take the values and files that the solves have changed off the record. For rank 0."""
        if python := self.written.get("python"):
            scratch = {key for key, entry in self._sources.python().items() if entry is None}
            files = self.written["files"] | _news(self._sources.recorded_files(), self._files)
            self._write(self.written | {"python": without_scratch(python, scratch), "files": files})

    def _write(self, identity: Identity) -> None:
        """Write the identity, with the files that any rank has added."""
        self.written = identity
        added = (read_identity(self._folder) or {}).get("files", {})
        files = identity.get("files", {})
        write_identity(self._folder, identity | {"files": files | _news(added, files)})

    def note_files(self) -> None:
        """Record the files that this rank's solves have come from, before it writes them.

        If one has changed meanwhile, they are refused.
        """
        files = self._sources.files
        if (changed := files.changed()) and not self._trust:
            raise InputError(
                f"the file {changed[0]} has changed during the run, so its latest solves were not "
                "kept. Restore it and resume; or pass --fresh; or if the change has no effect on "
                "the results, --trust-store."
            )
        files.mark_as_products(changed)
        if news := _news(self._sources.recorded_files(), self._files):
            add_files(self._folder, news)
            self._files |= news


def _news(files: dict[str, str | None], known: dict[str, str | None]) -> dict[str, str | None]:
    """The files that are not known, or have turned out to be products."""
    return {k: digest for k, digest in files.items() if k not in known or (known[k] and not digest)}
