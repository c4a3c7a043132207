"""Curves whose features move, against their closed forms."""

import json

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.stats import norm

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.parallel.comm import SERIAL
from support import points_of

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

LAWS = [hv.Normal(0, 1), hv.Uniform(-1, 1), hv.Uniform(-1, 1)]
POINTS = hv.Inputs.of(LAWS).quantile(np.random.default_rng(0).random((60, 3)))
T = np.linspace(0, 1, 121)
UNEVEN = np.r_[np.linspace(0, 0.45, 70), np.linspace(0.46, 1, 50)]
HERTZ = np.geomspace(1, 1e3, 150)


def front(y, t=T):
    return (1 + y[:, 2:] / 5) * np.tanh((t - 0.5 - 0.08 * y[:, :1] - 0.05 * y[:, 1:2]) / 0.03)


def ringing(y):
    return np.exp(-(2 + y[:, 1:2] / 2) * T) * np.sin(40 * np.exp(0.08 * y[:, :1]) * T)


def peak(y):
    ratio = HERTZ / (30 * np.exp(0.4 * y[:, :1]))
    return 1 / np.hypot(1 - ratio**2, ratio * (0.2 + 0.03 * y[:, 1:2])) - 1


def pulse(y):
    times = np.linspace(0.3, 0.6, 5)[:, None]
    centres = times * np.exp(0.12 * y[:, :1, None])
    return np.exp(-(((T - centres) / (0.03 + 0.005 * y[:, 1:2, None])) ** 2))


def true_error(s, truth):
    points = points_of(s, 1000)
    values = truth(points)
    return np.linalg.norm(s(points) - values) / np.linalg.norm(values - values.mean(axis=0))


CASES = {
    "shifted along index": (front, None),
    "shifted along time": (lambda y: front(y, UNEVEN), {"time": UNEVEN}),
    "shifted along depth": (lambda y: front(y, T[::-1]), {"depth": T[::-1]}),
    "stretched along time": (ringing, {"time": T}),
    "stretched along frequency": (peak, {"frequency": HERTZ}),
    "stretched along index 1": (pulse, None),
    "stretched along index 0": (lambda y: pulse(y).swapaxes(1, 2), None),
}


@pytest.mark.parametrize("how", CASES)
def test_the_default_aligns_what_moves(how):
    truth, axes = CASES[how]
    s = hv.fit(POINTS, truth(POINTS), inputs=LAWS, axes=axes)
    assert s.fit_info["solver"].endswith(how)
    assert true_error(s, truth) < min(0.02, 3 * s.error_vs_std)


def test_a_fronts_statistics_equal_their_closed_forms():
    def truth(y):
        return np.tanh((T - 0.5 - 0.1 * y[:, :1]) / 0.02)

    s = hv.fit(POINTS, truth(POINTS), inputs=LAWS)
    assert s.exceedance(0) == pytest.approx(norm.cdf(T, 0.5, 0.1), abs=0.005)
    assert s.quantile(0.95) == pytest.approx(truth(norm.ppf([[0.05]]))[0], abs=0.03)
    assert s.sobol().total == pytest.approx([1, 0, 0], abs=0.01)


def test_what_no_solve_has_moved_stays_still():
    s = hv.fit(POINTS, np.maximum(front(POINTS), 0), inputs=LAWS)
    assert "along" in s.fit_info["solver"]
    assert not s.std()[:20].any()
    assert not s.sobol().total_field[:, :20].any()


def test_a_risk_allows_for_the_error_at_a_moving_peak():
    def sharp(y):
        ratio = T / (0.5 * np.exp(0.08 * y[:, :1]))
        return 1 / np.hypot(1 - ratio**2, ratio * (0.05 + 0.01 * y[:, 1:2]))

    s = hv.fit(POINTS, sharp(POINTS), inputs=LAWS)
    limit = np.quantile(sharp(points_of(s, 40_000)).max(axis=1), 0.98)
    low, high = hv.probability(s, above=limit).interval
    assert low < 0.02 < high


def test_polynomials_are_aligned_when_asked_and_nothing_is_when_forbidden():
    s = hv.fit(POINTS, front(POINTS), inputs=LAWS, solver="polynomial", align=True)
    assert s.fit_info["solver"] == "polynomial, shifted along index"
    assert true_error(s, front) < 0.02
    for options in ({"align": False}, {"solver": "polynomial"}):
        plain = hv.fit(POINTS, front(POINTS), inputs=LAWS, **options)
        assert plain.approximation.response.kind != "aligned"


@pytest.mark.parametrize(("least", "period"), [(-np.pi, 2 * np.pi), (0, 360)])
def test_a_wrapped_phase_is_unwrapped(least, period):
    def phase(y):
        turns = 0.5 + y[:, 2:] / 10 - T * (3 + y[:, :1] / 5) + y[:, 1:2] * T**2 / 4
        return least + period * (turns % 1)

    s = hv.fit(POINTS, phase(POINTS), inputs=LAWS)
    assert "unwrapped" in s.fit_info["solver"]
    fresh = points_of(s, 200)
    assert np.quantile(np.abs(s(fresh) - phase(fresh)), 0.99) < 1e-3 * period


@pytest.mark.ranks(1, 2, 3)
def test_a_series_of_masked_fields_is_aligned_on_any_ranks(comm):
    def series(y):
        values = front(y)[..., None] * [1, 2, 1, -1] + y[:, 1:2, None] * [0, 0.1, 0, 0.3]
        values[..., 2] = np.nan
        return values

    options = {"inputs": LAWS, "axes": {"time": T}}
    s, alone = (hv.fit(POINTS, series(POINTS), comm=each, **options) for each in (comm, SERIAL))
    fresh = points_of(s, 20)
    assert s.fit_info["solver"].endswith("along time")
    assert s(fresh) == pytest.approx(series(fresh), abs=0.05, nan_ok=True)
    assert s(fresh) == pytest.approx(alone(fresh), abs=1e-5, nan_ok=True)


@pytest.mark.ranks(1, 3)
def test_a_front_is_moved_across_an_irregular_mesh(comm, shared_path):
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 30)] * 2), axis=2).reshape(-1, 2)
    nodes = grid + 0.03 * np.sin(np.pi * grid) * np.sin(9 * grid[:, ::-1])
    if not comm.rank:
        cells = [("triangle", Delaunay(nodes).simplices)]
        meshio.write_points_cells(shared_path / "m.vtu", np.pad(nodes, [(0, 0), (0, 1)]), cells)
    comm.bcast(None)

    def field(y):
        x, height = nodes.T
        return np.tanh(
            (height + (x - 0.5) ** 2 * (0.4 + y[:, 1:2] / 5) - 0.5 - y[:, :1] / 9) / 0.05
        )

    options = {"inputs": LAWS, "mesh": shared_path / "m.vtu", "comm": comm}
    s, plain = (hv.fit(POINTS, field(POINTS), align=each, **options) for each in (None, False))
    assert s.fit_info["solver"].endswith("along y")
    assert true_error(s, field) < min(true_error(plain, field) / 2, 3 * s.error_vs_std)


def test_levels_of_a_front_add_up():
    def level(width):
        return hv.Model(lambda y: front(y[None] + width)[0], LAWS)

    s = hv.multilevel([level(0.01), level(0)], samples=[80, 20], costs=[1, 10])
    assert true_error(s, front) < min(0.03, 3 * s.error_vs_std)


def test_levels_of_a_product_are_fitted_in_the_logarithm():
    def level(power):
        return hv.Model(lambda y: np.exp(power * y[0] + y[1] / 2), LAWS)

    s = hv.multilevel([level(0.9), level(1)], samples=[40, 15], costs=[1, 10])
    assert s.mean() == pytest.approx(np.exp(0.5) * 2 * np.sinh(0.5), rel=1e-3)


@pytest.mark.parametrize("axis", [np.r_[T[:60], T[59:-1]], np.r_[T[:60], T[60::-1] + 1e-3]])
def test_an_axis_that_repeats_or_turns_back_is_not_aligned(axis):
    options = {"inputs": LAWS, "axes": {"load": axis}}
    assert "along" not in hv.fit(POINTS, front(POINTS), **options).fit_info["solver"]
    with pytest.raises(hv.InputError, match="the axis 'load' repeats or turns back"):
        hv.fit(POINTS, front(POINTS), align=True, **options)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (POINTS[:, 0], {"align": True}, "there is no axis to align along"),
        (front(POINTS), {"align": "time"}, "no axis 'time' to align along; it has index"),
        (POINTS, {"align": True}, "has 3 steps"),
        (front(POINTS), {"align": 1.5}, "True, False or an axis's name"),
        (front(POINTS), {"align": True, "order": 2}, "bpdn cannot use align"),
    ],
)
def test_what_cannot_be_aligned_is_refused(values, options, message):
    with pytest.raises(hv.InputError, match=message):
        hv.fit(POINTS, values, inputs=LAWS, **options)


def test_the_command_says_what_won_and_obeys_its_flags(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("hvrecovery.report.plots.Pictures.drawings", lambda *_: [])
    monkeypatch.chdir(tmp_path)
    points = np.random.default_rng(0).uniform(-1, 1, (40, 3))
    np.save("y.npy", points)
    np.save("u.npy", 2 + front(points))
    words = ["fit", "y.npy", "u.npy", "--uniform", "-1", "1", "--out", "out"]
    assert main(words) == 0
    assert "shifted along index" in capsys.readouterr().out.split("best fit")[1].splitlines()[0]
    assert main([*words, "--no-align", "--log", "--solver", "kernel"]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["response"], summary["fields"]["u"]["log"]) == ("kernel", True)
