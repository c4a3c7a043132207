"""What all methods share: the sampler, the store, the clock, test solves, and a run's record."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..data.output_screen import OutputScreen
from ..errors import InputError, SolveError
from ..fitting.settings import LEAST_SAMPLES
from ..hilbert.vector import HilbertVector
from ..inputs.designs import Stream, design_weights, random_points
from ..models.function import Model
from ..parallel.collective_errors import Muster
from ..parallel.comm import Comm, world
from ..parallel.progress import Stopwatch, note
from ..parallel.stopping import RESUMABLE, Stopped, listening, promptly, requested
from ..sampling.failures import Failure, clustering
from ..sampling.sampler import Sampler, Snapshots
from ..sampling.store_session import Archive
from ..sampling.sweep import Sweeper
from ..stack.pyop2_compile_once import compiling_once
from ..store.locks import Tenancy
from ..surrogate.surrogate import Surrogate
from ..types import Array
from .conclusion import conclude
from .run_options import RunOptions

MOST_FAILED = 0.2  # the share of failed solves beyond which statistics mean little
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
    problem: Callable[[Comm], Any], options: RunOptions, design: str = "random"
) -> Iterator["Study"]:
    """A study, whose store is closed and whose signal handlers are gone when the body ends."""
    comm, study = options.comm or world(), None
    muster = Muster(comm)
    with ExitStack() as stack:
        if options.store is not None:
            stack.enter_context(listening())
        try:
            yield (study := Study(problem, options, design, comm, stack))
        except BaseException as error:
            if type(error).__name__ == "ArityMismatch":  # UFL's, which is no Exception
                raise InputError(f"a form is not linear in its test function: {error}") from None
            # An error may be the signal's doing: mpirun sends it to a rank's compiler too.
            if not isinstance(error, Stopped) and not requested():
                raise
            stop = Stopped(requested() or str(error))
            note(comm, f"stopped by {stop}{study.prospects() if study else '.'}")
            if not muster.everyone_arrives():  # the signal found some ranks in a collective call
                comm.Abort(RESUMABLE)
            raise stop from None


class Study:
    """One run of one method on one problem."""

    def __init__(
        self,
        problem: Callable[[Comm], Any],
        options: RunOptions,
        design: str,
        comm: Comm,
        stack: ExitStack,
    ) -> None:
        self.design = design
        self._failed_weight = 0.0
        self.options, self.seed, self._stack = options, options.seed, stack
        self._deadline = time.monotonic() + (options.time_limit or math.inf)
        self.clock = Stopwatch()
        store: Any = options.store  # a command's is a tenancy already, which outlasts the study
        if store is not None and not isinstance(store, Tenancy):
            store = Tenancy(Path(store), comm, stack)
        self._store: Tenancy | None = store
        if comm.size > options.space_ranks:
            stack.enter_context(compiling_once())
        with self.clock.phase("setup"):
            self.sampler = Sampler(problem, comm, options.space_ranks, options.solve_time_limit)
        self.inputs, self.comm = self.sampler.inputs, self.sampler.grid.comm
        self.archive: Archive | None = None
        self.attempted = self.reused = self._expected = 0
        self.first_sample = self.planned = 0  # of a method that solves in batches, all to be made
        self.failures: list[Failure] = []

    def prospects(self) -> str:
        """The end of a sentence on what a stop has cost."""
        if self.archive is None:
            return ", with nothing to save."
        but = ", without --fresh," * bool(self._store and self._store.afresh)
        return f", with {self.archive.count:,} solves saved. The same command{but} resumes."

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """A timed phase that makes no solves, so that a signal may end it at once."""
        with self.clock.phase(name), promptly():
            yield

    def prepare(self, solves: int, *, kept: int, stored: bool = True) -> None:
        """Get ready for that many solves, of which the snapshots of `kept` are held at once.

        This compiles, and makes the store. Refusals belong before it.
        """
        options, sampler = self.options, self.sampler
        self._expected = solves + options.test_samples
        stored = stored and self._expected > 0
        useless = ["time_limit", "retry_failed"] * (not stored)
        for name in useless + ["solve_time_limit"] * (not self._expected):
            if getattr(options, name):
                raise InputError(f"this method stores no solves, so it cannot use {name}; drop it.")
        with self.clock.phase("setup"):
            if kept or options.test_samples:
                sampler.check_memory(max(kept, options.test_samples))
            if self._store:
                self._store.move_in()
            if self._store and stored:
                archive = Archive(
                    self._store.folder, sampler.model.state, self.inputs, sampler.grid
                )
                opened = archive.opened(self.seed, sampler.problem.data_files, options.retry_failed)
                self.archive = self._stack.enter_context(opened)
                archive.check_room(self._expected)
            limits: Any = {"deadline": self._deadline, "solve_time_limit": options.solve_time_limit}
            sampler.sweeper = Sweeper(sampler, self.archive, **limits)

    def _sweep(self, phase: str, points: Array, **options: Any) -> Snapshots:
        if self._expected and len(fresh := self.sampler.sweeper.plan(points).fresh):
            with self.clock.phase("setup"):  # what pays off only over many solves
                self.sampler.prepare(self._expected - (len(points) - len(fresh)))
            self._expected = 0
        with self.clock.phase(phase):
            return self.sampler.solve(points, **options)

    def solve(self, points: Array, *, every: bool = False, **options: Any) -> Snapshots:
        """The snapshots at further points, unless too many fail, or any if `every` one counts.

        A failure counts by its weight, so those far out in the tails end no weighted run.
        """
        weights = design_weights(self.inputs, points, self.design)
        # A small first batch proves little, but a large study is not run to its end in vain.
        so_far, planned = self.attempted + len(points), min(self.planned, 500)
        allowed = 0 if every else MOST_FAILED * max(so_far, planned)
        patience = 3 * allowed if self.design == "weighted" else allowed
        snapshots = self._sweep("sampling", points, patience=patience, **options)
        first = self.first_sample + self.attempted
        self.failures += [replace(f, sample=first + f.sample) for f in snapshots.failures]
        self._failed_weight += sum(weights[f.sample] for f in snapshots.failures)
        self.attempted += len(snapshots.numbers) + len(snapshots.failures)
        self.reused += snapshots.reused
        if self._failed_weight > allowed or len(self.failures) > patience:
            limit = "and this method needs every one" if every else f"more than {MOST_FAILED:.0%}"
            raise self.refusal(limit)
        for name, values in snapshots.outputs.items():
            self.screens[name].see(
                values.block, first + snapshots.numbers, weights[snapshots.numbers]
            )
        return snapshots

    @cached_property
    def screens(self) -> dict[str, OutputScreen]:
        """What each output's snapshots have shown so far."""
        markers = isinstance(self.sampler.problem, Model)
        return {name: OutputScreen(s, markers=markers) for name, s in self.sampler.spaces.items()}

    def solve_apart(self, phase: str, count: int, stream: Stream, design: str) -> WeightedSolves:
        """Solves at random points that no fit will see. Those that fail are left out."""
        weighted = design == "weighted"
        points = random_points(self.inputs, count, seed=self.seed, stream=stream, weighted=weighted)
        truth = self._sweep(phase, points, title="testing")
        if not len(truth.points):
            raise SolveError(f"every test solve failed. The first: {truth.failures[0].reason}.")
        weights = design_weights(self.inputs, truth.points, design)
        return WeightedSolves(truth.points, weights, truth.outputs, truth.reused)

    def refusal(self, limit: str) -> SolveError:
        first = self.failures[0]
        return SolveError(
            f"{len(self.failures)} of {self.attempted} solves failed, {limit}. "
            f"{clustering(self.failures, self.inputs)} "
            f"The first was sample {first.sample}: {first.reason}.{RETRY * bool(self.archive)}"
        )

    def finish(
        self, method: str, estimates: list[Any], settings: dict[str, Any], **more: Any
    ) -> Any:
        """Test the surrogates if asked, attach the record, and return the first output."""
        cautions = [*more.pop("warnings", []), *(self.archive.cautions if self.archive else [])]
        if self.options.test_samples:
            cautions += self._test(estimates)
        if self.failures:
            effect = ", so the statistics may be biased"
            if self.design == "weighted":
                effect += (
                    f"; they stand for a probability of {self._failed_weight / self.attempted:.1g}"
                )
            cautions.append(
                f"{len(self.failures)} of {self.attempted} solves failed and were left out"
                f"{effect}. {clustering(self.failures, self.inputs)} "
                f"The first: {self.failures[0].reason}.{RETRY * bool(self.archive)}"
            )
        each = self.comm.allgather(self.sampler.problem.unused())
        if unused := [name for name in each[0] if all(name in part for part in each)]:
            cautions.append(
                f"The model never uses {', '.join(unused[:10])}{' and more' * (len(unused) > 10)}."
            )
        if self.inputs.correlations and method != "mc":
            cautions.append(
                "Some inputs are correlated. The Sobol index of each is that of its part that the "
                "inputs before it do not determine, so the indices depend on their order."
            )
        info = {
            "method": method,
            "ranks": self.comm.size,
            "samples": self.attempted or None,
            "samples_reused": self.reused if self.attempted else None,
            "samples_failed": len(self.failures) if self.attempted else None,
            "failures": [asdict(failure) for failure in self.failures],
            "settings": {**settings, **self.options.describe()},
            "seconds": self.clock.seconds,
            **more,
        }
        screens = self.screens if self.attempted else {}
        findings = {name: screen.cautions() for name, screen in screens.items()}
        return conclude(estimates, info, cautions, findings)

    def _test(self, surrogates: list[Surrogate]) -> list[str]:
        count = self.options.test_samples
        truth = self.solve_apart("testing", count, Stream.TEST, self.design)
        with self.phase("testing"):
            for each in surrogates:
                tally = each.measure(truth.points, truth.outputs[each.name], truth.weights)
                each.test = tally.error()
                if count < LEAST_SAMPLES and each.validation:  # too few to know their fluctuation
                    each.test = replace(each.test, fluctuation=each.validation.fluctuation)
                elif each.sample_moments is None and count >= LEAST_SAMPLES:
                    each.sample_moments = tally.moments()
        if failed := count - len(truth.points):
            return [f"{failed} of {count} test solves failed and were left out."]
        return []
