"""One folder holds a run, its risks and its calibrations, and they share its solves."""

import json
import os
import signal
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import hvrecovery as hv
from hvrecovery.cli import main
from support import ROOT, environment

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
MODEL = """
import hvrecovery as hv
def problem(comm):
    return hv.Model(lambda y: 1 * y["k"] + y["q"], {"k": hv.Normal(0, 3), "q": hv.Normal(0, 4)})
"""
LAWS = [hv.Normal(0, 3), hv.Normal(0, 4)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    for name, value in (("first", 1), ("second", 2)):
        Path(f"{name}.csv").write_text(f"value\n{value}\n")


def hvrecovery(words, status=0):
    assert main(words.split()) == status


def page(sources):
    hvrecovery(f"report {sources} --out page.html")
    return Path("page.html").read_text()


def test_no_answer_is_deleted_or_hidden(folder, capsys):
    calibrate = "calibrate a/surrogate.h5 {}.csv --noise-std 1 --draws 400 --out a"
    hvrecovery("run model.py --samples 20 --out a")
    hvrecovery("risk model.py --above 10 --samples 40 --out a")
    hvrecovery("risk a/surrogate.h5 --above 11 --out a")
    hvrecovery(calibrate.format("first"))
    hvrecovery(calibrate.format("second"))
    hvrecovery("stats a/surrogate.h5 --out a/more.csv")
    assert not Path("a/earlier").exists()
    assert json.loads(Path("a/risk.json").read_text())["event"] == "u > 11"
    assert hv.load_posterior("a/posterior.h5").readings()["observed"].tolist() == [2]
    hvrecovery("run model.py --samples 30 --out a")
    shown = page("a")
    for words in ("30 solves", "u &gt; 10", "u &gt; 11", "in first.csv", "in second.csv"):
        assert words in shown

    hvrecovery("risk model.py --above 12 --samples 40 --out same")
    assert "u &gt; 12" in page("a same")
    Path("model.py").write_text(MODEL.replace("1 *", "1.001 *"))
    hvrecovery("run model.py --samples 20 --no-store --out a")
    assert "Risk" not in page("a")
    assert "in second.csv" in page("a/earlier/2")
    capsys.readouterr()
    hvrecovery("report a same --out page.html", 2)
    assert "the run and risk 1 (u > 12) are not of one model" in capsys.readouterr().err


def test_a_run_keeps_the_calibration_that_was_in_its_folder(folder):
    hvrecovery("calibrate model.py first.csv --noise-std 1 --draws 400 --samples 40 --out a")
    hvrecovery("run model.py --samples 20 --out a")
    assert "What the measurements say" in page("a")
    hvrecovery("run model.py --samples 20 --out a --fresh")
    assert "What the measurements say" not in page("a")
    assert Path("a/earlier/1/calibrations/1/posterior.h5").exists()


def test_results_of_other_data_are_not_joined(tmp_path):
    points = np.random.default_rng(0).normal(size=(30, 2)) * [3, 4]
    fields = np.c_[np.full(30, -50), points, np.full(30, 50)]
    s = hv.fit(points, fields, inputs=LAWS)
    risk = hv.probability(s, above=60)
    hv.fit(points[::-1], fields[::-1], inputs=LAWS).report(tmp_path / "page.html", risk)
    with pytest.raises(hv.InputError, match="not of one model: they differ in the values of 'u'"):
        hv.fit(points, fields * [1, 1.01, 1, 1], inputs=LAWS).report(tmp_path / "page.html", risk)


def counted(calls, comm=None, mesh=32):
    def solve(y):
        calls.append(mesh)
        return (y[0] + y[1]) * (1 + 1 / mesh**2)

    return hv.Model(solve, LAWS)


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("design", ["random", "sobol"])
def test_a_risk_starts_from_all_stored_solves_and_still_resumes(comm, shared_path, design):
    model = counted([], mesh=10**6)
    hv.monte_carlo(model, samples=256, design=design, store=shared_path, comm=comm)
    first, again = (hv.probability(model, above=15, store=shared_path, comm=comm) for _ in "12")
    assert first.info["samples_reused"] == 256
    assert first.samples - 256 < 60
    assert first.interval[0] < norm.sf(3) < first.interval[1]
    assert (again.estimate, again.info["samples_reused"]) == (first.estimate, first.samples)


@pytest.mark.ranks(1, 2)
def test_a_calibration_starts_from_all_stored_solves_and_still_resumes(comm, shared_path):
    model = counted([], mesh=10**6)
    hv.monte_carlo(model, samples=200, store=shared_path, comm=comm)
    run = partial(hv.calibrate, model, {"u": 5}, noise_std=1, store=shared_path, comm=comm)
    first, again = run(draws=1000), run(draws=400)
    assert first.info["samples_reused"] == 200
    assert first.draws.mean(axis=0) == pytest.approx([45 / 26, 80 / 26], abs=0.25)
    assert again.info["samples_reused"] == again.info["samples"] == first.info["samples"]


def test_a_mesh_finds_its_solves_wherever_they_are(tmp_path):
    calls = []
    levels = [partial(counted, calls, mesh=mesh) for mesh in (8, 16, 32)]
    hv.monte_carlo(levels[2], samples=40, store=tmp_path)
    calls.clear()
    hv.multilevel(levels, samples=[30, 20, 20], store=tmp_path)
    assert calls.count(32) == 1  # the trial
    assert hv.monte_carlo(levels[0], samples=30, store=tmp_path).info["samples_reused"] == 30


def test_a_signal_during_the_output_gives_status_75(folder, monkeypatch):
    monkeypatch.setattr("hvrecovery.cli.run.write_results", lambda *_: signal.raise_signal(15))
    hvrecovery("run model.py --samples 12", 75)
    assert len(hv.read_store("results").points) == 12
    assert sorted(os.listdir("results")) == ["snapshots"]


@pytest.mark.slow
def test_a_job_array_starts_afresh(folder):
    Path("jobs").mkdir()
    for file in (ROOT / "jobscripts").iterdir():
        Path("jobs", file.name).write_text(file.read_text())
    with open("jobs/site.sh", "a") as file:
        file.write("with_stack=(env)\nlauncher=(env)\n")
    slurm = {"SLURM_JOB_ID": "1", "HVRECOVERY_JOBSCRIPTS": os.path.abspath("jobs")}
    for shift, options in (0, []), (7, ["--fresh"]):
        Path("model.py").write_text(MODEL.replace("1 *", f"{shift} +"))
        for words, task in (("range.sbatch 1", {"SLURM_ARRAY_TASK_ID": "0"}), ("merge.sbatch", {})):
            command = ["bash", *f"jobs/{words} 12 study model.py".split(), *options]
            subprocess.run(command, env=environment(**slurm, **task), check=True, timeout=200)
    s = hv.load("study/surrogate.h5")
    assert (s.mean(), s.info["samples_reused"]) == (pytest.approx(7), 12)
