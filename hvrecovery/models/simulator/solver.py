"""Make one run of a simulator in its folder, and read it."""

import errno
import os
import re
import shlex
import signal
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...data.failed_runs import IN_A_STUDY, about_marker
from ...data.layout import OutputLayout
from ...data.output_file import Opened, OutputFile
from ...errors import InputError
from ...inputs.inputs import Inputs
from ...sampling.interface import FailedSolve, Finished, Job
from ...sampling.sources import Sources
from ...store.digests import as_json, digest_of
from ...store.identity import Identity
from ...types import Array
from ..outside import OutsideSolver, RunResult, Treatment
from . import dakota
from .command import Command
from .deck import Deck
from .outputs import LOG, DakotaResponse, Matches, Source, text_of
from .processes import Processes
from .run_folder import FolderContents, copied_cases
from .run_folders import RunFolders
from .secrets import Secrets

LOG_LINES = 6  # that a failure shows
AS_IN_A_STUDY = {  # what the readers advise in terms of `fit`
    "with --interpolate": "with interpolate = true",
    "with --time last": 'with time = "last"',
    "with --time": "with the key time",
    "with --axes": "with the key axes",
    " If a run stopped early, remove it": " Or the run stopped early",
}


@dataclass(frozen=True, eq=False)
class Setup:
    """A study's checked settings. `dakota_files` are a driver's parameters and results."""

    command: Command
    deck: Deck
    contents: FolderContents
    sources: dict[str, Source]
    treatments: dict[str, Treatment]
    dakota_files: tuple[str, str] | None
    sort_variables: bool
    timeout: float | None
    retries: int
    keep: bool
    scratch: Path | None
    secrets: Secrets


@dataclass(frozen=True, eq=False)
class Outcome:
    """A run's folder, its command, the point that its files hold, and whether it is to stay."""

    folder: Path
    words: list[str]
    point: Array
    keep: bool


class SimulatorSolver(OutsideSolver):
    def __init__(
        self, inputs: Inputs, setup: Setup, description: Identity, sources: Sources
    ) -> None:
        self._setup = setup
        self._responses = {k: v for k, v in setup.sources.items() if isinstance(v, DakotaResponse)}
        has_slopes = bool(setup.dakota_files) and len(self._responses) == len(setup.sources)
        super().__init__(inputs, setup.treatments, has_slopes=has_slopes)
        self.retries = setup.retries
        self.sources = sources
        self._description = description
        self._processes = Processes()
        self._timeout = setup.timeout
        self._folders: RunFolders | None = None

    def description(self) -> Identity:
        return self._description

    def open(self, store: Path | None, time_limit: float | None) -> None:
        self._timeout = time_limit or self._timeout
        setup = self._setup
        for folder in filter(None, (store, setup.scratch)):
            setup.contents.refuse_copying(folder)
        program = {key: self._description[key] for key in ("program", "copies")}
        self._folders = RunFolders(store, setup.scratch, digest_of(as_json(program)))
        self.resume(store)

    @property
    def _runs(self) -> RunFolders:
        assert self._folders is not None
        return self._folders

    def cancel(self) -> None:
        self._processes.close()
        if self._folders:
            self._folders.close()

    def kept(self, points: Array) -> Iterator[Finished]:
        for row, folder, note in self._runs.at(points):
            if note.get("seconds") or not note:
                yield self._finished(Job(row, points[row]), folder, note | {"keep": True})

    def left_over(self) -> list[Finished]:
        runs = [run for run in self._runs.ended() if len(run[0].point) == len(self.inputs)]
        return [self._finished(*run) for run in runs]

    def _finished(self, job: Job, folder: Path, note: Mapping[str, Any]) -> Finished:
        filled = self._setup.deck.fill(job.point)
        words = [self._setup.command.program, *filled.words]
        return Finished(
            job, Outcome(folder, words, filled.point, note["keep"]), note.get("seconds", 0.0)
        )

    def forget(self, points: Array) -> None:
        self._runs.forget(points)

    def _prepared(self, job: Job, folder: Path) -> Outcome:
        setup = self._setup
        filled = setup.deck.fill(job.point)
        files = filled.files
        outputs = [source.file for source in setup.sources.values()]
        if setup.dakota_files:
            labels = self._labels() or ["response_fn_1"]
            text = dakota.parameters(self._variables(filled.point), job, labels)
            files = files | {setup.dakota_files[0]: text.encode()}
            outputs.append(setup.dakota_files[1])
        setup.contents.make(folder, files, outputs)
        words = [setup.command.program, *filled.words]
        return Outcome(folder, words, filled.point, setup.keep and not job.is_repeat)

    def run(self, job: Job) -> Outcome:
        folder = self._runs.folder_for(job)
        start = time.monotonic()
        try:
            outcome = self._prepared(job, folder)
        except InputError as error:
            raise FailedSolve(str(error).rstrip(".")) from None
        self._runs.note(folder, job, keep=outcome.keep)
        cases = copied_cases(folder, [source.file for source in self._setup.sources.values()])
        environment = self._setup.command.environment
        try:
            status = self._processes.run(outcome.words, folder, environment, LOG, self._timeout)
        except OSError as error:
            if error.errno not in (errno.ENOEXEC, errno.ENOENT, errno.EACCES):
                raise
            raise InputError(
                f"cannot start {outcome.words[0]}: {error.strerror}. A script needs a first line "
                "such as #!/bin/sh, with Unix line ends."
            ) from None
        if status is None:
            raise self.failure(outcome, f"it ran over the time limit of {self._timeout:g} s")
        if status < 0:
            raise self.failure(
                outcome, f"it was ended by signal {-status} ({signal.strsignal(-status)})"
            )
        if status and not self._has_answered(folder, status):
            raise self.failure(outcome, f"it exited with status {status}")
        for case in cases:
            case.remove_earlier_times()
        seconds, is_sound = time.monotonic() - start, self.sources.files.are_as_recorded()
        self._runs.note(folder, job, keep=outcome.keep, seconds=seconds, is_sound=is_sound)
        return outcome

    def _has_answered(self, folder: Path, status: int) -> bool:
        """Whether Dakota would read the results of a driver that has ended with that status."""
        files = self._setup.dakota_files
        return bool(files and status != dakota.FAILED and (folder / files[1]).is_file())

    def failure(self, outcome: Outcome, cause: str) -> FailedSolve:
        secrets = self._setup.secrets
        self._runs.leave(outcome.folder)
        secrets.hide_in_file(outcome.folder / LOG)
        cause = secrets.hidden_in(cause.replace(f"{outcome.folder}/", "").rstrip("."))
        for flag, key in AS_IN_A_STUDY.items():
            cause = cause.replace(flag, key)
        lines = [f"{cause}."]
        if tail := _end_of(outcome.folder / LOG):
            lines += ["  The end of its log:", *(f"    {line}" for line in tail)]
        lines += ["  To repeat it:", f"    {_shell_line(outcome, secrets)}", "Its folder is kept"]
        return FailedSolve("\n".join(lines))

    def discard(self, outcome: Outcome) -> None:
        if outcome.keep:
            self._runs.leave(outcome.folder)
            self._setup.secrets.hide_in_file(outcome.folder / LOG)
        else:
            self._runs.discard(outcome.folder)

    def _variables(self, point: Array) -> list[dakota.DakotaVariable]:
        return dakota.variables_at(self.inputs, point, sort=self._setup.sort_variables)

    def _labels(self) -> list[str]:
        return dakota.labels_of({each.label: each.size for each in self._responses.values()})

    def _results(self, folder: Path) -> dakota.DriverResults | None:
        files = self._setup.dakota_files
        if files and (self._responses or not self._setup.sources or (folder / files[1]).exists()):
            return dakota.results(text_of(folder, files[1]))
        return None

    def layouts(self, outcome: Outcome) -> dict[str, OutputLayout]:
        results = self._results(outcome.folder)
        if results and not self._setup.sources:
            names = [label or f"response_fn_{k + 1}" for k, label in enumerate(results.labels)]
            return {name: OutputLayout(()) for name in names}
        opened: Opened = {}
        return {
            name: OutputLayout((source.size,) if source.size else ())
            if isinstance(source, DakotaResponse)
            else source.layout(name, outcome.folder, opened)
            for name, source in self._setup.sources.items()
        }

    def result(self, job: Job, outcome: Outcome, layouts: Mapping[str, OutputLayout]) -> RunResult:
        sources = self._setup.sources
        results = self._results(outcome.folder)
        opened: Opened = {}
        taken = {
            name: source.take(outcome.folder, layouts[name], opened)
            for name, source in sources.items()
            if not isinstance(source, DakotaResponse)
        }
        for name, each in taken.items():
            if each.marker is not None and self.markers.get(name) != ():
                raise InputError(about_marker(name, each.marker, IN_A_STUDY))
        values = {name: each.values for name, each in taken.items()}
        times = np.array(
            [taken[name].time if name in taken else None for name in self.timed], float
        )
        names = [name for name in layouts if name not in values]
        if not results or not names:
            return RunResult(outcome.point, values, times=times)
        order = results.order_of(self._labels() or names)
        ends = np.cumsum([layouts[name].size for name in names])[:-1]

        def by_output(responses: Array) -> dict[str, Array]:
            return dict(zip(names, np.split(responses[order], ends), strict=True))

        slopes = []
        if job.columns:
            varying = [v.column for v in self._variables(job.point) if v.column is not None]
            jacobian = results.jacobian(len(varying))
            slopes = [by_output(jacobian[:, varying.index(j)]) for j in job.columns]
        return RunResult(outcome.point, values | by_output(results.values), slopes, times)

    def dry_run(self, point: Array, folder: Path) -> str:
        """Make a folder, and say what would happen in it."""
        setup = self._setup
        setup.contents.refuse_copying(folder)
        outcome = self._prepared(Job(0, point), folder.absolute())
        written = [*setup.contents.templates, *(setup.dakota_files or ())[:1]]
        values = self.inputs.by_name(outcome.point)
        sections = {
            "Inputs": [f"{name} = {value}" for name, value in values.items()],
            "Written": written,
            "Copied": list(setup.contents.copied),
            "Linked": list(setup.contents.linked),
            "Would run": [_shell_line(outcome, setup.secrets)],
            "Would read": [f"{name}: {_place(source)}" for name, source in setup.sources.items()]
            or [f"every response in {file}" for file in (setup.dakota_files or ())[1:]],
        }
        lines = [f"The first sample's folder is {folder}. Nothing was run."]
        for title, entries in sections.items():
            if entries:
                lines += ["", title, *(f"  {entry}" for entry in entries)]
        return "\n".join(lines)


def _place(source: Source) -> str:
    match source:
        case Matches(file, pattern, every):
            return f"{'every' if every else 'the last'} match of {pattern} in {file}"
        case DakotaResponse(file, label):
            return f"the response {label} in {file}"
        case OutputFile(file, part):
            return f"{part} in {file}" if part else file


def _shell_line(outcome: Outcome, secrets: Secrets) -> str:
    words = [outcome.words[0], *map(secrets.hidden_in, outcome.words[1:])]
    return f"cd {shlex.quote(str(outcome.folder))} && {shlex.join(words)}"


def _end_of(log: Path) -> list[str]:
    """Its last lines that hold anything, without a terminal's control codes."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 2**14))
            text = file.read().decode(errors="replace")
    except OSError:
        return []
    lines = re.sub(r"\x1b\[[\d;]*[A-Za-z]", "", text).expandtabs().splitlines()
    printable = ["".join(filter(str.isprintable, line)).rstrip()[:200] for line in lines]
    return list(filter(None, printable))[-LOG_LINES:]
