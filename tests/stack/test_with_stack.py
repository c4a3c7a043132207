import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import pytest
import slepc4py
from petsc4py import PETSc

from hvrecovery.stack import packages
from hvrecovery.stack.build_once import StackError, ensure
from hvrecovery.stack.environment import activated, for_mpi, on_one_host
from hvrecovery.stack.hosts import LIST, forwarded
from hvrecovery.stack.kernel_cache import with_kernel_cache
from support import ROOT

BUILDER = """
import os, sys
from pathlib import Path
from hvrecovery.stack.build_once import ensure

def build(build_log, folder):
    folder.mkdir()
    build_log.run("sh", "-c", sys.argv[2], env=os.environ, cwd=folder)

ensure(Path(sys.argv[1]), build)
"""


def builder(folder, script):
    return subprocess.Popen([sys.executable, "-c", BUILDER, folder, script], cwd=ROOT)


def with_stack(*arguments, **variables):
    env = {k: v for k, v in {**os.environ, **variables}.items() if v is not None}
    command = [sys.executable, ROOT / "with-stack", *arguments]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)


def test_the_stack_is_whole():
    assert h5py.get_config().mpi
    assert slepc4py.__version__.split(".")[:2] == [str(n) for n in PETSc.Sys.getVersion()[:2]]


def test_a_pure_python_pin_is_no_part_of_the_compiled_stack(monkeypatch):
    folders = []
    monkeypatch.setattr(packages, "ensure", lambda folder, _: folders.append(folder))
    prefix = Path(sys.prefix)
    packages.with_packages(prefix, activated(prefix, {}))
    monkeypatch.setattr(packages, "PROJECT_NEEDS", ["tqdm==4.66.0"])
    packages.with_packages(prefix, activated(prefix, {}))
    assert folders[0] != folders[1]
    assert folders[0].parent == folders[1].parent == prefix


def test_concurrent_builds_build_once(tmp_path):
    builders = [builder(tmp_path / "stack", "sleep 0.5; echo once >> ../count") for _ in range(3)]
    assert [process.wait(30) for process in builders] == [0, 0, 0]
    assert (tmp_path / "count").read_text() == "once\n"


def test_a_killed_build_is_redone_after_its_children_end(tmp_path):
    first = builder(tmp_path / "stack", "touch started; sleep 1; touch $PWD/late")
    while not (tmp_path / "stack/started").exists():
        assert first.poll() is None
        time.sleep(0.01)
    first.send_signal(signal.SIGKILL)
    first.wait()
    assert builder(tmp_path / "stack", "touch whole; sleep 1").wait(30) == 0
    assert sorted(path.name for path in (tmp_path / "stack").iterdir()) == [".ready", "whole"]


def test_a_failed_build_shows_its_log_and_does_not_count(tmp_path):
    def build(build_log, folder):
        folder.mkdir()
        build_log.run("sh", "-c", "echo no such package; exit 3", env=os.environ)

    for _ in range(2):
        with pytest.raises(StackError, match=r"(?s)status 3.*no such package.*stack\.log"):
            ensure(tmp_path / "stack", build)


def test_arguments_and_status_pass_through():
    done = with_stack("sh", "-c", 'echo "$1"; exit 7', "-", "a b $c")
    assert (done.returncode, done.stdout) == (7, "a b $c\n")
    assert with_stack("no-such-program").returncode == 127
    assert with_stack().returncode == 2
    assert with_stack("hvrecovery", "--version").stdout[0].isdigit()


def test_a_working_firedrake_is_used_and_nothing_is_built(tmp_path):
    script = "import sys; print(sys.prefix)"
    home = {"HVRECOVERY_STACK": str(tmp_path), "HVRECOVERY_OWN_STACK": None}
    done = with_stack("python", "-c", script, **home)
    assert done.stdout == sys.prefix + "\n", done.stderr
    assert not list(tmp_path.glob("stack-*"))


def test_an_unusable_location_is_named(tmp_path):
    done = with_stack("true", HVRECOVERY_STACK=str(tmp_path / "a b"), HVRECOVERY_OWN_STACK="1")
    assert done.returncode == 1
    assert "no spaces" in done.stderr


def test_settings_of_the_user_and_of_clusters_are_left_alone():
    assert for_mpi({"OMP_NUM_THREADS": "4"})["OMP_NUM_THREADS"] == "4"
    plain = ["mpirun", "-n", "2", "python"]
    assert on_one_host(plain, {})["OMPI_MCA_btl"] == "self,sm"
    assert "OMPI_MCA_btl" not in on_one_host(plain, {"SLURM_JOB_ID": "1"})
    assert "OMPI_MCA_btl" not in on_one_host(["mpirun", "-n", "2", "--host", "a,b", "python"], {})


def test_only_defined_variables_are_forwarded_and_not_the_temporary_folder():
    environ = {"PATH": "/bin", "PYOP2_DEBUG": "1", "TMPDIR": "/tmp", LIST: "A=1;UNSET;PATH"}
    assert forwarded(environ)[LIST] == "A=1;PATH;PYOP2_DEBUG"


def test_all_three_kernel_caches_move(tmp_path):
    script = "from firedrake import *; assemble(1 * dx(UnitIntervalMesh(1)))"
    done = with_stack("python", "-c", script, HVRECOVERY_KERNEL_CACHE=str(tmp_path))
    assert done.returncode == 0, done.stderr
    for kept in ("pyop2/*/*.so", "tsfc/*/*", "pytools/*loopy*"):
        assert list(tmp_path.glob(kept)), kept
    done = with_stack("true", HVRECOVERY_KERNEL_CACHE=f"{__file__}/cache")
    assert done.returncode == 1
    assert "Set HVRECOVERY_KERNEL_CACHE" in done.stderr


def test_kernels_go_to_the_temporary_folder_if_no_other_can_be_written(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "no home"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert with_kernel_cache({}, prefix=tmp_path)["FIREDRAKE_CACHE_DIR"].startswith(str(tmp_path))
    moved = with_kernel_cache({}, prefix=tmp_path / "not writable")
    assert moved["PYOP2_CACHE_DIR"] == f"{tmp_path}/hvrecovery-kernels-{os.getuid()}/pyop2"
