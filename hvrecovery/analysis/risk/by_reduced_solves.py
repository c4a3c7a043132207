"""A risk from a reduced model that is too slow to draw from, but cheap to search."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...approximation.approximation import Approximation
from ...parallel.comm import Comm
from ..reduced_solves import studying_reduced
from .event import Question
from .finding import Finding
from .from_model import from_model

BUDGET = 400
TOLERANCE = 0.1


def can_search(outputs: Mapping[str, Approximation]) -> bool:
    """Return whether some are slow; or else numbers, of which some need a mesh that they have."""
    responses = [each.response for each in outputs.values()]
    are_numbers = all(each.space.shape == () for each in outputs.values())
    is_attached = all(each.is_attached for each in responses)
    if any(each.needs_mesh for each in responses):
        return are_numbers and is_attached
    return any(each.is_slow for each in responses)


def by_reduced_solves(
    outputs: Mapping[str, Approximation],
    question: Question,
    seed: int,
    comm: Comm,
    tail: float | None,
) -> Finding:
    """Search it as a model. Its own error, at the solves that were made, widens the interval."""
    with studying_reduced(outputs, seed, comm) as (study, points):
        finding = from_model(study, question, BUDGET, TOLERANCE, None, tail)
    latest = np.vstack(points[len(points) // 2 :])
    growths = {k: np.sqrt(np.mean(v.error_growth(latest) ** 2)) for k, v in outputs.items()}
    low, high = finding.interval
    if tail:
        largest = {k: v.space.present(v.nodal_errors(), False).max() for k, v in outputs.items()}
        error = 2 * sum(growths[name] * largest[name] for name in outputs)
        return replace(finding, interval=(low - error, high + error))
    error = 2 * sum(growths[k] * v.accuracy.worst_vs_std for k, v in outputs.items())
    factor = math.exp(min(50, error * (1 + abs(ndtri(np.clip(finding.estimate, 1e-12, 0.5))))))
    return replace(finding, interval=(low / factor, min(1.0, high * factor)))
