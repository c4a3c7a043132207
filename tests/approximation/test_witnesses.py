"""Statistics of poor fits, of designs that are no draws, and of runs with failures or gaps."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hvrecovery as hv
from hvrecovery.approximation.witnesses.failures import Attempts
from hvrecovery.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

UNIT = hv.Uniform(-1, 1)


def holds(interval, truth):
    return np.all((interval[..., 0] <= truth) & (truth <= interval[..., 1]))


def noise_like(y):
    """Its law is the arcsine one on 9 to 11."""
    return 10 + np.sin(9 * np.sum(y, axis=-1))


@pytest.mark.ranks(1, 2, 3)
def test_a_useless_fit_leaves_every_statistic_to_the_solves(comm, shared_path):
    y = np.random.default_rng(0).uniform(-1, 1, (200, 6))
    fitted = hv.fit(y, noise_like(y), inputs=[UNIT] * 6, solver="adaptive", comm=comm)
    fitted.save(shared_path / "s.h5")
    law = stats.arcsine(9, 2)
    for s in (fitted, hv.load(shared_path / "s.h5", comm=comm)):
        assert (s.mean(), s.std()) == pytest.approx(
            (noise_like(y).mean(), noise_like(y).std(ddof=1))
        )
        assert s.quantile([0.05, 0.95]) == pytest.approx(law.ppf([0.05, 0.95]), abs=0.03)
        assert s.exceedance(10.5) == pytest.approx(np.mean(noise_like(y) > 10.5), abs=0.005)
        assert s.exceedance(s.quantile(0.3)) == pytest.approx(0.7, abs=1e-3)
        assert holds(s.mean_interval(), 10)
        assert holds(s.std_interval(), law.std())
        assert holds(s.quantile_interval([0.05, 0.5]), law.ppf([0.05, 0.5]))
        assert holds(s.exceedance_interval(10.5), 1 / 3)
        assert np.ptp(s.mean_interval()) < 0.3
    risk = hv.probability(fitted, above=10.5)
    assert risk.estimate == pytest.approx(fitted.exceedance(10.5), abs=1e-3)
    assert 0.2 < risk.interval[0] < 1 / 3 < risk.interval[1] < 0.5


def test_an_exact_fit_is_not_moved_by_solves_that_miss_its_tails():
    y = np.random.default_rng(0).standard_normal((12, 1))
    s = hv.fit(y, 3 + y[:, 0], inputs=[hv.Normal(0, 1)])
    assert (s.mean(), s.std()) == pytest.approx((3, 1), abs=1e-12)
    levels = [0.001, 0.5, 0.999]
    assert s.quantile(levels) == pytest.approx(stats.norm(3).ppf(levels), abs=0.03)
    assert np.ptp(s.mean_interval()) < 1e-10


def test_a_fronts_quantiles_stay_between_its_plateaus():
    t = np.linspace(0, 1, 41)

    def curves(y):
        return 1000 + 850 * (1 + np.tanh((t - 0.5 - y[:, :1] / 4 - y[:, 1:] / 9) / 0.01))

    y, many = (np.random.default_rng(k).uniform(-1, 1, (n, 2)) for k, n in ((0, 100), (1, 20_000)))
    s = hv.fit(y, curves(y), inputs=[UNIT] * 2, solver="adaptive")
    assert s.draw(1000).min() < 700
    found, true = s.quantile([0.05, 0.95]), np.quantile(curves(many), [0.05, 0.95], axis=0)
    assert 995 < found.min() < found.max() < 2705
    assert np.median(np.abs(found - true)) < 1
    assert np.all(np.diff(s.quantile(np.linspace(0.01, 0.99, 50)), axis=0) > -1e-6)


def test_a_poor_fit_of_a_delay_gives_no_negative_quantile():
    y = np.random.default_rng(0).standard_normal((60, 4))
    s = hv.fit(y, np.exp(y.sum(axis=1) / 2), inputs=[hv.Normal(0, 1)] * 4, order=1)
    assert np.quantile(s.draw(1000), 0.01) < 0
    assert 0.02 < s.quantile(0.01) < 0.3  # and truly 0.098


def test_a_sweep_claims_no_exactness():
    y = np.ones((3, 9, 3))
    y[[0, 1, 2], :, [0, 1, 2]] = np.linspace(0.5, 1.5, 9)
    y = np.unique(y.reshape(-1, 3), axis=0)
    s = hv.fit(y, y.prod(axis=1), inputs=[hv.Uniform(0.5, 1.5)] * 3)
    assert s.error_vs_std > 0.28
    assert holds(s.std_interval(), 0.521)
    assert holds(s.sobol().interval(s.sobol().total), 0.36)


def test_four_levels_are_blamed_and_their_moments_are_not_believed():
    y = np.pi * np.array(list(itertools.product([-1, -1 / 9, 1 / 9, 1], repeat=3)))
    ishigami = np.sin(y[:, 0]) * (1 + 0.1 * y[:, 2] ** 4) + 7 * np.sin(y[:, 1]) ** 2
    s = hv.fit(y, ishigami, inputs=[hv.Uniform(-np.pi, np.pi)] * 3)
    assert holds(s.mean_interval(), 3.5)
    assert holds(s.std_interval(), 3.72)
    assert "lie on a few levels" in s.info["warnings"][0]


def test_failures_are_told_apart_by_their_relation_to_the_inputs():
    inputs, related = hv.Inputs.of([hv.Normal(0, 1)] * 8), []
    for seed in range(20):
        random = np.random.default_rng(seed)
        y = random.standard_normal((100, 8))
        ranks = [
            np.argsort(np.argsort(x))
            for x in (random.random(100), y[:, :3].sum(1), -(y[:, 5] ** 2))
        ]
        related.append(
            [Attempts.of(inputs, y, np.ones(100), each < 6).are_related() for each in ranks]
        )
    at_random, along_a_direction, in_both_tails = np.sum(related, axis=0)
    assert at_random <= 2
    assert min(along_a_direction, in_both_tails) >= 19


def diverging(y):
    """Beyond 0.8 the true value is −1, where a fit goes on rising."""
    if y[0] > 0.8:
        raise RuntimeError("diverged")
    return {"u": y[0] * np.array([1, 2.0]), "q": y[0]}


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("method", ["recover", "monte_carlo", "fit"])
def test_related_failures_widen_every_error_and_interval(comm, shared_path, method):
    if method == "fit":
        y = np.random.default_rng(0).uniform(-1, 1, (200, 2))
        values = {"q": np.where(y[:, 0] > 0.8, np.nan, y[:, 0])}
        s = hv.fit(y, values, inputs=[UNIT] * 2, drop_failed=True, comm=comm)
    else:
        s = getattr(hv, method)(hv.Model(diverging, [UNIT] * 2), samples=200, comm=comm)["q"]
    assert "They depend on the inputs" in s.info["warnings"][0]
    if method != "monte_carlo":
        s.save(shared_path / "s.h5")
        s = hv.load(shared_path / "s.h5", comm=comm)
        assert s.error_vs_std > 0.3
        assert s.error_at([0.0, 0]) < 1e-10 < 0.5 < s.error_at([0.95, 0])
        assert holds(s.quantile_interval(0.5), np.array([-0.2, 0]))
        assert holds(s.exceedance_interval(0.5), np.array([0.15, 0.25]))
        assert holds(np.array(hv.probability(s, below=-0.9).interval), np.array([0.05, 0.15]))
    assert holds(s.mean_interval(), np.array([-0.19, -0.02]))
    assert holds(s.std_interval(), 0.563)


def test_unrelated_failures_widen_nothing():
    def crashing(y):
        return np.nan if 1e6 * y[1] % 1 < 0.1 else y[0]

    s = hv.recover(hv.Model(crashing, [UNIT] * 2), samples=100)
    assert s.info["samples_failed"] > 5
    assert s.error_vs_std < 1e-10
    assert np.ptp(hv.probability(s, above=0.5).interval) < 0.02


def test_a_calibration_among_failed_solves_is_widened_and_says_so():
    s = hv.recover(hv.Model(diverging, [UNIT] * 2), samples=100)
    inside, beyond = (hv.calibrate(s, {"q": q}, noise_std=0.01, draws=400) for q in (0.0, 0.92))
    assert inside.draws[:, 0].std() == pytest.approx(0.01, rel=0.2)
    assert inside.info["warnings"] == s.info["warnings"]
    assert beyond.draws[:, 0].std() > 0.1
    assert any("where the surrogate's solves failed" in text for text in beyond.info["warnings"])
    assert hv.surrogate_problem(s, noise_std=0.1).warnings == s.info["warnings"]


def heads(y):
    """The first cell is dry below 0: where y₀ + y₁ > 1.2, with the probability 0.08."""
    values = 6 - 5 * np.multiply.outer(np.sum(y, axis=-1), 0.5 ** np.arange(4))
    return np.ma.masked_less(values, 0)


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("method", ["recover", "fit"])
def test_a_dry_cell_is_fitted_where_it_is_wet_and_counts_in_a_risk(comm, shared_path, method):
    y, many = (np.random.default_rng(k).uniform(-1, 1, (n, 2)) for k, n in ((0, 150), (1, 10**5)))
    if method == "fit":
        s = hv.fit(
            y, heads(y).filled(-999), inputs=[UNIT] * 2, missing=-999, fit_partial=True, comm=comm
        )
    else:
        s = hv.recover(hv.Model(heads, [UNIT] * 2), samples=150, comm=comm)
    s.save(shared_path / "s.h5")
    s = hv.load(shared_path / "s.h5", comm=comm)
    assert s([0.5, 0.5]) == pytest.approx(heads([0.5, 0.5]).data, abs=1e-6)
    assert s.chance_missing() == pytest.approx([0.08, 0, 0, 0], abs=0.05)
    assert holds(s.mean_interval()[0], heads(many)[:, 0].mean())
    assert np.ptp(s.mean_interval()[0]) < 0.3 < 3 * s.std()[0] / 150**0.5
    assert holds(s.quantile_interval(0.1)[0], np.quantile(heads(many)[:, 0].compressed(), 0.1))
    assert s.quantile(0.02)[0] > 0
    risk = hv.probability(s, below=1)
    assert risk.estimate == pytest.approx(0.125, rel=0.03)
    assert risk.interval[0] < 0.045 < 0.125 < risk.interval[1] < 0.2


def test_a_search_counts_an_arrival_that_never_comes_both_ways():
    model = hv.Model(
        lambda y: {"t": y[0] if y[0] < 0.5 else None, "y": y[1]}, [hv.Normal(0, 1)] * 2
    )
    risk = hv.probability(model, output="t", below=-3, samples=80)
    assert risk.estimate == pytest.approx(stats.norm.cdf(-3), rel=0.2)
    assert risk.interval[1] > stats.norm.sf(0.5)


def test_the_error_is_not_known_beyond_where_it_was_tested():
    s = hv.recover(
        hv.Model(lambda y: y[0] + y[1], [hv.Normal(0, 1), UNIT]), samples=30, design="random"
    )
    with pytest.warns(hv.AccuracyWarning) as caught:
        errors = s.error_at([[1, 1], [5, 0], [0, 1.5]])
    assert "not known beyond where it was tested" in str(caught[-1].message)
    assert errors.tolist() == [pytest.approx(0, abs=1e-10), np.inf, np.inf]


def test_python_the_text_the_files_and_the_page_give_the_same_numbers(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    y = np.random.default_rng(0).uniform(-1, 1, (80, 4))
    poor, middling = noise_like(y), y[:, 0] + noise_like(y) / 2
    pd.DataFrame(y, columns=list("abcd")).to_csv("y.csv", index=False)
    field = np.column_stack([poor, 2 * middling, y[:, 1]])
    np.savez("u.npz", poor=poor, middling=middling, field=field)
    command = "fit y.csv u.npz --outputs poor middling field --uniform -1 1 --solver adaptive"
    assert main(f"{command} --quantiles 0.05 --exceedance 5.5 --out r".split()) == 0
    text, page = capsys.readouterr().out, (tmp_path / "r/report.html").read_text()
    summary, s = json.loads((tmp_path / "r/summary.json").read_text()), hv.load("r/surrogate.h5")

    def numbers(pattern, where):
        return [
            float(each)
            for each in re.search(pattern.replace("#", r"(-?[\d.]+\d)"), where, re.DOTALL).groups()
        ]

    for name, output in s.outputs.items():
        arrays = np.load(f"r/{'' if output is s else f'{name}-'}statistics.npz")
        frame, row = output.to_frame(), s.overview().loc[name]
        python = {"mean": output.mean(), "std": output.std(), "error": output.local_error()}
        for key in ("mean", "std"):
            python[f"{key}_low"], python[f"{key}_high"] = getattr(output, f"{key}_interval")().T
        for key, value in python.items():
            assert arrays[key] == pytest.approx(value)
            assert frame[key].to_numpy() == pytest.approx(np.ravel(value))
        for key, ask, level in (("quantiles", "quantile", 0.05), ("exceedance", "exceedance", 5.5)):
            assert arrays[key][0] == pytest.approx(getattr(output, ask)(level))
            ends = np.stack([arrays[f"{key}_low"][0], arrays[f"{key}_high"][0]], axis=-1)
            assert ends == pytest.approx(getattr(output, f"{ask}_interval")(level))
        own = {**summary["fields"], **summary["quantities"]}[name]
        assert own["error_vs_std"] == row["error_vs_std"] == pytest.approx(output.error_vs_std)
        assert own["sobol_total"] == pytest.approx(output.sobol().total)
        said, shown = text[text.index(f"\n{name}") :], page[page.index(f"<h2>{name}</h2>") :]
        for where in (said, shown):
            assert numbers(r"error\D+#%", where) == pytest.approx([100 * output.error_vs_std], 0.01)
        if output.space.shape:
            mean, std = output.mean(), output.std()
            expected = pytest.approx([mean.min(), mean.max(), std.max()], abs=0.06)
            assert [*own["extremes"]["mean"], row["std"]] == expected
            assert numbers("mean +# to #.*?up to #", said) == expected
            assert numbers("from # to #.*?deviation of #", shown) == expected
            continue
        moments = [output.mean(), *output.mean_interval(), output.std(), *output.std_interval()]
        assert [
            own["mean"],
            *own["mean_interval"],
            own["std"],
            *own["std_interval"],
        ] == pytest.approx(moments)
        assert (row["mean"], row["std"]) == pytest.approx(moments[::3])
        three = r"# \(# to #\)"
        assert numbers(f"mean +{three}.*?std +{three}", said) == pytest.approx(moments, abs=0.06)
        assert numbers(f"mean of {three}.*?of {three}", shown) == pytest.approx(moments, abs=0.06)
        ends = output.quantile([0.05, 0.95])
        assert own["quantiles"][::2] == pytest.approx(ends)
        assert numbers("5% quantile +#.*?95% quantile +#", said) == pytest.approx(ends, abs=0.06)
        assert numbers("lies between #.*? and #", shown) == pytest.approx(ends, abs=0.06)


def test_a_method_that_masks_or_extrapolates_gaps_widens_its_intervals():
    y = np.random.default_rng(0).uniform(-1, 1, (60, 2))
    s = hv.fit(y, heads(y).filled(np.nan), inputs=[UNIT] * 2, mask_partial=True)
    assert hv.probability(s, below=2).interval[1] == 1
    assert hv.probability(s, below=2, where=np.arange(4) > 0).interval[1] < 0.05

    def level(shift):
        return hv.Model(
            lambda y: {"t": y[0] + shift * y[1] if y[0] < 0.5 else None, "b": y[1] + shift},
            [UNIT] * 2,
        )

    s = hv.multilevel([level(0.1), level(0)], samples=[100, 20], costs=[1, 9])
    assert holds(s.mean_interval(), -0.25)


@pytest.mark.ranks(1, 2, 3)
def test_other_laws_keep_the_failures_the_gaps_and_a_poor_fits_spread(comm, shared_path):
    def solve(y):
        if y[2] > 0.8:
            raise RuntimeError("diverged")
        return {"head": heads(y[:2]), "q": y[2], "poor": noise_like(3 * y)}

    s = hv.recover(hv.Model(solve, [UNIT] * 3), samples=150, solver="adaptive", comm=comm)
    s.given(y0=0.9, y2=0.0).save(shared_path / "s.h5")
    wet = hv.load(shared_path / "s.h5", comm=comm)
    assert wet.chance_missing()[0] == pytest.approx(0.35, abs=0.05)
    assert wet.mean()[0] == pytest.approx(3.25, abs=0.2)
    assert holds(wet.mean_interval()[0], 3.25)
    assert wet["q"].error_at([0.0]) < 1e-10
    assert holds(wet["poor"].std_interval(), 0.707)
    assert wet["poor"].std() > 0.4
    failing = s.given(y2=0.95)["q"]
    assert holds(failing.mean_interval(), -0.9)
    assert hv.probability(failing, below=0).interval[1] == 1


def test_a_reading_rules_out_the_inputs_at_which_its_value_is_missing():
    model = hv.Model(lambda y: {"t": y[0] if y[0] > 0 else None, "b": y[1]}, [UNIT] * 2)
    posterior = hv.calibrate(hv.recover(model, samples=100), {"t": 0.0}, noise_std=0.2, draws=1000)
    assert posterior.draws[:, 0].mean() == pytest.approx(0.2 * np.sqrt(2 / np.pi), abs=0.03)
    assert posterior.log_likelihood([-0.2, 0]) == -np.inf


def test_cells_that_few_runs_wet_get_wide_intervals():
    def depths(y):
        return np.ma.masked_less_equal(
            np.exp(y[..., :1] / 3) - np.linspace(0, 3, 40) * (1 + y[..., 1:] / 9), 0
        )

    y, many = (np.random.default_rng(k).standard_normal((n, 2)) for k, n in ((0, 100), (1, 10**5)))
    s = hv.fit(
        y,
        depths(y).filled(np.nan),
        inputs=[hv.Normal(0, 1)] * 2,
        fit_partial=True,
        solver="adaptive",
    )
    rare = s.chance_missing() > 0.8
    assert rare.sum() > 4
    assert holds(s.mean_interval()[rare], depths(many).mean(axis=0)[rare])
    assert holds(s.std_interval()[rare], depths(many).std(axis=0)[rare])
    assert np.nanmin(s.quantile(0.05)) > 0
