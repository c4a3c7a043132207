"""No solve is lost: real processes are killed, signalled and starved of disk, and then resumed."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.inputs.designs import design_points
from hvrecovery.store.locks import locked
from support import command, environment, launch

MODEL = """
import ctypes, os, signal, time
import numpy as np
import hvrecovery as hv
from hvrecovery.store import store

store.FLUSH_SECONDS = 0.1

def solve(y):
    with open("calls", "a") as log:
        print(os.getpid(), y[0], file=log)
    time.sleep(float(os.environ.get("PAUSE", 0)))
    if y[0] == float(os.environ.get("VICTIM", "nan")):
        exec(os.environ["FATE"])
    return np.array([np.exp(y[0]) * y[1], y[0] + y[1] ** 2, 1.0])

def problem(comm):
    return hv.Model(solve, [hv.Uniform(0, 1)] * 2)
"""
POINTS = design_points(hv.Inputs.of([hv.Uniform(0, 1)] * 2), 200)
VALUES = np.c_[np.exp(POINTS[:, 0]) * POINTS[:, 1], POINTS[:, 0] + POINTS[:, 1] ** 2, np.ones(200)]
RUN = ("run", "model.py", "--method", "mc")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hvrecovery.store.store.FLUSH_SECONDS", 3.0)  # which the model changes
    Path("model.py").write_text(MODEL)


def run(*options):
    return main([*RUN, *map(str, options)])


def summary(out="results"):
    return json.loads(Path(out, "summary.json").read_text())


def calls():
    """The process and sample of every solve so far, without the check point's."""
    lines = Path("calls").read_text().split("\n")[:-1] if Path("calls").exists() else []
    numbers = {y: number for number, y in enumerate(POINTS[:, 0].tolist())}
    pairs = [(int(line.split()[0]), numbers.get(float(line.split()[1]))) for line in lines]
    return [pair for pair in pairs if pair[1] is not None]


def assert_mean_of(values):
    assert summary()["mean_norm"] == pytest.approx(np.linalg.norm(values.mean(axis=0)), rel=1e-13)
    assert summary()["std_norm"] == pytest.approx(np.linalg.norm(values.std(0, ddof=1)), rel=1e-12)


def started(*options, ranks=1, after=1, **variables):
    """A run in a session of its own, once it has begun so many further solves."""
    mpiexec = ["mpiexec", "-n", str(ranks), "--timeout", "100"] * (ranks > 1)
    wanted = len(calls()) + after
    process = subprocess.Popen(
        [*mpiexec, sys.executable, "-m", "hvrecovery", *RUN, *map(str, options)],
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    while len(calls()) < wanted and process.poll() is None:
        time.sleep(0.005)
    return process


def kill_session(process):
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(ProcessLookupError):
            if os.getsid(int(name)) == process.pid:
                os.kill(int(name), signal.SIGKILL)
    process.communicate()


@pytest.mark.slow
def test_kills_at_random_moments_lose_little_and_change_nothing():
    chance, counts = random.Random(0), (1, 3, 2, 1, 2)
    for ranks in counts:
        process = started("--samples", 200, ranks=ranks, after=8 * ranks, PAUSE="0.02")
        time.sleep(chance.uniform(0, 0.15))
        kill_session(process)
        assert process.returncode == -signal.SIGKILL
    assert run("--samples", 200) == 0
    assert_mean_of(VALUES)
    assert summary()["samples_failed"] == 0
    assert summary()["samples_reused"] > 20
    assert len(calls()) - 200 <= 7 * sum(counts)  # 0.1 s of solves, and those in flight
    assert {path.suffix for path in Path("results/snapshots").iterdir()} == {".h5", ".json"}


@pytest.mark.parametrize(("sign", "ranks"), [(signal.SIGTERM, 1), (signal.SIGUSR1, 3)])
def test_a_signal_saves_every_solve(sign, ranks):
    process = started("--samples", 200, ranks=ranks, after=5, PAUSE="0.1")
    process.send_signal(sign)
    message = process.communicate(timeout=60)[1]
    assert process.returncode == 75, message
    assert message.count(f"stopped by {sign.name}, with {len(calls())} solves saved") == 1
    made = len(calls())
    assert run("--samples", 200) == 0
    assert (summary()["samples_reused"], len(calls())) == (made, 200)
    assert_mean_of(VALUES)


def test_a_program_that_the_signal_ends_is_no_failed_sample():
    Path("model.py").write_text(f"import subprocess, petsc4py.PETSc\n{MODEL}")
    victim = {"VICTIM": str(POINTS[0, 0]), "FATE": "subprocess.run(['sleep', '50'], check=True)"}
    process = started("--samples", 200, ranks=2, after=6, PAUSE="0.1", **victim)
    process.send_signal(signal.SIGUSR1)  # which mpirun sends to each rank's children too
    message = process.communicate(timeout=40)[1]
    assert process.returncode == 75, message
    assert run("--samples", 20) == 0
    assert_mean_of(VALUES[:20])


def test_a_signal_in_the_fit_ends_the_run_at_once(monkeypatch):
    def fit(*_, **__):
        signal.raise_signal(signal.SIGUSR1)
        pytest.fail("the fit went on")

    monkeypatch.setattr("hvrecovery.methods.recover.fit_surrogate", fit)
    assert main(["run", "model.py", "--samples", "20"]) == 75
    assert run("--samples", 20) == 0
    assert summary()["samples_reused"] == len(calls()) == 20


def test_any_time_limit_makes_progress():
    statuses = [run("--samples", 4, "--time-limit", 1e-6) for _ in range(4)]
    assert statuses == [75, 75, 75, 0]
    assert_mean_of(VALUES[:4])


def test_a_full_disk_stops_the_run_and_spoils_nothing():
    assert run("--samples", 10) == 0
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))"
    Path("calls").unlink()
    victim = {"VICTIM": str(POINTS[11, 0]), "FATE": full, "PAUSE": "0.06"}
    done = command(*RUN, "--samples", 100, ranks=2, cwd=".", **victim)
    assert done.returncode == 1
    assert done.stderr.count("cannot write to results/snapshots") == 1
    assert len(calls()) < 50
    assert summary()["samples"] == 10
    assert run("--samples", 100) == 0
    assert_mean_of(VALUES[:100])


def test_a_disk_that_fills_under_an_hdf5_file_is_an_error_and_no_crash():
    script = """
import os, resource, numpy as np, hvrecovery as hv
y = np.random.default_rng(0).random((12, 1))
s = hv.fit(y, y * np.arange(9000), inputs=[hv.Uniform(0, 1)], solver="adaptive")
for room in (100, 5_000, 50_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
    for save in (s.save, lambda name: hv.write_array(name, s.mean())):
        try:
            save("full.h5")
        except OSError as error:
            print(error.strerror, os.listdir())
"""
    done = launch(["-Bc", script], cwd=".")
    assert (done.returncode, done.stdout) == (0, 6 * "File too large ['model.py']\n"), done.stderr


@pytest.mark.parametrize(
    ("fate", "ranks", "reason"),
    [
        ("os.kill(os.getpid(), signal.SIGKILL)", 1, "its process died"),
        ("os.abort()", 3, "its process died"),
        ("ctypes.PyDLL(None).system(b'sleep 5')", 1, "over the time limit"),  # deaf to Python
        ("time.sleep(100)", 2, "over the time limit"),
    ],
)
@pytest.mark.slow
def test_a_deadly_sample_is_tried_twice_and_can_be_retried(fate, ranks, reason):
    options = *RUN, "--samples", 30, "--solve-time-limit", 1
    victim = {"VICTIM": str(POINTS[7, 0]), "FATE": fate, "PAUSE": "0.02"}
    for _ in range(3):
        done = command(*options, ranks=ranks, cwd=".", **victim)
    assert done.returncode == 0, done.stderr
    assert [number for _, number in calls()].count(7) == 2
    ((sample, why),) = [(each["sample"], each["reason"]) for each in summary()["failures"]]
    assert (sample, reason in why) == (7, True)
    assert "--retry-failed" in summary()["warnings"][0]
    assert_mean_of(np.delete(VALUES[:30], 7, axis=0))
    assert run("--samples", 30, "--retry-failed") == 0
    assert summary()["samples_reused"] == 29
    assert_mean_of(VALUES[:30])


def test_a_sample_is_not_blamed_for_the_death_of_its_job():
    for _ in range(2):
        kill_session(started("--samples", 10, VICTIM=str(POINTS[0, 0]), FATE="time.sleep(100)"))
    assert run("--samples", 10) == 0
    assert_mean_of(VALUES[:10])


@pytest.mark.parametrize("slow", [0, 2])
@pytest.mark.slow
def test_nobody_waits_for_a_rank_that_is_inside_a_solve(slow):
    # It holds the interpreter's lock, as PETSc does, until all other solves have been begun.
    wait = "until [ $(wc -l < calls) -ge 45 ]; do sleep 0.05; done"
    victim = {"VICTIM": str(POINTS[slow, 0]), "FATE": f"ctypes.PyDLL(None).system(b'{wait}')"}
    done = command(*RUN, "--samples", 40, ranks=3, cwd=".", timeout=60, PAUSE="0.02", **victim)
    assert done.returncode == 0, done.stderr
    (process,) = [process for process, number in calls() if number == slow]
    assert [number for each, number in calls() if each == process] == [slow]
    assert_mean_of(VALUES[:40])


def test_ranges_are_merged_and_fitted_later(capsys):
    for part, samples in enumerate(["0:15", "12:30", "35:40"]):
        assert run("--samples", 40, "--range", samples, "--out", f"part {part}") == 0
    assert main(["merge", "part 0", "part 1", "part 2", "part 0"]) == 0
    assert "35 solves are in results/snapshots" in capsys.readouterr().out
    Path("calls").unlink()
    assert main(["run", "model.py", "--samples", "40"]) == 0
    assert [number for _, number in calls()] == [30, 31, 32, 33, 34]
    assert hv.load("results/surrogate.h5")(POINTS[50:]) == pytest.approx(VALUES[50:], abs=1e-3)
    assert run("--samples", 40, "--range", "0:2", "--seed", 1, "--out", "other") == 0
    assert main(["merge", "part 0", "other", "--out", "new"]) == 2
    assert "the seed was 0 and is 1" in capsys.readouterr().err
    assert not Path("new").exists()


def test_a_pilot_predicts_the_cost_and_its_solves_are_kept(monkeypatch, capsys):
    ticks = iter(range(10**6))
    clock = type("Clock", (), {"monotonic": staticmethod(lambda: 4.5 * next(ticks))})
    monkeypatch.setattr("hvrecovery.sampling.sweep.time", clock)  # 9 s to solve and to record
    assert run("--samples", 200, "--pilot") == 0
    report = capsys.readouterr().out
    assert "10 solves are saved" in report
    assert "0.5 ± 0 core-hours" in report
    assert "8.00kB" in report  # 200 × (2 + 3) numbers
    assert run("--samples", 200) == 0
    assert (summary()["samples_reused"], len(calls())) == (10, 200)


def test_earlier_results_are_set_aside(capsys):
    assert main(["run", "model.py", "--samples", "20"]) == 0
    assert run("--samples", 30) == 0
    assert "earlier results are now in results/earlier/1" in capsys.readouterr().err
    assert summary("results/earlier/1")["samples"] == summary()["samples_reused"] == 20
    assert Path("results/earlier/1/surrogate.h5").exists()
    assert not Path("results/surrogate.h5").exists()
    assert run("--samples", 30, "--seed", 1) == run("--samples", 0, "--fresh") == 2
    assert run("--samples", 30, "--seed", 1, "--fresh") == 0
    assert summary()["samples_reused"] == 0
    assert run("--samples", 30, "--out", "results/earlier/2") == 0
    assert summary("results/earlier/2")["samples_reused"] == 30


def test_a_second_run_in_the_folder_is_refused(capsys, monkeypatch):
    monkeypatch.setattr("hvrecovery.store.claims.PATIENCE", 0)
    with locked(Path("results/snapshots")):
        assert run() == main(["merge", "results"]) == 2
    assert "another run is using results/snapshots" in capsys.readouterr().err
    assert not calls()


def test_a_script_exits_with_status_75():
    script = "import model, hvrecovery as hv; hv.recover(model.problem, store='s', time_limit=1e-6)"
    done = launch(["-c", script], ranks=2, cwd=".")
    assert done.returncode == 75
    assert "stopped by the time limit, with 2 solves saved" in done.stderr
