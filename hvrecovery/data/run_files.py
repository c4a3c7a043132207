"""One result file for each run."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from string import digits

from ..errors import InputError
from ..files.atomic import PathLike
from ..files.binary import reading as naming
from ..files.contents import split_name
from ..files.formats import Format, format_of
from ..files.meshes import is_mesh, read_mesh
from ..files.tables.table import Table
from ..files.vtk import is_case
from .reading import Reading
from .run_fields import MeshRun, Run, run_of

ID = re.compile(r"\{id(?::\w*)?\}|\*")


def is_pattern(path: PathLike) -> bool:
    return os.path.isdir(path) or bool(ID.search(str(path)) and not split_name(path)[0].exists())


def find_runs(given: Sequence[PathLike]) -> list[tuple[str, str]]:
    """The id and file of each run, from a pattern, a folder, or the files that a shell listed."""
    paths = list(map(str, given))
    if len(paths) > 1:
        head = os.path.commonprefix(paths).rstrip(digits)  # noqa: RUF071
        tail = os.path.commonprefix([path[::-1] for path in paths]).rstrip(digits)  # noqa: RUF071
        return [(path[len(head) : len(path) - len(tail)], path) for path in paths]
    if os.path.isdir(paths[0]):
        files = [str(p) for p in sorted(Path(paths[0]).glob("[!.]*")) if re.search(r"\d", p.stem)]
        found = [(Path(file).stem, file) for file in files]
    else:
        pattern = re.sub(r":[^:*{}]+$", "", paths[0])
        array = paths[0][len(pattern) :]
        if not glob.glob("*".join(map(glob.escape, ID.split(pattern)))):
            pattern = paths[0]
            array = ""
        pieces, marks = ID.split(pattern), ID.findall(pattern)
        first = next((k for k, mark in enumerate(marks) if mark != "*"), 0)
        rule = re.escape(pieces[0])
        for k, (mark, piece) in enumerate(zip(marks, pieces[1:], strict=True)):
            part = "([^/]*)" if k == first else "[^/]*" if mark == "*" else r"(?:\1)"
            rule += part + re.escape(piece)
        files = sorted(glob.glob("*".join(map(glob.escape, pieces))))
        found = [(hit[1], file + array) for file in files if (hit := re.fullmatch(rule, file))]
    if not found:
        raise InputError(f"no result file matches {paths[0]}; write {{id}} where a run's id is.")
    return found


def named_output(path: str) -> str | None:
    """The output that a file's :NAME picks. That of a workbook is a sheet."""
    file, name = split_name(path)
    if name is None or is_mesh(file):
        return name
    with naming(file):
        kind = format_of(file)
    is_sheet = kind is Format.WORKBOOK
    return None if is_sheet or (kind is Format.JSON and _is_table(path)) else name


def _is_table(path: str) -> bool:
    try:
        return isinstance(Reading().open(path, path), Table)
    except InputError:
        return False


def open_run(path: str, reading: Reading, *, names_output: bool) -> Run:
    """What a run's file holds. It raises `FailedRun` if that marks the run as failed."""
    file = split_name(path)[0]
    if not (file.is_file() or is_case(file)):
        raise InputError(f"{file} is not a file; give a pattern such as runs/{{id}}/out.csv.")
    if is_mesh(file):
        return MeshRun(read_mesh(file, None if reading.interpolate else reading.time))
    contents = reading.open(file if names_output else path, path)
    assert contents is not None
    return run_of(path, contents, reading)
