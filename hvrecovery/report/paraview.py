"""Fields as a VTK unstructured grid."""

from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import meshio
import numpy as np

from ..files.atomic import replacing
from ..hilbert.geometry import Geometry
from ..hilbert.space import Space
from ..types import Array

SIMPLICES = {1: "vertex", 2: "line", 3: "triangle", 4: "tetra"}


def write_fields(path: Path, space: Space, fields: Mapping[str, Array]) -> None:
    """Fields of a space that has a geometry."""
    assert space.geometry is not None
    if not space.series:
        write_vtu(path, space.geometry, fields)
        return
    times = space.times.values if space.times else np.arange(space.shape[0])
    write_series(path, space.geometry, fields, times)


def write_vtu(path: Path, geometry: Geometry, fields: Mapping[str, Array]) -> None:
    def in_three_dimensions(rows: Array) -> Array:
        return np.pad(rows, [(0, 0), (0, max(0, 3 - rows.shape[1]))])

    data = {}
    for name, field in fields.items():
        nodal = field.reshape(len(geometry.coordinates), -1)
        rows = nodal if geometry.blocks else geometry.for_display(field)
        # meshio writes names into XML attributes as they are.
        label = escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()
        data[label] = rows[:, 0] if rows.shape[1] == 1 else in_three_dimensions(rows)
    cells = list(geometry.blocks) or [(SIMPLICES[geometry.cells.shape[1]], geometry.cells)]
    mesh = meshio.Mesh(in_three_dimensions(geometry.corners), cells)
    if geometry.cell_nodes is None:
        mesh.point_data = data
    else:
        ends = np.cumsum([len(block) for _, block in cells])[:-1]
        mesh.cell_data = {name: np.split(values, ends) for name, values in data.items()}
    with replacing(path) as scratch:
        mesh.write(scratch)


def write_series(
    path: Path, geometry: Geometry, fields: Mapping[str, Array], times: np.ndarray
) -> None:
    """A file for each step along the fields' first axis, and a .pvd file that lists them."""
    entries = []
    for step, time in enumerate(times.tolist()):
        part = path.with_stem(f"{path.stem}-{step}")
        write_vtu(part, geometry, {name: field[step] for name, field in fields.items()})
        entries.append(f'<DataSet timestep="{time}" file={quoteattr(part.name)}/>')
    with replacing(path.with_suffix(".pvd")) as scratch:
        lines = ['<VTKFile type="Collection"><Collection>', *entries, "</Collection></VTKFile>"]
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
