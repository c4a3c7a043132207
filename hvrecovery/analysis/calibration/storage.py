"""Read a posterior's HDF5 file, and check that its parts fit together."""

import math
from dataclasses import replace
from typing import Any

import h5py
from scipy import sparse

from ...approximation.accuracy import Accuracy, Diagnostics
from ...approximation.approximation import Approximation
from ...files.atomic import PathLike
from ...files.container import POSTERIOR, container_of, expect, read_json, read_part, reading
from ...inputs.inputs import inputs_from
from ...keywords import checks_keywords
from ...surrogate.conclusion import bundle
from ...surrogate.file_read import read_bytes, read_response
from ...surrogate.storage import load
from ...surrogate.surrogate import Surrogate, surrogates_of
from .evidence import Evidence
from .noise import Noise
from .observations import Readings
from .posterior import Posterior
from .predictor_error import OutputError, PredictorError


def load_result(path: PathLike) -> Surrogate | Posterior:
    """Read whichever the file has. Each caller gets the whole of it."""
    return load_posterior(path) if container_of(path) is POSTERIOR else load(path)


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
    with reading(path, POSTERIOR) as file:
        return _read(file)


def _read(file: h5py.File) -> Posterior:
    info = read_json(file, "info")
    evidence = _read_evidence(file)
    dimension = len(evidence.inputs)
    expect("info", list(info["inputs"]) == list(evidence.inputs.names))
    draws = read_part(file, "draws", "f", (None, dimension))
    expect("draws", len(draws))
    levels = read_part(file, "noise_draws", "f", (len(draws),)) if "noise_draws" in file else None
    return Posterior(evidence, draws, read_part(file, "best", "f", (dimension,)), levels, info)


def _read_evidence(file: h5py.File) -> Evidence:
    about = read_json(file, "description")
    count = len(about["labels"])
    fits, record = _read_surrogate(file, "predictor")
    groups = {name: file[f"outputs/{number}"] for number, name in enumerate(about["outputs"])}
    predictor = bundle(
        surrogates_of(_with_kernel(each, groups[each.name]) for each in fits), record
    )
    at_readings = read_part(file, "readings/errors", "f", (None, count))
    weights, errors = {}, {}
    for name, group in groups.items():
        output = predictor[name]
        modes = read_part(group, "modes", "f", (None, len(output.fields)))
        shared = read_part(group, "shared", "i", (len(modes),))
        expect("errors", shared.max(initial=-1) < len(at_readings))
        errors[name] = OutputError(
            modes, read_part(group, "scale", "f", output.offset.shape), shared
        )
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
    of_readings = None
    if "of_readings" in file:
        of_readings = _with_kernel(_read_surrogate(file, "of_readings")[0][0], file["readings"])
    return Evidence(
        inputs_from(read_json(file, "inputs")),
        Readings(read_part(file, "readings/values", "f", (count,)), weights, about["labels"]),
        noise,
        predictor,
        PredictorError(at_readings, errors),
        of_readings,
    )


def _with_kernel(output: Approximation, group: h5py.Group) -> Approximation:
    """Migrate version 1, which kept a winning kernel in that group, and the losing polynomial."""
    if "kernel" not in group:
        return output
    response = read_response(group["kernel"], "kernel", output.inputs, len(output.fields))
    old = output.accuracy
    assert old.validation is not None
    assert old.nodal is not None
    ratio = old.diagnostics.details["kernel_error_vs_std"] / old.estimate_vs_std
    accuracy = Accuracy(
        replace(old.validation, absolute=ratio * old.validation.absolute),
        nodal=ratio * old.nodal,
        diagnostics=Diagnostics("kernel", design="posterior"),
    )
    return replace(output, response=response, accuracy=accuracy)


def _read_surrogate(file: h5py.File, name: str) -> tuple[list[Approximation], dict[str, Any]]:
    return read_bytes(read_part(file, name, "u", (None,)).tobytes())
