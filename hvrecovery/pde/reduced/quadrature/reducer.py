"""From the solves of a nonlinear or transient problem to its reduced system and outputs."""

import math
from typing import cast

import firedrake as fd
import numpy as np

from ....approximation.draws import draw_points
from ....approximation.reduced.quadrature import SKETCHED
from ....approximation.reduced.system import Solutions
from ....sampling.failures import compiling
from ....sampling.sampler import Sampler, Snapshots
from ....types import Array
from ...solve.series import SeriesReadout
from ...solve.stepping import TransientSolver
from ...statement import Statement
from ..formulas import NoExpansion
from ..projection import Forms
from ..reduction import Reduction
from ..unknowns import unknowns_of
from .candidates import Tabulator
from .frame import Bases
from .frozen_vectors import FrozenVectors
from .given import Given
from .outputs import StepOutputs
from .spans import PartSnapshots, PartSpan
from .systems import SystemMaker
from .timeline import Timeline

CHOSEN = 0.1  # the weight of a solve at a chosen point, beside one of the design
POOR = 0.03  # of the standard deviation
MOST_VECTORS = 150  # of all parts, beside the supremizers


class QuadratureReducer:
    """Make it before anything is solved: it has the sampler read the unknowns beside the outputs.

    It raises `NoExpansion` for a form that cannot be reduced. All ranks call each method together.
    """

    is_linear = False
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
        self._frozen: FrozenVectors | None = None
        self._spans: dict[str, PartSpan] = {}
        self._spanned: object = None  # what those are of
        if isinstance(solver, TransientSolver):
            steps = solver.series, self._timeline.sampled
            solver.add_readouts({k: SeriesReadout(v, *steps) for k, v in self._unknowns.items()})
        else:
            solver.add_readouts(self._unknowns)

    def error_of_span(self, snapshots: Snapshots, weights: Array, aim: float) -> float:
        """Return the greatest among the parts of the solution."""
        if self._spanned != (key := (len(snapshots.points), snapshots.columns, aim)):
            self._find_spans(snapshots, weights, aim)
            self._spanned = key
        return max(float(span.errors[-1]) for span in self._spans.values())

    def _find_spans(self, snapshots: Snapshots, weights: Array, aim: float) -> None:
        most = MOST_VECTORS // len(self._unknowns)
        self._frozen = self._frozen or FrozenVectors(
            self._timeline, self._forms, self._grid, self._unknowns, self._given, snapshots
        )
        weights = np.pad(
            weights,
            (0, len(snapshots.points) - len(weights)),
            constant_values=CHOSEN * weights.mean(),
        )
        self._spans, lifted = {}, self._weights_of_lifts(snapshots)
        for name in self._unknowns:
            series, owners = snapshots.with_tangents(name)
            is_known = np.ones(len(series), bool)
            if snapshots.columns:
                is_known[len(weights) :] = np.isfinite(snapshots.tangents[name].norms())
            own = lifted * is_known[:, None, None]
            parts = PartSnapshots(series, owners, own, self._frozen.lifts[name], weights)
            self._spans[name] = PartSpan.of(parts, most, aim)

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
        solve = (size**2 * channels / 3 + 1000) * (5 * self._timeline.shown[-1] + 15)
        step = self._sampler.model.work() / (len(self._timeline.times) - 1)
        return 2000 * solve + 2000 * size**3 + 20 * step + 5e8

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
        assert self._frozen is not None
        inputs, comm = self._sampler.inputs, self._grid.comm
        errors = {name: span.error_for(aim) for name, span in self._spans.items()}
        bases = Bases.of(self._spans, aim, self._frozen.maker)
        self._spans, self._spanned = {}, None  # which are as large as the solves
        frame = bases.frame(self._timeline, self._frozen.given(errors), self._unknowns)
        maker = SystemMaker(frame, bases, snapshots.points, self._grid)
        system, held_out = maker.make(self._regions, self._forms)
        frame = frame.of_basis(bases.rows[-1])
        frame.vectors[-SKETCHED:] = 0  # no state has any of them
        del maker, bases
        reducer = StepOutputs(
            self._sampler, frame, self._tabulator, system, min(*errors.values(), 0.1)
        )
        names = self._timeline.problem.outputs
        outputs = {name: reducer.reduced(name, snapshots.outputs[name]) for name in names}
        usual = system.solve_once(draw_points(inputs, system.usual_draws), comm)
        return Reduction(
            system, outputs, None, _or_mean(held_out, usual), unit=max(errors.values())
        )


def _or_mean(solutions: Solutions, draws: Solutions) -> Solutions:
    """Where a system has failed, its error counts as if it had predicted the mean."""
    failed = solutions.have_failed
    return Solutions(
        solutions.points,
        np.where(failed[:, None], draws.coordinates.mean(axis=0), solutions.coordinates),
        np.where(failed, np.nanmax(draws.residuals), solutions.residuals),
    )
