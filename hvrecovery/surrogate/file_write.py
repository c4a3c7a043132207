"""Write the outputs of a run to surrogate.h5. docs/file-formats.md describes it.

All ranks call these functions together. Rank 0 has the group, and the others None.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
from scipy import sparse

from ..approximation.accuracy import Accuracy
from ..approximation.approximation import Approximation
from ..approximation.polynomial import Polynomial
from ..approximation.reduced.maps import ExtremeMap
from ..approximation.reduced.stepped_system import SteppedSystem
from ..approximation.reduced.storage import write_reduced
from ..approximation.response import Response
from ..approximation.witnesses.storage import arrays_of
from ..files.atomic import PathLike
from ..files.container import SURROGATE, write_arrays, write_fields, write_json, writing
from ..hilbert.transforms import LOGARITHM
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import any_size


def write_file(path: PathLike, outputs: Sequence[Approximation], info: dict[str, Any]) -> None:
    """The version is the oldest that can hold these responses, so that older releases open it."""
    main = [output.stand_in or output for output in outputs]
    version = 2 if all(map(_suits_version_2, outputs)) and _are_alike(outputs) else 3
    comm = outputs[0].space.comm
    with writing(path, SURROGATE, version, comm) as file:
        with errors_on_all_ranks(comm):
            if file is not None:
                write_json(file, "inputs", outputs[0].inputs.describe())
                write_json(file, "info", info)
        for number, (output, own) in enumerate(zip(outputs, main, strict=True)):
            group = file.create_group(f"outputs/{number}") if file else None
            _write_output(group, own, output.accuracy)
        if any(output.stand_in for output in outputs):
            write_reduced(file, outputs)


def _suits_version_2(output: Approximation) -> bool:
    """An older release would give a number for all runs where only some have one."""
    accuracy = output.accuracy
    if accuracy.failed or (accuracy.solves and accuracy.solves.gaps is not None):
        return False
    parts = [getattr(output.response, name, None) for name in ("system", "output_map")]
    is_new = any(isinstance(part, ExtremeMap | SteppedSystem) for part in parts)
    return (output.stand_in or output).response.kind == Polynomial.kind and not is_new


def _are_alike(outputs: Sequence[Approximation]) -> bool:
    return len({output.stand_in is None for output in outputs}) == 1


def to_bytes(outputs: Sequence[Approximation], info: dict[str, Any]) -> bytes:
    """Return the contents of their file, on every rank."""
    with tempfile.TemporaryDirectory() as folder:
        write_file(path := Path(folder, "surrogate.h5"), outputs, info)
        return on_root(outputs[0].space.comm, path.read_bytes)


def _write_output(group: h5py.Group | None, output: Approximation, of_run: Accuracy) -> None:
    """A stand-in's group also has the mesh's error, the solves and failures of `of_run`."""
    layout, accuracy = output.space.inner.layout, output.accuracy
    nodal = {"offset": output.offset, "nodal_error": accuracy.nodal}
    if moments := accuracy.samples:
        nodal |= {"sample_mean": moments.mean, "sample_variance": moments.variance}
    if of_run.mesh:
        nodal["mesh_error"] = of_run.mesh.nodal
    nodal = {name: layout.gather(share) for name, share in nodal.items() if share is not None}
    nodal |= arrays_of(of_run, layout)
    gram = any_size(layout.comm).gather(output.space.inner.rows())
    with errors_on_all_ranks(layout.comm):
        if group is not None:
            _write_small_parts(group, output, of_run, nodal, sparse.vstack(gram, "csr"))
    write_fields(group, "fields", output.fields, layout)


def _write_response(group: h5py.Group, response: Response) -> None:
    write_arrays(group, response.arrays())
    for name, part in response.parts().items():
        own = {} if part.inputs == response.inputs else {"inputs": part.inputs.describe()}
        write_json(group.create_group(name), "description", {"kind": part.kind, **own})
        _write_response(group[name].create_group("response"), part)


def _write_small_parts(
    group: h5py.Group, output: Approximation, of_run: Accuracy, nodal: dict, gram: Any
) -> None:
    accuracy = output.accuracy
    description = {
        "name": output.name,
        "shape": output.space.shape,
        "norm": output.space.inner.name,
        "series": output.space.series,
        "log": output.space.transform is LOGARITHM,
        "columns": output.space.columns,
        "unit": output.space.unit,
        "axes": [
            {"name": axis.name, "dimension": axis.dimension, "unit": axis.unit}
            | ({"labels": axis.values} if axis.is_text else {})
            for axis in output.space.axes
        ],
        "validation": accuracy.validation and asdict(accuracy.validation),
        "test": accuracy.test and asdict(accuracy.test),
        "fit": accuracy.diagnostics.describe(),
    }
    own = {}
    if output.response.kind == Polynomial.kind:  # whose arrays lie where version 2 has them
        own = output.response.arrays()
        description["tame"] = float(own.pop("tame"))
    else:
        description["response"] = output.response.kind
        _write_response(group.create_group("response"), output.response)
    if moments := accuracy.samples:
        description["samples"] = {"count": moments.count}
    if of_run.mesh:
        description["mesh"] = of_run.mesh.describe()
    if accuracy.parts:
        description["parts"] = accuracy.parts
    write_json(group, "description", description)
    arrays = {
        **own,
        "held_out": of_run.held_out,
        "mask": output.space.mask,
        **nodal,
        **{f"gram/{part}": getattr(gram, part) for part in ("data", "indices", "indptr")},
    }
    arrays |= {f"axes/{k}": a.values for k, a in enumerate(output.space.axes) if not a.is_text}
    if geometry := output.space.geometry:
        arrays |= {f"geometry/{k}": v for k, v in vars(geometry).items() if k != "blocks"}
        arrays["geometry/is_in_given_order"] = geometry.is_in_given_order or None
        arrays |= {f"blocks/{k}/{kind}": cells for k, (kind, cells) in enumerate(geometry.blocks)}
    write_arrays(group, arrays)
