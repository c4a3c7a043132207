"""The `with-stack` command."""

from __future__ import annotations

import os
import signal
import sys
from pathlib import Path

from . import recipe
from .build import build_stack
from .build_once import BuildLog, StackError, ensure, say
from .environment import activated, on_one_host, prepend
from .existing import existing_firedrake
from .hosts import forwarded
from .kernel_cache import with_kernel_cache
from .packages import with_packages
from .user_environment import with_record

USAGE = """\
usage: with-stack COMMAND [ARGUMENT ...]   run a command in the stack, building it on first use
       with-stack --build                  build the stack ahead of time

  HVRECOVERY_STACK=DIR          keep the stack in DIR (default: ~/.cache/hvrecovery)
  HVRECOVERY_OWN_STACK=1        use that stack even if `python` already has a working Firedrake
  HVRECOVERY_KERNEL_CACHE=DIR   keep compiled kernels in DIR, such as each node's own disk
"""

PACKAGE = Path(__file__).resolve().parents[1]


def main(arguments: list[str]) -> int:
    """Replace this process by the command, or return an exit status."""
    if arguments[:1] in (["-h"], ["--help"]):
        print(USAGE, end="")
        return 0
    if not arguments or (arguments[0].startswith("-") and arguments != ["--build"]):
        print(USAGE, end="", file=sys.stderr)
        return 2
    try:
        env = _environment(arguments)
    except StackError as error:
        say(str(error))
        return 1
    except OSError as error:
        say(f"{error}. Set HVRECOVERY_STACK to a folder that you can write.")
        return 1
    except KeyboardInterrupt:
        say("interrupted; the next run starts afresh")
        return 130
    if arguments == ["--build"]:
        say("ready")
        return 0
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and exec passes that on
    try:
        os.execvpe(arguments[0], arguments, env)
    except OSError as error:
        say(f"cannot run {arguments[0]}: {error.strerror}")
        return 127


def _default_home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "hvrecovery").expanduser()


def _environment(command: list[str]) -> dict[str, str]:
    """The variables to run the command with: for the user's own Firedrake, or else our stack."""
    home = Path(os.environ.get("HVRECOVERY_STACK") or _default_home()).expanduser().resolve()
    prefix = home / recipe.name()
    already_inside = os.environ.get("CONDA_PREFIX") == str(prefix)
    ours_wanted = already_inside or os.environ.get("HVRECOVERY_OWN_STACK") == "1"
    env = None if ours_wanted else existing_firedrake(home)
    uses_ours = env is None
    if env is None:
        ensure(prefix, build_stack)
        env = on_one_host(command, with_packages(prefix, activated(prefix, os.environ)))
    env["HVRECOVERY_STACK"] = str(home)  # Firedrake moves XDG_CACHE_HOME, and so the default
    prepend(env, "PYTHONPATH", _importable(home))
    prepend(env, "PATH", PACKAGE / "stack" / "bin")
    env = with_kernel_cache(env, prefix if uses_ours else None)
    env = with_record(os.environ, env)
    if not uses_ours and "-x" in command:  # Open MPI 4 refuses -x beside a list of variables
        return env
    return with_record(env, forwarded(env))


def _importable(home: Path) -> Path:
    """A folder that holds this package. Checkouts share the stack, so none is installed in it."""
    if (PACKAGE.parent / "with-stack").exists():
        return PACKAGE.parent
    # It is installed, among packages that were built for another Python.
    link = home / f"link-{recipe.fingerprint(str(PACKAGE))}"
    if not link.exists() and not os.access(home, os.W_OK):
        link = _default_home() / link.name
    ensure(link, _link_package)
    return link


def _link_package(_: BuildLog, folder: Path) -> None:
    folder.mkdir()
    (folder / PACKAGE.name).symlink_to(PACKAGE)
