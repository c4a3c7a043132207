"""Users' meshes, through meshio: their fields, geometry and mass matrix."""

import io
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..hilbert.geometry import Geometry
from ..types import Array, Indices
from .atomic import PathLike
from .binary import reading
from .mesh_elements import COLLAPSED, ELEMENTS, as_element, integrate


@dataclass(frozen=True, eq=False)
class Mesh:
    """The cells of the highest dimension, as blocks of one kind, and the fields of their file."""

    path: str
    points: Array
    blocks: tuple[tuple[str, Indices], ...]
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]

    @property
    def cell_count(self) -> int:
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
            return Geometry(self.points, simplices, blocks=self.blocks)
        each = np.concatenate([np.full(*part.shape[:2]) for part in parts])
        parents = np.repeat(np.arange(self.cell_count), each)[:, None]
        centres = np.vstack([self.points[cells].mean(axis=1) for _, cells in self.blocks])
        return Geometry(centres, simplices, self.points, parents, self.blocks)

    def mass(self, on_cells: bool) -> sparse.csr_array:
        """The matrix of the L² norm. What has no volume gets the least weight that there is."""
        parts = [integrate(self.points, *block) for block in self._elements()]
        if on_cells:
            matrix = sparse.diags_array(np.concatenate([volumes for _, volumes in parts]))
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
    return suffix in meshio.extension_to_filetypes and suffix != ".dat"  # far more often a table


def read_mesh(path: PathLike) -> Mesh:
    import meshio

    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio prints its reason, and exits
        reason = said.getvalue() if isinstance(error, SystemExit) else str(error)
        raise InputError(f"cannot read the mesh {path}: {' '.join(reason.split())[:300]}") from None
    with reading(path):
        return _checked(str(path), mesh)


def _checked(path: str, mesh: Any) -> Mesh:
    """meshio passes on whatever a file says."""
    top = max((block.dim for block in mesh.cells), default=0)
    kept = [k for k, block in enumerate(mesh.cells) if block.dim == top]
    points = np.asarray(mesh.points, dtype=float)
    if points.ndim != 2 or not points.size or not np.abs(points).max() < 1e50:
        raise InputError("its nodes are missing, or their coordinates are not finite.")
    while points.shape[1] > max(top, 1) and not points[:, -1].any():
        points = points[:, :-1]
    blocks = tuple((mesh.cells[k].type, mesh.cells[k].data) for k in kept)
    for kind, cells in blocks:
        if kind in ELEMENTS | COLLAPSED and (cells.min() < 0 or cells.max() >= len(points)):
            raise InputError(f"a {kind} cell has a node that is not among its {len(points)}.")
    cell_data = {
        name: np.concatenate([parts[k] for k in kept]) for name, parts in mesh.cell_data.items()
    }
    return Mesh(path, points, blocks, mesh.point_data, cell_data)
