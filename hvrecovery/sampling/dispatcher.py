"""Keep several runs of an outside program going at a time."""

import queue
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from .interface import FailedSolve, Job, Program

PATIENCE = 0.1  # seconds between two looks at the signals and the store


@dataclass(eq=False)
class StartedJob:
    """A job that has been started. Once it is settled, `reason` says why it failed, if it did."""

    job: Job
    attempts: int = 0
    has_ended: bool = False
    outcome: Any = None
    error: BaseException | None = None
    seconds: float = 0.0
    reason: str = ""


class Dispatcher:
    """One member's runs. A thread waits for each, and all results are read in the caller's thread.

    `early` has the runs that were started to learn the outputs, until a sweep takes them over.
    """

    def __init__(self, program: Program, jobs: int) -> None:
        self.program = program
        self.jobs = jobs
        self.early: list[StartedJob] = []
        self._running = 0
        self._ended: queue.SimpleQueue[StartedJob] = queue.SimpleQueue()

    @property
    def has_room(self) -> bool:
        return self._running < self.jobs

    def start(self, job: Job) -> StartedJob:
        run = StartedJob(job)
        self._launch(run)
        return run

    def _launch(self, run: StartedJob) -> None:
        run.attempts += 1
        run.has_ended = False
        run.error = None
        self._running += 1
        threading.Thread(target=self._attend, args=[run], daemon=True).start()

    def _attend(self, run: StartedJob) -> None:
        start = time.monotonic()
        try:
            run.outcome = self.program.run(run.job)
        except BaseException as error:
            run.error = error
        run.seconds = time.monotonic() - start
        self._ended.put(run)

    def wait(self, runs: Collection[StartedJob]) -> list[StartedJob]:
        """Those of the runs that have ended, after waiting a moment if none has."""
        patience = 0 if any(run.has_ended for run in runs) else PATIENCE
        try:
            while True:
                self._ended.get(timeout=patience).has_ended = True
                self._running -= 1
                patience = 0
        except queue.Empty:
            return [run for run in runs if run.has_ended]

    def settle(self, run: StartedJob, read: Callable[[Job, Any], None]) -> bool:
        """Read a run that has ended. Return False if it has failed and was started again."""
        if run.reason:
            return True
        try:
            if run.error:
                raise run.error
            read(run.job, run.outcome)
        except FailedSolve as failure:
            if run.attempts <= self.program.retries:
                self._launch(run)
                return False
            tries = f"in the last of {run.attempts} tries, " if run.attempts > 1 else ""
            run.reason = f"{tries}{failure}"
        return True
