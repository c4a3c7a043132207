"""From the solves of a nonlinear or transient problem to its reduced system and outputs."""

import math
from dataclasses import replace
from typing import cast

import firedrake as fd
import numpy as np

from ....approximation.draws import draw_points
from ....approximation.reduced.stepped_system import SteppedSystem
from ....approximation.reduced.system import Solutions
from ....hilbert.vector import HilbertVector
from ....inputs.designs import Stream, generator
from ....parallel.collective_errors import errors_on_all_ranks
from ....parallel.comm import any_size
from ....sampling.failures import compiling
from ....sampling.sampler import Sampler, Snapshots
from ....types import Array
from ...algebra import set_values, values_of
from ...solve.series import SeriesReadout
from ...solve.stepping import TransientSolver
from ...statement import Statement
from ..basis import BasisMaker, whole_fields
from ..formulas import NoExpansion
from ..frozen import FrozenSolver
from ..projection import Forms
from ..reduction import PERTURBED, Reduction
from ..unknowns import unknowns_of
from .candidates import Candidates, Tabulator
from .frame import Bases, Frame
from .given import Given
from .outputs import StepOutputs
from .rule import RuleMaker
from .spans import PartSnapshots, PartSpan, folds_of
from .timeline import Timeline
from .training import Training

POOR = 0.03  # of the standard deviation
MOST_VECTORS = 150  # of all parts, beside the supremizers


class QuadratureReducer:
    """Make it before anything is solved: it has the sampler read the unknowns beside the outputs.

    It raises `NoExpansion` for a form that cannot be reduced. All ranks call each method together.
    """

    has_residuals = False
    margin = 2.0

    def __init__(self, sampler: Sampler) -> None:
        problem, solver = cast(Statement, sampler.model), sampler.solver
        if not all(isinstance(bc, fd.DirichletBC) for bc in problem.bcs):
            raise NoExpansion("it has an EquationBC")
        self._sampler, self._grid = sampler, sampler.grid
        self._timeline, self._forms = Timeline(problem), Forms(problem)
        self._unknowns = unknowns_of(problem, whole=True)
        self._given = Given.of(self._timeline, self._forms, self._grid)
        self._tabulator = Tabulator(self._timeline, self._given.motion)
        with compiling("the terms of a reduced model"):
            self._regions = self._tabulator.regions(problem.F)
        self._norms = {name: each.norm(self._grid) for name, each in self._unknowns.items()}
        self._maker: BasisMaker | None = None
        self._lifts: dict[str, HilbertVector] = {}
        self._spans: dict[str, PartSpan] = {}
        if isinstance(solver, TransientSolver):
            steps = solver.series, self._timeline.sampled
            solver.add_readouts({k: SeriesReadout(v, *steps) for k, v in self._unknowns.items()})
        else:
            solver.add_readouts(self._unknowns)

    def error_of_span(self, snapshots: Snapshots, weights: Array, aim: float) -> float:
        """Return the greatest among the parts of the solution."""
        most = MOST_VECTORS // len(self._unknowns)
        self._maker = self._maker or self._first_maker(snapshots, weights)
        self._spans, lifted = {}, self._weights_of_lifts(snapshots)
        for name in self._unknowns:
            series, owners = snapshots.with_tangents(name)
            is_known = np.ones(len(series), bool)
            if snapshots.columns:
                is_known[len(weights) :] = np.isfinite(snapshots.tangents[name].norms())
            own = lifted * is_known[:, None, None]
            parts = PartSnapshots(series, owners, own, self._lifts[name], weights)
            self._spans[name] = PartSpan.of(parts, most, aim)
        return max(float(span.errors[-1]) for span in self._spans.values())

    def needs_too_many_vectors(self) -> bool:
        return any(
            span.errors[-1] > POOR and span.size_for(0) > 0.85 * len(span.errors)
            for span in self._spans.values()
        )

    def work(self, aim: float) -> float:
        """There are six rules and some 2,000 solves, with ten points for each vector."""
        problem, parts = self._timeline.problem, len(self._spans)
        size = sum(span.size_for(aim) for span in self._spans.values()) * (1.5 - 0.5 / parts)
        channels = math.prod(problem.u.ufl_shape) * (1 + problem.mesh.topological_dimension)
        solve = (size**2 * channels / 3 + 1000) * (4 * self._timeline.shown[-1] + 15)
        step = self._sampler.model.work() / (len(self._timeline.times) - 1)
        return 2000 * solve + 2000 * size**3 + 20 * step + 5e8

    def _first_maker(self, snapshots: Snapshots, weights: Array) -> BasisMaker:
        """Freeze the Jacobian at the solves' mean, and extend the Dirichlet values by solving with
        that. As they come, they fall to zero within a cell, which a few points could not integrate.
        """
        timeline, problem = self._timeline, self._timeline.problem
        row, count = len(timeline.sampled) // 2, len(timeline.sampled)
        centre = problem.inputs.centre_and_step()[0]
        timeline.set_clock(timeline.clock[timeline.sampled[row]])
        mean = self._forms.lift(centre)
        for name, unknown in self._unknowns.items():
            steps = snapshots.outputs[name].combine(weights[None] / weights.sum()).gather()
            mean += values_of(unknown.function(steps.reshape(count, -1)[row]))
        set_values(problem.u, mean)
        set_values(timeline.previous, mean)
        solver = FrozenSolver(self._forms, [centre, snapshots.points[0]], transposed=False)
        maker = BasisMaker(self._grid, self._forms, self._unknowns, solver)
        rough = self._given.boundary.vectors
        self._lifts = maker.parts_of(lambda k: solver.extended(rough[k]), len(rough), self._norms)
        smooth = rough.copy()
        for name, unknown in self._unknowns.items():
            smooth += [values_of(unknown.function(k)) for k in whole_fields(self._lifts[name])]
        self._given = replace(self._given, boundary=replace(self._given.boundary, vectors=smooth))
        return maker

    def _weights_of_lifts(self, snapshots: Snapshots) -> Array:
        """Return them at each sampled step, in the order and scale of `with_tangents`."""
        points, clock = snapshots.points, self._timeline.clock[self._timeline.sampled]

        def weights(points: Array) -> Array:
            rows = np.repeat(points, len(clock), axis=0), np.tile(clock, (len(points), 1))
            return self._given.boundary.weights(np.hstack(rows)).reshape(
                len(points), len(clock), -1
            )

        if not snapshots.columns:
            return weights(points)
        moves = 1e-5 * np.diag(points.std(axis=0))[list(snapshots.columns)]
        above, below = (weights(np.vstack(points[:, None] + each)) for each in (moves, -moves))
        return np.vstack([weights(points), (above - below) / 2e-5])

    def reduce(self, snapshots: Snapshots, aim: float) -> Reduction:
        """Reduce on the latest spans, as far as they allow or to the error `aim`."""
        assert self._maker is not None
        comm, points = self._grid.comm, snapshots.points
        bases = Bases.of(self._spans, aim, self._maker)
        frame = bases.frame(self._timeline, self._given, self._unknowns)
        training = Training.of(frame, bases, points, self._forms, self._grid)
        mixtures = generator(0, Stream.STATISTICS).standard_normal((8, len(bases.rows[-1])))
        probes = mixtures @ bases.rows[-1] @ frame.vectors[: frame.size]
        variables = frame.variables(training.states.only(slice(3)))
        with compiling("the terms of a reduced model"):
            candidates = Candidates.of(self._regions, frame.vectors, probes, variables)
        system, held_out = self._systems(
            frame, bases, points, RuleMaker(frame, candidates, training)
        )
        frame = frame.of_basis(bases.rows[-1])
        del candidates, training
        wanted = min(span.error_for(aim) for span in self._spans.values())
        reducer = StepOutputs(self._sampler, frame, self._tabulator, system, min(wanted, 0.1))
        problem = self._timeline.problem
        outputs = {name: reducer.reduced(name, snapshots.outputs[name]) for name in problem.outputs}
        usual = system.solve_once(draw_points(self._sampler.inputs, system.usual_draws), comm)
        held_out, reproduced = (
            _or_mean(each, usual) for each in (held_out, system.attempt(points, comm))
        )
        return Reduction(system, outputs, None, held_out, reproduced, held_out[:PERTURBED], "")

    def _systems(
        self, frame: Frame, bases: Bases, points: Array, maker: RuleMaker
    ) -> tuple[SteppedSystem, Solutions]:
        """Return the system of all solves, and in its frame each solve's prediction by the system
        that has not seen its fold. The ranks divide the systems.
        """
        comm, timeline, given = self._grid.comm, self._timeline, frame.given
        folds, last = folds_of(len(points)), len(bases.rows) - 1
        mine: dict[int, SteppedSystem | Solutions] = {}
        with errors_on_all_ranks(comm):
            for number in range(comm.rank, last + 1, comm.size):
                basis, is_seen = bases.rows[number], folds != number
                rule = maker.rule(basis, is_seen)
                mine[number] = system = SteppedSystem(
                    regions=rule.regions,
                    weights=rule.weights,
                    boundary=given.boundary.weights,
                    initial=given.initial.weights,
                    motion=given.motion.weights,
                    clock=timeline.clock,
                    shown=timeline.shown,
                    solved=points[is_seen],
                    starts=bases.solves[is_seen, 0] @ basis.T,
                )
                if number < last:
                    own = system.attempt(points[~is_seen])
                    states = own.coordinates.reshape(-1, system.width)
                    states = states @ frame.transition(basis) @ frame.transition(bases.rows[last]).T
                    mine[number] = replace(own, coordinates=states.reshape(len(own.points), -1))
        found = {k: v for part in any_size(comm).allgather(mine) for k, v in part.items()}
        parts = [cast(Solutions, found[number]) for number in range(last)]
        places = np.argsort(np.argsort(folds, kind="stable"))
        coordinates = np.vstack([each.coordinates for each in parts])[places]
        residuals = np.concatenate([each.residuals for each in parts])[places]
        return cast(SteppedSystem, found[last]), Solutions(points, coordinates, residuals)


def _or_mean(solutions: Solutions, draws: Solutions) -> Solutions:
    """Where a system has failed, its error counts as if it had predicted the mean."""
    failed = solutions.have_failed
    return Solutions(
        solutions.points,
        np.where(failed[:, None], draws.coordinates.mean(axis=0), solutions.coordinates),
        np.where(failed, np.nanmax(draws.residuals), solutions.residuals),
    )
