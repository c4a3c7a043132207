"""The shape, axes and mesh of an output, in which every run is taken; and their file."""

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
from ..files.names import unit_in
from ..files.units import Units
from ..hilbert.space import Axis
from ..types import Indices
from .alignment import along
from .axes import sorting

VERSION = 1


@dataclass(frozen=True, eq=False)
class OutputLayout:
    """The form of one output. In a file, it is made of the columns or variables named in `parts`.

    Those named in `axis_names` label it. `others` has the values of the rest that could. An output
    that `has_gaps` may have NaN. `units` has those that its file states, by name. If all runs lie
    in one table, its values have the names of their `columns`.
    """

    shape: tuple[int, ...]
    axes: tuple[Axis, ...] = ()
    mesh: Mesh | None = None
    on_cells: bool | None = None
    parts: tuple[str, ...] = ()
    axis_names: tuple[str, ...] = ()
    others: Mapping[str, np.ndarray] = field(default_factory=dict)
    has_gaps: bool = False
    dimensions: tuple[str, ...] | None = None
    units: Units = field(default_factory=dict)
    columns: tuple[str, ...] | None = None

    @cached_property
    def names(self) -> dict[str, str]:
        """All names that a run needs for it, with their units."""
        return {name: self.units.get(name, "") for name in (*self.axis_names, *self.parts)}

    @property
    def labels(self) -> tuple[Axis, ...]:
        """Its axes, or else its columns as one."""
        if self.axes or not self.columns or len(self.shape) != 1:
            return self.axes
        return (Axis("column", np.array(self.columns), 0),)

    @property
    def unit(self) -> str:
        """That of all its values, if they have one."""
        units = {self.units.get(name) or unit_in(name) for name in self.parts}
        return units.pop() if len(units) == 1 else ""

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
            "axis_units": {axis.name: axis.unit for axis in layout.axes},
            "mesh": layout.mesh and of_mesh(layout.mesh),
            "on_cells": layout.on_cells,
            "parts": layout.parts,
            "axis_names": layout.axis_names,
            "others": {key: kept(values) for key, values in layout.others.items()},
            "has_gaps": layout.has_gaps,
            "dimensions": layout.dimensions,
            "units": layout.units,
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
            tuple(
                Axis(label, arrays[key], dimension, entry.get("axis_units", {}).get(label, ""))
                for label, key, dimension in entry["axes"]
            ),
            entry["mesh"] and mesh(entry["mesh"]),
            entry["on_cells"],
            tuple(entry["parts"]),
            tuple(entry["axis_names"]),
            {label: arrays[key] for label, key in entry["others"].items()},
            entry["has_gaps"],
            tuple(entry.get("dimensions") or ()) or None,
            entry.get("units", {}),
        )
        for name, entry in description["outputs"].items()
    }
