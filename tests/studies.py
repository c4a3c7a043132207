"""One study whose moments are known: c(t) = k + 2 q t, for k and q uniform on [1, 2]."""

import numpy as np
import pandas as pd
import pytest

import hvrecovery as hv

LAWS = {"k": hv.Uniform(1, 2), "q": hv.Uniform(1, 2)}
COUNT = 16
Y = 1 + np.random.default_rng(3).random((COUNT, 2))
IDS = [f"run{number}" for number in range(COUNT)]
POINTS = pd.DataFrame(Y, pd.Index(IDS, name="case"), ["k", "q"])
T = np.array([0, 0.25, 0.5, 1.5, 2])
ORDER = np.random.default_rng(4).permutation(COUNT)


def curves(t=T, y=Y):
    return np.multiply.outer(y[:, 0], np.ones_like(t)) + np.multiply.outer(2 * y[:, 1], t)


C = curves()


def fit(points, snapshots, **options):
    usual = {"inputs": LAWS, "solver": "bpdn", "order": 1, "eta": 0}
    return hv.fit(points, snapshots, **usual | options)


def check(s, t=T, tolerance=1e-5):
    """That it has the moments and the indices of c at these times."""
    t = np.asarray(t, float)
    assert s.mean().shape == t.shape
    assert s.mean() == pytest.approx(1.5 + 3 * t, rel=tolerance)
    assert s.std() == pytest.approx(np.sqrt((1 + 4 * t**2) / 12), rel=tolerance)
    assert s.sobol().total_field[0] == pytest.approx(1 / (1 + 4 * t**2), rel=10 * tolerance)


def left_out(s):
    return sorted(name for names in s.info["read"]["left_out"].values() for name in names)
