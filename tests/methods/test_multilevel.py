"""Levels that are plain functions, with given costs so that every run is the same."""

import time

import meshio
import numpy as np
import pytest
from scipy.special import ndtr

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.methods.multilevel.allocation import Outlook, allocate, cheapest_chain
from hvrecovery.methods.multilevel.extrapolation import Trend, extrapolated
from support import ROOT, relative_error

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

LAWS = [hv.Uniform(0, 1)] * 3
COSTS = (0.01, 0.16, 2.56)
FRESH = np.random.default_rng(1).random((2000, 3))


def decay(y, steps):
    """u′ = −k u by the trapezoidal rule, after each step."""
    y = np.atleast_2d(y)
    k = (0.5 + 2 * y[:, 0] + y[:, 1] * y[:, 2])[:, None] / steps
    return (1 + y[:, 1:2]) * ((2 - k) / (2 + k)) ** np.arange(steps + 1)


def stepper(steps, calls=None):
    def solve(y):
        if calls is not None:
            calls.append(steps)
        u = decay(y, steps)[0]
        return {"u": hv.Output(u, times=np.linspace(0, 1, steps + 1)), "end": u[-1]}

    return hv.Model(solve, LAWS)


def true_error(s, truth):
    return np.linalg.norm(s(FRESH) - truth) / np.linalg.norm(truth - truth.mean(axis=0))


def solves(s):
    return [level["samples"] for level in s.info["multilevel"]]


def test_longer_time_steps_save_solves_and_a_later_run_reuses_them(tmp_path):
    calls = []
    models = [stepper(steps, calls) for steps in (4, 8, 16, 32)]
    options = {"tolerance": 0.004, "store": tmp_path, "solver": "adaptive"}
    s = hv.multilevel(models[:3], costs=COSTS, **options)
    assert s.info["stopped_by"] == "tolerance"
    assert solves(s)[0] > 2 * solves(s)[2]
    assert np.array_equal(s.axes["time"], np.linspace(0, 1, 17))
    for output, truth in ((s, decay(FRESH, 16)), (s["end"], decay(FRESH, 16)[:, -1])):
        assert output.error_vs_std <= 0.004
        assert 1 / 3 < output.error_vs_std / true_error(output, truth) < 5
    exact = decay(FRESH, 2048)[:, -1]
    assert s["end"].mesh_error == pytest.approx(relative_error(truth, exact), rel=0.3)
    assert s["end"].accuracy.mesh.rate == pytest.approx(2, abs=0.1)
    nodal = np.sqrt(np.mean((s(FRESH) - decay(FRESH, 16)) ** 2, axis=0))
    assert 0.3 < np.median(s.local_error() / nodal) < 5

    calls.clear()
    again = hv.multilevel(models[:3], costs=COSTS, **options)
    assert len(calls) == 3  # the solves that tell each store's model
    assert again.info["samples_reused"] == s.info["samples"]
    assert again(FRESH) == pytest.approx(s(FRESH))
    finer = hv.multilevel(models, costs=(*COSTS, 41), **options)
    assert finer.info["samples_reused"] == s.info["samples"]
    assert finer["end"].mesh_error == pytest.approx(s["end"].mesh_error / 4, rel=0.1)


@pytest.mark.parametrize("flaw", ["unrelated", "noisy"])
def test_a_cheap_level_that_does_not_help_is_dropped(flaw):
    def fine(y):
        return np.exp(y[0] + y[1] / 2)

    def cheap(y):
        return fine(y) + 0.03 * np.sin(1e4 * y[0]) if flaw == "noisy" else 5 * np.sin(9 * y[2])

    models = [hv.Model(each, LAWS) for each in (cheap, fine)]
    s = hv.multilevel(models, tolerance=1e-3, costs=(0.01, 1), solver="adaptive")
    assert [level["dropped"] for level in s.info["multilevel"]] == [True, False]
    assert true_error(s, fine(FRESH.T)) < 2e-3
    assert sum(solves(s)) < 300
    assert (s.mesh_error is None) == (flaw == "unrelated")


@pytest.mark.parametrize("log", [False, True])
def test_unbounded_inputs_and_failed_solves(log):
    laws = [hv.Normal(0, 1), hv.LogNormal(mu=0, sigma=0.3)]

    def response(y, h):
        return np.exp(np.tanh(y[0]) / 2 + h**2 * np.sin(y[0]) / 4) * y[1]

    def level(h):
        def solve(y):
            if (1e3 * y[0] / h) % 1 < 0.05:
                raise RuntimeError("no convergence")
            return hv.Output(response(y, h), log=log)

        return hv.Model(solve, laws)

    s = hv.multilevel([level(1), level(0.5)], samples=[90, 30], solver="adaptive")
    assert [part["minus"] for part in s.parts] == [None, "level 0"]
    assert s.info["samples_failed"] > 0
    assert any(text.startswith("On level 0: ") for text in s.info["warnings"])
    scores = np.random.default_rng(0).standard_normal((20_000, 2))
    points = np.column_stack([scores[:, 0], np.exp(0.3 * scores[:, 1])])
    truth = response(points.T, 0.5)
    assert 1 / 3 < s.error_vs_std * truth.std() / np.sqrt(np.mean((s(points) - truth) ** 2)) < 5
    assert s.std() == pytest.approx(truth.std(), rel=0.05)


@pytest.mark.parametrize("method", ["hv", "mc"])
def test_masked_values_and_missing_numbers(method):
    def level(h):
        def solve(y):
            u = np.ma.array((1 + h**2) * y, mask=[False, h == 1, False])
            u[2] = np.ma.masked if y[0] > 0.5 else u[2]
            return {"u": u, "first": np.nan if y[1] > 0.9 else (1 + h**2) * y[0]}

        return hv.Model(solve, LAWS)

    s = hv.multilevel([level(0.5), level(0.25)], samples=[200, 30], method=method)
    assert s.mean()[:2] == pytest.approx(17 / 32, rel=0.1)
    assert np.isnan(s.mean()[2])
    assert np.isnan(s.local_mesh_error()[2])
    assert s["first"].mean() == pytest.approx(17 / 32, rel=0.1)


def test_monte_carlo_of_an_event_resumes(tmp_path):
    def level(h):
        return hv.Model(
            lambda y: float(y[0] + h**2 * y[1] > 1), [hv.Normal(0, 1), hv.Uniform(0, 1)]
        )

    models = [level(h) for h in (0.8, 0.4, 0.2)]
    options = {"method": "mc", "tolerance": 0.02, "costs": (1, 30, 900), "store": tmp_path}
    m, again = (hv.multilevel(models, **options) for _ in range(2))
    assert again.info["samples"] == again.info["samples_reused"] == m.info["samples"]
    assert again.mean() == pytest.approx(m.mean())
    exact = ndtr(0.04 * np.linspace(0, 1, 101) - 1).mean()
    assert abs(m.mean() - exact) < 3 * m.standard_error() < 3 * 0.02 * 0.38
    assert m.std() == pytest.approx(np.sqrt(exact * (1 - exact)), rel=0.1)
    assert solves(m)[-1] < 1 / 0.02**2 / 3  # a third of what one level would need
    assert m.mesh_error is None  # which a dozen samples of an event cannot tell


def test_the_budget_counts_the_solves_of_all_levels():
    models = [stepper(4), stepper(8)]
    with pytest.warns(hv.AccuracyWarning, match="budget of 45 solves on all levels"):
        s = hv.multilevel(models, tolerance=1e-9, samples=45, costs=(1, 9), solver="adaptive")
    assert s.info["stopped_by"] == "budget"
    assert 40 < s.info["samples"] <= 45


def test_the_allocation_is_that_of_giles():
    spreads, costs = np.array([1, 0.2, 0.05]), np.array([1.0, 8, 64])
    outlook = Outlook(
        errors=lambda n: np.sqrt(np.sum(spreads**2 / n, keepdims=True)),
        solves=lambda n: n,
        seconds=lambda n: float(n @ costs),
    )
    counts = allocate(outlook, np.full(3, 10), 0.01, 10**6)
    least = (spreads @ np.sqrt(costs) / outlook.errors(counts)[0]) ** 2
    assert outlook.errors(counts)[0] <= 0.01
    assert least <= counts @ costs < 1.01 * least
    fewer = allocate(outlook, np.full(3, 10), 0.01, 17_500)
    assert fewer.sum() <= 17_500 < counts.sum()
    assert outlook.errors(fewer)[0] <= 0.01

    def spread(coarse, fine):
        return 1.4 if 1 in (coarse, fine) else 0.1

    assert cheapest_chain(costs, spread, rate=0.5, shares_solves=False) == [0, 2]


@pytest.mark.parametrize("rate", [0.5, 2, 4])
@pytest.mark.parametrize("power", [1, 2])
def test_extrapolation_is_exact_for_a_power_law_on_uneven_levels(rate, power):
    resolutions = np.array([10, 30, 45.0])
    errors = resolutions**-rate
    sizes = (-np.diff(errors**power)) ** (1 / power)
    found = extrapolated(Trend(list(sizes), 2 - power), resolutions, noise=0)
    assert (found.rate, found.factor * sizes[-1]) == pytest.approx((rate, errors[-1]))


def test_accidents_and_logarithms_are_not_taken_for_convergence():
    assert extrapolated(Trend([1, 0.95], 1), [1, 2, 4], noise=0).factor == np.inf
    assert extrapolated(Trend([1, 1e-3], 1), [1, 2, 4], noise=0).factor == pytest.approx(1 / 3)
    assert not extrapolated(Trend([1, 0.1], -1), [1, 2, 4], noise=0).observed
    assert extrapolated(Trend([1e-12, 2e-12], 0), [1, 2, 4], noise=1e-9).factor == 1


def slow(y):
    time.sleep(0.003)
    return y[0] ** 2


def first(y):
    return y[0]


def until(end):
    return hv.Model(lambda y: hv.Output(y * end, times=np.linspace(0, end, 3)), LAWS)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([hv.Model(first, LAWS)], "list of 2 to"),
        ([hv.Model(first, LAWS[:2]), hv.Model(first, LAWS)], "inputs of level 0 and .* 2 and 3"),
        ([hv.Model(first, [hv.Uniform(0, 2)]), hv.Model(first, LAWS[:1])], "the law of 'y0' is"),
        ([hv.Model(first, LAWS), stepper(4)], "outputs of level 0 and level 1 .* u; and u, end"),
        ([hv.Model(np.diff, LAWS), hv.Model(np.abs, LAWS)], r"shapes are \(2,\) and \(3,\)"),
        ([until(1), until(3)], "time runs from 0 to 1, and from 0 to 3"),
        ([stepper(8), stepper(4)], "wrong order: 'u' has 8 steps on level 0, and 4"),
        ([hv.Model(slow, LAWS), hv.Model(first, LAWS)], "wrong order: a solve takes"),
        ([stepper(4), stepper(4)], "the very same results"),
    ],
)
def test_levels_that_do_not_belong_together_are_refused(models, message):
    with pytest.raises(hv.InputError, match=message):
        hv.multilevel(models)


def test_fit_pairs_shuffled_files_of_several_meshes(tmp_path, capsys):
    def field(y, x):
        return np.exp(-(1 + y[..., :1]) * x) * (1 + y[..., 1:2])

    random = np.random.default_rng(0)
    points = random.random((60, 2))
    words = []
    for cells, count in ((5, 60), (11, 20), (24, 12)):
        x = np.linspace(0, 1, cells + 1)
        lines = np.column_stack([np.arange(cells), np.arange(1, cells + 1)])
        files = [tmp_path / f"{cells}.{suffix}" for suffix in ("csv", "npy", "vtu")]
        own = random.permutation(points[:count])
        np.savetxt(files[0], own, f"%.{4 + cells // 4}g", ",")
        np.save(files[1], field(own, x))
        meshio.write(files[2], meshio.Mesh(np.pad(x[:, None], [(0, 0), (0, 2)]), [("line", lines)]))
        words += ["--coarser", *files] if cells < 24 else [*files[:2], "--mesh", files[2]]
    words = [*words[-4:], *words[:-4], "--uniform", 0, 1, "--solver", "adaptive"]
    assert main(["fit", *map(str, words), "--out", str(tmp_path / "out")]) == 0
    assert "from its correction to level" in capsys.readouterr().out
    s = hv.load(tmp_path / "out" / "surrogate.h5")
    assert relative_error(s(FRESH[:, :2]), field(FRESH[:, :2], x)) < 3 * s.error_estimate < 1e-3
    dense = np.linspace(0, 1, 2401)
    joined = np.array([np.interp(dense, x, field(y, x)) for y in FRESH[:200, :2]])
    assert 0.5 < s.mesh_error / relative_error(joined, field(FRESH[:200, :2], dense)) < 2
    with pytest.raises(hv.InputError, match="level 0 and level 1 have 0 points in common"):
        hv.fit(points, points, inputs=LAWS[:2], coarser=[(points / 2 + 0.2, points)], check=False)


def test_a_stored_surrogate_keeps_its_mesh_errors():
    s = hv.load(ROOT / "tests" / "stored" / "multilevel-2.h5")  # of (1 + h²) y, and of y log h
    assert s.mean() == pytest.approx([17 / 32] * 2)
    assert (s.mesh_error, s.mesh_error_vs_std) == pytest.approx((1 / 17, 1 / 17))
    assert s.local_mesh_error() == pytest.approx([3**-0.5 / 16] * 2, rel=0.3)
    assert s["peak"].mesh_error == np.inf
    assert "does not converge" in s["peak"].cautions()[0].text
