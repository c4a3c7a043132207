"""PEST's template files. After the line `ptf ~`, each `~ name ~` becomes a number of its width."""

import re
from collections.abc import Mapping
from typing import Any

from ...errors import InputError
from .rounding import as_text
from .templates import unknown_input

HEADER = re.compile(r"[pj]tf[ \t]+(\S)[ \t]*(?:\r?\n|\r|\Z)", re.IGNORECASE)


class PestTemplate:
    """Names ignore case, and v[2] is an entry of a vector. `used` has the inputs that it names."""

    def __init__(self, label: str, text: str, names: list[str]) -> None:
        header = HEADER.match(text)
        assert header is not None
        self._label = label
        self._pieces = text[header.end() :].split(header[1])
        self._fields: list[tuple[str, int | None, int]] = []  # the name, the entry and the width
        by_case = {name.casefold(): name for name in names} | {name: name for name in names}
        line = 2
        for k, piece in enumerate(self._pieces):
            place = f"{label}, line {line},"
            line += piece.count("\n")
            if k % 2 == 0:
                continue
            if "\n" in piece or k == len(self._pieces) - 1:
                raise InputError(f"{place} has a {header[1]} without a second one.")
            word = piece.strip()
            entry = re.fullmatch(r"(.+)\[([0-9]{1,9})\]", word) if word not in by_case else None
            stem = entry[1] if entry else word
            if (name := by_case.get(stem) or by_case.get(stem.casefold())) is None:
                raise unknown_input(place, word, names)
            self._fields.append((name, int(entry[2]) if entry else None, len(piece) + 2))
        self.used = {name for name, _, _ in self._fields}

    def fill(self, values: Mapping[str, Any]) -> str:
        pieces = list(self._pieces)
        for k, (name, entry, width) in enumerate(self._fields):
            value = values[name]
            is_vector = isinstance(value, list)
            if is_vector != (entry is not None) or (entry is not None and entry >= len(value)):
                size = f"has the entries 0 to {len(value) - 1}" if is_vector else "is no vector"
                raise InputError(f"{self._label} cannot be filled: {name} {size}.")
            if entry is not None:
                value = value[entry]
            text = in_width(value.real, width) if isinstance(value, float) else str(value)
            if not 0 < len(text) <= width:
                raise InputError(
                    f"{self._label} cannot be filled: {name} does not fit in {width} characters."
                )
            pieces[2 * k + 1] = as_text(value, text).rjust(width)
        return "".join(pieces)


def in_width(value: float, width: int) -> str:
    """The nearest number of at most that many characters, if there is one.

    It has a decimal point, without which Fortran would put in its own.
    """
    if len(exact := repr(value)) <= width and "." in exact:
        return exact
    candidates = []
    for style in "fe":
        for digits in range(min(width, 17 if style == "e" else width), -1, -1):
            text = format(value, f"#.{digits}{style}")
            text = re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", re.sub(r"^(-?)0(?=\.\d)", r"\1", text))
            if len(text) <= width:
                candidates.append(text)
                break
    return min(candidates, key=lambda text: abs(float(text) - value), default="")
