"""Text files that list nodes by name: a link or a path on each line."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection

from ..errors import InputError
from .atomic import PathLike
from .binary import reading
from .tables.cells import MISSING, decode, is_number, split
from .tables.headers import content_rows

_END = r"(?:source|target|from|to|start|end|src|dst|origin|dest|destination|tail|head)"
_NUMBERED = r"(?:node|hop|vertex)[ _]?(?:\d+|[ab])?"
HEADER = re.compile(rf"(?:node[ _]?)?{_END}(?:[ _]?(?:node|id|name))?|({_NUMBERED})", re.I)
WHOLE = re.compile(r"\d{1,15}\.0+|\d(?:\.\d+)?[eE]\+(?:0\d|1[0-4])")  # as a column of floats has it

Line = tuple[int, list[str]]  # its number, from 1, and its cells


def read_links(path: PathLike) -> list[list[str]]:
    """The two nodes on each line, without a header or the columns of other things."""
    with reading(path):
        lines = _lines(path)
        links = [(count, _filled(count, row)) for count, row in _below_header(lines)]
        weighted = _are_weighted([row for _, row in links])
        for count, row in links:
            if len(row) != 2 and not weighted:
                raise InputError(
                    f"line {count} ({', '.join(row)[:40]!r}) should name two nodes. Start a title "
                    "with #, and head further columns as in source,target,km."
                )
        pairs = [row[:2] for _, row in links]
        if all(_whole(name).isdecimal() for pair in pairs for name in pair):
            pairs = [list(map(_whole, pair)) for pair in pairs]
        uses = Counter(name for pair in pairs for name in pair)
        first = bool(links) and links[0][0] == lines[0][0]
        if first and uses[pairs[0][0]] == uses[pairs[0][1]] == 1 < max(uses.values()):
            raise InputError(
                f"line {links[0][0]} ({', '.join(pairs[0])!r}) joins no other link, and may be a "
                "header. Start it with # if it is, or put the header source,target above it."
            )
    return pairs


def read_paths(path: PathLike, nodes: Collection[str]) -> list[list[str]]:
    """The names along each line, which must be among the `nodes`."""
    paths = []
    with reading(path):
        lines = _lines(path)
        for count, row in _below_header(lines, nodes):
            while row and row[-1] not in nodes and row[-1].lower() in {*MISSING, "nan"}:
                row.pop()  # a table pads its shorter paths
            paths.append([name if name in nodes else _whole(name) for name in _filled(count, row)])
            if unknown := [name for name in paths[-1] if name not in nodes]:
                raise InputError(
                    f"{unknown[0][:40]!r} in line {count} is no node of the links. Correct it, or "
                    "start the line with # if it is not a path."
                )
    return paths


def _lines(path: PathLike) -> list[Line]:
    """The cells between commas, semicolons, tabs, bars or else spaces."""
    with open(path, "rb") as file:
        rows, _, declared = content_rows(unicodedata.normalize("NFC", decode(file.read())))
    rows = [(count, re.sub(r"\s\{(?:'.*)?\}\s*$", "", line)) for count, line in rows]  # NetworkX's
    bare = [re.sub(r'"[^"]*"', "", line).strip() for _, line in rows]
    common = (s for s in ",;\t|" if 2 * sum(s in line for line in bare) > len(bare))
    separator = declared or next(common, None)
    try:
        lines = [(n, [" ".join(c.split()) for c in split(line, separator)]) for n, line in rows]
    except csv.Error as error:
        raise InputError(str(error)) from None
    if separator == "\t" and _below_header(lines) is lines:  # tabs may only align the names
        return [(count, list(filter(None, row))) for count, row in lines]
    used = {j for _, row in lines for j, cell in enumerate(row) if cell}
    return [(count, [cell for j, cell in enumerate(row) if j in used]) for count, row in lines]


def _below_header(lines: list[Line], nodes: Collection[str] = ()) -> list[Line]:
    """The lines below a header, in the columns that it names as nodes; or else all `lines`.

    Words that are `nodes` or recur below are no header, nor are node1 and node2 above a node3.
    """
    for i, (_, header) in enumerate(lines[:10]):
        marks = {j: mark for j, word in enumerate(header) if (mark := HEADER.fullmatch(word))}
        if len(marks) < 2 or 0 < i == len(lines) - 1:
            continue
        others = set(range(len(header))) - set(marks)
        body = [(n, [c for j, c in enumerate(row) if j not in others]) for n, row in lines[i + 1 :]]
        names = {name for _, row in body for name in row if name} | set(nodes)
        numbered = any(mark[1] for mark in marks.values())
        if names.isdisjoint(word for _, row in lines[: i + 1] for word in row) and not (
            numbered and not nodes and any(re.fullmatch(_NUMBERED, n, re.I) for n in names)
        ):
            return [(count, row) for count, row in body if any(row)]
    return lines


def _filled(count: int, row: list[str]) -> list[str]:
    """The names on a line, which may end early but has no gap."""
    names = list(filter(None, row))
    if names != row[: len(names)]:
        raise InputError(f"line {count} lacks the name of a node.")
    return names


def _are_weighted(rows: list[list[str]]) -> bool:
    """Whether each row is two nodes and a number that cannot be one. `0 1 2` may be an id first."""
    if not all(len(row) == 3 and is_number(row[2]) for row in rows):
        return False
    if not any(is_number(name) for row in rows for name in row[:2]):
        return True
    return not any("." in row[1] for row in rows) and any("." in row[2] for row in rows)


def _whole(name: str) -> str:
    """7 for 7.0 or 7.0e+00, and any other name as it is."""
    return str(int(float(name))) if WHOLE.fullmatch(name) and float(name).is_integer() else name
