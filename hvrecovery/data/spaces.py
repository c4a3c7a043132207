"""The space of each output of a user's samples: its norm, mesh and mask."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..files.arrays import read_array
from ..files.atomic import PathLike
from ..files.contents import is_path
from ..files.meshes import Mesh, read_mesh
from ..hilbert.inner import inner_product
from ..hilbert.space import Space
from ..hilbert.transforms import transform_for
from ..parallel.comm import Comm
from ..sampling.step_lengths import weighed_by_steps
from .alignment import time_axis
from .layout import OutputLayout
from .source import Samples, Source

JOIN_COLUMNS = " To join a table's columns into one field, say --outputs '*'."


def by_output(given: Any, what: str, sources: Mapping[str, Source]) -> dict[str, tuple[str, Any]]:
    """A label and an array for each output: its own from a dict, or one for all of its size."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in sources]:
            raise InputError(
                f"{what} names {unknown[0]!r}, but the outputs are {', '.join(sources)}."
            )
        return {k: by_output(v, what, {k: sources[k]})[k] for k, v in given.items()}
    label = f"{what} {given}" if is_path(given) else what
    array: Any = read_array(given, finite=False) if is_path(given) else given
    if not sparse.issparse(array):
        array = np.asarray(array)
    fitting = {}
    for name, source in sources.items():
        if what == "gram" and array.shape == (source.size,) * 2:
            fitting[name] = label, array
        elif array.shape in (source.shape, (source.size,), (source.size, 1), (1, source.size)):
            fitting[name] = label, (array.toarray() if sparse.issparse(array) else array).ravel()
    if not fitting:
        largest = max(sources.values(), key=lambda source: source.size)
        size = largest.size
        raise InputError(
            f"{label} has shape {array.shape}, but a field has {size} values: give "
            + (
                f"a {size} × {size} matrix or {size} weights."
                if what == "gram"
                else "one for each."
            )
            + (JOIN_COLUMNS if len(sources) > 1 else "")
        )
    return fitting


def mask_of(label: str, values: np.ndarray) -> np.ndarray:
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"{label} must hold 1 for each cell to leave out, and 0 for the others.")
    return values.astype(bool)


def common_mesh(path: PathLike | None, samples: Samples, cautions: list[str]) -> Mesh | None:
    """The given mesh, or else the runs' own."""
    own = next(iter(samples.sources.values())).layout.mesh
    mesh = own if path is None else read_mesh(path, "first")
    if mesh is None:
        return None
    if path is not None:
        cautions += mesh.cautions
    if own:
        mesh.check_same(own)
    if mesh.unknown_cells:
        cautions.append(
            f"{mesh.path} has {mesh.unknown_cells} cells, so it gives no norm or ParaView output."
        )
    elif not any(placement(source.layout, mesh) for source in samples.sources.values()):
        shapes = " and ".join(str(source.shape) for source in samples.sources.values())
        raise InputError(
            f"the mesh {mesh.path} has {len(mesh.points)} nodes and {mesh.cell_count} cells, but "
            f"a snapshot has the shape {shapes}."
        )
    return mesh


def placement(layout: OutputLayout, mesh: Mesh | None) -> tuple[bool, bool] | None:
    """Whether an output lies on the mesh's cells, and whether it has an axis of time first."""
    if mesh is None or not layout.shape:
        return None
    if layout.on_cells is not None:
        return layout.on_cells, bool(layout.axes)
    counts = (len(mesh.points), mesh.cell_count)
    first, *rest = layout.shape
    if rest and rest[0] in counts and (times := time_axis(layout.axes)) and times.dimension == 0:
        return rest[0] != counts[0], True
    is_tensor = first in counts and (rest in ([2, 2], [3, 3]) or (len(rest) == 1 and rest[0] <= 9))
    if rest and rest[0] in counts and first > 1 and not is_tensor:  # as many steps as nodes, even
        return rest[0] != counts[0], True
    for series, size in ((False, layout.size), (False, first), (True, rest and rest[0])):
        if size in counts:
            return size != counts[0], series
    return None


def space_of(
    layout: OutputLayout,
    log: bool | None,
    comm: Comm,
    mesh: Mesh | None = None,
    mask: np.ndarray | None = None,
    gram: tuple[str, Any] | None = None,
) -> Space:
    """The norm is the `gram`, or L² on the mesh, or Euclidean; masked cells count as 0.

    All but the first weigh uneven steps by their lengths.
    """
    label, matrix = gram or ("", None)
    mesh, mask = mesh or layout.mesh, np.zeros(layout.size, bool) if mask is None else mask
    geometry = None
    series = False
    norm = ""
    if mesh and not mesh.unknown_cells and (placed := placement(layout, mesh)):
        on_cells, series = placed
        geometry = mesh.geometry(on_cells)
        if matrix is None:
            steps = math.prod(layout.shape[:series])
            parts = layout.size // steps // len(geometry.coordinates)
            matrix = sparse.kron(mesh.mass(on_cells), sparse.eye_array(parts))
            norm = "L2"
            matrix = sparse.kron(sparse.eye_array(steps), matrix, "csr")
    kept = np.flatnonzero(~mask)
    if matrix is not None and mask.any():
        matrix = matrix[kept] if matrix.ndim == 1 else sparse.csr_array(matrix)[kept][:, kept]
    try:
        inner = inner_product(matrix, len(kept), comm)
    except InputError as error:
        raise InputError(str(error).replace("gram", label or "the mass matrix", 1)) from None
    inner.name = norm or inner.name
    space = Space(
        inner,
        layout.shape,
        geometry,
        series=series,
        transform=transform_for(log),
        mask=mask if mask.any() else None,
        columns=layout.columns,
        axes=layout.axes,
        unit=layout.unit,
    )
    return space if gram else weighed_by_steps(space)


def logs_by_name(log: Any, outputs: Mapping[str, Any]) -> dict[str, bool | None]:
    """Return what a user's `log=` says of each output: True, False, or None for nothing."""
    if isinstance(log, bool | np.bool_ | None):
        return dict.fromkeys(outputs, None if log is None else bool(log))
    if not isinstance(log, Iterable):
        raise InputError(f"log is True, False or some outputs' names, and not {log!r}.")
    named = [log] if isinstance(log, str) else list(map(str, log))
    by_output(dict.fromkeys(set(named) - set(outputs)), "log", outputs)
    return {name: name in named or None for name in outputs}
