"""The results in a Gmsh file, by their tags and steps. meshio ignores both, so it gets the mesh."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..types import Indices
from .mesh_steps import Step
from .times import Time, step_at

DATA = re.compile(rb"\$((?:Node|Element|ElementNode)Data)\s*?\n(.*?)\$End\1\s*", re.DOTALL)
MeshReader = Callable[[Path], tuple[Step, list[tuple[int, bool]]]]


def has_results(path: Path) -> bool:
    return path.suffix.lower() == ".msh" and bool(DATA.search(path.read_bytes()))


def read_steps(path: Path, time: Time | None, read_mesh: MeshReader) -> list[Step]:
    """The step at a time, or all of them.

    `read_mesh` also gives, for each block of the file, its count of cells and whether it kept them.
    """
    text = path.read_bytes()
    version, binary, size = _section(text, b"MeshFormat").split()[:3]
    if not version.startswith((b"2", b"4.1")):
        raise InputError(f"its version is {version.decode()}; save it as 4.1 or 2.2.")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh.msh").write_bytes(DATA.sub(b"", text))
        mesh, blocks = read_mesh(Path(folder, "mesh.msh"))
    form = _Form(version.startswith(b"2"), binary == b"1", int(size))
    is_kept = np.repeat([kept for _, kept in blocks], [count for count, _ in blocks])
    tags = {
        b"NodeData": form.node_tags(_section(text, b"Nodes")),
        b"ElementData": form.element_tags(_section(text, b"Elements"))[is_kept],
    }
    fields: dict[float, dict[bytes, dict[str, np.ndarray]]] = {}
    skipped = set()
    for kind, body in DATA.findall(text):
        name, at, theirs, values = form.data(body, kind in tags)
        if kind not in tags:
            skipped.add(f"{name} at the elements' nodes")
            continue
        found = fields.setdefault(at, {key: {} for key in tags})[kind]
        field = found.setdefault(name, np.full((len(tags[kind]), values.shape[1]), np.nan))
        rows = _places(theirs, tags[kind])
        if not np.isnan(field[rows[rows >= 0]]).all():
            raise InputError(f"it has two steps of {name} at the time {at:g}; give each its own.")
        field[rows[rows >= 0]] = values[rows >= 0]
    times = sorted(fields)
    if time is not None and times:
        times = [times[step_at(np.array(times), time)]]
    mesh = replace(mesh, skipped=[*mesh.skipped, *sorted(skipped)])
    return [
        replace(
            mesh, point_data=fields[at][b"NodeData"], cell_data=fields[at][b"ElementData"], time=at
        )
        for at in times
    ] or [mesh]


def _section(text: bytes, name: bytes) -> bytes:
    start = text.index(b"\n", text.index(b"$" + name)) + 1
    return text[start : text.index(b"$End" + name, start)]


def _places(tags: Indices, known: Indices) -> Indices:
    """Where each tag is among the known ones, or −1."""
    order = np.argsort(known)
    places = order[np.minimum(np.searchsorted(known, tags, sorter=order), len(known) - 1)]
    return np.where(known[places] == tags, places, -1)


class _NumberReader:
    """Takes the numbers of a section in turn, as text or in binary."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self._body = body
        self._text = None if binary else np.array(body.split(), float)
        self._place = 0

    def take(self, count: int, dtype: str) -> np.ndarray:
        if self._text is None:
            values = np.frombuffer(self._body, dtype, int(count), self._place)
            self._place += values.nbytes
            return values
        self._place += int(count)
        return self._text[self._place - int(count) : self._place].astype(dtype).reshape(int(count))


class _Form:
    """One of the four forms: version 2 or 4.1, as text or in binary."""

    def __init__(self, is_old: bool, binary: bool, size: int) -> None:
        self._is_old = is_old
        self._binary = binary
        self._size = f"u{size}"

    def node_tags(self, body: bytes) -> Indices:
        if self._is_old:
            count, body = body.split(b"\n", 1)
            return self._rows(body, int(count), 3)[0]
        numbers = _NumberReader(body, self._binary)
        tags = []
        for _ in range(numbers.take(4, self._size)[0]):
            numbers.take(3, "i4")
            (count,) = numbers.take(1, self._size)
            tags.append(numbers.take(count, self._size))
            numbers.take(3 * count, "f8")
        return np.concatenate(tags).astype(int)

    def element_tags(self, body: bytes) -> Indices:
        if self._is_old:
            total, body = body.split(b"\n", 1)
            if not self._binary:
                return np.array([int(line.split()[0]) for line in body.splitlines()[: int(total)]])
        numbers = _NumberReader(body, self._binary)
        left = int(total) if self._is_old else int(numbers.take(4, self._size)[1])
        tags = []
        while left > 0:
            if self._is_old:
                kind, count, labels = numbers.take(3, "i4")
            else:
                kind, count, labels = numbers.take(3, "i4")[2], numbers.take(1, self._size)[0], 0
            width = 1 + int(labels) + _nodes_of(kind)
            rows = numbers.take(int(count) * width, "i4" if self._is_old else self._size)
            tags.append(rows[::width])
            left -= int(count)
        return np.concatenate(tags).astype(int)

    def data(self, body: bytes, with_values: bool) -> tuple[str, float, Indices, np.ndarray]:
        """A section's name, time, tags and values."""
        headers = []
        for _ in ("strings", "reals", "integers"):
            count, body = body.split(b"\n", 1)
            *lines, body = body.split(b"\n", int(count))
            headers.append(lines)
        strings, reals, integers = headers
        name = strings[0].decode(errors="replace").strip().strip('"') if strings else "u"
        step, width, rows = map(int, integers[:3])
        time = float(reals[0]) if reals else step
        return name, time, *self._rows(body if with_values else b"", rows * with_values, width)

    def _rows(self, body: bytes, count: int, width: int) -> tuple[Indices, np.ndarray]:
        """Rows of a tag and some real numbers."""
        if self._binary:
            rows = np.frombuffer(body, [("tag", "i4"), ("values", "f8", (width,))], count)
            return rows["tag"].astype(int), rows["values"]
        rows = np.array(body.split(), float).reshape(count, 1 + width)
        return rows[:, 0].astype(int), rows[:, 1:]


def _nodes_of(kind: int) -> int:
    """How many nodes an element of Gmsh's type has."""
    from meshio.gmsh import gmsh_to_meshio_type

    name = gmsh_to_meshio_type[int(kind)]
    linear = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5}
    linear |= {"wedge": 6, "hexahedron": 8}
    return linear.get(name) or int(re.sub(r"\D", "", name))
