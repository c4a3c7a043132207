"""Galerkin's equations of one step, summed over a few quadrature points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...types import Array, Indices
from .point_formulas import Known, PointFormulas

SHIFT = 1e-6  # of a channel's usual size, for differences


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Result k of each of the `regions` multiplies channel k of the test function.

    The first `size` vectors of the tables are the basis. The `weights` are those of all regions'
    places, one region after another.
    """

    regions: Sequence[PointFormulas]
    weights: Array
    size: int

    @cached_property
    def tests(self) -> list[Array]:
        """Each region's weighted (results, places, size) values of the test functions."""
        weights = np.split(self.weights, np.cumsum([len(each) for each in self.regions]))
        return [
            np.ascontiguousarray((each.tables[: len(each.results), : self.size] * own).mT)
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
        rule, whole = self._rule, np.hstack([states, self.lifts[rows]])
        total = np.zeros_like(states)
        for region, tests, known in zip(
            rule.regions, rule.tests, self._known_at(rows), strict=True
        ):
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
