"""Use a Firedrake that the user already has, without installing anything into it."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
from functools import partial
from pathlib import Path

from . import recipe
from .build_once import READY, BuildLog, ensure, say
from .environment import for_mpi, prepend
from .packages import project_pins

LOCATE = """
import importlib.util, os, sys
origin = importlib.util.find_spec("firedrake").origin
print(sys.prefix, origin, os.stat(origin).st_mtime)
"""


def existing_firedrake(home: Path) -> dict[str, str] | None:
    """The environment for the Firedrake of the `python` on the PATH, if it has a working one.

    Importing Firedrake takes seconds, so success is remembered until its files change. Packages
    that hvrecovery needs and that Python lacks go to a folder of their own under `home`.
    """
    python = shutil.which("python") or shutil.which("python3")
    if python is None:
        return None
    env = for_mpi(os.environ)
    found = subprocess.run([python, "-c", LOCATE], env=env, capture_output=True, text=True)
    if found.returncode:
        return None
    extras = home / f"extras-{recipe.fingerprint(found.stdout, *project_pins())}"
    if not (extras / READY).exists():
        if subprocess.run(
            [python, "-c", "import firedrake"], env=env, capture_output=True
        ).returncode:
            say(f"the Firedrake of {python} fails to import, so it is not used")
            return None
        say(f"using the Firedrake of {python}")
        ensure(extras, partial(_install_missing, python, env))
    prepend(env, "PYTHONPATH", extras)
    prepend(env, "PATH", extras / "bin")
    return env


def _install_missing(python: str, env: dict[str, str], build_log: BuildLog, extras: Path) -> None:
    extras.mkdir()
    install = (python, "-m", "pip", "install")
    report = extras / "missing.json"
    names = [pin.partition("==")[0] for pin in project_pins()]
    with build_log.step("packages that it lacks"):
        build_log.run(*install, "--dry-run", "--report", report, *names, env=env)
        missing = [item["metadata"] for item in json.loads(report.read_text())["install"]]
        if missing:
            pins = [f"{package['name']}=={package['version']}" for package in missing]
            build_log.run(*install, "--no-deps", "--target", extras, *pins, env=env)
