"""Points that were chosen, and not drawn."""

import itertools

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.polynomials.levels import GridLevels
from hvrecovery.polynomials.rules import clenshaw_curtis
from hvrecovery.polynomials.sparse_grid import SparseGrid, differences

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
UNIT = hv.Uniform(-1, 1)


def grid(*axes):
    return np.array(list(itertools.product(*axes)))


@pytest.mark.parametrize("options", [{}, {"solver": "bpdn"}, {"order": 9}])
def test_rosenbrock_on_gauss_nodes(options):
    y = grid(*[2 * np.polynomial.legendre.leggauss(6)[0]] * 2)
    u = 100 * (y[:, 1] - y[:, 0] ** 2) ** 2 + (1 - y[:, 0]) ** 2
    s = hv.fit(y, u, inputs=[hv.Uniform(-2, 2)] * 2, **options)
    assert (s.mean(), s.std()) == pytest.approx((1367 / 3, 606.56), rel=2e-3)
    assert s.fit_info["levels"]["y0"]["highest_degree"] == 5


@pytest.mark.parametrize(
    ("law", "levels", "response"),
    [
        (UNIT, np.linspace(-1, 1, 5), lambda x: np.cos(4 * x)),
        (UNIT, np.linspace(-1, 1, 20), lambda x: np.abs(x - 0.2)),
        (UNIT, np.linspace(-1, 1, 7), np.exp),
        (hv.Normal(0, 1), np.linspace(-3, 3, 9), np.tanh),
        (hv.Normal(0, 1), np.polynomial.hermite_e.hermegauss(8)[0], lambda x: np.sin(2 * x)),
    ],
)
def test_the_estimate_covers_what_lies_between_levels(law, levels, response):
    def model(y):
        return response(y[:, 0]) * (1 + y[:, 1] / 3)

    y = np.random.default_rng(0).permutation(grid(levels, np.linspace(-1, 1, 5)))
    s = hv.fit(y, model(y), inputs=[law, UNIT], solver="adaptive")
    fine = grid(law.quantile(np.linspace(0, 1, 4002)[1:-1]), [-(3**-0.5), 3**-0.5])
    error = np.sqrt(np.mean((s(fine) - model(fine)) ** 2)) / model(fine).std()
    assert error < 3 * s.error_vs_std < 150 * error


def test_a_sweep_has_no_interactions_and_says_so():
    steps = np.linspace(-1, 1, 9)
    y = np.unique(
        np.vstack([np.where(np.arange(3) == j, steps[:, None], 0.5) for j in range(3)]), axis=0
    )
    s = hv.fit(y, y[:, 0] ** 2 + y[:, 1] + 2 * y[:, 2], inputs=[UNIT] * 3)
    assert (s.mean(), s.variance()) == pytest.approx((1 / 3, 4 / 45 + 5 / 3))
    assert "never vary together: y0 and y1" in s.info["warnings"][-1]


def test_an_even_sweep_of_one_normal_input():
    x = np.linspace(-4, 4, 30)
    s = hv.fit(x, np.exp(x / 2), inputs=[hv.Normal(0, 1)], solver="adaptive")
    assert s.mean() == pytest.approx(np.exp(1 / 8), rel=1e-4)


def test_a_sparse_grid_resolves_exactly_the_terms_that_it_interpolates():
    inputs = hv.Inputs.of([UNIT] * 3)
    sparse_grid = SparseGrid(inputs, clenshaw_curtis)
    sparse_grid.operator(differences(hv.total_degree(3, 3)))
    terms = hv.tensor_product(3, 9)
    resolved = terms[GridLevels(inputs, sparse_grid.points()).resolves(terms)]
    assert set(resolved) == set(sparse_grid.basis().indices)


def test_few_levels_draw_a_warning():
    y = grid(*[[-1, 0, 1]] * 3)
    s = hv.fit(y, y.sum(axis=1), inputs=[UNIT] * 3, solver="adaptive")
    assert s.std() == pytest.approx(1)
    assert "y0 (degree 2 from 3)" in s.info["warnings"][0]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (grid(np.linspace(0, 1, 5), np.linspace(-1, 1, 5)), "leaves out 50%"),
        (grid(np.linspace(-1, 1, 12), [0.3]), "leaves out 100%"),
        (np.linspace([-1, -1], [1, 1], 30), "dependent"),
    ],
)
def test_levels_that_miss_much_of_the_law_are_refused(points, message):
    with pytest.raises(hv.InputError, match=message):
        hv.fit(points, points[:, 0], inputs=[UNIT] * 2)


@pytest.mark.parametrize("count", [10, 30, 100, 1000])
def test_draws_are_no_levels_even_when_rounded(count):
    y = np.random.default_rng(count).uniform(-1, 1, (count, 50)).round(2)
    assert not GridLevels(hv.Inputs.of([UNIT] * 50), y).axes


def sweeps(at_a_time):
    y = grid(*[np.linspace(-1, 1, 7)] * 3)
    return y[np.count_nonzero(y, axis=1) <= at_a_time]


def test_two_corners_do_not_show_a_sweeps_interactions():
    y = np.vstack([sweeps(1), [[-1, -1, -1], [1, 1, 1]]])
    s = hv.fit(y, y.sum(axis=1) + y[:, 0] * (y[:, 1] - y[:, 2]), inputs=[UNIT] * 3)
    assert "Hardly any point varies 2 inputs together" in s.info["warnings"][-1]
    assert s.moments_from == "polynomial"


def test_planes_do_not_show_a_triple_interaction():
    y = sweeps(2)
    s = hv.fit(y, np.prod(1 + y, axis=1), inputs=[UNIT] * 3, solver="adaptive")
    assert "Hardly any point varies 3 inputs together" in s.info["warnings"][-1]
    assert 1 < s.error_vs_std / 37**-0.5 < 3  # y₁y₂y₃ has 1/37 of the variance


def test_a_narrow_grid_owns_up_to_what_lies_beyond_it():
    y = grid(*[np.linspace(-2, 2, 9)] * 2)
    s = hv.fit(y, np.exp(0.8 * y[:, 0]) + y[:, 1], inputs=[hv.Normal(0, 1)] * 2, solver="adaptive")
    assert abs(s.std() / np.sqrt(np.exp(1.28) - np.exp(0.64) + 1) - 1) < s.error_vs_std


def test_levels_that_differ_in_their_last_digits_are_one():
    y = grid(*[np.linspace(-0.9, 0.9, 6)] * 2) + 1e-7 * np.random.default_rng(0).random((36, 2))
    assert [len(axis) for axis in GridLevels(hv.Inputs.of([UNIT] * 2), y).axes.values()] == [6, 6]
