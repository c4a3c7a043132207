"""The reduced system and outputs on one basis: with fixed terms, wherever those are accurate."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ...approximation.reduced.linear_system import ProjectedSystem
from ...approximation.reduced.response import MeshBasis
from ...approximation.reduced.system import Solutions, System
from ...approximation.validation import Tally
from ...hilbert.vector import HilbertVector
from ...inputs.designs import Stream, generator, random_points
from ...sampling.sampler import Sampler, Snapshots
from ...types import Array
from .expansions import DIRICHLET, Expander, Lifts, TooManyTerms
from .formulas import NoExpansion
from .outputs import MeshOutput, OutputReducer, ReducedOutput
from .places import factors_of_boundary
from .projection import AssembledSystem, Projection

PERTURBED = 8
TIGHTER = 1e-3  # for the second try of a short expansion that has spoilt the solutions
AIMED_SHARE = 0.5  # a long expansion's error over that of the basis. They add in squares.
MOST_SHARE = 1.0


@dataclass(frozen=True, eq=False)
class Reduction:
    """`fallback` says why the system is assembled at every point, if it is.

    The samples' solutions are `held_out`, each from the basis that lacks it, and `reproduced`.
    `perturbed` repeats the first few reduced solves without one random direction of the basis.
    Those two are not needed if a residual of 1 is known to be the error `unit`, over the variation.
    """

    system: System
    outputs: dict[str, ReducedOutput]
    basis: MeshBasis | None
    held_out: Solutions
    reproduced: Solutions | None = None
    perturbed: Solutions | None = None
    fallback: str = ""
    unit: float = 0.0

    def tally(self, name: str, solutions: Solutions, truth: HilbertVector, weights: Array) -> Tally:
        """The sums for an output's error at these solutions."""
        output = self.outputs[name]
        coordinates = output.map(solutions)
        tally = Tally(truth.inner)
        for rows in truth.batches():
            errors = coordinates[rows] @ output.fields.block + (output.offset - truth.block[rows])
            tally.add(truth.block[rows], errors, weights[rows])
        return tally


@dataclass(frozen=True, eq=False)
class ReductionMaker:
    """All ranks call `make` together. `wanted` is the error, relative to the variation.

    Each part of the snapshots has its `true` coordinates, and each snapshot the directions that
    are `left_out` with it.
    """

    sampler: Sampler
    expander: Expander
    projection: Projection
    basis: MeshBasis
    snapshots: Snapshots
    true: list[Array]
    left_out: list[Array]
    wanted: float

    def make(self) -> Reduction:
        """Make the reduction with a short expansion, or else a long one, or else by assembly."""
        assembled = AssembledSystem(self.projection, self.sampler.grid, self.basis.point)
        lifts = None
        try:
            forms, checks = self.projection.forms, self.snapshots.points[:4]
            factors = factors_of_boundary(forms.problem)
            lifts = self.expander.lifts(DIRICHLET, factors, forms.lift, self.wanted / 100, checks)
            try:
                return self._with_short_expansion(lifts, assembled)
            except TooManyTerms:
                return self._with_long_expansion(lifts)
        except NoExpansion as reason:
            fallback = str(reason)
        return self._reduction(assembled, lifts, fallback)

    def _with_short_expansion(self, lifts: Lifts, assembled: System) -> Reduction:
        """It is compared with the assembled system, where it is farthest from the snapshots."""
        comm = self.sampler.grid.comm
        points = self.snapshots.points
        allowed = max(self.wanted / 10, 1e-9) * len(points) ** 0.5
        for cut in (self.wanted, TIGHTER * self.wanted):
            system = self.expander.system(self.projection, lifts, self.basis.point, cut)
            solutions = system.solve(points, comm).coordinates
            misses = _relative(solutions - np.hstack(self.true), self.true)
            worst = comm.bcast(np.argsort(misses)[-2:])
            exact = assembled.solve(points[worst], comm).coordinates
            own = _relative(solutions[worst] - exact, self.true)
            if comm.bcast(np.linalg.norm(own) <= allowed):
                return self._reduction(system, lifts)
        raise NoExpansion("the expansions of its forms miss them")

    def _with_long_expansion(self, lifts: Lifts) -> Reduction:
        """If its share of an output's error is too large, it is made longer in proportion."""
        probes = self.expander.probes(self.projection, lifts, self.snapshots.points, self.true)
        allowed = AIMED_SHARE * self.wanted
        for _ in range(2):
            system = self.expander.graded_system(
                self.projection, lifts, self.basis.point, probes, allowed
            )
            reduction = self._reduction(system, lifts)
            share = max(self._share_of_expansion(reduction, name) for name in reduction.outputs)
            share = self.sampler.grid.comm.bcast(share)
            if share <= MOST_SHARE:
                self.expander.require_stable(system, self.projection, lifts)
                return reduction
            allowed *= AIMED_SHARE / share
        raise NoExpansion("the expansions of its forms miss them")

    def _share_of_expansion(self, reduction: Reduction, name: str) -> float:
        """Its error, over the wanted one or that of the basis, whichever is greater.

        With exact forms the snapshots would be reproduced, since they lie in the basis. The error
        of the basis is what leaving one out changes. A rare snapshot must not set that alone.
        """
        truth = self.snapshots.outputs[name]
        assert reduction.reproduced is not None
        own = reduction.tally(name, reduction.reproduced, truth, np.ones(len(truth))).error()
        output = reduction.outputs[name].map
        squares = np.sum((output(reduction.held_out) - output(reduction.reproduced)) ** 2, axis=1)
        usual = np.sqrt(np.minimum(squares, np.quantile(squares, 0.95)).mean())
        return own.absolute / max(usual, self.wanted * own.fluctuation, 1e-9 * own.size, 1e-300)

    def _reduction(
        self, system: ProjectedSystem, lifts: Lifts | None, fallback: str = ""
    ) -> Reduction:
        comm = self.sampler.grid.comm
        points = self.snapshots.points
        held_out = system.checked(system.attempt(points, comm, self.left_out))
        reproduced = system.solve(points, comm)
        outputs = self._outputs(system, lifts, reproduced)
        random = generator(0, Stream.STATISTICS)
        lacking = list(random.standard_normal((PERTURBED, self.projection.size, 1)))
        perturbed = system.checked(system.attempt(points[:PERTURBED], comm, lacking))
        return Reduction(system, outputs, self.basis, held_out, reproduced, perturbed, fallback)

    def _outputs(
        self, system: System, lifts: Lifts | None, samples: Solutions
    ) -> dict[str, ReducedOutput]:
        reducer = OutputReducer(self.sampler, self.projection, self.expander, lifts, samples)
        inputs = self.sampler.inputs
        draws = None
        outputs = {}
        for name in self.projection.forms.problem.outputs:
            output = reducer.without_mesh(name, self.wanted)
            if output is None and draws is None:
                count = max(200, 3 * len(samples.points))
                points = random_points(
                    inputs, count, seed=1, stream=Stream.STATISTICS, weighted=inputs.unbounded
                )
                draws = system.solve(np.vstack([points, samples.points]), self.sampler.grid.comm)
            on_mesh = MeshOutput(self.sampler, self.projection.each_of, name)
            outputs[name] = output or on_mesh.reduced(cast(Solutions, draws), self.wanted)
        return outputs


def _relative(differences: Array, parts: list[Array]) -> Array:
    """The norm of each row, with each part of its columns relative to that part's variation."""
    scales = [
        np.full(part.shape[1], np.hypot(part.std(axis=0).sum(), 1e-6 * np.abs(part).max(initial=0)))
        for part in parts
    ]
    return np.linalg.norm(differences / np.maximum(np.concatenate(scales), 1e-300), axis=1)
