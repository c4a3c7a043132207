"""Read a posterior's HDF5 file, and check that its parts fit together."""

import json
import math

import h5py
from scipy import sparse

from ...errors import InputError
from ...files.atomic import PathLike
from ...files.hdf5 import check_seal
from ...inputs.inputs import inputs_from
from ...keywords import checks_keywords
from ...surrogate.storage import from_bytes, load
from ...surrogate.storage_read import expect, read_part
from ...surrogate.surrogate import Surrogate
from .evidence import Evidence
from .kernel_fit import KernelFit
from .noise import Noise
from .observations import Readings
from .posterior import Posterior
from .predictor_error import OutputError, PredictorError
from .storage_write import FORMAT, VERSION


def stored_format(path: PathLike) -> str:
    """What one of our HDF5 files says that it is. It is empty for any other file."""
    try:
        check_seal(path)  # first, since HDF5 may hang on a damaged file
        with h5py.File(path, "r", locking=False) as file:
            return str(file.attrs.get("format", ""))
    except (OSError, ValueError):
        return ""


def load_result(path: PathLike) -> Surrogate | Posterior:
    """Whichever the file has. Each caller gets the whole of it."""
    return load_posterior(path) if stored_format(path) == FORMAT else load(path)


@checks_keywords
def load_posterior(path: PathLike) -> Posterior:
    """Read a saved posterior. This needs neither Firedrake nor MPI.

    Parameters
    ----------
    path : path
        What `Posterior.save` or `hvrecovery calibrate` wrote.

    Returns
    -------
    Posterior
        The whole of it, on each rank that calls this.

    Raises
    ------
    InputError
        If the file is damaged, newer or of another kind.
    """
    try:
        check_seal(path)
        with h5py.File(path, "r", locking=False) as file:
            return _read(file, path)
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot open the posterior {path}: {error.strerror}.") from None
    except Exception as error:
        raise InputError(
            f"{path} is not a whole posterior file: it is truncated, damaged or of another kind "
            f"({str(error)[:200]})."
        ) from None


def _read(file: h5py.File, path: PathLike) -> Posterior:
    if str(file.attrs.get("format")) != FORMAT:
        raise InputError(f"{path} is an HDF5 file, but not a posterior that hvrecovery saved.")
    if file.attrs["version"] > VERSION:
        raise InputError(
            f"{path} has format version {file.attrs['version']}, and this hvrecovery reads up to "
            f"{VERSION}. Upgrade hvrecovery."
        )
    info = json.loads(file["info"][()])
    evidence = _read_evidence(file)
    dimension = len(evidence.inputs)
    expect("info", list(info["inputs"]) == list(evidence.inputs.names))
    draws = read_part(file, "draws", "f", (None, dimension))
    expect("draws", len(draws))
    levels = read_part(file, "noise_draws", "f", (len(draws),)) if "noise_draws" in file else None
    return Posterior(evidence, draws, read_part(file, "best", "f", (dimension,)), levels, info)


def _read_evidence(file: h5py.File) -> Evidence:
    about = json.loads(file["description"][()])
    count = len(about["labels"])
    predictor = _read_surrogate(file, "predictor")
    at_readings = read_part(file, "readings/errors", "f", (None, count))
    weights, errors, kernels = {}, {}, {}
    for number, name in enumerate(about["outputs"]):
        group, output = file[f"outputs/{number}"], predictor[name]
        modes = read_part(group, "modes", "f", (None, len(output.fields)))
        shared = read_part(group, "shared", "i", (len(modes),))
        expect("errors", shared.max(initial=-1) < len(at_readings))
        errors[name] = OutputError(
            modes, read_part(group, "scale", "f", output.offset.shape), shared
        )
        if kernel := _read_kernel(group, output):
            kernels[name] = kernel
        if "weights" in group:
            parts = tuple(group[f"weights/{part}"][()] for part in ("data", "indices", "indptr"))
            weights[name] = sparse.csr_array(parts, shape=(count, math.prod(output.space.shape)))
            weights[name].check_format()
    levels = read_part(file, "noise/levels", "f", (None,))
    noise = Noise(
        read_part(file, "noise/root", "f", (count,) * file["noise/root"].ndim),
        levels,
        read_part(file, "noise/log_probabilities", "f", levels.shape),
        float(about["spacing"]),
    )
    of_readings = _read_surrogate(file, "of_readings") if "of_readings" in file else None
    return Evidence(
        inputs_from(json.loads(file["inputs"][()])),
        Readings(read_part(file, "readings/values", "f", (count,)), weights, about["labels"]),
        noise,
        predictor,
        PredictorError(at_readings, errors),
        of_readings,
        _read_kernel(file["readings"], of_readings) if of_readings else None,
        kernels,
    )


def _read_kernel(group: h5py.Group, output: Surrogate) -> KernelFit | None:
    if "kernel" not in group:
        return None
    d, r, n = len(output.inputs), len(output.fields), len(group["kernel/nodes"])
    shapes = {"centre": (d,), "metric": (d, d), "nodes": (n, d), "weights": (n, r)}
    shapes |= {"linear": (d, r), "constant": (r,)}
    parts = {key: read_part(group, f"kernel/{key}", "f", shape) for key, shape in shapes.items()}
    return KernelFit(output.inputs, **parts)


def _read_surrogate(file: h5py.File, name: str) -> Surrogate:
    return from_bytes(read_part(file, name, "u", (None,)).tobytes())
