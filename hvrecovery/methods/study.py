"""What all methods share: the sampler, the store, the clock, test solves, and a run's record."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..approximation.approximation import Approximation
from ..checks import check_choice
from ..data.output_screen import OutputScreen
from ..errors import InputError, SolveError
from ..fitting.gaps import filled
from ..fitting.settings import LEAST_SAMPLES
from ..hilbert.space import Space
from ..hilbert.transforms import transform_for
from ..hilbert.vector import HilbertVector
from ..inputs.changes import coupled_points
from ..inputs.designs import (
    DESIGNS,
    Stream,
    design_points,
    design_weights,
    random_points,
    usual_design,
)
from ..parallel.collective_errors import FailureBarrier, on_root
from ..parallel.comm import Comm, world
from ..parallel.progress import Stopwatch, note
from ..parallel.stopping import RESUMABLE, Stopped, interruptible, listening, requested
from ..sampling.failures import Failure, clustering
from ..sampling.interface import ModelLike
from ..sampling.model_record import ModelRecord
from ..sampling.sampler import Sampler, Snapshots, present_rows
from ..sampling.store_session import StoreSession
from ..sampling.watched_files import let_files_age, start_auditing
from ..stack.pyop2_compile_once import compiling_once
from ..store.identity import MOST_NOISE
from ..store.locks import FolderLock, InnerLock
from ..store.origin import Origin, origin_of_model
from ..store.starts import other_points
from ..store.store import MANIFEST, Index, stores_in
from ..surrogate.conclusion import E, attach_record
from ..types import Array
from ..wording import listed
from .run_options import RunOptions
from .screening import Screening
from .unanswered import Unanswered, allow_for_unanswered

MOST_FAILED = 0.2  # the share of failed solves beyond which statistics mean little
COARSE = 0.3  # rounding by this share of the distance from median to quartile draws a warning
MOST_RECALLED = 4000  # stored solves of other runs that a search takes in
RETRY = " Once the cause is mended, --retry-failed tries the failed samples again."


@dataclass(frozen=True, eq=False)
class WeightedSolves:
    """The outputs at some points, with their weights under the inputs' law."""

    points: Array
    weights: Array
    outputs: dict[str, HilbertVector]
    reused: int


@contextmanager
def studying(
    problem: ModelLike,
    options: RunOptions,
    design: str | None = "random",
    *,
    for_tails: bool = False,
) -> Iterator["Study"]:
    """A study, whose store is closed and whose signal handlers are gone when the body ends."""
    comm = options.comm or world()
    study = None
    barrier = FailureBarrier(comm)
    with ExitStack() as stack:
        stack.callback(barrier.free)
        if options.store is not None:
            stack.enter_context(listening())
        try:
            yield (study := Study(problem, options, design, comm, stack, for_tails=for_tails))
        except BaseException as error:
            if type(error).__name__ == "ArityMismatch":  # UFL's, which is no Exception
                raise InputError(f"a form is not linear in its test function: {error}") from None
            # An error may be the signal's doing: mpirun sends it to a rank's compiler too.
            if not isinstance(error, Stopped) and not requested():
                raise
            stop = Stopped(requested() or str(error))
            note(comm, f"stopped by {stop}{study.resume_hint() if study else '.'}")
            if not barrier.all_ranks_failed():  # the signal found some ranks in a collective call
                comm.Abort(RESUMABLE)
            raise stop from None


class Study:
    """One run of one method on one problem.

    If no `design` is given, it is the store's once the study is prepared. A new store's is random,
    or `for_tails` weighted if the inputs have any.
    """

    def __init__(
        self,
        problem: ModelLike,
        options: RunOptions,
        design: str | None,
        comm: Comm,
        stack: ExitStack,
        *,
        for_tails: bool = False,
    ) -> None:
        if design is not None:
            check_choice("the design", design, DESIGNS)
        self._failed_weight = 0.0
        self.options = options
        self.seed = options.seed
        self._stack = stack
        self._deadline = time.monotonic() + (options.time_limit or math.inf)
        self.clock = Stopwatch()
        store: Any = options.store  # a command's is a lock already, which outlasts the study
        if store is not None and not isinstance(store, FolderLock):
            store = FolderLock(Path(store), comm, stack)
        self._store: FolderLock | None = store
        if store:
            let_files_age()
        if comm.size > options.space_ranks:
            stack.enter_context(compiling_once())
        with self.clock.phase("setup"):
            self.sampler = Sampler(
                problem, comm, options.space_ranks, options.solve_time_limit, options.jobs
            )
        stack.callback(self.sampler.close)
        if store and self.sampler.model.runs_python:
            start_auditing()
        self.inputs = self.sampler.inputs
        self.design = design or usual_design(self.inputs, for_tails=for_tails)
        self.is_design_open = design is None
        self.comm = self.sampler.grid.comm
        self.session: StoreSession | None = None
        self.attempted = self.reused = self._expected = 0
        self.recalled = 0  # stored solves that it has taken in, beside those that it asked for
        self._tried: list[Array] | None = None  # the points of a search
        self.first_sample = self.planned = 0  # of a method that solves in batches, all to be made
        self.failures: list[Failure] = []
        self.unanswered = Unanswered(self.inputs, self.comm)
        self.of_coarser: list[Unanswered] = []  # the same of other levels, which count too
        self.logs: dict[str, bool | None] = {}  # which overrule the outputs' own transforms
        self._rounding = np.zeros(len(self.inputs))  # the most so far, relative to each spread
        self._needs_exact_points = False

    def resume_hint(self) -> str:
        """The end of a sentence on what a stop has cost."""
        if self.session is None:
            return ", with nothing to save."
        but = ", without --fresh," if self._store and self._store.afresh else ""
        return f", with {self.session.count:,} solves saved. The same command{but} resumes."

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """A timed phase that makes no solves, so that a signal may end it at once."""
        with self.clock.phase(name), interruptible():
            yield

    def prepare(
        self,
        solves: int,
        *,
        kept: int,
        stored: bool = True,
        partial: bool = False,
        lenient: bool = False,
        searches: bool = False,
        is_task: bool = False,
        first_batch: Array | int | None = None,
    ) -> None:
        """Get ready for that many solves, of which the snapshots of `kept` are held at once.

        This compiles, and makes the store. Refusals belong before it.

        A method that can do without some of a sample's numbers says `partial`, and `lenient` if
        stored solves may lack a new output. One that `searches` chooses its own points, and may
        `recall` others. A task of a job array leaves the store's check to the run that fits.

        An outside program's outputs are learnt from the method's `first_batch`: some points, or a
        count of the design's, by default all `solves`.
        """
        options, sampler = self.options, self.sampler
        self._expected = solves + options.test_samples
        stored = stored and self._expected > 0
        useless = [] if stored else ["time_limit", "retry_failed", "reuse", "trust_store"]
        if not self._expected:
            useless.append("solve_time_limit")
        if given := [name for name in useless if getattr(options, name)]:
            raise InputError(f"this method stores no solves, so it cannot use {given[0]}; drop it.")
        with self.clock.phase("setup"):
            if self._store and stored:
                self._choose_store(self._store)
                self.design = self.stored_design(max(solves, self.planned)) or self.design
            if sampler.model.is_outside:
                self._start_program(solves, first_batch)
            if kept or options.test_samples:
                sampler.check_memory(max(kept, options.test_samples))
            if self._store:
                self._store.acquire()
            if self._store and stored:
                folder = self._store.folder
                session = StoreSession(
                    folder, sampler.solver, self.inputs, sampler.grid, lenient=lenient
                )
                opened = session.opened(self.model_record, trust=options.trust_store)
                self.session = self._stack.enter_context(opened)
                session.check_room(self._expected)
                self._tried = [np.zeros((0, len(self.inputs)))] if searches else None
            self._identity = self.session.identity if self.session else self.model_record.identity()
            sampler.open(
                self.session,
                self._deadline,
                partial=partial,
                trust=options.trust_store,
                is_task=is_task,
            )
            if self.session and options.retry_failed:
                self.session.retry_failed()

    @cached_property
    def model_record(self) -> ModelRecord:
        sampler = self.sampler
        return ModelRecord(
            sampler.model, sampler.solver, sampler.grid, self.seed, reuse=self.options.reuse
        )

    def _choose_store(self, root: FolderLock) -> None:
        """Take the store of a level within this one, if that has this model's solves."""
        if isinstance(root, InnerLock) or root.afresh:
            return
        if on_root(self.comm, lambda: any(root.folder.glob(f"*/{MANIFEST}"))):
            for folder, old in on_root(self.comm, lambda: stores_in(root.folder)).items():
                if self.model_record.fits(folder, old):
                    name = str(folder.relative_to(root.folder))
                    self._store = InnerLock(root, name, self.comm, self._stack)
                    return

    def stored_design(self, count: int) -> str | None:
        """Return the design that has the most stored solves among its first points, if the choice
        `is_design_open` and any has some.
        """
        if not (store := self._store) or store.afresh or not self.is_design_open:
            return None
        old = on_root(self.comm, lambda: stores_in(store.folder).get(store.folder))
        if old is None:
            return None
        inputs = self.model_record.other_inputs(old) or self.inputs
        index = Index(store.folder, [], inputs.centre_and_step()[0], self.comm)
        count = min(max(count, len(index.solves)), 2**22 // len(inputs))

        def stored(design: str) -> int:
            keys = index.keys(design_points(inputs, count, design=design, seed=self.seed))
            return sum(key in index.solves for key in keys)

        designs = "random", "weighted", *["sobol"] * (len(inputs) <= 1000)
        counts = {design: stored(design) for design in dict.fromkeys([self.design, *designs])}
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None

    def has_tried(self, points: Array) -> np.ndarray:
        """Return for each point whether the store has its solve, or its failure."""
        if self.session is None:
            return np.zeros(len(points), bool)
        index = self.session.index
        known = index.solves, index.lacking, index.marks
        return np.array([any(key in each for each in known) for key in index.keys(points)], bool)

    @property
    def has_other_laws(self) -> bool:
        """Whether it reuses a store that was made under other laws."""
        return bool(self.session and self.session.manifest.other_inputs)

    def _start_program(self, solves: int, batch: Array | int | None) -> None:
        def first_points(count: int) -> Array:
            if isinstance(batch, np.ndarray):
                return batch[:count]
            count = min(count, batch or solves)
            return self.design_points(self.first_sample, count, self.planned or solves)

        if unused := self.sampler.model.unused():  # before hours are spent
            note(self.comm, f"the model never uses {listed(unused, 10)}.")
        if self._store:
            self._store.acquire()
        with self.clock.phase("sampling"):
            folder = self._store.folder if self._store else None
            self.sampler.start_program(folder, first_points, self.first_sample)

    def design_points(self, start: int, count: int, total: int | None = None) -> Array:
        """Some points of the design. Under other laws than the store's, many are its own."""
        old = self.session.manifest.other_inputs if self.session else None
        if old is None:
            return design_points(
                self.inputs, count, design=self.design, seed=self.seed, start=start, total=total
            )
        if self.design not in ("random", "weighted"):
            raise InputError("only random and weighted points can be reused under other laws.")
        return coupled_points(
            old, self.inputs, count, design=self.design, seed=self.seed, start=start
        )

    def _prepare_solver(self, points: Array, columns: Sequence[int] = ()) -> None:
        """Once, before the first solve that the store does not have."""
        if self._expected and len(fresh := self.sampler.sweeper.plan(points, columns).fresh):
            with self.clock.phase("setup"):  # what pays off only over many solves
                self.sampler.prepare(self._expected - (len(points) - len(fresh)), columns)
            self._expected = 0

    def solve(
        self,
        points: Array,
        *,
        every: bool = False,
        may_fail: bool = False,
        bar: tqdm | None = None,
        keep: bool = True,
        last: bool = False,
        columns: Sequence[int] = (),
    ) -> Snapshots:
        """The snapshots at further points, unless too many fail, or any if `every` one counts.

        A failure counts by its weight, so those far out in the tails end no weighted run.
        With `may_fail`, any number may. The other options are those of the sampler's `solve`.
        """
        weights = design_weights(self.inputs, points, self.design)
        # A small first batch proves little, but a large study is not run to its end in vain.
        so_far = self.attempted + len(points)
        planned = min(self.planned, 500)
        allowed = 0 if every else MOST_FAILED * max(so_far, planned)
        if may_fail:
            allowed = math.inf
        patience = 3 * allowed if self.design == "weighted" else allowed
        self._prepare_solver(points, columns)
        first = self.first_sample + self.attempted
        with self.clock.phase("sampling"):
            snapshots = self._screened(
                points,
                bar=bar,
                patience=patience,
                keep=keep,
                last=last,
                columns=columns,
                first=first,
            )
        moves = np.abs(snapshots.points - points[snapshots.numbers]).max(axis=0, initial=0)
        self._rounding = np.maximum(self._rounding, moves / self.inputs.centre_and_step()[1])
        self._needs_exact_points |= every
        self.failures += [replace(f, sample=first + f.sample) for f in snapshots.failures]
        self._failed_weight += sum(weights[f.sample] for f in snapshots.failures)
        self.attempted += len(snapshots.numbers) + len(snapshots.failures)
        self.reused += snapshots.reused
        self.unanswered.see(snapshots, first, self.design)
        if self._failed_weight > allowed or len(self.failures) > patience:
            limit = "and this method needs every one" if every else f"more than {MOST_FAILED:.0%}"
            raise self.refusal(limit)
        self.screening.see(snapshots, first + snapshots.numbers, weights[snapshots.numbers])
        return snapshots

    def _screened(self, points: Array, **options: Any) -> Snapshots:
        """The sampler's snapshots, with those as failures that only their like can show up."""
        session = self.session
        if self._tried is not None:
            self._tried.append(points)
        snapshots = self.sampler.solve(points, **options)
        reasons = self.screening.failed(snapshots) if snapshots.outputs else {}
        if reasons and session and self.options.retry_failed:
            keys = session.index.keys(points[snapshots.numbers[list(reasons)]])
            if stored := [key for key in keys if key in session.index.solves]:
                session.reindex()
                for key in stored:
                    session.forget(key)
                reused = snapshots.reused - len(stored)
                snapshots = replace(self.sampler.solve(points, **options), reused=reused)
                reasons = self.screening.failed(snapshots)
        return snapshots.failing(reasons, points) if reasons else snapshots

    def recall(self, batch: Array) -> Snapshots | None:
        """The stored solves that a search has not asked for, unless it is retracing its own steps.

        It calls this before each `batch` of its points, and they take nothing from its budget.
        """
        if self.session is None or self._tried is None:
            return None
        room = MOST_RECALLED - self.recalled
        folder, index, tried = self.session.folder, self.session.index, np.vstack(self._tried)
        points = on_root(
            self.comm, lambda: other_points(folder, index, self.inputs, tried, batch, room)
        )
        if not len(points):
            return None
        self.sampler.check_memory(self.attempted + self.recalled + len(points))
        with self.clock.phase("sampling"):
            snapshots = self._screened(points, title="reading")
        self.recalled += len(snapshots.numbers)
        self.reused += len(snapshots.numbers)
        self.screening.see(snapshots, snapshots.numbers, np.ones(len(snapshots.numbers)))
        return snapshots

    @property
    def samples(self) -> int:
        return self.attempted + self.recalled

    @cached_property
    def screening(self) -> Screening:
        return Screening(self.sampler, self.session.late if self.session else ())

    @property
    def screens(self) -> dict[str, OutputScreen]:
        """What each output's snapshots have shown so far."""
        return self.screening.outputs

    def usable(
        self, snapshots: Snapshots, name: str, *, fills: bool = True
    ) -> tuple[HilbertVector, Space]:
        """Return an output's values, and the space in which they are to be fitted.

        Values that only some runs lack are filled in if it `fills`, and otherwise masked.
        """
        screen = self.screens[name]
        values, space = screen.usable(snapshots.outputs[name], always=fills)
        if (log := self.logs.get(name)) is not None:
            space = replace(space, transform=transform_for(log))
        if fills and screen.has_gaps():
            values = filled(
                values, snapshots.points, self.inputs, log=not space.transform.is_linear
            )
        return values, space

    def solve_apart(self, phase: str, count: int, stream: Stream, design: str) -> WeightedSolves:
        """Solves at random points that no fit will see. Those that fail are left out."""
        weighted = design == "weighted"
        points = random_points(self.inputs, count, seed=self.seed, stream=stream, weighted=weighted)
        self._prepare_solver(points)
        with self.clock.phase(phase):
            truth = self._screened(points, title="testing")
        if not len(truth.points):
            raise SolveError(f"every test solve failed. The first: {truth.failures[0].reason}.")
        weights = design_weights(self.inputs, truth.points, design)
        return WeightedSolves(truth.points, weights, truth.outputs, truth.reused)

    @property
    def _retry_hint(self) -> str:
        return RETRY if self.session else ""

    def refusal(self, limit: str) -> SolveError:
        first = self.failures[0]
        return SolveError(
            f"{len(self.failures)} of {self.attempted} solves failed, {limit}. "
            f"{clustering(self.failures, self.inputs)} "
            f"The first was sample {first.sample}: {first.reason}.{self._retry_hint}"
        )

    def finish(
        self, method: str, estimates: Sequence[E], settings: dict[str, Any], **more: Any
    ) -> E:
        """Test the surrogates if asked, attach the record, and return the first output."""
        cautions = [*more.pop("warnings", []), *self.cautions()]
        if self.options.test_samples:
            cautions += self._test([each.approximation for each in estimates if each.approximation])
        screens = self.screens if self.attempted else {}
        kept, effect = [each for each in estimates if each.name in screens], ""
        if not estimates[0].accuracy.diagnostics.is_near_posterior:  # whose points are no draws
            effect = allow_for_unanswered(kept, [self.unanswered, *self.of_coarser], screens)
        if self.failures:
            cautions.append(
                f"{len(self.failures)} of {self.attempted} solves failed and were left out. "
                f"{effect and effect + ' '}{clustering(self.failures, self.inputs)} "
                f"The first: {self.failures[0].reason}.{self._retry_hint}"
            )
        missing = {name: each.share_missing for name, each in screens.items() if each.share_missing}
        cautions += [
            f"{name} is missing in {share:.0%} of the samples, which leaves too few for a result."
            for name, share in missing.items()
            if name not in [each.name for each in estimates]
        ]
        if missing:
            more["missing"] = missing
        info = {"method": method, **self.record(settings), **more}
        findings = {
            each.name: screens[each.name].cautions(knows_gaps=each.has_gaps()) for each in kept
        }
        return attach_record(estimates, info, cautions, findings, self.clock)

    def record(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The counts and settings of the run, as plain data."""
        record = {
            "ranks": self.comm.size,
            "samples": self.samples or None,
            "samples_reused": self.reused if self.attempted else None,
            "samples_failed": len(self.failures) if self.attempted else None,
            "failures": [asdict(failure) for failure in self.failures],
            "settings": {**settings, **self.options.describe()},
            "origin": self._origin(),
        }
        if trusted := self._identity.get("trusted"):
            record["trusted"] = trusted
        if self.sampler.random_fields:
            record["random_fields"] = self.sampler.random_fields
        return record

    def _origin(self) -> Origin:
        sampler = self.sampler
        noisy = set[str]().union(*self.comm.allgather(sampler.sweeper.noisy_outputs))
        sizes = self.screening.sizes(MOST_NOISE, noisy) if self.attempted else {}
        identity = sampler.solver.sources.still_valid(self._identity)
        return self.comm.bcast(origin_of_model(identity, sizes))

    def cautions(self) -> list[str]:
        """Return the cautions about the model and the store, whatever the method.

        All ranks call this.
        """
        cautions = list(self.session.cautions if self.session else [])
        if self.sampler.untested_firedrake:
            cautions.append(self.sampler.untested_firedrake)
        cautions += self.sampler.model.cautions()
        cautions += self._cautions_of_rounding()
        cautions += self.screening.cautions() if self.attempted else []
        each = self.comm.allgather(self.sampler.model.unused())
        if unused := [name for name in each[0] if all(name in part for part in each)]:
            cautions.append(f"The model never uses {listed(unused, 10)}.")
        if self.attempted > self.reused:
            reports = self.comm.allgather(self.sampler.solver.unused_options())
            if options := sorted({key for each in reports for key in each}):
                cautions.append(
                    f"PETSc never used the options {listed(options)}. Are they misspelt?"
                )
        return cautions

    def _cautions_of_rounding(self) -> list[str]:
        limit = 1e-6 if self._needs_exact_points else COARSE
        if not (coarse := [self.inputs.names[j] for j in np.flatnonzero(self._rounding > limit)]):
            return []
        effect = "The results join the few values that it got by a smooth curve"
        if self._needs_exact_points:
            effect = "This method takes the results for those at its exact nodes, and so errs"
        return [f"The simulator got {listed(coarse)} rounded. {effect}. Write more digits."]

    def _test(self, outputs: list[Approximation]) -> list[str]:
        count = self.options.test_samples
        truth = self.solve_apart("testing", count, Stream.TEST, self.design)
        with self.phase("testing"):
            for each in outputs:
                values, accuracy = truth.outputs[each.name], each.accuracy
                rows: Any = present_rows(values)
                if not len(rows):
                    continue
                if len(rows) == len(truth.points):
                    rows = slice(None)
                tally = each.measured(truth.points[rows], values[rows], truth.weights[rows])
                accuracy.test = tally.error()
                if accuracy.held_out is None:
                    each.compare_with(truth.points[rows], values[rows])
                if (
                    count < LEAST_SAMPLES and accuracy.validation
                ):  # too few to know their fluctuation
                    accuracy.test = replace(
                        accuracy.test, fluctuation=accuracy.validation.fluctuation
                    )
                elif accuracy.samples is None and count >= LEAST_SAMPLES:
                    accuracy.samples = tally.moments()
        if failed := count - len(truth.points):
            return [f"{failed} of {count} test solves failed and were left out."]
        return []
