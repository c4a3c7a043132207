"""The stepped system of all solves, and each solve's prediction by one that has not seen it."""

from dataclasses import replace

import numpy as np

from ....approximation.reduced.stepped_system import SteppedSystem
from ....approximation.reduced.system import Solutions
from ....inputs.designs import Stream, generator
from ....parallel.collective_errors import errors_on_all_ranks, on_root
from ....parallel.comm import any_size
from ....parallel.layout import RankGrid
from ....sampling.failures import compiling
from ....types import Array
from ..projection import Forms
from .candidates import CandidatePoints, FormRegion
from .frame import Bases, Frame
from .rule import RuleMaker
from .spans import folds_of
from .training import Trainer


class SystemMaker:
    """The solves are at the `points`. All ranks call each method together."""

    def __init__(self, frame: Frame, bases: Bases, points: Array, grid: RankGrid) -> None:
        self._frame, self._bases, self._points, self._grid = frame, bases, points, grid
        self._folds = folds_of(len(points))

    def make(self, regions: list[FormRegion], forms: Forms) -> tuple[SteppedSystem, Solutions]:
        """The predictions are in the frame of the system of all solves.

        The ranks divide the folds. The first fold's system then gives further states for the last.
        """
        frame, bases, comm = self._frame, self._bases, self._grid.comm
        trainer = Trainer(frame, bases, forms, self._grid)
        training = trainer.between_solves(self._points)
        mixtures = generator(0, Stream.STATISTICS).standard_normal((8, len(bases.rows[-1])))
        probes = mixtures @ bases.rows[-1] @ frame.vectors[: frame.size]
        variables = frame.variables(training.states.only(slice(8)))
        with compiling("the terms of a reduced model"):
            candidates = CandidatePoints.of(regions, frame.vectors, probes, variables)
        with errors_on_all_ranks(comm):
            maker = RuleMaker(frame, candidates, training)
            mine = {
                k: self._system(maker, k) for k in range(comm.rank, len(bases.rows) - 1, comm.size)
            }
            held_out = {fold: self._held_out(system, fold) for fold, system in mine.items()}
        found = {k: v for part in any_size(comm).allgather(held_out) for k, v in part.items()}
        places = np.argsort(np.argsort(self._folds, kind="stable"))
        coordinates = np.vstack([found[fold].coordinates for fold in sorted(found)])[places]
        residuals = np.concatenate([found[fold].residuals for fold in sorted(found)])[places]
        del maker
        training = training.joined(
            trainer.at_draws(any_size(comm).bcast(mine.get(0)), bases.rows[0])
        )
        system = on_root(comm, lambda: self._system(RuleMaker(frame, candidates, training), -1))
        return system, Solutions(self._points, coordinates, residuals)

    def _system(self, maker: RuleMaker, fold: int) -> SteppedSystem:
        """Return the one without that fold, or for −1 with all."""
        bases, timeline, given = self._bases, self._frame.timeline, self._frame.given
        basis, is_seen = bases.rows[fold], self._folds != fold
        rule = maker.rule(basis, is_seen)
        usual = np.sqrt(np.mean(SteppedSystem.trailing(bases.solves @ bases.rows[-1].T) ** 2))
        return SteppedSystem(
            regions=rule.regions,
            weights=rule.weights,
            boundary=given.boundary.weights,
            initial=given.initial.weights,
            motion=given.motion.weights,
            clock=timeline.clock,
            shown=timeline.shown,
            solved=self._points[is_seen],
            starts=bases.solves[is_seen, 0] @ basis.T,
            usual_trailing=np.asarray(max(usual, 1.0)),
        )

    def _held_out(self, system: SteppedSystem, fold: int) -> Solutions:
        own, last = (self._frame.transition(self._bases.rows[k]) for k in (fold, -1))
        solutions = system.attempt(self._points[self._folds == fold])
        states = solutions.coordinates.reshape(-1, system.width) @ own @ last.T
        return replace(solutions, coordinates=states.reshape(len(solutions.points), -1))
