"""Other laws, fixed inputs and Shapley effects, from solves that are paid for."""

import itertools
import math
import warnings

import numpy as np
import pytest
from scipy import stats

import hvrecovery as hv
from hvrecovery.inputs.changes import coupled_points
from hvrecovery.inputs.designs import random_points
from hvrecovery.report.text import as_text
from hvrecovery.surrogate.folder import write_results

pytestmark = pytest.mark.filterwarnings("error::hvrecovery.AccuracyWarning")

LAWS = {"a": hv.Uniform(1, 3), "b": hv.Normal(0, 1), "c": hv.LogNormal(mu=0, sigma=0.2)}
CORRELATION = np.array([[1, 0.6, 0], [0.6, 1, -0.5], [0, -0.5, 1]])
SLOPES = np.array([1.0, 2, -1.5])


def outputs(y):
    value = y["a"] ** 2 * y["b"] + y["a"] + np.log(y["c"])
    return {"u": value * np.arange(1.0, 3), "one": value}


def linear(comm=None):
    inputs = hv.Inputs.of(dict.fromkeys("abc", hv.Normal(0, 1)), correlation=CORRELATION)
    return hv.recover(hv.Model(lambda y: SLOPES @ list(y.values()), inputs), samples=30, comm=comm)


@pytest.mark.ranks(1, 3)
def test_given_values(comm, shared_path):
    s = hv.recover(hv.Model(outputs, LAWS), samples=50, comm=comm)
    s.given(a=2).save(shared_path / "s.h5")
    fixed = hv.load(shared_path / "s.h5")
    assert fixed.inputs.names == ("b", "c")
    assert fixed.mean() == pytest.approx([2, 4])
    assert fixed["one"].variance() == pytest.approx(16 + 0.04)
    assert fixed({"b": 1, "c": 1}) == pytest.approx([6, 12])
    assert fixed.error_vs_std < 1e-6
    assert s.given(a=2).given(b=1)["one"].std() == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (hv.Uniform(1.5, 2), stats.uniform(1.5, 0.5)),
        (hv.Beta(2, 5, lower=1, upper=3), stats.beta(2, 5, 1, 2)),
        (hv.LogNormal(mu=0.6, sigma=0.08), stats.lognorm(0.08, scale=np.exp(0.6))),
        (hv.Choice([1, 2, 3]), stats.randint(1, 4)),
    ],
)
def test_other_laws(law, reference):
    s = hv.recover(hv.Model(outputs, LAWS), samples=50)["one"].with_inputs(
        a=law, b=hv.Normal(0, 0.5)
    )
    assert s.mean() == pytest.approx(reference.mean())
    assert s.variance() == pytest.approx(reference.moment(4) / 4 + reference.var() + 0.04)
    assert s.error_vs_std < 1e-6


@pytest.mark.parametrize("log", [False, True])
def test_the_error_estimate_follows_the_law(log):
    warnings.simplefilter("ignore", hv.AccuracyWarning)

    def solve(y):
        return hv.Output(1 / (2.2 + np.sin(y["a"] * y["b"] / 2)) + y["a"] * y["c"], log=log)

    s = hv.recover(hv.Model(solve, LAWS), samples=80, design="random")
    for change in ({"a": 2.9}, {"a": hv.Uniform(2, 3.3)}, {"b": hv.Normal(0.5, 1.2)}):
        other = s.with_inputs(**change)
        points = random_points(other.inputs, 4000)
        y = dict(zip(other.inputs.names, points.T, strict=True)) | other.inputs.fixed
        assert other(points) == pytest.approx(
            s({k: v + 0 * points[:, 0] for k, v in y.items()}), rel=0.02
        )
        true = np.sqrt(np.mean((other(points) - solve(y).value) ** 2)) / solve(y).value.std()
        assert true / 3 < other.error_vs_std < 10 * true


def test_a_law_beyond_the_solves():
    s = hv.recover(hv.Model(outputs, LAWS), samples=50)
    with pytest.warns(hv.AccuracyWarning, match="4.55% of the new law of a lies beyond"):
        assert s.with_inputs(a=hv.Normal(2, 0.5)).mean()[0] == pytest.approx(2)
    with pytest.warns(hv.AccuracyWarning, match="b = 4 lies beyond"):
        s.given(b=4)
    for change, message in [
        ({"a": hv.Uniform(2, 4)}, "50% of"),
        ({"a": 5}, "a = 5"),
        ({"z": 1}, "no input"),
    ]:
        with pytest.raises(hv.InputError, match=message):
            s.with_inputs(**change)


def test_correlated_inputs_get_their_conditional_laws():
    s = linear().given(b=1)
    shared = CORRELATION[[0, 2], 1]
    covariance = CORRELATION[np.ix_([0, 2], [0, 2])] - np.outer(shared, shared)
    assert s.mean() == pytest.approx(2 + SLOPES[[0, 2]] @ shared)
    assert s.variance() == pytest.approx(SLOPES[[0, 2]] @ covariance @ SLOPES[[0, 2]])


def test_shapley_effects_of_independent_inputs():
    s = hv.recover(hv.Model(lambda y: y[0] + y[0] * y[1] * y[2], [hv.Normal(0, 1)] * 3), samples=60)
    assert s.shapley() == pytest.approx([2 / 3, 1 / 6, 1 / 6])


@pytest.mark.ranks(1, 2)
def test_shapley_effects_of_correlated_normals(comm, shared_path):
    def explained(known):
        shared = (CORRELATION @ SLOPES)[list(known)]
        return shared @ np.linalg.solve(CORRELATION[np.ix_(known, known)], shared) if known else 0

    expected = np.zeros(3)
    for order in itertools.permutations(range(3)):
        for place, j in enumerate(order):
            expected[j] += explained(order[: place + 1]) - explained(order[:place])
    expected /= math.factorial(3) * SLOPES @ CORRELATION @ SLOPES
    s = linear(comm)
    assert s.shapley() == pytest.approx(expected, abs=2e-3)
    summary = write_results(s, shared_path)
    assert summary["shapley"] == pytest.approx(expected, abs=2e-3)
    low, high = np.transpose(summary["shapley_interval"])
    assert np.all((low <= expected) & (expected <= high) & (high - low < 0.02))
    assert "Shapley effects" in as_text(summary)


def test_coupled_points_follow_the_new_laws():
    old = hv.Inputs.of([hv.Uniform(0, 2), hv.Normal(0, 1), hv.Choice([1, 2])])
    laws = [hv.Uniform(1, 2.5), hv.Normal(0.5, 1), hv.Choice([1, 2], [3, 1])]
    new = hv.Inputs.of(laws, correlation={("y0", "y1"): 0.5})
    points = coupled_points(old, new, 3000, seed=0, start=0)
    for scores in new.scores(points).T[:2]:
        assert stats.kstest(scores, "norm").pvalue > 0.01
    assert np.corrcoef(new.scores(points).T)[0, 1] == pytest.approx(0, abs=0.06)
    assert np.mean(points[:, 2] == 1) == pytest.approx(0.75, abs=0.03)
    assert np.array_equal(coupled_points(old, new, 5, seed=0, start=70), points[70:75])


@pytest.mark.ranks(1, 2)
def test_a_store_under_changed_laws(comm, shared_path):
    options = {"samples": 60, "store": shared_path / "store", "comm": comm}
    hv.recover(hv.Model(outputs, LAWS), **options)
    points, values = hv.read_store(shared_path / "store")
    assert values["u"] == pytest.approx(
        np.array([outputs(dict(zip(LAWS, y, strict=True)))["u"] for y in points])
    )
    assert values["one"].shape == (60,)
    narrower = hv.Model(outputs, LAWS | {"a": hv.Uniform(1.5, 3)})
    with pytest.raises(hv.InputError, match="--reuse"):
        hv.recover(narrower, **options)
    s = hv.recover(narrower, reuse=True, **options)
    assert s.info["samples_reused"] == np.count_nonzero(points[:, 0] > 1.5)
    assert s["one"].mean() == pytest.approx(2.25)
    assert hv.recover(hv.Model(outputs, LAWS), **options).info["samples_reused"] == 60
