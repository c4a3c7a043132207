"""The surrogate's HDF5 file. docs/file-formats.md describes it."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import cast

import h5py

from .. import __version__
from ..errors import InputError
from ..files.atomic import PathLike, check_file, replacing
from ..files.hdf5 import check_seal, new_hdf5
from ..inputs.inputs import inputs_from
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import SERIAL, Comm
from .estimate import bundle
from .reduced.model import ReducedModel
from .reduced.storage import read_reduced, write_reduced
from .storage_read import expect, read_output
from .storage_write import write_json, write_output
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
                file = stack.enter_context(
                    new_hdf5(stack.enter_context(replacing(path)), sealed=True)
                )
                file.attrs.update(format=FORMAT, version=VERSION, written_by=__version__)
                write_json(file, "inputs", surrogate.inputs.describe())
                write_json(file, "info", surrogate.info)
        for number, output in enumerate(outputs):
            group = file.create_group(f"outputs/{number}") if file else None
            write_output(group, output)
        if isinstance(surrogate, ReducedModel):
            write_reduced(file, cast(list[ReducedModel], outputs))
        with errors_on_all_ranks(comm):
            stack.close()


def load(path: PathLike, *, comm: Comm = SERIAL) -> Surrogate:
    """Read a saved surrogate; with `comm`, each of its ranks reads a share of the fields."""
    with errors_on_all_ranks(comm), _naming_damage(path):
        if comm.rank == 0:  # first, since HDF5 may hang on a damaged file
            check_seal(path)
    with (
        errors_on_all_ranks(comm),
        _naming_damage(path),
        h5py.File(path, "r", locking=False) as file,
    ):
        _check_format(file, path)
        inputs = inputs_from(json.loads(file["inputs"][()]))
        info = json.loads(file["info"][()])
        groups = [file[f"outputs/{number}"] for number in range(len(file["outputs"]))]
        expect("outputs", groups and isinstance(info.get("warnings", []), list))
        parts = [read_output(group, inputs, comm) for group in groups]
        reduced = read_reduced(file, inputs, comm) if "reduced" in file else None
    outputs = [finish() for finish in parts]
    return bundle(reduced(outputs) if reduced else outputs, info)


@contextmanager
def _naming_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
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
    if str(file.attrs.get("format")) == "hvrecovery posterior":
        raise InputError(
            f"{path} is a posterior, and not a surrogate. hv.load_posterior opens it, and so do "
            "the commands risk, sensors and report."
        )
    if str(file.attrs.get("format")) != FORMAT:
        raise InputError(f"{path} is an HDF5 file, but not a surrogate that hvrecovery saved.")
    if file.attrs["version"] > VERSION:
        raise InputError(
            f"{path} has format version {file.attrs['version']}, and this hvrecovery reads up to "
            f"{VERSION}. Upgrade hvrecovery."
        )
