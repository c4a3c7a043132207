"""Learn what an outside program's outputs are from its first samples, and waste no run on it."""

import time
from collections.abc import Sequence
from typing import Any

from ..errors import SolveError
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import Comm, any_size
from ..parallel.stopping import Stopped, requested
from .dispatcher import PATIENCE, Dispatcher, StartedJob
from .interface import Job

FIRST_FEW = 5  # runs that must fail, and none succeed, for a study to be given up


def first_layout(dispatcher: Dispatcher, jobs: Sequence[Job], comm: Comm) -> bytes:
    """The layout of the first of these jobs that succeeds, on every member.

    All members fill their places at once. What they have started stays with their dispatchers.
    """
    places = comm.size * dispatcher.jobs
    mine: dict[int, StartedJob] = {}
    reasons: list[str] = []
    for k in range(len(jobs)):
        if k % places == 0:
            if len(reasons) >= FIRST_FEW:
                break
            for number in range(k, min(k + places, len(jobs)))[comm.rank :: comm.size]:
                mine[number] = dispatcher.start(jobs[number])
                dispatcher.early.append(mine[number])
        layout, reason = _result_of(dispatcher, mine.get(k), k % comm.size, comm)
        if not reason:
            return layout
        reasons.append(reason)
    count = "first run" if len(reasons) == 1 else f"first {len(reasons)} runs all"
    raise SolveError(f"the {count} failed. Sample {jobs[0].number}: {reasons[0]}.")


def _result_of(
    dispatcher: Dispatcher, run: StartedJob | None, owner: int, comm: Comm
) -> tuple[bytes, str]:
    """A run's layout, or why it failed. The others sleep, and leave their cores to the runs."""
    layouts = []

    def learn(job: Job, outcome: Any) -> None:
        layouts.append(dispatcher.program.layout_of(job, outcome))

    while True:
        is_settled = False
        with errors_on_all_ranks(comm):
            if run is None:
                time.sleep(PATIENCE)
            elif dispatcher.wait([run]) and not requested():
                is_settled = dispatcher.settle(run, learn)
        settled, signals = zip(*comm.allgather((is_settled, requested())), strict=True)
        if any(signals):
            raise Stopped(max(signals))
        if any(settled):
            return any_size(comm).bcast(run and (b"".join(layouts), run.reason), root=owner)
