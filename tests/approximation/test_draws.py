import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.approximation import draws

LAWS = [hv.Uniform(0, 2), hv.Normal(1, 0.5), hv.Beta(2, 3)]


@pytest.fixture(scope="module")
def surrogate():
    y = hv.Inputs.of(LAWS).quantile(np.random.default_rng(0).random((60, 3)))
    sizes = np.logspace(-3, 3, 7)
    return hv.fit(y, 1e6 + (y[:, :1] * y[:, 1:2] + y[:, 2:] ** 2) * sizes, inputs=LAWS)


def test_a_large_map_of_quantiles_loses_a_millionth_of_each_deviation(surrogate, monkeypatch):
    exact = np.quantile(surrogate.draw(4096), [0.05, 0.5, 0.95], axis=0)
    monkeypatch.setattr(draws, "MANY_VALUES", 0)
    found = surrogate.quantile([0.05, 0.5, 0.95], draws=4096)
    assert np.abs((found - exact) / surrogate.std()).max() < 2e-6


def test_draws_that_would_not_fit_are_refused():
    y = np.random.default_rng(0).random((10, 1))
    s = hv.fit(y, y * np.arange(100_000), inputs=[hv.Uniform(0, 1)])
    with pytest.raises(hv.InputError, match="Take fewer"):
        s.draw(2**24)


@pytest.mark.parametrize("tame", [0, 1.5])
def test_one_point_gives_the_row_of_many(tame):
    inputs = hv.Inputs.of(LAWS)
    basis = hv.Basis(inputs, hv.total_degree(3, 5), tame=tame)
    y = inputs.quantile(np.random.default_rng(1).random((4, 3)))
    rows = [basis.at_one(inputs.to_standard(point)) for point in y]
    assert np.array(rows) == pytest.approx(basis(y), rel=1e-12)
