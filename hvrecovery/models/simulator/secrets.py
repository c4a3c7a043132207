"""Keep passwords, tokens and the values of a study's `environment` out of logs and messages."""

import mmap
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ...store.digests import SECRET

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
        patterns = []
        for value in sorted(
            {each for each in values if len(each) >= SHORTEST}, key=len, reverse=True
        ):
            if value.isdecimal():  # and no part of another number, which may be a result
                patterns.append(rf"(?<![\d.]){value}(?![\d.])")
            elif not re.fullmatch(r"-?\d*\.?\d*([eE][-+]?\d+)?", value):
                patterns.append(re.escape(value))
        self._pattern = "|".join(patterns)

    def hidden_in(self, text: str) -> str:
        return re.sub(self._pattern, "***", text) if self._pattern else text

    def hide_in_file(self, path: Path) -> None:
        """Overwrite them where they stand, so that a large file is never held."""
        if not self._pattern:
            return
        with (
            suppress(OSError, ValueError),
            path.open("r+b") as file,
            mmap.mmap(file.fileno(), 0) as text,
        ):
            for start, end in [
                each.span() for each in re.finditer(os.fsencode(self._pattern), text)
            ]:
                text[start:end] = b"*" * (end - start)
