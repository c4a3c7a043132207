"""One result file for each run."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from string import digits

import numpy as np

from ..errors import InputError
from ..files.arrays import read_dense, split_name
from ..files.atomic import PathLike
from ..files.binary import find_reader
from ..files.meshes import Mesh, is_mesh, read_mesh
from ..files.tables.columns import chosen_outputs, default_outputs
from ..files.tables.table import read_table
from ..wording import listed
from .snapshot_source import Source, cell_place

ID = re.compile(r"\{id(?::\w*)?\}|\*")
CACHE = 2**28  # bytes of parsed files that are kept for the second pass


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


class Runs:
    """The outputs in some files, which must all be laid out like the first."""

    def __init__(self, files: Sequence[str], wanted: Sequence[str]) -> None:
        self.files = files
        self.wanted = wanted
        self.mesh: Mesh | None = None
        self._first: dict[str, np.ndarray] = {}
        self._index: tuple[str, ...] | None = None
        self._names: tuple[str, ...] = ()
        self._first = self._parse(files[0])
        self._kept = {0: self._first}

    def sources(self) -> dict[str, Source]:
        return {
            name: Source(
                f"{name!r} of {self.files[0]} and the other runs",
                len(self.files),
                values.shape,
                partial(self._fetch, name),
                values.dtype,
                partial(self._locate, name),
                mesh=self.mesh,
                on_cells=name not in self.mesh.point_data if self.mesh else None,
            )
            for name, values in self._first.items()
        }

    def _locate(self, name: str, row: int, cell: int | None) -> str:
        where = cell_place(cell, self._first[name].shape, "value")
        if where:
            where += " (counting from 0)"
        return f"{self.files[row]} at {name!r}{where}"

    def _fetch(self, name: str, start: int, stop: int) -> np.ndarray:
        block = np.empty((stop - start, *self._first[name].shape))
        for row in range(start, stop):
            fields = self._kept.get(row) or self._parse(self.files[row])
            if len(self._kept) * sum(values.nbytes for values in fields.values()) < CACHE:
                self._kept[row] = fields
            if name not in fields:
                raise InputError(f"{self.files[row]} has no {name!r}, which {self.files[0]} has.")
            if fields[name].shape != block.shape[1:] or np.iscomplexobj(fields[name]):
                raise InputError(
                    f"{self.files[row]}: {name!r} has the shape {fields[name].shape}, but it is "
                    f"real with the shape {block.shape[1:]} in {self.files[0]}. Did a run stop "
                    "early? Remove its file."
                )
            block[row - start] = fields[name]
        return block

    def _parse(self, path: str) -> dict[str, np.ndarray]:
        file, array = split_name(path)
        wanted = [array] if array else self.wanted
        if not file.is_file():
            raise InputError(f"{file} is not a file; give a pattern such as runs/{{id}}/out.csv.")
        if is_mesh(file):
            return self._of_mesh(read_mesh(file), wanted)
        if find_reader(file):
            paths = {name: f"{file}:{name}" for name in wanted} or {"u": path}
            return {name: read_dense(each, finite=False) for name, each in paths.items()}
        table = read_table(file)
        if not self._first:
            self._index = table.index
            self._names = table.names or ()
        elif table.index != self._index and len(set(table.index or table.lines)) > 1:
            raise InputError(f"the rows of {file} are labelled unlike those of {self.files[0]}.")
        names = table.names or ()
        if names != self._names and sorted(names) == sorted(self._names):
            table = replace(table, values=table.select(self._names), names=self._names)
        every = list(range(table.values.shape[1]))
        outputs = chosen_outputs(table, wanted) if wanted else default_outputs(table, every)
        return {name: table.values[:, columns].squeeze() for name, columns in outputs.items()}

    def _of_mesh(self, mesh: Mesh, wanted: Sequence[str]) -> dict[str, np.ndarray]:
        self.mesh = self.mesh or mesh
        self.mesh.check_same(mesh)
        fields = mesh.point_data | {
            k: v for k, v in mesh.cell_data.items() if k not in mesh.point_data
        }
        names = wanted or [k for k, v in fields.items() if v.dtype.kind == "f" and "gmsh:" not in k]
        if absent := [name for name in names or ["of real numbers"] if name not in fields]:
            known = listed(list(fields)) or "none"
            raise InputError(f"{mesh.path} has no field {absent[0]}; it has {known}.")
        return {k: fields[k][:, 0] if fields[k].shape[1:] == (1,) else fields[k] for k in names}
