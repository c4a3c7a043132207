"""The checks that every kind of response must pass. A kind in the registry joins them by itself."""

import json
import pickle
import re
from dataclasses import dataclass, replace
from functools import cache
from unittest import mock

import linear_problems
import numpy as np
import pytest
import quickjs
from scipy import stats

import hvrecovery as hv
from hvrecovery.approximation.composite import LimitedResponse
from hvrecovery.approximation.response import Response
from hvrecovery.fitting.derived import Derivation
from hvrecovery.fitting.output_function import OutputFunction
from hvrecovery.fitting.registry import FITTERS, RESPONSES, Fitter
from hvrecovery.fitting.task import cross_validated
from hvrecovery.parallel.comm import SERIAL
from hvrecovery.report.page.page import SCRIPTS
from hvrecovery.surrogate.conclusion import bundle
from hvrecovery.surrogate.server import Service
from support import ROOT, editing, points_of, relative_error

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

X = np.linspace(0, 1, 14)
LAWS = {"a": hv.Uniform(1, 2), "b": hv.Normal(0, 0.5), "c": hv.LogNormal(mu=0, sigma=0.2)}
ATOB = """
const CODES = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const atob = (text) => (Array.from(text.replace(/=/g, ""), (c) => CODES.indexOf(c).toString(2)
  .padStart(6, "0")).join("").match(/.{8}/g) || []).map((b) => String.fromCharCode(parseInt(b, 2)))
  .join("");
"""


@dataclass(eq=False)
class Waves(Response):
    """The least that a response can be: it leaves all but its values to the defaults."""

    kind = "waves"

    inputs: hv.Inputs
    directions: np.ndarray
    weights: np.ndarray

    def at(self, variables):
        return np.cos(variables @ self.directions + np.arange(len(self.weights))) @ self.weights


def fit_waves(task, _):
    directions = 0.4 * np.random.default_rng(0).standard_normal((len(task.inputs), 20))
    matrix = task.scale[:, None] * Waves(task.inputs, directions, np.eye(20))(task.points)

    def fitted(rows):
        return Waves(task.inputs, directions, np.linalg.lstsq(matrix[rows], task.data[rows])[0])

    return cross_validated(task, fitted, "waves")


@pytest.fixture(autouse=True)
def registered():
    fitters = {"waves": Fitter(fit_waves)} | FITTERS
    with mock.patch.dict(FITTERS, fitters), mock.patch.dict(RESPONSES, waves=Waves):
        yield


def made(case, comm):
    """A field u and a number q, which leaves some ranks without a value."""
    kind, _, variant = case.partition(", ")
    if kind == "reduced":
        return hv.reduce(linear_problems.resonant, samples=12, draws=4096, comm=comm)

    def solve(y, level=1):
        u = np.exp(0.5 * np.sin(y["a"] * X + y["b"]) + 0.3 * y["c"] * y["a"])
        u += (kind == "aligned") * 3 * (1 + np.tanh(5 * (X - 0.3 * y["a"])))
        u += (1 - level) * 0.01 * y["a"]
        outputs = {"u": u, "q": u[-1] * y["a"] + y.get("d", 0)}
        return {name: hv.Output(value, log=variant == "log") for name, value in outputs.items()}

    laws = LAWS | ({"d": hv.Uniform(0, 0.1)} if kind == "changed" else {})
    inputs = hv.Inputs.of(laws, correlation={("b", "c"): 0.5} if variant == "correlated" else None)
    model = hv.Model(solve, inputs)
    if kind == "sum":
        levels = [hv.Model(lambda y: solve(y, 0), inputs), model]
        return hv.multilevel(levels, samples=[60, 15], costs=[1, 9], solver="kernel", comm=comm)
    solvers = {"polynomial": "adaptive", "aligned": "kernel", "changed": "kernel"}
    solvers["limited"] = solvers["extreme"] = "kernel"
    options = {"solver": solvers.get(kind, kind), "align": kind == "aligned"}
    s = hv.recover(model, samples=50 if kind in RESPONSES else 80, comm=comm, **options)
    if kind == "extreme":
        del s.outputs["q"]
        peak = Derivation("q", OutputFunction(lambda o: o["u"].max(), {"u": s.approximation}))
        return bundle([s, hv.Surrogate(peak.through_responses())], s.info)
    if kind == "limited":
        held = []
        for each in s.approximations:
            lower, upper = np.quantile(each.statistics.coordinates(512), [0.002, 0.998], axis=0)
            response = LimitedResponse(inputs, each.response, lower, upper)
            held.append(hv.Surrogate(replace(each, response=response)))
        bundle(held, s.info)
        return held[0]
    return s.given(d=0.05) if kind == "changed" else s


@cache
def alone(case):
    return made(case, SERIAL)


KINDS = ["polynomial", "waves", *RESPONSES]
VARIANTS = [f"{kind}, {each}" for kind in KINDS for each in ("log", "correlated")]
QUICK = ("polynomial, log", "kernel, log")
CASES = [*KINDS, "reduced"]
CASES += [pytest.param(each, marks=() if each in QUICK else pytest.mark.slow) for each in VARIANTS]
every_case = pytest.mark.parametrize("case", CASES)


@every_case
def test_it_is_of_its_kind_and_knows_its_error(case):
    for output in alone(case).outputs.values():
        kind = case.split(",")[0]
        kind = "kernel" if (kind, output.name) in [("aligned", "q"), ("extreme", "u")] else kind
        assert output.approximation.response.kind == kind
        is_exact = kind == "polynomial" and "log" not in case
        assert output.moments_from == ("polynomial" if is_exact else "draws")
        assert np.all(output.error_at(points_of(output, 3)) < 0.7 * output.norm(output.std()))
        polynomial, points = output.polynomial, points_of(output, 2000)
        miss = relative_error(polynomial(points) - output.mean(), output(points) - output.mean())
        assert miss < 3 * polynomial.error_vs_std
        assert output.coefficients.shape == (output.terms, len(output.fields))


@every_case
def test_gradients_equal_differences(case):
    for output in alone(case).outputs.values():
        points = points_of(output, 3)
        steps = 3e-4 * np.eye(len(output.inputs))
        differences = [(output(y + steps) - output(y - steps)) / 6e-4 for y in points]
        assert relative_error(output.gradient(points), np.array(differences)) < 1e-4

        response = output.approximation.response
        variables = response.variables(points)
        coordinates, pull_back = response.linearised(variables)
        assert relative_error(coordinates, response(points)) < 1e-7
        weights = np.random.default_rng(0).standard_normal(coordinates.shape)
        changes = [(response.at(z + steps) - response.at(z - steps)) / 6e-4 for z in variables]
        assert relative_error(pull_back(weights), np.einsum("ndr,nr->nd", changes, weights)) < 1e-4


@every_case
def test_statistics_equal_those_of_other_draws(case):
    for output in alone(case).outputs.values():
        unit = stats.qmc.Sobol(len(output.inputs), rng=1).random(2**13)
        values = output(output.inputs.quantile(unit))
        std = values.std(axis=0)
        assert np.all(np.abs(output.mean() - values.mean(axis=0)) <= 0.01 * std + 1e-12)
        assert output.std() == pytest.approx(std, rel=0.02, abs=1e-12)
        quantiles = np.quantile(values, [0.1, 0.8], axis=0)
        assert np.all(np.abs(output.quantile([0.1, 0.8]) - quantiles) <= 0.03 * std + 1e-12)
        above = output.exceedance(quantiles[1])
        assert np.asarray(above)[std > 1e-9] == pytest.approx(0.2, abs=0.01)


@every_case
def test_sobol_indices_equal_scipys(case):
    s = alone(case)
    sobol, dimension = s.sobol(), len(s.inputs)
    varies = s.std() > 1e-9

    def values(unit):
        return s(s.inputs.quantile(unit.T))[:, varies].T

    found = stats.sobol_indices(func=values, n=2**12, dists=[stats.uniform()] * dimension, rng=0)
    assert sobol.first_field[:, varies] == pytest.approx(found.first_order.T, abs=0.02)
    assert sobol.total_field[:, varies] == pytest.approx(found.total_order.T, abs=0.02)
    assert not sobol.total_field[:, ~varies].any()
    number = s["q"].sobol()
    assert number.total == pytest.approx(number.total_field, abs=1e-9)
    assert number.group([0]) == pytest.approx((number.first[0], number.total[0]))
    assert number.group(range(1, dimension)).first == pytest.approx(1 - number.total[0], abs=0.01)
    pair = number.group([0, 1]).first - number.first[:2].sum()
    assert number.second[0, 1] == pytest.approx(pair, abs=0.01)
    low, high = number.interval(number.total).T
    assert np.all((low <= number.total) & (number.total <= high))
    if "correlated" not in case:
        assert np.all(np.abs(s["q"].shapley() - (number.first + number.total) / 2) < 0.02)


@every_case
def test_a_file_and_a_pickle_give_the_same(case, tmp_path):
    s = alone(case)
    s.save(tmp_path / "s.h5")
    points = points_of(s, 4)
    for copy in (hv.load(tmp_path / "s.h5"), pickle.loads(pickle.dumps(s))):
        assert (type(copy), list(copy.outputs), repr(copy)) == (type(s), list(s.outputs), repr(s))
        for name, output in s.outputs.items():
            assert copy[name](points) == pytest.approx(output(points), rel=1e-9)
            assert copy[name].std() == pytest.approx(output.std(), rel=1e-9)
            assert copy[name].sobol().total == pytest.approx(output.sobol().total, rel=1e-9)
            assert copy[name].fit_info == output.fit_info
            assert np.array_equal(copy[name].local_error(), output.local_error())


@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize("case", [*KINDS, "waves, log", "reduced"])
def test_any_ranks_give_the_same(comm, case, shared_path):
    made(case, comm).save(shared_path / "s.h5")
    spread, whole = hv.load(shared_path / "s.h5", comm=comm), hv.load(shared_path / "s.h5")
    points = points_of(whole, 4)
    assert whole(points) == pytest.approx(alone(case)(points), rel=1e-4, abs=1e-9)
    questions = [
        lambda s: s.gradient(points),
        lambda s: s.std(),
        lambda s: s.quantile(0.3),
        lambda s: s.sobol().interval(s.sobol().first),
        lambda s: s.sobol().total_field,
    ]
    for name in whole.outputs:
        for ask in questions:
            assert ask(spread[name]) == pytest.approx(ask(whole[name]), rel=1e-6, abs=1e-9)
    spread.report(shared_path / "report.html")


def shown(path, positions):
    """The sliders' values at those positions, and each output there, by the page's own script."""
    page = path.read_text()
    data = re.search(r'id="data">(.*?)</script>', page)[1]
    script = (ROOT / "hvrecovery/report/page" / SCRIPTS[0]).read_text()
    assert script in page
    question = f"""
        const DATA = {data}, positions = {positions};
        const standard = standardOf(DATA)(positions);
        JSON.stringify([
          Object.fromEntries(DATA.sliders.map((s, k) => [s.name, unpack(s.values)[positions[k]]])),
          DATA.outputs.map((output) => Array.from(new Surrogate(output.response).at(standard))),
        ])"""
    return json.loads(quickjs.Context().eval(ATOB + script + question))


@every_case
def test_the_page_gives_pythons_values(case, tmp_path):
    s = alone(case)
    s.report(tmp_path / "report.html")
    point, outputs = shown(tmp_path / "report.html", [70, 20, 55])
    runs_in_page = s.approximation.response.runs_in_page
    assert ("stands in for the model" in (tmp_path / "report.html").read_text()) != runs_in_page
    for output, values in zip(s.outputs.values(), outputs, strict=True):
        expected = (output if runs_in_page else output.polynomial)(point)
        assert np.abs(values - np.ravel(expected)).max() < 1e-5 * np.max(output.std())


@pytest.mark.parametrize("case", [*KINDS, "waves, log", "reduced"])
def test_later_questions_are_put_to_the_response_itself(case):
    s = alone(case)
    q, (first, *_), point = s["q"], s.inputs.names, points_of(s, 1)[0]
    limit = float(q.quantile(0.95))
    assert hv.probability(q, above=limit).estimate == pytest.approx(0.05, rel=0.06)

    noise = 0.3 * float(q.std())
    posterior = hv.calibrate(s, {"q": q(point)}, noise_std=noise, draws=400)
    draws = points_of(s, 8000)
    spread = np.hypot(noise, posterior.info["error_vs_noise"] * noise)
    weights = stats.norm(q(point), spread).pdf(q(draws))
    miss = posterior.draws.mean(axis=0) - np.average(draws, 0, weights)
    assert np.all(np.abs(miss) < 0.2 * draws.std(axis=0))

    assert hv.surrogate_problem(s, noise_std=noise, goal="q").variance([]) == pytest.approx(
        q.variance(), rel=0.1
    )
    given = q.given({first: point[0]})
    assert abs(given(point[1:]) - q(point)) < 3 * given.error_at(point[1:]) + 1e-9
    answer = Service([q])._evaluate({"input": [point.tolist()]})
    assert answer["output"] == [[pytest.approx(q(point))]]


def test_a_risk_does_not_trust_a_response_to_level_off():
    s = hv.recover(hv.Model(lambda y: y[0], [hv.Normal(0, 1)]), samples=40, solver="waves")
    level = replace(s.approximation.response)
    level.at = lambda z: s.approximation.response.at(z.clip(-2.5, 2.5))
    risk = hv.probability(hv.Surrogate(replace(s.approximation, response=level)), above=3)
    assert risk.interval[0] < stats.norm.sf(3) < risk.interval[1] < 0.1


def test_a_file_of_an_unknown_or_a_misshapen_response_is_refused(tmp_path):
    alone("waves").save(tmp_path / "s.h5")
    with mock.patch.dict(RESPONSES, clear=True), pytest.raises(hv.InputError, match="Upgrade"):
        hv.load(tmp_path / "s.h5")
    with editing(tmp_path / "s.h5") as file:
        del file["outputs/0/response/weights"]
        file["outputs/0/response/weights"] = np.ones((20, 99))
    with pytest.raises(hv.InputError, match="something is wrong with its response"):
        hv.load(tmp_path / "s.h5")
