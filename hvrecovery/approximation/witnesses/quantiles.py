"""Quantiles and exceedances from the better witness, with their intervals.

Both come from one quantile function for each value, so they agree with each other.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from ...types import Array, Indices
from ..approximation import Approximation
from ..draws import Draws, SortedDraws
from .solves import STANDARD_ERRORS, WINDOW, SolvedValues

FARTHEST = 30.0  # the logit of a level that stands for 0 or 1
SLIGHT = 0.1  # of the solves' standard error
RARER = 30
ROUGH = 0.1  # of the standard deviation: a response with more error does not know the output's sign


def _interpolated(x: Array, knots: Array, values: Array) -> Array:
    """Interpolate each row linearly between its own ascending knots."""
    least, rows = knots[:, :1], 2 * np.arange(len(knots))[:, None]
    span = knots[:, -1:] - least
    span[span == 0] = 1
    places = np.clip((x - least) / span, 0, (knots[:, -1:] - least) / span) + rows
    return np.interp(places, ((knots - least) / span + rows).ravel(), values.ravel())


class EmpiricalLaws:
    """The law of each row of weighted values. It goes on beyond them with exponential tails."""

    def __init__(self, values: Array, weights: Array) -> None:
        weights = np.broadcast_to(weights, values.shape)
        likeliest = np.take_along_axis(values, weights.argmax(axis=1, keepdims=True), axis=1)
        mean = likeliest + np.sum(weights * (values - likeliest), axis=1, keepdims=True)
        values = np.where(weights > 0, values, mean)
        order = np.argsort(values, axis=1)
        values, weights = (np.take_along_axis(each, order, axis=1) for each in (values, weights))
        logits = _logits(np.cumsum(weights, axis=1) - weights / 2).clip(3 - FARTHEST, FARTHEST - 3)
        logits = np.maximum.accumulate(logits, axis=1)
        self.ends, edges = values[:, [0, -1]], logits[:, [0, -1]]
        sides = np.array([-1, 1])
        slopes = np.abs(self.ends - _interpolated(edges - 2 * sides, logits, values)) / 2
        far = self.ends + slopes * (sides * FARTHEST - edges)
        self._values = np.column_stack([far[:, 0], values, far[:, 1]])
        self._logits = np.pad(logits, [(0, 0), (1, 1)], constant_values=(-FARTHEST, FARTHEST))

    def quantile(self, levels: Array) -> Array:
        return _interpolated(_logits(levels), self._logits, self._values)

    def level(self, values: Array) -> Array:
        return expit(_interpolated(values, self._values, self._logits))


def _logits(levels: Array) -> Array:
    return logit(levels.clip(expit(-FARTHEST), expit(FARTHEST)))


class BestQuantiles:
    """Those of a few values. Each has a row, in the `levels` that are given and in the results.

    The response's `draws` have root-mean-square `errors`, as a column. The `solved` values are the
    other witness, if there is one, and their interval `narrows` the response's if they are real. A
    value that few of them have may have the `rare_spread`. With the probability `unknown` a value
    is anywhere in its `ranges`.
    """

    def __init__(
        self,
        draws: SortedDraws,
        errors: Array,
        solved: SolvedValues | None = None,
        *,
        keeps_sign: bool = False,
        narrows: bool = True,
        rare_spread: float = 0.0,
        unknown: float = 0.0,
        ranges: Array | None = None,
    ) -> None:
        has_limits = solved is not None and np.isfinite(solved.limits).any()
        self._draws = draws.within(solved.limits) if solved and has_limits else draws
        self._errors = errors if solved is None else np.maximum(errors, solved.error)
        self._solved = solved
        self._keeps_sign = keeps_sign
        self._narrows = narrows
        self._rare_spread = rare_spread
        self._unknown = unknown
        self._ranges = ranges

    @cached_property
    def _laws(self) -> tuple[EmpiricalLaws, EmpiricalLaws, Array]:
        """Those of the solves and of their predictions, and the trust in the latter."""
        solved = self._solved
        assert solved is not None
        return (
            EmpiricalLaws(solved.true, solved.shares),
            EmpiricalLaws(solved.predicted, solved.predicted_shares),
            solved.trust(self._errors, np.sqrt(solved.moments[1])),
        )

    def _among_solves(self, levels: Array, own: Array) -> Array:
        """Return the levels at which the solves have these quantiles of the response."""
        _, predicted, trust = self._laws
        return levels + trust * (predicted.level(own) - levels)

    def at(self, levels: Array) -> Array:
        own, solved = self._draws.at(levels), self._solved
        if solved is None:
            return own
        true, _, trust = self._laws
        among = self._among_solves(levels, own)
        window = WINDOW * trust * solved.is_whole * np.sqrt(among * (1 - among) / solved.count)
        best = np.clip(own, true.quantile(among - window), true.quantile(among + window))
        if self._keeps_sign:  # a tail that the solves do not reach stays positive if they all are
            least = true.ends[:, :1]
            is_bent = (solved.error > ROUGH * np.sqrt(solved.moments[1])) | ~solved.is_whole
            is_bent = is_bent & (best < least) & (least > 0)
            ratios = np.divide(best, least, out=np.ones_like(best), where=is_bent)
            best = np.where(is_bent, least * np.exp(ratios - 1), best)
        most = 3 * self._errors * np.sqrt(len(solved.weights))  # a sure response is not moved
        most = np.where(solved.is_whole, most, np.inf)
        return np.clip(best, own - most, own + most)

    def end(self, levels: Array, side: int) -> Array:
        """Return the lower or the upper end of each quantile's interval, for a side of ∓1."""
        moved = levels + side * self._unknown
        inside = moved.clip(0, 1)
        count = self._draws.count
        noise = 2 * np.sqrt(inside * (1 - inside) / count)
        tails = np.maximum(np.minimum(inside, 1 - inside), 1 / count)
        # No error of that mean square can move a whole tail further.
        end = self._draws.at((inside + side * noise).clip(0, 1)) + side * self._errors / tails**0.5
        if solved := self._solved:  # whose gaps the response's error does not cover
            rare = STANDARD_ERRORS * self._rare_spread * (1 - self._laws[2]) / solved.count
            own, theirs = side * end, side * self._end_by_solves(inside, side)
            if self._narrows:
                end = side * np.where(solved.is_whole, np.minimum(own, theirs), theirs + rare)
            else:
                end = side * np.where(solved.is_whole, own, np.maximum(own, theirs + rare))
        if self._ranges is not None:
            utmost = side * np.maximum(side * end, side * self._ranges[:, [(side + 1) // 2]])
            end = np.where(moved == inside, end, utmost)
        return side * np.maximum(side * end, side * self.at(levels))

    def _end_by_solves(self, levels: Array, side: int) -> Array:
        solved, (true, predicted, trust) = self._solved, self._laws
        assert solved is not None
        among = self._among_solves(levels, self._draws.at(levels))
        limits = zip(true.quantile(among).T, predicted.quantile(among).T, strict=True)
        errors = np.hstack(
            [
                solved.standard_error(
                    solved.true > ours[:, None], solved.predicted > theirs[:, None], trust
                )
                for ours, theirs in limits
            ]
        )
        plain = np.sqrt(among * (1 - among) / solved.count)  # also where all solves are alike
        errors = np.maximum(errors, (1 - trust) * plain)
        noise = 2 * np.sqrt(levels * (1 - levels) / self._draws.count)
        ends = among + side * (
            np.hypot(STANDARD_ERRORS * errors, noise) + (3 - 2 * solved.is_whole) / solved.count
        )
        # Where too few solves lie beyond it to bound it, their tail goes on to a far rarer level.
        return true.quantile(np.clip(ends, among / RARER, 1 - (1 - among) / RARER))

    def share_above(self, limits: Array, side: int = 0) -> Array:
        """Return the probability of exceeding a column of limits, or for a `side` an end of it."""
        count = self._draws.count
        if self._solved is not None:  # values that equal the limit have lost digits to compression
            limits = limits + 1e-7 * np.ptp(self._solved.true, axis=1, keepdims=True)
        low, high = np.zeros(limits.shape, int), np.full(limits.shape, count)
        while (low < high).any():
            middle = np.minimum((low + high) // 2, count - 1)
            levels = middle / max(count - 1, 1)
            is_above = (self.end(levels, side) if side else self.at(levels)) > limits
            low, high = np.where(is_above, low, middle + 1), np.where(is_above, middle, high)
        return 1 - np.minimum(low, high) / count


def _blocks(output: Approximation, draws: Draws) -> Iterator[tuple[Indices, BestQuantiles]]:
    """Yield those of the fitted values, a few nodes at a time.

    Values whose error is slight beside the solves' standard error are not compared with those.
    """
    accuracy, transform = output.accuracy, output.space.transform
    errors, failed, solves = output.nodal_errors(fitted=True), accuracy.failed, accuracy.solves
    is_doubtful = np.zeros(len(errors), bool)
    if solves and (worth := accuracy.solves_are_worth):
        is_doubtful = errors > SLIGHT * np.sqrt(output.statistics.fitted_variance / worth)
        is_doubtful |= solves.chance_missing(len(errors)) > 0
    for run, ordered in draws.in_order(len(solves.points) if solves and is_doubtful.any() else 0):
        for has_solves in np.unique(is_doubtful[run]):
            rows = is_doubtful[run] == has_solves
            nodes = run.start + np.flatnonzero(rows)
            block = BestQuantiles(
                ordered[rows],
                errors[nodes, None],
                output.solved_values(nodes, fitted=True) if has_solves else None,
                keeps_sign=transform.is_linear,
                narrows=bool(solves and solves.are_real),
                rare_spread=(accuracy.diagnostics.missing_spread or 0)
                if transform.is_linear
                else 1,
                unknown=failed.attempts.most if failed else 0.0,
                ranges=transform.fitted(np.c_[failed.least[nodes], failed.greatest[nodes]])
                if failed
                else None,
            )
            yield nodes, block


def _by_node(
    output: Approximation,
    draws: Draws,
    shape: tuple[int, int],
    find: Callable[[Indices, BestQuantiles, int], Array],
) -> Array:
    table = np.empty((*shape, len(output.offset)))
    for nodes, block in _blocks(output, draws):
        for row, side in zip(table, (0, -1, 1), strict=False):
            row[:, nodes] = find(nodes, block, side).T
    return table


def best_quantiles(output: Approximation, draws: Draws, levels: Array, *, ends: bool) -> Array:
    """Return (1, levels, nodes) quantiles, or with their lower and upper `ends` (3, levels, nodes).

    Like `best_exceedances`, this needs no communication.
    """

    def find(nodes: Indices, block: BestQuantiles, side: int) -> Array:
        own = np.tile(levels, (len(nodes), 1))
        return block.end(own, side) if side else block.at(own)

    table = _by_node(output, draws, (1 + 2 * ends, len(levels)), find)
    return output.space.transform.finite_values(table)


def best_exceedances(output: Approximation, draws: Draws, limits: Array, *, ends: bool) -> Array:
    """Return the same for the probabilities of exceeding some rows of limits."""
    fitted = output.space.transform.fitted(limits)

    def find(nodes: Indices, block: BestQuantiles, side: int) -> Array:
        return block.share_above(fitted[:, nodes].T, side)

    return _by_node(output, draws, (1 + 2 * ends, len(limits)), find)
