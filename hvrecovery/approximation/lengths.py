"""The statistics of a vector field's length, which those of its components do not give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..parallel.comm import allsum
from ..parallel.layout import in_runs
from ..types import Array
from .approximation import Approximation
from .draws import BLOCK
from .nodal_shares import Picks


@dataclass(frozen=True, eq=False)
class Lengths:
    """Whole fields with a value at each step and node.

    The `maps` have the names that the components' have in files, and the `shares` those of inputs.
    """

    maps: dict[str, Array]
    shares: dict[str, Array]


def lengths_of(
    output: Approximation,
    columns: Sequence[int],
    probabilities: Sequence[float] = (),
    thresholds: Sequence[float] = (),
) -> Lengths:
    """Draw them from the response, or from the solves if those are better. All ranks call this."""
    space, solves = output.space, output.accuracy.solves
    width, size = space.components, math.prod(space.shape)
    picks = Picks.of(
        output.without_mesh.response, columns, size * (1 + len(output.fields) / 50), 2**12
    )
    draws = np.vstack([picks.whole, picks.free])
    if solves and output.accuracy.samples_are_better:
        ends = np.cumsum(solves.weights) / solves.weights.sum()
        draws = solves.true[np.searchsorted(ends, (np.arange(len(draws)) + 0.5) / len(draws))]

    table = np.zeros((2 + len(probabilities) + len(thresholds) + len(columns), size // width))
    runs = in_runs(np.arange(size // width), max(1, BLOCK // 4 // (width * len(draws))))
    for number, nodes in enumerate(runs):
        places = (width * nodes[:, None] + np.arange(width)).ravel()
        offset, fields = (space.at_places(x, places) for x in (output.offset[None], output.fields))
        if number % space.comm.size != space.comm.rank:
            continue

        def lengths(coordinates: Array, fields: Array = fields, offset: Array = offset) -> Array:
            values = space.transform.values(coordinates @ fields + offset) ** 2
            return np.sqrt(sum(values[:, k::width] for k in range(width)))

        drawn, whole = lengths(draws), lengths(picks.whole)
        mean = drawn.mean(axis=0)
        rows = [
            mean,
            (drawn - drawn[0]).std(axis=0),
            *(np.quantile(drawn, probabilities, axis=0) if probabilities else ()),
            *(np.mean(drawn > limit, axis=0) + 0 * mean for limit in thresholds),
            *picks.shares(lambda other, x=whole: np.mean((lengths(other) - x) ** 2, axis=0), mean),  # type: ignore[misc]
        ]
        table[:, nodes] = rows
    table = allsum(space.comm, table).reshape(len(table), *space.shape[: space.series], -1)
    counts = np.cumsum([1, 1, len(probabilities), len(thresholds)])
    (mean,), (std,), quantiles, exceedance, shares = np.split(table, counts)
    maps = {"mean": mean, "std": std}
    if probabilities:
        maps |= {"probabilities": np.array(probabilities), "quantiles": quantiles}
    if thresholds:
        maps |= {"thresholds": np.array(thresholds), "exceedance": exceedance}
    names = [output.inputs.names[j] for j in columns]
    return Lengths(maps, dict(zip(names, shares + 0 * mean, strict=True)))
