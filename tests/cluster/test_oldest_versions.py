"""The least version of each dependency that pyproject.toml allows."""

import sys
import tomllib

from cluster.tools import run
from support import ROOT

WITHOUT_FIREDRAKE = """
    fitting inputs polynomials sparse surrogate files analysis/test_calibration.py
    analysis/test_risk.py data/test_axes.py data/test_formats.py data/test_labels.py
    models/test_decks.py models/test_simulator_outputs.py report/test_page.py
""".split()
FOR_THE_TESTS = ["pytest", "pytest-xdist", "hypothesis", "cvxpy", "openpyxl"]


def test_the_oldest_versions_pass_the_tests(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    stated = [*project["dependencies"], *project["optional-dependencies"]["sklearn"]]
    oldest = [requirement.replace(">=", "==") for requirement in stated]
    python = tmp_path / "venv/bin/python"
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(python, "-m", "pip", "install", *oldest, *FOR_THE_TESTS)
    tests = [f"tests/{name}" for name in WITHOUT_FIREDRAKE]
    run(python, "-m", "pytest", "-k", "not 2-ranks and not 3-ranks", *tests, cwd=ROOT)
