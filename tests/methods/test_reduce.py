"""Reduced models against full solves and closed forms."""

import json
import warnings
from functools import partial

import firedrake as fd
import linear_problems as problems
import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.parallel.comm import SERIAL
from hvrecovery.pde.builtin import inclusions, log_kl
from hvrecovery.sampling.sampler import Sampler
from support import command, editing, launch, points_of, relative_error

QUICK = {"draws": 128}


def solved(problem, point):
    """By Firedrake alone."""
    problem.parameters.assign(point)
    fd.solve(problem.F == 0, problem.u, bcs=problem.bcs, solver_parameters={"snes_rtol": 1e-12})
    return problem.u


@pytest.fixture(scope="module")
def transport():
    return hv.reduce(problems.transport, tolerance=1e-3, test_samples=60, **QUICK)


@pytest.fixture(scope="module")
def affine():
    return hv.reduce(problems.affine, test_samples=20, **QUICK)


@pytest.fixture(scope="module")
def vanishing():
    return hv.reduce(problems.vanishing)


@pytest.mark.parametrize("name", ["elasticity", "interior_penalty", "stokes", "darcy", "zero_mean"])
@pytest.mark.slow
def test_every_kind_of_form_meets_the_tolerance_without_the_mesh(name):
    r = hv.reduce(getattr(problems, name), tolerance=1e-3, samples=60, test_samples=40, **QUICK)
    assert r.info["stopped_by"] == "tolerance"
    for output in r.outputs.values():
        assert not output.needs_mesh
        assert output.test_error_vs_std < max(4 * output.error_vs_std, 1e-9) < 4e-3


def test_inputs_may_enter_anywhere_and_outputs_be_anything(transport):
    assert transport.info["reduced"]["fallback"] is None
    assert transport.info["reduced"]["outputs_on_mesh"] == ["flow", "quartic"]
    for output in transport.outputs.values():
        assert output.error_vs_std / 8 < output.test_error_vs_std < 3 * output.error_vs_std < 3e-3


def test_values_and_errors_at_points_match_firedrakes_own_solves(transport):
    problem = problems.transport(fd.COMM_SELF)
    points = points_of(transport, 25)
    true = [
        fd.errornorm(solved(problem, y), _on(problem, transport, y), norm_type="H1") for y in points
    ]
    ratios = transport.error_at(points) / true
    assert max(true) > 10 * min(true), "so that one number for all points could not pass"
    assert 1 / 2 < np.median(ratios) < 2
    assert np.all((ratios > 1 / 5) & (ratios < 5))
    assert transport.error_at(points[0]).shape == ()


def _on(problem, model, point):
    function = fd.Function(problem.u.function_space())
    function.dat.data[:] = model.function(model(point)).dat.data_ro
    return function


def test_an_affine_problem_is_exact_with_its_fluxes_and_energies(affine):
    assert affine.info["reduced"]["terms"] == {"operator": 3, "load": 1, "boundary": 2}
    assert not any(output.needs_mesh for output in affine.outputs.values())
    for name in ("u", "flux", "energy", "shifted"):
        assert affine[name].test_error < 1e-6


def test_statistics_and_gradients_match_closed_forms(vanishing):
    x = vanishing.coordinates.ravel()
    a, b = x * (1 - x) / 2, x * (1 - x**2) / 6  # u = (a + f b) / k at the nodes
    mean = (a + b / 2) * np.log(2)
    variance = (a**2 + a * b + b**2 / 3) / 2 - mean**2
    assert relative_error(vanishing.mean(), mean) < 1e-7
    assert relative_error(vanishing.variance(), variance) < 1e-6
    assert relative_error(vanishing([1.3, 0.2]), (a + 0.2 * b) / 1.3) < 1e-12
    slopes = np.array([-(a + 0.2 * b) / 1.3**2, b / 1.3])
    assert relative_error(vanishing.gradient([1.3, 0.2]), slopes) < 1e-8
    first = vanishing.sobol().first_field[1, 1:-1]
    assert relative_error(first, (np.log(2) ** 2 * b**2 / 12)[1:-1] / variance[1:-1]) < 1e-5
    k, f = np.meshgrid(1 + (np.arange(400) + 0.5) / 400, (np.arange(400) + 0.5) / 400)
    assert vanishing.quantile(0.9)[4] == pytest.approx(
        np.quantile((a[4] + f * b[4]) / k, 0.9), 2e-3
    )


def test_the_sampling_error_is_that_of_the_moments():
    problem = partial(log_kl, mesh=8, dim=5)
    few, many = (hv.reduce(problem, samples=30, draws=draws) for draws in (256, 2**14))
    miss = few.norm(few.mean() - many.mean()) / np.sqrt(
        np.trace(many.statistics.moments.covariance)
    )
    assert few.sampling_error["mean"] / 6 < miss < 3 * few.sampling_error["mean"]
    assert many.sampling_error["mean"] < few.sampling_error["mean"] / 5


def test_derivatives_enrich_the_basis():
    problem = partial(log_kl, mesh=8, dim=5)
    options = {"samples": 10, "test_samples": 40, **QUICK}
    plain, rich = (hv.reduce(problem, derivatives=on, **options) for on in (False, True))
    assert rich.test_error < plain.test_error / 100
    assert rich.test_error < max(4 * rich.error_estimate, 1e-9)


def test_a_singular_point_gives_an_error(vanishing):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pytest.raises(hv.SolveError, match=r"singular or not defined at \(0, 0.5\)"):
            vanishing([[1.5, 0.5], [0, 0.5]])


def test_a_form_without_an_expansion_is_assembled_and_says_so(tmp_path):
    with pytest.warns(hv.AccuracyWarning, match="BesselJ.*assembles the whole matrix.* ms"):
        r = hv.reduce(problems.bessel, tolerance=1e-3, test_samples=20, **QUICK)
    assert r.needs_mesh
    assert r.test_error_vs_std < 3e-3
    r.save(tmp_path / "r.h5")
    points = points_of(r, 3)
    again = hv.load(tmp_path / "r.h5", problem=problems.bessel)
    assert relative_error(again(points), r(points)) < 1e-12
    assert relative_error(again.error_at(points), r.error_at(points)) < 1e-6
    with pytest.raises(hv.InputError, match="another problem"):
        hv.load(tmp_path / "r.h5", problem=partial(problems.bessel, load=fd.Constant(1.01)))


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.slow
def test_results_do_not_depend_on_the_ranks(comm, shared, shared_path):
    options = {"samples": 10, **QUICK}
    alone = hv.reduce(problems.rod, comm=SERIAL, **options)
    r = hv.reduce(problems.rod, comm=comm, space_ranks=comm.size if shared else 1, **options)
    r.save(shared_path / "r.h5")
    loaded = hv.load(shared_path / "r.h5", problem=problems.rod)
    points = points_of(r, 2)
    for name in r.outputs:
        assert relative_error(r[name].std(), alone[name].std()) < 1e-7
        assert relative_error(r[name](points), alone[name](points)) < 1e-8
        assert relative_error(loaded[name](points), alone[name](points)) < 1e-8


@pytest.mark.ranks(2)
@pytest.mark.parametrize("space_ranks", [1, 2])
def test_a_saddle_point_problem_is_stable_on_several_ranks(comm, space_ranks):
    r = hv.reduce(problems.stokes, samples=20, test_samples=20, space_ranks=space_ranks, **QUICK)
    assert max(output.test_error_vs_std for output in r.outputs.values()) < 3e-3


def test_a_saved_model_evaluates_without_firedrake(transport, tmp_path):
    transport.save(tmp_path / "r.h5")
    point = points_of(transport, 1)[0]
    script = (
        f"import sys, hvrecovery as hv; r = hv.load('r.h5'); print(r['outflow']({point.tolist()}));"
        "assert 'firedrake' not in sys.modules"
    )
    done = launch(["-c", script], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(transport["outflow"](point), 1e-12)


def test_without_its_problem_an_output_on_the_mesh_keeps_its_statistics_and_gives_no_value(
    transport, tmp_path
):
    transport.save(tmp_path / "r.h5")
    hv.load(tmp_path / "r.h5").save(tmp_path / "again.h5")
    flow, loaded = transport["flow"], hv.load(tmp_path / "again.h5")["flow"]
    points = points_of(flow, 3)
    assert not loaded.is_attached
    for ask in (loaded, loaded.gradient, loaded.error_at):
        with pytest.raises(hv.InputError, match="needs its mesh"):
            ask(points)
    assert np.array_equal(loaded.polynomial(points), flow.polynomial(points))
    assert (loaded.error_vs_std, loaded.test_error) == (flow.error_vs_std, flow.test_error)
    assert np.array_equal(loaded.std(), flow.std())
    assert np.array_equal(loaded.quantile(0.5), flow.quantile(0.5))
    with pytest.raises(hv.InputError, match="keeps 128 draws"):
        loaded.quantile(0.5, draws=1000)
    attached = hv.load(tmp_path / "again.h5", problem=problems.transport)["flow"]
    assert relative_error(attached(points), flow(points)) < 1e-12
    assert attached.test_error == flow.test_error


@pytest.mark.parametrize(
    "steps", ['[["__import__", 0]]', '[["exp", 0]]', '[["input", 99]]', '[["number", "1"]]', "[7]"]
)
def test_a_file_with_a_wrong_formula_is_refused(affine, tmp_path, steps):
    affine.save(tmp_path / "r.h5")
    with editing(tmp_path / "r.h5") as file:
        file["reduced/system/operator/0/steps"][()] = steps
    with pytest.raises(hv.InputError, match="not a whole surrogate file"):
        hv.load(tmp_path / "r.h5")


def test_a_budget_that_ends_above_the_tolerance_says_so():
    with pytest.warns(hv.AccuracyWarning) as caught:
        r = hv.reduce(partial(log_kl, mesh=8, dim=5), tolerance=1e-9, samples=14, **QUICK)
    assert r.info["stopped_by"] == "budget"
    assert any("budget of 14 solves" in str(each.message) for each in caught)


def test_other_models_are_refused_with_the_method_that_serves():
    with pytest.raises(hv.InputError, match=r"a Model has none.*--method hv"):
        hv.reduce(hv.Model(lambda y: y[0], [hv.Uniform(0, 1)]))


@pytest.mark.slow
def test_a_default_run_picks_it_and_its_solves_are_reused(tmp_path):
    words = ["run", "inclusions", "--mesh", "8", "--no-fitted", "--out", str(tmp_path)]
    assert "Picked a reduced model" in command(*words, "--samples", "80").stdout
    done = command(*words, "--method", "rb", "--draws", "256")
    assert done.stdout.startswith("Method rb"), done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["samples_reused"] == summary["samples"] < 80
    assert summary["error_vs_std"] < 1e-4 < summary["polynomial_error_vs_std"]
    r = hv.load(tmp_path / "surrogate.h5")
    problem = inclusions(fd.COMM_SELF, mesh=8, fitted=False)
    point = points_of(r, 1)[0]
    assert r(point).max() == pytest.approx(solved(problem, point).dat.data_ro.max(), 1e-3)


def leaking(comm, law, threshold, *, alone=False):
    """A second load that acts only above a threshold; `alone`, nothing else varies."""
    mesh = fd.UnitSquareMesh(6, 6, comm=comm)
    V, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, v = fd.Function(V), fd.TestFunction(V)
    y = hv.Parameters(p=law, **{} if alone else {"k": hv.Uniform(0, 1)})
    leak = (
        5000
        * fd.max_value(y["p"] - threshold, 0)
        * fd.exp(-50 * ((x[0] - 0.2) ** 2 + (x[1] - 0.7) ** 2))
    )
    k = 1 if alone else 1 + y["k"] * x[0]
    F = (k * fd.inner(fd.grad(u), fd.grad(v)) - (1 + leak) * v) * fd.dx
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"))


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
@pytest.mark.parametrize(
    ("law", "threshold", "alone"),
    [
        (hv.Normal(0, 1), 2.8, False),
        (hv.Uniform(0, 100), 99.8, False),
        (hv.Uniform(0, 100), 99, True),
    ],
)
@pytest.mark.slow
def test_a_load_that_no_random_solve_has_met_is_found(law, threshold, alone):
    problem = partial(leaking, law=law, threshold=threshold, alone=alone)
    point = np.array([[threshold + 0.15, 0.5][: 2 - alone]])
    truth = Sampler(problem, fd.COMM_SELF).solve(point).outputs["u"].gather()

    few = hv.reduce(problem, samples=10, seed=1)
    miss = few.norm(few(point)[0] - truth[0])
    assert miss > 0.1 * few.norm(truth[0])
    assert miss / 10 < few.error_at(point)[0] < 10 * miss
    assert few.error_vs_std > 0.05

    r = hv.reduce(problem, tolerance=1e-3, seed=1)
    assert r.info["samples"] < 40
    assert r(point) == pytest.approx(truth, abs=1e-3 * truth.max())


def test_a_basis_of_the_whole_space_is_exact():
    r = hv.reduce(partial(hv.builtin.log_kl, mesh=6, dim=4), samples=40, draws=256)
    assert r.info["reduced"]["basis"] == 25
    assert r.error_vs_std < 1e-8
