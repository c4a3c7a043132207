"""A model's solves for one event: their margins, and the polynomial that is fitted to them."""

from dataclasses import replace

import numpy as np

from ...approximation.approximation import Approximation
from ...approximation.witnesses.failures import Attempts
from ...errors import SolveError
from ...fitting.gaps import filled, is_positive
from ...fitting.settings import FitSettings
from ...fitting.surrogate_fit import fit_surrogate
from ...fitting.weighted_points import WeightedPoints
from ...hilbert.compression import compress_output
from ...hilbert.transforms import IDENTITY, LOGARITHM
from ...hilbert.vector import HilbertVector
from ...methods.study import Study
from ...sampling.sampler import Snapshots
from ...types import Array, Indices
from .event import Event, OutputEvent, Question
from .predicted import Predicted, predicted_margin
from .variables import Variables

REFIT_AT = 1.5  # times the solves of the last fit
BATCH = 16  # whole fields that are held at once


class EventSolves:
    """`u` and `margins` are those of the solves that gave an answer. All ranks call each method.

    Unless it is `scaled`, a field's margin keeps the output's unit.
    """

    def __init__(self, study: Study, question: Question, first: Array, *, scaled: bool) -> None:
        self._study = study
        self._variables = Variables(study.inputs)
        self._spaces = study.sampler.spaces
        question.check_name(self._spaces)
        solved = study.solve(first)
        self.event: Event = question.event(
            self._spaces, self._whole(solved, np.arange(5), list(self._spaces))
        )
        if scaled and isinstance(self.event, OutputEvent):
            space = self._spaces[self.event.name]
            block = np.ma.masked_invalid(solved.outputs[self.event.name].block)
            spreads = space.present(np.ma.filled(block.std(axis=0), 0), False)
            self.event.scale_by(np.ravel(spreads)[self.event.cells])
        self._snapshots: Snapshots | None = None
        self.u = np.zeros((0, len(study.inputs)))
        self.margins = np.zeros(0)
        self._unanswered = self.u
        self._is_first_answered = ~np.isnan(self._take(solved, study.inputs.scores(first)))
        self._fitted_at = 0
        self._predicted: Predicted | None = None
        self.outputs: dict[str, Approximation] = {}

    def _whole(self, solved: Snapshots, rows: Indices, names: list[str]) -> dict[str, Array]:
        rows = rows[rows < len(solved.points)]
        return {k: self._spaces[k].present(solved.outputs[k].block[rows], False) for k in names}

    def solve(self, u: Array) -> Array:
        """The margins there, with NaN where a solve has failed."""
        return self._take(self._study.solve(self._variables.points(u), may_fail=True), u)

    def recall(self, u: Array) -> bool:
        """Take in the store's other solves before solving at these points.

        Say if there were any.
        """
        return self.take_stored(self._study.recall(self._variables.points(u)))

    def take_stored(self, solved: Snapshots | None) -> bool:
        if solved is None:
            return False
        scores = self._study.inputs.scores(solved.points).clip(-9, 9)
        self._take(replace(solved, numbers=np.arange(len(scores))), scores)
        self._predicted = None
        return True

    def _take(self, solved: Snapshots, u: Array) -> Array:
        names = self.event.names
        margins = np.full(len(u), np.nan)
        for start in range(0, len(solved.points), BATCH):
            values = self._whole(solved, np.arange(start, start + BATCH), names)
            margins[solved.numbers[start : start + BATCH]] = self.event.margins(values)
        margins[~np.isfinite(margins)] = np.nan
        self._unanswered = np.vstack([self._unanswered, u[np.isnan(margins)]])
        rows = np.flatnonzero(~np.isnan(margins[solved.numbers]))
        kept = replace(
            solved,
            points=solved.points[rows],
            numbers=solved.numbers[rows],
            outputs={name: solved.outputs[name][rows] for name in names},
        )
        self._snapshots = self._snapshots.joined(kept) if self._snapshots else kept
        asked = u[kept.numbers]
        was_rounded = ~np.isclose(self._variables.points(asked), kept.points, 1e-9, 0).all(axis=1)
        asked[was_rounded] = self._study.inputs.scores(kept.points[was_rounded]).clip(-9, 9)
        self.u = np.vstack([self.u, asked])
        self.margins = np.r_[self.margins, margins[kept.numbers]]
        return margins

    def attempts(self) -> Attempts | None:
        """Return all solves, if those without an answer depend on the inputs.

        Only the first are draws from their law, and so have a weight.
        """
        first, u = self._is_first_answered, np.vstack([self.u, self._unanswered])
        weights = np.zeros(len(u))
        weights[: first.sum()] = weights[len(self.u) : len(self.u) + np.sum(~first)] = 1
        lacks = np.arange(len(u)) >= len(self.u)
        attempts = Attempts.of(self._study.inputs, self._variables.points(u), weights, lacks)
        return attempts if self._study.comm.bcast(attempts.are_related()) else None

    def predicted(self) -> Predicted:
        """The margin by polynomials of the outputs, which are refitted as the solves grow."""
        assert self._snapshots is not None
        if self._predicted is None or len(self.u) >= REFIT_AT * self._fitted_at:
            if len(self.u) < 5:
                raise SolveError(
                    "too few of the first solves gave a value to compare with the limit."
                )
            points = self._snapshots.points
            samples = WeightedPoints(self._study.inputs, points, "random")
            self.outputs = {name: self._fit(samples, name) for name in self.event.names}
            self._predicted = predicted_margin(self.event, self.outputs)
            self._predicted.watch(points[np.arange(1000) % len(points)], anew=True)
            self._fitted_at = len(self.u)
        self._predicted.watch(self._snapshots.points)
        return self._predicted

    def _fit(self, samples: WeightedPoints, name: str) -> Approximation:
        """A positive output is also tried in its logarithm."""
        assert self._snapshots is not None
        study = self._study
        values, space = self._snapshots.outputs[name], self._spaces[name]
        never = np.asarray(np.isnan(values.block).all(axis=0))
        if any(study.comm.allgather(never.any())):
            space = space.without(never)
            values = HilbertVector(values.block.compress(~never, axis=1), space.inner)
        values = filled(values, self._snapshots.points, study.inputs, log=False)
        fits = []
        for transform in (IDENTITY, LOGARITHM) if is_positive(values) else (IDENTITY,):
            own = replace(space, transform=transform)
            data = compress_output(values, own, name, 1e-6)
            fits.append(
                fit_surrogate(
                    samples, data, own, FitSettings(solver="adaptive"), seed=study.seed, name=name
                )
            )
        return fits[
            study.comm.bcast(int(np.argmin([each.accuracy.estimate_vs_std for each in fits])))
        ]
