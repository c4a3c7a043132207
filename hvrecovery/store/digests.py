"""Short stand-ins for files, texts and arrays, and how two of them are compared."""

import ast
import copy
import hashlib
import json
import math
import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files.atomic import PathLike

#: Matches the names that passwords and tokens go by.
SECRET = r"(?i:pass(?:word|wd|phrase)|secret|token(?![a-z])|(?<![a-z])(?:apikey|key|pin)(?![a-z]))"
LARGEST = 2**32  # bytes of a watched file that is read; a larger one is known by its size and time


def sketch(values: ArrayLike, slack: ArrayLike) -> dict[str, Any]:
    """A few numbers that stand for many, and how far rounding errors may move each."""
    values = np.ravel(values)
    return {"values": values.tolist(), "slack": np.broadcast_to(slack, values.shape).tolist()}


def same(old: Any, new: Any) -> bool:
    """Equality of JSON values, up to rounding errors."""
    if isinstance(old, dict) and isinstance(new, dict):
        if old.keys() == new.keys() == {"values", "slack"}:
            return len(old["values"]) == len(new["values"]) and np.allclose(
                old["values"], new["values"], 0, np.maximum(old["slack"], new["slack"]), True
            )
        return old.keys() == new.keys() and all(same(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-12)
    return old == new


def as_json(value: Any) -> Any:
    """Return it with lists for tuples and arrays, as it would come back from a file."""
    return json.loads(json.dumps(value, default=lambda each: each.tolist()))


def digest_of(value: Any) -> str:
    """Stands for plain data that may hold a password, and so must not be written."""
    return hashlib.sha256(b"hvrecovery" + json.dumps(value, sort_keys=True).encode()).hexdigest()[
        :16
    ]


def stamp_of(path: PathLike) -> tuple[int, ...] | None:
    """What changes when a file is written or replaced; None if it is gone."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def digests(paths: Iterable[PathLike]) -> list[list[str]]:
    """The name and SHA-256 of each file."""
    found = []
    for path in map(Path, paths):
        try:
            found.append([path.name, _sha256(path)])
        except OSError as error:
            raise InputError(f"cannot read the data file {path}: {error.strerror}.") from None
    return found


def content_digest(path: PathLike) -> str | None:
    """A file's SHA-256, or None if it cannot be read. Python's comments and layout are left out."""
    with suppress(OSError):
        if (status := os.stat(path)).st_size > LARGEST:
            return digest_of([status.st_size, int(status.st_mtime)])
        if Path(path).suffix == ".py":
            with suppress(SyntaxError, ValueError, RecursionError):
                return code_digest(parsed(Path(path).read_bytes()))
        return _sha256(Path(path))
    return None


def parsed(source: str | bytes) -> ast.Module:
    with warnings.catch_warnings(action="ignore"):  # Python has given them once
        return ast.parse(source)


def code_digest(code: ast.AST) -> str:
    """The SHA-256 of some Python, without its docstrings."""
    code = copy.deepcopy(code)
    for node in ast.walk(code):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [
                line
                for line in body
                if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))
            ]
    return hashlib.sha256(ast.unparse(code).encode()).hexdigest()


def _sha256(path: Path) -> str:
    """A small file is read anew, since it can change within one tick of the file system's clock."""
    is_large = path.stat().st_size > 2**24
    return _of_version(path, stamp_of(path)) if is_large else _of_version.__wrapped__(path, None)


@lru_cache(maxsize=1024)
def _of_version(path: Path, stamp: Any) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
