"""A sweep whose solves another program makes, several at a time."""

import time
from collections.abc import Generator

import numpy as np

from ..parallel.stopping import requested
from ..types import Array, Indices
from .dispatcher import Dispatcher, Run
from .interface import Job
from .member import Member
from .store_session import StoreSession
from .sweep import OUT_OF_TIME, MemberResults, Sweeper, Turn


class ProgramSweeper(Sweeper):
    """A signal ends the runs under way at once, since each may have hours to go.

    It keeps no journal: if this process dies, no sample is to blame.
    """

    def __init__(
        self, member: Member, dispatcher: Dispatcher, session: StoreSession | None, deadline: float
    ) -> None:
        super().__init__(member, session, deadline)
        self._dispatcher = dispatcher
        self._under_way: dict[Run, int] = {}  # with the number of each in this sweep

    def _turns(
        self, points: Array, fresh: Indices, results: MemberResults
    ) -> Generator[Turn, None, None]:
        dispatcher = self._dispatcher
        waiting = self._take_over_early_runs(points, fresh, results)
        tasks = self._queue.tasks(len(waiting), singly=True)
        drawn = len(fresh) - len(waiting)
        has_more = True
        try:
            while self._under_way or has_more:
                while has_more and dispatcher.has_room:
                    if self._is_late() or (task := next(tasks, None)) is None:
                        has_more = False
                        break
                    number = waiting[task]
                    job = Job(results.first + number, points[number], tuple(results.columns))
                    self._under_way[dispatcher.start(job)] = number
                    drawn = len(fresh) - len(waiting) + task + 1
                if not self._under_way and not has_more:
                    break
                made = sum(self._collect(run, results) for run in dispatcher.wait(self._under_way))
                yield Turn(made, max(0, drawn - len(self._under_way) * self._grid.members))
            yield Turn(0, 0)  # so that the reason to stop is looked at
        finally:
            if self._under_way:
                self._under_way.clear()
                dispatcher.program.cancel()

    def _take_over_early_runs(
        self, points: Array, fresh: Indices, results: MemberResults
    ) -> list[int]:
        """Return the fresh points that no member has started yet."""
        early = self._dispatcher.early
        usable = [run for run in early if set(results.columns) <= set(run.job.columns)]
        waiting = fresh.tolist()
        started = self._grid.ensemble.allgather([run.job.point for run in usable])
        for member, theirs in enumerate(started):
            for k, point in enumerate(theirs):
                if len(equal := np.flatnonzero((points[waiting] == point).all(axis=1))):
                    number = waiting.pop(equal[0])
                    if member == self._grid.member:
                        self._under_way[usable[k]] = number
                        early.remove(usable[k])
        return waiting

    def _collect(self, run: Run, results: MemberResults) -> bool:
        """Take in a run that has ended, unless it is tried again."""
        if run.error and requested():  # the signal has also reached the program
            return False
        job = run.job._replace(columns=tuple(results.columns))
        take = self._dispatcher.program.take
        if not self._dispatcher.settle(run, lambda _, outcome: take(job, outcome)):
            return False
        self._record(self._under_way.pop(run), job.point, results, run.reason, run.seconds)
        return True

    def _reason_to_stop(self) -> str:
        if not self._under_way:
            return super()._reason_to_stop()
        is_over = self._solves and time.monotonic() > self._deadline
        return requested() or (OUT_OF_TIME if is_over else "")
