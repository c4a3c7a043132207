"""From the first solves, pick the default fit, that fit with derivatives, or a reduced model."""

from dataclasses import replace
from typing import Any

from ..approximation.approximation import Approximation
from ..approximation.reduced.system import NoReducedSolution
from ..errors import InputError
from ..fitting.settings import FitSettings
from ..inputs.designs import design_weights
from ..sampling.failures import compiling
from ..sampling.sampler import Snapshots, present_rows
from ..surrogate.surrogate import Surrogate, surrogates_of
from ..wording import counted, error_percent, listed, percent
from .recover import FIRST_BATCH, RecoveryRounds
from .reduce import TOLERANCE
from .reduced_rounds import AnyReducer, Irreducible, ReducedRounds, reducer_for
from .rounds import Rounds
from .study import Study
from .tangent_choice import cheap_tangents

PILOTS = (12, 24)  # solves, after which it may pick, before the fit's own first round
LEAD = 3  # by which the solves' span must beat the fit, for a reduced model to be made
FAR_BETTER = 300  # than the fit: beyond that, a linear problem's basis takes no more solves
EXACT = 1e-6  # of the standard deviation: a fit that needs no rival
MOST_UNSOLVED = 0.01  # of the draws, at which a reduced model that is kept may have no value
TANGENT = 0.05  # the work of one, in solves
AFFORDABLE = 1e11  # work, of some minutes, that is allowed even where the solves take less


class MethodChoice:
    """The same solves serve every method. All ranks call each method together."""

    def __init__(self, study: Study, rounds: Rounds) -> None:
        self._study, self._rounds = study, rounds
        self._reducer: AnyReducer | None = None
        self._hidden: list[str] = []  # the readouts that only the reducer needs
        self._held_out: dict[str, float] = {}  # the reduced model's errors at the solves
        self._reason = "a Model has no forms to reduce"  # for having no reduced model
        kept = self._add_reducer() if study.sampler.model.has_forms else None
        tangents = cheap_tangents(study)
        self._recovery = RecoveryRounds(
            study, FitSettings(), rounds, tangents, None, hidden=self._hidden, kept=kept
        )

    def _add_reducer(self) -> int | None:
        """Return how many snapshots there must be room for, if that is less than the budget."""
        sampler, rounds = self._study.sampler, self._rounds
        outputs, size = set(sampler.solver.readouts), sampler.memory_for(1)
        try:
            with compiling("a reduced model"):
                self._reducer = reducer_for(self._study)
            added = (
                sampler.solver.readouts.keys()
                - outputs
                - {k for k, _ in sampler.solver.peaks.values()}
            )
            self._hidden += sorted(added)
            sampler.check_memory(
                min(rounds.budget, FIRST_BATCH) if rounds.tolerance else rounds.budget
            )
        except InputError as error:
            self._reason = _reason_in(error)
            self._reducer = None
            sampler.solver.drop_readouts(self._hidden)
        return rounds.budget * size // sampler.memory_for(1) if rounds.tolerance else None

    def run(self) -> Surrogate:
        recovery, rounds = self._recovery, self._rounds
        if recovery.tangents:
            self._weigh_tangents(recovery.solve(min(PILOTS[0], rounds.budget)))
        pilots = PILOTS if rounds.tolerance else [FIRST_BATCH] * recovery.may_choose
        early = [count for count in pilots if count < rounds.budget and self._reducer]
        while True:
            fits = recovery.fit(recovery.solve(early.pop(0))) if early else recovery.round()
            if self._is_promising(recovery.worst_error(fits)):
                recovery.keep_to_design()
                if rounds.tolerance or rounds.history:
                    if found := self._reduced(fits):
                        return found
                    self._drop_reducer()
                    early.clear()
                    if rounds.tolerance:  # it may have made more solves
                        continue
            if rounds.history and rounds.is_over:
                return self._fitted(fits)

    def _drop_reducer(self) -> None:
        if self._reducer:
            self._reducer, sampler = None, self._study.sampler
            sampler.solver.drop_readouts(self._hidden)
            self._study.screening.drop(self._hidden)
            for name in self._hidden:
                del sampler.spaces[name]
            snapshots = self._recovery.snapshots
            self._recovery.snapshots = snapshots and snapshots.without(self._hidden)

    def _fitted(self, fits: list[Approximation]) -> Surrogate:
        what = "the fit with derivatives" if self._recovery.tangents else "the default fit"
        return self._recovery.finish(fits, choice=f"{what}, since {self._reason}")

    def _span_error(self, snapshots: Snapshots, aim: float) -> float:
        """Return the reducer's `error_of_span`; or 1, if it has none."""
        study, reducer = self._study, self._reducer
        if reducer is None:
            return 1.0
        if any(len(present_rows(each)) < len(each) for each in snapshots.outputs.values()):
            self._reason = "some solves lack an output"
            return 1.0
        weights = design_weights(study.inputs, snapshots.points, study.design)
        try:
            with study.phase("reduction"), compiling("a reduced model"):
                return study.comm.bcast(reducer.error_of_span(snapshots, weights, aim))
        except InputError as error:
            self._reason = _reason_in(error)
            return 1.0

    def _weigh_tangents(self, snapshots: Snapshots) -> None:
        """They stay if they lower the best method's error by more than they raise the work."""
        recovery = self._recovery
        plain = replace(snapshots, columns=(), tangents={})
        with_them, without = (
            min(recovery.worst_error(recovery.fit(each)), LEAD * self._span_error(each, 0))
            for each in (snapshots, plain)
        )
        if with_them * (1 + TANGENT * len(snapshots.columns)) > without:
            recovery.tangents, recovery.snapshots = None, plain

    def _is_promising(self, fitted: float) -> bool:
        """Return whether a reduced model is worth making, beside a fit with that error."""
        study, rounds, reducer = self._study, self._rounds, self._reducer
        if reducer is None or len(self._recovery.chosen):
            self._drop_reducer()
            return False
        assert self._recovery.snapshots is not None
        count, tolerance = study.attempted, rounds.tolerance
        if fitted <= (tolerance or EXACT) and rounds.history:
            self._reason = f"its error is {error_percent(fitted)} after {count} solves"
            return False
        aim = tolerance / reducer.margin if tolerance else self._aim(fitted)
        span = self._span_error(self._recovery.snapshots, aim)
        if span < 1 and reducer.needs_too_many_vectors():
            self._reason = "a reduced model would need too many vectors, as it does at a front"
        elif span < 1:
            self._reason = (
                f"after {count} solves its error is {error_percent(fitted)}, and a reduced "
                f"model's would be over {error_percent(span)}"
            )
        if (LEAD * span > fitted and span > aim) or reducer.needs_too_many_vectors():
            return False
        solve, making = study.sampler.model.work(), reducer.work(aim)
        self._reason = f"making a reduced model is as much work as {making / solve:,.0f} solves"
        if not tolerance:
            return making <= max(AFFORDABLE, LEAD * rounds.budget * solve)
        for_fit = max(FIRST_BATCH, count * fitted / tolerance)
        for_basis = count * max(1, span / aim) ** 0.5
        return for_fit > rounds.budget or for_basis + making / solve < for_fit

    def _reduced(self, fits: list[Approximation]) -> Surrogate | None:
        """Return the better of the two for each output, or None if no reduced model can be made.

        If that misses the tolerance, the fit goes on.
        """
        study, recovery, tolerance = self._study, self._recovery, self._rounds.tolerance
        assert self._reducer is not None
        aim, own = self._aim(recovery.worst_error(fits)), Rounds(self._rounds.budget, tolerance)
        before = study.attempted
        rounds = ReducedRounds(study, self._reducer, recovery.tangents, own, self._enough(aim))
        try:
            assessment = rounds.run(None, aim)
            if assessment.unsolved_share > MOST_UNSOLVED:
                share = percent(assessment.unsolved_share)
                raise NoReducedSolution(
                    f"a reduced model does not converge at {share} of the draws"
                )
            with study.phase("statistics"):
                models = {each.name: each.without_mesh for each in assessment.models()}
        except (InputError, NoReducedSolution) as error:
            self._reason, models = _reason_in(error), {}
        if rounds.snapshots and study.attempted > before:
            recovery.snapshots = rounds.snapshots.first(
                len(rounds.snapshots.points) - rounds.chosen
            )
            fits = recovery.fit()
        if not models:
            return None
        self._held_out = assessment.held_out_errors
        record: dict[str, Any] = {"reduced": assessment.describe()}
        self._drop_reducer()
        best = self._best(fits, models)
        if tolerance and recovery.worst_error(best) > tolerance and not own.is_spent:
            self._rounds.add(study.attempted, error_vs_std=recovery.worst_error(fits))
            while not self._rounds.is_spent and recovery.worst_error(best) > tolerance:
                best = self._best(fits := recovery.round(), models)
            self._rounds.history[-1]["error_vs_std"] = recovery.worst_error(best)
            record |= self._rounds.record()
        elif tolerance:
            own.history[-1]["error_vs_std"] = recovery.worst_error(best)
            record |= own.record()
        record["warnings"] = assessment.unsolved() + record.get("warnings", [])
        return self._finished(best, fits, models, record)

    def _aim(self, fitted: float) -> float:
        """Return the error at which a basis of whole solves needs no more. Others have none."""
        is_linear = self._reducer and self._reducer.is_linear
        return min(fitted / FAR_BETTER, TOLERANCE) if is_linear else 0.0

    def _enough(self, aim: float) -> Snapshots | None:
        """Return the snapshots; but of a linear problem, whose basis takes each, just enough."""
        snapshots, reducer = self._recovery.snapshots, self._reducer
        if snapshots and reducer and reducer.is_linear and not self._rounds.tolerance:
            count = FIRST_BATCH
            while (
                count < min(len(snapshots.points), 400)
                and self._span_error(snapshots.first(count), aim) > aim
            ):
                count *= 2
            return snapshots.first(count)
        return snapshots

    def _best(
        self, fits: list[Approximation], models: dict[str, Approximation]
    ) -> list[Approximation]:
        pairs = [(each, models.get(each.name, each)) for each in fits]
        wins = [_is_better(ours, self._held_out.get(fit.name), fit) for fit, ours in pairs]
        return [
            pair[int(each)] for pair, each in zip(pairs, self._study.comm.bcast(wins), strict=True)
        ]

    def _finished(
        self,
        best: list[Approximation],
        fits: list[Approximation],
        models: dict[str, Approximation],
        record: dict[str, Any],
    ) -> Surrogate:
        recovery = self._recovery
        reduced = [each for each in best if each is models.get(each.name)]
        if not reduced:
            error = error_percent(recovery.worst_error(list(models.values())))
            self._reason = f"a reduced model of the same solves has an error of {error}"
            self._rounds.add(self._study.attempted, error_vs_std=recovery.worst_error(fits))
            return self._fitted(fits)
        names = [each.name for each in reduced]
        ours, theirs = (
            recovery.worst_error([each for each in outputs if each.name in names])
            for outputs in (reduced, fits)
        )
        which = "" if len(reduced) == len(best) else f" for {listed(names, 4)}"
        why = f"whose error is {error_percent(ours)} where the fit's is {error_percent(theirs)}"
        if ours > theirs:
            why = "which shows cases that the fit has not seen"
        solves = counted(self._study.attempted, "solve")
        record["choice"] = f"a reduced model{which}, {why}, after {solves}"
        if recovery.tangents:
            record["derivatives"] = recovery.tangents.describe()
        self._study.unanswered.chosen = recovery.chosen
        return self._study.finish("rb", surrogates_of(best), recovery.settings(), **record)


def _is_better(reduced: Approximation, held_out: float | None, fit: Approximation) -> bool:
    """Both are judged at the solves. What a reduced model adds for cases that no solve has met, the
    fit has missed too, as it has any variation that only the equations show.
    """
    ours, theirs = reduced.accuracy.validation, fit.accuracy.validation
    if ours is None or theirs is None:
        return theirs is None
    error = held_out if reduced.stand_in and held_out is not None else ours.absolute
    return error < max(theirs.absolute, ours.fluctuation / 3 - theirs.fluctuation)


def _reason_in(error: Exception) -> str:
    reason = error.reason if isinstance(error, Irreducible) else str(error)
    return reason.split(". ")[0].rstrip(".")
