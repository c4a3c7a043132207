"""A predictor that each rank can ask alone, and the moments of an input's own law."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..inputs.distributions import Distribution
from ..inputs.tame import SCORES, WEIGHTS
from ..parallel.collective_errors import on_root
from ..surrogate.reduced.model import ReducedModel
from ..surrogate.storage import from_bytes
from ..surrogate.surrogate import Surrogate
from ..types import Array


def whole(predictor: Surrogate) -> Surrogate:
    """Itself, or a copy that is whole on each rank and needs no mesh. Its ranks call this."""
    comm = predictor.space.inner.layout.comm
    outputs = predictor.outputs.values()
    on_mesh = any(
        isinstance(each, ReducedModel) and each.is_attached and each.needs_mesh for each in outputs
    )
    if comm.size == 1 and not on_mesh:
        return predictor
    with tempfile.TemporaryDirectory() as folder:
        predictor.save(path := Path(folder, "surrogate.h5"))
        copy = from_bytes(on_root(comm, path.read_bytes))
    for name, output in copy.outputs.items():
        output.space = replace(output.space, to_function=predictor[name].space.to_function)
    return copy


def quadrature(law: Distribution) -> tuple[Array, Array]:
    """Ascending values of a law, and their probabilities."""
    return law.atoms or (law.at_score(SCORES), WEIGHTS)


def mean_and_std(law: Distribution) -> tuple[float, float]:
    values, weights = quadrature(law)
    mean = weights @ values
    return float(mean), float(np.sqrt(weights @ (values - mean) ** 2))
