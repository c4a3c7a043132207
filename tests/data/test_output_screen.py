"""Fill values, masks, wild runs and events in what a model returns."""

import numpy as np
import pytest

import hvrecovery as hv

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
LAWS = [hv.Uniform(-1, 1)] * 2
METHODS = {
    "hv": (hv.recover, {"samples": 20, "solver": "adaptive", "test_samples": 10}, 1e-9),
    "sc": (hv.collocate, {"adaptive": True, "samples": 40}, 1e-9),
    "mc": (hv.monte_carlo, {"samples": 256, "design": "sobol"}, 0.02),
}


def run(method, solve, comm=None, **more):
    function, options, accuracy = METHODS[method]
    return function(hv.Model(solve, LAWS), comm=comm, **options | more), accuracy


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fill", [1e16, 1e30])
def test_a_fill_value_erases_nothing(comm, method, fill):
    s, accuracy = run(method, lambda y: np.array([y[0], y[1], fill]), comm)
    assert s.std() == pytest.approx([3**-0.5, 3**-0.5, 0], rel=accuracy)
    if method == "hv":
        assert s.sobol().total == pytest.approx([0.5, 0.5])
    assert ("looks like a marker" in str(s.info["warnings"])) == (fill >= 1e20)


def test_a_huge_value_with_rounding_noise_erases_nothing():
    y = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    u = np.column_stack([np.abs(y[:, 0]), np.where(y[:, 1] > 0, 1e18, np.nextafter(1e18, 0))])
    s = hv.fit(y, u, inputs=LAWS, solver="adaptive")
    assert np.ptp(u[:, 1]) > 1
    assert s.std() == pytest.approx([12**-0.5, 0], rel=0.15)
    assert s.error_vs_std > 0.01


def test_values_that_a_users_norm_cannot_see_are_said():
    s, _ = run("hv", lambda y: hv.Output(np.array([1e10 * y[0], y[1]]), norm=np.ones(2)))
    assert "1 of its values vary by about a millionth" in s.info["warnings"][0]


def wet_cells(y):
    return np.ma.array([y[0], 1e30, y[1], y[0] + 5], mask=[False, True, False, y[0] > 0.6])


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("method", METHODS)
def test_masked_values_are_missing_also_from_a_store(comm, shared_path, method):
    for reused in (False, True):
        s, accuracy = run(method, wet_cells, comm, store=shared_path / "store")
        assert s.std()[:3] == pytest.approx([3**-0.5, np.nan, 3**-0.5], rel=accuracy, nan_ok=True)
        assert s.std()[3] == pytest.approx(np.nan if method == "sc" else 0.462, 0.1, nan_ok=True)
        assert (bool(s.info["samples_reused"]), s.info["samples_failed"]) == (reused, 0)
        (warning,) = s.info["warnings"]
        assert (
            "masked in some runs" if method == "sc" else "1 value of it may be missing"
        ) in warning
    if method != "mc":
        s.save(shared_path / "s.h5")
        values = hv.load(shared_path / "s.h5")([0.1, 0.2])
        assert values == pytest.approx(
            [0.1, np.nan, 0.2, np.nan if method == "sc" else 5.1], nan_ok=True
        )


@pytest.mark.parametrize("method", ["hv", "mc"])
def test_a_wild_run_is_named(method):
    calls = []

    def solve(y):
        calls.append(y)
        return 1e10 if len(calls) == 9 else 5 + y[0]  # the first call is no sample's

    s, _ = run(method, solve)
    assert "1e+10 at sample 7" in s.info["warnings"][0]


def test_a_wild_run_in_a_table_is_named():
    y = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    s = hv.fit(y, np.where(np.arange(20) == 7, 1e10, y[:, 0]), inputs=LAWS, solver="adaptive")
    assert "1e+10 at sample 7" in s.info["warnings"][0]


@pytest.mark.parametrize("design", ["random", "sobol", "latin", "weighted"])
@pytest.mark.parametrize("probability", [1e-9, 0.245])
def test_an_event_never_has_a_standard_error_of_zero(design, probability):
    event = hv.Model(lambda y: float(y[0] < probability), [hv.Uniform(0, 1)])
    for seed in range(5):
        found = hv.monte_carlo(event, samples=256, design=design, seed=seed)
        assert found.mean_error() == pytest.approx(found.standard_error())
        assert abs(found.mean() - probability) < 5 * found.standard_error()
        assert bool(found.info["warnings"]) == (found.mean() == 0)


def test_weighted_monte_carlo_resolves_a_rare_event():
    model = hv.Model(lambda y: {"rare": float(y[0] > 3.5), "y": y[0]}, [hv.Normal(0, 1)])
    found = hv.monte_carlo(model, samples=4000, design="weighted")
    assert found.mean() == pytest.approx(2.326e-4, abs=4 * found.standard_error())
    assert found.standard_error() < 6e-5
    assert found["y"].std() == pytest.approx(1, rel=0.04)


def test_a_few_weighted_hits_do_not_tell_their_own_error():
    model = hv.Model(lambda y: y[0] > 3, [hv.Normal(0, 1)] * 2)
    for seed in range(20):
        found = hv.monte_carlo(model, samples=128, design="weighted", seed=seed)
        assert abs(found.mean() - 1.35e-3) < 4 * found.standard_error()
