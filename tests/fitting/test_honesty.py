"""The error estimate against true errors that reach the tails."""

import re
import warnings

import numpy as np
import pytest
from scipy import stats

import hvrecovery as hv
from hvrecovery.errors import SolveError
from hvrecovery.fitting.adaptive import candidates
from responses import Case

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
NORMALS = [hv.Normal(0, 1)] * 2
NODES, SHARES = np.polynomial.hermite_e.hermegauss(60)
GRID = np.stack(np.meshgrid(NODES, NODES), axis=-1).reshape(-1, 2)
WEIGHTS = np.outer(SHARES, SHARES).ravel() / SHARES.sum() ** 2


def sine(y):
    return np.sin(2 * y[..., 0]) + y[..., 1] / 2


def true_error(s, function):
    values = function(GRID)
    return np.sqrt(WEIGHTS @ (s(GRID) - values) ** 2 / (WEIGHTS @ (values - WEIGHTS @ values) ** 2))


def normal_points(count, dimension=2):
    return np.random.default_rng(0).standard_normal((count, dimension))


@pytest.mark.parametrize(
    ("response", "laws", "design"),
    [
        ("tanh", "Gumbel", "random"),
        ("bump", "normal", "weighted"),
        ("kink", "mixed", "random"),
        ("front", "log-normal", "weighted"),
        ("exponential", "normal", "random"),
        ("resonance", "normal", "random"),
        ("waves", "uniform", "weighted"),
    ],
)
def test_a_slice_of_the_benchmark(response, laws, design):
    case = Case(response, laws)
    model = hv.Model(lambda y: hv.Output(case(y[None])[0], log=case.response.log), case.laws)
    s = hv.recover(model, samples=70, design=design, solver="adaptive")
    assert 1 / 5 < case.error_of(s) / s.error_vs_std < 4  # the benchmark's 3 allows some misses
    assert s.error_vs_std > 0.3 or 0.5 < np.linalg.norm(s.std()) / case.std < 2
    low, high = s.sobol().interval(s.sobol().total).T
    assert np.all((low <= case.total_indices()) & (case.total_indices() <= high))


@pytest.mark.parametrize(("design", "limit"), [("random", 0.02), ("weighted", 0.005)])
def test_a_sine_of_normal_inputs(design, limit):
    s = hv.recover(hv.Model(sine, NORMALS), samples=100, design=design)
    assert true_error(s, sine) < min(limit, 3 * s.error_vs_std)
    assert s.std() == pytest.approx(np.sqrt((1 - np.exp(-8)) / 2 + 1 / 4), rel=limit)
    assert ("--design weighted" in str(s.info["warnings"])) == (design == "random")
    assert s.gradient([0.3, 1.0]) == pytest.approx([2 * np.cos(0.6), 0.5], abs=0.01)


@pytest.mark.parametrize("design", ["random", "weighted"])
@pytest.mark.parametrize("solver", ["bpdn", "sr-lasso", "pointwise", "nisp", "bregman"])
@pytest.mark.slow
def test_solvers_on_hermite_terms_own_up_to_their_tails(solver, design):
    s = hv.recover(hv.Model(sine, NORMALS), samples=60, solver=solver, order=11, design=design)
    assert true_error(s, sine) < 3 * s.error_vs_std


@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize("log", [False, True])
def test_ranks_find_the_serial_estimate(comm, log):
    y = normal_points(30)
    u = 2 + np.tanh(y @ [[1, 0.5], [0.3, 1]])  # two values, so one of three ranks has none
    serial = hv.fit(y, u, inputs=NORMALS, solver="adaptive", log=log)
    shared = hv.fit(y, u, inputs=NORMALS, solver="adaptive", log=log, comm=comm)
    assert shared.error_vs_std == pytest.approx(serial.error_vs_std, rel=1e-5)
    assert shared.std() == pytest.approx(serial.std(), rel=1e-5)
    assert shared.sample_std() == pytest.approx(u.std(axis=0, ddof=1))


def test_a_tame_surrogate_is_saved_with_its_samples_moments(tmp_path):
    y = normal_points(40)
    s = hv.fit(y, np.tanh(2 * y[:, 0]), inputs=NORMALS, solver="adaptive")
    s.save(tmp_path / "s.h5")
    loaded = hv.load(tmp_path / "s.h5")
    assert loaded.basis.tame == s.basis.tame > 0
    assert loaded(3 * y) == pytest.approx(s(3 * y), rel=1e-12)
    assert loaded.sample_mean() == pytest.approx(np.tanh(2 * y[:, 0]).mean())
    assert WEIGHTS @ loaded(GRID) == pytest.approx(loaded.mean(), abs=0.01)


def test_failures_far_in_the_tails_end_no_weighted_run():
    def solve(y):
        if np.abs(y).max() > 2.6:
            raise ValueError("a negative modulus")
        return y[0] + y[1] ** 2

    s = hv.recover(hv.Model(solve, NORMALS * 2), samples=80, design="weighted", solver="adaptive")
    assert s.info["samples_failed"] > 0.2 * 80
    assert s.std() == pytest.approx(np.sqrt(3))
    assert "and stand for a probability of 0.0" in s.info["warnings"][0]


def test_the_samples_moments_stand_in_for_a_useless_fit_and_it_is_said_once():
    y, noise = normal_points(30), np.random.default_rng(1).standard_normal((3, 30))
    s = hv.fit(y, dict(zip("abc", noise, strict=True)), inputs=NORMALS, solver="adaptive")
    assert s.moments_from == "samples"
    assert (s.mean(), s.std()) == pytest.approx((noise[0].mean(), noise[0].std(ddof=1)))
    (warning,) = s.info["warnings"]
    assert "hardly better than the mean" in warning
    assert sorted(re.fullmatch(r"(.): .* holds for (.), (.)\.", warning).groups()) == list("abc")


def test_an_excellent_fit_draws_no_warning():
    y = normal_points(60)
    with warnings.catch_warnings(action="error"):
        s = hv.fit(y, np.exp(y @ [0.1, 0.2]), inputs=NORMALS, solver="adaptive")
    assert (s.moments_from, s.error_vs_std < 1e-3) == ("polynomial", True)


def test_a_test_error_far_above_the_estimate_is_said_and_widens_the_intervals():
    y = normal_points(60)
    test = y[30:], y[30:, 0] + y[30:, 1] / 2
    s = hv.fit(y[:30], y[:30, 0], inputs=NORMALS, solver="adaptive", test=test)
    assert "far above the estimate" in s.info["warnings"][0]
    assert s.sobol().interval(0)[1] > 0.1


def test_the_logarithm_is_adopted_only_where_it_helps():
    y = normal_points(40, 8)
    outputs = {"product": np.exp(y.sum(axis=1) / 4), "kink": 20 + np.abs(y[:, 0] - y[:, 1] / 3)}
    s = hv.fit(y, outputs, inputs=NORMALS * 4)
    assert [s[name].space.transform.name for name in outputs] == ["logarithm", "identity"]
    assert s["product"].std() == pytest.approx(np.sqrt(np.e - np.exp(0.5)), rel=0.01)


def test_a_failed_candidate_is_left_out(monkeypatch):
    def fail(*arguments):
        raise SolveError("a singular system")

    monkeypatch.setattr(candidates, "reweight", fail)
    y = normal_points(30)
    s = hv.fit(y, y[:, 0] * y[:, 1], inputs=NORMALS)
    assert (s.std(), s.fit_info["failures"]) == (pytest.approx(1), ["a singular system"])
    with pytest.raises(SolveError, match="singular"):
        hv.fit(y, y[:, 0], inputs=NORMALS, solver="adaptive")


def test_a_system_that_rounding_makes_indefinite_is_solved():
    from hvrecovery.fitting.adaptive.prior_fit import posterior
    from hvrecovery.parallel.comm import SERIAL
    from hvrecovery.polynomials.basis import Evaluator

    y, terms = 3 * normal_points(150), hv.total_degree(2, 17)
    prior = 0.3 ** terms.total_degrees.astype(float)
    fit = posterior(Evaluator(hv.Inputs.of(NORMALS), y), terms, prior, 0.0, y[:, :1], SERIAL)
    assert hv.Basis(hv.Inputs.of(NORMALS), terms)(y) @ fit.coefficients == pytest.approx(
        y[:, :1], abs=0.02
    )


@pytest.mark.parametrize("sigma", [0.01, 1, 2, 3])
def test_the_moments_of_a_log_normal_field(sigma):
    y = normal_points(30, 5)
    slopes = sigma * np.array([[0.6, 0, 0.2], [0.8, 0, 0], [0, 0.6, 0], [0, -0.8, 0], [0, 0, 0]])
    s = hv.fit(y, np.exp(y @ slopes), inputs=[hv.Normal(0, 1)] * 5, log=True, solver="adaptive")
    exact = stats.lognorm(np.linalg.norm(slopes, axis=0))
    assert s.mean() == pytest.approx(exact.mean(), rel=0.005)
    assert s.std() == pytest.approx(exact.std(), rel=0.015)


def test_the_moments_of_a_steep_exponential_of_bounded_inputs():
    y = np.random.default_rng(0).uniform(-1, 1, (30, 3))
    s = hv.fit(y, np.exp(3 * y.sum(axis=1)), inputs=[hv.Uniform(-1, 1)] * 3, log=True)
    mean, square = (np.sinh(3) / 3) ** 3, (np.sinh(6) / 6) ** 3
    assert (s.mean(), s.variance()) == pytest.approx((mean, square - mean**2), rel=0.01)


def test_draws_know_their_resolution():
    y = normal_points(20)
    s = hv.fit(y, y[:, 0], inputs=NORMALS, solver="adaptive")
    with warnings.catch_warnings(action="error"):
        assert s.exceedance(3) == pytest.approx(stats.norm.sf(3), rel=0.1)
        assert s.quantile(0.999) == pytest.approx(stats.norm.ppf(0.999), rel=0.02)
        assert s.exceedance(4, draws=2**20) == pytest.approx(stats.norm.sf(4), rel=0.2)
    for threshold in (4, -4):
        with pytest.warns(hv.AccuracyWarning, match="do not resolve the probability"):
            s.exceedance(threshold)
    with pytest.warns(hv.AccuracyWarning, match="do not resolve the 0.999999 quantile"):
        s.quantile([0.5, 1 - 1e-6])


def ishigami(y):
    return np.sin(y[0]) * (1 + 0.1 * y[2] ** 4) + 7 * np.sin(y[1]) ** 2


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("options", [{"tolerance": 1e-2}, {"samples": 400}])
def test_adaptive_collocation_checks_itself_off_its_grid(comm, options):
    model = hv.Model(ishigami, [hv.Uniform(-np.pi, np.pi)] * 3)
    s = hv.collocate(model, adaptive=True, comm=comm, **options)
    y = np.random.default_rng(0).uniform(-np.pi, np.pi, (3000, 3))
    error = np.std(s(y) - ishigami(y.T)) / 3.7208
    assert error / 3 < s.error_vs_std < min(1e-2, 5 * error)
    assert (s.mean(), s.std()) == pytest.approx((3.5, 3.7208), rel=1e-2)
    assert s.info["samples"] <= options.get("samples", 500)
