"""What `fit` makes of runs that were dropped, and of values that only some runs have."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..approximation.approximation import Approximation
from ..approximation.witnesses.failures import Attempts, effect_of_failures
from ..data.missing import gaps_in
from ..data.screening import Screened
from ..errors import InputError
from ..fitting.gaps import fit_with_gaps
from ..fitting.settings import FitSettings
from ..hilbert.space import Space
from ..hilbert.vector import HilbertVector
from ..inputs.designs import design_weights
from ..inputs.inputs import Inputs
from ..parallel.memory import require_memory
from ..surrogate.estimate import Estimate
from ..types import Array


def _blocks(data: Screened, name: str, space: Space, markers: Sequence[float]) -> Iterator[Array]:
    for block in data.blocks(name, space):
        yield np.where(gaps_in(block, markers, None), np.nan, block).astype(float)


def fit_partial_output(
    data: Screened,
    name: str,
    space: Space,
    markers: Sequence[float],
    inputs: Inputs,
    *,
    design: str,
    settings: FitSettings,
    seed: int,
) -> Approximation:
    """Fit an output that has gaps. All its snapshots are held at once."""
    needed = 32.0 * len(data.points) * space.inner.layout.total
    require_memory(needed, space.comm, f"filling the gaps of {name}", "Use --mask-partial.")
    values = HilbertVector(np.vstack(list(_blocks(data, name, space, markers))), space.inner)
    try:
        return fit_with_gaps(values, data.points, inputs, space, name, design, settings, seed)
    except InputError as error:
        raise InputError(f"{data.sources[name].label}: {error}") from None


def allow_for_dropped(
    outputs: Sequence[Estimate],
    data: Screened,
    points: Array,
    markers: Sequence[float],
    design: str,
) -> str:
    """Widen the errors if the runs that were dropped from those points depend on the inputs.

    Return a sentence that says so, or that they do not.
    """
    inputs, comm = outputs[0].inputs, outputs[0].space.comm
    has_failed = np.isin(np.arange(len(points)), data.dropped)
    attempts = Attempts.of(inputs, points, design_weights(inputs, points, design), has_failed)
    is_related = comm.bcast(attempts.are_related())
    for output in outputs if is_related else ():
        ranges = np.full((2, output.space.inner.layout.size), np.nan)
        for block in _blocks(data, output.name, output.space, markers):
            for ends, pick in zip(ranges, (np.fmin, np.fmax), strict=True):
                pick(ends, pick.reduce(block), out=ends)
        output.allow_for_failures(attempts, ranges)
    return effect_of_failures(attempts, is_related=is_related)
