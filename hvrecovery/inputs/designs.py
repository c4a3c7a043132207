"""Sample points. Point i depends only on the seed, the stream and i."""

import warnings
from enum import IntEnum

import numpy as np

from ..checks import check_choice, check_count
from ..errors import InputError
from ..types import Array
from .inputs import Inputs
from .widening import Widening


class Stream(IntEnum):
    """Independent uses of one seed."""

    TRAINING = 0
    TEST = 1
    FOLDS = 2
    STATISTICS = 3
    REPLICATES = 4
    CHECKS = 5
    COUPLING = 6
    CANDIDATES = 7
    RISK = 20


DESIGNS = ("random", "sobol", "latin", "weighted")
REPLICATES = 8
HYPERCUBE = 1024  # points, at most, in one Latin hypercube


def generator(seed: int, stream: Stream, *part: int) -> np.random.Generator:
    check_count("seed", seed, 0)
    return np.random.Generator(
        np.random.PCG64(np.random.SeedSequence(seed, spawn_key=[stream, *part]))
    )


def random_points(
    inputs: Inputs,
    count: int,
    *,
    seed: int = 0,
    stream: Stream = Stream.TRAINING,
    start: int = 0,
    weighted: bool = False,
) -> Array:
    """Points `start` to `start + count` of an endless sequence of independent draws.

    They follow the inputs' law, or if `weighted` its `Widening`.
    """
    random = generator(seed, stream)
    random.bit_generator.advance(start * len(inputs))  # type: ignore[attr-defined]
    return draws_from(inputs, count, random, weighted=weighted)


def draws_from(inputs: Inputs, count: int, random: np.random.Generator, *, weighted: bool) -> Array:
    unit = np.maximum(random.random((count, len(inputs))), 2.0**-54)
    if weighted:
        return inputs.from_standard(inputs.standard_at(Widening.of(inputs).scores(unit)))
    return inputs.quantile(unit)


def usual_design(inputs: Inputs, *, for_tails: bool) -> str:
    """Return that of a new study. The default fit's error lies in the tails, if there are any."""
    return "weighted" if for_tails and inputs.unbounded else "random"


def design_weights(inputs: Inputs, points: Array, design: str) -> Array:
    """The law's density over the design's at its points: 1 for all but the weighted design."""
    if design != "weighted":
        return np.ones(len(points))
    return np.exp(Widening.of(inputs).log_weights(inputs.scores(points)))


def unit_points(dimension: int, count: int) -> Array:
    """Evenly spread points of the unit cube for integrals, always the same ones."""
    random = generator(0, Stream.STATISTICS)
    if dimension > 1000:
        return np.maximum(random.random((count, dimension)), 2.0**-54)
    return _sobol(dimension, np.arange(count), random)


def design_points(
    inputs: Inputs,
    count: int,
    *,
    design: str = "random",
    seed: int = 0,
    start: int = 0,
    total: int | None = None,
) -> Array:
    """Points `start` to `start + count` of a design.

    Point i of a Sobol' or Latin design belongs to the independent replicate i mod `REPLICATES`.
    A Latin design depends on its `total` size, so a longer one does not extend a shorter.
    """
    check_choice("the design", design, DESIGNS)
    if design in ("random", "weighted"):
        return random_points(inputs, count, seed=seed, start=start, weighted=design == "weighted")
    return inputs.quantile(replicated_points(len(inputs), count, design, seed, start, total))


def replicated_points(
    dimension: int, count: int, design: str, seed: int, start: int = 0, total: int | None = None
) -> Array:
    """Return the points of a Sobol' or a Latin design in the unit cube."""
    unit = np.empty((count, dimension))
    numbers = np.arange(start, start + count)
    for replicate in np.unique(numbers % REPLICATES).tolist():
        mine = numbers % REPLICATES == replicate
        places = numbers[mine] // REPLICATES
        if design == "sobol":
            unit[mine] = _sobol(dimension, places, generator(seed, Stream.REPLICATES, replicate))
        else:
            size = len(range(replicate, total or start + count, REPLICATES))
            unit[mine] = _latin(dimension, places, size, seed, replicate)
    return np.clip(unit, 2.0**-54, 1 - 2.0**-53)


def _sobol(dimension: int, places: np.ndarray, random: np.random.Generator) -> Array:
    from scipy.stats import qmc

    if dimension > qmc.Sobol.MAXDIM:
        raise InputError(f"Sobol' points have at most {qmc.Sobol.MAXDIM:,} dimensions; use random.")
    sequence = qmc.Sobol(dimension, rng=random)
    if places[0]:
        sequence.fast_forward(int(places[0]))
    with warnings.catch_warnings(action="ignore"):  # that the count is no power of two
        return sequence.random(len(places)) + 2.0**-31


def _latin(dimension: int, places: np.ndarray, size: int, seed: int, replicate: int) -> Array:
    from scipy.stats import qmc

    parts = []
    for cube in np.unique(places // HYPERCUBE).tolist():
        engine = qmc.LatinHypercube(
            dimension, rng=generator(seed, Stream.REPLICATES, replicate, cube)
        )
        points = engine.random(min(HYPERCUBE, size - cube * HYPERCUBE))
        parts.append(points[places[places // HYPERCUBE == cube] % HYPERCUBE])
    return np.concatenate(parts)
