"""Each input's share of any function of an output's values, at each node, by picking and freezing.

The shares are Shapley effects if inputs are correlated, and otherwise total Sobol indices.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..inputs.designs import Stream, generator, unit_points
from ..types import Array
from .approximation import Approximation
from .draws import BLOCK
from .moments import nodal_energy
from .response import Response
from .shapley import in_order
from .validation import ROUNDING

ORDERS = 32  # of the inputs, each of which is also taken in reverse
WORK = 4e8  # in the units of a response's cost
LEAST_DRAWS = 256


@dataclass(frozen=True, eq=False)
class Picks:
    """A response's coordinates at some draws, and at others that are `free` of those.

    For each input, `pairs` has those at draws that share some other inputs with the `whole`, and
    then that input too.
    """

    whole: Array
    free: Array
    pairs: list[tuple[Array, Array]]

    @classmethod
    def of(cls, response: Response, columns: Sequence[int], work: float, most: int) -> "Picks":
        """Take the `most` draws that can be paid for, if each costs the caller that `work`."""
        inputs = response.inputs
        affordable = WORK / (response.cost + work) / (2 + 2 * len(columns))
        count = 2 ** int(np.log2(np.clip(affordable, LEAST_DRAWS, most)))
        scores = ndtri(unit_points(2 * len(inputs), count))
        first, second = scores[:, ::2], scores[:, 1::2]
        if not inputs.correlations:
            whole, free = response.at_scores(first), response.at_scores(second)
            others = (np.where(np.arange(len(inputs)) == j, second, first) for j in columns)
            return cls(whole, free, [(response.at_scores(each), whole) for each in others])

        random = generator(0, Stream.STATISTICS)
        orders = [random.permutation(len(inputs)) for _ in range(ORDERS)]
        orders += [order[::-1] for order in orders]
        matrices = np.array([in_order(inputs, order) for order in orders])
        first, second = (each.reshape(len(orders), -1, len(inputs)) for each in (first, second))

        def at(known: np.ndarray | int) -> Array:
            """Return the coordinates where so many inputs of each order are those of the whole."""
            is_shared = np.arange(len(inputs)) < np.reshape(known, (-1, 1, 1))
            mixed = np.where(is_shared, first, second) @ matrices
            return response.at_scores(mixed.reshape(count, -1))

        places = np.argsort(orders, axis=1)
        pairs = [(at(places[:, j]), at(places[:, j] + 1)) for j in columns]
        return cls(at(len(inputs)), at(0), pairs)

    def shares(self, distances: Callable[[Array], Array], size: Array) -> Array:
        """Return a row for each input.

        `distances` gives each node's mean squared distance between the whole and other draws.
        `size` is about that of the values, beside which a variance may be mere rounding.
        """
        variance = distances(self.free)
        variance = np.where(variance > (10 * ROUNDING * size) ** 2, variance, np.inf)
        parts = [
            distances(before) - (0 if after is self.whole else distances(after))
            for before, after in self.pairs
        ]
        return np.clip(np.reshape(parts, (len(parts), len(variance))) / variance, 0, 1)


def shapley_fields(output: Approximation, columns: Sequence[int]) -> Array:
    """Return this rank's share of those inputs' Shapley effects at each node.

    All ranks call this.
    """
    statistics, fields, transform = output.statistics, output.fields, output.space.transform
    if not output.space.shape:
        return np.repeat(statistics.shapley.shares[list(columns), None], len(output.offset), axis=1)
    work = 0 if transform.is_linear else output.space.inner.layout.total * (1 + len(fields) / 50)
    picks = Picks.of(output.without_mesh.response, columns, work, 2**15)

    def distances(other: Array) -> Array:
        if transform.is_linear:
            return nodal_energy(picks.whole - other, fields) / len(other)
        squares = np.empty(len(output.offset))
        step = max(1, BLOCK // len(other))
        for nodes in (slice(start, start + step) for start in range(0, len(squares), step)):
            x, y = (each @ fields[:, nodes] + output.offset[nodes] for each in (picks.whole, other))
            squares[nodes] = np.mean((transform.values(x) - transform.values(y)) ** 2, axis=0)
        return squares

    return picks.shares(distances, statistics.mean())
