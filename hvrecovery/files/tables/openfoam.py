"""The tables of OpenFOAM's probes and forces, whose vectors and tensors stand in brackets."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ...errors import InputError
from .body import parse_body
from .cells import Row
from .lists import entry_names
from .table import Table

VECTOR = re.compile(r"[^,;\"]*\s\(+\s*[-+.\de]+\s+[-+.\de]+[\s)][^,;\"j]*", re.IGNORECASE)
PROBE = re.compile(r"Probe\s+\d+\s+\(")


def is_openfoam(rows: list[Row], comments: list[Row]) -> bool:
    has_vectors = any(VECTOR.fullmatch(line) for _, line in (rows[0], rows[-1]))
    return rows[0][1].lstrip()[0].isdigit() and (has_vectors or _has_probes(comments))


def read_openfoam(
    path: str, rows: list[Row], comments: list[Row], missing: Collection[str]
) -> Table:
    """A row is a time, and then numbers, vectors, or groups of vectors."""
    brackets = _brackets(rows[0][1])
    for count, line in rows:
        if _brackets(line) != brackets:
            raise InputError(
                f"line {count} differs from line {rows[0][0]} in its brackets or columns. "
                "Did the run stop while writing it?"
            )
    flat = [(count, line.replace("(", " ").replace(")", " ")) for count, line in rows]
    values, words = parse_body(flat, None, 1, missing)
    if words:
        raise InputError(f"{next(iter(words.values()))[0]!r} in line {rows[0][0]} is no number.")
    sizes = [group.count("x") for group in re.findall(r"\(x+\)|x", brackets)][1:]
    header = [line for count, line in comments if count < rows[0][0]][-1:]
    shapes: dict[str, tuple[int, ...]]
    if _has_probes(comments) and len(set(sizes)) == 1:
        name = Path(path).name
        shape = (len(sizes),) if sizes[0] == 1 else (len(sizes), sizes[0])
        shapes = {name if re.fullmatch(r"[A-Za-z_][A-Za-z_.]*", name) else "u": shape}
    else:
        shapes = _named("".join(header), sizes)
    names = [each for name, shape in shapes.items() for each in entry_names(name, shape)]
    return Table(
        path,
        values,
        ("Time", *names),
        np.array([count for count, _ in rows]),
        np.arange(values.shape[1]) + 1,
        None,
        {},
        shapes={name: shape for name, shape in shapes.items() if shape},
    )


def _has_probes(comments: list[Row]) -> bool:
    return any(PROBE.match(line) for _, line in comments[:3])


def _brackets(line: str) -> str:
    """A line's form, such as x(xxx)(xxx)."""
    return "".join(re.sub(r"[^\s()]+", "x", line).split())


def _named(header: str, sizes: list[int]) -> dict[str, tuple[int, ...]]:
    """The header names each number, or each vector, as in forces(pressure viscous)."""
    names = []
    for group, members, single in re.findall(r"(\w*)\(([^()]*)\)|([^\s()]+)", header)[1:]:
        words = members.replace(",", " ").split()
        names += [single] if single else [f"{group}_{word}".lstrip("_") for word in words]
    if len(set(names)) == len(names) == sum(sizes):
        return dict.fromkeys(names, ())
    if len(set(names)) == len(names) == len(sizes):
        return {name: (size,) if size > 1 else () for name, size in zip(names, sizes, strict=True)}
    return {"u": (sum(sizes),)}
