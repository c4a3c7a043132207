"""Spend a budget of real solves where the posterior is.

Each round fits the readings of the solves near the posterior, draws from the posterior that this
gives, and solves there. At first the noise is taken to be much larger than it is,
so that the solves close in on sharp readings in steps over which a fit can be trusted. At the end,
draws that lie far from all solves are checked by further ones.

The readings are fitted on one rank, and so the points do not depend on the number of ranks.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import SolveError
from ...fitting.settings import LEAST_SAMPLES
from ...hilbert.inner import Weighted
from ...hilbert.space import Space
from ...hilbert.vector import HilbertVector
from ...methods.rounds import Rounds
from ...methods.study import Study
from ...parallel.collective_errors import on_root
from ...parallel.comm import allstack
from ...parallel.layout import Layout
from ...sampling.sampler import Snapshots
from ...types import Array, Indices
from .chains import FIRST_STEPS, ChainSampler
from .evidence import source_of_readings
from .likelihood import Likelihood, points_at
from .local_fit import LocalFit, fit_locally, has_cases, local_inputs
from .noise import Noise
from .observations import Readings
from .predictor_error import OutputError, PredictorError
from .untested import FittedSolves, untested

WIDENING = 1.3  # of the noise, so that the solves cover the posterior's edges
LEAST_SHRINKING = 4.0  # of the added noise, from one round to the next
ROUNDS_TO_CLOSE_IN = 4
LEAST_BATCH = 12
NEAR = 10.0  # times the latest solves' usual excess of squared misfit: others are not fitted
SOLVES_OF_EACH_CASE = 5
CHECKS = 3  # solves at a time, at draws that lie far from all others
SHARE_FOR_CHECKS = 1 / 15  # of the budget, up to four times `CHECKS`
OUTPUT_TOLERANCE = 0.05  # of an output's spread among the solves near the posterior


@dataclass(frozen=True, eq=False)
class Refined:
    """The `outputs`' fits, and that of the readings over their noise, with their `error`.

    `scores` are draws near the posterior, and `solves` are those that were fitted.
    """

    outputs: dict[str, LocalFit]
    of_readings: LocalFit
    error: PredictorError
    scores: Array | None
    solves: FittedSolves
    record: dict[str, Any]


class PosteriorRefinement:
    """All ranks call it together, on a study that is prepared for the `budget`."""

    def __init__(
        self, study: Study, readings: Readings, noise: Noise, budget: int, tolerance: float
    ) -> None:
        self._study = study
        self._readings = readings
        self._noise = noise
        self._budget = budget
        self._tolerance = tolerance
        self._rounds = Rounds(budget, tolerance)

        dimension = len(study.inputs)
        first = max(2 * LEAST_SAMPLES, budget // 8, min(2 * dimension, 3 * budget // 5))
        points = study.design_points(0, min(first, budget))
        stored = study.recall(points)  # which replace all but a few of these
        solved = study.solve(points[: max(LEAST_SAMPLES, len(points) - study.recalled)])
        self._snapshots = solved.joined(stored) if stored else solved
        self._values = self._read(self._snapshots)  # of the readings, at each solve
        self._latest = np.ones(len(self._values), bool)
        self._promised = np.full(len(self._values), np.inf)  # the misfits that a fit foretold
        self._checks: list[int] = []  # the solves that were made at far draws
        self._scores: Array | None = None
        self._level = 1.0  # of the noise, as far as it is known
        self._may_extend = True  # a fit that passes its test, until it is too wide for an output
        self._inputs = study.inputs
        self._fit_readings(np.flatnonzero(self._is_read))

    def run(self) -> Refined:
        study = self._study
        largest = float(np.sqrt(np.median(self._misfits[self._is_read]) / len(self._readings)))
        self._level = float(np.exp(self._noise.log_probabilities) @ self._noise.levels)
        shrinking = max(LEAST_SHRINKING, (largest / self._level) ** (1 / ROUNDS_TO_CLOSE_IN))
        extra = largest
        stopped_by = "budget"
        outputs = None
        at_posterior = 0
        for_checks = min(int(SHARE_FOR_CHECKS * self._budget), 4 * CHECKS)
        while (left := self._budget - for_checks - study.attempted) > 0:
            extra = min(extra / shrinking, 10 * self._likelihood.largest_error)
            count = max(LEAST_BATCH, self._budget // 12)
            if extra <= WIDENING * self._level or left < 2 * count:
                extra = 0.0
                count = max(count, at_posterior)
            if left < 1.5 * count:
                count = left
            missed = self._round(count, extra)
            at_posterior += count if extra == 0 else 0
            if missed is None:
                stopped_by = "tolerance"
                break
            outputs = None
            is_accurate = extra == 0 and max(missed, self._error) <= self._tolerance
            if is_accurate and not self._check_far_draws():
                outputs = self._fit_outputs()
                errors = [fit.output.accuracy.estimate_vs_std for fit in outputs.values()]
                if study.comm.bcast(max(errors) <= OUTPUT_TOLERANCE):
                    stopped_by = "tolerance"
                    break
                self._may_extend = False
        while stopped_by == "budget" and self._check_far_draws():
            outputs = None
        return self._result(outputs or self._fit_outputs(), stopped_by)

    @property
    def _error(self) -> float:
        """The present fit's, beside the noise."""
        return self._study.comm.bcast(self._likelihood.largest_error / self._level)

    @property
    def _solves(self) -> FittedSolves:
        """A check that came out as it was foretold agrees too, as one in a long tail does."""
        is_confirmed = np.zeros(len(self._values), bool)
        is_confirmed[self._checks] = (self._misfits <= 1.2 * self._promised + 1)[self._checks]
        agrees = self._judged | is_confirmed[self._fitted]
        agrees[np.argsort(self._misfits[self._fitted], kind="stable")[:LEAST_SAMPLES]] = True
        return FittedSolves(self._snapshots.points[self._fitted], self._study.comm.bcast(agrees))

    def _round(self, count: int, extra: float) -> float | None:
        """Solve and fit again. Return the old fit's error there, or None if no point is new."""
        study = self._study
        with study.phase("chains"), threadpool_limits(1):
            points = self._next_points(count, extra)
        if stored := study.recall(points):
            self._keep(stored, foretold=False)
            self._fit_readings(None)
            with study.phase("chains"), threadpool_limits(1):
                points = self._next_points(count, min(extra, 10 * self._likelihood.largest_error))
        if not len(points):
            return None
        misses, is_read = self._keep(study.solve(points))
        if not is_read.any():
            raise SolveError(
                f"none of {len(points)} solves near the posterior gave the readings. The model "
                "seems to fail at the inputs that would explain them."
            )
        missed = np.linalg.norm(misses, 2) / math.sqrt(len(misses)) / self._level
        self._latest = np.r_[np.zeros(len(self._values) - len(is_read), bool), is_read]
        missed = study.comm.bcast(float(missed))
        if missed <= self._tolerance and self._may_extend:
            self._fit_readings(self._fitted)
        else:
            self._fit_readings(None)
        noises = {"added_noise": extra / self._level, "missed_vs_noise": missed}
        self._rounds.add(study.attempted, **noises, error_vs_noise=self._error)
        return missed

    def _keep(self, solved: Snapshots, *, foretold: bool = True) -> tuple[Array, np.ndarray]:
        """Return the fit's whitened misses at further solves, and which of these gave the readings.

        Unless they were `foretold`, the fit had no say in where they lie.
        """
        values = self._read(solved)
        is_read = np.asarray(np.isfinite(values).all(axis=1))
        predicted = self._likelihood.predictions(solved.points) if len(values) else values
        self._snapshots = self._snapshots.joined(solved)
        self._latest = np.r_[self._latest, np.zeros(len(values), bool)]
        promised = np.where(is_read & foretold, self._misfit(predicted), np.inf)
        self._promised = np.r_[self._promised, promised]
        self._values = np.vstack([self._values, values])
        return self._noise.whiten(predicted - values)[is_read], is_read

    def _check_far_draws(self) -> bool:
        """If draws far from the solves matter, solve at a few and fit again. Say if that was so."""
        study = self._study
        count = min(CHECKS, self._budget - study.attempted)
        if count <= 0:
            return False
        with study.phase("chains"), threadpool_limits(1):
            stage = self._budget + study.attempted  # beyond those of the rounds
            target = self._likelihood.widened(0.0, WIDENING)
            sampler = ChainSampler(target, study.seed, stage, study.comm, self._scores)
            scores = sampler.run(FIRST_STEPS).reshape(-1, len(study.inputs))
            found = untested(target, scores, self._solves)
        if not study.comm.bcast(found.matters):
            return False
        random = np.random.default_rng([study.seed, stage])
        points = self._fresh_points(random.permutation(scores[found.is_far]), count)
        earlier = len(self._values)
        if not len(points) or not (is_read := self._keep(study.solve(points))[1]).any():
            return False
        self._checks += (earlier + np.flatnonzero(is_read)).tolist()
        self._scores = sampler.scores
        self._fit_readings(None)
        return True

    def _next_points(self, count: int, extra: float) -> Array:
        study = self._study
        stage = 1 + len(self._rounds.history)
        target = self._likelihood.widened(extra, WIDENING)
        sampler = ChainSampler(target, study.seed, stage, study.comm, self._scores)
        steps = 2 + math.ceil(3 * count / len(sampler.scores))
        scores = sampler.run(steps).reshape(-1, len(study.inputs))
        self._scores = sampler.scores
        random = np.random.default_rng([study.seed, stage])
        if not self._noise.is_known:
            levels = self._likelihood.draw_levels(points_at(study.inputs, self._scores), random)
            self._level = study.comm.bcast(float(np.quantile(levels, 0.25)))
        return self._fresh_points(random.permutation(scores), count)

    def _fresh_points(self, scores: Array, count: int) -> Array:
        """The first of these draws that differ from each other and from every solve."""
        study = self._study
        known = {point.tobytes() for point in self._snapshots.points}
        drawn = {point.tobytes(): point for point in points_at(study.inputs, scores)}
        fresh = [point for key, point in drawn.items() if key not in known][:count]
        return study.comm.bcast(np.reshape(fresh, (-1, len(study.inputs))))

    def _read(self, snapshots: Snapshots) -> Array:
        """The readings that each solve gives. Only the nodes that they touch are gathered."""
        values = np.zeros((len(snapshots.points), len(self._readings)))
        for name, weights in self._readings.weights.items():
            fields = snapshots.outputs[name]
            layout = fields.inner.layout
            nodes = np.unique(weights.indices)
            mine = nodes[layout.shares(nodes)[layout.comm.rank]] - layout.owned.start
            values += (weights[:, nodes] @ allstack(layout.comm, fields.block[:, mine].T)).T
        return values

    @property
    def _is_read(self) -> np.ndarray:
        return np.asarray(np.isfinite(self._values).all(axis=1))

    def _misfit(self, values: Array) -> Array:
        return np.sum(self._noise.whiten(values - self._readings.values) ** 2, axis=1)

    @property
    def _misfits(self) -> Array:
        return np.where(self._is_read, self._misfit(self._values), np.inf)

    def _choose_solves(self, earlier: Indices | None) -> tuple[Indices, np.ndarray]:
        """The solves to fit, and which of them lie where the error matters."""
        misfits = self._misfits
        ranked = np.argsort(misfits, kind="stable")[: np.count_nonzero(self._is_read)]
        if len(ranked) < LEAST_SAMPLES:
            missing = np.isnan(self._values).sum(axis=0).argmax()
            raise SolveError(
                f"only {len(ranked)} of {self._study.attempted} solves have a value for every "
                f"reading, which is too few. Most lack that of {self._readings.labels[missing]}."
            )
        latest = self._latest & self._is_read
        limit = misfits.min() + NEAR * (np.median(misfits[latest]) - misfits.min())
        # Keep solves that an earlier fit wrongly predicted to match the readings.
        chosen = latest | (np.minimum(misfits, self._promised) <= limit)
        chosen[ranked[: max(LEAST_SAMPLES, 2 * len(self._study.inputs))]] = True
        chosen[self._checks] = True
        if earlier is not None:
            chosen[earlier] = True
        for j, law in self._study.inputs.discrete.items():
            if has_cases(law):  # a fit that has never seen a case would take it for any other
                cases = law.nearest(self._snapshots.points[ranked, j])
                for case in np.unique(cases):
                    chosen[ranked[cases == case][:SOLVES_OF_EACH_CASE]] = True
        judged = chosen & (misfits <= np.quantile(misfits[latest], 0.9))
        judged |= latest & (misfits <= limit)
        return np.flatnonzero(chosen), judged[chosen]

    def _fit_readings(self, earlier: Indices | None) -> None:
        """Extend the fit to the `earlier` solves, or else make one in variables of its own."""
        study = self._study
        self._fitted, self._judged = study.comm.bcast(self._choose_solves(earlier))
        points = self._snapshots.points[self._fitted]
        if earlier is None:
            self._inputs = local_inputs(study.inputs, points)
        inner = Weighted(Layout.even(len(self._readings)))
        values = HilbertVector(self._values[self._fitted] / self._noise.std, inner)
        space = Space(inner, (len(self._readings),))
        others = np.setdiff1d(np.flatnonzero(self._is_read), self._fitted)
        anchors = self._snapshots.points[others], self._values[others] / self._noise.std
        with study.phase("recovery"), threadpool_limits(1):
            fit = on_root(
                study.comm,
                lambda: fit_locally(
                    self._inputs,
                    points,
                    values,
                    space,
                    "readings",
                    self._judged,
                    study.seed,
                    anchors=anchors,
                ),
            )
            is_held_out = ~np.isnan(fit.errors).any(axis=1)
            wanted = is_held_out & self._judged
            self._held_out = np.flatnonzero(wanted if wanted.any() else is_held_out)
            errors = fit.errors[self._held_out] @ fit.output.fields * self._noise.std
            self._of_readings = fit
            self._likelihood = Likelihood(
                study.inputs,
                [source_of_readings(fit.output, self._noise)],
                self._readings.values,
                self._noise,
                errors / math.sqrt(len(errors)),
            )

    def _fit_outputs(self) -> dict[str, LocalFit]:
        """Fit every output that enough of the solves have. The errors have a row for each solve."""
        study = self._study
        points = self._snapshots.points[self._fitted]
        fits = {}
        with study.phase("recovery"):
            for name, snapshots in self._snapshots.outputs.items():
                values, space = study.screens[name].usable(snapshots[self._fitted])
                has = np.ones(len(points), bool)
                if space.inner.layout.total == 1:
                    has = ~np.isnan(values.gather()[:, 0])
                if has.sum() >= LEAST_SAMPLES:
                    parts = points[has], values[has], space, name, self._judged[has]
                    fit = fit_locally(self._inputs, *parts, study.seed, convex=True)
                    errors = np.full((len(points), fit.errors.shape[1]), np.nan)
                    errors[has] = fit.errors
                    fits[name] = replace(fit, errors=errors)
        return fits

    def _result(self, fits: dict[str, LocalFit], stopped_by: str) -> Refined:
        """Each held-out solve is one mode of the error, in the readings and the outputs."""
        errors = {}
        for name, fit in fits.items():
            modes = fit.errors[self._held_out]
            shared = np.flatnonzero(~np.isnan(modes).any(axis=1))
            scale = np.ones(sum(self._study.comm.allgather(len(fit.output.offset))))
            errors[name] = OutputError(modes[shared] / math.sqrt(len(shared) or 1), scale, shared)
        count = len(self._fitted)
        return Refined(
            fits,
            self._of_readings,
            PredictorError(self._likelihood.errors, errors),
            self._scores,
            self._solves,
            {"stopped_by": stopped_by, "history": self._rounds.history, "samples_fitted": count},
        )
