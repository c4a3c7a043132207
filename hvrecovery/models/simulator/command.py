"""Find a simulator's program, and the environment to run it in."""

import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ...errors import InputError
from ...stack.user_environment import is_of_the_stack, outside_the_job, outside_the_stack
from .run_folder import FolderContents

SCRIPTS = (".py", ".sh", ".m", ".jl", ".r", ".pl")


@dataclass(frozen=True, eq=False)
class Command:
    """The `program` as a run's folder sees it, and the `file` that this resolves to.

    `scripts` are the study's own programs that lie outside that folder.
    """

    program: str
    file: Path
    environment: dict[str, str]
    scripts: list[Path]


def find_command(
    words: Sequence[str], base: Path, contents: FolderContents, variables: Mapping[str, str]
) -> Command:
    """Look in the run's folder, on the user's search path, beside the study, and in the stack.

    A program of the stack, such as its Python, gets the stack's environment.
    """
    first = words[0]
    ours = outside_the_job(os.environ) | dict(variables)
    users = outside_the_stack(outside_the_job(os.environ)) | dict(variables)
    watched = [Path(w) for w in words[1:] if os.path.isabs(w) and w.lower().endswith(SCRIPTS)]
    watched = [path for path in watched if path.is_file()]
    on_path = "/" not in first and shutil.which(first, path=users.get("PATH"))
    if on_path:
        return Command(first, Path(on_path), users, watched)
    if source := contents.source_of(str(PurePosixPath(first))):
        _check_executable(source)
        return Command(first if "/" in first else f"./{first}", source, users, watched)
    if (beside := base / Path(first).expanduser()).exists():
        _check_executable(beside)
        program = os.path.abspath(beside)
        if is_of_the_stack(program, os.environ):
            return Command(program, beside, ours, watched)
        is_the_studys = not os.path.isabs(first) or beside.is_relative_to(base)
        return Command(program, beside, users, [beside, *watched] if is_the_studys else watched)
    if "/" not in first and (found := shutil.which(first, path=ours.get("PATH"))):
        return Command(found, Path(found), ours, watched)
    hint = " Give each word of the command apart, as a list." if " " in first else ""
    raise InputError(f"the command {first!r} is neither on the PATH nor in {base}.{hint}")


def _check_executable(path: Path) -> None:
    if not path.is_file() or not os.access(path, os.X_OK):
        raise InputError(
            f"the command {path} is not executable. Run `chmod +x` on it, or put its interpreter "
            "before it."
        )
