"""Small probabilities and extreme quantiles, against closed forms."""

import json
import math
import warnings

import meshio
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hvrecovery as hv
from hvrecovery.analysis.risk.region import Integrator
from hvrecovery.analysis.risk.variables import Variables
from hvrecovery.cli import main
from hvrecovery.parallel.comm import SERIAL
from reliability import CASES, OTHERS, normals
from simulators import calls, study
from support import ROOT

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(beyond all solves|tails limit|never uses|budget|only a bound)"
)


def holds(risk, truth, within=0.1, span=2.0):
    low, high = risk.interval
    assert low <= truth <= high
    assert abs(risk.estimate / truth - 1) < within
    assert high / low < span


@pytest.mark.parametrize(
    ("dimension", "margin", "truth"),
    [
        (300, lambda u: u.sum(axis=1) / 300**0.5 - 6, stats.norm.sf(6)),
        (5, lambda u: np.abs(u).max(axis=1) - 4.5, 1 - (1 - 2 * stats.norm.sf(4.5)) ** 5),
        (2, lambda u: np.maximum(u[:, 0] - 4.5, 20 * (u[:, 1] - 4)), stats.norm.sf([4, 4.5]).sum()),
        (60, lambda u: np.sum(u**2, axis=1) - 110, stats.chi2(60).sf(110)),
        (1, lambda u: np.floor(u[:, 0]) - 3.5, stats.norm.sf(4)),
    ],
    ids=["plane", "box", "late branch", "sphere", "steps"],
)
def test_the_probability_of_a_cheap_margin(dimension, margin, truth):
    variables = Variables(hv.Inputs.of(normals(dimension)))
    region = Integrator(variables, 0, SERIAL, 200_000).region(margin)
    assert abs(math.log(region.probability / truth)) < 1.5 * region.log_half_width < 0.3


def test_four_branches_are_all_found():
    case = CASES["four branches"]
    risk = hv.probability(case.model(), below=0, samples=case.budget)
    holds(risk, case.probability)
    assert risk.samples <= case.budget
    distances = [np.linalg.norm(point) for _, point in risk.regions]
    assert np.allclose(distances, [3, 3, 3.5, 3.5], atol=0.1)
    assert np.allclose([share for share, _ in risk.regions], [0.4, 0.4, 0.1, 0.1], atol=0.05)


def test_a_branch_that_the_usual_points_hardly_show():
    case = OTHERS["hidden branch"]
    holds(hv.probability(case.model(), below=0, samples=case.budget), case.probability)


LOAD_AND_STRENGTH = hv.Inputs.of(
    {
        "load": hv.LogNormal(mu=0, sigma=0.3),
        "strength": hv.LogNormal(mu=1.5, sigma=0.15),
        "idle": hv.Uniform(0, 1),
    },
    correlation={("load", "strength"): 0.3},
)
SPREAD = math.sqrt(0.3**2 + 0.15**2 - 2 * 0.3 * 0.3 * 0.15)


@pytest.mark.ranks(1, 2, 3)
def test_load_minus_strength_on_any_ranks_and_from_the_store(comm, shared_path):
    model = hv.Model(lambda y: {"S": y["load"], "R": y["strength"]}, LOAD_AND_STRENGTH)
    question = {
        "output": lambda o: o["S"] - o["R"],
        "above": 0,
        "samples": 100,
        "store": shared_path,
    }
    risk = hv.probability(model, **question, comm=comm)
    holds(risk, stats.norm.sf(1.5 / SPREAD))
    assert risk.most_likely["load"] == pytest.approx(risk.most_likely["strength"], rel=0.02)
    assert risk.importance[2] < 0.01
    if comm.rank == 0:
        again = hv.probability(model, **question, comm=SERIAL)
        assert again.info["samples_reused"] == again.samples == risk.samples
        assert again.estimate == pytest.approx(risk.estimate, rel=1e-6)


X = np.linspace(0, 1, 2001)


def waves(y):
    """Each value is normal. The first is near the limit, and never varies."""
    field = y[0] * np.cos(2 * np.pi * X) + y[1] * np.sin(2 * np.pi * X)
    field[0] = 3.99
    return field


@pytest.fixture(scope="module")
def wave_surrogate():
    return hv.recover(hv.Model(waves, normals(2)), samples=30, solver="adaptive")


def test_a_field_anywhere_and_in_a_region(wave_surrogate):
    anywhere = hv.probability(wave_surrogate, above=4)
    holds(anywhere, math.exp(-8), 0.05, span=50)  # the limit lies beyond the solves
    assert anywhere.info["beyond_solves"]
    assert anywhere.interval[1] > 5 * anywhere.estimate
    assert anywhere.location[0] == 0
    assert anywhere.location[1:].mean() == pytest.approx(stats.norm.sf(4) / math.exp(-8), rel=0.1)
    quarter = hv.probability(wave_surrogate, below=-4, where=(X > 0) & (X <= 0.25))
    holds(quarter, math.exp(-8) / 4 + stats.norm.sf(4), 0.05, span=55)
    assert not quarter.location[X > 0.25].any()
    holds(hv.probability(hv.Model(waves, normals(2)), above=4, samples=100), math.exp(-8))


def test_a_field_that_was_fitted_in_its_logarithm():
    model = hv.Model(lambda y: hv.Output(np.exp(waves(y) / 4), log=True), normals(2))
    s = hv.recover(model, samples=30, solver="adaptive")
    holds(hv.probability(s, above=math.e), math.exp(-8), 0.05, span=30)
    holds(hv.probability(s, below=1 / math.e), math.exp(-8), 0.05, span=130)


def test_a_series_at_any_time_and_at_one():
    def decay(y):
        return hv.Output(y[0] * np.array([[0.5, 0], [1, 0.2], [0.8, 0]]), times=[0, 0.1, 0.2])

    s = hv.recover(hv.Model(decay, normals(1)), samples=200, design="weighted", solver="adaptive")
    holds(hv.probability(s, above=2.4), stats.norm.sf(2.4), 0.04, span=1.1)
    holds(hv.probability(s, above=2.4, time="last"), stats.norm.sf(3), 0.04, span=1.1)
    holds(
        hv.probability(s, below=2.4, time=0.2, where=np.eye(3, 2, -2, bool)),
        stats.norm.cdf(3),
        1e-4,
    )


@pytest.mark.ranks(2, 3)
def test_a_surrogate_gives_the_same_on_any_ranks(comm):
    model = hv.Model(lambda y: np.array([y[0] + y[1], y[0] ** 2]), normals(2))
    found, alone = (
        hv.probability(hv.recover(model, samples=20, comm=c), above=9) for c in (comm, SERIAL)
    )
    assert found.estimate == pytest.approx(alone.estimate, rel=1e-6)


def test_the_interval_covers_a_surrogates_error_in_the_tail():
    model = hv.Model(lambda y: np.exp(0.4 * y.sum()), normals(4))
    s = hv.recover(model, samples=60, solver="adaptive")
    with pytest.warns(hv.AccuracyWarning, match="beyond all solves"):
        risk = hv.probability(s, above=math.exp(0.8 * 4))
    assert risk.interval[0] <= stats.norm.sf(4) <= risk.interval[1]


def test_extreme_quantiles():
    model = hv.Model(lambda y: y[0] * y[1], [hv.LogNormal(mu=0, sigma=0.3)] * 2)
    truth = math.exp(0.3 * 2**0.5 * stats.norm.isf(1e-6))
    holds(hv.extreme_quantile(model, 1 - 1e-6, samples=100), truth, 0.01, span=1.05)
    logarithmic = hv.Model(lambda y: hv.Output(y[0] * y[1], log=True), model.inputs)
    low = hv.extreme_quantile(hv.recover(logarithmic, samples=30), 1e-6)
    assert low.estimate == pytest.approx(1 / truth, rel=0.01)


def test_discrete_inputs():
    model = hv.Model(
        lambda y: y["x"] + (y["metal"] == "brass"),
        {"x": hv.Normal(0, 1), "metal": hv.Choice(["steel", "brass"], weights=[9, 1])},
    )
    risk = hv.probability(model, above=4.5, samples=200)
    holds(risk, 0.9 * stats.norm.sf(4.5) + 0.1 * stats.norm.sf(3.5), 0.15)
    assert risk.most_likely["metal"] == "brass"


@pytest.mark.parametrize("side", ["above", "below"])
def test_an_event_that_never_or_always_happens_gives_a_bound(side):
    model = hv.Model(lambda y: y.sum(), [hv.Uniform(0, 1)] * 2)
    for subject, options in ((model, {"samples": 80}), (hv.recover(model, samples=20), {})):
        with pytest.warns(hv.AccuracyWarning, match="only a bound"):
            risk = hv.probability(subject, **{side: 3}, **options)
        low, high = risk.interval
        assert 0 < high - low < 1e-3
        assert risk.estimate == (low if side == "above" else high) == (side == "below")


def test_an_output_that_gives_no_hint_gets_the_bound_of_its_samples():
    with pytest.warns(hv.AccuracyWarning, match="only a bound"):
        risk = hv.probability(
            hv.Model(lambda y: float(9 < y[0] < 9.1), normals(2)), above=0.5, samples=60
        )
    assert risk.interval[1] > 0.05


def test_solves_that_fail_near_the_limit_are_counted_both_ways():
    def solve(y):
        if y[0] > 2.8 and y[1] > 0:
            raise ArithmeticError("no convergence")
        return y[0]

    with pytest.warns(hv.AccuracyWarning, match="gave no answer"):
        risk = hv.probability(hv.Model(solve, normals(2)), above=3, samples=150)
    assert risk.interval[0] < 0.6 * stats.norm.sf(3)
    assert risk.interval[1] > stats.norm.sf(3)


def test_a_budget_that_ends_early_says_so():
    case = CASES["oscillator"]
    with pytest.warns(hv.AccuracyWarning, match="budget of 40 solves"):
        risk = hv.probability(case.model(), below=0, samples=40)
    assert risk.info["stopped_by"] == "budget"
    assert risk.interval[0] <= case.probability <= risk.interval[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either above or below"),
        ({"above": 1, "below": 0}, "either above or below"),
        ({"above": np.nan}, "the limit"),
        ({"above": [1, 2]}, "the limit has the shape"),
        ({"above": 1, "output": "v"}, "no output is named 'v'"),
        ({"above": 1, "output": lambda o: o["v"]}, "reads the output 'v'"),
        ({"above": 1, "output": lambda o: o["u"][3] > 0}, "must return a number"),
        ({"above": 1, "where": X < 0}, "holds none"),
        ({"above": 1, "where": lambda x: x > 0}, "lies on no mesh"),
        ({"above": 1, "time": 3}, "no axis of time"),
        ({"above": 1, "samples": 50}, "samples is for a model"),
    ],
)
def test_bad_questions_are_refused(wave_surrogate, options, message):
    with pytest.raises(hv.InputError, match=message):
        hv.probability(wave_surrogate, **options)


def test_the_command_on_a_simulator(tmp_path, capsys):
    words = ["risk", str(study(tmp_path)), "--below", "1.8", "--samples", "100", "--jobs", "2"]
    assert main([*words, "--json", "--out", str(tmp_path / "out")]) == 0
    printed = json.loads(capsys.readouterr().out)
    sigma = math.sqrt(math.log(1.04))
    b = stats.lognorm(sigma, scale=2 / math.sqrt(1.04))
    assert (
        printed["interval"][0]
        < b.expect(lambda b: stats.norm(3, 0.5).cdf(1.8 / b))
        < printed["interval"][1]
    )
    assert printed["samples"] == len(calls(tmp_path))
    assert (tmp_path / "out/risk.png").exists()
    stored = json.loads((ROOT / "tests/stored/risk-1.json").read_text())
    written = json.loads((tmp_path / "out/risk.json").read_text())
    assert stored.keys() <= written.keys()


def test_the_command_on_a_surrogate_with_a_mesh(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nodes = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    meshio.write(
        "m.vtk",
        meshio.Mesh(np.pad(nodes, [(0, 0), (0, 1)]), [("triangle", [[0, 1, 2], [0, 2, 3]])]),
    )
    y = np.random.default_rng(0).random((100, 2))
    outputs = {"load": y[:, :1] * (1 + nodes @ [1, 2]), "strength": 3 + y[:, 1]}
    hv.fit(y, outputs, inputs=[hv.Uniform(0, 1)] * 2, mesh="m.vtk", solver="adaptive").save("s.h5")
    assert main("risk s.h5 --above 2.7 --region 0 0.5 --out out".split()) == 0
    printed = capsys.readouterr().out
    assert "load > 2.7 in [0, 0.5] is" in printed
    assert "most likely at       coordinates 0, 1" in printed
    assert hv.load("s.h5").to_frame()[["x", "y"]].to_numpy().tolist() == nodes.tolist()
    assert json.loads((tmp_path / "out/risk.json").read_text())["estimate"] == pytest.approx(
        0.1, rel=0.04
    )
    assert meshio.read("out/risk-location.vtu").point_data["location"].tolist() == [0, 0, 0, 1]
    assert main("risk s.h5 --output load --minus strength --above 0 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["estimate"] == pytest.approx(1 / 8, rel=0.04)
    assert main("risk s.h5 --quantile 0.99 --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["estimate"] == pytest.approx(3.96, rel=1e-3)
    assert main("risk s.h5 --above 1 --samples 50".split()) == 2
    assert main("stats s.h5 --quantiles 0.9999 --draws 131072 --out q.npz".split()) == 0
    assert "do not resolve" not in capsys.readouterr().err
    assert np.load("q.npz")["quantiles"][0, 0] == pytest.approx(0.9999, abs=2e-5)
    for words, message in {
        "q.npz": "holds data, and no model",
        ".": "a result such as s.h5",
        "s.h5 --output strength --region 0 1": "is a single number",
    }.items():
        assert main(f"risk {words} --above 1".split()) == 2
        assert message in capsys.readouterr().err


def test_two_outputs_are_paired_by_their_labels(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    y = np.random.default_rng(0).random((60, 2))

    def along(name, labels, values):
        return xr.DataArray(values, dims=["run", name], coords={name: labels})

    outputs = {
        "load": along("bar", ["A", "B"], y[:, :1] * [1, 10]),
        "strength": along("bar", ["B", "A"], np.add(y[:, 1:] * 1e-3, [9, 2])),
        "other": along("bar", ["A", "C"], y),
        "curve": along("x", [2.0, 0.0], y[:, :1] * [10, 1]),
    }
    s = hv.fit(y, outputs, inputs=[hv.Uniform(0, 1)] * 2, solver="adaptive")
    s.save("s.h5")
    for words in ("load --minus strength --above 0", "curve --region -1 1 --above 0.9"):
        assert main(f"risk s.h5 --json --output {words}".split()) == 0
        assert json.loads(capsys.readouterr().out)["estimate"] == pytest.approx(0.1, rel=0.05)
    for name, message in {"other": "only one of them has B", "curve": "the other by x"}.items():
        assert main(f"risk s.h5 --output load --minus {name} --above 0".split()) == 2
        assert message in capsys.readouterr().err
    with pytest.warns(hv.AccuracyWarning, match="load and strength differ in their bar"):
        hv.probability(s, output=lambda o: o["load"] - o["strength"], above=0)
    assert main("sensors s.h5 --output curve --budget 1 --noise-std 0.1".split()) == 0
    assert "is at x = 2.0" in capsys.readouterr().out


def test_a_surrogate_tells_of_the_solves_that_failed():
    model = hv.Model(lambda y: y[0] if y[0] < 0.9 else math.nan, [hv.Uniform(0, 1)])
    with pytest.warns(hv.AccuracyWarning):
        s = hv.recover(model, samples=40)
    with pytest.warns(hv.AccuracyWarning):
        risk = hv.probability(s, above=0.8)
    assert "counts them both ways" in risk.warnings[0]
    assert risk.warnings[1:] == s.info["warnings"]
    assert risk.interval[0] < 0.1 < 0.199 < risk.interval[1]


def test_a_point_far_out_in_a_tail_draws_a_warning():
    laws = {"k": hv.LogNormal(mean=2, std=0.6), "q": hv.Normal(0, 1)}
    s = hv.recover(hv.Model(lambda y: np.log(y["k"]) + y["q"], laws), samples=30)
    with warnings.catch_warnings(action="error"):
        assert s([2, 6]) == pytest.approx(np.log(2) + 6)
    with pytest.warns(hv.AccuracyWarning, match="has k = 200, and its law all but ends"):
        s([200, 0])
