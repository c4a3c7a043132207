"""Which columns of a table make which output."""

import re
from collections.abc import Sequence

from ...errors import InputError
from ...wording import listed
from .table import Table

MOST_OUTPUTS = 30  # that a header is split into unasked


def matching(table: Table, patterns: Sequence[str]) -> list[int]:
    """The columns with these names, in which * stands for any text."""
    names = table.names or ()
    found = []
    for pattern in patterns:
        if pattern in names or "*" not in pattern:
            table.select([pattern])  # which refuses unless there is just one
            found.append(names.index(pattern))
            continue
        rule = re.compile(".*".join(map(re.escape, pattern.split("*"))))
        if not (hits := [j for j, name in enumerate(names) if rule.fullmatch(name)]):
            known = f"its columns are {listed(names)}" if names else "it has no header"
            raise InputError(f"{table.path} has no column named {pattern!r}; {known}.")
        found += hits
    return list(dict.fromkeys(found))


def chosen_outputs(table: Table, wanted: Sequence[str]) -> dict[str, list[int]]:
    """The columns of each output, from words such as `flux`, `head*` and `T=inlet,outlet`."""
    outputs = {}
    for word in wanted:
        name, equals, members = word.partition("=")
        if word in (table.names or ()) or not (name and equals):
            name = word if word in (table.names or ()) else word.strip("*_ ") or "u"
            columns = matching(table, [word])
        else:
            columns = matching(table, members.split(","))
        if name in outputs:
            raise InputError(f"two outputs are named {name!r}; write NAME=COLUMNS for one.")
        outputs[name] = columns
    return outputs


def default_outputs(table: Table, columns: list[int]) -> dict[str, list[int]]:
    """Columns whose names differ only in numbers are one field. Others may differ in units."""
    if table.names is None:
        return {"u": columns}
    stems: dict[str, list[int]] = {}
    for j in columns:
        stem = re.sub(r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", "", table.names[j])
        stem = re.sub(r"[(\[][\s,;]*[)\]]", "", stem).strip("_-=.@ ")
        stems.setdefault(" ".join(stem.split()) or "u", []).append(j)
    if len(stems) > MOST_OUTPUTS:
        raise InputError(
            f"{table.path} has {len(stems)} kinds of column, which may differ in their units. "
            "Name those to fit with --outputs, or make them one field with --outputs '*'."
        )
    return {(len(js) == 1 and table.names[js[0]]) or stem: js for stem, js in stems.items()}
