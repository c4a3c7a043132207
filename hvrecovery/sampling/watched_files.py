"""The files that a model reads, as far as they can be seen.

Python's audit hook shows what a solve opens, imports and starts. A file that the model writes, or
that its first solve changes, is a *product*: it says nothing about the model.
"""

import os
import re
import shutil
import site
import sys
import sysconfig
import time
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from ..files.atomic import PathLike
from ..store.digests import content_digest, stamp_of

LIBRARIES = tuple(
    os.path.join(folder, "")
    for folder in (
        str(Path(__file__).parents[1]),
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
    )
)
SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/lib/", "/usr/share/")
INSTALLED = {"site-packages", "dist-packages", "__pycache__"}  # folders
SHOW_SOURCE = {"tokenize", "linecache", "inspect"}  # modules that open a file for a traceback
WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
TICK = 0.01  # seconds by which a file's time may lag behind the clock
MOST_FILES = 100_000

_active: list["WatchedFiles"] = []


def is_library(path: str) -> bool:
    return path.startswith(LIBRARIES) or not INSTALLED.isdisjoint(path.split(os.sep))


class WatchedFiles:
    """The files that Python opens within `with`. They are known by their absolute paths."""

    def __init__(self) -> None:
        self._start = time.time() - TICK
        self._inputs: dict[str, tuple[Any, str | None]] = {}  # each one's stamp and digest
        self._fixed: set[str] = set()
        self._products: set[str] = set()
        self._named: set[str] = set()  # with those that are not there yet
        self._opened: set[str] = set()
        self._rewritten: set[str] = set()
        self._is_settled = False
        self._has_changed = False
        self.homes = [os.path.join(os.getcwd(), "")]  # places that are the study's own
        self.imported: set[str] = set()  # the user's modules that a solve loads

    def __enter__(self) -> None:
        _active.append(self)

    def __exit__(self, *_: object) -> None:
        _active.remove(self)

    def add(self, path: PathLike, *, fixed: bool = False) -> None:
        """Watch a file that is older than the study. One that is `fixed` is never a product."""
        name = os.path.abspath(path)
        was_missing = name in self._named
        self._named.add(name)
        if name in self._inputs or name in self._products or not os.path.isfile(name):
            return
        stamp = stamp_of(name)
        if was_missing and not fixed:  # so this study has made it
            self._products.add(name)
        elif stamp and (fixed or stamp[-1] < 1e9 * self._start) and len(self._inputs) < MOST_FILES:
            self._inputs[name] = stamp, content_digest(name)
            if fixed:
                self._fixed.add(name)

    def add_opened(self, path: PathLike, *, writes: bool = False) -> None:
        name = os.path.abspath(path)
        if writes:
            self._rewritten |= {name} & self._opened & self._inputs.keys()
            self.mark_as_products({name} & self._named)
        elif name not in self._opened and len(self._opened) < MOST_FILES:
            self._opened.add(name)
            if not (name.startswith(_not_the_users()) or is_library(name) or self._is_hidden(name)):
                self.add(name)

    def _is_hidden(self, path: str) -> bool:
        """Libraries keep their caches and settings in hidden folders, where the study is not."""
        hidden = re.match(r".*/\.[^/]+/", path)
        return bool(hidden and not any(home.startswith(hidden[0]) for home in self.homes))

    def mark_as_products(self, paths: Iterable[str]) -> None:
        for path in set(paths) - self._fixed:
            self._products.add(path)
            self._inputs.pop(path, None)

    def settle(self) -> None:
        """Call this after a solve. What the first one has written is a product."""
        if not self._is_settled:
            self._is_settled = True
            self.mark_as_products(self._written())

    def _written(self) -> list[str]:
        return [path for path, (stamp, _) in list(self._inputs.items()) if stamp_of(path) != stamp]

    def changed(self) -> list[str]:
        """The inputs whose contents have changed since the last look."""
        found = []
        for path in self._written():
            was = self._inputs[path][1]
            stamp, now = stamp_of(path), content_digest(path)
            if now != was:
                self._has_changed = True
                found.append(path)
            self._inputs[path] = stamp, now
        return found

    def are_as_recorded(self) -> bool:
        """Whether no input has been touched since the study began. Any thread may ask."""
        touched = any(self._is_settled or path in self._fixed for path in self._written())
        return not (touched or self._has_changed)

    def rewritten(self) -> dict[str, str | None]:
        """The present digests, by name, of the products that the model reads before it writes.

        Such a file, as a deck that is edited in place, is known by what one solve makes of it.
        """
        return {os.path.basename(path): content_digest(path) for path in sorted(self._rewritten)}

    def record(self) -> dict[str, str | None]:
        """The digest of each input, and None for each product."""
        inputs = {path: digest for path, (_, digest) in sorted(self._inputs.items())}
        return inputs | dict.fromkeys(sorted(self._products))


@cache
def _not_the_users() -> tuple[str, ...]:
    caches = [path for name, path in os.environ.items() if "CACHE" in name and os.path.isabs(path)]
    return (*SYSTEM, *caches)


def let_files_age() -> None:
    """Call this before a study, so that a file that was written just now is older than it."""
    time.sleep(2 * TICK)


@cache
def start_auditing() -> None:
    """Python cannot remove the hook again, so only a study with a store installs it."""
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _active or event not in ("open", "subprocess.Popen", "sqlite3.connect"):
        return
    files = _active[-1]
    try:
        if event == "subprocess.Popen":
            _add_command(files, *arguments[:3])
        elif not isinstance(arguments[0], int):
            opener = sys._getframe(1).f_globals.get("__name__", "")
            path = os.fsdecode(arguments[0])
            if "importlib._bootstrap" in opener or "_frozen_importlib" in opener:
                _add_module(files, path)
            elif opener not in SHOW_SOURCE:
                flags = arguments[2] if event == "open" else 0
                if not flags & WRITING:
                    files.add_opened(path)
                if flags & (WRITING | os.O_RDWR):
                    files.add_opened(path, writes=True)
    except (OSError, ValueError, TypeError):  # which the call itself will raise
        pass


def _add_module(files: WatchedFiles, path: str) -> None:
    if path.endswith(".pyc") and Path(path).parent.name == "__pycache__":
        path = str(Path(path).parents[1] / f"{Path(path).name.partition('.')[0]}.py")
    if path.endswith(".py") and not is_library(path):
        files.imported.add(os.path.abspath(path))


def _add_command(files: WatchedFiles, program: Any, words: Any, folder: Any) -> None:
    """A program that the user's own code starts, and the files that its command names."""
    caller: Any = sys._getframe(2)
    while caller.f_globals.get("__name__") == "subprocess":
        caller = caller.f_back
    if is_library(caller.f_code.co_filename):  # as with a compiler
        return
    words = [os.fsdecode(word) for word in words]
    if words[1:2] == ["-c"] and Path(words[0]).name == "sh":
        words = words[2].split()
    for word in words:
        files.add_opened(Path(folder or "", word))
    if found := shutil.which(words[0]):
        files.add_opened(found)
