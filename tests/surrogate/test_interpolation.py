import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.surrogate.reduced.factors import Expansion, Factors
from hvrecovery.surrogate.reduced.interpolation import interpolate


def exponential(dimension, decay, places=500):
    """exp(Σ y_j cos(jπx) / j^decay), as a formula and as NumPy has it."""
    j = np.arange(1, dimension + 1)[:, None]
    modes = np.cos(j * np.pi * np.linspace(0, 1, places)) / j**decay
    chosen = np.column_stack([np.ones(places, int), np.arange(places)])
    leaves = np.vstack([np.zeros(places), modes])[None]
    return Expansion([Factors([("leaf", 0), ("exp", 0)], leaves, chosen)]), lambda y: np.exp(
        y @ modes
    )


@pytest.mark.parametrize("law", [hv.Uniform(-1, 1), hv.Normal(0, 1)])
@pytest.mark.parametrize("cut", [1e-4, 1e-11])
def test_a_few_places_give_the_whole_field(law, cut):
    candidates, field = exponential(4, 2)
    found = interpolate(candidates, hv.Inputs.of([law] * 4), cut)
    points = np.random.default_rng(0).uniform(-1, 1, (50, 4))
    misses = found.expansion(points) @ found.terms(field(found.points)) - field(points)
    assert np.linalg.norm(misses) < 30 * cut * np.linalg.norm(field(points) - 1)
    assert len(found.expansion) < 60


def test_a_rough_field_is_given_up():
    candidates, _ = exponential(100, 0.5, places=700)
    assert interpolate(candidates, hv.Inputs.of([hv.Normal(0, 1)] * 100), 1e-9) is None
