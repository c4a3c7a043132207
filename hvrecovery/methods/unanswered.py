"""A study's samples that gave no answer, or lack a number, and what that leaves unknown."""

from collections.abc import Sequence

import numpy as np

from ..approximation.witnesses.failures import MOST_KEPT, Attempts, effect_of_failures
from ..data.output_screen import OutputScreen
from ..inputs.designs import design_weights
from ..inputs.inputs import Inputs
from ..parallel.comm import Comm
from ..sampling.sampler import Snapshots, present_rows
from ..surrogate.estimate import Estimate
from ..types import Array, Indices

MOST_LACKING = 2**16  # samples without one number, whose points are kept

#: The numbers and the points of some samples.
Batch = tuple[Indices, Array]


class Unanswered:
    """All ranks call each method together."""

    def __init__(self, inputs: Inputs, comm: Comm) -> None:
        self._inputs = inputs
        self.comm = comm
        self.chosen: Indices = np.zeros(0, int)  # the numbers of the samples that are no draws
        self._design = "random"
        self._weight = 0.0  # of all samples
        self._good: list[Batch] = []  # the first ones
        self._failed: list[Batch] = []
        self._lacking: dict[str, list[Batch]] = {}

    def see(self, snapshots: Snapshots, first: int, design: str) -> None:
        """Take in a batch of that design, whose samples are numbered from the `first`."""
        numbers, points = first + snapshots.numbers, snapshots.points
        self._design = design
        self._weight += design_weights(self._inputs, points, design).sum()
        if (room := 3 * MOST_KEPT - _count(self._good)) > 0:
            self._good.append((numbers[:room], points[:room]))
        if failures := snapshots.failures:
            failed = np.array([each.point for each in failures])
            self._failed.append((first + np.array([each.sample for each in failures]), failed))
            self._weight += design_weights(self._inputs, failed, design).sum()
        for name, values in snapshots.outputs.items():
            if (
                values.inner.layout.total == 1
                and _count(self._lacking.get(name, [])) < MOST_LACKING
            ):
                rows = np.delete(np.arange(len(points)), present_rows(values))
                self._lacking.setdefault(name, []).append((numbers[rows], points[rows]))

    def attempts(self, lacking: str | None = None) -> Attempts | None:
        """Return None if none has failed; or if a name is given, if none is `lacking` that number.

        Those then count as failures too.
        """
        without = self._lacking.get(lacking or "", [])
        if not _count(without if lacking else self._failed):
            return None
        failed, where = map(np.concatenate, zip(*self._failed, *without, strict=True))
        numbers, points = map(np.concatenate, zip(*self._good, strict=True))
        is_good = ~np.isin(numbers, failed)
        numbers, points = np.r_[numbers[is_good], failed], np.vstack([points[is_good], where])
        has_failed = np.arange(len(numbers)) >= is_good.sum()
        weights = design_weights(self._inputs, points, self._design)
        is_draw = ~np.isin(numbers, self.chosen)
        is_draw |= not (is_draw & has_failed).any()  # chosen points are then the only sign of them
        total = self._weight - weights[~is_draw].sum()
        return Attempts.of(self._inputs, points, weights * is_draw, has_failed, total)


def _count(batches: list[Batch]) -> int:
    return sum(len(numbers) for numbers, _ in batches)


def _worst(
    levels: Sequence[Unanswered], lacking: str | None = None
) -> tuple[Attempts | None, bool]:
    """Return the attempts with the most failures that depend on the inputs, and whether any do."""
    every = [attempts for each in levels if (attempts := each.attempts(lacking))]
    related = [each for each in every if levels[0].comm.bcast(each.are_related())]
    return max(related or every, key=lambda each: each.share, default=None), bool(related)


def allow_for_unanswered(
    estimates: Sequence[Estimate], levels: Sequence[Unanswered], screens: dict[str, OutputScreen]
) -> str:
    """Widen the errors by what the solves of any level leave unknown, and say what failures mean.

    A result that cannot tell the runs which have a value counts the others as failed.
    """
    attempts, is_related = _worst(levels)
    for each in estimates:
        screen, own, widens = screens[each.name], attempts, is_related
        if not each.has_gaps():
            each.accuracy.diagnostics.masks_gaps = (
                bool(each.space.shape and screen.has_gaps()) or None
            )
            if (found := _worst(levels, each.name))[0]:
                own, widens = found
        if own and widens:
            each.allow_for_failures(own, screen.ranges_in(each.space))
    return effect_of_failures(attempts, is_related=is_related) if attempts else ""
