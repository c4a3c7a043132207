"""What a surrogate's own solves say of an event, and what those without an answer leave open."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...approximation.approximation import Approximation
from ...approximation.draws import SortedDraws, draw_points
from ...approximation.witnesses.failures import Attempts
from ...approximation.witnesses.quantiles import BestQuantiles
from ...approximation.witnesses.solves import WINDOW, SolvedValues, in_common
from ...types import Array
from .predicted import Predicted

DRAWS = 2**14
RESOLVED = 100 / DRAWS  # the least probability that those tell well


@dataclass(frozen=True, eq=False)
class SolvedMargins:
    """The margin's law by the `best` witness and by the surrogate's `own` draws, if it is rough.

    `unanswered` has the solves that failed for certain inputs, and those that lack a value which
    could decide the event.
    """

    best: BestQuantiles | None
    own: SortedDraws | None
    unanswered: list[Attempts]
    is_met: bool = False  # by some solve, though a rough surrogate may not meet it there

    @classmethod
    def of(
        cls, predicted: Predicted, outputs: Mapping[str, Approximation], sign: int
    ) -> "SolvedMargins":
        """The margin is times that `sign`. All ranks of the outputs call this."""
        accuracies = [each.accuracy for each in outputs.values()]
        unanswered = [each.failed.attempts for each in accuracies if each.failed][:1]
        kept = [each.solves for each in accuracies if each.solves]
        if len(kept) < len(outputs):
            return cls(None, None, unanswered)
        solves = dict(zip(outputs, in_common(kept), strict=True))
        first, inputs = next(iter(solves.values())), next(iter(outputs.values())).inputs
        worth = min(each.solves_are_worth for each in accuracies)
        is_rough = max(each.worst_vs_std for each in accuracies) * np.sqrt(worth) > WINDOW
        if not first.weights.any() or not (is_rough or any(v.gaps is not None for v in kept)):
            return cls(None, None, unanswered)

        true, places = predicted.of_coordinates({k: v.true for k, v in solves.items()})
        lacks = np.zeros(len(true), bool)
        for name, each in solves.items():
            if each.gaps is not None:
                space = outputs[name].space
                decides = np.zeros(space.shape, bool).ravel()
                decides[places] = True
                mine = each.gaps[:, np.flatnonzero(space.share(decides))].sum(axis=1) > 0
                lacks |= np.any(space.comm.allgather(mine), axis=0)
        if lacks.any():
            unanswered.append(Attempts.of(inputs, first.points, first.weights, lacks))
        if not is_rough:
            return cls(None, None, unanswered)
        held_out = predicted.of_coordinates({k: v.predicted for k, v in solves.items()})[0]
        true, held_out = (np.clip(sign * each[None], -1e70, 1e70) for each in (true, held_out))
        solved = SolvedValues(true, held_out, np.ones(true.shape, bool), first.weights, worth)
        own = SortedDraws(np.sort(sign * predicted(draw_points(inputs, DRAWS)))[None])
        return cls(
            BestQuantiles(own, np.zeros((1, 1)), solved, narrows=first.are_real),
            own,
            unanswered,
            bool(np.any(solved.true > 0)),
        )

    def probability(self, estimate: float, low: float, high: float) -> tuple[float, float, float]:
        """Return a surrogate's probability and its ends, as far as the solves allow them."""
        if self.best is None or self.own is None:
            return estimate, low, high
        best, least, most = (self.best.share_above(np.zeros((1, 1)), k).item() for k in (0, -1, 1))
        if abs(best - np.mean(self.own.deviations > 0)) > 2 / DRAWS:
            estimate, low, high = best, min(low, least), max(high, most)
        return estimate, max(low, least * (least > RESOLVED)), min(high, max(most, RESOLVED))

    def quantile(
        self, tail: float, estimate: float, low: float, high: float
    ) -> tuple[float, float, float]:
        """Return the same for the margin that is exceeded so often."""
        if self.best is None or self.own is None or tail < RESOLVED:
            return estimate, low, high
        level = np.array([[1 - tail]])
        best, least, most = self.best.at(level), self.best.end(level, -1), self.best.end(level, 1)
        if best != self.own.at(level):
            return best.item(), least.item(), most.item()
        return (
            estimate,
            min(max(low, least.item()), estimate),
            max(min(high, most.item()), estimate),
        )


def left_open(
    attempts: Attempts,
    passes: Callable[[Array], np.ndarray],
    usual: Array,
    failing: Array,
    probability: float,
    *,
    counts: bool = True,
) -> tuple[float, float]:
    """Return the probability that there is no answer: within the event, and outside it.

    A point is taken to have none if its nearest solve has none. That is tried at `usual` draws of
    the inputs, and at `failing` draws of the event, which has that probability. If the attempts'
    weights hold, it also `counts` those, with two standard errors.
    """
    inside = probability * float(np.mean(attempts.are_near(failing))) if len(failing) else 0.0
    outside = float(np.mean(attempts.are_near(usual) & ~passes(usual)))
    weights = attempts.weights[attempts.has_failed]
    if not counts or not weights.any():
        return inside, outside
    shares = weights * (attempts.share / weights.sum())
    is_inside = passes(attempts.points[attempts.has_failed])
    within, beyond = (
        float(x.sum() + 2 * np.linalg.norm(x)) for x in (shares[is_inside], shares[~is_inside])
    )
    return max(inside, within), max(outside, beyond)
