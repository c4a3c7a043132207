"""What the solves showed of an output, carried over to draws under other laws of its inputs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..approximation.approximation import Approximation
from ..approximation.draws import draw_points
from ..approximation.validation import Tally
from ..approximation.witnesses.failures import Attempts, FailedSolves
from ..approximation.witnesses.solves import WINDOW, KeptSolves
from ..parallel.layout import in_runs
from ..types import Array
from .gaps import note_gaps

DRAWS = 1024
WORTH = 0.25  # of the solves' own, since only some of those lie near the new draws


def carry_solves(
    output: Approximation, result: Approximation, to_old: Callable[[Array], Array]
) -> None:
    """Give the `result` of a change the failures, the gaps and any rough errors near its draws.

    `to_old` gives those as points of the `output`. All ranks call this.
    """
    old, space = output.accuracy, output.space
    points = draw_points(result.inputs, DRAWS)
    original, weights = to_old(points), np.ones(DRAWS)
    is_rough = space.comm.bcast(old.worst_vs_std * np.sqrt(old.solves_are_worth) > WINDOW)
    if old.solves and old.samples and (is_rough or old.solves.gaps is not None):
        predicted = result.response(points)
        true = predicted + (old.solves.true - old.solves.predicted)[output.nearest_solves(original)]
        is_solved = np.ones(DRAWS, bool)
        result.accuracy.solves = KeptSolves(
            points, weights, true, predicted, is_solved, None, False
        )
        tally = Tally(space.inner)
        for rows in in_runs(true, 64):
            values = np.minimum(
                space.transform.finite_values(rows @ output.fields + output.offset), 1e70
            )
            tally.add(values, 0 * values)
        result.accuracy.samples = replace(
            tally.moments(), count=max(2.0, WORTH * old.solves_are_worth)
        )
        if (gaps := output.every_gap_at(original)) is not None:
            note_gaps(result, gaps, points[:0], weights[:0])
    if (failed := old.failed) and (has_failed := failed.attempts.are_near(original)).any():
        share = float(has_failed.mean())
        most = min(1.0, share * failed.attempts.most / failed.attempts.share)
        attempts = Attempts(result.inputs, points, weights, has_failed, share, most)
        moments = result.statistics.mean(), result.statistics.variance()
        ranges = np.array([failed.least, failed.greatest])
        result.accuracy.failed = FailedSolves.of(attempts, space, ranges, moments, result)
