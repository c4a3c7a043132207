"""Get the outputs at many points: from the store if they are there, and otherwise by solving."""

import math
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, SolveError
from ..parallel.stopping import Stopped, requested
from ..parallel.work_queue import Dealer
from ..types import Array, Indices
from .failures import NOT_FINITE, Failure, is_the_machines
from .store_session import Archive, Plan
from .time_limit import Overrun, can_go_on, limited_to

if TYPE_CHECKING:
    from .sampler import Sampler

OUT_OF_TIME = "the time limit"
LARGEST = 1e100  # of the values of a solve that has not blown up: the fit squares them


@dataclass(eq=False)
class Harvest:
    """What one member has got, in the order of `numbers`. Without `rows`, it keeps no values."""

    rows: dict[str, list[Array]]
    numbers: list[int] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    reused: int = 0


class Sweeper:
    """No solve starts that is expected to end after the `deadline`, unless it is the first."""

    def __init__(
        self,
        sampler: "Sampler",
        archive: Archive | None = None,
        *,
        deadline: float = math.inf,
        solve_time_limit: float | None = None,
    ) -> None:
        self._sampler, self._grid, self._archive = sampler, sampler.grid, archive
        self._deadline, self._limit = deadline, solve_time_limit
        self._dealer = Dealer(sampler.grid, archive.folder if archive else Path.cwd())
        self._solves, self._seconds = 0, 0.0

    def plan(self, points: Array) -> Plan:
        return self._archive.plan(points) if self._archive else Plan([], [], np.arange(len(points)))

    def sweep(self, points: Array, bar: Any, patience: float, *, keep: bool) -> Harvest:
        """A member that has had more failures than `patience` ends the sweep for all."""
        grid, plan = self._grid, self.plan(points)
        harvest = Harvest({name: [] for name in self._sampler.model.readouts if keep})
        harvest.failures += plan.failures * (grid.member == 0)
        fresh, lost = plan.fresh, list[int]()
        if self._archive and plan.stored and keep:
            for number, outputs in self._archive.recall(plan, points, lost):
                self._take(harvest, number, points[number], outputs)
            lost = sorted(number for part in grid.ensemble.allgather(lost) for number in part)
            fresh = np.array([*lost, *fresh], dtype=int)
        elif grid.member == 0:
            harvest.numbers += [number for _, number in plan.stored]
        harvest.reused = len(plan.stored) - len(lost)
        bar.update(len(points) - len(fresh))
        self._solve_all(points, fresh, harvest, bar, patience)
        return harvest

    def _solve_all(
        self, points: Array, fresh: Indices, harvest: Harvest, bar: Any, patience: float
    ) -> None:
        grid, archive, start = self._grid, self._archive, bar.n
        before, trouble, made = len(harvest.numbers), "", 0
        stop = max(grid.space.allgather(self._reason_to_stop()))
        try:
            for task in self._dealer.deal(0 if stop else len(fresh)):
                self._solve(int(fresh[task]), points[fresh[task]], harvest)
                made += 1
                bar.update(start + task + 1 - bar.n)
                trouble = archive.flush(if_due=True) if archive else ""
                news = grid.space.allgather((trouble, self._reason_to_stop()))
                trouble, stop = map(max, zip(*news, strict=True))
                if trouble or stop or len(harvest.failures) > patience:
                    self._dealer.call_off()
                    break
        except BaseException:
            self._dealer.call_off()  # so that the others save before they are ended
            raise
        finally:
            trouble = (archive.flush() if archive else "") or trouble
        counts = np.array([made, len(harvest.numbers) - before]) * (grid.space.rank == 0)
        news = grid.comm.allgather((trouble, requested() or stop, *counts.tolist()))
        troubles, stops, attempts, solved = zip(*news, strict=True)
        if archive:
            archive.count += sum(solved)
        if any(troubles):
            raise SolveError(max(troubles))
        for reason in sorted(set(stops) - {""}):
            if reason != OUT_OF_TIME or sum(attempts) < len(fresh):
                raise Stopped(reason)
        bar.update(start + min(sum(attempts), len(fresh)) - bar.n)

    def _reason_to_stop(self) -> str:
        late = self._solves and time.monotonic() + self._seconds / self._solves > self._deadline
        return requested() or OUT_OF_TIME * bool(late)

    def _solve(self, number: int, point: Array, harvest: Harvest) -> None:
        archive, start = self._archive, time.monotonic()
        reason, overran = self._watched(point)
        if reason and any(self._grid.space.allgather(requested())):
            return  # the signal has also reached a compiler, or a program that the model runs
        if reason:
            harvest.failures.append(Failure(number, point.tolist(), reason))
        else:
            self._take(harvest, number, point, self._sampler.read())
        seconds = time.monotonic() - start
        self._solves, self._seconds = self._solves + 1, self._seconds + seconds
        if archive and overran:
            archive.strike(point, reason, 1.0)
        elif archive and reason:
            archive.strike(point, reason)
        elif archive:
            archive.keep(point, seconds, self._sampler.model.masked_outputs)

    def _watched(self, point: Array) -> tuple[str, bool]:
        """Solve on the journal's record. Return why that failed, and whether it ran over."""
        journal = self._archive.journal if self._archive else None
        reason, overran = f"it ran over the time limit of {self._limit or 0:g} s for a solve", True
        if journal:
            journal.begin(point)
        try:
            with limited_to(self._limit):
                reason, overran = self._sampler.attempt(point), False
        except Overrun:
            if not can_go_on(self._grid.space):
                values = ", ".join(f"{value:.4g}" for value in point[:6]) + ", …" * (len(point) > 6)
                remedy = " The same command resumes, and skips a sample that has done so twice."
                raise SolveError(
                    f"the solve at ({values}): {reason}.{remedy * bool(journal)}"
                ) from None
        except BaseException as error:
            blameless = isinstance(error, InputError | KeyboardInterrupt) or is_the_machines(error)
            if journal and blameless:
                journal.end()
            raise
        if journal:
            journal.end(overran=overran)
        return reason, overran

    def _take(self, harvest: Harvest, number: int, point: Array, outputs: dict[str, Array]) -> None:
        flaw = _flaw(outputs, self._sampler.model.masked_outputs)
        if reason := max(self._grid.space.allgather(flaw)):
            harvest.failures.append(Failure(number, point.tolist(), reason))
            return
        harvest.numbers.append(number)
        for name, rows in harvest.rows.items():
            rows.append(outputs[name])


def _flaw(outputs: Mapping[str, Array], masked: Collection[str]) -> str:
    for name, values in outputs.items():
        if name in masked and not np.isnan(values).all():
            values = values[~np.isnan(values)]
        if not (peak := np.abs(values).max(initial=0)) <= LARGEST:
            return f"values beyond {LARGEST:g}" if np.isfinite(peak) else NOT_FINITE
    return ""
