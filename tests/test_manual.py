"""The manual's `python` and `sh` blocks run, in the order of their page, in an empty folder."""

import argparse
import re
import runpy
import shlex
import subprocess
from importlib import import_module
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.io import mmwrite

import hvrecovery as hv
from simulators import script
from support import ROOT, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RANDOM = np.random.default_rng(0)


def blocks(page, *languages):
    return re.findall(rf"```({'|'.join(languages)})\n(.*?)```", page.read_text(), re.DOTALL)


def commands(block):
    return [line for line in block.splitlines() if not line.startswith("#")]


def simulated_runs():
    for number, point in enumerate(hv.read_array("points.csv")):
        Path(f"runs/{number}").mkdir(parents=True)
        head = {"head": point[0] * np.array([0.5, 0.7, 1]) + point[1]}
        meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], head).write(f"runs/{number}/out.vtu")


def sketch():
    A, B = RANDOM.standard_normal((2, 8, 12))
    for name, array in {"A": A, "B": B, "Y": np.outer(A[:, 3], B[:, 5])}.items():
        hv.write_array(f"{name}.csv", array)


def matrix():
    hv.write_array("A.csv", A := RANDOM.standard_normal((10, 14)))
    mmwrite("A.mtx", A)
    Path("links.txt").write_text("a b\nb c\nc d\nd a\na c\n")
    Path("paths.txt").write_text("a b c\nb c d\nc d a\nd a c\n")
    hv.write_array("mixes.csv", hv.encode(8, 6))


def sensors():
    np.save("forward.npy", RANDOM.standard_normal((20, 8)))
    hv.write_array("prior.csv", np.eye(8))


def beam_study():
    page = ROOT / "docs/simulators.md"
    Path("study.toml").write_text(blocks(page, "toml")[0][1])
    Path("beam.tpl").write_text(blocks(page, "text")[0][1])
    program = (
        '{v[NR] = $2} END {print "peak stress =", v[2] * v[3] / 2000; print "x,w" > "out.csv"; '
        'for (x = 0; x < 5; x++) print x "," x * v[2] * v[3] / v[1] > "out.csv"}'
    )
    script(Path.cwd(), f"awk '{program}' $1")


READERS_FILES = {  # what a page leaves to its reader, by the first file that a command names
    "inputs.toml": lambda: Path("inputs.toml").write_text(
        blocks(ROOT / "docs/own-data.md", "toml")[0][1]
    ),
    "study.toml": beam_study,
    "runs/{id}/out.vtu": simulated_runs,
    "new-points.csv": lambda: Path("new-points.csv").write_text(
        "\n".join(Path("points.csv").read_text().splitlines()[:4])
    ),
    "measured.csv": lambda: hv.write_array(
        "measured.csv", hv.read_array("mixes.csv") @ np.ones((256, 3))
    ),
    "Y.csv": sketch,
    "A.csv": matrix,
    "forward.npy": sensors,
}


def run_line(line):
    words = shlex.split(line, comments=True)
    for word in words:
        if word in READERS_FILES and not Path(word).exists():
            READERS_FILES[word]()
    if "pytest" not in words:  # which is running
        done = subprocess.run(words, env=environment(), capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, f"{line}\n{done.stderr}"


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python", "sh")], ids=lambda p: p.name
)
@pytest.mark.slow
def test_the_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("with-stack", "drivers", "docs"):
        Path(name).symlink_to(ROOT / name)
    names = {}
    for language, block in blocks(page, "python", "sh"):
        if language == "sh":
            for line in commands(block):
                run_line(line)
        else:
            Path("block.py").write_text(block)
            names = runpy.run_path("block.py", names, "__main__")


def test_commands_for_clusters_name_real_files_and_flags():
    lines = [
        line for page in PAGES for _, block in blocks(page, "bash") for line in commands(block)
    ]
    assert len(lines) > 15
    for line in lines:
        words = shlex.split(line, comments=True)
        for word in words:
            if re.match(r"(\./|drivers/|jobscripts/|docker/|tests/|benchmarks/)", word):
                assert (ROOT / word).exists(), line
        if found := re.search(r"(?:hvrecovery (run|fit)|\.sbatch)( .*|$)", shlex.join(words)):
            parser = argparse.ArgumentParser(allow_abbrev=False)
            import_module(f"hvrecovery.cli.{found[1] or 'run'}").configure(parser)
            parser.parse_args(shlex.split(found[2]))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text()):
        assert (page.parent / target).exists(), target
