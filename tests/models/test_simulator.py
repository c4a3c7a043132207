"""Runs of an outside program: their folders, failures, processes and store."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.stack import user_environment
from simulators import INPUTS, STUDY, alive, calls, pids_in, product, script, study
from support import ROOT, command, environment

IF_LARGE = 'if awk "BEGIN {{exit !($a > 3.7)}}"; then {}; fi'


@pytest.mark.ranks(1, 2, 3)
def test_each_sample_is_run_once_on_any_ranks_and_jobs(comm, shared_path):
    if comm.rank == 0:
        product(shared_path)
        (shared_path / "study.toml").write_text(STUDY)
    comm.Barrier()
    model = hv.read_study(shared_path / "study.toml")
    store = shared_path / "store"
    hv.monte_carlo(model, samples=2, store=store, comm=comm)  # one rank of three has no run
    found = hv.monte_carlo(model, samples=24, jobs=2, store=store, comm=comm)
    expected = hv.monte_carlo(hv.Model(lambda y: y["a"] * y["b"], INPUTS), samples=24, comm=comm)
    assert np.isclose(found.mean(), expected.mean(), rtol=1e-14)
    assert len(calls(shared_path)) - 1 == len(set(calls(shared_path))) == 24  # one is repeated
    assert not list((store / "runs").iterdir())


def test_jobs_overlap_and_never_exceed_their_number(tmp_path):
    events = tmp_path / "events"
    model = product(tmp_path, f"echo 1 >> {events}; sleep 0.15; echo -1 >> {events}")
    hv.monte_carlo(model, samples=9, jobs=3)
    running = np.cumsum(np.loadtxt(events))
    assert running.max() == running[2] == 3  # the first sample does not run alone


@pytest.mark.parametrize(
    ("template", "digits"),
    [
        ('{{ "%.2f" % a }} {{ b | round(2) }}', 2),
        ("ptf ~\n~A ~ ~ b~\n", 2),
    ],
)
def test_the_point_that_was_written_is_fitted(tmp_path, template, digits):
    inputs = {"a": hv.Uniform(1.004, 2), "b": hv.Normal(5, 0.5)}
    model = product(tmp_path, template=template, inputs=inputs)
    for _ in range(2):  # the second time from the store
        s = hv.recover(model, samples=25, store=tmp_path / "store", test_samples=3)
        assert s.error_vs_std < 1e-9
        assert s.test_error < 1e-9
    points = hv.read_store(tmp_path / "store").points
    assert np.array_equal(points, points.round(digits))
    assert len(calls(tmp_path)) == 28 + 1


def test_collocation_and_latin_designs_waste_no_run(tmp_path):
    s = hv.collocate(product(tmp_path), level=2, jobs=2)
    assert len(calls(tmp_path)) == s.info["samples"]
    (tmp_path / "calls").unlink()
    hv.monte_carlo(product(tmp_path), samples=16, design="latin", jobs=2)
    assert len(calls(tmp_path)) == 16
    with pytest.warns(hv.AccuracyWarning, match="exact nodes"):
        hv.collocate(product(tmp_path, template='{{ "%.2f" % a }} {{ b }}'), level=1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("echo 'negative pivot'; exit 3", "exited with status 3"),
        ("echo 'negative pivot'; exit 0", "nothing in hvrecovery.log matches"),
        ("echo 'negative pivot'; kill -SEGV $$", "signal 11"),
        ("echo 'negative pivot; product = NaN'; exit 0", "NaN or infinite"),
    ],
)
def test_a_failed_run_keeps_its_folder_and_can_be_repeated(tmp_path, fault, cause):
    model = product(tmp_path, IF_LARGE.format(fault))
    with pytest.warns(hv.AccuracyWarning, match="solves failed"):
        found = hv.monte_carlo(model, samples=30, jobs=2, store=tmp_path / "store")
    failures = found.info["failures"]
    assert len(failures) == sum(float(line.split()[0]) > 3.7 for line in calls(tmp_path)) > 0
    assert len(list((tmp_path / "store/runs").iterdir())) == len(failures)
    reason = failures[0]["reason"]
    assert cause in reason
    assert "negative pivot" in reason
    line = re.search(r"cd .*", reason)[0]
    assert (
        "negative pivot" in subprocess.run(line, shell=True, capture_output=True, text=True).stdout
    )


def test_retries_start_in_a_clean_folder(tmp_path):
    mark = f"{tmp_path}/$a"
    once = f"[ -e litter ] && exit 9; touch litter; [ -e {mark} ] || {{ touch {mark}; exit 1; }}"
    found = hv.monte_carlo(product(tmp_path, once, retries=1), samples=6, jobs=2)
    assert found.info["samples_failed"] == 0
    assert len(calls(tmp_path)) == 12


def test_if_the_first_runs_all_fail_it_stops_and_says_why(tmp_path):
    model = product(tmp_path, "echo 'no licence' >&2; exit 1", scratch="scratch")
    with pytest.raises(hv.SolveError, match=r"(?s)first 5 runs all failed.*no licence"):
        hv.recover(model, samples=500)
    assert len(calls(tmp_path)) == 5


def test_a_failed_first_sample_does_not_end_the_study(tmp_path):
    first = f"[ $(wc -l < {tmp_path}/calls) = 1 ] && exit 1"
    with pytest.warns(hv.AccuracyWarning, match="1 of 12 solves failed"):
        hv.monte_carlo(product(tmp_path, first, scratch="scratch"), samples=12)
    assert len(calls(tmp_path)) == 12


def hanging(folder):
    """A child, one that ignores TERM, and one that has left the session and its parent."""
    pids = folder / "pids"
    return (
        f"sleep 300 & echo $! $$ >> {pids}; (setsid sleep 300 & echo $! >> {pids}); "
        f"(trap '' TERM; exec sleep 300) & echo $! >> {pids}; wait"
    )


def test_a_run_over_its_time_is_ended_with_its_whole_tree(tmp_path):
    third = f"if [ $(wc -l < {tmp_path}/calls) = 3 ]; then {hanging(tmp_path)}; fi"
    with pytest.warns(hv.AccuracyWarning, match="time limit of 1 s"):
        hv.monte_carlo(product(tmp_path, third, timeout=1, scratch="scratch"), samples=8)
    assert len(pids_in(tmp_path / "pids")) == 4
    assert not alive(pids_in(tmp_path / "pids"))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 75)])
@pytest.mark.slow
def test_a_killed_study_leaves_no_orphans_and_resumes(tmp_path, number, status):
    gate = tmp_path / "gate"
    gate.touch()
    study(
        tmp_path,
        f"if [ -e {gate} -a $(wc -l < {tmp_path}/calls) -gt 6 ]; then {hanging(tmp_path)}; fi",
    )
    words = [
        sys.executable,
        "-m",
        "hvrecovery",
        *"run study.toml --method mc --samples 12 --jobs 2".split(),
    ]
    with subprocess.Popen(words, cwd=tmp_path, env=environment(), stderr=subprocess.DEVNULL) as run:
        deadline = time.monotonic() + 100
        while len(pids_in(tmp_path / "pids")) < 8 and time.monotonic() < deadline:
            time.sleep(0.05)
        if number == signal.SIGKILL:
            time.sleep(3.5)  # after which all that has ended is on disk
        run.send_signal(number)
        assert run.wait(30) == status
    assert not alive(pids_in(tmp_path / "pids"))
    gate.unlink()
    model = hv.read_study(tmp_path / "study.toml")
    found = hv.monte_carlo(model, samples=12, store=tmp_path / "results/snapshots")
    assert found.info["samples_failed"] == 0
    assert len(calls(tmp_path)) == 12 + 2 + 1  # two were cut off, and one checks the store
    assert not list((tmp_path / "results/snapshots/runs").iterdir())


def test_a_time_limit_starts_no_run_that_would_miss_it(tmp_path):
    model = product(tmp_path, "sleep 0.2")
    with pytest.raises(hv.Stopped):
        hv.monte_carlo(model, samples=100, jobs=2, time_limit=0.7, store=tmp_path / "store")
    assert 0 < len(hv.read_store(tmp_path / "store").points) < 10


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("deck.tpl", "}}\n", "}} 1\n", "the template of deck has changed"),
        ("solve", "awk", "true; awk", "the file solve has changed"),
        ("study.toml", '"./solve"]', '"./solve", "-v"]', "the command has changed"),
        ("study.toml", "product =", "uct =", "'p' is read in another way"),
        ("study.toml", "p = {", "q = {", "'q' is new"),
    ],
)
def test_a_change_is_noticed_before_any_run(tmp_path, file, old, new, message):
    path = study(tmp_path)
    hv.monte_carlo(hv.read_study(path), samples=2, store=tmp_path / "store")
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(hv.InputError, match=message):
        hv.monte_carlo(hv.read_study(path), samples=4, store=tmp_path / "store")
    assert len(calls(tmp_path)) == 2


def test_a_stored_study_of_format_2_resumes(tmp_path):
    shutil.copytree(ROOT / "tests/stored/simulator-2", tmp_path, dirs_exist_ok=True)
    assert json.loads((tmp_path / "snapshots/store.json").read_text())["version"] == 2
    s = hv.recover(hv.read_study(tmp_path / "study.toml"), samples=12, store=tmp_path / "snapshots")
    assert s.info["samples_reused"] == 12
    assert s.axes["well"].tolist() == ["west", "east"]
    assert np.allclose(s.mean(), [1.5, 3])


def test_folders_get_copies_links_and_no_old_output(tmp_path):
    (tmp_path / "case/constant").mkdir(parents=True)
    (tmp_path / "case/constant/k").write_text("stale")
    (tmp_path / "case/out").write_text("1")
    (tmp_path / "big.msh").write_text("mesh")
    (tmp_path / "k.tpl").write_text("{{ a }}")
    script(tmp_path, "[ -e case/out ] && exit 1; [ -L big.msh ] && cp case/constant/k case/out")
    model = hv.Simulator(
        ["./solve"],
        {"a": hv.Uniform(0, 1)},
        {"k": "case/out"},
        templates={"case/constant/k": "k.tpl"},
        copy=["case/"],
        link=["*.msh"],
        keep=True,
        base=tmp_path,
    )
    assert np.isclose(hv.recover(model, samples=10, store=tmp_path / "store").mean(), 0.5)
    assert len(list((tmp_path / "store/runs").iterdir())) == 10
    assert (tmp_path / "case/constant/k").read_text() == "stale"


def test_labels_stay_text_in_a_command(tmp_path):
    labels = [f"$(touch {tmp_path}/touched)", "a b; {{ 1 }}"]
    script(tmp_path, 'counted "$1"; echo "${#1}" > out')
    model = hv.Simulator(
        ["./solve", "{{ m }}"], {"m": hv.Choice(labels)}, {"n": "out"}, base=tmp_path
    )
    hv.monte_carlo(model, samples=8, jobs=2)
    assert set(calls(tmp_path)) == set(labels)
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a = {", "area = {", "names 'a', which is no input"),
        ('["./solve"]', '["./solver"]', "neither on the PATH nor in"),
        ('["./solve"]', '["deck.tpl"]', "not executable"),
        ('["./solve"]', '"./solve deck"', "list of words"),
        ("{ pattern = 'product = (\\S+)' }", '"../out.csv"', "leaves the run's folder"),
        ("{ pattern = 'product = (\\S+)' }", '"/tmp/out.csv:p"', "leaves the run's folder"),
        ("{ pattern = 'product = (\\S+)' }", '""', "must be a file's name"),
        ('"deck" =', '"../deck" =', "leaves the run's folder"),
        ('"deck" = "deck.tpl" }', '"d/deck" = "deck.tpl" }\nlink = ["d"]', "through the link d"),
        ("copy =", "copies =", "unknown key 'copies'. Did you mean 'copy'"),
        ("[outputs]", "[output]", "unknown key 'output'"),
        ("pattern =", "patern =", "Did you mean 'pattern'"),
        ("(\\S+)", "\\S+", "one group"),
        ('["solve"]', '["mesh/"]', "copy names mesh/"),
        ("[simulator]", "[simulator]\ntimeout = -1", "timeout"),
        ("[simulator]", "[simulator]\ntimeout = 'long'", "timeout"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, capsys, old, new, message):
    (tmp_path / "d").mkdir()
    path = study(tmp_path, text=STUDY.replace(old, new))
    assert main(["run", str(path), "--out", str(tmp_path / "results")]) == 2
    assert message in capsys.readouterr().err
    assert not calls(tmp_path)
    assert not (tmp_path / "results").exists()


def test_jobs_are_refused_for_a_model_that_solves_here():
    with pytest.raises(hv.InputError, match="mpirun -n 2"):
        hv.recover(hv.Model(lambda y: y[0], [hv.Uniform(0, 1)]), jobs=2)


def test_a_dry_run_writes_the_first_folder_and_runs_nothing(tmp_path, capsys):
    path = study(
        tmp_path,
        text=STUDY.replace(
            "[simulator]", 'c = { law = "uniform", lower = 0, upper = 1 }\n[simulator]'
        ),
    )
    assert main(["run", str(path), "--dry-run", "--out", str(tmp_path / "results")]) == 0
    printed = capsys.readouterr()
    assert "&& ./solve" in printed.out
    assert "never uses c" in printed.err
    assert not calls(tmp_path)
    with pytest.warns(hv.AccuracyWarning, match="never uses c"):
        hv.recover(hv.read_study(path), samples=10)
    assert (tmp_path / "results/dry-run/deck").read_text().strip() == calls(tmp_path)[0]


def test_a_simulator_that_uses_mpi_starts_its_own_job_in_the_users_environment(tmp_path):
    code = "from mpi4py import MPI; assert MPI.COMM_WORLD.size == 1"
    study(tmp_path, f"env > {tmp_path}/env; {sys.executable} -c '{code}' || exit 1")
    done = command("run", "study.toml", "--method", "mc", "--samples", 2, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert len(calls(tmp_path)) == 2
    seen = (tmp_path / "env").read_text()
    assert not re.search(r"^(OMPI_COMM|PMIX_|PYTHONUSERBASE)", seen, re.MULTILINE)
    assert os.environ["CONDA_PREFIX"] not in re.search(r"^PATH=.*", seen, re.MULTILINE)[0]


def test_the_stacks_changes_are_undone_and_the_users_stay():
    user = {"PATH": "/bin", "VIRTUAL_ENV": "/v", "OMPI_MCA_btl": "tcp", "SLURM_JOB_ID": "7"}
    stack = {"PATH": "/s/bin:/bin", "CONDA_PREFIX": "/s", "OMP_NUM_THREADS": "1"}
    inside = user_environment.with_record(user, {**user, **stack})
    del inside["VIRTUAL_ENV"]
    inside = user_environment.with_record({**inside, "VIRTUAL_ENV": "/v"}, inside)
    rank = {
        "OMPI_COMM_WORLD_SIZE": "2",
        "PMIX_RANK": "1",
        "OMPI_MCA_ess": "pmi",
        "SLURM_PROCID": "1",
    }
    later = {"PATH": f"/opt/abaqus:{inside['PATH']}", "LD_LIBRARY_PATH": "/s/lib"}
    found = user_environment.outside_the_stack(
        user_environment.outside_the_job(inside | rank | later)
    )
    assert found == {**user, "PATH": "/opt/abaqus:/bin"}
