"""The files outside a run's folder that a study's command, decks and scripts lead to."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...sampling.python_source import modules_beside
from ...sampling.watched_files import SYSTEM

FULL_PATH = re.compile(r"(?<![\w./])/[^\s'\",;<>|()]+")
INCLUDED = re.compile(r"(?im)^[ \t.*#]*(?:include|inc|lib)[\s,'\"]+(?:input=)?([^\s'\",;]+)")
LONGEST_TEXT = 2**22  # bytes of a file that is searched for the names of others


def named_files(words: Iterable[str], decks: Iterable[str], scripts: Iterable[Path]) -> set[Path]:
    """Those that words and decks name by a full path, and the programs that scripts name so.

    What such a file includes or imports is followed. A script's other paths may be its logs.
    """
    names = [
        each for word in words for each in (word, word.partition("=")[2], *FULL_PATH.findall(word))
    ]
    names += [name for deck in decks for name in FULL_PATH.findall(deck)]
    found = set(_files(filter(os.path.isabs, names)))
    waiting = [*found, *scripts]
    while waiting:
        file = waiting.pop()
        text = _text_of(file)
        if text.startswith("#!") or file.suffix in (".sh", ".py"):
            more = {each for each in _files(FULL_PATH.findall(text)) if os.access(each, os.X_OK)}
        else:
            more = set(_files(os.path.join(file.parent, name) for name in INCLUDED.findall(text)))
        waiting += more - found
        found |= more
    return found | modules_beside([*found, *scripts])


def _files(names: Iterable[str]) -> Iterator[Path]:
    paths = (os.path.normpath(name) for name in set(names) if "\0" not in name)
    return (Path(path) for path in paths if not path.startswith(SYSTEM) and os.path.isfile(path))


def _text_of(file: Path) -> str:
    try:
        return file.read_text("latin-1") if file.stat().st_size <= LONGEST_TEXT else ""
    except OSError:
        return ""
