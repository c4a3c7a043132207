"""A surrogate's statistics, each from the better of its response and its solves."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..approximation.approximation import Approximation
from ..approximation.draws import checked_probabilities
from ..approximation.statistics import Statistics
from ..approximation.validation import SampleMoments
from ..approximation.witnesses.failures import Attempts, FailedSolves
from ..approximation.witnesses.moments import BestMoments, best_moments
from ..approximation.witnesses.quantiles import best_exceedances, best_quantiles
from ..cautions import warn
from ..checks import check_count, real_array
from ..errors import InputError
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import SERIAL
from ..parallel.memory import require_memory
from ..report.record import LEVELS, Record
from ..types import Array
from .estimate import NO_INTERVALS, Estimate

LEAST_HITS = 10  # draws in a tail, below which its probability is not resolved


class OutputLaw(Estimate):
    """The law of an output that has an `approximation`: its moments, quantiles and exceedances."""

    approximation: Approximation

    def __init__(self, approximation: Approximation) -> None:
        super().__init__(approximation.inputs, approximation.space, approximation.name)
        self.approximation = approximation
        self.accuracy = approximation.accuracy

    def check_holds_everywhere(self) -> None:
        """Refuse a question about the inputs' whole law, if it was fitted in a corner of that."""
        if any(each.accuracy.diagnostics.is_near_posterior for each in self.outputs.values()):
            raise InputError(
                "this predictor was fitted near a posterior, and knows nothing of the rest of the "
                "prior. Ask the posterior itself, or fit the model over the prior with `recover`."
            )

    @property
    def statistics(self) -> Statistics:
        """Those under the law of its `inputs`."""
        self.check_holds_everywhere()
        return self.approximation.statistics

    @property
    def usual_draws(self) -> int:
        """How many draws `quantile` and `exceedance` use, unless they are told."""
        return self.approximation.statistics.usual_draws

    @property
    def moments_from(self) -> str:
        """Whose mean and standard deviation it gives: "polynomial", "draws" or "samples".

        The first are exact for a polynomial of the output itself, and the second are from draws of
        any other response. Both are corrected where the solves contradict them. If the fit is
        hardly better than the mean, they are the samples' own.
        """
        own = self.approximation.statistics.source
        return "samples" if self.accuracy.samples_are_better else own

    @cached_property
    def _moments(self) -> BestMoments:
        self.check_holds_everywhere()
        return best_moments(self.approximation)

    def _mean(self) -> Array:
        return self._moments.mean.copy()

    def _variance(self) -> Array:
        return self._moments.variance.copy()

    def _moment_ends(self) -> tuple[Array, Array] | None:
        ends = self._moments.mean_ends.copy(), self._moments.std_ends.copy()
        return ends if self.accuracy.measures else None

    def _chance_missing(self) -> Array:
        solves, size = self.accuracy.solves, self.space.inner.layout.size
        return solves.chance_missing(size) if solves else np.zeros(size)

    def allow_for_failures(self, attempts: Attempts, ranges: Array) -> None:
        """Its statistics assume that the failed solves have any values that it can predict."""
        output, accuracy = self.approximation, self.accuracy
        own = best_moments(output)
        predictor = None if accuracy.samples_are_better else output.without_mesh
        accuracy.failed = FailedSolves.of(
            attempts, self.space, ranges, (own.mean, own.variance), predictor
        )
        if accuracy.solves and predictor:
            points, weights = (x[attempts.has_failed] for x in (attempts.points, attempts.weights))
            gaps = output.every_gap_at(points)
            accuracy.solves = accuracy.solves.with_unsolved(
                points, weights, predictor.response(points), gaps
            )

    def sample_mean(self, *, local: bool = False) -> Array:
        """The mean field of the samples themselves, which needs no fit.

        Parameters
        ----------
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.

        Raises
        ------
        InputError
            If the surrogate was not made from samples of the inputs' law.
        """
        return self.space.present(self._of_samples().mean, local)

    def sample_std(self, *, local: bool = False) -> Array:
        """The standard deviation of each nodal value over the samples themselves.

        Parameters
        ----------
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.

        Raises
        ------
        InputError
            If the surrogate was not made from samples of the inputs' law.
        """
        return self.space.present(np.sqrt(self._of_samples().variance), local)

    def _of_samples(self) -> SampleMoments:
        solves = self.accuracy.solves
        if self.accuracy.samples is None or (solves and not solves.are_real):
            raise InputError("this surrogate has no record of samples from the inputs' law.")
        return self.accuracy.samples

    def quantile(
        self, probabilities: ArrayLike, *, draws: int | None = None, local: bool = False
    ) -> Array:
        """Quantiles of each nodal value. It warns of a tail that the draws do not resolve.

        Parameters
        ----------
        probabilities : array_like
            Between 0 and 1.
        draws : int, optional
            How many quasi-random draws of the surrogate to use; by default 16,384, or those
            that a reduced model keeps.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            A field for each probability.
        """
        return self.space.present(self._quantiles(probabilities, draws, ends=False)[0], local)

    def quantile_interval(self, probabilities: ArrayLike, *, draws: int | None = None) -> Array:
        """Ends that hold each true quantile in about 95 of 100 studies.

        Parameters
        ----------
        probabilities, draws
            As for `quantile`.

        Returns
        -------
        ndarray
            In the shape of the quantiles, with the lower and the upper end along a new last axis.

        Raises
        ------
        InputError
            If the method has no error estimate.
        """
        return self._as_interval(self._quantiles(probabilities, draws, ends=True))

    def _quantiles(self, probabilities: ArrayLike, draws: int | None, *, ends: bool) -> Array:
        levels = checked_probabilities(probabilities)
        draws = self.usual_draws if draws is None else draws
        drawn = self.statistics.draws(draws)
        table = best_quantiles(self.approximation, drawn, levels.ravel(), ends=ends)
        tails = np.minimum(levels, 1 - levels).ravel()
        if tails.min(initial=1) * draws < LEAST_HITS:
            self._warn_of_resolution(f"the {levels.flat[tails.argmin()]:.12g} quantile", draws)
        return table.reshape(len(table), *levels.shape, table.shape[-1])

    def _as_interval(self, table: Array) -> Array:
        if not self.accuracy.measures:
            raise InputError(NO_INTERVALS)
        return np.moveaxis(self.space.present(table[1:], False), 0, -1)

    def exceedance(
        self, threshold: ArrayLike, *, draws: int | None = None, local: bool = False
    ) -> Array:
        """The probability that each value is above a limit. It warns if the draws resolve none.

        Parameters
        ----------
        threshold : array_like
            A number, or a field with each value's own limit.
        draws : int, optional
            How many quasi-random draws of the surrogate to use; by default 16,384, or those
            that a reduced model keeps.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            In the output's shape.
        """
        table = self._exceedances([threshold], draws, ends=False, local=local)
        return self.space.present(table[0, 0], local)

    def exceedance_interval(self, threshold: ArrayLike, *, draws: int | None = None) -> Array:
        """Ends that hold each true probability in about 95 of 100 studies.

        Parameters
        ----------
        threshold, draws
            As for `exceedance`.

        Returns
        -------
        ndarray
            In the output's shape, with the lower and the upper end along a new last axis.

        Raises
        ------
        InputError
            If the method has no error estimate.
        """
        return self._as_interval(self._exceedances([threshold], draws, ends=True)[:, 0])

    def _exceedances(
        self, thresholds: list[Any], draws: int | None, *, ends: bool, local: bool = False
    ) -> Array:
        space, output = self.space, self.approximation
        limits = np.empty((len(thresholds), len(output.offset)))
        for row, each in zip(limits, thresholds, strict=True):
            share = space.share(np.asarray(each)) if np.ndim(each) else each  # without masked NaN
            with errors_on_all_ranks(space.comm):
                row[:] = real_array("the threshold", share)
        draws = self.usual_draws if draws is None else draws
        table = best_exceedances(output, self.statistics.draws(draws), limits, ends=ends)
        for each, limit, shares in zip(thresholds, limits, table[0], strict=True):
            # Most nodes of a map are far from the limit. It is unresolved if even the nearest are.
            varying = output.fields.any(axis=0) & np.isfinite(space.transform.fitted(limit))
            rarer = np.minimum(shares, 1 - shares)[varying].max(initial=-1)
            if not local:
                rarer = max(space.comm.allgather(rarer))
            if 0 <= rarer * draws < LEAST_HITS:
                text = "the threshold" if np.ndim(each) else f"{float(np.asarray(each)):g}"
                self._warn_of_resolution(f"the probability of exceeding {text}", draws)
        return table

    def _add_law(
        self, record: Record, probabilities: list[float], thresholds: list[float], draws: int | None
    ) -> None:
        """Give a record those maps with their intervals, and a number its histogram."""
        ends, tables = bool(self.accuracy.measures), {}
        if probabilities:
            record.stacks["probabilities"] = np.array(probabilities)
            tables["quantiles"] = self._quantiles(probabilities, draws, ends=ends)
        if thresholds:
            record.stacks["thresholds"] = np.array(thresholds)
            tables["exceedance"] = self._exceedances(thresholds, draws, ends=ends)
        for key, table in tables.items():
            for suffix, maps in zip(("", "_low", "_high"), table, strict=False):
                record.stacks[key + suffix] = self.space.present(maps, False)
        if self.space.shape == ():
            drawn, count = self.statistics.draws(self.usual_draws), self.usual_draws
            every = np.linspace(0, 1, count)
            (record.draws,), (usual, *intervals) = (
                self.space.present(best_quantiles(self.approximation, drawn, x, ends=wanted), False)
                for x, wanted in ((every, False), (np.array(LEVELS), ends))
            )
            record.numbers["quantiles"] = usual.tolist()
            if ends:
                record.numbers["quantile_intervals"] = np.transpose(intervals).tolist()

    def _warn_of_resolution(self, what: str, draws: int) -> None:
        warn(
            f"{draws:,} draws do not resolve {what} of {self.name}: they tell no tail below "
            f"a probability of {LEAST_HITS / draws:.1g}. Take more draws, or ask "
            "`hvrecovery risk` or hv.probability, which reach far smaller ones.",
            self.space.comm,
        )

    def draw(self, count: int, *, local: bool = False) -> Array:
        """Evaluate the surrogate at quasi-random points, always the same ones.

        Parameters
        ----------
        count : int
            How many.
        local : bool
            Give this rank's slice of the flattened field, without communication.

        Returns
        -------
        ndarray
            A field for each point.

        Raises
        ------
        InputError
            If they would not fit in memory.
        """
        check_count("draws", count, 1, 2**24)
        layout = self.space.inner.layout
        comm = SERIAL if local else layout.comm
        values = layout.size if local else comm.size * math.prod(self.space.shape)
        remedy = "Take fewer; quantile and exceedance hold only a few nodes at a time."
        needed = 24.0 * count * values  # gathering and unmasking them take a copy each
        require_memory(needed, comm, f"drawing {count:,} fields", remedy)
        return self.space.present(self.statistics.draws(count).values(), local)
