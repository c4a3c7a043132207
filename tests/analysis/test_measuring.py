"""Readings at places on a mesh, and where to take the next ones."""

import itertools
import json

import firedrake as fd
import numpy as np
import pandas as pd
import pytest

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.hilbert.places import stencil_at

WELLS = np.array([[0.9, 0.2], [0.1, 0.7], [0.5, 0.5], [0.3, 0.1]])


def plane(comm):
    """u = a + b x + c y."""
    mesh = fd.UnitSquareMesh(4, 4, comm=comm)
    V, (x, z) = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, y = fd.Function(V), hv.Parameters(a=hv.Normal(0, 1), b=hv.Normal(0, 2), c=hv.Normal(0, 1))
    wells = fd.FunctionSpace(fd.VertexOnlyMesh(mesh, WELLS), "DG", 0)
    outputs = {"u": u, "wells": hv.Output(u, space=wells), "moment": u * x * fd.dx}
    F = (u - y["a"] - y["b"] * x - y["c"] * z) * fd.TestFunction(V) * fd.dx
    return hv.Problem(F, u, y, outputs=outputs)


PRIOR = np.diag([1.0, 4, 1])
MOMENT = np.array([1 / 2, 1 / 3, 1 / 4])


def covariance_given(places, std):
    rows = np.c_[np.ones(len(places)), places]
    return np.linalg.inv(np.linalg.inv(PRIOR) + rows.T @ rows / std**2)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("plane") / "s.h5"
    hv.recover(plane, samples=20).save(path)
    return path


def readings(output, places=WELLS):
    values = 0.3 + places @ [1.5, -0.7]
    return pd.DataFrame({"y": places[:, 1], "output": output, "value": values, "x": places[:, 0]})


@pytest.mark.parametrize("output", ["u", "wells"])
def test_shuffled_wells_are_matched_by_place(saved, output):
    table = readings(output).iloc[[2, 0, 3, 1]]
    posterior = hv.calibrate(hv.load(saved), table, noise_std=1e-3, draws=400)
    assert posterior.best == pytest.approx([0.3, 1.5, -0.7], abs=1e-4)
    assert posterior["u"].mean() == pytest.approx(
        0.3 + posterior["u"].coordinates @ [1.5, -0.7], abs=1e-3
    )


@pytest.mark.filterwarnings("error:.*far out in the inputs")
def test_a_reduced_model_is_a_predictor_too():
    def rod(comm):
        V = fd.FunctionSpace(fd.UnitIntervalMesh(8, comm=comm), "CG", 1)
        u, v = fd.Function(V), fd.TestFunction(V)
        y = hv.Parameters(k=hv.LogNormal(mu=0, sigma=0.5))
        F = y["k"] * u.dx(0) * v.dx(0) * fd.dx - v * fd.dx
        return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"))

    r = hv.reduce(rod, tolerance=1e-6)  # u(1/2) = 1 / (8 k)
    posterior = hv.calibrate(r, {"x": [0.5], "value": [1 / 32]}, noise_std=1e-5, draws=1000)
    assert posterior.draws.mean() == pytest.approx(4, rel=1e-4)
    assert posterior.draws.std() == pytest.approx(128e-5, rel=0.1)
    low, high = hv.probability(r, above=np.exp(2.5) / 8).interval
    assert low < 2.8665e-7 < high < 1.2 * low


@pytest.mark.parametrize(
    ("output", "message"), [("u", "lies outside the mesh"), ("wells", "none of the 4 points")]
)
def test_a_place_that_the_output_lacks_is_refused(saved, output, message):
    table = readings(output, np.vstack([WELLS, [1.1, 0.5]]))
    with pytest.raises(hv.InputError, match=f"row 4: the place .*{message}"):
        hv.calibrate(hv.load(saved), table, noise_std=0.1)


def test_a_place_in_a_long_cell_beside_many_small_ones():
    x = np.r_[np.linspace(0, 1e-3, 400), 1]
    geometry = hv.Geometry(x[:, None], np.c_[np.arange(400), np.arange(1, 401)])
    stencil = stencil_at(geometry, np.array([[0.1], [1.2]]))
    assert stencil.found.tolist() == [True, False]
    assert stencil.weights[0] @ x[stencil.nodes[0]] == pytest.approx(0.1)


@pytest.mark.ranks(1, 2, 3)
def test_sensors_for_a_goal_against_every_design(comm):
    places = np.random.default_rng(0).random((9, 2))
    s = hv.recover(plane, samples=20, comm=comm)
    options = {"noise_std": 0.5, "goal": "moment", "places": places, "comm": comm}
    problem = hv.surrogate_problem(s, output="u", **options)
    found = hv.place_sensors(problem, 2)
    left = {
        pair: MOMENT @ covariance_given(places[list(pair)], 0.5) @ MOMENT
        for pair in itertools.combinations(range(9), 2)
    }
    chosen = left[tuple(sorted(found.sensors))]
    assert found.lower_bound <= 1.01 * min(left.values()) > chosen / 1.02
    assert problem.variance(found.sensors) == pytest.approx(chosen, rel=0.01)
    assert max(problem.missed.values()) < 1e-6


def test_the_share_that_a_linearisation_misses():
    model = hv.Model(lambda y: np.array([y[0] + y[1] ** 2, y[0]]), [hv.Normal(0, 1)] * 2)
    problem = hv.surrogate_problem(hv.recover(model, samples=30), noise_std=0.1)
    assert problem.missed["u"] == pytest.approx(2 / 4, abs=0.02)
    assert hv.place_sensors(problem, 1).sensors.tolist() == [1]


def test_the_command_on_a_posterior(saved, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hv.calibrate(hv.load(saved), readings("u", WELLS[:1]), noise_std=0.5).save("post.h5")
    words = "sensors post.h5 --budget 2 --goal moment --json --plot map.png".split()
    assert main(words) == 2
    assert "--noise-std" in capsys.readouterr().err
    assert main([*words, "--noise-std", "0.5"]) == 0
    printed = json.loads(capsys.readouterr().out)
    designs = WELLS[:1], np.vstack([WELLS[:1], printed["places"]])
    expected = [np.sqrt(MOMENT @ covariance_given(each, 0.5) @ MOMENT) for each in designs]
    assert printed["goal_std"] == pytest.approx(expected, rel=0.03)
    assert (tmp_path / "map.png").exists()
