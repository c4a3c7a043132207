"""Fits to a user's values and derivatives, of functions that are known in closed form."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.fitting import slope_compression
from hvrecovery.hilbert.transforms import LOGARITHM
from hvrecovery.inputs.designs import random_points
from hvrecovery.polynomials.basis import VALUE, Basis, SlopeEvaluator
from hvrecovery.polynomials.index_sets import total_degree
from support import relative_error

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

RATES = np.array([[0.5, 0.3, -0.2, 0.25], [0.1, -0.4, 0.3, 0.2], [0.3, 0.3, 0.1, -0.3]])
UNIFORM = hv.Inputs.of(dict.fromkeys("abcd", hv.Uniform(-1, 2)))
MIXED = hv.Inputs.of(
    {
        "a": hv.Normal(1, 0.5),
        "b": hv.LogNormal(mu=0, sigma=0.3),
        "c": hv.Beta(2, 5, upper=3),
        "d": hv.Gamma(3, scale=0.3),
    }
)
CORRELATED = hv.Inputs.of(MIXED, correlation={("a", "b"): 0.7, ("b", "d"): -0.4})


def smooth(y):
    """Three values at each point, and their derivatives."""
    phases = y @ RATES.T
    return 2 + np.sin(phases), np.cos(phases)[:, None, :] * RATES.T


def runs(inputs=UNIFORM, count=30, seed=0):
    points = random_points(inputs, count, seed=seed)
    return points, *smooth(points)


def true_error(s):
    points, values, _ = runs(s.inputs, 4000, seed=99)
    return np.linalg.norm(s(points) - values) / np.linalg.norm(values - values.mean(axis=0))


@given(st.integers(0, 1000), st.sampled_from([0.0, 1.5]))
def test_the_rows_are_differences_of_the_terms(seed, tame):
    random = np.random.default_rng(seed)
    z = MIXED.to_standard(random_points(MIXED, 12, seed=seed))
    along = random.integers(VALUE, 4, len(z))
    terms = total_degree(4, 3)
    basis = Basis(MIXED, terms, tame=tame)
    moves = 1e-6 * np.equal.outer(along, np.arange(4))
    above, below = (basis(MIXED.from_standard(z + sign * moves)) for sign in (1, -1))
    expected = np.where(along[:, None] == VALUE, above, (above - below) / 2e-6)
    kept = random.random(len(z)) < 0.7
    found = SlopeEvaluator(MIXED, z, along, tame=tame, scale=None).at(kept)(terms).T
    assert found == pytest.approx(expected[kept], abs=1e-5)


@pytest.mark.parametrize("inputs", [UNIFORM, MIXED, CORRELATED], ids=["uniform", "mixed", "tied"])
@pytest.mark.parametrize("options", [{}, {"log": True}, {"solver": "bpdn"}], ids=str)
def test_they_lower_the_error_and_the_estimate_holds(inputs, options):
    points, values, slopes = runs(inputs)
    without = hv.fit(points, values, inputs=inputs, **options)
    s = hv.fit(points, values, inputs=inputs, derivatives=slopes, **options)
    assert s.fit_info["derivatives"]["rows"] == 120
    # The exponential of the better polynomial may explode in the tails, and then it is not chosen.
    assert true_error(s) < true_error(without) * (
        3 if s.space.transform is LOGARITHM and s.basis.tame else 0.5
    )
    # Thirty points leave the tails of unbounded inputs unseen, and the estimate allows for that.
    assert true_error(s) / 3 < s.error_vs_std < (12 if inputs.unbounded else 5) * true_error(s)


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("options", [{}, {"order": 3, "eta": 0}], ids=str)
def test_a_polynomial_with_more_terms_than_points_is_exact(comm, options):
    def cubic(y):
        total = 1 + y @ RATES[0]
        return total**3, 3 * total[:, None] ** 2 * RATES[0]

    points, other = random_points(UNIFORM, 25), random_points(UNIFORM, 50, seed=1)
    values, slopes = cubic(points)
    s = hv.fit(points, values, inputs=UNIFORM, derivatives=slopes, comm=comm, **options)
    assert relative_error(s(other), cubic(other)[0]) < 1e-5


def test_a_points_rows_share_a_fold():
    """Noise that is flat at every point would be predicted from its own derivatives otherwise."""
    points = random_points(UNIFORM, 40)
    noise = np.random.default_rng(0).standard_normal(40)
    for options in ({}, {"solver": "bpdn"}):
        s = hv.fit(points, noise, inputs=UNIFORM, derivatives=np.zeros((40, 4)), **options)
        assert s.error_vs_std > 0.9


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda s: s * np.array([1, -1, 1, 1])[:, None], "in 'b'\\. .* about -1 times"),
        (lambda s: s * np.array([1, 1, 1000, 1])[:, None], "in 'c'\\. .* times"),
        (lambda s: s * np.array([1, 1, 1, 0.001])[:, None], "in 'd'\\. .* about 0.001 times"),
        (lambda s: s * 1.5, "'a'.* about 1.5 times"),
        (lambda s: s[:, [2, 1, 0, 3]], "in '[ac]', '[ac]'\\."),
    ],
)
@pytest.mark.parametrize("inputs", [UNIFORM, MIXED], ids=["uniform", "mixed"])
def test_wrong_derivatives_are_refused_by_name(inputs, spoil, named):
    points, values, slopes = runs(inputs, 60)
    with pytest.raises(hv.InputError, match=f"disagree with the values .*{named}"):
        hv.fit(points, values, inputs=inputs, derivatives=spoil(slopes))


def test_shuffled_derivatives_are_not_used():
    points, values, slopes = runs(count=60)
    with pytest.warns(hv.AccuracyWarning, match="paired with the wrong points"):
        s = hv.fit(points, values, inputs=UNIFORM, derivatives=slopes[::-1])
    assert s.fit_info["derivatives"]["rows"] == 0
    plain = hv.fit(points, values, inputs=UNIFORM)
    assert s.error_vs_std == pytest.approx(plain.error_vs_std, rel=1e-3)


def test_right_derivatives_of_a_ripple_are_not_accused():
    y = random_points(UNIFORM, 50)
    slopes = np.tile(RATES[0], (50, 1))
    slopes[:, 0] += 10 * np.cos(1e4 * y[:, 0])
    s = hv.fit(y, y @ RATES[0] + 1e-3 * np.sin(1e4 * y[:, 0]), inputs=UNIFORM, derivatives=slopes)
    assert s.error_vs_std < 3e-3


def test_a_grid_with_repeats_and_too_few_levels_for_the_check():
    points = np.stack(np.meshgrid(*[[-1, 0.5, 2]] * 4), axis=-1).reshape(-1, 4)
    points = np.vstack([points, points[:5]])
    values, slopes = smooth(points)
    with pytest.warns(hv.AccuracyWarning, match="too few levels to check"):
        s = hv.fit(points, values, inputs=UNIFORM, derivatives=slopes)
    assert true_error(s) < min(0.05, 3 * s.error_vs_std)


def test_gaps_masks_dropped_runs_and_the_limit(monkeypatch):
    points, values, slopes = runs(count=40)
    values[:, 1] = slopes[:, :, 1] = values[7] = np.nan
    slopes[3, 2, 0] = np.nan
    slopes[2] = -999
    monkeypatch.setattr(slope_compression, "MOST_ROWS", 120)
    with pytest.warns(hv.AccuracyWarning, match="not finite: 5 derivatives"):
        s = hv.fit(
            points, values, inputs=UNIFORM, derivatives=slopes, drop_failed=True, missing=-999
        )
    record = s.fit_info["derivatives"]
    assert (record["rows"], record["beyond_the_limit"]) == (30 * 4 - 5, 9 * 4)
    other, truth, _ = runs(seed=1)
    assert relative_error(s(other)[:, ::2], truth[:, ::2]) < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"derivatives": np.zeros((30, 3, 4))}, r"\(30, 3, 4\), but .* is \(30, 4, 3\)"),
        ({"derivatives": np.zeros((29, 4, 3))}, r"\(29, 4, 3\)"),
        ({"derivatives": {"v": 0}}, "names 'v', but the outputs are u"),
        ({"derivatives": np.zeros((30, 4, 3)), "solver": "nisp"}, "nisp cannot use derivatives"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(hv.InputError, match=message):
        hv.fit(*runs()[:2], inputs=UNIFORM, **options)


def test_the_command_matches_ids_and_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points, values, slopes = runs()
    ids = np.arange(30)[:, None]
    tables = {
        "runs.csv": ("id,a,b,c,d,p,q", np.hstack([ids, points, values[:, :2]])),
        "dp.csv": ("id,dp/dd,dp/dc,dp/db,dp/da", np.hstack([ids, slopes[:, ::-1, 0]])[::-1]),
    }
    for name, (header, rows) in tables.items():
        formats = ["%d", *["%.17g"] * (rows.shape[1] - 1)]
        np.savetxt(name, rows, formats, ",", header=header, comments="")
    for number in range(1, 30):
        np.save(f"dq-{number}.npy", slopes[number, :, 1])
    command = "fit runs.csv runs.csv --uniform -1 2 --outputs p q --derivatives".split()
    assert main([*command, "dp.csv"]) == 2
    assert main([*command, "p=dp.csv", "q=dq-{id}.npy"]) == 0
    found = json.loads((tmp_path / "results" / "summary.json").read_text())["quantities"]
    assert [found[name]["fit"]["derivatives"]["rows"] for name in "pq"] == [120, 116]
    s = hv.load("results/surrogate.h5")
    other, truth, _ = runs(seed=1)
    assert relative_error(np.column_stack([s["p"](other), s["q"](other)]), truth[:, :2]) < 1e-3
