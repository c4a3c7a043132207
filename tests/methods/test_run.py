"""`hv.run`, and the command without --method."""

import json
from functools import partial

import firedrake as fd
import numpy as np
import pytest
import ufl
from firedrake import dx, exp
from transient_problems import clocked, decay, warming

import hvrecovery as hv
from problems import steady
from support import command

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")


def test_a_model_gets_the_default_fit_itself():
    model = hv.Model(lambda y: np.tanh(9 * y[0] * y[1]), [hv.Normal(0, 1)] * 2)
    picked, fitted = hv.run(model, samples=60), hv.recover(model, samples=60)
    assert picked.info["choice"].startswith("the default fit, since a Model")
    assert picked([0.3, 0.2]) == fitted([0.3, 0.2])


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_transient_problem_is_reduced_from_the_solves_of_the_fit(comm, shared_path):
    options = {"samples": 10, "test_samples": 8, "store": shared_path / "store", "comm": comm}
    problem = partial(warming, outputs={})
    fitted, picked = hv.recover(problem, **options), hv.run(problem, **options)
    assert picked.info["samples_reused"] == 10
    assert picked.info["choice"].startswith("a reduced model, whose error")
    assert picked.test_error_vs_std < fitted.test_error_vs_std / 100


def test_derivatives_serve_where_a_form_cannot_be_reduced():
    problem = partial(steady, more=lambda u, v, y, x: ufl.cell_avg(u) * v * dx)
    picked = hv.run(problem, samples=12, test_samples=8)
    assert picked.info["choice"].startswith("the fit with derivatives, since the form cannot")
    assert (
        picked.test_error_vs_std < hv.recover(problem, samples=12, test_samples=8).test_error_vs_std
    )


def front(comm):
    """A step crosses a thousand cells, in as many steps."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(1000, comm=comm), "CG", 1)
    u, old, t, dt, clock = clocked(V)
    y, x = hv.Parameters(speed=hv.Uniform(0.7, 1)), fd.SpatialCoordinate(V.mesh())
    step = fd.tanh(1000 * (x[0] - y["speed"] * t))
    F = ((u - old) / dt + 1e4 * (u - step)) * fd.TestFunction(V) * dx(degree=2)
    return hv.TransientProblem(F, u, y, initial=1, **clock | {"times": np.linspace(0, 1, 101)})


@pytest.mark.slow
def test_a_front_takes_the_default_fit():
    picked = hv.run(front, samples=10)
    assert picked.info["choice"].startswith("the default fit, since")
    assert picked.error_vs_std == pytest.approx(hv.recover(front, samples=10).error_vs_std)


@pytest.mark.slow
def test_cheap_solves_are_not_reduced_for_a_loose_tolerance_but_dear_ones_are(monkeypatch):
    problem = partial(steady, outputs=lambda u, y: {"energy": exp(u) * dx})
    monkeypatch.setattr("hvrecovery.methods.run.cheap_tangents", lambda study: None)
    cheap = hv.run(problem, tolerance=1e-3)
    assert (cheap.info["method"], cheap.info["stopped_by"]) == ("hv", "tolerance")
    monkeypatch.setattr(hv.Problem, "work", lambda self: 1e10)
    dear = hv.run(problem, tolerance=1e-3)
    assert (dear.info["method"], dear.info["stopped_by"]) == ("rb", "tolerance"), dear.info[
        "choice"
    ]
    assert dear.info["samples"] < cheap.info["samples"]


@pytest.mark.slow
@pytest.mark.parametrize("theta", [1, 0.5])
def test_the_check_of_the_mesh_also_finds_the_error_of_the_step(tmp_path, theta):
    lines = ["from transient_problems import decay", "def problem(comm, mesh=8):"]
    lines.append(f"    return decay(comm, mesh, theta={theta})")
    folder = decay.__code__.co_filename.rpartition("/")[0]
    (tmp_path / "decay.py").write_text(
        "\n".join([f"import sys; sys.path.append({folder!r})", *lines])
    )
    done = command("run", "decay.py", "--samples", "12", "--check-mesh", cwd=tmp_path)
    assert "Picked " in done.stdout, done.stderr
    assert "step error" in done.stdout
    assert "What would help: a shorter step." in done.stdout
    rates, steps = np.linspace(0.5, 1.5, 99)[:, None] * np.pi**2 * 0.025, np.arange(5)
    stepped = ((1 - (1 - theta) * rates) / (1 + theta * rates)) ** steps
    true = np.linalg.norm(stepped - np.exp(-rates * steps)) / np.linalg.norm(stepped)
    loaded = hv.load(tmp_path / "results/surrogate.h5")
    assert loaded.step_error == pytest.approx(true, rel=0.3)
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert summary["step_error"] == loaded.step_error
    assert summary["mesh"]["step"]["rate"] == pytest.approx(1 if theta == 1 else 2, abs=0.15)
