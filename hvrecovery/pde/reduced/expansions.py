"""Assemble and project each form at a few points only, from which all other points follow."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...approximation.reduced.factors import Expansion
from ...approximation.reduced.interpolation import MOST_TERMS, Interpolation, interpolate
from ...approximation.reduced.linear_system import ExpandedSystem
from ...approximation.reduced.matrix_terms import MatrixTerms
from ...approximation.reduced.nested import NestedInterpolation, interpolate_nested
from ...parallel.collective_errors import on_root
from ...parallel.comm import allstack, allsum
from ...parallel.layout import Layout, RankGrid
from ...parallel.memory import memory_per_rank
from ...parallel.progress import progress
from ...types import Array, Indices
from ..statement import Statement
from .formulas import NoExpansion
from .graded import Probes, graded_terms, is_stable
from .places import factors_of_form
from .projection import Projection

DIRICHLET = "the Dirichlet values"
CUTS = (1e-3, 3e-2)  # times the error that is wanted: the first that takes few enough terms
MANY_PLACES = 4000  # for a long expansion
USUAL_PROBES = 5  # samples, at which a long expansion is compared with the projected matrix


class TooManyTerms(NoExpansion):
    """There is no short expansion, though there may be a long one."""


@dataclass(frozen=True, eq=False)
class Lifts:
    """Given values, such as the Dirichlet ones, are `weights(y) @ vectors`."""

    weights: Expansion
    vectors: Array


class Expander:
    """All ranks call each method together. `wanted` is the relative error of the solution."""

    def __init__(self, problem: Statement, grid: RankGrid) -> None:
        self._problem = problem
        self._grid = grid

    @cached_property
    def _candidates(self) -> tuple[Expansion, Expansion]:
        problem = self._problem
        operator = factors_of_form(problem, problem.jacobian)
        return operator, factors_of_form(problem, problem.F, at_zero=True)

    def interpolation(self, what: str, candidates: Expansion, wanted: float) -> Interpolation:
        def first_found() -> Interpolation | None:
            for cut in CUTS:
                found = interpolate(candidates, self._problem.inputs, max(cut * wanted, 1e-13))
                if found is not None:
                    return found
            return None

        if (found := on_root(self._grid.comm, first_found)) is None:
            most = MOST_TERMS + len(self._problem.inputs)
            raise TooManyTerms(f"{what} needs more than {most} terms")
        return found

    def terms(self, interpolation: Interpolation, project: Callable[[Array], Array]) -> Array:
        """The terms of something that is the same on all ranks."""
        return interpolation.terms(self._values(interpolation.points, project))

    def _values(self, points: Array, project: Callable[[Array], Array]) -> Array:
        """Return the projected values at each of the points, which the members divide."""
        ensemble = self._grid.ensemble
        mine = points[Layout.even(len(points), ensemble).owned]
        first = project(mine[0]) if len(mine) else np.zeros(0)
        shape = ensemble.bcast(first.shape, root=ensemble.size - 1)  # which always has a point
        self._require_room(len(points) * np.prod(shape))
        values = np.empty((len(mine), *shape))
        with progress("Projecting", len(mine), self._grid.comm, leave=False) as bar:
            for number, point in enumerate(mine):
                values[number] = project(point) if number else first
                bar.update()
        return allstack(ensemble, values)

    def _matrices(
        self, points: Array, projection: Projection, lifts: Lifts, columns: Indices | None = None
    ) -> Array:
        """The projected matrix at each of the points, or those columns of it."""
        return self._values(points, lambda point: projection.matrix(point, lifts.vectors, columns))

    def _require_room(self, numbers: float) -> None:
        if 16 * numbers > memory_per_rank(self._grid.comm) / 2:
            raise NoExpansion("its terms do not fit in memory")

    def lifts(
        self,
        what: str,
        candidates: Expansion,
        values_at: Callable[[Array], Array],
        allowed: float,
        checks: Array,
    ) -> Lifts:
        """Expand this rank's values, and compare that with the true ones at the points `checks`."""
        found = self.interpolation(f"the expansion of {what}", candidates, allowed)
        vectors = found.terms(np.array([values_at(point) for point in found.points]))
        true = np.array([values_at(point) for point in checks])
        parts = true - found.expansion(checks) @ vectors, true - true[0], true
        squares = allsum(self._problem.mesh.comm, [np.sum(part**2) for part in parts])
        miss, variation, size = np.sqrt(squares)
        if not self._grid.comm.bcast(miss <= allowed * variation + 1e-10 * size):
            raise NoExpansion(f"the expansion of {what} misses them")
        return Lifts(found.expansion, vectors)

    def system(
        self, projection: Projection, lifts: Lifts, usual: Array, wanted: float
    ) -> ExpandedSystem:
        """Return the system with short expansions, whose errors are negligible."""
        operator = self.interpolation("the operator's expansion", self._candidates[0], wanted)
        load = self._load(wanted)
        matrices = operator.terms(self._matrices(operator.points, projection, lifts))
        return ExpandedSystem(
            usual=usual,
            operator=operator.expansion,
            terms=MatrixTerms.whole(matrices),
            load=load.expansion,
            loads=self.terms(load, projection.load),
            boundary=lifts.weights,
        )

    def probes(
        self, projection: Projection, lifts: Lifts, points: Array, true: list[Array]
    ) -> Probes:
        """Return the probes for a long expansion, given each part's `true` coordinates at the
        samples' points.
        """
        usual = points[:USUAL_PROBES]
        probed = np.vstack([usual, self._long_operator.hard])
        matrices = self._matrices(probed, projection, lifts)
        weights = np.hstack([*true, lifts.weights(points)])
        return Probes(probed, matrices[:, : projection.size], len(usual), weights)

    def graded_system(
        self, projection: Projection, lifts: Lifts, usual: Array, probes: Probes, allowed: float
    ) -> ExpandedSystem:
        """Return the system with a long expansion of the operator, whose error in the solution is
        about `allowed`.
        """
        nested = self._long_operator
        load = self._load(allowed)
        numbers = 0

        def project(points: Array, columns: Indices) -> Array:
            nonlocal numbers
            numbers += len(points) * len(projection.tests) * len(columns)
            self._require_room(numbers)
            return self._matrices(points, projection, lifts, columns)

        width = projection.size + len(lifts.vectors)
        terms = graded_terms(nested, probes, project, width, allowed, self._grid.comm)
        if terms is None:
            raise NoExpansion(f"the operator needs more than {len(nested.points):,} terms")
        return ExpandedSystem(
            usual=usual,
            operator=nested.first(len(terms)).expansion,
            terms=terms,
            load=load.expansion,
            loads=self.terms(load, projection.load),
            boundary=lifts.weights,
        )

    def require_stable(self, system: ExpandedSystem, projection: Projection, lifts: Lifts) -> None:
        """A cut sum can make a coefficient negative at a rare point, and the solution nonsense."""
        comm = self._grid.comm
        lengths = [len(block.matrices) for block in system.terms.blocks]
        counts = [min(lengths), max(lengths)]
        nested = self._long_operator
        points = on_root(comm, lambda: nested.worst_points(self._problem.inputs, counts))
        square = np.s_[:, : projection.size, : projection.size]
        true = self._matrices(points, projection, lifts)[square]
        expanded = system.terms.weighted(system.operator(points))[square]
        if not comm.bcast(all(map(is_stable, expanded, true))):
            raise NoExpansion("a sum that is cut short would be unstable at rare points")

    def _load(self, wanted: float) -> Interpolation:
        """A load is cheap to project, so its long expansion can be accurate."""
        with suppress(TooManyTerms):
            return self.interpolation("the load's expansion", self._candidates[1], wanted)
        nested = self._long_load
        count = nested.count_for(wanted / 10)
        if count is None:
            raise NoExpansion(f"the load needs more than {len(nested.points):,} terms")
        return nested.first(count)

    @cached_property
    def _long_operator(self) -> NestedInterpolation:
        candidates = factors_of_form(self._problem, self._problem.jacobian, places=MANY_PLACES)
        return self._nested("the operator", candidates)

    @cached_property
    def _long_load(self) -> NestedInterpolation:
        problem = self._problem
        candidates = factors_of_form(problem, problem.F, at_zero=True, places=MANY_PLACES)
        return self._nested("the load", candidates)

    def _nested(self, what: str, candidates: Expansion) -> NestedInterpolation:
        inputs = self._problem.inputs
        found = on_root(self._grid.comm, lambda: interpolate_nested(candidates, inputs))
        if found is None:
            raise NoExpansion(f"{what} has too many factors, or is not defined at most draws")
        return found
