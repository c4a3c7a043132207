"""Assemble and project each form at a few points only, from which all other points follow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...parallel.comm import allstack, allsum
from ...parallel.layout import Layout, RankGrid
from ...parallel.memory import memory_per_rank
from ...surrogate.reduced.factors import Expansion
from ...surrogate.reduced.interpolation import MOST_TERMS, Interpolation, interpolate
from ...surrogate.reduced.system import ExpandedSystem
from ...types import Array
from .formulas import NoExpansion
from .places import factors_of_boundary, factors_of_form
from .projection import Forms, Projection

CUTS = (1e-3, 3e-2)  # times the error that is wanted: the first that takes few enough terms


@dataclass(frozen=True, eq=False)
class Lifts:
    """The Dirichlet values are `weights(y) @ vectors`."""

    weights: Expansion
    vectors: Array


class Expander:
    """All ranks call each method together. `wanted` is the relative error of the solution."""

    def __init__(self, forms: Forms, grid: RankGrid) -> None:
        self._forms = forms
        self._problem = forms.problem
        self._grid = grid

    @cached_property
    def _candidates(self) -> tuple[Expansion, Expansion]:
        problem = self._problem
        operator = factors_of_form(problem, problem.jacobian)
        return operator, factors_of_form(problem, problem.F, at_zero=True)

    def interpolation(self, what: str, candidates: Expansion, wanted: float) -> Interpolation:
        found = None
        if self._grid.comm.rank == 0:
            for cut in CUTS:
                found = found or interpolate(
                    candidates, self._problem.inputs, max(cut * wanted, 1e-13)
                )
        if (found := self._grid.comm.bcast(found)) is None:
            most = MOST_TERMS + len(self._problem.inputs)
            raise NoExpansion(f"{what} needs more than {most} terms")
        return found

    def terms(self, interpolation: Interpolation, project: Callable[[Array], Array]) -> Array:
        """The terms of something that is the same on all ranks. The members divide its points."""
        ensemble = self._grid.ensemble
        points = interpolation.points[Layout.even(len(interpolation.points), ensemble).owned]
        first = project(points[0]) if len(points) else np.zeros(0)
        shape = ensemble.bcast(first.shape, root=ensemble.size - 1)  # which always has a point
        needed = 16 * len(interpolation.points) * np.prod(shape)
        if needed > memory_per_rank(self._grid.comm) / 2:
            raise NoExpansion(f"its {len(interpolation.points)} terms do not fit in memory")
        values = np.empty((len(points), *shape))
        for number, point in enumerate(points):
            values[number] = project(point) if number else first
        return interpolation.terms(allstack(ensemble, values))

    def lifts(self, wanted: float, checks: Array) -> Lifts:
        """They are compared with the true values at the points `checks`."""
        what = "the Dirichlet values' expansion"
        found = self.interpolation(what, factors_of_boundary(self._problem), wanted / 100)
        vectors = found.terms(np.array([self._forms.lift(point) for point in found.points]))
        true = np.array([self._forms.lift(point) for point in checks])
        parts = true - found.expansion(checks) @ vectors, true - true[0], true
        miss, variation, size = np.sqrt(allsum(self._forms.comm, [np.sum(p**2) for p in parts]))
        if not self._grid.comm.bcast(miss <= wanted / 100 * variation + 1e-10 * size):
            raise NoExpansion(f"{what} misses them")
        return Lifts(found.expansion, vectors)

    def system(
        self, projection: Projection, lifts: Lifts, usual: Array, wanted: float
    ) -> ExpandedSystem:
        operator = self.interpolation("the operator's expansion", self._candidates[0], wanted)
        load = self.interpolation("the load's expansion", self._candidates[1], wanted)
        return ExpandedSystem(
            usual=usual,
            operator=operator.expansion,
            matrices=self.terms(operator, lambda point: projection.matrix(point, lifts.vectors)),
            load=load.expansion,
            loads=self.terms(load, projection.load),
            boundary=lifts.weights,
        )
