"""All that a likelihood is made from, and the writing of a posterior's file, which keeps it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...approximation.approximation import Approximation
from ...files.atomic import PathLike
from ...files.container import POSTERIOR, write_arrays, write_json, writing
from ...inputs.inputs import Inputs
from ...surrogate.file_write import to_bytes
from ...surrogate.surrogate import Surrogate
from ...types import Array
from .likelihood import Likelihood, ReadOutput
from .noise import Noise
from .observations import Readings
from .predictor_error import PredictorError


@dataclass(frozen=True, eq=False)
class Evidence:
    """The prior `inputs`, the `readings` with their `noise`, and a `predictor` with its `error`.

    The readings are predicted from its outputs, unless they have a fit of their own. That one,
    `of_readings`, gives each reading over the standard deviation of its noise.
    """

    inputs: Inputs
    readings: Readings
    noise: Noise
    predictor: Surrogate
    error: PredictorError
    of_readings: Approximation | None = None

    def are_possible(self, points: Array) -> np.ndarray:
        """Return whether all values that were measured exist at each point, as solves suggest."""
        found = np.ones(len(points), bool)
        for name in self.readings.weights:
            output = self.predictor[name].approximation
            if (solves := output.accuracy.solves) and solves.gaps is not None:
                nodes = np.unique(self.readings.unmasked(name, output.space).indices)
                nodes = nodes[solves.chance_missing(len(output.offset))[nodes] > 0]
                found &= output.gaps_at(points, nodes).sum(axis=1) == 0
        return found

    @cached_property
    def likelihood(self) -> Likelihood:
        if self.of_readings is not None:
            sources = [source_of_readings(self.of_readings, self.noise)]
        else:
            outputs = [self.predictor[name].approximation.usable for name in self.readings.weights]
            sources = [ReadOutput(s, self.readings.unmasked(s.name, s.space)) for s in outputs]
        values = self.readings.values
        return Likelihood(self.inputs, sources, values, self.noise, self.error.at_readings)


def source_of_readings(of_readings: Approximation, noise: Noise) -> ReadOutput:
    return ReadOutput(of_readings, sparse.diags_array(noise.std, format="csr"))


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
