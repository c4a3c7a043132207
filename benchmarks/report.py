"""What report.html adds to the main job's time, and its size for large results."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import hvrecovery as hv
from timing import table, timed

JOB = """
import sys
from unittest import mock

from hvrecovery.cli import main

if sys.argv[2] == "without":
    mock.patch("hvrecovery.Surrogate.new_page").start()().write.return_value = None
sys.exit(main(["run", "--fresh", "--out", sys.argv[1]]))
"""


def main_job(folder, kind):
    words = ["mpirun", "-n", "2", sys.executable, "-c", JOB, folder / kind, kind]
    return timed(lambda: subprocess.run(words, check=True, capture_output=True))[0]


def curves(outputs, values):
    x = np.linspace(0, 1, values)

    def solve(y):
        waves = np.exp(sum(y[j] * np.sin((j + 1) * x) / (j + 2) for j in range(len(y))))
        return {f"u{k}": waves + k * y[k % len(y)] * x for k in range(outputs)}

    return hv.recover(hv.Model(solve, [hv.Uniform(-1, 1)] * 8), samples=60, solver="adaptive")


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    pairs = [[main_job(folder, kind) for kind in ("with", "without")] for _ in range(5)]
    with_page, without = np.min(pairs, axis=0).tolist()
    table("The main job, s", "Without the page", "Ratio")(with_page, without, with_page / without)
    row = table("Outputs", "Values of each", "MB")
    for outputs, values in ((1, 1_000_000), (200, 5000)):
        curves(outputs, values).report(folder / "page.html")
        row(outputs, values, (folder / "page.html").stat().st_size / 1e6)
