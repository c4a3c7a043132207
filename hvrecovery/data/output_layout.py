"""The shape, axes and mesh of an output, as the first of a program's runs shows them."""

import hashlib
import io
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..files.meshes import Mesh
from ..hilbert.space import Axis, Space
from ..parallel.comm import Comm
from ..types import Indices
from .alignment import along
from .axes import sorting
from .snapshot_source import Source
from .spaces import space_of

VERSION = 1


@dataclass(frozen=True, eq=False)
class OutputLayout:
    """The form of one output. In a file, it is made of the columns or variables named in `parts`.

    Those named in `axis_names` label it. `others` has the values of the rest that could. An output
    that `has_gaps` may have NaN.
    """

    shape: tuple[int, ...]
    axes: tuple[Axis, ...] = ()
    mesh: Mesh | None = None
    on_cells: bool | None = None
    parts: tuple[str, ...] = ()
    axis_names: tuple[str, ...] = ()
    others: Mapping[str, np.ndarray] = field(default_factory=dict)
    has_gaps: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def sorted_order(self) -> Indices:
        """The flat values in the order of their axes, whichever run came first."""
        places = np.arange(self.size).reshape(self.shape)
        for dimension in range(len(self.shape)):
            if keys := along(self.axes, dimension):
                places = places.take(sorting([key.values for key in keys]), dimension)
        return places.ravel()

    def digest(self) -> str:
        """The same for layouts that differ only in their order, or by rounding."""
        arrays = [np.array(self.shape), *(np.sort(axis.values) for axis in self.axes)]
        if self.mesh:
            arrays += [self.mesh.points, *(cells.astype(int) for _, cells in self.mesh.blocks)]
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(
                (array.astype(np.float32) if array.dtype.kind == "f" else array).tobytes()
            )
        return digest.hexdigest()

    def space(self, name: str, log: bool | None, comm: Comm) -> Space:
        """Return its space, with the norm that `fit` would give it."""
        source = Source(name, 0, self.shape, np.zeros, on_cells=self.on_cells, axes=self.axes)  # type: ignore[arg-type]
        return space_of(source, np.zeros(self.size, bool), None, self.mesh, log, comm)


def to_bytes(layouts: Mapping[str, OutputLayout]) -> bytes:
    """An .npz file, whose entry `description` is JSON that names the other entries."""
    arrays: dict[str, Any] = {}

    def kept(array: np.ndarray | None) -> str | None:
        if array is None:
            return None
        key = next((key for key, other in arrays.items() if other is array), str(len(arrays)))
        arrays[key] = array
        return key

    def of_mesh(mesh: Mesh) -> dict[str, Any]:
        blocks = [[kind, kept(cells)] for kind, cells in mesh.blocks]
        return {"points": kept(mesh.points), "blocks": blocks, "parents": kept(mesh.parents)}

    outputs = {
        name: {
            "shape": layout.shape,
            "axes": [[axis.name, kept(axis.values), axis.dimension] for axis in layout.axes],
            "mesh": layout.mesh and of_mesh(layout.mesh),
            "on_cells": layout.on_cells,
            "parts": layout.parts,
            "axis_names": layout.axis_names,
            "others": {key: kept(values) for key, values in layout.others.items()},
            "has_gaps": layout.has_gaps,
        }
        for name, layout in layouts.items()
    }
    file = io.BytesIO()
    np.savez(file, description=json.dumps({"version": VERSION, "outputs": outputs}), **arrays)
    return file.getvalue()


def from_bytes(raw: bytes) -> dict[str, OutputLayout]:
    with np.load(io.BytesIO(raw), allow_pickle=False) as file:
        arrays = dict(file)
    description = json.loads(str(arrays["description"]))
    if description["version"] > VERSION:
        raise ValueError("a newer layout")

    def mesh(entry: dict[str, Any]) -> Mesh:
        blocks = tuple((kind, arrays[key]) for kind, key in entry["blocks"])
        points = arrays[entry["points"]]
        return Mesh("the first run", points, blocks, {}, {}, arrays.get(entry["parents"]))

    return {
        name: OutputLayout(
            tuple(entry["shape"]),
            tuple(Axis(label, arrays[key], dimension) for label, key, dimension in entry["axes"]),
            entry["mesh"] and mesh(entry["mesh"]),
            entry["on_cells"],
            tuple(entry["parts"]),
            tuple(entry["axis_names"]),
            {label: arrays[key] for label, key in entry["others"].items()},
            entry["has_gaps"],
        )
        for name, entry in description["outputs"].items()
    }
