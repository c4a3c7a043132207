"""How every command parses, prints and fails, on any number of ranks."""

import argparse
import os
import re
import signal
import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

from ..errors import AccuracyWarning, ConvergenceWarning, InputError, SolveError
from ..parallel.collective_errors import FailureBarrier
from ..parallel.comm import SERIAL, world
from ..parallel.progress import note, show_progress
from ..parallel.stopping import RESUMABLE, Stopped, in_main_thread, interruptible

PETSC_OPTION = re.compile(r"-[a-z]\w*_\w+")  # one dash and an underscore, as in -ksp_type


class Parser(argparse.ArgumentParser):
    """Raises `InputError` instead of exiting, and prints on rank 0 only."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -1e-3 too
        self._given: dict[str, tuple[argparse.Action, list[str]]] = {}

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def parse_known_args(self, *arguments: Any, **options: Any) -> Any:
        """Refuse the start of some options' names with those names."""
        found, unknown = super().parse_known_args(*arguments, **options)
        for word in (each.partition("=")[0] for each in unknown):
            if longer := [
                each for each in self._option_string_actions if each.startswith(f"{word}-")
            ]:
                self.error(f"there is no option {word}. Say {' or '.join(longer)}")
        return found, unknown

    def _get_values(self, action: argparse.Action, arg_strings: list[str]) -> Any:
        """Refuse a second value of an option, which would replace the first."""
        given = action, list(arg_strings)
        is_list = isinstance(action, argparse._AppendAction)
        if (
            action.option_strings
            and not is_list
            and self._given.setdefault(action.dest, given) != given
        ):
            flags = dict.fromkeys(
                each.option_strings[0] for each in (self._given[action.dest][0], action)
            )
            self._refuse_repeat(" and ".join(flags), takes_many=action.nargs in ("+", "*"))
        return super()._get_values(action, arg_strings)

    def _refuse_repeat(self, flags: str, *, takes_many: bool = False) -> NoReturn:
        remedy = "List all values after one" if takes_many else "Keep one"
        if " and " in flags:
            self.error(f"{flags} contradict each other. Keep one")
        self.error(f"{flags} is given twice, and only the last would count. {remedy}")

    def _print_message(self, message: str, file: Any = None) -> None:
        if world().rank == 0:
            super()._print_message(message, file)

    def parse_with_petsc_options(self, words: list[str]) -> argparse.Namespace:
        """Parse our options. For `run`, leave PETSc's in `sys.argv`, where it looks for them."""
        ours: list[str] = []
        theirs: list[str] = []
        for before, word in zip(["", *words], words, strict=False):
            is_value = PETSC_OPTION.fullmatch(before) and not re.match(r"--|-[a-z]", word)
            for_petsc = words[0] == "run" and (PETSC_OPTION.fullmatch(word) or is_value)
            (theirs if for_petsc else ours).append(word)
        for option, count in Counter(filter(PETSC_OPTION.fullmatch, theirs)).items():
            if count > 1:
                self._refuse_repeat(option)
        for word in ours:  # argparse tells no action which of its two flags was given
            if word.startswith("--no-") and f"--{word[5:]}" in ours:
                self._refuse_repeat(f"--{word[5:]} and {word}")
        sys.argv[1:] = theirs
        return self.parse_args(ours)


def show(text: str) -> None:
    """Print a result, once."""
    if world().rank == 0:
        if in_main_thread():  # PETSc takes a reader that has left, such as `head`, for a crash
            signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        try:
            print(text, flush=True)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def writing_results() -> Iterator[None]:
    """A signal ends this at once, since the solves are saved and nothing is published yet."""
    try:
        with interruptible():
            yield
    except Stopped as stop:
        note(world(), f"stopped by {stop} while writing the results. The same command resumes.")
        raise


def guarded(command: Callable[[], None]) -> int:
    """Run a command and return its exit status. An error on some ranks only ends all of them."""
    with ExitStack() as stack:
        return _guarded(command, stack)


def _guarded(command: Callable[[], None], stack: ExitStack) -> int:
    comm = SERIAL
    barrier = FailureBarrier(SERIAL)
    try:
        comm = world()
        barrier = FailureBarrier(comm)
        stack.callback(barrier.free)
        with show_progress(True), warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # reports repeat them
            command()
        return 0
    except Stopped:  # which has been explained
        if not barrier.all_ranks_failed():  # the signal found some ranks in a collective call
            comm.Abort(RESUMABLE)
        return RESUMABLE
    except InputError as error:
        status = 2
        message = f"error: {error}"
    except (SolveError, OSError, MemoryError) as error:
        status = 1
        message = f"failed: {str(error) or type(error).__name__}"
    except KeyboardInterrupt:
        status, message = 130, "interrupted"
    except Exception:
        status = 1
        message = f"failed:\n{traceback.format_exc().rstrip()}"
    if not barrier.all_ranks_failed():
        print(f"hvrecovery, rank {comm.rank}: {message}", file=sys.stderr, flush=True)
        comm.Abort(status)
    if comm.rank == 0:
        print(f"hvrecovery: {message}", file=sys.stderr, flush=True)
    return status


def print_warnings(cautions: Iterable[str]) -> None:
    """Print each once, on one rank."""
    if world().rank == 0:
        for caution in dict.fromkeys(cautions):
            print(f"hvrecovery: warning: {caution}", file=sys.stderr)


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Print the body's warnings, except a failure to converge, which the command reports."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield
    print_warnings(str(warning.message) for warning in caught)
