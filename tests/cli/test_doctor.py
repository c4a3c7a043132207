import re
import shutil

import firedrake
import h5py
import pytest

import hvrecovery as hv
from hvrecovery.cli import doctor_checks
from support import command, launch


def verdicts(done):
    return dict(re.findall(r"^(\w+) +(ok|FAILED) ", done.stdout, re.MULTILINE))


def test_the_stack_is_healthy_on_two_ranks():
    done = command("doctor", ranks=2)
    assert done.returncode == 0, done.stdout + done.stderr
    assert verdicts(done) == dict.fromkeys("Firedrake MPI launcher PETSc HDF5 solve".split(), "ok")
    assert f"hvrecovery  {hv.__version__}\n" in done.stdout
    assert "ranks       2, on " in done.stdout
    assert "not found" not in done.stdout


def test_a_second_hdf5_another_launcher_and_a_broken_compiler_are_found(tmp_path):
    library = doctor_checks.check_hdf5().split(", ")[-1]
    copy = shutil.copy(library, tmp_path / "libhdf5-0123abcd.so")  # as h5py's own wheel has
    (tmp_path / "mpirun").write_text("#!/bin/sh\necho HYDRA build details\n")
    (tmp_path / "mpirun").chmod(0o755)
    script = f"""
import ctypes, os, sys, firedrake
from hvrecovery.cli import main
ctypes.CDLL({str(copy)!r})
os.environ["PATH"] = {str(tmp_path)!r} + os.pathsep + os.environ["PATH"]
sys.exit(main(["doctor"]))
"""
    done = launch(["-c", script], OMPI_CC="false")
    failed = [name for name, verdict in verdicts(done).items() if verdict == "FAILED"]
    assert (done.returncode, failed) == (1, ["launcher", "HDF5", "solve"]), done.stdout
    assert str(copy) in done.stdout
    assert "Unable to compile" in done.stdout
    assert "Traceback" not in done.stderr


def test_bindings_for_another_release_are_found(monkeypatch):
    monkeypatch.setattr(h5py.version, "hdf5_built_version_tuple", (1, 8, 0))
    monkeypatch.setattr("petsc4py.__version__", "3.2.0")
    with pytest.raises(hv.SolveError, match=r"built for HDF5 1\.8\.0"):
        doctor_checks.check_hdf5()
    with pytest.raises(hv.SolveError, match=r"petsc4py 3\.2\.0"):
        doctor_checks.check_petsc()


def test_a_wrong_interpolation_is_found(monkeypatch):
    monkeypatch.setattr(firedrake.Function, "interpolate", lambda self, _: self)
    with pytest.raises(hv.SolveError, match=r"gradient of a quadratic is wrong by 3\.2e\+00"):
        doctor_checks.check_solve()


def test_a_wrong_solution_is_found(monkeypatch):
    monkeypatch.setattr(firedrake, "solve", lambda *_, **__: None)
    with pytest.raises(hv.SolveError, match=r"wrong by 2\.5e-01"):
        doctor_checks.check_solve()
