import json
import shutil
from functools import partial

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.pde.solve.tangents import SolutionTangents
from problems import rod
from support import ROOT, relative_error

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

STORED = ROOT / "tests" / "stored"


def sources(comm, sizes, tied=False):
    """−u″ = exp(Σ sizesⱼ yⱼ) with zero at both ends, and a log-normal output."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(6, comm=comm), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    y = hv.Parameters(y=[hv.Normal(0, 1)] * len(sizes))
    if tied:
        y.correlate({("y[2]", "y[5]"): 0.6})
    F = (inner(grad(u), grad(v)) - fd.exp(fd.dot(fd.Constant(sizes), y["y"])) * v) * dx
    outputs = {"area": hv.Output(u * dx, log=True)}
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"), outputs=outputs)


SIZES = np.zeros(24)
SIZES[[5, 11, 20, 21]] = 0.2, 0.1, 0.05, 1e-5
many = partial(sources, sizes=SIZES)


def forbid_tangent_solves(monkeypatch):
    monkeypatch.setattr(SolutionTangents, "solve", lambda *_: pytest.fail("it solved again"))


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.slow
def test_they_are_stored_and_resumed_on_another_grid(comm, shared_path, monkeypatch):
    run = partial(hv.recover, rod, samples=12, comm=comm, store=shared_path)
    plain = run()
    s = run(derivatives=True, space_ranks=comm.size)
    assert s.info["samples_reused"] == 0
    assert s.info["derivatives"]["inputs"] == ["k", "f", "g"]
    x = s.coordinates[:, 0]
    exact = 1.1 * x + 0.7 * x * (1 - x) / 3
    assert relative_error(s([1.5, 0.7, 1.1]), exact) < 1e-3
    assert s.error_vs_std < plain.error_vs_std / 3

    forbid_tangent_solves(monkeypatch)
    again = run(derivatives=True)
    assert again.info["samples_reused"] == 12
    for name in s.outputs:
        assert again[name].std() == pytest.approx(s[name].std(), rel=1e-6)
    assert run().std() == pytest.approx(plain.std())


@pytest.mark.ranks(1, 2)
def test_of_many_inputs_those_that_matter_are_taken(comm, shared_path, monkeypatch):
    options = {"samples": 14, "derivatives": True, "comm": comm, "store": shared_path}
    for start, stop in ((8, 14), (0, 8)):
        forecast = hv.solve_samples(many, start=start, stop=stop, **options)
        assert forecast.solved == stop - start
    forbid_tangent_solves(monkeypatch)
    s = hv.recover(many, space_ranks=comm.size, **options)
    assert s.info["samples"] == s.info["samples_reused"] == 14
    assert s.info["derivatives"]["inputs"] == ["y[5]", "y[11]", "y[20]"]
    assert s.info["derivatives"]["share"] == pytest.approx(1 - 1e-10 / (SIZES @ SIZES), abs=1e-12)
    assert s["area"](np.ones(24)) == pytest.approx(np.exp(SIZES.sum()) * 35 / 432, rel=1e-4)


def test_correlated_inputs_are_taken_together_and_a_tolerance_is_met():
    s = hv.recover(partial(many, tied=True), derivatives=True, tolerance=0.02, test_samples=50)
    assert s.info["derivatives"]["inputs"] == ["y[2]", "y[5]", "y[11]", "y[20]"]
    assert (s.info["stopped_by"], s.fit_info["derivatives"]["disagree"]) == ("tolerance", [])
    assert s.test_error_vs_std < 0.02


def test_an_input_that_moves_an_interface_is_named():
    """The assembled form is a staircase in it, whose derivative is zero."""

    def problem(comm):
        mesh = fd.UnitIntervalMesh(200, comm=comm)
        V, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)[0]
        u, v = fd.Function(V), fd.TestFunction(V)
        y = hv.Parameters(edge=hv.Uniform(0.3, 0.7), f=hv.Uniform(1, 2))
        F = (u.dx(0) * v.dx(0) - fd.conditional(x < y["edge"], y["f"], 0) * v) * dx
        return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, 1))

    with pytest.warns(hv.AccuracyWarning, match="derivatives in edge disagree with the values"):
        s = hv.recover(problem, samples=30, derivatives=True, test_samples=30)
    assert s.test_error_vs_std < min(0.1, 3 * s.error_vs_std)


def test_the_root_of_a_value_that_is_always_zero_costs_no_derivative():
    def problem(comm):
        made = rod(comm)
        root = hv.Output(fd.sqrt(made.u**2), space=made.u.function_space())
        return hv.Problem(made.F, made.u, made.parameters, bcs=made.bcs, outputs={"root": root})

    s = hv.recover(problem, samples=12, derivatives=True)
    assert s["root"].fit_info["derivatives"]["rows"] == 36
    assert s["root"].mean() == pytest.approx(s["u"].mean())


def test_refusals_come_before_a_store(tmp_path):
    model = hv.Model(lambda y: y[0], [hv.Uniform(0, 1)])
    with pytest.raises(hv.InputError, match="derivatives come from the forms of a Problem"):
        hv.recover(model, derivatives=True, store=tmp_path / "store")
    with pytest.raises(hv.InputError, match="sr-lasso cannot use derivatives"):
        hv.recover(rod, derivatives=True, solver="sr-lasso", store=tmp_path / "store")
    with pytest.raises(hv.InputError, match="True or False"):
        hv.recover(rod, derivatives=np.ones((200, 3)))
    assert main(["run", "--method", "mc", "--derivatives", "--out", str(tmp_path / "store")]) == 2
    assert not (tmp_path / "store").exists()


def test_the_command_resumes_a_stored_store_with_tangents(tmp_path):
    shutil.copytree(STORED / "tangents-1", tmp_path / "snapshots")  # 10 solves of stored/rod.py
    words = ["run", str(STORED / "rod.py"), "--samples", "12", "--derivatives"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["samples_reused"], summary["fit"]["derivatives"]["rows"]) == (10, 24)
    assert summary["error_vs_std"] < 1e-8
