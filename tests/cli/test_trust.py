"""What the commands say about how far to trust their results."""

import json

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.report.plots import Pictures
from hvrecovery.report.ranking import ranking

INPUTS = '[inputs]\ny = { law = "normal", mean = 0, std = 1, size = %d }\n'
MODEL = """
import hvrecovery as hv
def problem(comm):
    return hv.Model(lambda y: y[0] ** 2 + y[1], [hv.Normal(0, 1)] * 2)
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder_without_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Pictures, "drawings", lambda *_: [])


def summary(tmp_path):
    return json.loads((tmp_path / "results" / "summary.json").read_text())


def test_weighted_points_from_sample_to_fit(tmp_path, capsys):
    (tmp_path / "inputs.toml").write_text(INPUTS % 2)
    assert (
        main("sample --inputs inputs.toml --samples 90 --design weighted --out y.csv".split()) == 0
    )
    y = hv.read_array("y.csv")
    np.save("u.npy", y[:, 0] ** 2)
    fit = "fit y.csv u.npy --inputs inputs.toml --solver adaptive".split()
    assert main(fit) == 2
    assert "say --design weighted" in capsys.readouterr().err
    assert main([*fit, "--design", "weighted", "--exceedance", "40"]) == 0
    assert summary(tmp_path)["std"] == pytest.approx(2**0.5)
    assert ["do not resolve" in text for text in summary(tmp_path)["warnings"]] == [True]


def test_a_pilot_and_a_range_serve_a_weighted_run(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    run = "run model.py --samples 30 --design weighted --solver adaptive".split()
    assert [main([*run, *part]) for part in (["--pilot"], ["--range", "10:25"], [])] == [0] * 3
    assert summary(tmp_path)["samples_reused"] == 25
    assert summary(tmp_path)["std"] == pytest.approx(3**0.5)


def test_a_poor_fit_reports_the_samples_moments_and_ranks_nothing(tmp_path, capsys):
    (tmp_path / "inputs.toml").write_text(INPUTS % 12)
    y = np.random.default_rng(0).standard_normal((40, 12))
    u = y[:, 3] / 2 + np.random.default_rng(1).standard_normal(40)
    np.save("y.npy", y)
    np.save("u.npy", u)
    assert main("fit y.npy u.npy --inputs inputs.toml --solver adaptive".split()) == 0
    assert "the samples' own" in capsys.readouterr().out
    assert main("stats results/surrogate.h5 --out again.npz".split()) == 0
    for found in (summary(tmp_path), np.load("results/statistics.npz"), np.load("again.npz")):
        assert (found["mean"], found["std"]) == pytest.approx((u.mean(), u.std(ddof=1)))


def test_inputs_that_cannot_be_told_apart_are_not_ranked():
    total = np.array([0.001, 0.25, 0.5, 0.22, 0.002])
    intervals = np.clip(total[:, None] + [-0.05, 0.05], 0, 1)
    few = ranking(total, intervals, most=4)
    assert list(few.shown.items()) == [(2, (1, 1)), (1, (2, 3)), (3, (2, 3))]
    assert (few.others, few.others_below) == (2, pytest.approx(0.052))
    assert list(ranking(total, intervals, most=5).shown.items())[3:] == [(0, None), (4, None)]
