"""Each way of installing, in a new environment outside the checkout."""

import shutil
import sys

import numpy as np
import pytest

import hvrecovery as hv
from cluster.tools import assert_same_answer, outside, run, summary
from support import ROOT

REMEDY = "hvrecovery with-stack mpirun -n 2 hvrecovery run"


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    """What to give pip. They are built from the files that git tracks, without any litter."""
    folder = tmp_path_factory.mktemp("packages")
    for name in run("git", "ls-files", "-z", cwd=ROOT).stdout.split("\0")[:-1]:
        (folder / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / "source" / name)
    run(sys.executable, "-m", "pip", "install", "--target", folder / "tools", "build")
    run(sys.executable, "-m", "build", "-o", ".", "source", cwd=folder, PYTHONPATH=folder / "tools")
    (wheel,), (sdist,) = folder.glob("*.whl"), folder.glob("*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{ROOT.as_uri()}"}


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_install(kind, packages, main_job, tmp_path):
    venv = tmp_path / "my venv"
    run(sys.executable, "-m", "venv", venv)
    run(venv / "bin/python", "-m", "pip", "install", "--no-compile", packages[kind])
    user = {"cwd": tmp_path, "PATH": f"{venv / 'bin'}:{outside()['PATH']}"}

    y = np.random.default_rng(0).random((40, 2))
    np.save(tmp_path / "y.npy", y)
    np.save(tmp_path / "u.npy", np.column_stack([y[:, 0] * y[:, 1], 3 + y[:, 0] ** 2]))
    run("hvrecovery", "fit", "y.npy", "u.npy", "--uniform", 0, 1, "--out", "fit", **user)
    assert hv.load(tmp_path / "fit/surrogate.h5").mean() == pytest.approx([1 / 4, 10 / 3])

    assert REMEDY in run("hvrecovery", "doctor", **user).stdout
    refusal = run("hvrecovery", "run", status=2, **user).stderr
    assert REMEDY in refusal
    assert refusal.count("\n") == 1

    run(*REMEDY.split(), "--solver", "polynomial", **user)
    assert summary(tmp_path / "results")["ranks"] == 2
    assert_same_answer(tmp_path / "results", main_job)
    where = "import os, hvrecovery; print(os.path.realpath(hvrecovery.__file__))"
    assert str(venv) in run("hvrecovery", "with-stack", "python", "-c", where, **user).stdout
