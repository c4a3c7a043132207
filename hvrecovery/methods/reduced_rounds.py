"""Solve and reduce in rounds, until a reduced model meets its tolerance or the budget ends."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..errors import InputError
from ..inputs.designs import design_weights
from ..sampling.sampler import Snapshots
from ..types import Array
from .reduced_statistics import Assessment
from .rounds import Rounds
from .study import Study
from .tangent_choice import TangentChoice

if TYPE_CHECKING:
    from ..pde.reduced.reduction import Reduction

FIRST_BATCH = 12
LEAST_CHOSEN = 4  # solves at the worst points, before the model is made again
USUAL_EXCESS = 1.3  # of a reduced model's error over that of the best combination of its basis


class AnyReducer(Protocol):
    """`aim` is an error over the standard deviation, below which no effort is wanted; or 0."""

    #: Whether its basis takes each solve whole, and its expansions are as good as exact.
    is_linear: bool
    #: A tolerance over the first aim.
    margin: float

    def error_of_span(self, snapshots: Snapshots, weights: Array, aim: float) -> float:
        """Return the held-out solves' distance from a basis, over their standard deviation."""

    def needs_too_many_vectors(self) -> bool:
        """Return whether the latest span is poor, though it has all the vectors that it may."""

    def work(self, aim: float) -> float:
        """Count roughly the work of a model on the latest span, with its statistics."""

    def reduce(self, snapshots: Snapshots, aim: float) -> "Reduction":
        """Project the problem on the snapshots that `error_of_span` has just had."""


class Irreducible(InputError):
    """A model has no reduced one, for that `reason`."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason}. Use --method hv, which is hv.recover.")
        self.reason = reason


def reducer_for(study: Study) -> AnyReducer:
    """Make it before the study is prepared."""
    model = study.sampler.model
    if not model.has_forms:
        raise Irreducible("a reduced model projects a Problem's forms, and a Model has none")
    if model.runs_python:
        raise Irreducible(
            "a reduced model projects the forms alone, and cannot follow before_solve="
        )
    with study.clock.phase("setup"):
        from ..pde.reduced.formulas import NoExpansion
        from ..pde.reduced.quadrature.reducer import QuadratureReducer
        from ..pde.reduced.reducer import Reducer

        try:
            return (Reducer if model.is_linear_system() else QuadratureReducer)(study.sampler)
        except NoExpansion as reason:
            raise Irreducible(f"the form cannot be reduced: {reason}") from None


class ReducedRounds:
    """It may go on from some `snapshots` at the design's first points.

    Projecting costs assemblies, so it waits until the solves' span promises to be enough. Until
    then the solves are at the design's points, and from then on where the residual is worst.
    """

    def __init__(
        self,
        study: Study,
        reducer: AnyReducer,
        tangents: TangentChoice | None,
        rounds: Rounds,
        snapshots: Snapshots | None = None,
    ) -> None:
        self._study, self._reducer, self._rounds = study, reducer, rounds
        self._solver = tangents or study
        self.snapshots = snapshots
        self.chosen = 0  # of the snapshots: the last, which are not at the design's points
        self._tried = np.zeros((study.attempted, len(study.inputs)))
        if snapshots:
            self._tried[snapshots.numbers] = snapshots.points

    def run(self, draws: int | None, aim: float = 0.0) -> Assessment:
        """`aim` may say what error is small enough, if there is no tolerance."""
        study, rounds, reducer = self._study, self._rounds, self._reducer
        budget, tolerance = rounds.budget, rounds.tolerance
        self._solve_design(budget if tolerance is None else min(FIRST_BATCH, budget))
        aim = tolerance / reducer.margin if tolerance else aim
        while True:
            count, snapshots = len(self._tried), self.snapshots
            assert snapshots is not None
            designed = snapshots.points[: len(snapshots.points) - self.chosen]
            weights = design_weights(study.inputs, designed, study.design)
            with study.phase("reduction"):
                best = study.comm.bcast(reducer.error_of_span(snapshots, weights, aim))
                shortfall = USUAL_EXCESS * best / tolerance if tolerance else 0
                is_early = shortfall > 1 and count < budget and not self.chosen
                if is_early and not _is_saturated(rounds.history, count, best):
                    rounds.add(count, error_of_span=best)
                    assessment = None
                else:
                    assessment = Assessment(
                        self._reduced(snapshots, aim), snapshots, weights, study
                    )
                    rounds.add(count, error_of_span=best, error_vs_std=assessment.estimate(draws))
            if assessment is None:
                self._solve_design(min(budget, _next_count(rounds.history, shortfall)))
            elif tolerance is None or rounds.is_met or self._has_stalled(aim):
                return assessment
            else:
                aim = self._mend(assessment, aim, best)

    def _mend(self, assessment: Assessment, aim: float, best: float) -> float:
        """Solve where the model is worst, unless its span is good enough. Return the next aim."""
        rounds, count = self._rounds, len(self._tried)
        assert rounds.tolerance is not None
        more = count // (4 if rounds.error > 5 * rounds.tolerance else 10)
        if not self._reducer.is_linear:  # whose models cost far more
            more = count // 2
            if not assessment.has_unseen_draws:
                share = np.clip(0.7 * rounds.tolerance / rounds.error, 0.1, 0.7)
                if best <= (aim := share * max(aim, min(best, rounds.tolerance))):
                    return aim
        if more := min(max(LEAST_CHOSEN, more), rounds.budget - count):
            self.chosen += self._solve(assessment.worst_points(more, self._tried))
        return aim

    def _reduced(self, snapshots: Snapshots, aim: float) -> "Reduction":
        from ..pde.reduced.formulas import NoExpansion

        try:
            return self._reducer.reduce(snapshots, aim)
        except NoExpansion as reason:
            raise Irreducible(f"the form cannot be reduced: {reason}") from None

    def _solve_design(self, count: int) -> None:
        if count > (done := len(self._tried)):
            self._solve(self._study.design_points(done, count - done))

    def _solve(self, points: Array) -> int:
        """Return how many solves have succeeded."""
        done = len(self._tried)
        self._tried = np.vstack([self._tried, points])
        self._study.sampler.check_memory(len(self._tried))
        solved = self._solver.solve(points, last=len(self._tried) == self._rounds.budget)
        solved = replace(solved, numbers=done + solved.numbers)
        self.snapshots = solved if self.snapshots is None else self.snapshots.joined(solved)
        return len(solved.points)

    def _has_stalled(self, aim: float) -> bool:
        """Whether neither more solves nor more vectors and points would help the model."""
        history = self._rounds.history
        built = [step for step in history if "error_vs_std" in step][-3:]
        is_stuck = len(built) == 3 and built[-1]["error_vs_std"] > built[0]["error_vs_std"] / 2
        if self._reducer.is_linear:
            is_spanned = all(step["error_of_span"] <= 1e-9 for step in built[1:])
            return self._rounds.is_spent or (is_stuck and is_spanned)
        count, best = history[-1]["samples"], history[-1]["error_of_span"]
        is_final = self._rounds.is_spent or _is_saturated(history, count, best)
        return is_stuck or (is_final and best > aim)

    def record(self, assessment: Assessment) -> dict[str, Any]:
        """Return its part of the run's record."""
        rounds = self._rounds
        record = {"reduced": assessment.describe(), **rounds.record()}
        if not rounds.is_over:
            cause = "its greatest number of vectors or of points is the limit, as at a moving front"
            if self._reducer.is_linear:
                cause = "the precision of the solves is the limit"
            caution = (
                f"The run ended {rounds.shortfall}. More solves add nothing to the basis, "
                f"so {cause}."
            )
            record |= {"stopped_by": "precision", "warnings": [caution]}
        record["warnings"][:0] = assessment.cautions()
        return record


def _is_saturated(history: list[dict[str, Any]], count: int, best: float) -> bool:
    """Whether the span explains much, but twice the solves have hardly brought it any closer."""
    earlier = [step["error_of_span"] for step in history if 2 * step["samples"] <= count]
    return bool(earlier) and 0.8 * earlier[-1] < best < 0.3


def _next_count(history: list[dict[str, Any]], shortfall: float) -> int:
    """Most of the way to where the recent rate of convergence makes up the shortfall."""
    last = history[-1]
    earlier = history[max(0, len(history) - 3)]
    further = last["samples"] / 2
    if earlier["error_of_span"] > last["error_of_span"] > 0:
        fall = math.log(earlier["error_of_span"] / last["error_of_span"])
        further = math.log(max(shortfall, 1)) / fall * (last["samples"] - earlier["samples"])
    least = max(2, last["samples"] / 16)
    return last["samples"] + math.ceil(np.clip(further, least, max(least, last["samples"] / 2)))
