"""Build the stack's compiled part from the recipe, without root.

`python -m stack.build FOLDER` does only that, for the first layer of a container.
"""

from __future__ import annotations

import os
import re
import shutil
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import recipe
from .build_once import BuildLog, StackError, ensure, say
from .environment import activated

DISK_NEEDED = 5 * 2**30  # the stack, its downloads and the compilers' scratch files

RATTLER_SCRIPT = """
import asyncio, os, sys
from rattler import VirtualPackage, install, solve

async def create(prefix, channel, *specs):
    records = await solve([channel], specs, virtual_packages=VirtualPackage.detect())
    await install(records, prefix, execute_link_scripts=True, show_progress=False)

asyncio.run(create(*sys.argv[1:]))
os._exit(0)  # rattler's threads can crash an orderly exit
"""


def build_stack(build_log: BuildLog, prefix: Path) -> None:
    """Create the compiled part of the stack in `prefix`."""
    _check_location(prefix)
    say("this takes about 5 minutes and needs the network")
    env = activated(prefix, os.environ)
    for name in ("PYTHONPATH", "CC", "CXX", "FC", "CFLAGS", "CPPFLAGS", "LDFLAGS"):
        env.pop(name, None)
    python = prefix / "bin" / "python"
    pip = (python, "-m", "pip")
    with tempfile.TemporaryDirectory(prefix="hvrecovery-") as name:
        scratch = Path(name)
        with build_log.step("[1/3] Open MPI, PETSc, SLEPc, HDF5 and compilers"):
            _create_environment(build_log, prefix, scratch)
        with build_log.step("[2/3] build tools"):
            build_log.run(*pip, "install", *recipe.BUILD_TOOLS, env=env)
        with build_log.step("[3/3] compiling Firedrake and parallel h5py"):
            wheel = _compile(build_log, python, {**env, "HDF5_DIR": str(prefix)}, scratch)
            build_log.run(*pip, "install", "--no-deps", wheel, env=env)


def _check_location(prefix: Path) -> None:
    remedy = "Set HVRECOVERY_STACK to another folder."
    if not re.fullmatch(r"[\w./+@-]+", str(prefix)):
        raise StackError(f"compilers cannot work in {prefix}: no spaces or punctuation. {remedy}")
    free = shutil.disk_usage(prefix.parent).free
    if free < DISK_NEEDED:
        raise StackError(
            f"the build needs {DISK_NEEDED >> 30} GB, and {prefix.parent} has "
            f"{free / 2**30:.1f} GB free. {remedy}"
        )


def _create_environment(build_log: BuildLog, prefix: Path, scratch: Path) -> None:
    env = dict(os.environ)
    conda = shutil.which("micromamba") or shutil.which("mamba") or shutil.which("conda")
    if conda:
        channel = ("--override-channels", "-c", recipe.CHANNEL)
        build_log.run(conda, "create", "-y", "-p", prefix, *channel, *recipe.CONDA, env=env)
        return
    if sys.version_info < (3, 10):
        raise StackError("the build needs Python 3.10 or newer, or micromamba, mamba or conda.")
    python = scratch / "venv" / "bin" / "python"
    try:
        build_log.run(sys.executable, "-m", "venv", scratch / "venv", env=env)
        pip: tuple[str | Path, ...] = (python, "-m", "pip")
    except StackError:  # Debian ships venv apart from Python, and pip may be there without it
        python = Path(sys.executable)
        pip = (python, "-m", "pip")
        try:
            build_log.run(*pip, "--version", env=env)
        except StackError:
            raise StackError(
                "the build needs one of: Python's venv (Debian: python3-venv), pip, micromamba, "
                "mamba or conda."
            ) from None
    env["PYTHONPATH"] = str(scratch / "rattler")
    build_log.run(*pip, "install", "--target", env["PYTHONPATH"], recipe.RATTLER, env=env)
    build_log.run(python, "-c", RATTLER_SCRIPT, prefix, recipe.CHANNEL, *recipe.CONDA, env=env)


def _compile(build_log: BuildLog, python: Path, env: dict[str, str], scratch: Path) -> Path:
    """Install h5py and libsupermesh from source, and return a Firedrake wheel."""

    def pip(command: str, *arguments: str | Path, **extra: str) -> None:
        flags = ("--no-build-isolation", "--no-deps", "--no-cache-dir")
        build_log.run(python, "-m", "pip", command, *flags, *arguments, env={**env, **extra})

    with ThreadPoolExecutor(1) as beside:
        h5py = beside.submit(
            pip, "install", "--no-binary", "h5py", recipe.H5PY, CC="mpicc", HDF5_MPI="ON"
        )
        pip("install", recipe.SUPERMESH)
        pip("download", "--dest", scratch, recipe.FIREDRAKE)
        with tarfile.open(next(scratch.glob("firedrake-*.tar.gz"))) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(scratch / "source")
        (source,) = (scratch / "source").iterdir()
        for cython in source.rglob("*.pyx"):  # the shipped C does not compile against NumPy 2.4
            cython.with_suffix(".c").unlink(missing_ok=True)
        pip("wheel", "--wheel-dir", scratch, source)
        h5py.result()
    return next(scratch.glob("firedrake-*.whl"))


if __name__ == "__main__":
    ensure(Path(sys.argv[1]) / recipe.name(), build_stack)
