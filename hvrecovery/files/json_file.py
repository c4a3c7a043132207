"""JSON and JSON Lines: a table if the file holds records, and otherwise named arrays."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..wording import listed
from .frames import of_columns
from .tables.cells import MISSING, decode, is_marker
from .tables.lists import padded
from .tables.table import Table
from .variables import FileVariables, Variable, leaf

FRACTION = re.compile(r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?")  # in quotes, it is still no label
MANY = 8  # objects with the same keys are records, whatever their names


def read_json(path: Path, name: str | None, missing: Collection[str]) -> Table | FileVariables:
    """`name` picks a list of records, or an array. Texts in `missing` stand for no value."""
    label = str(path)
    data = _parsed(decode(path.read_bytes()))
    if (table := _table(label, data, missing)) is not None:
        return table
    parts = dict(_flattened(data)) if isinstance(data, dict) else {"u": data}
    members = data | parts if isinstance(data, dict) else {}
    tables = {key: _table(label, value, missing) for key, value in members.items()}
    tables = {key: table for key, table in tables.items() if table and table.values.size}
    if name is None and len(tables) > 1:
        raise InputError(
            f"it holds several tables. Add :NAME to the file's name, with one of "
            f"{listed(list(tables))}."
        )
    if name in tables or (name is None and tables):
        key = name or next(iter(tables))
        others = [each for each in parts if not f"{each}/".startswith(f"{key}/")]
        return replace(
            tables[key], path=f"{label}:{name}" if name else label, skipped=tuple(others)
        )  # type: ignore[type-var,return-value]
    arrays = {key: _array(key, value, missing) for key, value in parts.items()}
    found = {key: Variable.of(array) for key, array in arrays.items() if array is not None}
    skipped = tuple(key for key in arrays if key not in found)
    remarks = {key: value for key, value in parts.items() if isinstance(value, str)}
    return FileVariables(label, found, skipped=skipped, remarks=remarks)


def _parsed(text: str) -> Any:
    """One value, or the list of several that follow each other."""
    decoder = json.JSONDecoder(object_pairs_hook=_object)
    values = []
    place = 0
    while start := re.compile(r"\S").search(text, place):
        try:
            value, place = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise InputError(f"it is not JSON in line {error.lineno}: {error.msg}.") from None
        values.append(value)
    return values[0] if len(values) == 1 else values


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"an object has the key {twice!r} twice; keep one.")
    return result


def _flattened(data: dict[str, Any], group: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in data.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{group}{key}/")
        else:
            yield group + key, value


def _table(label: str, data: Any, missing: Collection[str]) -> Table | None:
    """Make a table of a list of records, records by their ids, or what pandas writes of a frame."""
    index = None
    if isinstance(data, dict) and {"columns", "data"} <= data.keys():
        index = data.get("index")
        data = [dict(zip(map(str, data["columns"]), row, strict=True)) for row in data["data"]]
    elif isinstance(data, dict) and data and all(isinstance(v, dict) for v in data.values()):
        inner = list(dict.fromkeys(key for value in data.values() for key in value))
        alike = all(len(value) == len(inner) for value in data.values())
        outer_rank, inner_rank = _like_ids(list(data), alike), _like_ids(inner, alike)
        if outer_rank[0] and outer_rank >= inner_rank:
            index, data = list(data), list(data.values())
        elif inner_rank[0] and alike:
            index, data = inner, [{name: data[name][key] for name in data} for key in inner]
    if not (isinstance(data, list) and data and all(isinstance(each, dict) for each in data)):
        return None
    records = [dict(_flattened(record)) for record in data]
    keys = list(dict.fromkeys(key for record in records for key in record))
    leaves = Counter(map(leaf, keys))
    columns = {}
    for key in keys:
        array = _array(key, [record.get(key) for record in records], missing)
        if array is not None:
            columns[leaf(key) if leaves[leaf(key)] == 1 else key] = array
    skipped = tuple(key for key in keys if key not in columns and leaf(key) not in columns)
    return replace(of_columns(label, columns.items(), index, in_file=True), skipped=skipped)


def _like_ids(keys: list[str], alike: bool) -> tuple[int, int]:
    """How much some keys look like the ids of runs, to be compared with other keys'."""
    if all(map(str.isdecimal, keys)):
        return 3, len(keys)
    if len(keys) > 2 and len({re.sub(r"\d+", "0", key) for key in keys}) == 1:
        return 2, len(keys)
    return int(alike and len(keys) >= MANY), len(keys)


def _array(key: str, value: Any, missing: Collection[str]) -> np.ndarray | None:
    """Numbers, or a list of texts, or None for anything else."""
    cells = value if isinstance(value, list) else []
    is_text = any(cells) and all(isinstance(cell, str) or cell is None for cell in cells)
    if is_text and not all(FRACTION.fullmatch(cell) for cell in cells if cell):
        return np.array([cell or "" for cell in cells])
    try:
        numbers = _numbers(value, missing)
    except (TypeError, ValueError) as error:
        if any(isinstance(cell, float) for cell in cells):
            raise InputError(
                f"{key!r} holds more than numbers ({str(error)[:80]}). If a text marks a failed "
                "run, declare it with --missing."
            ) from None
        return np.array(list(map(str, cells))) if str in map(type, cells) else None
    return numbers if numbers.size else None


def _numbers(value: Any, missing: Collection[str]) -> np.ndarray:
    if isinstance(value, str) and (value.lower() in MISSING or is_marker(value, missing)):
        return np.array(np.nan)
    if isinstance(value, list) and not set(map(type, value)) <= {float, int}:
        return padded([_numbers(each, missing) for each in value])
    return np.array(value, float)
