"""Unlike quantities in one array each keep their own accuracy."""

import numpy as np
import pandas as pd
import pytest

import hvrecovery as hv
from studies import LAWS

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

Y = 1 + np.random.default_rng(0).random((40, 2))


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("form", ["frame", "array", "model"])
def test_a_rough_small_one_spoils_no_other_and_is_not_hidden(comm, form):
    def both(k, q):
        return np.stack([1e8 * k, 1e-3 * np.sin(40 * k * q)], axis=-1)

    if form == "model":
        s = hv.recover(hv.Model(lambda y: both(**y), LAWS), samples=40, comm=comm)
    else:
        values = pd.DataFrame(both(*Y.T), columns=["stress", "sag"])
        s = hv.fit(Y, values if form == "frame" else values.to_numpy(), inputs=LAWS, comm=comm)
    assert s([1.1, 1.9])[0] == pytest.approx(1.1e8, rel=1e-7)
    assert s.std() == pytest.approx([1e8 / 12**0.5, 0.707e-3], rel=0.15)
    assert s.error_vs_std > 0.4
    errors = list(s.fit_info["quantities"].values())
    assert errors[0] < 1e-6 < 0.7 < errors[1]
    assert "hardly better than the mean" in str(s.info["warnings"])


def test_each_is_calibrated_with_its_own_error(tmp_path):
    columns = {f"obs{j}": 100 + j * Y[:, 0] for j in range(1, 20)}
    columns |= {f"obs{j}": 1e-9 * j * Y[:, 1] ** 2 for j in range(20, 25)}
    hv.fit(Y, pd.DataFrame(columns), inputs=LAWS).save(tmp_path / "s.h5")
    s = hv.load(tmp_path / "s.h5")
    assert s.sobol().total_field[:, -1] == pytest.approx([0, 1], abs=1e-6)
    readings = {
        "output": ["obs5", "obs20"],
        "value": [106.5, 5.78e-8],
        "noise_std": [0.05, 6.8e-10],
    }
    posterior = hv.calibrate(s, readings)
    assert posterior.draws.mean(axis=0) == pytest.approx([1.3, 1.7], abs=2e-3)
    assert posterior.draws.std(axis=0) == pytest.approx([0.01, 0.01], rel=0.1)


def test_one_small_value_among_many_is_kept():
    s = hv.fit(Y, np.c_[1e8 * np.outer(Y[:, 0], range(1, 50)), 1e-3 * (Y[:, 1] - 1.5)], inputs=LAWS)
    assert s([1.2, 1.9])[-1] == pytest.approx(4e-4, rel=1e-3)


X = np.linspace(-1, 1, 25)


@pytest.mark.parametrize(
    "field",
    [
        lambda k, q: q * np.exp(-40 * k * X**2),
        lambda k, q: 1 + np.tanh(200 * (X - k / 10)),
        lambda k, q: q * np.exp(-9 * k * np.add.outer(X**2, X**2)).ravel(),
        lambda k, q: np.r_[1e-11 * np.sin(1e6 * k), q * (2 + X)],
        lambda k, q: np.r_[1e-17 * np.sin(1e6 * k), q, k],
    ],
)
def test_tails_and_noise_are_no_quantities(field):
    s = hv.fit(Y, [field(*y) for y in Y], inputs=LAWS, solver="adaptive", check=False)
    assert s.norm(s.mean()) == pytest.approx(np.linalg.norm(s.mean()))
