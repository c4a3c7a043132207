"""A predictor that each rank can ask alone, and the moments of an input's own law."""

import numpy as np

from ..inputs.distributions import Distribution
from ..inputs.tame import SCORES, WEIGHTS
from ..surrogate.conclusion import bundle
from ..surrogate.file_read import read_bytes
from ..surrogate.file_write import to_bytes
from ..surrogate.surrogate import Surrogate, surrogates_of
from ..types import Array


def whole(predictor: Surrogate) -> Surrogate:
    """Return it, or a copy that is whole on each rank and needs no mesh. Its ranks call this."""
    outputs = predictor.approximations
    if predictor.space.comm.size == 1 and not any(
        each.usable.response.needs_mesh for each in outputs
    ):
        return predictor
    copies, info = read_bytes(to_bytes(outputs, predictor.info))
    for copy, output in zip(copies, outputs, strict=True):
        copy.put_on_mesh(output.space)
    return bundle(surrogates_of(copies), info)


def quadrature(law: Distribution) -> tuple[Array, Array]:
    """Ascending values of a law, and their probabilities."""
    return law.atoms or (law.at_score(SCORES), WEIGHTS)


def mean_and_std(law: Distribution) -> tuple[float, float]:
    values, weights = quadrature(law)
    mean = weights @ values
    return float(mean), float(np.sqrt(weights @ (values - mean) ** 2))
