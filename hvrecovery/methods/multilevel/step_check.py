"""The time step's error, from a few solves with half of it and with an eighth."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ...approximation.mesh_error import StepError
from ...inputs.designs import design_weights
from ...parallel.comm import Comm
from ...sampling.interface import AnyModel
from ...types import Array, Indices
from ..run_options import RunOptions
from .extrapolation import ASSUMED_RATE, LEAST_PAIRS, LEAST_RATE, MOST_RATE, NOISE, observed_rate
from .levels import Level, studying_levels

FOR_RATE = 2  # solves with an eighth of the step


def _shortened(problem: Callable[[Comm], AnyModel], factor: int, comm: Comm) -> AnyModel:
    model = problem(comm)
    model.shorten_steps(factor)
    return model


def check_step(
    problem: Callable[[Comm], AnyModel], own: Level, options: RunOptions
) -> tuple[Mapping[str, StepError], list[str], float]:
    """Return each output's error, some cautions, and the seconds spent.

    The problem's `own` level has the solves with its own step.
    """
    design = own.study.design
    models = [partial(_shortened, problem, factor) for factor in (8, 2)]
    with studying_levels(models, ["step-8", "step-2"], options, design, for_tails=False) as levels:
        eighth, half = levels.all
        for level, count in ((half, own.count), (eighth, FOR_RATE)):
            level.study.planned = 5 * own.count  # so that a failure or two ends nothing
            level.study.prepare(count, kept=count, partial=True)
            level.extend(count)
        found = {name: _error(name, own, half, eighth) for name in own.study.sampler.spaces}
        seconds = half.study.comm.bcast(sum(half.study.clock.seconds.values()))
        errors = {name: each for name, each in half.study.comm.bcast(found).items() if each}
        return errors, half.cautions(), seconds


def _error(name: str, own: Level, half: Level, eighth: Level) -> StepError | None:
    """If the error falls as the step to the power p, it is the first change over 1 − 2⁻ᵖ."""
    assert own.snapshots is not None
    inner = own.snapshots.outputs[name].inner
    values: list[dict[int, Array]] = []
    for level in (own, half, eighth):
        assert level.snapshots is not None
        outputs = level.snapshots.outputs[name]
        rows = zip(level.snapshots.numbers.tolist(), outputs.block, outputs.norms(), strict=True)
        values.append({number: row for number, row, norm in rows if np.isfinite(norm)})

    def changes(level: int, numbers: list[int]) -> Array:
        return np.array([values[level][k] - values[level + 1][k] for k in numbers])

    pairs = sorted(values[0].keys() & values[1].keys())
    if len(pairs) < LEAST_PAIRS:
        return None
    places: Indices = np.searchsorted(own.snapshots.numbers, pairs)
    weights = design_weights(own.study.inputs, own.snapshots.points[places], own.study.design)
    weights = weights / weights.sum()
    (size, spread), (change, varying) = (
        [math.sqrt(weights @ inner.norms(part) ** 2) for part in (block, block - weights @ block)]
        for block in (np.array([values[0][k] for k in pairs]), changes(0, pairs))
    )
    rate = ASSUMED_RATE
    if triples := [k for k in pairs if k in values[2]]:
        first, second = (math.hypot(*inner.norms(changes(k, triples))) for k in (0, 1))
        if max(first, second) > NOISE * size:
            rate = min(observed_rate([first, second], [1, 2, 8], power=1), MOST_RATE)
    if rate < LEAST_RATE:
        return StepError(math.inf, math.inf, rate)
    factor = 1 / (1 - 2**-rate)
    versus_std = factor * varying / spread if spread > 1e-14 * size else 0.0
    return StepError(factor * change / (size or 1), versus_std, rate)
