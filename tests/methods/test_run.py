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


def rare_cases(comm, load=0, sink=0):
    """A load acts in one case of 20. A sink and an output act only in the hottest few."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(40, comm=comm), "CG", 1)
    u, old, _, dt, clock = clocked(V)
    v, x = fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())[0]
    y = hv.Parameters(q=hv.LogNormal(mu=2.3, sigma=0.2), z=hv.Uniform(0, 1))
    excess = fd.max_value(u - 1.3, 0)
    gain = y["q"] * exp(-30 * (x - 0.4) ** 2) - sink * excess
    gain += fd.conditional(y["z"] > 0.95, load, 0) * exp(-300 * (x - 0.8) ** 2)
    F = (((u - old) / dt - gain) * v + 0.1 * (1 + y["z"]) * u.dx(0) * v.dx(0)) * dx(degree=3)
    outputs = {"excess": excess * dx(degree=3), "top": hv.Maximum(u)}
    return hv.TransientProblem(F, u, y, initial=0, outputs=outputs, **clock)


def solved(problem, point):
    solver = problem(fd.COMM_SELF).make_solver(fd.COMM_SELF)
    solver.solve(np.array(point))
    return {name: readout.read() for name, readout in solver.readouts.items()}


@pytest.mark.slow
def test_a_load_that_no_solve_has_met_counts_in_the_error_and_draws_solves():
    problem = partial(rare_cases, load=100)
    few = hv.run(problem, samples=10, test_samples=100, seed=1)
    assert few.approximation.accuracy.solves.points[:, 1].max() < 0.95
    assert 0.05 < few.test_error_vs_std < 3 * few.error_vs_std
    more = hv.reduce(problem, tolerance=1e-3, test_samples=100, seed=1)
    assert more.test_error_vs_std < 2e-3
    assert more.info["samples"] < 30


@pytest.mark.slow
def test_a_sink_and_an_output_act_though_they_were_zero_in_all_solves():
    problem = partial(rare_cases, sink=500)
    picked, point = hv.run(problem, samples=10, seed=1), [22.0, 0.2]
    true = solved(problem, point)
    assert true["top"][-1] < solved(rare_cases, point)["top"][-1] - 0.2
    assert np.linalg.norm(picked["top"](point) - true["top"]) < 3 * picked["top"].error_at(point)
    assert picked["top"](point) == pytest.approx(true["top"], rel=0.03)
    assert picked["excess"](point)[-1] == pytest.approx(true["excess"][-1], rel=0.5)


def test_a_time_that_was_read_once_is_named():
    def frozen(comm):
        V = fd.FunctionSpace(fd.UnitIntervalMesh(2, comm=comm), "CG", 1)
        u, old, t, dt, clock = clocked(V)
        y = hv.Parameters(k=hv.Uniform(1, 2))
        F = ((u - old) / dt + y["k"] * u - np.sin(float(t))) * fd.TestFunction(V) * dx
        return hv.TransientProblem(F, u, y, initial=1, **clock)

    assert (
        "The time's value was taken once" in hv.monte_carlo(frozen, samples=10).info["warnings"][0]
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
    monkeypatch.setattr("hvrecovery.methods.method_choice.cheap_tangents", lambda study: None)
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
