import json

import meshio
import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.sampling.sampler import Sampler
from support import command, launch

MODEL = """
from firedrake import *
import hvrecovery as hv

def problem(comm):
    if COMM_WORLD.rank == {failing}:
        raise ValueError("trouble on one rank")
    mesh = UnitIntervalMesh(8, comm=comm)
    V = FunctionSpace(mesh, "CG", 1)
    u, v = Function(V), TestFunction(V)
    y = hv.Parameters(**{{'$k_"<é': hv.Uniform(1, 2)}})
    F = y['$k_"<é'] * u.dx(0) * v.dx(0) * dx - v * dx
    return hv.Problem(F, u, y, bcs=DirichletBC(V, 0, "on_boundary"), norm="H10")
"""


def test_the_driver_writes_every_result(tmp_path):
    options = ["--mesh", 8, "--dim", 5, "--samples", 60, "--test-samples", 20, "--out", tmp_path]
    done = launch(["drivers/hv_elliptic.py", *options, "-log_view"], ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("estimated error") == 1
    assert "hvrecovery sampling" in done.stdout
    assert "solving" in done.stderr
    summary, s = (
        json.loads((tmp_path / "summary.json").read_text()),
        hv.load(tmp_path / "surrogate.h5"),
    )
    assert (summary["method"], summary["ranks"], summary["samples"]) == ("hv", 2, 60)
    assert summary["std_norm"] == pytest.approx(s.norm(s.std()))
    assert summary["sobol_total"] == pytest.approx(s.sobol().total)
    assert summary["test_error"] == s.test_error < 1e-3
    assert all(
        summary["seconds"][phase] > 0 for phase in ("setup", "sampling", "recovery", "output")
    )
    assert {"firedrake", "petsc4py", "mpi"} <= summary["versions"].keys()
    grid = meshio.read(tmp_path / "fields.vtu")
    assert np.array_equal(grid.point_data["mean"], s.mean())
    assert np.array_equal(grid.points[:, :2], s.coordinates)
    for name in ("mean", "std", "sobol", "coefficients"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("method", ["sg --order 1 --spectrum", "sc --level 1", "mc", "nisp"])
def test_the_other_methods(method, tmp_path):
    assert (
        main(
            [
                "run",
                "inclusions",
                "--mesh",
                "6",
                "--out",
                str(tmp_path),
                "--method",
                *method.split(),
            ]
        )
        == 0
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["method"] == method.split()[0]
    assert summary["quantities"]["centre"]["mean"] == pytest.approx(0.064, rel=0.1)
    assert (
        (tmp_path / "surrogate.h5").exists() == (summary["terms"] is not None) == (method != "mc")
    )


def test_a_model_file_with_an_awkward_name(tmp_path):
    (tmp_path / "model.py").write_text(MODEL.format(failing=None))
    assert main(["run", str(tmp_path / "model.py"), "--samples", "30", "--out", str(tmp_path)]) == 0
    fields = meshio.read(tmp_path / "fields.vtu").point_data
    assert fields["mean"][4] == pytest.approx(np.log(2) / 8, rel=1e-5)
    assert fields['sobol_total_$k_"<é'] == pytest.approx([0, *[1] * 7, 0])


@pytest.mark.slow
def test_an_exception_on_one_rank_ends_all(tmp_path):
    (tmp_path / "model.py").write_text(MODEL.format(failing=1))
    done = command("run", "model.py", ranks=2, cwd=tmp_path, timeout=90)
    assert done.returncode in (1, 2)
    assert "trouble on one rank" in done.stderr
    assert not list(tmp_path.glob("results/[!.]*"))


def test_bad_input_on_several_ranks_is_reported_once(tmp_path):
    done = command("run", "--space-ranks", 2, ranks=3, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("does not divide the number of ranks, 3") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--colour red", "unrecognized arguments: --colour"),
        ("--solver magic", "invalid choice"),
        ("--samples 3", "at least 10"),
        ("--samples -5", "samples must be"),
        ("--seed -1", "seed must be"),
        ("--mesh 0", "mesh must be"),
        ("--corr-length nan", "finite"),
        ("--solver sr-lasso --eta 1", "cannot use eta"),
        ("--dim 100 --order 10", "46,897,636,623,981 terms"),
        ("--method sg --samples 9", "cannot use --samples"),
        ("--method sg --order 6", "1,705,904,746 terms × 1,089 unknowns"),
        ("--method sc --level 4", "a grid of 68,074,001 points"),
        ("--method sc --samples 9", "add --adaptive"),
        ("--method mc --order 2", "cannot use --order"),
        ("inclusions --dim 3", "does not apply"),
        ("--out /proc/results", "cannot write"),
        ("--out file/inside", "cannot write"),
        ("--dim 2001", "at most 2,000"),
        ("--mesh 20001", "at most 20,000"),
        ("--samples 10000001", "at most 10,000,000"),
        ("--test-samples 10000001", "at most 10,000,000"),
        ("--method sc --level 1001", "at most 1,000"),
        ("--method sg --projection-order 31", "at most 30"),
        ("--range 5:3", "the end of the range"),
        ("--range 0:645", "at most 644"),
        ("--range 7", "START:STOP"),
        ("--range 0:9 --tolerance 0.1", "cannot be used with"),
        ("--method sg --pilot", "cannot use --pilot"),
        ("--pilot 0", "--pilot must be"),
        ("--time-limit 0", "must be positive"),
        ("--time-limit 9 --no-store", "cannot be used with"),
        ("--method sc --level 1 --level-zero --time-limit 9", "stores no solves"),
        ("--solve-time-limit inf", "finite"),
        ("missing.py", "neither a file"),
    ],
)
def test_bad_input_is_refused_before_any_solve(arguments, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(Sampler, "solver")
    (tmp_path / "file").touch()
    assert main(["run", *arguments.split()]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_reader_that_leaves_early_is_no_crash():
    script = """
import os, petsc4py.PETSc
from hvrecovery.cli.shell import show
reader, writer = os.pipe()
os.dup2(writer, 1)
os.close(reader)
show("a result")
"""
    done = launch(["-c", script])
    assert (done.returncode, done.stderr) == (0, "")
