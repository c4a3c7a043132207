import warnings

import numpy as np
import pytest
from sklearn.linear_model import Lasso

import hvrecovery as hv
from hvrecovery.fitting.adaptive import reweighting
from hvrecovery.fitting.adaptive.best_fit import best_fit
from hvrecovery.fitting.adaptive.lasso import lasso
from hvrecovery.fitting.weighted_points import WeightedPoints
from hvrecovery.hilbert.compression import compress
from hvrecovery.hilbert.inner import Weighted
from hvrecovery.hilbert.space import Space
from hvrecovery.hilbert.vector import HilbertVector
from hvrecovery.parallel.comm import SERIAL
from hvrecovery.parallel.layout import Layout
from hvrecovery.sparse.separate import SeparateLasso
from support import relative_error

X = np.linspace(0, 1, 12)


def uniform(count, dimension, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, dimension))


def fit(y, u, **options):
    return hv.fit(y, u, inputs=[hv.Uniform(-1, 1)] * y.shape[1], **options)


def smooth(y):
    j = np.arange(y.shape[1], 0, -1)
    return 1 / (2.5 + y @ (np.sin(np.pi * np.outer(j, X)) / j[:, None] ** 2))


def test_a_function_that_is_sparse_but_not_on_a_lower_set():
    y = uniform(200, 10)
    u = y[:, 0] * y[:, 1] * y[:, 2] + y[:, 3] ** 4
    s = fit(y[:100], u[:100])
    assert relative_error(s(y[100:]), u[100:]) < 1e-10
    assert s.terms == 4


def test_the_lasso_finds_scattered_terms_that_growth_does_not():
    y = uniform(220, 10)
    inputs = hv.Inputs.of([hv.Uniform(-1, 1)] * 10)
    terms = hv.total_degree(10, 4)[np.random.default_rng(0).choice(1001, 12, replace=False)]
    u = hv.Basis(inputs, terms)(y).sum(axis=1)
    assert fit(y[:120], u[:120])(y[120:]) == pytest.approx(u[120:], abs=1e-10)


def test_the_quick_lasso_comes_close_to_the_certified_one():
    y = uniform(120, 6)
    u = np.exp(-(y**2) @ (1 / np.arange(1, 7)))[:, None] * [1, 0.5] + y[:, :2] ** 3
    inputs = hv.Inputs.of([hv.Uniform(-1, 1)] * 6)
    values = WeightedPoints(inputs, y, "random").values
    quick = lasso(values.evaluator(), u, values.broad())

    def objective(terms, coefficients):
        basis = hv.Basis(inputs, terms)
        size = basis.peaks() @ np.linalg.norm(coefficients, axis=1)
        return size / 5 + np.linalg.norm(basis(y) @ coefficients - u)

    broad = hv.Basis(inputs, values.broad().terms)
    best = hv.sr_lasso(broad(y), u, 1 / 5, weights=broad.peaks()).solution
    assert 1 < objective(quick.indices, quick.coefficients) / objective(broad.indices, best) < 1.03


@pytest.mark.parametrize(
    ("law", "response", "held_out"),
    [
        (hv.Uniform(-1, 1), lambda y: smooth(y) + np.sin(1e4 * y[:, :1] + X), range(100, 400)),
        (hv.Uniform(-1, 1), lambda y: y[:, 0] * y[:, 1], [100]),  # exact
        (hv.Uniform(-1, 1), lambda y: y[:, 0] + (y[:, 1] > 0.99), [500]),  # a few carry the error
        (hv.Normal(0, 1), lambda y: smooth(np.tanh(y)), [500]),
    ],
)
def test_folds_are_skipped_only_where_the_error_is_known_without_them(law, response, held_out):
    inputs = hv.Inputs.of([law] * 12)
    y = inputs.quantile(np.random.default_rng(0).random((500, 12)))
    u = response(y).reshape(500, -1)
    samples = WeightedPoints(inputs, y, "random")
    data = compress(HilbertVector(u, Weighted(Layout.even(u.shape[1], SERIAL))))
    assert (
        len(
            best_fit(
                samples.task(data, 5, 0, Space(data.fields.inner, u.shape[1:])), convex=True
            ).errors
        )
        in held_out
    )


def test_an_output_is_fitted_alike_alone_and_among_others():
    y = uniform(80, 4)
    u = {"a": np.sin(3 * y[:, 0] * y[:, 1]), "b": np.exp(y[:, 2] - y[:, 3] ** 2)}
    assert fit(y, u)["b"](y / 2) == pytest.approx(fit(y, u["b"])(y / 2), rel=1e-12)


def test_the_ishigami_function():
    y = np.pi * uniform(160, 3)
    u = np.sin(y[:, 0]) * (1 + 0.1 * y[:, 2] ** 4) + 7 * np.sin(y[:, 1]) ** 2
    with warnings.catch_warnings(action="ignore"):
        s = hv.fit(y, u, inputs=[hv.Uniform(-np.pi, np.pi)] * 3)
    parts = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
    assert (s.mean(), s.variance()) == pytest.approx((3.5, parts.sum()), rel=1e-5)
    shares, sobol = parts / parts.sum(), s.sobol()
    assert sobol.first == pytest.approx([shares[0], shares[1], 0], abs=1e-5)
    assert sobol.second[[0, 2, 0], [2, 0, 1]] == pytest.approx([shares[2], shares[2], 0], abs=1e-5)
    assert sobol.group(["y0", 2]) == pytest.approx((1 - shares[1],) * 2, abs=1e-5)


@pytest.mark.parametrize("case", ["smooth", "noisy", "kink", "repeated"])
def test_the_estimate_tells_the_error(case):
    y = uniform(2080, 8)
    u = np.abs(smooth(y) - 0.4) if case == "kink" else smooth(y)
    u = u + 0.02 * (case == "noisy") * uniform(*u.shape, seed=1)
    rows = np.arange(240) % 80 if case == "repeated" else np.arange(80)
    s = fit(y[rows], u[rows], solver="adaptive")
    errors = s(y[80:]) - u[80:]
    assert 1 / 1.5 < s.error_estimate / relative_error(u[80:] + errors, u[80:]) < 1.5
    assert relative_error(s.local_error(), np.sqrt(np.mean(errors**2, axis=0))) < 0.5


def test_the_intervals_hold_the_true_indices():
    y = uniform(640, 4)
    rough, exact = fit(y[:25], smooth(y[:25])).sobol(), fit(y, smooth(y), solver="bpdn").sobol()
    lower, upper = rough.interval(rough.total).T
    assert np.all((lower <= exact.total) & (exact.total <= upper) & (upper - lower < 0.1))


@pytest.mark.parametrize(("scale", "shift"), [(1e30, 0), (1e-30, 0), (1e-3, 300)])
def test_units_do_not_matter(scale, shift):
    y = uniform(30, 3)
    plain, scaled = (fit(y, u, log=False) for u in (smooth(y), scale * smooth(y) + shift))
    assert relative_error(scaled.std(), scale * plain.std()) < 1e-5
    assert scaled.error_vs_std == pytest.approx(plain.error_vs_std, rel=1e-2)


def test_one_parameter_an_idle_one_and_more_samples_than_terms():
    y = uniform(400, 2)
    assert fit(y[:12, :1], np.exp(y[:12, 0])).mean() == pytest.approx(np.sinh(1), rel=1e-4)
    assert fit(y[:60], np.exp(y[:60, 0])).sobol().total == pytest.approx([1, 0], abs=1e-12)
    for solver in ("bpdn", "sr-lasso", "pointwise"):
        assert fit(y, 3 + y[:, 0] ** 2, solver=solver, order=2).mean() == pytest.approx(
            10 / 3, rel=1e-4
        )
    with pytest.raises(hv.InputError, match="nan at sample 7"):
        fit(y, np.where(np.arange(400) == 7, np.nan, 1))


@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize("solver", ["adaptive", "tall", "pointwise"])
def test_teams_of_ranks_find_the_serial_fit(comm, solver, monkeypatch):
    monkeypatch.setattr(
        "hvrecovery.sparse.cross_validation.memory_per_rank", lambda comm: 1
    )  # one team
    if solver == "tall":
        monkeypatch.setattr(reweighting, "WIDEST", 30)
    y, options = uniform(50, 5), {"solver": solver.replace("tall", "adaptive")}
    serial, shared = fit(y, smooth(y), **options), fit(y, smooth(y), comm=comm, **options)
    assert relative_error(shared(y / 2), serial(y / 2)) < 1e-8
    assert serial.error_vs_std < 0.1


def test_separate_lassos_equal_scikit_learns(monkeypatch):
    monkeypatch.setattr(SeparateLasso, "TOLERANCE", 1e-5)
    A, U = uniform(30, 70), uniform(30, 3, seed=1) * [1, 100, 0.01]
    support, rows, _ = SeparateLasso(A, U).solve(0.2)
    for u, found in zip(U.T, rows.T, strict=True):
        lasso = Lasso(0.2 * np.abs(A.T @ u).max() / 30, fit_intercept=False, tol=1e-12).fit(A, u)
        assert relative_error(found, lasso.coef_[support]) < 1e-3


def test_the_square_root_lasso_is_the_lasso_at_its_own_residual():
    A, u = uniform(40, 20), uniform(40, 1, seed=1)[:, 0]
    result = hv.sr_lasso(A, u, 0.5, tolerance=1e-10)
    lasso = Lasso(0.5 * result.residual / 40, fit_intercept=False, tol=1e-12).fit(A, u)
    assert relative_error(result.solution, lasso.coef_) < 1e-5


def test_a_tolerance_or_the_budget_ends_sampling():
    calls = []
    model = hv.Model(lambda y: calls.append(1) or smooth(y[None])[0], [hv.Uniform(-1, 1)] * 4)
    s = hv.recover(model, tolerance=5e-4, solver="adaptive", test_samples=500)
    assert (s.info["stopped_by"], len(s.info["history"]) > 1) == ("tolerance", True)
    assert s.error_vs_std <= 5e-4 < s.info["history"][-2]["error_vs_std"]
    assert s.accuracy.test.versus_std < 1e-3
    assert len(calls) <= s.info["samples"] + 502  # the trial solve, and its repeat
    with pytest.warns(hv.AccuracyWarning, match="budget of 20 solves"):
        assert hv.recover(model, tolerance=1e-9, samples=20).info["stopped_by"] == "budget"


@pytest.mark.ranks(1, 3)
def test_quantiles_exceedance_and_gradients(comm):
    from scipy.stats import norm

    y = np.c_[np.random.default_rng(0).normal(1, 2, 40), uniform(40, 1) + 4]
    inputs = [hv.Normal(1, 2), hv.Uniform(3, 5)]
    s = hv.fit(y, np.c_[y[:, 0], y[:, 1] ** 2], inputs=inputs, solver="adaptive", comm=comm)
    expected = [[norm.ppf(p, 1, 2), (3 + 2 * p) ** 2] for p in (0.05, 0.5)]
    assert s.quantile([0.05, 0.5]) == pytest.approx(np.array(expected), rel=2e-3)
    assert s.exceedance([3, 16]) == pytest.approx([norm.sf(1), 0.5], abs=1e-3)
    assert s.gradient([0.3, 4.5]) == pytest.approx(np.diag([1.0, 9.0]), abs=1e-9)
