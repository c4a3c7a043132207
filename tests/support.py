"""Helpers that tests share."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
from scipy import sparse

from hvrecovery.files.hdf5 import write_seal

ROOT = Path(__file__).resolve().parents[1]


def environment(**variables):
    """Ours, with this checkout on the path, and without what MPI adds when a process starts it."""
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return {**os.environ, "PYTHONPATH": path, **variables}


def launch(arguments, *, ranks=1, cwd=ROOT, timeout=400, **variables):
    """Run Python with these arguments, under mpiexec if there are several ranks."""
    mpiexec = ["mpiexec", "-n", str(ranks), "--timeout", str(timeout)] if ranks > 1 else []
    return subprocess.run(
        [*mpiexec, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout + 20,
    )


def command(*arguments, **options):
    """Run the hvrecovery command in a process of its own."""
    return launch(["-m", "hvrecovery", *arguments], **options)


@contextmanager
def editing(path):
    """A surrogate's file to change, which then gets the checksum that its writer would give it."""
    with h5py.File(path, "r+") as file:
        yield file
    with open(path, "r+b") as raw:
        write_seal(raw)


def points_of(model, count, seed=5):
    return model.inputs.quantile(np.random.default_rng(seed).random((count, len(model.inputs))))


def relative_error(found, expected):
    return np.linalg.norm(np.ravel(found - expected)) / np.linalg.norm(np.ravel(expected))


def stiffness(size, shift=0.0):
    """The matrix of second differences, plus a multiple of the identity."""
    bands = [-np.ones(size - 1), np.full(size, 2.0 + shift), -np.ones(size - 1)]
    return sparse.diags_array(bands, offsets=[-1, 0, 1], format="csr")
