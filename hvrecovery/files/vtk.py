"""Meshes and time series through VTK's own readers, which are the extra `vtk`."""

import json
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError
from ..types import Indices
from .apart import call_apart
from .mesh_steps import Step
from .times import Time, step_at

XML = (".vtp", ".vti", ".vtr", ".vts", ".vtm", ".pvtu", ".pvtp", ".pvti", ".pvtr", ".pvts")
EXODUS = (".e", ".exo", ".ex2", ".exii")
SUFFIXES = (*XML, *EXODUS, ".pvd", ".series", ".vtkhdf", ".foam", ".case")
KINDS = {  # by VTK's number for the type and the count of nodes; 68 and on are Lagrange's cells
    (1, 1): "vertex",
    (3, 2): "line",
    (68, 2): "line",
    (21, 3): "line3",
    (68, 3): "line3",
    (5, 3): "triangle",
    (7, 3): "triangle",
    (69, 3): "triangle",
    (22, 6): "triangle6",
    (69, 6): "triangle6",
    (7, 4): "quad",
    (8, 4): "pixel",
    (9, 4): "quad",
    (70, 4): "quad",
    (23, 8): "quad8",
    (28, 9): "quad9",
    (70, 9): "quad9",
    (10, 4): "tetra",
    (71, 4): "tetra",
    (24, 10): "tetra10",
    (71, 10): "tetra10",
    (11, 8): "voxel",
    (12, 8): "hexahedron",
    (72, 8): "hexahedron",
    (25, 20): "hexahedron20",
    (29, 27): "hexahedron27",
    (72, 27): "hexahedron27",
    (13, 6): "wedge",
    (73, 6): "wedge",
    (14, 5): "pyramid",
}
REORDERED = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
TIME_FOLDER = r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"  # and not 0.orig
MOST_BLOCKS = 32  # stretches of cells of one kind; a mesh with more is split into simplices
BOOKKEEPING = re.compile(  # arrays that VTK adds
    r"vtk\w+|ObjectId|TimeValue|CasePath|Title|QA.Records|Info.Records|ElementBlockIds|mode_shape\w*"
)


def is_case(path: Path) -> bool:
    """Whether it is the folder of an OpenFOAM case."""
    return (path / "system" / "controlDict").is_file()


def time_folders(case: Path) -> dict[float, Path]:
    """The folders of an OpenFOAM case that are named for a time, by ascending time."""
    named = [path for path in case.glob("*") if re.fullmatch(TIME_FOLDER, path.name)]
    return dict(sorted((float(path.name), path) for path in named if path.is_dir()))


def needs_vtk(path: Path) -> bool:
    """Whether meshio would refuse a file, or read only a part of it."""
    suffix = path.suffix.lower()
    if suffix in SUFFIXES or is_case(path):
        return True
    if suffix not in (".vtu", ".vtk", ".xdmf", ".xmf"):
        return False
    text = path.read_bytes()
    if suffix == ".vtk":
        return b"DATASET POLYDATA" in text[:1000] or b"vtkGhostType" in text
    if suffix == ".vtu":
        is_recent = re.search(rb"""<VTKFile[^>]*\sversion=["'][2-9]""", text[:1000])
        return bool(is_recent) or text.count(b"<Piece") > 1 or b"vtkGhostType" in text
    return text.count(b"<Grid") > 1 or b"RectMesh" in text or b"SMesh" in text


def read_steps(path: Path, time: Time | None) -> tuple[list[Step], list[str]]:
    """The step at a time, or all of them, and VTK's warnings."""
    if path.suffix.lower() in (".xdmf", ".xmf") and "mpi4py.MPI" in sys.modules:
        return call_apart(read_steps, path.resolve(), time)
    try:
        import pyvista
    except ImportError:
        raise InputError(
            "it needs VTK's readers. Install them with: pip install 'hvrecovery[vtk]'."
        ) from None

    with (
        pyvista.vtk_verbosity("off"),
        pyvista.VtkErrorCatcher(send_to_logging=False) as said,
        _as_vtk_needs(path) as readable,
    ):
        times, read = _opened(readable)
        chosen = (
            range(len(times)) if time is None or not times else [step_at(np.array(times), time)]
        )
        data = (
            [(times[k], _pieces(read(k))) for k in chosen] if times else [(None, _pieces(read(0)))]
        )
    if errors := [event.alert for event in said.events if event.kind == "ERROR"]:
        raise ValueError(" ".join(errors[0].split()))
    return [_joined(pieces, at) for at, pieces in data], [event.alert for event in said.events]


@contextmanager
def _as_vtk_needs(path: Path) -> Iterator[Path]:
    """DOLFINx names XInclude by https. VTK then finds no mesh, and crashes, so it gets a copy."""
    text = path.read_bytes() if path.suffix.lower() in (".xdmf", ".xmf") else b""
    if b"https://www.w3.org/" not in text:
        yield path
        return
    tree = ElementTree.fromstring(text.replace(b"https://www.w3.org/", b"http://www.w3.org/"))
    for item in tree.iter("DataItem"):
        if item.get("Format") in ("HDF", "Binary") and item.text:
            item.text = str(path.resolve().parent / item.text.strip())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, path.name).write_bytes(ElementTree.tostring(tree))
        yield Path(folder, path.name)


def _opened(path: Path) -> tuple[list[float], Callable[[int], Any]]:
    """The times, and a function that reads the step of that number."""
    import pyvista

    suffix = path.suffix.lower()
    if suffix == ".series":
        listed = json.loads(path.read_bytes())["files"]
        times = [float(entry["time"]) for entry in listed]
        return times, lambda step: _opened(path.parent / listed[step]["name"])[1](0)
    if suffix in (".pvtp", ".pvts"):  # which pyvista has no name for
        from vtkmodules.vtkIOXML import vtkXMLPPolyDataReader, vtkXMLPStructuredGridReader

        parallel = vtkXMLPPolyDataReader() if suffix == ".pvtp" else vtkXMLPStructuredGridReader()
        parallel.SetFileName(str(path))
        parallel.Update()
        return [], lambda _: pyvista.wrap(parallel.GetOutput())
    if suffix in (".xdmf", ".xmf"):
        return _opened_xdmf(path)
    reader: Any
    if suffix == ".foam" or path.is_dir():
        reader = _foam_reader(path)
    elif suffix in EXODUS:
        reader = pyvista.ExodusIIReader(str(path))
        reader.disable_displacements()  # which would move the nodes from run to run
        reader.enable_all_global_arrays()
        reader.reader.SetSqueezePoints(False)  # so that the nodes keep the file's order
    else:
        reader = pyvista.get_reader(str(path), force_ext=suffix)
    times = list(reader.time_values) if isinstance(reader, pyvista.TimeReader) else []
    return times, partial(_read_step, reader, bool(times))


def _opened_xdmf(path: Path) -> tuple[list[float], Callable[[int], Any]]:
    """Open the file without the grids that only lend their mesh: VTK gives those the first step's
    fields.
    """
    import pyvista
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    grids = ElementTree.parse(path).findall("Domain/Grid")
    has_fields = [grid.find(".//Attribute") is not None for grid in grids]
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = list(reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or ())

    def read(step: int) -> Any:
        reader.UpdateTimeStep(times[step] if times else 0)
        data = pyvista.wrap(reader.GetOutputDataObject(0))
        if len(grids) == 1 or not any(has_fields):
            return data
        return pyvista.MultiBlock(
            [part for part, kept in zip(data, has_fields, strict=True) if kept]
        )

    return times, read


def _read_step(reader: Any, has_times: bool, step: int) -> Any:
    if has_times:
        reader.set_active_time_point(step)
    return reader.read()


def _foam_reader(path: Path) -> Any:
    """Return a reader of the cells' own values, in the whole case if it was reconstructed, or else
    its parts.
    """
    import pyvista

    folder = path if path.is_dir() else path.parent
    reader = pyvista.POpenFOAMReader(str(folder / "system/controlDict" if path.is_dir() else path))
    whole = time_folders(folder)
    parts = [time for part in folder.glob("processor*") for time in time_folders(part)]
    is_ahead = max(parts, default=-np.inf) > max(whole, default=-np.inf)
    reader.case_type = "decomposed" if is_ahead or set(parts) > set(whole) else "reconstructed"
    reader.cell_to_point_creation = False
    reader.skip_zero_time = False
    reader.disable_all_patch_arrays()
    reader.enable_patch_array("internalMesh")
    return reader


def _pieces(data: Any) -> list[Any]:
    """Copies of a step's parts, as unstructured grids."""
    import pyvista

    def leaves(block: Any) -> Iterator[Any]:
        if isinstance(block, pyvista.MultiBlock | pyvista.PartitionedDataSet):
            for each in block:
                yield from leaves(each)
        elif block is not None and block.n_cells:
            yield block.cast_to_unstructured_grid().copy()

    pieces: list[Any] = []
    for piece in leaves(data):
        twin = next((other for other in pieces if _are_twins(piece, other)), None)
        if twin is not None:
            twin.point_data.update(piece.point_data)
            twin.cell_data.update(piece.cell_data)
        else:
            pieces.append(piece)
    return pieces


def _are_twins(piece: Any, other: Any) -> bool:
    """Whether two parts are the same cells with other fields, as FEniCS writes each function."""
    names = [{*each.point_data, *each.cell_data} for each in (piece, other)]
    return (
        not names[0] & names[1]
        and np.array_equal(piece.cell_connectivity, other.cell_connectivity)
        and np.array_equal(piece.points, other.points)
    )


def _joined(pieces: list[Any], time: float | None) -> Step:
    """The pieces' cells of the highest dimension, without those that are another piece's."""
    if not pieces:
        raise InputError("it holds no cells, or the files that it lists are missing.")
    dimensions = [_dimensions(piece) for piece in pieces]
    top = max(each.max() for each in dimensions)
    skipped = {name for piece in pieces for name in piece.field_data}
    kept = []
    for piece, own in zip(pieces, dimensions, strict=True):
        if (own < top).any():
            skipped |= {f"{name} on cells of lower dimension" for name in piece.cell_data}
        is_ghost = piece.cell_data.get("vtkGhostType", np.zeros(piece.n_cells, int)) & 0b100001
        if len(cells := np.flatnonzero((own == top) & (is_ghost == 0))):
            kept.append((piece, cells))
    pieces = [piece for piece, _ in kept]
    share_nodes = all(np.array_equal(piece.points, pieces[0].points) for piece in pieces)
    starts = np.cumsum([0, *(0 if share_nodes else piece.n_points for piece in pieces)])
    own_blocks = [_blocks(piece, cells) for piece, cells in kept]
    parents = None
    if None in own_blocks:
        own_blocks, own_parents = map(list, zip(*(_simplices(*each) for each in kept), strict=True))
        offsets = np.cumsum([0, *(len(cells) for _, cells in kept)])
        parents = np.concatenate([p + k for p, k in zip(own_parents, offsets, strict=False)])
    blocks = [
        (kind, cells + start)
        for own_block, start in zip(own_blocks, starts, strict=False)
        for kind, cells in own_block or ()
    ]
    nodal = [(piece.point_data, np.arange(piece.n_points)) for piece in pieces]
    point_data = _stacked(nodal)
    if share_nodes:  # a field may be on any of the pieces
        point_data = {name: values for each in nodal for name, values in _stacked([each]).items()}
    return Step(
        np.vstack([piece.points for piece in (pieces[:1] if share_nodes else pieces)]),
        tuple(blocks),
        point_data,
        _stacked([(piece.cell_data, cells) for piece, cells in kept]),
        time,
        parents,
        sorted(name for name in skipped if not BOOKKEEPING.match(name)),
    )


def _dimensions(piece: Any) -> np.ndarray:
    _, firsts, which = np.unique(piece.celltypes, return_index=True, return_inverse=True)
    return np.array([piece.GetCell(first).GetCellDimension() for first in firsts])[which]


def _blocks(piece: Any, cells: Indices) -> list[tuple[str, Indices]] | None:
    """The cells in their order, if they are a few stretches of known kinds."""
    starts = piece.offset[cells]
    kinds = np.column_stack([piece.celltypes[cells], np.diff(piece.offset)[cells]])
    changes = np.flatnonzero(np.diff(kinds, axis=0).any(axis=1)) + 1
    stretches = [tuple(kinds[first]) for first in (0, *changes[:MOST_BLOCKS])]
    if len(changes) >= MOST_BLOCKS or not KINDS.keys() >= set(stretches):
        return None
    blocks = []
    for (number, size), places in zip(stretches, np.split(starts, changes), strict=True):
        kind, order = REORDERED.get(KINDS[number, size], (KINDS[number, size], range(size)))
        blocks.append((kind, piece.cell_connectivity[np.add.outer(places, order)]))
    return blocks


def _simplices(piece: Any, cells: Indices) -> tuple[list[tuple[str, Indices]], Indices]:
    """Simplices that fill the cells, and which of the cells each is in."""
    bare = type(piece)()
    bare.CopyStructure(piece)
    numbers = np.full(piece.n_cells, -1)
    numbers[cells] = np.arange(len(cells))
    bare.cell_data["parent"] = numbers
    split = bare.triangulate()
    kept = np.flatnonzero(split.cell_data["parent"] >= 0)
    parents = np.array(split.cell_data["parent"][kept])
    blocks = _blocks(split, kept)
    if not blocks or split.n_points != piece.n_points or len(np.unique(parents)) < len(cells):
        raise InputError("VTK cannot split all of its cells into simplices.")
    return blocks, parents


def _stacked(parts: list[tuple[Any, Indices]]) -> dict[str, np.ndarray]:
    """Some rows of each piece's fields. A field is NaN on a piece that lacks it."""
    found = {name: np.asarray(data[name]) for data, _ in parts for name in data}
    return {
        name: np.concatenate(
            [
                np.asarray(data[name])[rows]
                if name in data
                else np.full((len(rows), *like.shape[1:]), np.nan)
                for data, rows in parts
            ]
        )
        for name, like in found.items()
        if like.dtype.kind in "biuf" and not BOOKKEEPING.fullmatch(name)
    }
