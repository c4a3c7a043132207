"""Outputs that are made from others, and peaks that come from their fields."""

import numpy as np
import pytest
from firedrake import Function, FunctionSpace, TestFunction, UnitIntervalMesh, ds, dx, sqrt
from scipy import stats

import hvrecovery as hv

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

T = np.linspace(0, 2, 9)
LAWS = [hv.Uniform(0.5, 1.5), hv.Uniform(1, 2)]
MANY = np.random.default_rng(0).uniform([0.5, 1], [1.5, 2], (2000, 2))


def pulse(y):
    return y[1] * np.exp(-((T - y[0]) ** 2))


def crossing(curve):
    return np.interp(1, curve[:3], T[:3], left=np.nan, right=np.nan)


def recovered(comm=None, **options):
    model = hv.Model(lambda y: {"T": hv.Output(pulse(y), times=T), "b": y[1]}, LAWS)
    return hv.recover(model, **{"samples": 60, "solver": "adaptive", "comm": comm} | options)


def true_error(output, function):
    truth = np.array([function({"T": pulse(y), "b": y[1]}) for y in MANY])
    kept = ~np.isnan(truth)
    return np.sqrt(np.mean((output(MANY) - truth)[kept] ** 2) / np.nanvar(truth, axis=0).mean())


EXACT = {
    "peak": lambda o: float(o["T"].max()),
    "least in a part": lambda o: o["T"][2:7].min(),
    "amplitude": lambda o: np.abs(o["T"][:4] * [1, -1, 1, -1]).max(),
    "margin": lambda o: 2 * o["b"] - o["T"].mean(),
    "rises": lambda o: np.diff(o["T"]),
}


@pytest.mark.ranks(1, 2, 3)
def test_peaks_and_linear_functions_are_kept_exactly(comm, shared_path):
    s = recovered(comm)
    for name, function in EXACT.items():
        assert s.derive(name, function) is s[name]
    s.save(shared_path / "s.h5")
    loaded = hv.load(shared_path / "s.h5", comm=comm)
    fitted = [
        {"T": curve, "b": b} for curve, b in zip(s(MANY[:50]), s["b"](MANY[:50]), strict=True)
    ]
    for name, function in EXACT.items():
        assert loaded[name](MANY[:50]) == pytest.approx(
            np.array(list(map(function, fitted))), abs=1e-9
        )
        assert loaded[name].error_vs_std == s[name].error_vs_std
        assert max(true_error(loaded[name], function), s[name].error_vs_std) < 1e-7


def test_a_peak_of_the_field_beats_its_own_fit_and_serves_as_an_output():
    peak = recovered().derive("peak", EXACT["peak"])
    direct = hv.recover(hv.Model(lambda y: pulse(y).max(), LAWS), samples=60, solver="adaptive")
    assert true_error(peak, EXACT["peak"]) < true_error(direct, EXACT["peak"]) / 5
    rough = recovered(samples=15).derive("peak", EXACT["peak"])
    assert 0.1 < true_error(rough, EXACT["peak"]) / rough.error_vs_std < 3
    truth = np.array([pulse(y).max() for y in MANY])
    assert hv.probability(peak, above=1.8).estimate == pytest.approx(np.mean(truth > 1.8), abs=0.02)
    assert peak.given(y0=1.0).mean() == pytest.approx(1.5, abs=0.005)


@pytest.mark.slow
@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    "function", [lambda o: np.log(o["T"]) * o["b"], lambda o: crossing(o["T"])]
)
def test_any_other_function_is_fitted_and_may_be_missing(comm, shared_path, function):
    recovered(comm).derive("new", function).save(shared_path / "s.h5")
    output = hv.load(shared_path / "s.h5", comm=comm)
    truth = np.array([function({"T": pulse(y), "b": y[1]}) for y in MANY])
    assert true_error(output, function) < min(0.1, 3 * output.error_vs_std)
    assert output.chance_missing() == pytest.approx(np.isnan(truth).mean(axis=0), abs=0.15)
    assert output.mean() == pytest.approx(np.nanmean(truth, axis=0), abs=0.3 * np.nanstd(truth))


def test_a_smooth_function_of_a_poorly_fitted_field_is_fitted_to_the_solves():
    model = hv.Model(lambda y: y[1] * np.array([np.sin(300 * y[0]), np.cos(300 * y[0])]), LAWS)
    s = hv.recover(model, samples=30, solver="adaptive")
    assert s.derive("length", lambda o: np.hypot(*o["u"]))(MANY) == pytest.approx(MANY[:, 1])


@pytest.mark.slow
def test_an_event_that_no_solve_has_met_gets_its_statistics_from_the_sources():
    s = hv.recover(
        hv.Model(lambda y: y[0] + y[1], [hv.Normal(0, 1)] * 2), samples=12, design="random"
    )
    flag = s.derive("flag", lambda o: o["u"] > 3.2)
    truth = stats.norm.sf(3.2 / 2**0.5)
    assert flag.mean() == pytest.approx(truth, rel=0.2)
    assert flag.mean_interval()[0] < truth < flag.mean_interval()[1]


def test_a_method_without_kept_solves_carries_its_error_over():
    s = recovered().with_inputs(y1=hv.Uniform(1, 1.5))
    assert s.error_vs_std / 3 < s.derive("peak", EXACT["peak"]).error_vs_std < 10 * s.error_vs_std


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("T", EXACT["peak"], "the model has an output named 'T'"),
        ("new", lambda o: o["heat"], "reads the output 'heat'; there are T, b"),
        ("new", lambda o: 1.0, "reads none of them"),
        ("new", lambda o: str(o["b"]), "must return real numbers"),
        ("new", lambda o: o["T"][o["T"] > 1], "changed its shape"),
        ("new", lambda o: np.sqrt(-o["b"]), "NaN at every point"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused(name, function, message):
    s = recovered(samples=12)
    with pytest.raises(hv.InputError, match=message):
        s.derive(name, function)
    assert list(s.outputs) == ["T", "b"]


def rod(comm):
    """Its ends have the temperatures (2a + b) / 3k and (a + 2b) / 3k."""
    V = FunctionSpace(UnitIntervalMesh(6, comm=comm), "CG", 1)
    u, v = Function(V), TestFunction(V)
    y = hv.Parameters(a=hv.Normal(10, 1), b=hv.Normal(9, 1), k=hv.Uniform(0.99, 1.01))
    F = y["k"] * (u.dx(0) * v.dx(0) * dx + u * v * ds) - y["a"] * v * ds(1) - y["b"] * v * ds(2)
    outputs = {"peak": hv.Maximum(u), "least": hv.Minimum(2 * u), "size": sqrt(u * u) * ds(1)}
    return hv.Problem(F, u, y, outputs=outputs)


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("method", [hv.recover, hv.reduce])
def test_maximum_and_minimum_come_from_the_field(comm, shared_path, method):
    options = {"draws": 256} if method is hv.reduce else {"solver": "adaptive"}
    s = method(rod, samples=40, comm=comm, **options)
    s.derive("again", lambda o: o["u"].max())
    s.save(shared_path / "s.h5")
    s = hv.load(shared_path / "s.h5")
    assert list(s.outputs) == ["u", "peak", "least", "size", "again"]
    points = s.inputs.quantile(np.random.default_rng(0).random((200, 3)))
    ends = points[:, :2] @ [[2, 1], [1, 2]] / (3 * points[:, 2:])
    assert s["peak"](points) == pytest.approx(ends.max(axis=1), abs=1e-4)
    assert s["again"](points) == pytest.approx(ends.max(axis=1), abs=1e-4)
    assert s["least"](points) == pytest.approx(2 * ends.min(axis=1), abs=1e-4)
    assert s["peak"].gradient([12, 9, 1]) == pytest.approx([2 / 3, 1 / 3, -11], abs=0.01)


@pytest.mark.slow
@pytest.mark.ranks(1, 2)
def test_a_risk_of_an_output_on_the_mesh_is_found_by_reduced_solves(comm, shared_path):
    r = hv.reduce(rod, samples=12, draws=256, comm=comm)
    r.derive("square", lambda o: o["peak"] ** 2)
    r.save(shared_path / "r.h5")
    r = hv.load(shared_path / "r.h5", problem=rod, comm=comm)
    assert r["square"]([12, 9, 1]) == pytest.approx(121, 1e-3)
    risk = hv.probability(r, output="size", above=12.5)
    truth = stats.norm(29 / 3, 5**0.5 / 3).sf(12.5 * np.linspace(0.99, 1.01, 101)).mean()
    assert 0.7 * truth < risk.interval[0] < truth < risk.interval[1] < 1.4 * truth
    assert (risk.samples, risk.warnings) == (0, [])
