"""Two runs keep apart, on any hosts."""

import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.store import claims
from hvrecovery.store.locks import locked
from support import command, environment

HOLD = """
import socket, sys
from pathlib import Path
from hvrecovery.store.claims import claimed
socket.gethostname = lambda: "node7"
with claimed(Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


@contextmanager
def held_on_another_host(folder):
    """A process that calls its host node7."""
    words = [sys.executable, "-c", HOLD, folder]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(words, env=environment(), **pipes) as holder:
        assert holder.stdout.readline() == b"held\n"
        yield holder


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(claims, "PATIENCE", 1.0)


def test_a_live_run_on_another_host_keeps_its_files(tmp_path):
    model = hv.Model(lambda y: y, [hv.Uniform(0, 1)])
    unfinished = tmp_path / ".partial-solves.h5"
    unfinished.touch()
    with held_on_another_host(tmp_path):
        with pytest.raises(hv.InputError, match=r"another run is using .*, on node7"):
            hv.solve_samples(model, samples=5, store=tmp_path)
        assert unfinished.exists()
    hv.solve_samples(model, samples=5, store=tmp_path)
    assert not list(tmp_path.glob(".*"))


def test_the_claim_of_a_killed_run_goes_with_it(tmp_path):
    with held_on_another_host(tmp_path) as holder:
        holder.kill()
        with locked(tmp_path):
            assert len(list(tmp_path.glob(".claim-*"))) == 1


def test_the_claim_of_a_lost_host_lapses_whatever_its_clock_said(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "SILENCE_ELSEWHERE", 1.5)
    lost = tmp_path / ".claim-lost"
    lost.write_text("node7 99999999999.000")
    os.utime(lost, (4e9, 4e9))
    with locked(tmp_path):
        assert not lost.exists()


def test_fit_leaves_a_folder_that_is_in_use_alone(tmp_path):
    y = np.random.default_rng(0).random((20, 2))
    np.save(tmp_path / "y.npy", y)
    (tmp_path / "out").mkdir()
    with held_on_another_host(tmp_path / "out"):
        done = command("fit", "y.npy", "y.npy", "--uniform", 0, 1, "--out", "out", cwd=tmp_path)
    assert done.returncode == 2
    assert "another run is using out, on node7" in done.stderr
    assert not list((tmp_path / "out").iterdir())
