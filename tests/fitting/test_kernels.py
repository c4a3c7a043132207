"""The kernel fit, against closed forms, scikit-learn and differences."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as peer

import hvrecovery as hv
from hvrecovery.fitting.kernels import regression
from hvrecovery.fitting.kernels.likelihood import Covariance, Interpolant, Sites
from support import points_of

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")


def normals(count, dimension, seed=0):
    return np.random.default_rng(seed).standard_normal((count, dimension))


def true_error(s, truth):
    points = points_of(s, 3000)
    values = truth(points)
    return np.linalg.norm(s(points) - values) / np.linalg.norm(values - values.mean(axis=0))


def fitted(truth, laws, count, **options):
    inputs = hv.Inputs.of(laws)
    points = inputs.quantile(np.random.default_rng(5).random((count, len(inputs))))
    return hv.fit(points, truth(points), inputs=inputs, **options)


def ridge(y):
    return np.tanh(1.5 * y @ np.cos(np.arange(y.shape[1])) / np.sqrt(y.shape[1] / 2))


def test_the_interpolant_is_scikit_learns():
    x, data = normals(30, 3), normals(30, 2, 1)
    covariance = Covariance(np.log([0.6, 0.01, 0.5, 0.7, 0.7, 0.7]), 3)
    kernel = peer.RationalQuadratic(1 / 0.7, alpha=2) + 0.2 * peer.DotProduct(0) + 1
    theirs = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None).fit(x, data)
    ours = Interpolant(covariance, Sites(x, 3, np.ones(30)), data)
    assert ours.weights == pytest.approx(theirs.alpha_, rel=1e-6)


def test_the_scores_gradient_equals_differences():
    sites, data = Sites(normals(25, 4), 3, np.linspace(0.5, 2, 25)), normals(25, 2, 1)
    start = np.r_[-1, -3, 0.3, normals(1, 9, 2)[0] / 2]

    def at(parameters):
        return Interpolant(Covariance(parameters, 3), sites, data)

    gradient, information = at(start).derivatives(np.eye(2))
    assert gradient == pytest.approx(approx_fprime(start, lambda p: at(p).score), abs=1e-4)
    assert np.linalg.eigvalsh(information).min() > -1e-9


def test_a_ridge_in_many_inputs_is_found_by_default():
    s = fitted(ridge, [hv.Normal(0, 1)] * 12, 100)
    assert s.fit_info["verdict"].startswith("kernel: its error")
    assert true_error(s, ridge) < min(0.03, 3 * s.error_vs_std)
    assert true_error(fitted(ridge, s.inputs, 100, solver="polynomial"), ridge) > 0.1


def test_derivatives_lower_a_kernels_error():
    def truth(y):
        return np.cos(y[:, 0] + y[:, 1] * y[:, 2] / 2) * np.exp(y[:, 3] / 2)

    y, laws = np.random.default_rng(0).uniform(-1, 1, (25, 4)), [hv.Uniform(-1, 1)] * 4
    slopes = np.array([approx_fprime(each, lambda p: truth(p[None])[0]) for each in y])
    options = {"inputs": laws, "solver": "kernel", "log": False}
    plain, s = (hv.fit(y, truth(y), derivatives=each, **options) for each in (None, slopes))
    assert s.fit_info["derivatives"]["rows"] == 100
    assert true_error(s, truth) < min(true_error(plain, truth) / 3, 3 * s.error_vs_std)


def test_labels_have_no_order_and_inputs_may_be_correlated():
    laws = {"a": hv.Normal(0, 1), "b": hv.LogNormal(mu=0, sigma=0.5), "c": hv.Choice(list("pqrs"))}

    def truth(y):
        return np.tanh(y[:, 0] - np.log(y[:, 1]) + np.array([1, -1, 0.8, 0])[y[:, 2].astype(int)])

    s = fitted(truth, hv.Inputs.of(laws, correlation={("a", "b"): 0.4}), 100, solver="kernel")
    assert true_error(s, truth) < min(0.01, 3 * s.error_vs_std)
    assert s.given(c="q")([0.3, 1.2]) == pytest.approx(s([0.3, 1.2, 1]))


def test_noise_is_averaged_and_counted():
    y = normals(200, 4)
    s = hv.fit(y, ridge(y) + 0.1 * normals(200, 1, 1)[:, 0], inputs=[hv.Normal(0, 1)] * 4)
    noise = 0.1 / s.std()
    assert true_error(s, ridge) < noise / 2
    assert s.error_vs_std == pytest.approx(noise, rel=0.3)


def test_an_input_that_spans_decades_is_fitted_in_its_logarithm():
    from scipy.stats import loguniform

    def truth(y):
        return np.sin(np.log(y[:, 0]) / 2) * y[:, 1]

    s = fitted(truth, [loguniform(1e-6, 1e-2), hv.Uniform(1, 2)], 60)
    assert true_error(s, truth) < 0.005


def test_beyond_its_limits_a_kernel_takes_a_subset_or_stays_out(monkeypatch):
    monkeypatch.setattr(regression, "LEARNING_NODES", 50)
    monkeypatch.setattr(regression, "MOST_NODES", 70)
    s = fitted(ridge, [hv.Normal(0, 1)] * 4, 120, solver="kernel")
    assert len(s.approximation.response.nodes) == 70
    assert true_error(s, ridge) < 0.02
    monkeypatch.setattr(regression, "MOST_FEATURES", 3)
    assert "kernel" not in fitted(ridge, s.inputs, 40).fit_info["estimates"]
    with pytest.raises(hv.InputError, match="a kernel takes at most"):
        fitted(ridge, s.inputs, 40, solver="kernel")


def test_an_entrant_that_fails_is_left_out(monkeypatch):
    def fails(*_):
        raise np.linalg.LinAlgError("no luck")

    monkeypatch.setattr(regression, "most_likely", fails)
    s = fitted(ridge, [hv.Normal(0, 1)] * 3, 40)
    assert s.terms > 1
    assert s.fit_info["failures"] == ["the kernel failed: no luck"]


def test_a_kernel_on_a_grid_owns_up_to_what_lies_between_the_levels():
    def truth(y):
        return y[:, 0] ** 3 - y[:, 0] + y[:, 1] / 10  # which looks flat at these levels

    y = np.stack(np.meshgrid([-1.0, 0, 1], np.linspace(-1, 1, 7)), axis=2).reshape(-1, 2)
    laws = [hv.Uniform(-1, 1)] * 2
    default, kernel = (hv.fit(y, truth(y), inputs=laws, solver=k) for k in ("auto", "kernel"))
    assert default.approximation.response.expansion
    assert kernel.error_vs_std >= default.error_vs_std
    assert any("levels resolve no more" in text for text in kernel.info["warnings"])


@pytest.mark.parametrize("solver", ["auto", "adaptive"])
@pytest.mark.parametrize(("dimension", "count", "degree"), [(20, 50, 1), (40, 50, 1), (8, 70, 2)])
def test_a_dense_polynomial_of_low_degree_is_exact(solver, dimension, count, degree):
    def truth(y):
        return y.sum(axis=1) ** degree

    s = fitted(truth, [hv.Uniform(-1, 1)] * dimension, count, solver=solver)
    assert true_error(s, truth) < 1e-8


def test_a_logarithm_that_levels_off_beyond_the_samples_gives_no_constant():
    def delay(y):
        net = np.exp(0.15 * y[:, 0] + 0.085 * y[:, 2]) - 0.55 * np.exp(0.2 * y[:, 1])
        return 1 / (net + np.hypot(net, 0.1))

    y, fresh = normals(150, 3), normals(100_000, 3, 1)
    for solver in ("auto", "polynomial"):
        s = hv.fit(y, delay(y), inputs=[hv.Normal(0, 1)] * 3, log=True, solver=solver)
        levels = [0.05, 0.5, 0.95]
        assert s.quantile(levels) == pytest.approx(np.quantile(delay(fresh), levels), rel=0.05)
        assert true_error(s, delay) < 3 * s.error_vs_std


def test_the_logarithm_is_the_users_to_overrule():
    def product(y):
        return np.exp(y @ [0.5, 0.3])

    laws = [hv.Normal(0, 1)] * 2
    s = fitted(product, laws, 30)
    assert "in the logarithm" in s.fit_info["verdict"]
    parts = np.expm1([0.25, 0.09])  # the indices are the output's own, and not the logarithm's
    assert s.sobol().first == pytest.approx(parts / np.expm1(0.34), abs=0.01)
    assert fitted(product, laws, 30, log=False).space.transform.is_linear
    model = hv.Model(lambda y: hv.Output(product(y), log=False), laws)
    assert hv.recover(model, samples=30).space.transform.is_linear
    assert not hv.recover(model, samples=30, log=True).space.transform.is_linear
