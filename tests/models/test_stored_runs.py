"""An outside program's store: its check by a repeat, kept folders, job arrays and secrets."""

import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.sampling.repeat_check import _printing_error
from simulators import calls, script
from support import ROOT, environment

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
LAWS = {"a": hv.Uniform(1, 2)}
P = {"p": {"pattern": r"p = (\S+)"}}
PRINT = 'awk "BEGIN { printf \\"p = %.12g\\nq = %.12g\\n\\", ${GAIN:-1} * $1, 3 * $1 }"'


def program(folder, before="", outputs=P, body=PRINT, **options):
    """It prints p = GAIN a and q = 3 a, where GAIN is a variable that no store can see."""
    script(folder, f"counted $1\n{before}\n{body}")
    return hv.Simulator(["./solve", "{{ a }}"], LAWS, outputs, base=folder, **options)


def gains(store):
    solves = hv.read_store(store)
    return np.round(solves.values["p"] / solves.points[:, 0], 6).tolist()


@pytest.mark.ranks(1, 2, 3)
def test_runs_beside_a_check_that_fails_never_join_the_store(comm, shared_path, monkeypatch):
    def run(samples, **options):
        comm.Barrier()
        model = hv.Simulator(["./solve", "{{ a }}"], LAWS, P, base=shared_path)
        store = shared_path / "store"
        return hv.monte_carlo(model, samples=samples, jobs=2, store=store, comm=comm, **options)

    comm.rank or program(shared_path, "case $PWD in */repeat-*) sleep 0.3;; esac")
    run(4)
    monkeypatch.setenv("GAIN", "1.001")
    with pytest.raises(hv.InputError, match="a stored sample was run again, and its 'p' is now"):
        run(12)
    assert len(set(calls(shared_path))) == 12  # so they did run beside it
    assert gains(shared_path / "store") == [1] * 4
    monkeypatch.setenv("GAIN", "1")
    assert run(12).info["samples_reused"] == 4
    comm.Barrier()
    assert gains(shared_path / "store") == [1] * 12
    assert not (shared_path / "store/unchecked").exists()
    monkeypatch.setenv("GAIN", "2")
    assert "--trust-store" in run(12, trust_store=True).info["warnings"][0]


@pytest.mark.parametrize(
    ("value", "change"),
    [
        ("$1 + 0.01 * noise", "1.5"),
        ("int(50 * $1 + 2 * noise)", "2"),
        ('sprintf(\\"%.3f\\", $1 + 0.0002 * noise)', "1.01"),
    ],
)
def test_noise_passes_and_a_change_beyond_it_does_not(tmp_path, monkeypatch, value, change):
    noise = f"srand($(wc -l < {tmp_path}/calls) * 7919); rand(); noise = rand() + rand() - 1"
    body = f'awk "BEGIN {{ {noise}; print \\"p =\\", ${{GAIN:-1}} * {value} }}"'
    for _ in range(8):
        found = hv.monte_carlo(program(tmp_path, body=body), samples=6, store=tmp_path / "store")
    assert found.info["samples_reused"] == 6
    monkeypatch.setenv("GAIN", change)
    with pytest.raises(hv.InputError, match="was run again"):
        hv.monte_carlo(program(tmp_path, body=body), samples=6, store=tmp_path / "store")


@pytest.mark.parametrize(
    ("printed", "unit"),
    [([1.234, 15.5, 0.002], 1e-3), ([1.234e5, 2.5e7, 3.111], 100), ([1, 0, 1], 0.1)],
)
def test_the_last_printed_digit_is_found(printed, unit):
    others = np.array(printed, float)[:, None]
    assert _printing_error(others[0], others) == pytest.approx(unit, rel=0.02)


def test_a_store_that_cannot_be_checked_is_not_used(tmp_path, monkeypatch):
    model = program(tmp_path, '[ -z "$DOWN" ] || { echo no licence; exit 4; }')
    hv.monte_carlo(model, samples=4, store=tmp_path / "store")
    monkeypatch.setenv("DOWN", "1")
    model = hv.Simulator(["./solve", "{{ a }}"], LAWS, P, base=tmp_path)
    with pytest.raises(hv.InputError, match=r"(?s)cannot be checked.*no licence.*--trust-store"):
        hv.monte_carlo(model, samples=4, store=tmp_path / "store")
    assert hv.monte_carlo(model, samples=4, store=tmp_path / "store", trust_store=True).info[
        "trusted"
    ]


STUDY = """
[inputs]
a = { law = "uniform", lower = 1, upper = 2 }
[simulator]
command = ["./solve", "{{ a }}"]
[outputs]
p = { pattern = 'p = (\\S+)' }
"""


def killed(folder, samples, started, **variables):
    """Run with two jobs, and kill that once this many more runs have started."""
    (folder / "study.toml").write_text(STUDY)
    words = f"-m hvrecovery run study.toml --method mc --jobs 2 --samples {samples}".split()
    count = len(calls(folder)) + started
    with subprocess.Popen(
        [sys.executable, *words], cwd=folder, env=environment(**variables)
    ) as run:
        deadline = time.monotonic() + 100
        while len(calls(folder)) < count and time.monotonic() < deadline:
            time.sleep(0.02)
        run.send_signal(signal.SIGKILL)


@pytest.mark.parametrize(("gain", "reused"), [("1", 6), ("5", 4)])
@pytest.mark.slow
def test_runs_that_waited_for_a_killed_check_are_checked_themselves(tmp_path, gain, reused):
    wait = '[ -z "$SLOW" ] || case $PWD in */repeat-*) sleep 60;; *) sleep 1;; esac'
    model = program(tmp_path, wait)
    hv.monte_carlo(model, samples=4, store=tmp_path / "results/snapshots")
    killed(tmp_path, 12, 4, SLOW="1", GAIN=gain)  # the check, two that end, and one that does not
    assert len(gains(tmp_path / "results/snapshots")) == 4
    found = hv.monte_carlo(model, samples=12, store=tmp_path / "results/snapshots")
    assert found.info["samples_reused"] == reused
    assert gains(tmp_path / "results/snapshots") == [1] * 12


def test_a_run_that_ends_before_the_first_is_not_lost(tmp_path):
    model = program(
        tmp_path, '[ -z "$SLOW" ] || case $PWD in */00000-*) sleep 1; counted; sleep 60;; esac'
    )
    killed(tmp_path, 6, 3, SLOW="1")
    found = hv.monte_carlo(model, samples=6, store=tmp_path / "results/snapshots")
    assert found.info["samples_reused"] == 1
    assert not list((tmp_path / "results/snapshots/runs").iterdir())


def array(folder, monkeypatch, job, samples):
    with monkeypatch.context() as patch:
        patch.setenv("SLURM_ARRAY_JOB_ID", str(job))
        for task, start in enumerate(range(0, samples, samples // 4)):
            patch.setenv("SLURM_ARRAY_TASK_ID", str(task))
            part = {"start": start, "stop": start + samples // 4, "store": folder / f"part-{task}"}
            hv.solve_samples(program(folder), samples=samples, **part)
    hv.merge_stores(sorted(folder.glob("part-*")), folder / "all")
    return hv.monte_carlo(program(folder), samples=samples, store=folder / "all")


def test_a_job_array_checks_once_and_pollutes_nothing(tmp_path, monkeypatch):
    array(tmp_path, monkeypatch, 1, 8)
    assert len(calls(tmp_path)) == 8 + 1
    monkeypatch.setenv("GAIN", "2")
    with pytest.raises(hv.InputError, match="was run again"):
        array(tmp_path, monkeypatch, 2, 16)
    monkeypatch.setenv("GAIN", "1")
    found = hv.monte_carlo(program(tmp_path), samples=16, store=tmp_path / "all")
    assert (found.info["samples_reused"], gains(tmp_path / "all")) == (8, [1] * 16)


@pytest.mark.parametrize("gain", ["1", "2"])
def test_parts_of_two_models_are_never_used_together(tmp_path, monkeypatch, gain):
    for start in (0, 1):
        monkeypatch.setenv("GAIN", str(1 + start))
        part = {"start": 3 * start, "stop": 3 * start + 3, "store": tmp_path / str(start)}
        hv.solve_samples(program(tmp_path), samples=6, **part)
    hv.merge_stores([tmp_path / "1", tmp_path / "0"], tmp_path / "all")
    monkeypatch.setenv("GAIN", gain)
    if gain == "2":
        with pytest.raises(hv.InputError, match="was run again"):
            hv.monte_carlo(program(tmp_path), samples=6, store=tmp_path / "all")
    else:
        hv.monte_carlo(program(tmp_path), samples=6, store=tmp_path / "all")
        assert gains(tmp_path / "all") == [1] * 6


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("scratch", [None, "scratch"])
def test_new_and_changed_outputs_are_read_from_kept_folders(comm, shared_path, scratch):
    table = "printf 'time,v,w\\n0,0,1\\n1,%s,7\\n' $1 > out.csv"
    comm.rank or program(shared_path, table)

    def run(outputs):
        comm.Barrier()
        options = {"base": shared_path, "keep": True, "scratch": scratch}
        model = hv.Simulator(["./solve", "{{ a }}"], LAWS, outputs, **options)
        s = hv.recover(model, samples=10, store=shared_path / "store", comm=comm)
        return {name: np.round(each.mean(), 8).tolist() for name, each in s.outputs.items()}

    last = {"file": "out.csv:v", "time": "last"}
    assert run(P) == {"p": 1.5}
    assert run(P | {"v": "out.csv:v", "end": last}) == {"p": 1.5, "v": [0, 1.5], "end": 1.5}
    assert run({"p": {"pattern": r"q = (\S+)"}, "v": "out.csv:w"}) == {"p": 4.5, "v": [1, 7]}
    assert hv.read_store(shared_path / "store").values["v"].tolist() == [[1, 7]] * 10
    with pytest.raises(hv.InputError, match="cannot be read from the kept runs: nothing in"):
        run({"p": {"pattern": r"typo = (\S+)"}})
    assert run(P | {"v": "out.csv:v"}) == {"p": 1.5, "v": [0, 1.5]}
    assert len(calls(shared_path)) == 10 + 3  # each later run's check


def test_what_is_read_again_from_a_waiting_run_waits_too(tmp_path, monkeypatch):
    def run(outputs, samples):
        model = program(tmp_path, outputs=outputs, keep=True)
        return hv.monte_carlo(model, samples=samples, store=tmp_path / "store")

    run(P, 4)
    with monkeypatch.context() as patch:
        patch.setenv("GAIN", "2")
        patch.setenv("SLURM_ARRAY_TASK_ID", "0")
        model = program(tmp_path, keep=True)
        hv.solve_samples(model, samples=8, start=4, stop=8, store=tmp_path / "store")
    assert run(P | {"q": {"pattern": r"q = (\S+)"}}, 8).info["samples_reused"] == 4
    assert gains(tmp_path / "store") == [1] * 8


def test_a_run_with_a_file_that_changed_meanwhile_is_never_taken_up(tmp_path):
    gain = tmp_path / "gain"
    gain.write_text("1")
    edit = f"case $PWD in */00002-*) [ -f {gain}.done ] || echo 2 | tee {gain} > {gain}.done;; esac"
    model = program(tmp_path, f"{edit}\nGAIN=$(cat {gain})", copy=["gain"], keep=True)
    with pytest.raises(hv.InputError, match="has changed during the run"):
        hv.monte_carlo(model, samples=6, store=tmp_path / "store")
    gain.write_text("1")
    hv.monte_carlo(model, samples=6, store=tmp_path / "store")
    assert gains(tmp_path / "store") == [1] * 6
    assert not (tmp_path / "store/of-another-model").exists()


def test_runs_whose_output_could_not_be_read_are_read_again(tmp_path):
    body = 'awk "BEGIN { print ($1 > 1.9 ? \\"P =\\" : \\"p =\\"), $1 }"'
    for pattern, failed in ((r"p = (\S+)", 3), (r"[pP] = (\S+)", 0)):
        model = program(tmp_path, body=body, outputs={"p": {"pattern": pattern}}, keep=True)
        assert (
            hv.monte_carlo(model, samples=20, store=tmp_path / "s").info["samples_failed"] == failed
        )
    assert len(calls(tmp_path)) == 20 + 1


def stored(tmp_path, name):
    shutil.copytree(ROOT / "tests/stored" / name, tmp_path, dirs_exist_ok=True)
    return lambda: hv.monte_carlo(
        hv.read_study(tmp_path / "study.toml"), samples=3, store=tmp_path / "snapshots"
    )


def test_a_store_of_version_2_gains_the_checks_and_loses_its_secrets(tmp_path, monkeypatch):
    run = stored(tmp_path, "kept-2")
    monkeypatch.setenv("GAIN", "2")
    with pytest.raises(hv.InputError, match="was run again"):
        run()
    monkeypatch.delenv("GAIN")
    with (tmp_path / "study.toml").open("a") as file:
        print("thrice = { pattern = 'thrice = (\\S+)' }", file=file)
    found = run()
    assert (found.info["samples_reused"], found.info["warnings"]) == (3, [])
    assert found["thrice"].mean() == pytest.approx(1.5 * found["twice"].mean())
    manifest = (tmp_path / "snapshots/store.json").read_text()
    assert json.loads(manifest)["version"] == 3
    assert "EXAMPLEWORD" not in manifest
    assert [path for path in json.loads(manifest)["identity"]["files"] if path.endswith("/sh")]


def test_a_store_of_version_3_with_a_changed_output_and_a_waiting_batch(tmp_path):
    found = stored(tmp_path, "reread-3")()
    assert (found.info["samples_reused"], found.info["warnings"]) == (3, [])
    solves = hv.read_store(tmp_path / "snapshots")
    assert solves.values["u"] == pytest.approx(3 * solves.points[:, 0])


def test_no_secret_is_written_or_shown(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("SITE_TOKEN", "INHERITEDWORD")
    program(tmp_path, 'echo "$LICENCE $SITE_TOKEN $2"; awk "BEGIN { exit $1 > 1.9 }" || exit 1')
    settings = '"--password=COMMANDWORD"]\nkeep = true\nenvironment = { LICENCE = "EXAMPLEWORD" }'
    study = tmp_path / "study.toml"
    study.write_text(STUDY.replace('}}"]', '}}", ' + settings))
    words = ["run", str(study), "--samples", "20", "--out", str(tmp_path / "results")]
    assert main([*words, "--dry-run"]) == main(words) == 0
    study.write_text(study.read_text().replace("EXAMPLEWORD", "ANOTHERWORD"))
    assert main(words) == 2
    study.write_text(study.read_text().replace('"ANOTHERWORD"', '["ANOTHERWORD"]'))
    assert main(words) == 2
    shown = "".join(capsys.readouterr())
    assert "exited with status 1" in shown
    assert "the variable LICENCE has changed" in shown
    written = [path.read_bytes() for path in (tmp_path / "results").rglob("*") if path.is_file()]
    for secret in ("EXAMPLEWORD", "ANOTHERWORD", "INHERITEDWORD", "COMMANDWORD"):
        assert not any(secret.encode() in each for each in (shown.encode(), *written))


def test_a_run_that_was_taken_for_dead_writes_no_more(tmp_path):
    steal = f"[ $(wc -l < {tmp_path}/calls) -lt 4 ] || rm -f {tmp_path}/store/.claim-*"
    with pytest.raises(hv.SolveError, match="another run has taken over"):
        hv.monte_carlo(program(tmp_path, steal), samples=8, store=tmp_path / "store")
    assert not list((tmp_path / "store").glob("*.h5"))
