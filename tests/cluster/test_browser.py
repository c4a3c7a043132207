"""report.html in a real Chromium: its values are Python's, and its console stays empty.

With HVRECOVERY_SCREENSHOTS set to a folder, each page's picture is written there.
"""

import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

import hvrecovery as hv
from cluster.tools import run

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

NAMES = ["<b>", "</script><script>alert(1)</script>", "=A1", "\"&amp;'", "<!--"]
SHOWN = "k => (refresh([SECTIONS[k]]), Array.from(SECTIONS[k].viewer.values))"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium")
    assert program, "install Chromium; see docs/clusters.md"
    folder = tmp_path_factory.mktemp("playwright")
    run(sys.executable, "-m", "pip", "install", "--quiet", "--target", folder, "playwright")
    sys.path.append(str(folder))
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path, request):
    @contextmanager
    def open_report(result, *others, width=1280):
        result.report(path := tmp_path / "report.html", *others)
        assert path.stat().st_size < 15e6
        page = browser.new_page(viewport={"width": width, "height": 900})
        events = []
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(error.stack))
        page.on("dialog", lambda dialog: events.append(dialog.message))
        page.on("request", lambda sent: events.append(sent.url))
        page.goto(path.as_uri())
        assert events == [path.as_uri()]
        yield page
        assert page.evaluate("() => document.documentElement.scrollWidth") <= width
        if folder := os.environ.get("HVRECOVERY_SCREENSHOTS"):
            Path(folder).mkdir(parents=True, exist_ok=True)
            shutil.copy(path, Path(folder, f"{request.node.name}.html"))
            height = min(3000, page.evaluate("() => document.documentElement.scrollHeight"))
            area = {"x": 0, "y": 0, "width": width, "height": height}
            page.screenshot(
                path=Path(folder, f"{request.node.name}.png"), full_page=True, clip=area
            )
        assert events == [path.as_uri()]
        page.close()

    return open_report


def move_sliders(page, inputs):
    """By the keyboard. Return the inputs as the page prints them."""
    point = {}
    for k, slider in enumerate(page.locator(".slider").all()):
        for _ in range(1 + k % 3):
            slider.locator("input").press(("PageUp", "PageDown")[k % 2])
        name, text = (slider.locator(tag).text_content() for tag in ("span", "output"))
        point[name] = text if inputs.laws[inputs.names.index(name)].labels else float(text)
    return point


def point_at(page, section=0, across=0.4):
    """The place and the value that the first picture gives."""
    canvas = page.locator(f"#output-{section} canvas").first
    box = canvas.bounding_box()
    canvas.hover(position={"x": across * box["width"], "y": 0.55 * box["height"]})
    readout = page.locator(f"#output-{section} .readout").text_content()
    place = [float(part.split(" = ")[1]) for part in readout.rstrip(".").split(", ")]
    return place, float(page.locator(f"#output-{section} figure output").first.text_content())


def node_at(s, place):
    distances = np.linalg.norm(s.coordinates - place, axis=1)
    assert distances.min() < 1e-6
    return distances.argmin()


def diffusion(mesh):
    def problem(comm):
        domain = mesh(comm=comm)
        V = fd.FunctionSpace(domain, "CG", 1)
        u, v = fd.Function(V), fd.TestFunction(V)
        y = hv.Parameters(
            left=hv.LogNormal(mu=0, sigma=0.4), right=hv.Uniform(0.5, 2), source=hv.Normal(1, 0.1)
        )
        k = fd.conditional(fd.SpatialCoordinate(domain)[0] < 0.5, y["left"], y["right"])
        F = k * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx - y["source"] * v * fd.dx
        flux = hv.Output(-k * fd.grad(u), space=fd.VectorFunctionSpace(domain, "DG", 0))
        outputs = {"temperature": u, "heat": u * fd.dx, "flux": flux}
        return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, (1, 2)), outputs=outputs)

    return problem


MESHES = {
    "1-D": lambda comm: fd.UnitIntervalMesh(20, comm=comm),
    "2-D": lambda comm: fd.RectangleMesh(16, 12, 1, 0.7, comm=comm),
    "3-D": lambda comm: fd.BoxMesh(8, 6, 4, 1, 0.7, 0.5, comm=comm),
}


@pytest.mark.parametrize("mesh", MESHES)
def test_a_field_follows_the_sliders_and_the_pointer(opened, mesh):
    s = hv.recover(diffusion(MESHES[mesh]), samples=60)
    with opened(s) as page:
        point = move_sliders(page, s.inputs)
        for k, output in enumerate(s.outputs.values()):
            error = np.abs(page.evaluate(SHOWN, k) - np.ravel(output(point))).max()
            assert error < 1e-5 * np.max(output.std())
        if mesh == "3-D":
            page.locator("[data-control=cut]").first.fill("0.4")
            page.locator("[data-control=turn]").first.fill("60")
        place, value = point_at(page, across=0.55)
        assert value == pytest.approx(s(point)[node_at(s, place)], rel=1e-3)
        if mesh == "3-D":
            assert place[0] == 0.625  # the nodes nearest to the cut, inside the solid
        page.locator("#output-0 canvas").first.focus()
        for _ in range(8):
            page.keyboard.press("ArrowLeft")
        assert f"{place[0]}, y = {place[-1]}." not in page.locator(".readout").first.text_content()


def test_a_series_on_a_phone_and_on_paper(opened, tmp_path):
    times = np.linspace(0, 2, 9)

    def problem(comm):
        V = fd.FunctionSpace(fd.UnitSquareMesh(12, 12, comm=comm), "CG", 1)
        x, z = fd.SpatialCoordinate(V.mesh())
        centre = fd.Constant(0)
        bump = fd.exp(-20 * ((x - centre) ** 2 + (z - 0.5) ** 2))

        def solve(y):
            steps = []
            for t in times:
                centre.assign(y["speed"] * t)
                steps.append(fd.Function(V).interpolate(bump))
                steps[-1] *= y["mass"]
            return hv.Output(steps, times=times)

        return hv.Model(solve, {"speed": hv.Uniform(0.3, 0.4), "mass": hv.Normal(1, 0.1)})

    s = hv.recover(problem, samples=40)
    with opened(s, width=375) as page:
        point = move_sliders(page, s.inputs)
        page.locator("[data-control=step]").fill("4")
        assert "time = 1" in page.locator(".controls").text_content()
        place, value = point_at(page)
        assert value == pytest.approx(s(point)[4, node_at(s, place)], rel=1e-3)
        page.pdf(path=tmp_path / "report.pdf")


def test_numbers_of_every_law_with_names_that_look_like_markup(opened):
    laws = [hv.Normal(2, 1), hv.Gamma(3), hv.Beta(2, 3), hv.Weibull(2)]
    inputs = hv.Inputs.of(
        dict(zip(NAMES, [*laws, hv.Choice(["<i>", "brass"])], strict=True)),
        correlation={(NAMES[0], NAMES[1]): 0.5},
    )

    def solve(y):
        a, b, c, d, label = (y[name] for name in NAMES)
        if c > 0.85:
            raise ArithmeticError("<img src=x onerror=alert(2)>")
        value = np.tanh(a) + b * c + d * (label == "brass")
        return {NAMES[1]: 1e-50 * value, NAMES[0]: hv.Output(np.exp(value / 4), log=True)}

    s = hv.recover(hv.Model(solve, inputs), samples=150)
    risk = hv.probability(s, output=NAMES[0], above=4)
    with opened(s, risk) as page:
        point = move_sliders(page, inputs)
        assert sorted(point) == sorted(NAMES)
        for k, name in enumerate(s.outputs):
            assert page.locator(f"#output-{k} h2").text_content() == name
            assert page.evaluate(SHOWN, k) == pytest.approx([s[name](point)], rel=1e-5, abs=0)
        assert "<img src=x" in page.locator("#failures").text_content()
        assert f"{risk.estimate:.3g}" in page.locator("#risk-1").text_content()


def test_a_posterior(opened):
    x = np.linspace(0, 1, 30)
    model = hv.Model(
        lambda y: {"u": hv.Output(y[0] * np.exp(-y[1] * x), times=x), "half life": 0.7 / y[1]},
        [hv.Normal(1, 0.3), hv.LogNormal(mu=0, sigma=0.5)],
    )
    readings = {"time": [0.2, 0.8], "u": [0.9, 0.3]}
    posterior = hv.calibrate(model, readings, noise_std=0.02, samples=80)
    with opened(posterior) as page:
        point = move_sliders(page, posterior.inputs)
        assert page.evaluate(SHOWN, 0) == pytest.approx(posterior.predictor(point), rel=1e-5)
        assert page.locator("#calibration-1 img").count() == 3


def test_a_million_values_are_thinned_and_say_so(opened):
    y = np.random.default_rng(0).uniform(-1, 1, (40, 6))
    x = np.linspace(0, 3, 1000)
    modes = np.array([np.outer(np.sin(k * x), np.cos(x + k)) for k in range(1, 7)])
    s = hv.fit(y, np.tensordot(y, modes, 1), inputs=[hv.Uniform(-1, 1)] * 6)
    with opened(s) as page:
        point = move_sliders(page, s.inputs)
        (row, column), value = point_at(page)
        assert value == pytest.approx(s(point)[int(row), int(column)], abs=1e-3)
        assert "of the 1,000,000 values" in page.locator("#output-0").text_content()
