"""The surrogate's HDF5 file. docs/file-formats.md describes it."""

import json
import tempfile
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from .. import __version__
from ..errors import InputError
from ..files.atomic import PathLike, check_file, replacing
from ..files.hdf5 import new_hdf5
from ..inputs.inputs import inputs_from
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import SERIAL, Comm, any_size
from .estimate import bundle
from .storage_read import expect, read_output
from .surrogate import Surrogate

FORMAT = "hvrecovery surrogate"
VERSION = 2


def save(surrogate: Surrogate, path: PathLike) -> None:
    """Rank 0 writes, taking the fields from the others a few at a time."""
    comm = surrogate.space.inner.layout.comm
    outputs = [surrogate, *(s for s in surrogate.outputs.values() if s is not surrogate)]
    on_root(comm, lambda: check_file(path))
    with ExitStack() as stack:
        file = None
        with errors_on_all_ranks(comm):
            if comm.rank == 0:
                file = stack.enter_context(new_hdf5(stack.enter_context(replacing(path))))
                file.attrs.update(format=FORMAT, version=VERSION, written_by=__version__)
                _write_json(file, "inputs", surrogate.inputs.describe())
                _write_json(file, "info", surrogate.info)
        for number, output in enumerate(outputs):
            _write_output(file.create_group(f"outputs/{number}") if file else None, output)
        with errors_on_all_ranks(comm):
            stack.close()


def _write_output(group: h5py.Group | None, output: Surrogate) -> None:
    layout = output.space.inner.layout
    nodal = {"offset": output.offset, "nodal_error": output.nodal_error}
    if moments := output.sample_moments:
        nodal |= {"sample_mean": moments.mean, "sample_variance": moments.variance}
    nodal = {name: layout.gather(share) for name, share in nodal.items() if share is not None}
    gram = any_size(layout.comm).gather(output.space.inner.rows())
    with errors_on_all_ranks(layout.comm):
        if group is not None:
            _write_small_parts(group, output, nodal, sparse.vstack(gram, "csr"))
            shape = len(output.fields), layout.total
            chunks = (1, min(layout.total, 2**16)) if shape[0] else None  # each is written once
            group.create_dataset("fields", shape, float, chunks=chunks, **_checksummed(shape))
    step = max(1, 2**22 // layout.total)
    for start in range(0, len(output.fields), step):
        parts = any_size(layout.comm).gather(output.fields[start : start + step])
        with errors_on_all_ranks(layout.comm):
            if group is not None:
                group["fields"][start : start + step] = np.hstack(parts)


def _write_small_parts(group: h5py.Group, output: Surrogate, nodal: dict, gram: Any) -> None:
    description = {
        "name": output.name,
        "shape": output.space.shape,
        "norm": output.space.inner.name,
        "series": output.space.series,
        "log": output.space.log,
        "columns": output.space.columns,
        "validation": output.validation and asdict(output.validation),
        "test": output.test and asdict(output.test),
        "fit": output.fit_info,
        "tame": output.basis.tame,
    }
    if moments := output.sample_moments:
        description["samples"] = {key: getattr(moments, key) for key in ("count", "gap", "noise")}
    _write_json(group, "description", description)
    arrays = {
        "variables": output.basis.indices.variables,
        "degrees": output.basis.indices.degrees,
        "coefficients": output.coefficients,
        "mask": output.space.mask,
        **nodal,
        **{f"gram/{part}": getattr(gram, part) for part in ("data", "indices", "indptr")},
    }
    if geometry := output.space.geometry:
        arrays |= {f"geometry/{k}": v for k, v in vars(geometry).items() if k != "blocks"}
        arrays |= {f"blocks/{k}/{kind}": cells for k, (kind, cells) in enumerate(geometry.blocks)}
    for name, array in arrays.items():
        if array is not None:
            group.create_dataset(name, data=array, **_checksummed(array.shape))


def _checksummed(shape: tuple[int, ...]) -> dict[str, Any]:
    return {"fletcher32": True} if min(shape) > 0 else {}


def _write_json(group: h5py.Group, name: str, data: Any) -> None:
    group[name] = json.dumps(data, default=lambda value: np.asarray(value).tolist())


def load(path: PathLike, *, comm: Comm = SERIAL) -> Surrogate:
    """Read a saved surrogate; with `comm`, each of its ranks reads a share of the fields."""
    with errors_on_all_ranks(comm):
        try:
            with h5py.File(path, "r", locking=False) as file:
                _check_format(file, path)
                inputs = inputs_from(json.loads(file["inputs"][()]))
                info = json.loads(file["info"][()])
                groups = [file[f"outputs/{number}"] for number in range(len(file["outputs"]))]
                expect("outputs", groups and isinstance(info.get("warnings", []), list))
                parts = [read_output(group, inputs, comm) for group in groups]
        except InputError:
            raise
        except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
            reason = type(error).__name__.removesuffix("Error")
            raise InputError(f"cannot open the surrogate {path} ({reason}).") from None
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"{path} is not a whole surrogate file: it is truncated, damaged or of another "
                f"kind ({str(error)[:200]})."
            ) from None
    return bundle([finish() for finish in parts], info)


def to_bytes(surrogate: Surrogate) -> bytes:
    """The contents of its file."""
    if surrogate.space.inner.layout.comm.size > 1:  # the other ranks may not be calling
        raise InputError("a surrogate that is spread over ranks cannot be pickled; use its save.")
    with tempfile.TemporaryDirectory() as folder:
        save(surrogate, Path(folder, "surrogate.h5"))
        return Path(folder, "surrogate.h5").read_bytes()


def from_bytes(contents: bytes) -> Surrogate:
    """The inverse of `to_bytes`. Pickles name this function, so it must stay where it is."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "surrogate.h5").write_bytes(contents)
        return load(Path(folder, "surrogate.h5"))


def _check_format(file: h5py.File, path: PathLike) -> None:
    if str(file.attrs.get("format")) != FORMAT:
        raise InputError(f"{path} is an HDF5 file, but not a surrogate that hvrecovery saved.")
    if file.attrs["version"] > VERSION:
        raise InputError(
            f"{path} has format version {file.attrs['version']}, and this hvrecovery reads up to "
            f"{VERSION}. Upgrade hvrecovery."
        )
