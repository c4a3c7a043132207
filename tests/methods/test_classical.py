import itertools
from functools import partial
from unittest import mock

import firedrake as fd
import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.pde.builtin import inclusions, polynomial
from hvrecovery.pde.builtin.inclusions import CENTRES, RADIUS, triangulation
from hvrecovery.surrogate.moments import Moments
from problems import cantilever, layers, rod
from support import relative_error

X = np.linspace(0, 1, 7)
BUMP = X * (1 - X) / 2
MEAN = X + np.log(2) * BUMP
STD = np.sqrt(0.01 * X**2 + (2 / 3 - np.log(2) ** 2) * BUMP**2)


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize(
    ("method", "options", "error"),
    [
        (hv.galerkin, {"order": 7}, 1e-8),
        (hv.collocate, {"level": 6, "rule": "gauss"}, 1e-8),
        (hv.collocate, {"level": 9, "level_zero": 1e-12}, 1e-7),
        (hv.collocate, {"level": 9, "anisotropy": [1, 2, 5]}, 1e-6),
        (hv.collocate, {"adaptive": True, "tolerance": 1e-7}, 1e-7),
        (hv.monte_carlo, {"samples": 1024, "design": "sobol"}, 5e-3),
        (hv.recover, {"samples": 2048, "design": "sobol", "solver": "nisp", "order": 3}, 2e-2),
    ],
)
def test_every_method_finds_the_closed_form(comm, method, options, error):
    s = method(rod, **options)
    assert relative_error(s.mean(), MEAN) < error
    assert relative_error(s.std(), STD) < error
    assert s["area"].mean() == pytest.approx(1 + np.trapezoid(MEAN, X), rel=error)
    assert s["flux"].mean() == pytest.approx(-1.5 - 0.5 + (X[1:] + X[:-1]) / 2, rel=10 * error)
    assert not options.get("adaptive") or s.info["samples"] - s.info["collocation"]["checks"] < 45


def test_the_methods_converge_together_at_their_rates_on_elasticity():
    truth = hv.collocate(cantilever, level=6, rule="gauss")

    def error(s):
        return relative_error(s.mean(), truth.mean()) + relative_error(s.std(), truth.std())

    for errors in (
        [error(hv.galerkin(cantilever, order=p)) for p in (1, 2, 3, 4)],
        [error(hv.collocate(cantilever, level=k, rule="gauss")) for k in (1, 2, 3, 4)],
    ):
        assert np.all(np.diff(np.log10(errors)) < -0.8)
    few, many = (hv.monte_carlo(cantilever, samples=m) for m in (200, 3200))
    assert few.mean_error() / many.mean_error() == pytest.approx(4, rel=0.2)
    assert many.norm(many.mean() - truth.mean()) < 3 * many.mean_error()


@pytest.mark.parametrize("design", ["random", "sobol", "latin"])
def test_the_standard_error_is_the_actual_one(design):
    from hvrecovery.hilbert.inner import inner_product
    from hvrecovery.hilbert.space import Space
    from hvrecovery.inputs.designs import design_points

    inputs, actual, stated = hv.Inputs.of([hv.Uniform(0, 1)] * 2), [], []
    for seed in range(100):
        moments = Moments(
            inputs, Space(inner_product(None, 2), (2,)), "u", 8 * (design != "random")
        )
        values = 1e9 + design_points(inputs, 100, design=design, seed=seed) ** 2
        for rows in np.split(np.arange(100), [1, 40]):
            moments.add(values[rows], rows)
        assert moments.std() == pytest.approx(np.std(values - 1e9, axis=0, ddof=1), rel=1e-12)
        assert np.linalg.norm(moments.standard_error()) == pytest.approx(moments.mean_error())
        actual.append(moments.mean() - 1e9 - 1 / 3)
        stated.append(moments.mean_error())
    assert np.linalg.norm(actual) == pytest.approx(np.linalg.norm(stated), rel=0.15)


def test_the_level_zero_cost_counts_iterations():
    record = hv.collocate(rod, level=1, level_zero=1e-8).info["collocation"]
    assert record == {"iterations": 4, "cost": 8}  # each matrix is a multiple of the first


def test_an_adaptive_grid_keeps_to_its_budget_and_a_failed_solve_is_an_error():
    with pytest.warns(hv.AccuracyWarning, match="budget"):
        s = hv.collocate(layers, adaptive=True, samples=20, tolerance=1e-9, rule="clenshaw-curtis")
    assert 12 < s.info["samples"] <= 20
    with pytest.raises(hv.SolveError, match="needs every one"):
        hv.collocate(partial(rod, conductivity=lambda y: y["k"] - 1))


@pytest.mark.parametrize("cells", [2, 7, 16, 45, 100])
def test_the_inclusions_mesh_follows_the_interfaces(cells):
    vertices, triangles = triangulation(cells)
    corners = vertices[triangles]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    assert areas.sum() == pytest.approx(1)
    assert areas.min() > 0.02 * min(1 / cells, 0.05) ** 2
    sides = [np.linalg.norm(corners - centre, axis=2) - RADIUS for centre in CENTRES]
    for side in (*sides, np.abs(corners - 0.5).max(axis=2) - 0.1):
        assert not np.any((side.min(axis=1) < -1e-9) & (side.max(axis=1) > 1e-9))
    assert areas[np.abs(corners - 0.5).max(axis=(1, 2)) < 0.1001].sum() == pytest.approx(0.04)


@pytest.mark.ranks(2)
def test_the_built_in_problems(comm):
    s = hv.galerkin(partial(inclusions, mesh=12), order=3, space_ranks=2)
    reference = hv.collocate(partial(inclusions, mesh=12), level=3)
    assert s["centre"].mean() == pytest.approx(reference["centre"].mean(), rel=1e-3)
    assert s["centre"].std() == pytest.approx(reference["centre"].std(), rel=3e-2)
    problem = polynomial(fd.COMM_SELF, mesh=2, dim=2, degree=2)
    assert problem.degree_of(problem.jacobian) == 2


@pytest.mark.parametrize(
    "options", [{"rule": "gauss"}, {"rule": "clenshaw-curtis"}, {"anisotropy": [1, 2], "level": 2}]
)
def test_an_adaptive_grid_converges_from_any_start(options):
    model = hv.Model(lambda y: np.exp(y[0] + y[1] / 2), [hv.Uniform(0, 1)] * 2)
    s = hv.collocate(model, adaptive=True, samples=400, tolerance=1e-7, **options)
    assert s.mean() == pytest.approx(np.expm1(1) * 2 * np.expm1(0.5), rel=1e-8)
    assert s([0.3, 0.8]) == pytest.approx(np.exp(0.7), rel=1e-6)


@pytest.mark.parametrize("method", [hv.collocate, hv.monte_carlo, hv.recover])
def test_the_phases_add_up_to_the_run(method):
    model = hv.Model(lambda y: np.exp(y.sum()), [hv.Uniform(0, 1)] * 3)
    ticks = itertools.count()
    with mock.patch("time.perf_counter", side_effect=ticks):
        seconds = method(model).info["seconds"]
    assert 0.8 * next(ticks) < sum(seconds.values()) < next(ticks)
