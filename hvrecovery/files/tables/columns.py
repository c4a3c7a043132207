"""Which columns of a table make which output."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from ...errors import InputError
from ...hilbert.space import Axis
from ...wording import listed
from ..names import matched, without_unit
from .lists import entry_names
from .table import Table

MOST_OUTPUTS = 30  # that a header is split into unasked
NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
AT = re.compile(rf"(.+?)\s*@\s*(\w+)=({NUMBER})(?: \S+)?")  # as in COMSOL's "T (K) @ t=10"


def matching(table: Table, patterns: Sequence[str], besides: Collection[int] = ()) -> list[int]:
    """The columns with these names, or of these fields. A * is any text, but none of `besides`."""
    names = table.names or ()
    found = []
    for pattern in patterns:
        if pattern not in names and "*" in pattern:
            rule = re.compile(".*".join(map(re.escape, pattern.split("*"))))
            hits = [j for j, name in enumerate(names) if rule.fullmatch(name) and j not in besides]
            if not hits:
                known = f"its columns are {listed(names)}" if names else "it has no header"
                raise InputError(f"{table.path} has no column named {pattern!r}; {known}.")
        elif names.count(pattern) == 1:
            hits = [names.index(pattern)]
        else:
            every = [j for j in range(len(names)) if j not in besides]
            (j,) = matched([pattern], names)
            hits = _by_stem(table, every).get(pattern, []) if j is None else [j]
            if not hits or pattern in names:
                table.select([pattern])  # which refuses, and says why
        found += hits
    return list(dict.fromkeys(found))


def chosen_outputs(
    table: Table, wanted: Sequence[str], besides: Collection[int] = ()
) -> dict[str, list[int]]:
    """The columns of each output, from words such as `flux`, `head*` and `T=inlet,outlet`."""
    outputs = {}
    for word in wanted:
        name, equals, members = word.partition("=")
        if word in (table.names or ()) or not (name and equals):
            name = word if word in (table.names or ()) else word.strip("*_ ") or "u"
            columns = matching(table, [word], besides)
        else:
            columns = matching(table, members.split(","), besides)
        if name in outputs:
            raise InputError(f"two outputs are named {name!r}; write NAME=COLUMNS for one.")
        outputs[name] = columns
    return outputs


def default_outputs(table: Table, columns: list[int]) -> dict[str, list[int]]:
    """Columns whose names differ only in numbers are one field. Others may differ in units."""
    if table.names is None:
        return {"u": columns}
    stems = _by_stem(table, columns)
    if len(stems) > MOST_OUTPUTS:
        raise InputError(
            f"{table.path} has {len(stems)} kinds of column, which may differ in their units. "
            "Name those to fit with --outputs, or make them one field with --outputs '*'."
        )
    return stems


def _by_stem(table: Table, columns: list[int]) -> dict[str, list[int]]:
    names = table.names or ()
    lists = {
        entry: name
        for name, shape in (table.shapes or {}).items()
        for entry in entry_names(name, shape)
    }
    stems: dict[str, list[int]] = {}
    for j in columns:
        stems.setdefault(lists.get(names[j]) or stem_of(names[j]), []).append(j)
    return {
        names[js[0]] if len(js) == 1 and names[js[0]] not in ("", *lists) else stem: js
        for stem, js in stems.items()
    }


def stem_of(name: str) -> str:
    """Return what the names of one quantity's values have in common: h for h1 and h2."""
    if found := AT.fullmatch(name):
        return without_unit(found[1])
    stem = re.sub(NUMBER, "", name)
    stem = re.sub(r"[(\[][\s,;]*[)\]]", "", stem).strip("_-=.@ ")
    return " ".join(stem.split()) or "u"


def shape_of(table: Table, columns: Sequence[int]) -> tuple[int, ...]:
    """The shape of the output that some columns make, in one row."""
    names = [table.names[j] for j in columns] if table.names else []
    for name, shape in (table.shapes or {}).items():
        if names and names[0].startswith(f"{name}[") and names == entry_names(name, shape):
            return shape
    return () if len(columns) == 1 else (len(columns),)


def axis_in_names(names: Sequence[str], dimension: int) -> Axis | None:
    """The axis t, for columns named "T @ t=0", "T @ t=10" and so on."""
    found = [match for name in names if (match := AT.fullmatch(name))]
    if len(found) < max(len(names), 2) or len({(each[1], each[2]) for each in found}) > 1:
        return None
    values = [float(each[3].replace(",", ".")) for each in found]
    return Axis(found[0][2], np.array(values), dimension)
