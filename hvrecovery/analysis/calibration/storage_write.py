"""Write a posterior's HDF5 file. docs/file-formats.md describes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import __version__
from ...files.atomic import PathLike, check_file, replacing
from ...files.hdf5 import new_hdf5
from ...surrogate.storage import to_bytes
from ...surrogate.storage_write import write_arrays, write_json
from ...types import Array
from .evidence import Evidence
from .kernel_fit import KernelFit

FORMAT = "hvrecovery posterior"
VERSION = 1


def save_posterior(
    path: PathLike, evidence: Evidence, results: Mapping[str, Array | None], info: dict[str, Any]
) -> None:
    readings, noise = evidence.readings, evidence.noise
    arrays: dict[str, np.ndarray | None] = {
        **results,
        "readings/values": readings.values,
        "readings/errors": evidence.error.at_readings,
        **_kernel_arrays("readings/kernel", evidence.kernel_of_readings),
        "noise/root": noise.root,
        "noise/levels": noise.levels,
        "noise/log_probabilities": noise.log_probabilities,
    }
    for key, surrogate in (
        ("predictor", evidence.predictor),
        ("of_readings", evidence.of_readings),
    ):
        if surrogate is not None:
            arrays[key] = np.frombuffer(to_bytes(surrogate), np.uint8)
    for number, (name, error) in enumerate(evidence.error.outputs.items()):
        arrays |= {f"outputs/{number}/{key}": array for key, array in vars(error).items()}
        arrays |= _kernel_arrays(f"outputs/{number}/kernel", evidence.kernels.get(name))
        if name in readings.weights:
            for part in ("data", "indices", "indptr"):
                arrays[f"outputs/{number}/weights/{part}"] = getattr(readings.weights[name], part)
    description = {
        "outputs": list(evidence.error.outputs),
        "labels": readings.labels,
        "spacing": noise.spacing,
    }
    check_file(path)
    with replacing(path) as scratch, new_hdf5(scratch, sealed=True) as file:
        file.attrs.update(format=FORMAT, version=VERSION, written_by=__version__)
        write_json(file, "inputs", evidence.inputs.describe())
        write_json(file, "info", info)
        write_json(file, "description", description)
        write_arrays(file, arrays)


def _kernel_arrays(group: str, kernel: KernelFit | None) -> dict[str, Array]:
    parts = vars(kernel) if kernel else {}
    return {f"{group}/{key}": array for key, array in parts.items() if key != "inputs"}
