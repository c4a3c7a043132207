"""Designs of blocks are fitted with an honest error, and clipped draws are named."""

import numpy as np
import pytest
from scipy import stats

import hvrecovery as hv

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")


def saltelli(chance, count, dimension):
    unit = stats.qmc.Sobol(2 * dimension, rng=chance).random(count)
    a, b = np.hsplit(unit, 2)
    mixed = [np.where(own, b, a) for own in np.eye(dimension, dtype=bool)]
    return np.stack([a, *mixed, b], axis=1).reshape(-1, dimension)


def morris(chance, count, dimension):
    points = []
    for start in chance.integers(4, size=(count, dimension)):
        points.append(start)
        for j in chance.permutation(dimension):
            points.append((points[-1] + 2 * np.eye(dimension)[j]) % 4)
    return np.array(points) / 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("design", "count"), [(saltelli, 32), (morris, 20)])
def test_a_block_stays_in_one_fold(design, count, seed):
    """Nothing predicts this response, but a point's neighbours in its block share most of it."""
    chance = np.random.default_rng(seed)
    points = chance.permutation(design(chance, count, 8))
    noise = np.sin(1e4 * points[:, :3].prod(axis=1) + 1e3 * points[:, :3] @ [1, 2.1, 3.3])
    s = hv.fit(
        points, {"rough": noise, "plane": points @ np.arange(8)}, inputs=[hv.Uniform(0, 1)] * 8
    )
    assert s.error_vs_std > 0.8
    assert s["plane"].sobol().total == pytest.approx(np.arange(8) ** 2 / 140, abs=1e-6)
    assert "dependent" not in str(s.info["warnings"])


def test_blocks_from_another_law_are_still_refused():
    points = saltelli(np.random.default_rng(0), 64, 3) ** 3
    with pytest.raises(hv.InputError, match="do not follow their stated law"):
        hv.fit(points, points[:, 0], inputs=[hv.Uniform(0, 1)] * 3)


@pytest.mark.parametrize("seed", range(4))
def test_clipped_draws_are_named(seed):
    points = np.random.default_rng(seed).normal(size=(200, 2)).clip(-1.3, 1.3)
    law = hv.Truncated(hv.Normal(0, 1), lower=-1.3, upper=1.3)
    s = hv.fit(points, points[:, 0], inputs=[law] * 2)
    assert (
        f"{np.sum(np.abs(points[:, 0]) == 1.3)} values of y0 (-1.3 or 1.3)" in s.info["warnings"][0]
    )
    assert s.std() == pytest.approx(stats.truncnorm(-1.3, 1.3).std())
    with pytest.raises(hv.InputError, match="those draws were clipped"):
        hv.fit(points.clip(-0.5, 0.5), points[:, 0], inputs=[hv.Normal(0, 1)] * 2)
