"""The least version of each dependency that pyproject.toml allows."""

import sys
import tomllib

from cluster.tools import run
from support import ROOT

WITHOUT_FIREDRAKE = "fitting inputs polynomials sparse files/test_arrays.py".split()


def test_the_oldest_versions_pass_the_tests(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    stated = [*project["dependencies"], *project["optional-dependencies"]["sklearn"]]
    oldest = [requirement.replace(">=", "==") for requirement in stated]
    python = tmp_path / "venv/bin/python"
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(python, "-m", "pip", "install", *oldest, "pytest", "pytest-xdist", "hypothesis", "cvxpy")
    tests = [f"tests/{name}" for name in WITHOUT_FIREDRAKE]
    run(python, "-m", "pytest", "-k", "not 2-ranks and not 3-ranks", *tests, cwd=ROOT)
