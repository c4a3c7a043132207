"""The default's points: the design that a store keeps, and the ones that a kernel chooses."""

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.parallel.comm import SERIAL
from support import points_of

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")


def bump(y):
    return 1 / (1 + (y[..., 0] + y[..., 1] / 2) ** 2 + (y[..., 2] - y[..., 1]) ** 2 / 2)


MODEL = hv.Model(bump, [hv.Normal(0, 1)] * 3)


def stored(folder):
    return set(map(tuple, hv.read_store(folder).points.round(9)))


def test_chosen_points_lower_the_error_and_count_in_no_moment():
    chosen, plain = (hv.recover(MODEL, samples=100, design=each) for each in (None, "random"))
    fresh = points_of(chosen, 20_000)
    errors = [np.std(s(fresh) - bump(fresh)) / bump(fresh).std() for s in (chosen, plain)]
    assert errors[0] < min(errors[1] / 1.5, 3 * chosen.error_vs_std)
    assert (chosen.info["samples_chosen"], chosen.info["settings"]["design"]) == (38, "weighted")
    assert "samples_chosen" not in plain.info
    assert chosen.sample_mean() == pytest.approx(bump(fresh).mean(), abs=0.08)


@pytest.mark.parametrize("seed", [0, 4])
def test_the_estimate_sees_the_ends_of_a_ridge_where_the_chosen_points_lie(seed):
    def steep(y):
        return np.arctan(8 * (y[..., 0] - y[..., 1] + 0.2 * y[..., 2]))

    laws = [hv.Uniform(0, 1), hv.Uniform(0, 1), hv.Normal(0, 1)]
    s = hv.recover(hv.Model(steep, laws), samples=150, seed=seed)
    fresh = points_of(s, 50_000)
    assert np.std(s(fresh) - steep(fresh)) < 3 * s.error_vs_std * s.std()


@pytest.mark.ranks(1, 2, 3)
def test_a_run_resumes_and_extends_on_any_ranks(comm, shared_path):
    hv.recover(MODEL, samples=60, store=shared_path / "a", comm=comm)
    longer = hv.recover(MODEL, samples=90, store=shared_path / "a", comm=comm)
    alone = hv.recover(MODEL, samples=90, comm=SERIAL)
    assert longer.info["samples_reused"] == 60
    fresh = points_of(alone, 10)
    assert longer(fresh) == pytest.approx(alone(fresh), rel=1e-5)


def test_a_tolerance_or_other_settings_lose_no_stored_solve(tmp_path):
    first = hv.recover(MODEL, samples=100, store=tmp_path)
    assert first.info["samples_chosen"]
    for options in ({"log": True}, {"solver": "polynomial"}, {"tolerance": 1e-9}):
        again = hv.recover(MODEL, samples=100, store=tmp_path, **options)
        assert again.info["samples_reused"] == 100


@pytest.mark.parametrize("design", [None, "random", "sobol"])
def test_a_store_keeps_its_design_and_a_job_array_its_points(tmp_path, design):
    hv.solve_samples(MODEL, samples=80, start=40, store=tmp_path, design=design)
    hv.solve_samples(MODEL, samples=80, stop=40, store=tmp_path)
    before = stored(tmp_path)
    for method in (hv.recover, hv.monte_carlo):
        result = method(MODEL, samples=80, store=tmp_path)
        assert result.info["settings"]["design"] == (design or "weighted")
    assert stored(tmp_path) == before


def test_weighted_solves_are_reused_under_other_laws(tmp_path):
    hv.monte_carlo(MODEL, samples=400, design="weighted", store=tmp_path)
    moved = hv.Model(bump, [hv.Normal(0.3, 1), hv.Normal(0, 0.8), hv.Normal(0, 1)])
    result = hv.monte_carlo(moved, samples=400, store=tmp_path, reuse=True)
    assert 250 < result.info["samples_reused"] < 400
    fresh = points_of(result, 100_000)
    assert abs(result.mean() - bump(fresh).mean()) < 3 * result.standard_error()
