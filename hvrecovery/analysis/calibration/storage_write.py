"""Write a posterior's HDF5 file. docs/file-formats.md describes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...files.atomic import PathLike
from ...files.container import POSTERIOR, write_arrays, write_json, writing
from ...surrogate.file_write import to_bytes
from ...types import Array
from .evidence import Evidence


def save_posterior(
    path: PathLike, evidence: Evidence, results: Mapping[str, Array | None], info: dict[str, Any]
) -> None:
    readings, noise = evidence.readings, evidence.noise
    arrays: dict[str, np.ndarray | None] = {
        **results,
        "readings/values": readings.values,
        "readings/errors": evidence.error.at_readings,
        "noise/root": noise.root,
        "noise/levels": noise.levels,
        "noise/log_probabilities": noise.log_probabilities,
    }
    predictor = evidence.predictor
    arrays["predictor"] = np.frombuffer(
        to_bytes(predictor.approximations, predictor.info), np.uint8
    )
    if evidence.of_readings:
        arrays["of_readings"] = np.frombuffer(to_bytes([evidence.of_readings], {}), np.uint8)
    for number, (name, error) in enumerate(evidence.error.outputs.items()):
        arrays |= {f"outputs/{number}/{key}": array for key, array in vars(error).items()}
        if name in readings.weights:
            for part in ("data", "indices", "indptr"):
                arrays[f"outputs/{number}/weights/{part}"] = getattr(readings.weights[name], part)
    description = {
        "outputs": list(evidence.error.outputs),
        "labels": readings.labels,
        "spacing": noise.spacing,
    }
    with writing(path, POSTERIOR, POSTERIOR.newest) as file:
        assert file is not None
        write_json(file, "inputs", evidence.inputs.describe())
        write_json(file, "info", info)
        write_json(file, "description", description)
        write_arrays(file, arrays)
