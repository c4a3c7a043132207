"""Keep passwords, tokens and the values of a study's `environment` out of logs and messages."""

import mmap
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

SECRET = r"(?i:pass(?:word|wd|phrase)|secret|token|(?<![a-z])(?:api)?key(?![a-z]))"
IN_A_COMMAND = re.compile(rf"://[^/@\s:]*:([^/\s]+)@|{SECRET}[\w-]*[=:]\s*([^\s&]+)|Bearer (\S+)")
SHORTEST = 5  # a shorter value, such as a count of threads, would be found everywhere


class Secrets:
    """The `variables`' values, and what the command or an inherited variable calls a secret."""

    def __init__(self, variables: Mapping[str, str], words: Sequence[str]) -> None:
        values = [*variables.values(), *(v for k, v in os.environ.items() if re.search(SECRET, k))]
        for before, word in zip(["", *words], words, strict=False):
            values += [part for parts in IN_A_COMMAND.findall(word) for part in parts]
            if re.fullmatch(rf"-[\w-]*{SECRET}", before):
                values.append(word)
        values = sorted(
            {value for value in values if len(value) >= SHORTEST}, key=len, reverse=True
        )
        self._values = [
            value for value in values if not re.fullmatch(r"-?\d*\.\d*([eE].*)?", value)
        ]

    def hidden_in(self, text: str) -> str:
        for value in self._values:
            text = text.replace(value, "***")
        return text

    def hide_in_file(self, path: Path) -> None:
        """Overwrite them where they stand, so that a large file is never held."""
        with (
            suppress(OSError, ValueError),
            path.open("r+b") as file,
            mmap.mmap(file.fileno(), 0) as text,
        ):
            for value in map(os.fsencode, self._values):
                start = 0
                while (start := text.find(value, start)) >= 0:
                    text[start : start + len(value)] = b"*" * len(value)
                    start += len(value)
