"""The flags of every command that solves a model, and the MODEL|SURROGATE argument."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.atomic import PathLike
from ..files.container import is_result_file
from ..parallel.collective_errors import errors_on_all_ranks
from ..parallel.comm import world
from ..parallel.stopping import listening
from ..store.locks import FolderLock
from ..store.store import FOLDER
from .answers import Answers
from .model_argument import MODELS, as_subject, load_model, showing_users_line
from .options import given

MODEL_OPTIONS = ("mesh", "dim", "corr_length", "degree", "fitted")
RUN_OPTIONS = (
    "seed",
    "space_ranks",
    "jobs",
    "time_limit",
    "solve_time_limit",
    "retry_failed",
    "reuse",
    "trust_store",
)


def add_run_options(parser: argparse.ArgumentParser) -> Any:
    """Return the group of the flags for long runs."""
    flag: dict[str, Any] = {"action": "store_true", "default": None}
    add = parser.add_argument
    add("--seed", type=int, metavar="S", help="default: 0")
    add("--space-ranks", type=int, metavar="R", help="ranks that share each solve; default: 1")
    add("--jobs", type=int, metavar="N", help="a simulator's runs at a time, on each rank")

    group = parser.add_argument_group("long runs: the same command resumes from DIR/snapshots")
    add = group.add_argument
    add("--time-limit", type=float, metavar="SECONDS", help="then save, and exit with status 75")
    add("--solve-time-limit", type=float, metavar="SECONDS", help="then give up on one solve")
    add("--retry-failed", **flag, help="try the samples that have failed again")
    add("--reuse", **flag, help="take the stored solves that suit the inputs' changed laws")
    add("--trust-store", **flag, help="vouch that a change leaves the stored solves as they are")
    add("--fresh", **flag, help="first move the stored solves and results to DIR/earlier")
    add("--no-store", **flag, help="neither keep nor reuse solves")
    return group


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the built-in problems").add_argument
    add("--mesh", type=int, metavar="N", help="cells a side")
    add("--dim", type=int, metavar="D", help="number of parameters")
    add("--corr-length", type=float, metavar="C", help="of affine and log-kl")
    add("--degree", type=int, metavar="R", help="of the coefficient of polynomial")
    fitted = "whether the mesh of inclusions follows the discs; default: yes"
    add("--fitted", action=argparse.BooleanOptionalAction, help=fitted)


def add_subject(parser: argparse.ArgumentParser, stored: str) -> None:
    """What a question is put to, with the flags that apply if that is a model."""
    parser.add_argument("model", metavar="MODEL|SURROGATE", help=f"{stored}; or {MODELS}")
    parser.add_argument("--samples", type=int, metavar="M", help="for a model: the most solves")
    add_run_options(parser)
    add_model_options(parser)


def is_stored_result(arguments: argparse.Namespace) -> bool:
    """Whether the subject is to be opened as a result. No model has the name of an HDF5 file."""
    path = Path(arguments.model)
    return path.suffix.lower() in (".h5", ".hdf5") or is_result_file(path)


def open_result(path: PathLike) -> Any:
    """Read a surrogate or a posterior, whole on each rank."""
    from ..analysis.calibration.storage import load_result

    with errors_on_all_ranks(world()):
        return load_result(path)


def store_in(arguments: argparse.Namespace, stack: ExitStack) -> FolderLock:
    """Return the store in the folder of results, which is locked as long as the `stack` is open."""
    clear = Answers(arguments.out).clear if arguments.fresh else None
    return FolderLock(arguments.out / FOLDER, world(), stack, clear)


def model_behind(subject: Any, arguments: argparse.Namespace) -> str | None:
    """The name of the model, or of the one that a stored result was made from."""
    if is_stored_result(arguments):
        return subject.info.get("settings", {}).get("model")
    return arguments.model


def refuse_solving_flags(arguments: argparse.Namespace) -> None:
    names = ("samples", "fresh", "no_store", *RUN_OPTIONS, *MODEL_OPTIONS)
    if useless := [name for name in given(arguments, names) if name != "seed"]:
        raise InputError(
            f"--{useless[0].replace('_', '-')} is for a model, and {arguments.model} makes no "
            "solves. Drop it, or give the model itself."
        )


def load_subject(arguments: argparse.Namespace, stack: ExitStack) -> tuple[Any, dict[str, Any]]:
    """A surrogate or a posterior, whole on each rank, or a model; and the keywords that go with it.

    A model's store is in `arguments.out`, and stays locked as long as the `stack` is open.
    """
    if is_stored_result(arguments):
        refuse_solving_flags(arguments)
        return open_result(arguments.model), given(arguments, ["seed"])
    with showing_users_line(arguments.model):
        problem = load_model(arguments.model, given(arguments, MODEL_OPTIONS))
    options = given(arguments, ("samples", *RUN_OPTIONS))
    if not arguments.no_store:
        stack.enter_context(listening())
        options["store"] = store_in(arguments, stack)
    return as_subject(problem, arguments.model), options
