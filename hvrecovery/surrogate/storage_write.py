"""Write one output's polynomial to its group of the surrogate's file.

All ranks call these functions together. Rank 0 has the group, and the others None.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import any_size
from ..parallel.layout import Layout
from ..types import Array
from .mesh_error import MeshError
from .surrogate import Surrogate


def write_output(group: h5py.Group | None, result: Surrogate) -> None:
    output, mesh = result.polynomial, result.convergence
    layout = output.space.inner.layout
    nodal = {"offset": output.offset, "nodal_error": output.nodal_error}
    if moments := output.sample_moments:
        nodal |= {"sample_mean": moments.mean, "sample_variance": moments.variance}
    if mesh:
        nodal["mesh_error"] = mesh.nodal
    nodal = {name: layout.gather(share) for name, share in nodal.items() if share is not None}
    gram = any_size(layout.comm).gather(output.space.inner.rows())
    with errors_on_all_ranks(layout.comm):
        if group is not None:
            _write_small_parts(group, output, mesh, nodal, sparse.vstack(gram, "csr"))
            write_arrays(group, {"held_out": result.held_out})
    write_fields(group, "fields", output.fields, layout)


def write_fields(group: h5py.Group | None, name: str, fields: Array, layout: Layout) -> None:
    """Rank 0 takes the others' shares a few fields at a time."""
    with errors_on_all_ranks(layout.comm):
        if group is not None:
            shape = len(fields), layout.total
            chunks = (1, min(layout.total, 2**16)) if shape[0] else None  # each is written once
            group.create_dataset(name, shape, float, chunks=chunks, **_checksummed(shape))
    step = max(1, 2**22 // layout.total)
    for start in range(0, len(fields), step):
        parts = any_size(layout.comm).gather(fields[start : start + step])
        with errors_on_all_ranks(layout.comm):
            if group is not None:
                group[name][start : start + step] = np.hstack(parts)


def _write_small_parts(
    group: h5py.Group, output: Surrogate, mesh: MeshError | None, nodal: dict, gram: Any
) -> None:
    description = {
        "name": output.name,
        "shape": output.space.shape,
        "norm": output.space.inner.name,
        "series": output.space.series,
        "log": output.space.log,
        "columns": output.space.columns,
        "axes": [
            {"name": axis.name, "dimension": axis.dimension}
            | ({"labels": axis.values} if axis.is_text else {})
            for axis in output.space.axes
        ],
        "validation": output.validation and asdict(output.validation),
        "test": output.test and asdict(output.test),
        "fit": output.fit_info,
        "tame": output.basis.tame,
    }
    if moments := output.sample_moments:
        description["samples"] = {key: getattr(moments, key) for key in ("count", "gap", "noise")}
    if mesh:
        description["mesh"] = mesh.describe()
    if output.parts:
        description["parts"] = output.parts
    write_json(group, "description", description)
    arrays = {
        "variables": output.basis.indices.variables,
        "degrees": output.basis.indices.degrees,
        "coefficients": output.coefficients,
        "mask": output.space.mask,
        **nodal,
        **{f"gram/{part}": getattr(gram, part) for part in ("data", "indices", "indptr")},
    }
    arrays |= {f"axes/{k}": a.values for k, a in enumerate(output.space.axes) if not a.is_text}
    if geometry := output.space.geometry:
        arrays |= {f"geometry/{k}": v for k, v in vars(geometry).items() if k != "blocks"}
        arrays |= {f"blocks/{k}/{kind}": cells for k, (kind, cells) in enumerate(geometry.blocks)}
    write_arrays(group, arrays)


def write_arrays(group: h5py.Group, arrays: Mapping[str, np.ndarray | None]) -> None:
    """Rank 0 alone calls this, and `write_json`."""
    for name, array in arrays.items():
        if array is not None:
            group.create_dataset(name, data=array, **_checksummed(array.shape))


def _checksummed(shape: tuple[int, ...]) -> dict[str, Any]:
    return {"fletcher32": True} if min(shape) > 0 else {}


def write_json(group: h5py.Group, name: str, data: Any) -> None:
    group[name] = json.dumps(data, default=lambda value: np.asarray(value).tolist())
