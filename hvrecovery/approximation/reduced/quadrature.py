"""Galerkin's equations of one step, summed over a few quadrature points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...types import Array, Indices
from .point_formulas import Known, PointFormulas

SKETCHED = 12
SHIFT = 1e-6  # of a channel's usual size, for differences


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Result k of each of the `regions` multiplies channel k of the test function.

    The first `size` vectors of the tables are the basis, and the last `SKETCHED` test what that
    leaves of the residual. The `weights` are those of all regions' places in turn.
    """

    regions: Sequence[PointFormulas]
    weights: Array
    size: int

    @cached_property
    def tests(self) -> list[Array]:
        """Each region's weighted (results, places, size) values of the basis."""
        return self._weighted(slice(self.size))

    @cached_property
    def sketches(self) -> list[Array]:
        return self._weighted(slice(-SKETCHED, None))

    def _weighted(self, vectors: slice) -> list[Array]:
        weights = np.split(self.weights, np.cumsum([len(each) for each in self.regions]))
        return [
            np.ascontiguousarray((each.tables[: len(each.results), vectors] * own).mT)
            for each, own in zip(self.regions, weights, strict=False)
        ]

    @property
    def cost(self) -> float:
        """The work of one residual, in a response's units."""
        return self.size**2 / 10 + sum(
            len(each)
            * (len(each.steps) / 5 + (len(each.read) + len(each.results)) * self.size / 60)
            for each in self.regions
        )


class StepEquations:
    """Those of a batch whose members have these `variables`, `lifts` and `previous` coordinates."""

    def __init__(self, rule: Quadrature, variables: Array, lifts: Array, previous: Array) -> None:
        self._rule = rule
        self.lifts = lifts
        self._known = [region.prepared(variables, previous) for region in rule.regions]

    def _known_at(self, rows: Indices) -> list[Known]:
        if len(rows) == len(self.lifts):
            return self._known
        return [
            {number: each[rows] if np.ndim(each) == 2 else each for number, each in known.items()}
            for known in self._known
        ]

    def residuals(self, states: Array, rows: Indices) -> Array:
        return self._tested(states, rows, self._rule.tests, np.zeros_like(states))

    def sketch(self, states: Array) -> Array:
        """Return the square of each member's sketched residual."""
        rows, total = np.arange(len(states)), np.zeros((len(states), SKETCHED))
        return np.sum(self._tested(states, rows, self._rule.sketches, total) ** 2, axis=1)

    def _tested(self, states: Array, rows: Indices, by_region: list[Array], total: Array) -> Array:
        regions, whole = self._rule.regions, np.hstack([states, self.lifts[rows]])
        for region, tests, known in zip(regions, by_region, self._known_at(rows), strict=True):
            results = region.finished(known, region.channels(whole))
            for values, test in zip(results, tests, strict=True):
                is_short = np.shape(values)[-1:] != (len(region),)
                total += values * test.sum(axis=0) if is_short else values @ test
        return total

    def jacobians(self, states: Array, rows: Indices) -> Array:
        """The formulas are differenced at each place, in one channel after another."""
        rule, size = self._rule, self._rule.size
        whole = np.hstack([states, self.lifts[rows]])
        transposed = np.zeros((len(rows), size, size))
        for region, tests, known in zip(
            rule.regions, rule.tests, self._known_at(rows), strict=True
        ):
            channels = region.channels(whole)
            results = region.finished(known, channels)
            slopes = np.zeros((len(results), len(rows), len(channels), len(region)))
            trials = region.tables[list(region.read.values()), :size]
            for k, (number, values) in enumerate(channels.items()):
                unit = np.abs(trials[k]).mean(axis=1).max(initial=0)
                shift = SHIFT * (np.abs(values).mean(axis=1, keepdims=True) + (unit or 1))
                moved = region.finished(known, channels | {number: values + shift})
                for slope, after, before in zip(slopes, moved, results, strict=True):
                    slope[:, k] = np.subtract(after, before, dtype=float) / shift
            for slope, test in zip(slopes, tests, strict=True):
                if len(acting := np.flatnonzero(slope.any(axis=(0, 2)))):
                    some = trials[acting]
                    for matrix, own in zip(transposed, slope[:, acting], strict=True):
                        matrix += np.einsum("kq,kjq->jq", own, some) @ test
        return transposed.mT
