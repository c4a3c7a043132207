"""A risk from a reduced model that needs its mesh: too slow to draw from, but cheap to search."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...approximation.approximation import Approximation
from ...methods.run_options import RunOptions
from ...methods.study import studying
from ...models.function import Model, PlainArguments
from ...parallel.comm import Comm
from ...types import Array
from .event import Question
from .finding import Finding
from .from_model import from_model

BUDGET = 400
TOLERANCE = 0.1


class _PointAsItIs(PlainArguments):
    def at(self, point: Array) -> Array:
        return point


def can_search(outputs: Mapping[str, Approximation]) -> bool:
    """Return whether these are numbers, of which some need a mesh that they have."""
    responses = [each.response for each in outputs.values()]
    are_numbers = all(each.space.shape == () for each in outputs.values())
    is_attached = all(each.is_attached for each in responses)
    return are_numbers and is_attached and any(each.needs_mesh for each in responses)


def by_reduced_solves(
    outputs: Mapping[str, Approximation],
    question: Question,
    seed: int,
    comm: Comm,
    tail: float | None,
) -> Finding:
    """Search it as a model. Its own error, at the solves that were made, widens the interval."""
    inputs = next(iter(outputs.values())).inputs
    points: list[Array] = []

    def solve(point: Array) -> dict[str, Array]:
        points.append(point[None])
        return {k: v.space.present(v(point[None])[0], False) for k, v in outputs.items()}

    options = RunOptions(seed=seed, comm=comm, space_ranks=comm.size)
    with studying(lambda _: Model(solve, _PointAsItIs(inputs)), options) as study:
        finding = from_model(study, question, BUDGET, TOLERANCE, None, tail)
    latest = np.vstack(points[len(points) // 2 :])
    growths = {k: np.sqrt(np.mean(v.error_growth(latest) ** 2)) for k, v in outputs.items()}
    low, high = finding.interval
    if tail:
        error = 2 * sum(growths[k] * v.accuracy.worst_norm for k, v in outputs.items())
        return replace(finding, interval=(low - error, high + error))
    error = 2 * sum(growths[k] * v.accuracy.worst_vs_std for k, v in outputs.items())
    factor = math.exp(min(50, error * (1 + abs(ndtri(np.clip(finding.estimate, 1e-12, 0.5))))))
    return replace(finding, interval=(low / factor, min(1.0, high * factor)))
