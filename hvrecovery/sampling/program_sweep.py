"""A sweep whose solves another program makes, several at a time."""

import time
from collections.abc import Generator

import numpy as np

from ..errors import InputError
from ..parallel.stopping import Stopped, requested
from ..types import Array, Indices
from .dispatcher import Dispatcher, StartedJob
from .interface import Job
from .member import Member
from .program_store import ProgramStore
from .store_session import StoreSession
from .sweep import OUT_OF_TIME, MemberResults, Sweeper, Turn


class ProgramSweeper(Sweeper):
    """A signal ends the runs under way at once, since each may have hours to go.

    It keeps no journal: if this process dies, no sample is to blame. If the `store` is unchecked,
    the first sweep also attends to that check.
    """

    def __init__(
        self,
        member: Member,
        dispatcher: Dispatcher,
        session: StoreSession | None,
        store: ProgramStore | None,
        deadline: float,
    ) -> None:
        super().__init__(member, session, deadline)
        self._dispatcher = dispatcher
        self._store = store
        self._under_way: dict[StartedJob, int] = {}  # with the number of each in this sweep

    def _turns(
        self, points: Array, fresh: Indices, results: MemberResults
    ) -> Generator[Turn, None, None]:
        dispatcher = self._dispatcher
        waiting = self._take_over_early_runs(points, fresh, results)
        tasks = self._queue.tasks(len(waiting), singly=True)
        drawn = len(fresh) - len(waiting)
        has_more = True
        store = self._store
        if store and store.check:
            store.check.start(dispatcher)
        try:
            while True:
                while has_more and dispatcher.has_room:
                    if self._is_late() or (task := next(tasks, None)) is None:
                        has_more = False
                        break
                    number = waiting[task]
                    job = Job(results.first + number, points[number], tuple(results.columns))
                    self._under_way[dispatcher.start(job)] = number
                    drawn = len(fresh) - len(waiting) + task + 1
                if not self._awaited and not has_more:
                    break
                ended = dispatcher.wait(self._awaited)
                made = sum(self._collect(run, results) for run in ended if run in self._under_way)
                reached = max(0, drawn - len(self._under_way) * self._grid.members)
                yield Turn(made, reached, self._attend_to_check())
            yield Turn(0, 0)  # so that the reason to stop is looked at
        finally:
            if self._awaited:
                self._under_way.clear()
                dispatcher.program.cancel()

    @property
    def _awaited(self) -> list[StartedJob]:
        check = self._store and self._store.check
        return [*self._under_way, *([check.run] if check and check.run else [])]

    def _attend_to_check(self) -> Exception | None:
        store = self._store
        if store and store.check and store.check.run and store.check.run.has_ended:
            if not requested():  # which may have ended that run
                store.check.collect(self._dispatcher)
            if store.check.is_done:
                return store.conclude()
        return InputError("the store was refused.") if store and store.is_refused else None

    def _conclude(self, troubles: list[Exception]) -> None:
        store, comm = self._store, self._grid.comm
        if store and store.is_unchecked:
            is_refused, is_cut_short = comm.bcast((store.is_refused, store.check is not None))
            if is_refused:
                store.clear_up()
            if is_cut_short and not troubles and (signal := max(comm.allgather(requested()))):
                raise Stopped(signal)
            store.is_unchecked = is_cut_short
        super()._conclude(troubles)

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

    def _collect(self, run: StartedJob, results: MemberResults) -> bool:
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
        if not self._awaited:
            return super()._reason_to_stop()
        is_checking = len(self._awaited) > len(self._under_way)
        is_over = self._solves and time.monotonic() > self._deadline and not is_checking
        return requested() or (OUT_OF_TIME if is_over else "")
