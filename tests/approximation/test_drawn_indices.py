"""Sobol indices from draws, against closed forms."""

from dataclasses import dataclass
from functools import partial

import linear_problems
import numpy as np
import pytest
from scipy.integrate import quad

import hvrecovery as hv
from hvrecovery.approximation.accuracy import Accuracy
from hvrecovery.approximation.approximation import Approximation
from hvrecovery.approximation.response import Response
from hvrecovery.approximation.validation import ErrorMeasure
from hvrecovery.hilbert.inner import Weighted
from hvrecovery.hilbert.space import Space
from hvrecovery.hilbert.transforms import IDENTITY, LOGARITHM
from hvrecovery.parallel.layout import Layout


@dataclass(eq=False)
class Formula(Response):
    kind = "formula"
    cost = 100

    inputs: hv.Inputs
    function: object

    def at(self, variables):
        return self.function(self.inputs.from_standard(variables).T)[:, None]


def exact(function, inputs, transform=IDENTITY):
    space = Space(Weighted(Layout.even(1)), (), transform=transform)
    parts = np.ones((1, 1)), np.zeros(1), space, Accuracy(ErrorMeasure(0, 1, 1))
    return hv.Surrogate(Approximation("u", Formula(hv.Inputs.of(inputs), function), *parts))


def holds(sobol, found, truth, width):
    low, high = np.moveaxis(sobol.interval(found), -1, 0)
    assert np.all((low <= np.add(truth, 1e-12)) & (np.subtract(truth, 1e-12) <= high))
    assert np.max(high - low) < width


def test_ishigamis_function():
    def ishigami(y):
        return np.sin(y[0]) + 7 * np.sin(y[1]) ** 2 + 0.1 * y[2] ** 4 * np.sin(y[0])

    s = exact(ishigami, [hv.Uniform(-np.pi, np.pi)] * 4)
    one, two, pair = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = one + two + pair
    assert (s.mean(), s.variance()) == pytest.approx((3.5, variance), rel=1e-3)
    sobol = s.sobol()
    holds(sobol, sobol.first, np.array([one, two, 0, 0]) / variance, 0.002)
    holds(sobol, sobol.total, np.array([one + pair, two, pair, 0]) / variance, 0.002)
    holds(sobol, sobol.second[0], np.array([0, 0, pair, 0]) / variance, 0.004)
    holds(sobol, sobol.group([0, 2]), np.full(2, 1 - two / variance), 0.002)
    assert s.shapley() == pytest.approx(
        np.array([one + pair / 2, two, pair / 2, 0]) / variance, abs=0.005
    )


def test_under_a_logarithm_they_are_the_outputs_own():
    s = exact(lambda y: 0.8 * y[0] + 0.3 * y[1], [hv.Normal(0, 1)] * 2, LOGARITHM)
    own = np.expm1([0.64, 0.09]) / np.expm1(0.73)
    assert (s.mean(), s.variance()) == pytest.approx(
        np.exp([0.365, 0.73]) * [1, np.expm1(0.73)], rel=0.02
    )
    sobol = s.sobol()
    holds(sobol, sobol.first, own, 0.03)
    holds(sobol, sobol.total, 1 - own[::-1], 0.03)
    assert s.shapley() == pytest.approx((own + 1 - own[::-1]) / 2, abs=0.02)


@pytest.mark.parametrize(("count", "cost"), [(3, 100), (3, 1e6), (8, 100), (8, 1e6)])
def test_shapley_effects_know_their_sampling_error(count, cost, monkeypatch):
    """The first three inputs share the parts of the variance of a product of exponentials."""
    monkeypatch.setattr(Formula, "cost", cost)
    rates = np.array([0.6, 0.4, 0.2])
    s = exact(lambda y: np.exp(rates @ y[:3]), [hv.Normal(0, 1)] * count)
    alone = np.expm1(rates**2)
    one, two = np.roll(alone, 1), np.roll(alone, 2)
    truth = alone * (1 + (one + two) / 2 + one * two / 3) / np.expm1(rates @ rates)
    shares, error = s.statistics.shapley
    assert np.abs(shares - np.pad(truth, (0, count - 3))).max() < error
    if cost == 100:
        assert error < 0.03
    else:
        with pytest.warns(hv.AccuracyWarning, match=f"may each be off by {error:.2f}"):
            s.shapley()


def test_a_constant_has_none():
    sobol = exact(lambda y: 1e6 + 0 * y[0], [hv.Uniform(0, 1)] * 2).sobol()
    assert not np.any([sobol.first, sobol.total, sobol.total_field, *sobol.second])


@pytest.mark.parametrize("on_mesh", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_reduced_model_near_a_resonance_has_its_own_accuracy(on_mesh, tmp_path):
    """q is f (2 tan(√k / 2) / √k − 1) / k, whose pole at π² lies just beyond the range of k."""
    most = 9.85

    def problem(comm):
        return linear_problems.resonant(comm, most, on_mesh=on_mesh)

    with pytest.warns(hv.AccuracyWarning, match="sampling error"):
        q = hv.reduce(problem, samples=20)["q"]
    mean, square = (
        quad(lambda k, n=n: ((2 * np.tan(k**0.5 / 2) / k**0.5 - 1) / k) ** n, 1, most)[0]
        / (most - 1)
        for n in (1, 2)
    )
    alone = np.array([square - mean**2, mean**2 / 3]) / (4 / 3 * square - mean**2)
    assert q.needs_mesh == on_mesh
    assert q.error_vs_std < 1e-3
    assert q.polynomial.error_vs_std > 0.1
    sobol = q.sobol()
    holds(sobol, sobol.total, [*(1 - alone[::-1]), 0], 0.6 if on_mesh else 0.1)
    holds(sobol, sobol.first, [*alone, 0], 0.6 if on_mesh else 0.1)
    shares, error = q.statistics.shapley
    assert np.abs(shares - [*(alone + 1 - alone[::-1]) / 2, 0]).max() < error
    q.save(tmp_path / "r.h5")
    stored = hv.load(tmp_path / "r.h5").sobol()
    assert stored.to_frame().to_numpy() == pytest.approx(sobol.to_frame().to_numpy())


def test_a_model_on_the_mesh_keeps_its_indices_in_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr("hvrecovery.methods.reduced_statistics.MOST_FITTED", 12)  # a poor stand-in
    q = hv.reduce(partial(linear_problems.resonant, on_mesh=True), samples=12)["q"]
    q.save(tmp_path / "r.h5")
    stored = hv.load(tmp_path / "r.h5")
    assert not stored.is_attached
    sobol, rough = stored.sobol(), q.polynomial.sobol()
    assert sobol.to_frame().equals(q.sobol().to_frame())
    widths = [np.ptp(each.interval(each.total), axis=1).max() for each in (sobol, rough)]
    assert widths[0] < widths[1] / 2
    assert sobol.group([0, 2]) == rough.group([0, 2])
    assert np.ptp(sobol.interval(sobol.group([0, 2]).total)) > 2 * widths[0]
