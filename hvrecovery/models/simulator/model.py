"""A model that is a program with input decks."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...checks import check_choice, check_count, check_positive, check_switch
from ...errors import InputError
from ...files.atomic import PathLike
from ...inputs.inputs import Inputs, InputsLike
from ...keywords import checks_keywords
from ...parallel.comm import Comm
from ...sampling.check_points import check_points
from ...sampling.interface import AnyModel, Solver
from ...sampling.sources import Sources
from ...store.digests import content_digest, digests
from ...store.identity import Identity, without_secrets
from ...types import Array
from .command import find_command
from .deck import Deck
from .named_files import named_files
from .outputs import LOG, inside, sources_of
from .run_folder import FolderContents, joint_digest
from .secrets import Secrets
from .solver import Setup, SimulatorSolver

LONGEST = 1e9  # seconds


class Simulator(AnyModel):
    """A model whose outputs a program computes, in a new folder for each sample.

    The keywords are those of a study's TOML file, which `read_study` reads.

    Parameters
    ----------
    command : sequence of str
        The program and its arguments, which may hold `{{ name }}`. No shell sees them.
    inputs
        A dict of distributions, or `Inputs`.
    outputs : mapping
        By name, a file that `fit` reads, with ":NAME" for a part of it. Or a dict of that `file`
        and the options `time`, `may_end_early`, `axes` and `interpolate`. Or a dict with a
        `pattern`, whose group is a number in the run's log or in a `file`; with `all`, a list.
        Any dict may have `missing` and `log`.
    templates : mapping, optional
        For each file to write in the folder, its template: with `{{ name }}`, or one of PEST's.
    syntax : str
        "dprepro" reads the templates as Dakota's, with `{name}` and `{name=default}`.
    copy, link : sequence of paths
        Files and folders that each run gets, as copies or as symbolic links.
    protocol : str, optional
        "dakota" runs the command as one of Dakota's analysis drivers.
    parameters_file, results_file : str
        The names that such a driver is given.
    sort_variables : bool
        Give it the inputs sorted by their laws, as Dakota does; otherwise in the order given.
    timeout : float, optional
        The seconds after which a run is ended, and has failed.
    retries : int
        Further tries of a run that fails.
    keep : bool
        Keep the folders of all runs, and not only those of the failed ones. A store then reads a
        new output from them.
    environment : mapping, optional
        Variables to set for the command.
    scratch : path, optional
        Where the runs' folders are made; by default in the store, or else the temporary folder.
    base : path
        The folder that the other paths are relative to.

    Raises
    ------
    InputError
        If a template names an unknown input, no input reaches the program, the command does not
        exist, or a path leaves the run's folder.

    Examples
    --------
    >>> import hvrecovery as hv
    >>> command = ["echo", "area = {{ pi * r**2 }}"]
    >>> outputs = {"area": {"pattern": r"area = (\\S+)"}}
    >>> model = hv.Simulator(command, {"r": hv.Uniform(0, 3)}, outputs)
    >>> print(round(hv.recover(model, samples=20, jobs=2).mean(), 3))
    9.425
    """

    is_outside = True

    @checks_keywords
    def __init__(
        self,
        command: Sequence[str],
        inputs: InputsLike,
        outputs: Mapping[str, Any],
        *,
        templates: Mapping[str, PathLike] | None = None,
        syntax: str = "jinja",
        copy: Sequence[PathLike] = (),
        link: Sequence[PathLike] = (),
        protocol: str | None = None,
        parameters_file: str = "params.in",
        results_file: str = "results.out",
        sort_variables: bool = True,
        timeout: float | None = None,
        retries: int = 0,
        keep: bool = False,
        environment: Mapping[str, str] | None = None,
        scratch: PathLike | None = None,
        base: PathLike = ".",
    ) -> None:
        self._inputs = Inputs.of(inputs)
        base = Path(base).absolute()
        check_count("retries", retries, 0, 100)
        check_switch("keep", keep)
        check_switch("sort_variables", sort_variables)
        check_choice("the syntax", syntax, ["jinja", "dprepro"])
        check_timeout(timeout)
        words = _words(command)
        dakota_files = None
        if protocol is not None:
            check_choice("the protocol", protocol, ["dakota"])
            dakota_files = (
                inside(parameters_file, "parameters_file"),
                inside(results_file, "results_file"),
            )
            words += dakota_files
        sources, treatments = sources_of(outputs, dakota_files and dakota_files[1])
        files = {
            inside(name, "a file to write"): base / path
            for name, path in _table("templates", templates).items()
        }
        if LOG in files:
            raise InputError(f"{LOG} is the name of a run's log; give the template another.")
        contents = FolderContents(base, _paths("copy", copy), _paths("link", link), files)
        for name, source in sources.items():
            contents.refuse_link(source.file, f"the output {name!r} cannot be")
        variables = _table("environment", environment)
        self._variables = variables
        self._words = words
        self._setup = Setup(
            find_command(words, base, contents, variables),
            Deck(self._inputs, files, words[1:], syntax),
            contents,
            sources,
            treatments,
            dakota_files,
            sort_variables,
            timeout,
            retries,
            keep,
            None if scratch is None else base / _paths("scratch", [scratch])[0],
            Secrets(variables, words),
        )
        self._check_templates()
        if not dakota_files and not self._setup.deck.varies:
            raise InputError(
                "no uncertain input reaches the program, so all runs would be the same. Write "
                f"{{{{ {self._inputs.names[0]} }}}} in a template or in the command; for templates "
                'of Dakota\'s, such as {name=1.0}, say syntax = "dprepro".'
            )

    def _check_templates(self) -> None:
        """Fill them at a few points. One that fails only at some fails those samples."""
        errors = []
        for point in check_points(self.inputs)[:3]:
            try:
                self._setup.deck.fill(point)
            except InputError as error:
                errors.append(error)
            else:
                return
        raise errors[0]

    @property
    def inputs(self) -> Inputs:
        """The uncertain inputs."""
        return self._inputs

    def make_solver(self, comm: Comm) -> Solver:
        return SimulatorSolver(self.inputs, self._setup, *self._described())

    def unused(self) -> list[str]:
        return [] if self._setup.dakota_files else self._setup.deck.unused()

    def dry_run(self, point: Array, folder: Path) -> str:
        return SimulatorSolver(self.inputs, self._setup, {}, Sources()).dry_run(point, folder)

    def _described(self) -> tuple[Identity, Sources]:
        """What decides the results of the runs, as it is now."""
        setup = self._setup
        command = setup.command
        hidden = [*setup.contents.templates, *(source.file for source in setup.sources.values())]
        folders = setup.contents.files(hidden)
        program = {
            "the command": self._words,
            "the environment": self._variables,
            "the order of the inputs": list(self.inputs.order) if setup.dakota_files else None,
            **{f"the file {name}": digest for name, digest in digests(command.scripts)},
            **{f"the template of {name}": digest for name, digest in setup.deck.digests.items()},
            **{f"the file {name}": joint_digest(files) for name, files in folders.items()},
        }
        copies = {name: file for files in folders.values() for name, file in files.items()}
        description = without_secrets({"program": program, "address": None})
        description["copies"] = {name: content_digest(file) for name, file in copies.items()}
        description["sources"] = {name: asdict(source) for name, source in setup.sources.items()}

        sources = Sources()
        sources.unrecorded = {*map(str, (*copies.values(), *setup.contents.templates.values()))}
        for file in copies.values():
            sources.files.add(file, fixed=True)
        if command.file not in setup.contents.templates.values():
            sources.files.add(command.file, fixed=True)
        scripts = [command.file, *filter(None, map(setup.contents.source_of, self._words[1:]))]
        for file in named_files(self._words[1:], setup.deck.texts, scripts):
            sources.files.add(file)
        return description, sources


def check_timeout(seconds: float | None) -> None:
    if seconds is not None:
        check_positive("timeout", seconds)
        if seconds > LONGEST:
            raise InputError(f"timeout must be at most {LONGEST:g} s; it is {seconds:g}.")


def _words(command: Any) -> list[str]:
    if isinstance(command, str) and len(command.split()) > 1:
        try:
            example = shlex.split(command)
        except ValueError:
            example = command.split()
        raise InputError(
            "give the command as a list of words, since no shell splits it: "
            + Secrets({}, example).hidden_in(str(example))
        )
    if isinstance(command, str | Path):
        command = [command]
    if not isinstance(command, list | tuple) or not command or not all(map(_is_word, command)):
        raise InputError('the command is a list of words, as in ["./solve", "deck.txt"].')
    if not command[0] or "{{" in str(command[0]):
        raise InputError("the command's first word must name the program, and no input.")
    return list(map(str, command))


def _is_word(value: Any) -> bool:
    return isinstance(value, str | Path | int | float) and "\0" not in str(value)


def _paths(key: str, given: Any) -> list[str]:
    paths = [given] if isinstance(given, str | Path) else given
    if not isinstance(paths, list | tuple) or not all(_is_word(p) and p != "" for p in paths):
        raise InputError(f"{key} must name files or folders, not {given!r}.")
    return list(map(str, paths))


def _table(key: str, given: Any) -> dict[str, str]:
    pairs = {} if given is None else given
    if not isinstance(pairs, Mapping) or not all(map(_is_word, [*pairs, *pairs.values()])):
        raise InputError(f'{key} is a table of text, as in {{ "name" = "value" }}.')
    return {str(name): str(value) for name, value in pairs.items()}
