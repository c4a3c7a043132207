"""Get the outputs at many points: from the store if they are there, and otherwise by solving."""

import time
from collections.abc import Collection, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..errors import InputError, SolveError
from ..parallel.collective_errors import on_root
from ..parallel.stopping import Stopped, requested
from ..parallel.work_queue import WorkQueue
from ..types import Array, Indices
from ..wording import listed
from . import carried_state
from .carried_state import CarriesState, StateCheck
from .check_points import check_points
from .failures import NOT_FINITE, Failure, is_environment_error
from .markers import without_markers
from .member import Member
from .store_session import Plan, StoreSession
from .time_limit import Overrun, can_go_on, limited_to

OUT_OF_TIME = "the time limit"
LARGEST = 1e100  # of the values of a solve that has not blown up: the fit squares them


@dataclass(eq=False)
class MemberResults:
    """What one member has got, in the order of `numbers`. Without `rows`, it keeps no values.

    For each solve, `tangents` has a row for each of the inputs in `columns`. `points_used`
    has, by number, the points that an outside program got, and `end_times` those of its last steps.
    Point 0 is the study's sample `first`.
    """

    rows: dict[str, list[Array]]
    columns: Sequence[int]
    tangents: dict[str, list[Array]]
    first: int = 0
    points_used: dict[int, Array] = field(default_factory=dict)
    end_times: dict[int, dict[str, float]] = field(default_factory=dict)
    numbers: list[int] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    reused: int = 0


class Turn(NamedTuple):
    """The solves that a member has just `made`, and about how many all members have `reached`.

    A `trouble` ends the sweep for all.
    """

    made: int
    reached: int
    trouble: Exception | None = None


class Sweeper:
    """No solve starts that is expected to end after the `deadline`, unless it is the first.

    With `partial`, a sample counts though some of its numbers are NaN.
    """

    def __init__(
        self,
        member: Member,
        session: StoreSession | None,
        deadline: float,
        *,
        partial: bool = False,
    ) -> None:
        self._member = member
        self._partial = partial
        self._grid = member.grid
        self._session = session
        self._deadline = deadline
        self._limit = member.time_limit
        self._queue = WorkQueue(member.grid, session.folder if session else Path.cwd())
        self._solves = 0
        self._seconds = 0.0
        self.noisy_outputs: set[str] = set()
        self._state_check = None  # until that has been made
        if first := member.solver.first_solve:
            positions = {name: each.positions for name, each in member.solver.readouts.items()}
            self._state_check = StateCheck(first[1], positions, self._grid.space)

    def plan(self, points: Array, columns: Sequence[int] = ()) -> Plan:
        if self._session is None:
            return Plan([], [], np.arange(len(points)))
        return self._session.plan(points, columns)

    def sweep(
        self,
        points: Array,
        bar: tqdm,
        patience: float,
        *,
        keep: bool,
        columns: Sequence[int] = (),
        first: int = 0,
    ) -> MemberResults:
        """A member that has had more failures than `patience` ends the sweep for all."""
        grid = self._grid
        if self._session:
            self._session.complete(points)
        plan = self.plan(points, columns)
        names = self._member.solver.readouts if keep else {}
        rows: dict[str, list[Array]] = {name: [] for name in names}
        results = MemberResults(rows, columns, {name: [] for name in names if columns}, first)
        if grid.member == 0:
            results.failures += plan.failures
        fresh = plan.fresh
        lost = list[int]()
        if self._session and plan.stored and keep:
            for number, outputs, tangents in self._session.recall(plan, points, lost, columns):
                if columns:
                    self._member.tangents.restore(columns, tangents)
                self._take(results, number, points[number], outputs, self._session.late)
            lost = sorted(number for part in grid.ensemble.allgather(lost) for number in part)
            fresh = np.array([*lost, *fresh], dtype=int)
        elif grid.member == 0:
            results.numbers += [number for _, number in plan.stored]
        results.reused = len(plan.stored) - len(lost)
        if self._session and columns and self._member.solver.differentiates_stored:
            index = self._session.index
            results.reused += sum(key in index.solves for key in index.keys(points[plan.fresh]))
        bar.update(len(points) - len(fresh))
        if columns and len(fresh):
            self._member.tangents.prepare(columns)
        self._solve_all(points, fresh, results, bar, patience)
        return results

    def _solve_all(
        self, points: Array, fresh: Indices, results: MemberResults, bar: tqdm, patience: float
    ) -> None:
        grid = self._grid
        session = self._session
        start = bar.n
        before = len(results.numbers)
        trouble = None
        made = 0
        stop = max(grid.space.allgather(self._reason_to_stop()))
        try:
            with closing(self._turns(points, fresh[: 0 if stop else None], results)) as turns:
                for turn in turns:
                    made += turn.made
                    bar.update(max(0, start + turn.reached - bar.n))
                    trouble = turn.trouble or (session.flush(if_due=True) if session else None)
                    news = grid.space.allgather((trouble, self._reason_to_stop()))
                    trouble = next((each for each, _ in news if each), None)
                    stop = max(reason for _, reason in news)
                    if trouble or stop or len(results.failures) > patience:
                        self._queue.cancel()
                        break
        except BaseException:
            self._queue.cancel()  # so that the others save before they are ended
            raise
        finally:
            if session and (not trouble or isinstance(trouble, SolveError)):
                trouble = session.flush() or trouble
        added = results.numbers[before:]
        if session and results.columns:  # some may have been there, without their tangents
            keys = session.index.keys(points[added])
            added = [
                n for n, key in zip(added, keys, strict=True) if key not in session.index.solves
            ]
        counts = (made, len(added)) if grid.space.rank == 0 else (0, 0)
        news = grid.comm.allgather((trouble, requested() or stop, *counts))
        troubles, stops, attempts, solved = zip(*news, strict=True)
        if session:
            session.count += sum(solved)
        self._conclude([each for each in troubles if each])
        for reason in sorted(set(stops) - {""}):
            if reason != OUT_OF_TIME or sum(attempts) < len(fresh):
                raise Stopped(reason)
        bar.update(start + min(sum(attempts), len(fresh)) - bar.n)

    def _conclude(self, troubles: list[Exception]) -> None:
        """End a sweep, with what any rank has met. All ranks call this."""
        if troubles:
            if any(isinstance(each, CarriesState) for each in troubles) and self._session:
                self._session.withdraw()
            raise troubles[0]
        session, comm = self._session, self._grid.comm
        if session and self._owes_check() and any(comm.allgather(self._state_check is None)):
            session.identity["is_stateless"] = True
            on_root(comm, session.manifest.confirm)

    def _owes_check(self) -> bool:
        """Whether the store has yet to see its model pass the check for carried state."""
        session = self._session
        return bool(
            session and self._member.solver.first_solve and not session.identity.get("is_stateless")
        )

    def _turns(
        self, points: Array, fresh: Indices, results: MemberResults
    ) -> Generator[Turn, None, None]:
        """Make this member's share of the solves, with a pause after each."""
        for task in self._queue.tasks(len(fresh)):
            number = int(fresh[task])
            start = time.monotonic()
            reason, overran = self._watched(points[number], results.columns)
            # A signal also reaches a compiler, or a program that the model runs.
            if not (reason and any(self._grid.space.allgather(requested()))):
                seconds = time.monotonic() - start
                self._record(number, points[number], results, reason, seconds, overran=overran)
            yield Turn(1, task + 1)
            check = self._state_check
            is_slow = check and self._grid.space.bcast(self._seconds > carried_state.SECONDS)
            if check and (len(check) >= carried_state.SAMPLES or is_slow):
                yield Turn(0, 0, self._check_state())
        check = self._state_check
        if check is not None and (len(check) or (self._owes_check() and not len(fresh))):
            yield Turn(0, 0, self._check_state())

    def _check_state(self) -> Exception | None:
        """Solve the first point again, and refuse a model that remembers its samples."""
        check, member = self._state_check, self._member
        assert check is not None
        assert member.solver.first_solve is not None
        point = member.solver.first_solve[0]

        def solved(point: Array) -> dict[str, Array] | None:
            return None if self._watched(point, ())[0] else member.read()

        if not len(check) and (outputs := solved(check_points(member.inputs)[-1])):
            check.add(outputs)
        carriers = check.carriers(lambda: solved(point))
        self._state_check = None
        self.noisy_outputs = check.noisy
        return CarriesState.of(carriers) if carriers else None

    def _is_late(self) -> bool:
        """Whether a solve that started now would end after the deadline."""
        if not self._solves:
            return False
        return time.monotonic() + self._seconds / self._solves > self._deadline

    def _reason_to_stop(self) -> str:
        return requested() or (OUT_OF_TIME if self._is_late() else "")

    def _record(
        self,
        number: int,
        point: Array,
        results: MemberResults,
        reason: str,
        seconds: float,
        *,
        overran: bool = False,
    ) -> None:
        """Take in and store the latest solve, or the `reason` why it failed."""
        session = self._session
        start = time.monotonic()
        solver = self._member.solver
        solver.sources.files.settle()
        may_lack = set(solver.masked_outputs)
        if reason:
            results.failures.append(Failure(number, point.tolist(), reason))
        else:
            outputs = self._member.read()
            self._take(results, number, point, outputs)
            if self._state_check is not None:
                self._state_check.add(outputs)
            if not any(self._grid.space.allgather(_lacks_all(outputs, solver.numbers))):
                may_lack.update(solver.numbers)
        seconds += time.monotonic() - start
        self._solves = self._solves + 1
        self._seconds = self._seconds + seconds
        if session and overran:
            session.mark(point, reason, seconds, 1.0)
        elif session and reason:
            session.mark(point, reason, seconds)
        elif session:
            tangents = self._member.tangents.read() if results.columns else []
            by_column = dict(zip(results.columns, tangents, strict=True))
            session.keep(point, seconds, may_lack, by_column)

    def _watched(self, point: Array, columns: Sequence[int]) -> tuple[str, bool]:
        """Solve on the journal's record. Return why that failed, and whether it ran over."""
        journal = self._session.journal if self._session else None
        reason = f"it ran over the time limit of {self._limit or 0:g} s for a solve"
        overran = True
        if journal:
            journal.begin(point)
        try:
            with limited_to(self._limit):
                can_restore = columns and self._member.solver.differentiates_stored
                is_restored = bool(can_restore and self._session and self._session.restore(point))
                reason = self._member.attempt(point, columns, is_restored=is_restored)
                overran = False
        except Overrun:
            if not can_go_on(self._grid.space):
                message = f"the solve at ({listed([f'{y:.4g}' for y in point], 6)}): {reason}."
                if journal:
                    message += " The same command resumes, and skips a sample that did so twice."
                raise SolveError(message) from None
        except BaseException as error:
            blameless = isinstance(error, InputError | KeyboardInterrupt) or is_environment_error(
                error
            )
            if journal and blameless:
                journal.end()
            raise
        if journal:
            journal.end(overran=overran)
        return reason, overran

    def _take(
        self,
        results: MemberResults,
        number: int,
        point: Array,
        outputs: dict[str, Array],
        late: Collection[str] = (),
    ) -> None:
        """A stored solve may lack the `late` outputs."""
        solver, space = self._member.solver, self._grid.space
        lacking = [name for name in late if np.isnan(outputs[name]).all()]
        if self._partial and not _lacks_all(outputs, solver.numbers):
            lacking += [name for name in solver.numbers if np.isnan(outputs[name]).all()]
        judged = outputs
        reason = ""
        if solver.markers:
            lacking = [name for name in outputs if all(space.allgather(name in lacking))]
            present = {name: values for name, values in outputs.items() if name not in lacking}
            cleared, reason = without_markers(present, solver.markers, space)
            judged = {k: v[np.isnan(v) == np.isnan(cleared[k])] for k, v in present.items()}
            outputs = outputs | cleared
        if lacking:
            judged = {name: values for name, values in judged.items() if name not in lacking}
        if reason := reason or max(space.allgather(flaw(judged, solver.masked_outputs))):
            results.failures.append(Failure(number, point.tolist(), reason))
            return
        results.numbers.append(number)
        if program := solver.program():
            results.points_used[number] = program.point_used()
            results.end_times[number] = program.end_times()
        for name, rows in results.rows.items():
            rows.append(outputs[name])
        if results.tangents:
            slopes = self._member.tangents.outputs(self._member.solver.readouts)
            for name, rows in results.tangents.items():
                rows.extend(slopes[name])


def _lacks_all(outputs: Mapping[str, Array], numbers: Collection[str]) -> bool:
    """Whether the outputs are all numbers, and all missing. One rank of a member has those."""
    return all(name in numbers and np.isnan(values).any() for name, values in outputs.items())


def flaw(outputs: Mapping[str, Array], masked: Collection[str]) -> str:
    """Why these values are no solution, or nothing."""
    for name, values in outputs.items():
        if name in masked and not np.isnan(values).all():
            values = values[~np.isnan(values)]
        if not (peak := np.abs(values).max(initial=0)) <= LARGEST:
            return (
                f"values beyond {LARGEST:g}"
                if np.isfinite(peak)
                else NOT_FINITE + f" in {name}" * (name != next(iter(outputs)))
            )
    return ""
