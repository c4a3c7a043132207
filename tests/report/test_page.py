"""What report.html holds. tests/cluster/test_browser.py runs it in a browser."""

import base64
import html
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.hilbert.inner import Weighted
from hvrecovery.hilbert.space import Axis, Space
from hvrecovery.parallel.comm import SERIAL
from hvrecovery.parallel.layout import Layout
from hvrecovery.report.page import page
from hvrecovery.report.page.thinning import thinned
from hvrecovery.report.page.view import view_of
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

X = np.linspace(0, 1, 50)
LAWS = {"a": hv.Uniform(1, 2), "b": hv.Uniform(0, 1)}


def wave(y):
    field = y["a"] * np.sin(3 * X + y["b"])
    return {"u": np.ma.masked_array(field, np.arange(X.size) == 7), "peak": field.max()}


def data_of(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', Path(path).read_text())[1])


def unpacked(array):
    return array["scale"] * np.frombuffer(base64.b64decode(array["data"]), array["kind"])


def at_start(data, output=0):
    """The page's polynomial where its sliders start, with NumPy's own Legendre polynomials."""
    polynomial = data["outputs"][output]["response"]
    z = np.array([unpacked(each["variables"])[each["start"]] for each in data["sliders"]])
    variables, degrees = (unpacked(polynomial[key]).astype(int) for key in ("variables", "degrees"))
    table = np.polynomial.legendre.legvander(z, degrees.max())
    factors = table[variables, degrees] * np.sqrt(2 * degrees + 1)
    terms = factors.reshape(polynomial["terms"], -1).prod(axis=1)
    coordinates = terms @ unpacked(polynomial["coefficients"]).reshape(len(terms), -1)
    fields = unpacked(polynomial["fields"]).reshape(len(coordinates), -1)
    return unpacked(polynomial["offset"]) + coordinates @ fields


@pytest.mark.ranks(1, 3)
def test_the_page_has_the_polynomial_and_the_held_out_solves(comm, shared_path):
    s = hv.recover(hv.Model(wave, LAWS), samples=40, comm=comm, solver="adaptive")
    s.report(shared_path / "r.html")
    data = data_of(shared_path / "r.html")
    truth = wave({"a": 1.5, "b": 0.5})
    assert at_start(data) == pytest.approx(truth["u"].filled(np.nan), abs=1e-3, nan_ok=True)
    assert at_start(data, 1) == pytest.approx(truth["peak"], abs=1e-2)
    assert unpacked(data["outputs"][0]["maps"]["std"]) == pytest.approx(s.std(), nan_ok=True)
    true, predicted = s["peak"].accuracy.held_out.T
    assert np.std(predicted - true) / true.std() == pytest.approx(s["peak"].error_vs_std, rel=0.5)
    alone = hv.recover(hv.Model(wave, LAWS), samples=40, comm=SERIAL, solver="adaptive")
    assert s.accuracy.held_out == pytest.approx(alone.accuracy.held_out, abs=1e-6)


def test_a_shortened_polynomial_states_its_error(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "DATA_BYTES", 1500)
    monkeypatch.setattr("hvrecovery.report.page.sliders.MOST_SLIDERS", 9)
    weights = 1 / np.arange(1, 11)
    y = np.random.default_rng(0).uniform(0, 2, (150, 10))
    s = hv.fit(y, np.exp(y @ weights / 2), inputs=[hv.Uniform(0, 2)] * 10, solver="adaptive")
    s.report(tmp_path / "r.html")
    text, data = (tmp_path / "r.html").read_text(), data_of(tmp_path / "r.html")
    assert [slider["name"] for slider in data["sliders"]][:3] == ["y0", "y1", "y2"]
    assert "The other 1 inputs are held" in text
    stated = float(re.search(r"differs from the whole one by ([\d.]+)%", text)[1]) / 100
    assert 0 < abs(at_start(data)[0] - s(np.ones(10))) / s.std() < 5 * stated < 0.1


def test_names_stay_text_and_nothing_is_fetched(tmp_path):
    name = "</script><b onclick='x'>=A1"
    model = hv.Model(lambda y: {name: y[name], "v": y[name] * X}, {name: hv.Normal(0, 1)})
    hv.recover(model, samples=12).report(tmp_path / "r.html")
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(text := (tmp_path / "r.html").read_text())
    assert html.unescape(re.search(r"<h2>(&lt;.*?)</h2>", text)[1]) == name
    assert [tag for tag, _ in tags].count("script") == 2
    for _, attributes in tags:
        assert "onclick" not in attributes
        assert attributes.get("src", attributes.get("href", "#")).startswith(("#", "data:"))


def space_of(shape, **options):
    return Space(Weighted(Layout.even(int(np.prod(shape)))), tuple(shape), **options)


@given(st.lists(st.integers(1, 14), min_size=1, max_size=4), st.booleans(), st.integers(0, 3))
def test_any_array_is_shown_whole(shape, is_series, labelled):
    axes = [Axis("well", np.arange(n).astype(str), k) for k, n in enumerate(shape) if k == labelled]
    view = view_of(space_of(shape, series=is_series, axes=tuple(axes)))
    assert sorted(view.places.ravel()) == list(range(np.prod(shape)))
    assert view.places.shape == (len(view.steps), len(view.drawing.corners), len(view.components))
    fewer = thinned(view, 3000, 20)
    assert set(fewer.stand_ins) <= set(fewer.view.places.ravel())


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_thinned_mesh_fills_its_domain_and_measures_what_it_lost(dimension):
    nodes = np.random.default_rng(0).random((6000, dimension))
    space = space_of([len(nodes)], geometry=hv.Geometry(nodes, Delaunay(nodes).simplices))
    fewer = thinned(view_of(space), 60_000, 20)
    drawing = fewer.view.drawing
    assert 200 < len(drawing.corners) < 1200
    assert drawing.corners == pytest.approx(nodes[fewer.view.places[0, drawing.nodes, 0]])
    edges = drawing.corners[drawing.cells[:, 1:]] - drawing.corners[drawing.cells[:, :1]]
    assert 0.8 < np.abs(np.linalg.det(edges)).sum() / np.prod(range(1, dimension + 1)) < 1.5
    usual, worst = fewer.errors(nodes[:, 0])
    assert usual < worst < 1.3 * len(drawing.corners) ** (-1 / dimension)


def test_the_command_joins_a_run_a_risk_and_a_calibration(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hvrecovery.report.plots.Pictures.drawings", lambda *_: [])
    Path("m.py").write_text(
        "import hvrecovery as hv\n"
        "problem = lambda comm: hv.Model(lambda y: y[0] + y[1], [hv.Uniform(0, 1)] * 2)"
    )
    assert main("run m.py --samples 20".split()) == 0
    assert "has a mean of 1 " in Path("results/report.html").read_text()
    assert main("risk results/surrogate.h5 --above 1.8 --out results".split()) == 0
    s = hv.load("results/surrogate.h5")
    hv.calibrate(s, 1.5, noise_std=0.1, draws=400).save("p.h5")
    assert main("report results p.h5 --out all.html".split()) == 0
    text = Path("all.html").read_text()
    assert re.search(r"The probability of u &gt; 1.8 is 0.0(19|2)", text)
    assert "What the measurements say" in text
    assert "That ignores the measurements." in text
    assert "There are no warnings" in text
    assert main("risk p.h5 --above 1.7 --out given".split()) == 0
    Path("n.py").write_text(Path("m.py").read_text().replace("(0, 1)", "(0, 2)"))
    assert main("risk n.py --above 3.8 --samples 40 --out other".split()) == 0
    assert main("report results given other --out all.html".split()) == 0
    text = Path("all.html").read_text()
    assert "u &gt; 1.7 given the readings is" in text
    for shown in (text, capsys.readouterr().err):
        assert "may not be of one model" not in shown  # only the laws have changed
        assert "not the same for the run as for risk 3" in shown

    assert main("run m.py --method mc --samples 50".split()) == 0
    assert main("report results".split()) == 0
    assert "standard error of" in Path("results/report.html").read_text()
    Path("risk.json").write_text('{"format_version": 1}')
    other = json.loads(Path("results/risk.json").read_text()) | {"usual": {"k": 1}}
    Path("other.json").write_text(json.dumps(other))
    capsys.readouterr()
    for words, message in {
        "results other.json": "are not of one model",
        "risk.json": "not as hvrecovery wrote it",
        "results results/earlier/1": "shows one run",
        "results/snapshots": "has no results",
        "p.h5 --out p.h5": "p.h5",
    }.items():
        assert main(["report", *words.split()]) == 2
        assert message in capsys.readouterr().err


def test_a_risk_of_version_1_is_reported(tmp_path):
    assert main(["report", f"{ROOT}/tests/stored/risk-1.json", "--out", f"{tmp_path}/r.html"]) == 0
    assert "u &gt; 1.9 is 0.00491" in (tmp_path / "r.html").read_text()


def test_results_show_themselves():
    def solve(y):
        return {"<u>": hv.Output(np.outer([0, 1, 2], X) * y["a"], times=[0, 0.5, 1]), "q": y["b"]}

    s = hv.recover(hv.Model(solve, LAWS), samples=20)
    assert repr(s.sobol()) == "<Sobol: total indices a 1.000, b 0.000>"
    assert s["q"].sobol().to_frame().loc["b", "total_low"] == pytest.approx(1)
    assert s.overview().loc["q", "std"] == pytest.approx(12**-0.5)
    assert s.plot("std").axes[0].get_xlabel() == "time"
    assert s["q"].plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(hv.InputError, match=r"no plot named 'mean'; it has .*histogram"):
        s["q"].plot("mean")
    moments = hv.monte_carlo(hv.Model(solve, LAWS), samples=20)
    assert list(moments.to_frame())[:3] == ["mean", "std", "standard_error"]
    placement = hv.place_sensors(hv.matrix_problem(np.eye(20)), 2)
    others = hv.probability(s["q"], above=0.9), hv.certify(np.eye(3, 4), k=1), placement
    for result in (s, s.sobol(), s.inputs, moments, moments["q"], *others):
        assert len(repr(result)) < 400
        assert " at 0x" not in repr(result)
        assert "<table" in result._repr_html_()
        assert "<u>" not in result._repr_html_()
