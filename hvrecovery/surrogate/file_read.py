"""Read the outputs of a run from surrogate.h5, and check that their parts fit together."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from ..approximation.accuracy import Accuracy, Diagnostics
from ..approximation.approximation import Approximation
from ..approximation.mesh_error import MeshError
from ..approximation.polynomial import Polynomial
from ..approximation.reduced.storage import read_reduced
from ..approximation.response import Response
from ..approximation.validation import ErrorMeasure, SampleMoments
from ..approximation.witnesses.storage import read_failed, read_solves
from ..errors import InputError
from ..files.atomic import PathLike
from ..files.container import SURROGATE, expect, read_arrays, read_json, read_part, reading
from ..hilbert.geometry import Geometry
from ..hilbert.inner import SparseGram
from ..hilbert.space import Axis, Space
from ..hilbert.transforms import transform_for
from ..inputs.inputs import Inputs, inputs_from
from ..parallel.comm import SERIAL, Comm
from ..parallel.layout import Layout

DEEPEST = 50  # of responses within responses
DESCRIBED = {"name": str, "shape": list, "norm": str, "series": int, "log": int, "fit": dict}


def read_file(path: PathLike, comm: Comm = SERIAL) -> tuple[list[Approximation], dict[str, Any]]:
    """Return the outputs and the run's record. Each rank of `comm` reads a share of the fields."""
    with reading(path, SURROGATE, comm) as file:
        inputs = inputs_from(read_json(file, "inputs"))
        info = read_json(file, "info")
        groups = [file[f"outputs/{number}"] for number in range(len(file["outputs"]))]
        expect("outputs", groups and isinstance(info.get("warnings", []), list))
        parts = [_read_output(group, inputs, comm) for group in groups]
        reduced = read_reduced(file, inputs, comm) if "reduced" in file else None
    outputs = [finish() for finish in parts]
    return reduced(outputs) if reduced else outputs, info


def read_bytes(contents: bytes) -> tuple[list[Approximation], dict[str, Any]]:
    """Return the same from the contents of a file, whole."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "surrogate.h5").write_bytes(contents)
        return read_file(Path(folder, "surrogate.h5"))


def read_response(group: h5py.Group, kind: str, inputs: Inputs, rank: int) -> Response:
    """Read a response that is no polynomial, and check that it gives that many coordinates."""
    response = _with_parts(group, kind, inputs)
    expect("response", response(inputs.centre_and_step()[0][None]).shape == (1, rank))
    return response


def _with_parts(group: h5py.Group, kind: str, inputs: Inputs, depth: int = 0) -> Response:
    from ..fitting.registry import RESPONSES  # with all fitters, which a polynomial is spared

    kinds: dict[str, type[Response]] = {Polynomial.kind: Polynomial, **RESPONSES}
    if kind not in kinds:
        raise InputError(
            f"{group.file.filename} has a response of the kind {kind!r:.40}. Upgrade hvrecovery."
        )
    expect("response", depth < DEEPEST)
    contents: dict[str, Any] = read_arrays(group)
    for name in group.keys() - contents.keys():
        about = read_json(group[name], "description")
        own = inputs_from(about["inputs"]) if "inputs" in about else inputs
        contents[name] = _with_parts(group[name]["response"], about["kind"], own, depth + 1)
    return kinds[kind].from_arrays(inputs, contents)


def _read_polynomial(group: h5py.Group, tame: float, inputs: Inputs, rank: int) -> Polynomial:
    arrays = {name: read_part(group, name, "iu", (None, None)) for name in ("variables", "degrees")}
    arrays["coefficients"] = read_part(group, "coefficients", "f", (len(arrays["degrees"]), rank))
    return Polynomial.from_arrays(inputs, arrays | {"tame": np.asarray(tame)})


def _read_output(group: h5py.Group, inputs: Inputs, comm: Comm) -> Callable[[], Approximation]:
    """Read and check this rank's share. What is returned finishes the output, on all ranks."""
    about = read_json(group, "description")
    expect("description", all(isinstance(about[key], kind) for key, kind in DESCRIBED.items()))
    shape = tuple(about["shape"])
    columns = tuple(about.get("columns") or ()) or None
    expect("shape", all(type(size) is int and size > 0 for size in shape))
    size = math.prod(shape)
    expect("columns", len(columns or range(size)) == size and len(shape) >= about["series"])
    errors = [about[key] and ErrorMeasure(**about[key]) for key in ("validation", "test")]
    numbers = [number for each in errors if each is not None for number in astuple(each)]
    expect("errors", all(number is None or number >= 0 for number in numbers))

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
        moments = SampleMoments(mean, variance, float(about["samples"]["count"]))
        expect("samples", moments.count > 0)
    convergence = None
    if "mesh" in about:
        share = read_part(group, "mesh_error", "f", nodal, owned)
        convergence = MeshError.from_description(about["mesh"], share)
    held_out = read_part(group, "held_out", "f", (None, 2)) if "held_out" in group else None
    fields = read_part(group, "fields", "f", (None, *nodal), owned)
    if "response" in about:
        response = read_response(group["response"], about["response"], inputs, len(fields))
    else:
        response = _read_polynomial(group, about.get("tame", 0.0), inputs, len(fields))
    accuracy = Accuracy(
        validation=errors[0],
        test=errors[1],
        nodal=local,
        samples=moments,
        solves=read_solves(group, inputs, len(fields), layout),
        failed=read_failed(group, inputs, layout),
        mesh=convergence,
        held_out=held_out,
        parts=list(about.get("parts", ())),
        diagnostics=Diagnostics.from_description(about["fit"]),
    )
    rows = _read_gram(group, layout)
    geometry = _read_geometry(group, size) if "geometry" in group else None
    axes = tuple(_read_axis(group, k, each, shape) for k, each in enumerate(about.get("axes", ())))

    def finish() -> Approximation:
        inner = SparseGram(layout, rows, about["norm"])
        kinds = {"series": about["series"], "transform": transform_for(about["log"])}
        kinds["unit"] = str(about.get("unit", ""))
        space = Space(inner, shape, geometry, mask=mask, columns=columns, axes=axes, **kinds)
        return Approximation(about["name"], response, fields, offset, space, accuracy)

    return finish


def _read_axis(group: h5py.Group, number: int, about: dict, shape: tuple[int, ...]) -> Axis:
    name, dimension = about["name"], about["dimension"]
    expect("axes", isinstance(name, str) and dimension in range(len(shape)))
    if "labels" not in about:
        values = read_part(group, f"axes/{number}", "f", (shape[dimension],))
        return Axis(name, values, dimension, str(about.get("unit", "")))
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
    is_in_given_order = "is_in_given_order" in parts
    return Geometry(
        coordinates, cells, vertices, cell_nodes, blocks, vertex_nodes, is_in_given_order
    )
