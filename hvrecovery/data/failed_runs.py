"""Find the solves that have failed without saying so: by a marker, or by an early end.

One solve alone cannot show either, so they are judged a batch at a time, beside the earlier ones.
"""

import numpy as np

from ..errors import SolveError
from ..hilbert.vector import HilbertVector
from ..sampling.markers import is_marked
from ..types import Array
from .missing import likely_marker, may_be_marker
from .output_screen import ranges_of

LEAST_RUNS = 10  # of a number; among fewer, only an unmistakable marker stands out
MOST_RUNS = 2000  # that later ones are set beside
SAME_TIME = 1e-6
IN_A_STUDY = "give it missing = {}"
IN_PYTHON = "make it hv.Output(value, missing={})"
OVERSHOOT = 0.01  # of the end, by which adaptive steps may miss it


def about_marker(name: str, marker: float, remedy: str) -> str:
    return (
        f"the output {name} has {marker:g}, which looks like a marker for a missing value. If it "
        f"is one, {remedy.format(f'{marker:.7g}')}; if it is data, {remedy.format('[]')}"
    )


class MarkerScreen:
    """Looks for markers of missing values in one output. The `remedy` says how to declare one.

    A value that has a marker in every run, as an inactive cell does, is a constant and no failure.
    """

    def __init__(self, name: str, remedy: str) -> None:
        self._name = name
        self._remedy = remedy
        self._ranges = np.zeros((0, 2))  # the least and greatest value of earlier, good runs
        self._constant: dict[float, np.ndarray] = {}  # by marker, where every run has had it

    def failed(self, values: HilbertVector) -> dict[int, str]:
        """The rows that have a marker, with a reason for each. All ranks call this."""
        block, comm = values.block, values.inner.layout.comm
        if not len(block):
            return {}
        ranges = ranges_of(block, comm)
        reasons: dict[int, str] = {}
        markers = list(self._constant)
        while markers or (markers := self._new_markers(values, ranges, reasons)):
            marker = markers.pop()
            marked = is_marked(block, [marker])
            if marker not in self._constant:
                is_taken = bool(is_marked(self._ranges, [marker]).any())
                self._constant[marker] = np.asarray(marked.all(axis=0) & (not len(self._ranges)))
            else:
                is_taken = any(comm.allgather((self._constant[marker] & ~marked).any()))
            if is_taken:
                raise SolveError(
                    f"some samples were taken as data, but in them {self._why(marker)}."
                )
            is_failed = np.any(
                comm.allgather((marked & ~self._constant[marker]).any(axis=1)), axis=0
            )
            reasons |= dict.fromkeys(np.flatnonzero(is_failed).tolist(), self._why(marker))
        good = np.delete(ranges, list(reasons), axis=0)
        self._ranges = np.vstack([self._ranges, good[~np.isnan(good[:, 0])]])[:MOST_RUNS]
        return reasons

    def _new_markers(
        self, values: HilbertVector, ranges: Array, failed: dict[int, str]
    ) -> list[float]:
        layout = values.inner.layout
        ends = np.vstack([self._ranges, np.delete(ranges, list(failed), axis=0)])
        ends = ends[~is_marked(ends, list(self._constant)) & ~np.isnan(ends)]
        suspects = [ends.min(), ends.max()] if len(ends) else []
        if not any(may_be_marker(value, layout.total) for value in suspects):
            return []
        pool = np.r_[np.delete(values.block, list(failed), axis=0).ravel(), self._ranges.ravel()]
        pool = pool[~is_marked(pool, list(self._constant))]
        if not (found := likely_marker(pool, ends, layout.total, layout.comm)):
            return []
        is_unmistakable = found[0] <= -888 or found[0] >= 1e30
        has_enough = (len(self._ranges) + len(ranges)) * layout.total >= LEAST_RUNS
        return [float(found[0])] if is_unmistakable or has_enough else []

    def _why(self, marker: float) -> str:
        return about_marker(self._name, marker, self._remedy)

    def caution(self) -> str:
        """Return a caution about constant markers."""
        if kept := [m for m in self._constant if is_marked(self._ranges, [m]).any()]:
            return f"In the same places of every sample, {self._why(kept[0])}."
        return ""


class EndScreen:
    """Looks for runs that end early, in an output that is a run's last step.

    Runs that all end at times of their own are kept.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._times = np.zeros(0)
        self._first = np.inf  # the earliest end among the runs that were taken
        self._last = -np.inf

    def failed(self, times: Array) -> dict[int, str]:
        """The rows that have ended early, with a reason for each."""
        known = np.r_[self._times, times]
        self._times = known[:MOST_RUNS]
        end, slack = _planned_end(known)
        if self._first < end - slack:
            raise SolveError(f"some samples were taken as data, but {self._why(self._first, end)}.")
        is_early = times < end - slack
        self._first = times[~is_early].min(initial=self._first)
        self._last = times[~is_early].max(initial=self._last)
        return {row: self._why(times[row], end) for row in np.flatnonzero(is_early).tolist()}

    def _why(self, time: float, end: float) -> str:
        return (
            f"the run ended at the time {time:g}, and others at {end:g}, so {self._name} is not "
            "its last value. If runs may end at a steady state or an event, give the output "
            "may_end_early = true"
        )

    def caution(self) -> str:
        if not self._last - self._first > OVERSHOOT * abs(self._last):
            return ""
        return (
            f"{self._name} was taken at times from {self._first:g} to {self._last:g}. If the runs "
            "end at a steady state or an event, give the output may_end_early = true. Otherwise "
            "give its time as a number, and those that stop before it will count as failed."
        )


def _planned_end(times: Array) -> tuple[float, float]:
    """Return the planned end and its slack: the latest time if more runs reach it than by chance,
    or else the usual.
    """
    if len(times) < 3:
        return -np.inf, 0.0
    is_last = times >= times.max() - (slack := SAME_TIME * abs(times.max()))
    others = np.unique(times[~is_last], return_counts=True)[1]
    by_chance = min(3 * others.mean(), len(times) / 4) if len(others) > 1 else 1
    if np.count_nonzero(is_last) > max(1, by_chance):
        return float(times.max()), float(slack)
    usual = float(np.median(times))
    is_usual = np.abs(times - usual) <= OVERSHOOT * abs(usual)
    return (usual, OVERSHOOT * abs(usual)) if is_usual.mean() > 0.5 else (-np.inf, 0.0)
