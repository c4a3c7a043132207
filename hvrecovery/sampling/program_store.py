"""What an outside program does with a store before its runs: read its folders, and check it."""

import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..inputs.inputs import Inputs
from ..parallel.collective_errors import errors_on_all_ranks, on_root
from ..parallel.comm import Comm
from ..parallel.progress import note
from ..parallel.stopping import Stopped, requested
from ..store import unchecked
from ..store.chunks import SKIP_AT, FailureMark, Solve, chunks_in, new_name, points_in
from ..store.store import POINT_USED, TIMES_TAKEN, Partial, Writer
from ..wording import counted
from .dispatcher import PATIENCE, Dispatcher
from .interface import FailedSolve, Finished, Solver
from .model_record import refusal
from .repeat_check import RepeatCheck, stored_solves
from .store_session import StoreSession


class ProgramStore:
    """All ranks make it, and call `prepare`, together. Rank 0 makes the checks.

    While the store `is_unchecked`, the first sweep attends to rank 0's `check`, beside its runs.
    """

    def __init__(
        self,
        session: StoreSession,
        solver: Solver,
        dispatcher: Dispatcher,
        inputs: Inputs,
        comm: Comm,
    ) -> None:
        self._session = session
        self._solver = solver
        self._dispatcher = dispatcher
        self._program = dispatcher.program
        self._inputs = inputs
        self._comm = comm
        self._folder = session.folder
        self.check: RepeatCheck | None = None
        self.is_unchecked = False

    def prepare(self, columns: Sequence[int], *, trust: bool, is_task: bool) -> None:
        """Runs that are read again get derivatives in the `columns`, if they have them.

        A task of a job array checks nothing, and leaves that to the run that fits.
        """
        session, comm = self._session, self._comm
        on_root(comm, lambda: self._program.keep_layout(self._folder, session.identity))
        self._read_kept_runs(tuple(columns))
        waiting = on_root(comm, self._read_left_over_runs)
        if trust:
            on_root(comm, lambda: self._admit(waiting))
        elif is_task:
            if session.manifest.earlier:
                session.wait_in(f"ranges-{os.environ.get('SLURM_ARRAY_JOB_ID', '')}")
        elif waiting:
            self._check_first(waiting)
        elif session.manifest.earlier:
            self.check = self._check_of(self._folder) if comm.rank == 0 else None
            if comm.bcast(self.check is not None):
                self.is_unchecked = True
                session.wait_in(unchecked.OF_A_RUN + comm.bcast(new_name()))
        if waiting:
            on_root(comm, lambda: unchecked.settle(self._folder))
            session.reindex()
        if count := len(session.index.lacking):
            note(comm, f"{count:,} stored runs lack an output, and are made again as needed.")

    def _admit(self, batches: list[Path]) -> None:
        for batch in batches:
            unchecked.give_verdict(batch, unchecked.PASSED)

    def _read_kept_runs(self, columns: tuple[int, ...]) -> None:
        """Read new outputs, also of the runs whose old ones could not be read.

        What is read from a run that waits in a batch waits there too.
        """
        session, comm = self._session, self._comm
        index = session.index
        wanted = list(index.lacking.values())
        if (
            session.manifest.earlier
            and session.manifest.earlier["outputs"] != session.identity["outputs"]
        ):
            failed = index.marks.keys() - index.solves.keys() - index.lacking.keys()
            wanted += [Partial(index.marks[key].point, 0.0, self._folder) for key in sorted(failed)]
        if not wanted:
            return
        points = np.array([each.point for each in wanted])
        mine = np.arange(len(points))[comm.rank :: comm.size]
        writers = {folder: Writer(folder) for folder in {each.folder for each in wanted}}
        with errors_on_all_ranks(comm):
            for job, outcome, cost in self._program.kept(points[mine]):
                row = mine[job.number]
                is_solved = row < len(index.lacking)
                if not cost and not is_solved:  # so nothing says that it ended well
                    continue
                writer = writers[wanted[row].folder]
                run = Finished(job._replace(columns=columns), outcome, cost or wanted[row].seconds)
                reason = self._read(run, writer)
                if reason and is_solved and index.keys(job.point[None])[0] not in index.marks:
                    writer.add(FailureMark(job.point, SKIP_AT, reason))
            for writer in writers.values():
                writer.flush()
        session.reindex()

    def _read(self, run: Finished, writer: Writer) -> str:
        """Add a run to the writer, or return why it cannot be read."""
        job = run.job
        try:
            self._program.take(job, run.outcome)
        except FailedSolve as failure:
            if job.columns:
                return self._read(run._replace(job=job._replace(columns=())), writer)
            return str(failure)
        tangents = self._solver.tangents()
        slopes = dict(zip(job.columns, tangents.read() if tangents else (), strict=False))
        values = self._session.as_stored(self._solver.state.read(), slopes)
        writer.add(Solve(job.point, values, run.seconds, False))
        if writer.is_due:
            writer.flush()
        return ""

    def _read_left_over_runs(self) -> list[Path]:
        """Put runs that ended but were never stored in a batch. Return all batches that wait."""
        index = self._session.index
        writer = Writer(unchecked.batch_in(self._folder, f"left-over-{new_name()}"))
        for run in () if self._dispatcher.early else self._program.left_over():
            (key,) = index.keys(run.job.point[None])
            if key in index.solves:
                self._program.discard(run.outcome)
            elif key not in index.marks and key not in index.lacking:
                self._read(run, writer)
        writer.flush()
        return [batch for batch in unchecked.batches(self._folder) if chunks_in(batch)]

    def _check_of(self, folder: Path) -> RepeatCheck | None:
        """Return a check of the store's oldest solves or a batch's newest, so that a change between
        them shows.
        """
        session = self._session
        names = {
            k: v for k, v in session.stored_names.items() if k not in (POINT_USED, TIMES_TAKEN)
        }
        newest = folder != self._folder or bool(session.identity["trusted"])
        solves = stored_solves(chunks_in(folder), names, newest=newest)
        centre = self._inputs.centre_and_step()[0]
        return RepeatCheck(solves, self._solver, centre) if solves else None

    def _check_first(self, batches: list[Path]) -> None:
        """The store and its batches, before any run, since it is not yet known which are needed."""
        comm = self._comm
        folders = [self._folder] * bool(self._session.manifest.earlier) + batches
        checks = {each: self._check_of(each) for each in folders} if comm.rank == 0 else {}
        self._complete([check for check in checks.values() if check])

        def conclude() -> None:
            if own := checks.pop(self._folder, None):
                self._raise_unless_passed(own)
            for batch, check in checks.items():
                if check and check.failure:
                    self._raise_unless_passed(check)
                if check and not check.difference:
                    unchecked.give_verdict(batch, unchecked.PASSED)
                    continue
                points = points_in(chunks_in(batch), len(self._inputs))
                self._program.forget(points)
                place = unchecked.set_aside(batch)
                note(comm, f"{counted(len(points), 'run')} of another model went to {place}.")
            self._session.manifest.confirm()

        on_root(comm, conclude)

    def _complete(self, checks: Iterable[RepeatCheck]) -> None:
        """The other ranks sleep meanwhile, and leave their cores to the runs."""
        dispatcher, comm = self._dispatcher, self._comm
        while True:
            with errors_on_all_ranks(comm):
                checks = [check for check in checks if not check.is_done]
                for check in checks:
                    if not check.run and dispatcher.has_room:
                        check.start(dispatcher)
                running = {check.run: check for check in checks if check.run}
                time.sleep(0 if comm.rank == 0 else PATIENCE)
                for run in dispatcher.wait(running) if running else ():
                    if not requested():
                        running[run].collect(dispatcher)
            are_left, signals = zip(*comm.allgather((bool(checks), requested())), strict=True)
            if any(signals):
                raise Stopped(max(signals))
            if not any(are_left):
                return

    def _raise_unless_passed(self, check: RepeatCheck) -> None:
        if check.difference:
            raise refusal(self._folder, check.difference)
        if check.failure:
            raise InputError(
                f"the solves in {self._folder} cannot be checked, since a stored sample fails when "
                f"it is run again: {check.failure}. Mend that, or pass --fresh; or if the model is "
                "the same, --trust-store."
            )

    def conclude(self) -> InputError | None:
        """Tell the other ranks the verdict of the finished `check`, and return any refusal."""
        session = self._session
        assert self.check is not None
        assert session.batch is not None
        check, self.check = self.check, None
        try:
            self._raise_unless_passed(check)
        except InputError as error:
            unchecked.give_verdict(session.batch, unchecked.REFUSED)
            return error
        session.manifest.confirm()
        unchecked.give_verdict(session.batch, unchecked.PASSED)
        return None

    @property
    def is_refused(self) -> bool:
        batch = self._session.batch if self.is_unchecked else None
        return batch is not None and unchecked.verdict_on(batch) == unchecked.REFUSED

    def clear_up(self) -> None:
        """Remove the runs that were made beside a check that has refused them."""

        def remove() -> None:
            assert self._session.batch is not None
            self._program.forget(points_in(chunks_in(self._session.batch), len(self._inputs)))
            unchecked.settle(self._folder)

        on_root(self._comm, remove)
