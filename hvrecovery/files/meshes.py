"""Users' meshes, with their fields, geometry and mass matrix. meshio reads those that it can."""

import io
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..hilbert.geometry import Geometry
from ..types import Array, Indices
from . import gmsh, vtk
from .atomic import PathLike
from .binary import reading
from .contents import readers_warnings, said_by_reader
from .mesh_elements import COLLAPSED, ELEMENTS, as_element, integrate
from .mesh_steps import Step
from .times import Time

LAGRANGE = {"CURVE": 68, "TRIANGLE": 69, "QUADRILATERAL": 70, "TETRAHEDRON": 71, "WEDGE": 73}


@dataclass(frozen=True, eq=False)
class Mesh:
    """The nodes, cells and fields of a file, as a `Step` has them.

    A field that has several steps has them along its first axis, and their `times`. `time` is that
    of the only step that was read.
    """

    path: str
    points: Array
    blocks: tuple[tuple[str, Indices], ...]
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]
    parents: Indices | None = None
    times: dict[str, Array] = field(default_factory=dict)
    time: float | None = None
    skipped: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def cell_count(self) -> int:
        if self.parents is not None:
            return int(self.parents.max()) + 1
        return sum(len(cells) for _, cells in self.blocks)

    def check_same(self, other: "Mesh") -> None:
        """Refuse another run's mesh, unless it is this one."""
        if self.points.shape != other.points.shape:
            cause = f"it has {len(other.points)} nodes, not {len(self.points)}"
        elif (moved := abs(self.points - other.points) > 1e-6 * np.ptp(self.points, 0).max()).any():
            cause = f"node {moved.any(axis=1).argmax()} lies elsewhere"
        elif len(self.blocks) != len(other.blocks) or not all(
            np.array_equal(a[1], b[1]) for a, b in zip(self.blocks, other.blocks, strict=True)
        ):
            cause = "its cells differ"
        else:
            return
        raise InputError(
            f"the mesh of {other.path} differs from that of {self.path}: {cause}. "
            "Interpolate all runs to one mesh."
        )

    def geometry(self, on_cells: bool) -> Geometry:
        parts = [element.split(cells) for element, cells in self._elements()]
        simplices = np.vstack([part.reshape(-1, part.shape[2]) for part in parts])
        if not on_cells:
            return Geometry(
                self.points, simplices, blocks=self.blocks if self.parents is None else ()
            )
        if self.parents is not None:
            sums = np.zeros((self.cell_count, self.points.shape[1]))
            np.add.at(sums, self.parents, self.points[simplices].mean(axis=1))
            centres = sums / np.bincount(self.parents)[:, None]
            return Geometry(centres, simplices, self.points, self.parents[:, None])
        each = np.concatenate([np.full(*part.shape[:2]) for part in parts])
        parents = np.repeat(np.arange(self.cell_count), each)[:, None]
        centres = np.vstack([self.points[cells].mean(axis=1) for _, cells in self.blocks])
        return Geometry(centres, simplices, self.points, parents, self.blocks)

    def mass(self, on_cells: bool) -> sparse.csr_array:
        """The matrix of the L² norm. What has no volume gets the least weight that there is."""
        parts = [integrate(self.points, *block) for block in self._elements()]
        if on_cells:
            volumes = np.concatenate([volumes for _, volumes in parts])
            if self.parents is not None:
                volumes = np.bincount(self.parents, volumes)
            matrix = sparse.diags_array(volumes)
        else:
            matrix = sum(mass for mass, _ in parts)
        diagonal = matrix.diagonal()
        if not (diagonal > 0).any():
            raise InputError(f"the cells of {self.path} have no volume.")
        filling = sparse.diags_array((diagonal <= 0) * diagonal[diagonal > 0].min())
        return sparse.csr_array(matrix + filling)

    def _elements(self) -> list[Any]:
        return [as_element(*block) for block in self.blocks]

    @property
    def unknown_cells(self) -> str | None:
        """The kind of cell that has no mass matrix here, if there is one."""
        kinds = [kind for kind, _ in self.blocks] or ["no"]
        return next((kind for kind in kinds if kind not in ELEMENTS | COLLAPSED), None)


def is_mesh(path: PathLike) -> bool:
    import meshio

    suffix = Path(path).suffix.lower()
    if suffix in (".dat", ".h5"):  # far more often a table, or plain arrays
        return False
    return suffix in (*meshio.extension_to_filetypes, *vtk.SUFFIXES) or vtk.is_case(Path(path))


def read_mesh(path: PathLike, time: Time | None = None) -> Mesh:
    """Read a mesh with the fields at one time, or else at all."""
    file = Path(path)
    printed = io.StringIO()
    alerts: list[str] = []
    try:
        with reading(path), readers_warnings(path) as cautions:
            if vtk.needs_vtk(file):
                steps, alerts = vtk.read_steps(file, time)
            elif gmsh.has_results(file):
                steps = gmsh.read_steps(file, time, lambda bare: _by_meshio(bare, printed))
            else:
                steps = [_by_meshio(file, printed)[0]]
    except InputError as error:
        raise InputError(
            f"cannot read the mesh {str(error).removeprefix('cannot read ')}"
        ) from None
    if "Warning" in printed.getvalue():
        alerts.append(printed.getvalue())
    cautions += [said_by_reader(path, alert) for alert in alerts]
    with reading(path):
        return _of_steps(str(path), steps, tuple(cautions))


def _by_meshio(path: Path, printed: io.StringIO) -> tuple[Step, list[tuple[int, bool]]]:
    """The mesh, and for each block of the file its count of cells and whether they were kept."""
    import meshio

    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio prints its reason, and exits
        reason = printed.getvalue() if isinstance(error, SystemExit) else str(error)
        raise InputError(" ".join(reason.split())[:300]) from None
    top = max((block.dim for block in mesh.cells), default=0)
    kept = [k for k, block in enumerate(mesh.cells) if block.dim == top]
    cell_data = {
        name: np.concatenate([parts[k] for k in kept])
        for name, parts in mesh.cell_data.items()
        if not name.startswith("gmsh:")
    }
    point_data = {k: v for k, v in mesh.point_data.items() if not k.startswith("gmsh:")}
    skipped = [] if path.suffix.lower() == ".msh" else list(mesh.field_data)  # Gmsh's are names
    if path.suffix.lower() == ".vtk" and b"\nFIELD" in path.read_bytes().partition(b"\nPOINTS")[0]:
        skipped.append("the field data of the whole mesh")
    if len(kept) < len(mesh.cells):
        skipped += [f"{name} on cells of lower dimension" for name in cell_data]
    blocks = tuple((_kind(mesh.cells[k]), mesh.cells[k].data) for k in kept)
    step = Step(mesh.points, blocks, point_data, cell_data, skipped=skipped)
    return step, [(len(block), block.dim == top) for block in mesh.cells]


def _kind(block: Any) -> str:
    """VTK's Lagrange cells of the first two degrees are the usual ones."""
    number = LAGRANGE.get(block.type.removeprefix("VTK_LAGRANGE_"))
    return vtk.KINDS.get((number, block.data.shape[1]), block.type) if number else block.type


def _of_steps(path: str, steps: list[Step], cautions: tuple[str, ...]) -> Mesh:
    first = steps[0]
    for step in steps:
        alike = len(step.blocks) == len(first.blocks) and all(
            np.array_equal(a[1], b[1]) for a, b in zip(step.blocks, first.blocks, strict=True)
        )
        if step is not first and not (alike and np.array_equal(step.points, first.points)):
            raise InputError(f"its mesh changes at the time {step.time}; choose one with --time.")
    point_data, point_times = _series([(step.time, step.point_data) for step in steps])
    cell_data, cell_times = _series([(step.time, step.cell_data) for step in steps])
    return Mesh(
        path,
        _checked_points(first),
        first.blocks,
        point_data,
        cell_data,
        first.parents,
        {name: at for name, at in cell_times.items() if name not in point_data} | point_times,
        first.time if len(steps) == 1 else None,
        tuple(dict.fromkeys(name for step in steps for name in step.skipped)),
        cautions,
    )


def _series(
    steps: list[tuple[float | None, dict[str, np.ndarray]]],
) -> tuple[dict[str, np.ndarray], dict[str, Array]]:
    """Each field, stacked over the steps that have it, and the times of those that have several."""
    fields = {}
    times = {}
    for name in dict.fromkeys(name for _, data in steps for name in data):
        parts = [data[name] for _, data in steps if name in data]
        parts = [part[:, 0] if part.shape[1:] == (1,) else part for part in parts]
        fields[name] = np.stack(parts) if len(parts) > 1 else parts[0]
        if len(parts) > 1:
            times[name] = np.array([time for time, data in steps if name in data])
    return fields, times


def _checked_points(step: Step) -> Array:
    """The nodes, without the last coordinates if those are zero. Readers trust what a file says."""
    points = np.asarray(step.points, dtype=float)
    if points.ndim != 2 or not points.size or not np.abs(points).max() < 1e50:
        raise InputError("its nodes are missing, or their coordinates are not finite.")
    least = 1
    for kind, cells in step.blocks:
        if kind in ELEMENTS | COLLAPSED:
            if cells.min() < 0 or cells.max() >= len(points):
                raise InputError(f"a {kind} cell has a node that is not among its {len(points)}.")
            least = as_element(kind, cells[:1])[0].dimension
    while points.shape[1] > least and not points[:, -1].any():
        points = points[:, :-1]
    return points
