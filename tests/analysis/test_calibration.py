"""Posteriors against closed forms and quadrature."""

import json
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hvrecovery as hv
from hvrecovery.analysis.calibration import chains
from hvrecovery.analysis.calibration.untested import FittedSolves, untested
from hvrecovery.cli import main
from hvrecovery.parallel.comm import SERIAL
from reliability import normals
from support import ROOT, editing


def linear_surrogate(matrix, inputs, **further):
    """Of u = matrix @ y, and of each further output = its row @ y."""
    inputs = hv.Inputs.of(inputs)
    y = inputs.quantile(np.random.default_rng(0).random((2 * len(inputs) + 30, len(inputs))))
    outputs = {"u": y @ matrix.T} | {name: y @ row for name, row in further.items()}
    return hv.fit(y, outputs, inputs=inputs)


def closed_form(matrix, prior, noise, values):
    """The posterior's mean and covariance, for a prior of mean 0."""
    gain = prior @ matrix.T @ np.linalg.inv(matrix @ prior @ matrix.T + noise)
    return gain @ values, prior - gain @ matrix @ prior


def agrees(posterior, mean, covariance):
    std = np.sqrt(np.diag(covariance))
    assert posterior.converged
    assert np.abs((posterior.draws.mean(axis=0) - mean) / std).max() < 0.1
    assert posterior.draws.std(axis=0) == pytest.approx(std, rel=0.07)


@pytest.mark.parametrize("dimension", [3, 100])
def test_a_linear_model_with_normal_inputs(dimension):
    random = np.random.default_rng(dimension)
    matrix, goal = random.standard_normal((8, dimension)), random.standard_normal(dimension)
    values = matrix @ random.standard_normal(dimension) + 0.1 * random.standard_normal(8)
    s = linear_surrogate(matrix, normals(dimension), goal=goal)
    posterior = hv.calibrate(s, {"u": values}, noise_std=0.1)
    mean, covariance = closed_form(matrix, np.eye(dimension), 0.01 * np.eye(8), values)
    agrees(posterior, mean, covariance)
    assert posterior.best == pytest.approx(mean, abs=1e-3)
    law = stats.norm(goal @ mean, np.sqrt(goal @ covariance @ goal))
    assert posterior["goal"].std() == pytest.approx(law.std(), rel=0.05)
    quantiles = posterior["goal"].quantile([0.05, 0.95])
    assert quantiles == pytest.approx(law.ppf([0.05, 0.95]), abs=0.15 * law.std())


def test_correlated_inputs_and_noise_and_a_risk_given_the_readings():
    matrix, values = np.array([[1.0, 0, 0], [1, 1, 0]]), np.array([0.5, 1.2])
    prior = np.array([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]])
    noise = np.array([[0.04, 0.03], [0.03, 0.04]])
    s = linear_surrogate(matrix, hv.Inputs.of(normals(3), correlation=prior), b=np.eye(3)[1])
    posterior = hv.calibrate(s, {"u": values}, noise_covariance=noise)
    mean, covariance = closed_form(matrix, prior, noise, values)
    agrees(posterior, mean, covariance)
    assert posterior.undetermined == ["y2"]
    risk = hv.probability(posterior, output="b", above=mean[1] + 4 * covariance[1, 1] ** 0.5)
    assert risk.interval[0] < stats.norm.sf(4) < risk.interval[1] < 2 * risk.interval[0]


@pytest.mark.slow
def test_the_most_likely_point_of_an_event_under_a_curved_posterior():
    def solve(y):
        return {"seen": y[0] - y[1] ** 2, "asked": y[0] + y[1]}

    s = hv.recover(hv.Model(solve, [hv.Normal(0, 1)] * 2), samples=40)
    posterior = hv.calibrate(s, {"seen": 0.0}, noise_std=0.3)
    with pytest.warns(hv.AccuracyWarning, match="A calibration with more samples"):
        risk = hv.probability(posterior, output="asked", above=5.5)
    b = np.linspace(0, 4, 4001)
    a = 5.5 - b
    best = np.argmin(a**2 + b**2 + ((a - b**2) / 0.3) ** 2)
    assert risk.most_likely == pytest.approx({"y0": a[best], "y1": b[best]}, abs=0.01)


def test_the_beam_with_an_unknown_noise():
    """From UQLab's manual on Bayesian inversion. The moments are by quadrature."""
    sags = np.array([12.84, 13.12, 12.13, 12.19, 12.67]) / 1000
    beam = hv.Model(
        lambda y: 5 / 32 * 12_000 * 5**4 / (1e9 * y["E"] * 0.15 * 0.3**3),
        {"E": hv.LogNormal(mean=30, std=4.5)},
    )
    posterior = hv.calibrate(
        beam, {"u": sags}, noise_covariance=hv.Uniform(0, sags.mean() ** 2), samples=60
    )
    moduli = posterior.draws[:, 0]
    assert [moduli.mean(), moduli.std()] == pytest.approx([23.586, 1.529], rel=0.02)
    assert np.quantile(moduli, [0.05, 0.95]) == pytest.approx([22.22, 26.30], rel=0.01)


def test_two_modes_keep_their_shares():
    model = hv.Model(lambda y: y[0] ** 2, [hv.Normal(0.3, 1), hv.Uniform(0, 1)])
    posterior = hv.calibrate(model, {"u": 1.0}, noise_std=0.02, samples=60)
    assert posterior.converged
    assert np.mean(posterior.draws[:, 0] > 0) == pytest.approx(1 / (1 + np.exp(-0.6)), abs=0.03)


def curved(y):
    return np.array([np.exp(0.5 * y[0]) + np.sin(y[1]), np.tanh(y[1] / 3) * (2 + np.cos(y[0]))])


@pytest.mark.ranks(1, 2, 3)
def test_sharp_readings_far_out_on_any_ranks_and_from_the_store(comm, shared_path):
    model, truth = hv.Model(curved, normals(2)), np.array([4.0, -1.0])
    question = {"noise_std": 1e-3, "samples": 120, "store": shared_path, "draws": 500}
    posterior = hv.calibrate(model, {"u": curved(truth)}, **question, comm=comm)
    grid = truth + np.stack(np.meshgrid(*[np.linspace(-0.02, 0.02, 401)] * 2)).reshape(2, -1).T
    misfits = (curved(grid.T).T - curved(truth)) / 1e-3
    weights = np.exp(-np.sum(misfits**2 + grid**2, axis=1) / 2)
    agrees(posterior, np.average(grid, 0, weights), np.cov(grid.T, aweights=weights))
    if comm.size == 2 and comm.rank == 0:
        again = hv.calibrate(model, {"u": curved(truth)}, **question, comm=SERIAL)
        assert again.info["samples_reused"] == again.info["samples"]
        assert again.draws == pytest.approx(posterior.draws, abs=1e-6)


def test_a_kernel_takes_over_where_the_response_bends_across_the_inputs(tmp_path):
    along = np.full(12, 12**-0.5)
    model = hv.Model(lambda y: {"u": np.tanh(y @ along), "v": np.sin(2 * y @ along)}, normals(12))
    hv.calibrate(model, {"u": 0.6}, noise_std=0.1, samples=150, draws=1000).save(tmp_path / "p.h5")
    posterior = hv.load_posterior(tmp_path / "p.h5")
    assert posterior.evidence.of_readings.response.kind == "kernel"
    t = np.linspace(-5, 5, 4001)
    weights = stats.norm.pdf(t) * stats.norm(0.6, 0.1).pdf(np.tanh(t))
    agrees(posterior, along * np.average(t, 0, weights), np.eye(12) * 11 / 12)
    drawn = posterior.draws @ along
    for values, truth in ((drawn, t), (posterior["v"], np.sin(2 * t))):
        assert values.mean() == pytest.approx(np.average(truth, 0, weights), abs=0.015)
    assert drawn.std() == pytest.approx(np.cov(t, aweights=weights) ** 0.5, rel=0.15)
    # A few draws in the tail set the spread of v, so it is compared at the same draws.
    assert posterior["v"].std() == pytest.approx(np.sin(2 * drawn).std(), rel=0.1)


def bent_back():
    """u = t − t³/8 with t along all inputs. It is 0.6 again at t = −3.1, and at t = 2.5."""
    along = np.full(6, 6**-0.5)
    y = np.random.default_rng(0).standard_normal((200, 6))
    s = hv.fit(y, y @ along - (y @ along) ** 3 / 8, inputs=normals(6))
    return along, hv.calibrate(s, {"u": 0.6}, noise_std=0.1, draws=400).evidence.likelihood


def test_a_mode_far_from_the_solves_is_noticed_though_no_input_shows_it():
    along, likelihood = bent_back()
    random = np.random.default_rng(1)

    def near(t, count):
        y = random.standard_normal((count, 6))
        return y + np.outer(random.normal(t, 0.12, count) - y @ along, along)

    solves = FittedSolves(np.vstack([near(0.63, 40), near(-1.5, 20)]), np.arange(60) < 40)
    main, other = near(0.63, 1000), near(-3.1, 10)
    assert not untested(likelihood, main, solves).matters
    found = untested(likelihood, np.vstack([main, other]), solves)
    assert found.matters
    assert found.is_far[1000:].all()


@pytest.mark.parametrize("seed", [5, 100, 107])
@pytest.mark.slow
def test_a_fit_makes_no_mode_where_the_response_has_levelled_off(seed):
    along = np.full(5, 5**-0.5)
    model = hv.Model(lambda y: np.logaddexp(0, 3 * y @ along), normals(5))
    with warnings.catch_warnings(action="error", category=hv.AccuracyWarning):
        posterior = hv.calibrate(model, {"u": 0.6}, noise_std=0.15, samples=100, seed=seed)
    t = np.linspace(-5, 5, 4001)
    weights = stats.norm.pdf(t) * stats.norm(0.6, 0.15).pdf(np.logaddexp(0, 3 * t))
    spread = np.cov(t, aweights=weights) ** 0.5
    assert (posterior.draws @ along).std() == pytest.approx(spread, rel=0.25)


def test_a_poor_predictor_widens_the_posterior_and_says_so():
    model = hv.Model(lambda y: y[0] + 0.2 * np.sin(40 * y[0]), [hv.Uniform(-1, 1)])
    s = hv.recover(model, samples=40, solver="bpdn", order=1)
    with pytest.warns(hv.AccuracyWarning, match="predictor's error"):
        posterior = hv.calibrate(s, {"u": 0.1}, noise_std=1e-3)
    assert posterior.draws.std() == pytest.approx(0.2 / 2**0.5, rel=0.4)


@pytest.fixture(scope="module")
def line():
    """a + b t, at the times 0, 1 and 2."""
    model = hv.Model(
        lambda y: hv.Output(y["a"] + y["b"] * np.arange(3), times=[0, 1, 2]),
        {"a": hv.Normal(0, 1), "b": hv.Normal(0, 1)},
    )
    return hv.recover(model, samples=20)


def test_a_table_with_times_repeats_and_an_empty_reading(line):
    table = pd.DataFrame(
        {"time": [1.5, 0, 0, 2], "value": [1.0, 0.2, 0.3, np.nan], "noise": [0.1, 0.2, 0.2, 1]}
    )
    posterior = hv.calibrate(line, table)
    matrix, noise = np.array([[1, 1.5], [1, 0], [1, 0]]), np.diag([0.01, 0.04, 0.04])
    agrees(posterior, *closed_form(matrix, np.eye(2), noise, [1.0, 0.2, 0.3]))
    assert posterior.info["readings_skipped"] == 1


def test_readings_that_no_input_explains(line):
    with pytest.warns(hv.AccuracyWarning, match="No input .* can explain"):
        posterior = hv.calibrate(line, [0, 1, 0], noise_std=0.01, draws=400)
    assert not posterior.explained
    with pytest.warns(hv.AccuracyWarning, match="No input .* can explain"):
        hv.surrogate_problem(posterior, noise_std=0.1)


def test_chains_that_have_not_converged_say_so(line, monkeypatch):
    stuck = chains.emcee.moves.GaussianMove(1e-9)
    monkeypatch.setattr(chains.ChainSampler, "_moves", lambda *_: stuck)
    monkeypatch.setattr(chains, "MOST_STEPS", 100)
    with pytest.warns(hv.ConvergenceWarning, match="not converged"):
        assert not hv.calibrate(line, [0, 1, 2], noise_std=0.1).converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [0, 2.5]}, "row 1: the time 2.5 lies beyond"),
        ({"output": ["u", "v"]}, "row 1: no output is named 'v'"),
        ({"noise": [0.1, 0]}, "row 1: the noise must be positive"),
        ({"noise": [np.nan, 1]}, "row 0: its noise is not given"),
        ({"value": [np.nan, np.nan]}, "no reading that is not empty"),
        ({"value": [1, np.inf]}, "row 1: the reading is not finite"),
    ],
)
def test_a_bad_row_is_named(line, change, message):
    table = {"output": ["u", "u"], "time": [0, 1], "value": [1, 2], "noise": [1, 1]} | change
    with pytest.raises(hv.InputError, match=message):
        hv.calibrate(line, pd.DataFrame(table))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {"noise_std": 1}, "has 3 values"),
        ([1, 2, 3], {"noise_std": [1, 2]}, "noise_std has 2 numbers"),
        ([1, 2, 3], {"noise_std": hv.Normal(0, 1)}, "must be positive"),
        ([1, 2, 3], {"noise_covariance": np.ones((3, 3))}, "not positive definite"),
        ([1, 2, 3], {"noise_std": 1, "samples": 50}, "samples is for a model"),
    ],
)
def test_bad_arguments_are_refused(line, values, options, message):
    with pytest.raises(hv.InputError, match=message):
        hv.calibrate(line, {"u": values}, **options)


def test_the_command_and_its_files(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line.save("s.h5")
    (tmp_path / "readings.csv").write_text("time,value\n0,0.5\n2,1.5\n")
    assert main("calibrate s.h5 readings.csv --noise-std 0.1".split()) == 0
    assert "converged" in capsys.readouterr().out
    matrix = np.array([[1.0, 0], [1, 2]])
    mean, covariance = closed_form(matrix, np.eye(2), 0.01 * np.eye(2), [0.5, 1.5])
    agrees(posterior := hv.load_posterior("calibration/posterior.h5"), mean, covariance)
    assert pd.read_csv("calibration/draws.csv").to_numpy() == pytest.approx(posterior.draws)
    summary = json.loads((tmp_path / "calibration/summary.json").read_text())
    assert {"marginals.png", "pairs.png", "fit.png"} < set(summary["files"])
    assert main("risk calibration/posterior.h5 --time 0 --above 0.7 --json".split()) == 0
    expected = stats.norm(mean[0], covariance[0, 0] ** 0.5).sf(0.7)
    assert json.loads(capsys.readouterr().out)["estimate"] == pytest.approx(expected, rel=0.1)
    with pytest.raises(hv.InputError, match="load_posterior"):
        hv.load("calibration/posterior.h5")
    with editing("calibration/posterior.h5") as file:
        file.attrs["version"] = 99
    with pytest.raises(hv.InputError, match="version 99"):
        hv.load_posterior("calibration/posterior.h5")


def test_a_posterior_of_version_1():
    """Of u = a + b t with standard normal a and b, and u(0) = 0.5, u(2) = 1.5, each ± 0.1."""
    path = ROOT / "tests/stored/posterior-1.h5"
    with h5py.File(path) as file:
        assert file.attrs["version"] == 1
    posterior = hv.load_posterior(path)
    assert posterior["u"].mean() == pytest.approx([0.5, 1, 1.5], abs=0.02)
    density = stats.norm(0, 0.1).logpdf([0.1, 0.1]).sum()
    assert posterior.log_likelihood({"a": 0.6, "b": 0.5}) == pytest.approx(density)


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_a_risk_and_a_quantile_ask_the_same_kernel(version):
    """v = tanh(2 t) and u = tanh(t) = 0.6 ± 0.1, for the sum t of four standard normals.

    The polynomial that version 1 keeps beside the kernel errs by 93%.
    """
    path = ROOT / f"tests/stored/kernel-posterior-{version}.h5"
    with h5py.File(path) as file:
        assert file.attrs["version"] == version
    posterior = hv.load_posterior(path)
    v, point = posterior["v"], [0.1, 0.2, 0.3, 0.1]
    assert (v.mean(), v.std(), v.quantile(0.1)) == pytest.approx(
        (0.881898, 0.0708449, 0.786775), 1e-5
    )
    assert posterior.log_likelihood(point) == pytest.approx(1.382692)
    assert posterior.predictor["v"](point) == pytest.approx(np.tanh(1.4), abs=0.003)
    assert posterior.predictor["v"].error_vs_std == pytest.approx(0.00114147, 1e-5)
    risk = hv.probability(posterior, output="v", below=v.quantile(0.1))
    assert risk.estimate == pytest.approx(0.1, rel=0.1)
    assert risk.interval[0] < 0.1 < risk.interval[1] < 0.13


@pytest.mark.parametrize(
    "question",
    [
        lambda s: s.mean(),
        lambda s: s.std(),
        lambda s: s.quantile(0.5),
        lambda s: s.exceedance(0.5),
        lambda s: s.draw(10),
        lambda s: s.sobol(),
        lambda s: s.shapley(),
        lambda s: s.polynomial.mean(),
        lambda s: s.overview(),
        lambda s: s.given({s.inputs.names[0]: 0.0}),
        lambda s: hv.probability(s, output="v", below=0.0),
        lambda s: hv.calibrate(s, {"v": -0.5}, noise_std=0.1),
    ],
)
def test_a_predictor_of_a_posterior_says_nothing_of_the_prior(question, tmp_path):
    hv.load_posterior(ROOT / "tests/stored/kernel-posterior-2.h5").predictor.save(tmp_path / "s.h5")
    with pytest.raises(hv.InputError, match="fitted near a posterior"):
        question(hv.load(tmp_path / "s.h5")["v"])
