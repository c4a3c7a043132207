"""The text of a table's cells: encodings, separators, and the ways to spell a number."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterable

import chardet

from ...errors import InputError
from ..dates import is_date

ENCODINGS = ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
SEPARATORS = (",", ";", "\t", "|", None)  # None is any run of white space
MISSING = frozenset(["", "-", "?", "na", "n/a", "#n/a", "null", "none", "missing"])

WITH_POINTS = "Write the numbers with decimal points and without thousands separators."

Row = tuple[int, str]  # a line's number, from 1 as in an editor, and its text

_DIGITS = r"(?:(?:\d++(?:\.\d*+)?|\.\d++)(?:e[+-]?\d++)?|inf(?:inity)?|nan)"
_REAL = re.compile(rf"[+-]?{_DIGITS}")
_COMPLEX = re.compile(rf"\(?(?:[+-]?{_DIGITS}(?=[+-]))?[+-]?{_DIGITS}[ij]\)?")
_FORTRAN = re.compile(r"(?<=[\d.])[dq](?=[+-]?\d+$)|(?<=\d)(?=[+-]\d{3}$)(?<!^\d{4})")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_SPELLINGS |= str.maketrans({"．": ".", "－": "-", "＋": "+"})  # full width


def decode(raw: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows's Western code page."""
    raw = raw.removeprefix(codecs.BOM_UTF8)
    encoding = chardet.detect(raw, include_encodings=ENCODINGS, max_bytes=len(raw) + 1)["encoding"]
    text = raw.decode(encoding or "utf-8", errors="replace")
    if "\0" in text:
        raise InputError("it is neither a text table nor a known binary format.")
    return text.rstrip("\x1a")  # the end-of-file mark of DOS


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, without their quotes and padding."""
    if '"' not in line:
        cells = line.split(separator)
    elif separator is None:
        found = re.findall(r'"((?:[^"]|"")*)"(?!\S)|(\S+)', line)
        cells = [quoted.replace('""', '"') or bare for quoted, bare in found]
    else:
        cells = next(csv.reader(io.StringIO(line), delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def number(cell: str, decimal: str = ".") -> complex | None:
    """The value of a cell, or None if it is not a number."""
    text = cell.translate(_SPELLINGS).lower()
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    if _REAL.fullmatch(text):
        return float(text)
    if _COMPLEX.fullmatch(tight := re.sub(r" *([+-]) *", r"\1", text)):
        return complex(tight.strip("()")[:-1] + "j")
    if ("." in text or "d" in text) and _REAL.fullmatch(text := _FORTRAN.sub("e", text)):
        return float(text)  # 1.0D-3, and 1.0-100 where the exponent crowds its letter out
    return None


def real_number(text: str) -> float | None:
    """The value of a number that stands alone, so that nothing else tells its decimal mark."""
    if "," in text and number(text) is not None and number(text, ",") is not None:
        raise InputError(f"the comma of {text!r} may mark decimals or thousands. {WITH_POINTS}")
    return value if isinstance(value := number(text), float) else None


def is_number(cell: str) -> bool:
    return number(cell) is not None or number(cell, ",") is not None


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a missing one."""
    return cell.lower() not in MISSING and not is_number(cell)


def is_marker(cell: str, markers: Collection[str]) -> bool:
    """Whether a cell is one of the user's words for a missing value. Any stars match stars."""
    if set(cell) == {"*"}:
        return any(set(marker) == {"*"} for marker in markers)
    return any(cell.casefold() == marker.casefold() for marker in markers)


def find_separator(lines: list[str]) -> str | None:
    """The separator that leaves most of the lines' characters in numbers and dates."""

    def score(separator: str | None) -> tuple[int, int]:
        rows = [split(line[:1000], separator) for line in lines]
        found = [cell for row in rows for cell in row if is_number(cell)]
        digits = sum(character.isdigit() for cell in found for character in cell)
        digits += sum(len(cell) for row in rows for cell in row if is_date(cell))
        used = separator is None or any(separator in line for line in lines)
        return digits if used else -1, len(found)

    return max(SEPARATORS, key=score)


def find_decimal(cells: Iterable[tuple[int, str]]) -> str:
    """The decimal mark of a table, from its cells and their line numbers."""
    proof: dict[str, str] = {}
    doubt = ""
    for line, cell in cells:
        if "," in cell or ("." in cell and "." not in proof):
            marks = [mark for mark in ".," if number(cell, mark) is not None]
            if len(marks) == 1:
                proof.setdefault(marks[0], f"{cell!r} in line {line}")
            elif marks and "," in cell:
                doubt = doubt or f"{cell!r} in line {line}"
    if len(proof) == 2:
        raise InputError(f"{proof['.']} and {proof[',']} differ in their decimal mark; use one.")
    if doubt and not proof:
        raise InputError(f"the comma of {doubt} may mark decimals or thousands. {WITH_POINTS}")
    return next(iter(proof), ".")
