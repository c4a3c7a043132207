"""Read one output of a surrogate's file, and check that its parts fit together."""

import json
import math
from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ..hilbert.geometry import Geometry
from ..hilbert.inner import SparseGram
from ..hilbert.space import Axis, Space
from ..inputs.inputs import Inputs
from ..parallel.comm import SERIAL, Comm
from ..parallel.layout import Layout
from ..parallel.memory import require_memory
from ..polynomials.basis import Basis
from ..polynomials.index_sets import MOST_ORDER, IndexSet
from .logarithmic import surrogate_of
from .mesh_error import MeshError
from .surrogate import Surrogate
from .validation import ErrorMeasure, SampleMoments

DESCRIBED = {"name": str, "shape": list, "norm": str, "series": int, "log": int, "fit": dict}


def read_output(group: h5py.Group, inputs: Inputs, comm: Comm) -> Callable[[], Surrogate]:
    """Read and check this rank's share. What is returned finishes the output, on all ranks."""
    about = json.loads(group["description"][()])
    expect("description", all(isinstance(about[key], kind) for key, kind in DESCRIBED.items()))
    shape = tuple(about["shape"])
    columns = tuple(about.get("columns") or ()) or None
    expect("shape", all(type(size) is int and size > 0 for size in shape))
    size = math.prod(shape)
    expect("columns", len(columns or range(size)) == size and len(shape) >= about["series"])
    errors = [about[key] and ErrorMeasure(**about[key]) for key in ("validation", "test")]
    numbers = [number for each in errors if each is not None for number in astuple(each)]
    expect("errors", all(number is None or number >= 0 for number in numbers))
    tame = about.get("tame", 0.0)
    expect("description", type(tame) in (int, float) and 0 <= tame < 100)

    mask = read_part(group, "mask", "b", (size,)) if "mask" in group else None
    layout = Layout.even(size if mask is None else size - int(mask.sum()), comm)
    nodal = (layout.total,)
    owned = layout.owned
    offset = read_part(group, "offset", "f", nodal, owned)
    local = None
    if "nodal_error" in group:  # which a hopeless fit of a logarithm makes infinite
        local = read_part(group, "nodal_error", "f", nodal, owned, finite=False)
    moments = None
    if "samples" in about:
        mean, variance = (
            read_part(group, f"sample_{k}", "f", nodal, owned) for k in ("mean", "variance")
        )
        moments = SampleMoments(
            mean, variance, **{k: float(v) for k, v in about["samples"].items()}
        )
    convergence = None
    if "mesh" in about:
        share = read_part(group, "mesh_error", "f", nodal, owned)
        convergence = MeshError.from_description(about["mesh"], share)
    held_out = read_part(group, "held_out", "f", (None, 2)) if "held_out" in group else None
    variables = read_part(group, "variables", "iu", (None, None), below=len(inputs))
    degrees = read_part(group, "degrees", "iu", variables.shape, below=MOST_ORDER + 1)
    coefficients = read_part(group, "coefficients", "f", (len(degrees), None))
    fields = read_part(group, "fields", "f", (coefficients.shape[1], *nodal), owned)
    basis = Basis(inputs, IndexSet(len(inputs), variables, degrees), tame=tame)
    rows = _read_gram(group, layout)
    geometry = _read_geometry(group, size) if "geometry" in group else None
    axes = tuple(_read_axis(group, k, each, shape) for k, each in enumerate(about.get("axes", ())))

    def finish() -> Surrogate:
        inner = SparseGram(layout, rows, about["norm"])
        kinds = {"series": about["series"], "log": about["log"]}
        space = Space(inner, shape, geometry, mask=mask, columns=columns, axes=axes, **kinds)
        output = surrogate_of(basis, coefficients, fields, offset, space, name=about["name"])
        output.validation, output.test = errors
        output.fit_info = about["fit"]
        output.nodal_error = local
        output.sample_moments = moments
        output.convergence = convergence
        output.held_out = held_out
        output.parts = list(about.get("parts", ()))
        return output

    return finish


def _read_axis(group: h5py.Group, number: int, about: dict, shape: tuple[int, ...]) -> Axis:
    name, dimension = about["name"], about["dimension"]
    expect("axes", isinstance(name, str) and dimension in range(len(shape)))
    if "labels" not in about:
        return Axis(name, read_part(group, f"axes/{number}", "f", (shape[dimension],)), dimension)
    labels = np.array(about["labels"], str)
    expect("axes", labels.shape == (shape[dimension],))
    return Axis(name, labels, dimension)


def _read_gram(group: h5py.Group, layout: Layout) -> sparse.csr_array:
    ends = slice(layout.owned.start, layout.owned.stop + 1)
    stored = len(group["gram/data"])
    indptr = read_part(group, "gram/indptr", "iu", (layout.total + 1,), ends, below=stored + 1)
    mine = slice(indptr[0], indptr[-1])
    data = read_part(group, "gram/data", "f", (stored,), mine)
    indices = read_part(group, "gram/indices", "iu", (stored,), mine, below=layout.total)
    rows = sparse.csr_array((data, indices, indptr - indptr[0]), shape=(layout.size, layout.total))
    rows.check_format()
    return rows


def _read_geometry(group: h5py.Group, size: int) -> Geometry:
    parts = group["geometry"]
    table = (None, None)
    corners = coordinates = read_part(parts, "coordinates", "f", table)
    expect("coordinates", len(coordinates) and not size % len(coordinates))
    vertices = cell_nodes = vertex_nodes = None
    if "vertices" in parts:
        corners = vertices = read_part(parts, "vertices", "f", table)
        nodes = len(coordinates)
        if "vertex_nodes" in parts:
            vertex_nodes = read_part(parts, "vertex_nodes", "iu", (len(corners),), below=nodes)
        else:
            cell_nodes = read_part(
                parts, "cell_nodes", "iu", (len(parts["cells"]), None), below=nodes
            )
    cells = read_part(parts, "cells", "iu", table, below=len(corners))
    numbered = [group[f"blocks/{k}"] for k in range(len(group.get("blocks", ())))]
    blocks = tuple(
        (kind, read_part(block, kind, "iu", table, below=len(corners)))
        for block in numbered
        for kind in block
    )
    return Geometry(coordinates, cells, vertices, cell_nodes, blocks, vertex_nodes)


def read_part(
    group: h5py.Group,
    name: str,
    kinds: str,
    shape: tuple[int | None, ...],
    share: slice = slice(None),
    *,
    below: int | None = None,
    finite: bool = True,
) -> Any:
    """A `share` of the last axis of an array of that shape, in which None is any size."""
    dataset = group[name]
    sizes = zip(shape, dataset.shape, strict=True)
    expect(name, dataset.dtype.kind in kinds and all(a in (None, b) for a, b in sizes))
    needed = 8.0 * math.prod(dataset.shape[:-1]) * len(range(dataset.shape[-1])[share])
    require_memory(needed, SERIAL, f"the surrogate's {name}", "Open it on more nodes.")
    values = dataset[..., share]
    least, most = values.min(initial=0), values.max(initial=0)
    expect(name, not finite or np.isfinite([least, most]).all())
    expect(name, below is None or 0 <= least <= most < below)
    return values


def expect(part: str, holds: object) -> None:
    if not holds:
        raise ValueError(f"something is wrong with its {part}")
