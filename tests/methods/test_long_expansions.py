"""Reduced models whose operator takes many terms, against full solves."""

from functools import partial

import firedrake as fd
import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.approximation.reduced import interpolation, nested
from hvrecovery.parallel.comm import SERIAL
from hvrecovery.sampling.sampler import Sampler
from support import editing, points_of, relative_error


def channel(comm, cells=12, degree=2):
    """Transport with a log-normal diffusivity, which is in the load too, and a varying end."""
    mesh = fd.UnitIntervalMesh(cells, comm=comm)
    V, (x,) = fd.FunctionSpace(mesh, "CG", degree), fd.SpatialCoordinate(mesh)
    u, v = fd.Function(V), fd.TestFunction(V)
    y = hv.Parameters(a=[hv.Normal(0, 0.3)] * 3, end=hv.LogNormal(mu=0, sigma=0.3))
    k = fd.exp(sum(y["a"][j] * fd.cos((j + 1) * fd.pi * x) / (j + 1) for j in range(3)))
    F = (k * u.dx(0) * v.dx(0) + 2 * u.dx(0) * v - fd.sqrt(k) * v) * fd.dx(degree=2 * degree + 4)
    bcs = [fd.DirichletBC(V, 0, 1), fd.DirichletBC(V, y["end"], 2)]
    return hv.Problem(F, u, y, bcs=bcs, norm="H1")


def reduce_with_long_expansion(problem, draws=64, **options):
    """A problem that needs one by the real limit would take a minute."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(interpolation, "MOST_TERMS", 0)
        patch.setattr("hvrecovery.pde.reduced.expansions.MANY_PLACES", 200)
        patch.setattr(nested, "CHECKED", 400)
        return hv.reduce(problem, draws=draws, **options)


@pytest.fixture(scope="module")
def model():
    return reduce_with_long_expansion(channel, tolerance=1e-3, draws=1024)


def test_it_meets_the_tolerance_with_fewer_terms_for_some_columns(model):
    assert not model.needs_mesh
    assert model.approximation.response.system.operator.mixing is not None
    assert model.approximation.response.system.load.mixing is not None
    lengths = [len(block.matrices) for block in model.approximation.response.system.terms.blocks]
    assert min(lengths) < max(lengths) / 1.5

    points = points_of(model, 200)
    truth = Sampler(channel, fd.COMM_SELF).solve(points).outputs["u"].gather()
    misses = np.array([model.norm(miss) for miss in model(points) - truth])
    spread = np.array([model.norm(move) for move in truth - truth.mean(axis=0)])
    error = np.linalg.norm(misses) / np.linalg.norm(spread)
    assert model.error_vs_std / 5 < error < 3 * model.error_vs_std < 3e-3
    ratios = misses / model.error_at(points)
    assert misses.max() > 30 * np.median(misses), "so that one number for all points could not pass"
    assert 1 / 3 < np.median(ratios) < ratios.max() < 6


def test_the_adjoint_gradient_matches_differences(model):
    points = points_of(model, 3)
    coordinates, pull_back = model.approximation.response.linearised(points)
    weights = np.random.default_rng(1).standard_normal(coordinates.shape)
    slopes = [
        model.approximation.response(points + step) - model.approximation.response(points - step)
        for step in 1e-5 * np.eye(4)
    ]
    assert relative_error(coordinates, model.approximation.response(points)) < 1e-10
    assert (
        relative_error(pull_back(weights), np.einsum("jnr,nr->nj", slopes, weights) / 2e-5) < 1e-4
    )


def test_its_file_gives_the_same_values(model, tmp_path):
    model.save(tmp_path / "r.h5")
    loaded, points = hv.load(tmp_path / "r.h5"), points_of(model, 3)
    assert relative_error(loaded(points), model(points)) < 1e-12
    assert relative_error(loaded.error_at(points), model.error_at(points)) < 1e-9


@pytest.mark.parametrize("part", ["blocks/0", "blocks/1/columns", "operator/mixing"])
def test_a_file_that_lacks_a_part_is_refused(model, tmp_path, part):
    model.save(tmp_path / "r.h5")
    with editing(tmp_path / "r.h5") as file:
        del file[f"reduced/system/{part}"]
    with pytest.raises(hv.InputError, match="not a whole surrogate file"):
        hv.load(tmp_path / "r.h5")


def test_a_file_with_a_column_twice_is_refused(model, tmp_path):
    model.save(tmp_path / "r.h5")
    with editing(tmp_path / "r.h5") as file:
        blocks = file["reduced/system/blocks"]
        blocks["0/columns"][0] = blocks["1/columns"][0]
    with pytest.raises(hv.InputError, match="not a whole surrogate file"):
        hv.load(tmp_path / "r.h5")


def test_with_too_few_terms_the_system_is_assembled(monkeypatch):
    monkeypatch.setattr(nested, "MOST_NESTED", 10)
    with pytest.warns(hv.AccuracyWarning, match="needs more than 10 terms.*assembles"):
        r = reduce_with_long_expansion(channel, samples=20, test_samples=20)
    assert r.needs_mesh
    assert r.test_error_vs_std < 1e-3


def inclusion(comm):
    """Where it has seldom been, a cut sum of its conductivity is negative beside it."""
    mesh = fd.UnitIntervalMesh(40, comm=comm)
    V, (x,) = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, v = fd.Function(V), fd.TestFunction(V)
    y = hv.Parameters(centre=hv.Normal(0.5, 0.07), k=hv.LogNormal(mu=1.5, sigma=0.6))
    k = 1 + y["k"] * fd.exp(-(((x - y["centre"]) / 0.04) ** 2))
    F = (k * u.dx(0) * v.dx(0) - v) * fd.dx(degree=2)
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"), norm="H10")


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
def test_a_sum_that_is_unstable_at_rare_points_is_given_up():
    r = reduce_with_long_expansion(inclusion, samples=12)
    assert "unstable at rare points" in r.info["reduced"]["fallback"]
    points = np.column_stack([np.linspace(0.15, 0.85, 30), np.full(30, 20)])
    truth = Sampler(inclusion, fd.COMM_SELF).solve(points).outputs["u"].gather()
    assert np.abs(r(points) - truth).max() < truth.max() / 2


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.slow
def test_results_do_not_depend_on_the_ranks(comm, shared):
    problem = partial(channel, cells=2, degree=8)  # so that a rank may own no cell
    alone = reduce_with_long_expansion(problem, samples=10, comm=SERIAL)
    ranks = comm.size if shared else 1
    r = reduce_with_long_expansion(problem, samples=10, comm=comm, space_ranks=ranks)
    points = points_of(r, 4)
    assert len(r.approximation.response.system.terms.blocks) > 1
    assert relative_error(r(points), alone(points)) < 1e-8
