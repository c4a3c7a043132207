"""Discrete, measured and fixed inputs, against closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hvrecovery as hv
from hvrecovery.cli import main

pytestmark = pytest.mark.filterwarnings("error::hvrecovery.AccuracyWarning")

MODULI = {"steel": 210.0, "brass": 100.0, "iron": 190.0}
WEIGHTS = np.array([0.5, 0.3, 0.2])
GRADE = hv.Choice(list(MODULI), weights=[5, 3, 2])
COMPLIANCE = 1 / np.array(list(MODULI.values()))

NEW_STYLE = [stats.Binomial(n=9, p=0.5)] if hasattr(stats, "Binomial") else []  # from SciPy 1.16


def stretch(y):
    return y["load"] / MODULI[y["grade"]]


def check_mixture(s, tolerance=1e-6):
    """Of load / modulus, for a load of N(10, 2)."""
    mean, square = WEIGHTS @ COMPLIANCE, WEIGHTS @ COMPLIANCE**2
    variance = 104 * square - 100 * mean**2
    assert s.mean() == pytest.approx(10 * mean, rel=tolerance)
    assert s.variance() == pytest.approx(variance, rel=tolerance)
    first = np.array([100 * (square - mean**2), 4 * mean**2]) / variance
    assert s.sobol().first == pytest.approx(first, rel=tolerance)


@given(st.lists(st.integers(-50, 50), min_size=2, max_size=9, unique=True), st.integers(0, 99))
def test_the_functions_are_orthonormal(values, seed):
    law = hv.Choice(values, weights=0.1 + np.random.default_rng(seed).random(len(values)))
    x, weights = law.atoms
    table = law.family.evaluate(law.to_standard(x), len(x) + 1)
    expected = np.diag(np.arange(len(x) + 2) <= law.family.highest)
    assert table * weights @ table.T == pytest.approx(1.0 * expected, abs=1e-7)
    assert set(law.quantile(np.linspace(1e-9, 1 - 1e-9, 999))) == set(values)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("options", [{}, {"design": "weighted"}, {"order": 3, "eta": 0}], ids=str)
def test_a_mixture_of_three_grades(comm, shared_path, options):
    model = hv.Model(stretch, {"grade": GRADE, "load": hv.Normal(10, 2)})
    hv.recover(model, samples=40, comm=comm, **options).save(shared_path / "s.h5")
    s = hv.load(shared_path / "s.h5")
    check_mixture(s, 1e-4)
    assert s({"grade": "brass", "load": 5}) == pytest.approx(0.05, rel=1e-4)
    assert s.given(grade="iron").std() == pytest.approx(2 / 190, rel=1e-4)
    only_two = s.with_inputs(grade=hv.Choice(["iron", "steel"]))
    assert only_two.mean() == pytest.approx(5 / 190 + 5 / 210, rel=1e-4)


def test_nothing_but_discrete_inputs():
    law = hv.Choice([200, 210, 190], weights=[5, 3, 2])
    s = hv.recover(hv.Model(lambda y: 1 / y[0], [law]), samples=30)
    values = 1 / np.array([200, 210, 190])
    assert s.mean() == pytest.approx(WEIGHTS @ values, rel=1e-12)
    assert s.variance() == pytest.approx(WEIGHTS @ values**2 - (WEIGHTS @ values) ** 2)
    assert s.error_vs_std < 1e-9
    many = hv.Model(lambda y: y @ [1, 2, 3, 4] + y[0] * y[1], [hv.Choice([0, 1, 3], WEIGHTS)] * 4)
    assert hv.recover(many, samples=60).mean() == pytest.approx(10 * 0.9 + 0.81)


def test_a_grid_is_weighted_by_the_law():
    grid = pd.MultiIndex.from_product([MODULI, [6.0, 8, 10, 12, 14]], names=["grade", "load"])
    points = grid.to_frame(index=False)
    values = points.apply(stretch, axis=1)
    check_mixture(hv.fit(points, values, inputs={"grade": GRADE, "load": hv.Normal(10, 2)}))


def test_a_label_that_no_sample_has_counts_in_the_error():
    laws = {"grade": hv.Choice(list(MODULI), weights=[60, 39, 1]), "load": hv.Uniform(1, 2)}
    with pytest.warns(hv.AccuracyWarning, match="No sample has grade = iron"):
        s = hv.recover(hv.Model(stretch, laws), samples=15, seed=1)
    assert s.error_vs_std == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize(
    "law",
    [stats.poisson(3), stats.randint(2, 7), stats.binom(5, 0.3), *NEW_STYLE],
)
def test_scipys_discrete_laws(law):
    s = hv.recover(hv.Model(lambda y: y[0] + y[1], [law, hv.Uniform(0, 1)]), samples=150)
    variance = law.var() if hasattr(law, "var") else law.variance()
    assert [s.mean(), s.variance()] == pytest.approx([law.mean() + 0.5, variance + 1 / 12])


def test_measured_values_and_a_fixed_one(tmp_path):
    measured = np.random.default_rng(0).gamma(4, size=25)
    laws = {"k": hv.Empirical(measured), "g": 9.81, "q": hv.Uniform(0, 1)}
    hv.recover(hv.Model(lambda y: y["g"] * y["k"] ** 2 + y["q"], laws), samples=40).save(
        tmp_path / "s.h5"
    )
    s = hv.load(tmp_path / "s.h5")
    assert (s.inputs.names, s.inputs.fixed) == (("k", "q"), {"g": 9.81})
    assert s.variance() == pytest.approx(np.var(9.81 * measured**2) + 1 / 12)
    assert s({"k": 4, "q": 0}) == pytest.approx(9.81 * 16)
    with pytest.raises(hv.InputError, match="g is fixed at"):
        s({"k": 4, "q": 0, "g": 1.6})
    listed = hv.Model(lambda y: y @ [1, 10, 100], [2.0, hv.Uniform(0, 1), 3])
    assert hv.collocate(listed, level=1).mean() == pytest.approx(307)


def test_from_a_toml_file_through_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "i.toml").write_text("""
        grade = { law = "choice", values = ["steel", "brass", "iron"], weights = [5, 3, 2] }
        load = { law = "normal", mean = 10, std = 2 }
        g = 9.81
        bolts = { law = "scipy.randint", low = 2, high = 5 }
        gap = { law = "empirical", values = [0.1, 0.4, 0.2, 0.2] }
    """)
    assert main("sample --inputs i.toml --samples 60 --out p.csv".split()) == 0
    points = pd.read_csv("p.csv")
    assert set(points.grade) == set(MODULI)
    assert set(points.bolts) == {2, 3, 4}
    points.assign(u=points.apply(stretch, axis=1)).to_csv("p.csv", index=False)
    assert main("fit p.csv p.csv --inputs i.toml --out r".split()) == 0
    assert hv.load("r/surrogate.h5").mean() == pytest.approx(10 * WEIGHTS @ COMPLIANCE)
    assert main("eval r/surrogate.h5 p.csv --out u.npy".split()) == 0
    assert np.load("u.npy") == pytest.approx(pd.read_csv("p.csv").u.to_numpy())


@pytest.mark.parametrize(
    ("new", "old"),
    [
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
        (stats.exp(stats.Normal(mu=0, sigma=0.8)), stats.lognorm(0.8)),
        (stats.make_distribution(stats.t)(df=5), stats.t(5)),
        (stats.make_distribution(stats.gamma)(a=3), stats.gamma(3)),
    ],
)
def test_scipys_new_laws_fit_as_its_old_ones(new, old):
    warnings.simplefilter("ignore", hv.AccuracyWarning)
    fits = [
        hv.recover(
            hv.Model(lambda y: np.arctan(y[0]) + y[1], [law, hv.Uniform(0, 1)]), samples=60, order=4
        )
        for law in (new, old)
    ]
    assert fits[0].inputs.families[0].name == fits[1].inputs.families[0].name
    assert fits[0].std() == pytest.approx(fits[1].std(), rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hv.LogNormal(500, 270), r"LogNormal\(mean=500, std=270\).*mu=500"),
        (lambda: hv.Choice([1, "a"]), "all numbers, or all labels"),
        (lambda: hv.Choice([1, 2], weights=[1]), "2 positive"),
        (lambda: hv.Empirical([1, 1]), "values that vary"),
        (
            lambda: hv.Inputs.of([GRADE, hv.Normal(0, 1)], correlation=[[1, 0.5], [0.5, 1]]),
            "discrete",
        ),
        (lambda: hv.collocate(hv.Model(sum, [GRADE])), "discrete. Use --method hv"),
        (lambda: hv.fit([[0.5]] * 12, [1] * 12, inputs=[GRADE]), "not one of its values"),
        (lambda: hv.fit({"g": ["tin"]}, [1], inputs={"g": GRADE}), "'tin', which is none of steel"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(hv.InputError, match=message):
        call()
