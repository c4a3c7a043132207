"""What a release promises: its names, arguments and flags stay, and its files keep opening.

The files in stored/ were written by the release that introduced their format version. They are
never written again: a new version gets files of its own beside them.
"""

import json
import pickle
import shutil

import h5py
import numpy as np
import pytest

import hvrecovery as hv
import interface
from hvrecovery.cli import main
from support import ROOT

STORED = ROOT / "tests" / "stored"


def test_the_interface_is_the_recorded_one():
    recorded = set((ROOT / "tests" / "interface.txt").read_text().splitlines())
    present = set(interface.lines())
    assert sorted(recorded - present) == [], "users' programs depend on these"
    assert sorted(present - recorded) == [], "record these additions: see tests/interface.py"


def test_the_reference_has_every_public_name():
    shown = {
        name.split(".")[0] for name, *_ in interface.ENTRY.findall(interface.REFERENCE.read_text())
    }
    assert shown == set(hv.__all__)


def test_a_surrogate_of_version_1():
    s = hv.load(STORED / "run-1" / "surrogate.h5")  # of stored/rod.py
    x, summary = s.coordinates[:, 0], json.loads((STORED / "run-1" / "summary.json").read_text())
    assert s.inputs.names == ("f", "g")
    assert s([1.5, 0.9]) == pytest.approx(0.9 * x + 0.75 * x * (1 - x), abs=1e-9)
    assert s.std() == pytest.approx(np.hypot(0.1 * x, x * (1 - x) / 12**0.5), abs=1e-9)
    assert s["area"].mean() == pytest.approx(1 / 2 + 5 / 64)
    assert s.norm(x) == pytest.approx((4 / 3) ** 0.5)
    assert s.error_vs_std == summary["error_vs_std"] < 1e-8


def test_a_masked_logarithmic_surrogate_of_version_1():
    s = hv.load(STORED / "fit-1.h5")  # of exp(k y) for k = 1, 2, and a masked value
    assert s([0.5]) == pytest.approx([np.exp(0.5), np.exp(1), np.nan], nan_ok=True)


@pytest.mark.filterwarnings("ignore")  # scikit-learn's, if its version has changed
def test_a_surrogate_and_a_regressor_that_a_release_pickled():
    regressor = pickle.loads((STORED / "regressor-2.pickle").read_bytes())  # of a + 2 c
    assert regressor.surrogate_([0.5, 0, 3]) == pytest.approx(6.5)
    assert regressor.predict([[0.5, 0, 3]]) == pytest.approx(6.5)
    y = regressor.inputs.quantile(np.random.default_rng(1).random((20, 3)))
    assert regressor.fit(y, y[:, 2]).surrogate_.std() == pytest.approx(3**0.5)


def test_a_tame_surrogate_of_version_2():
    s = hv.load(STORED / "weighted-2.h5")  # of tanh(y), a masked value, and y, for a normal y
    assert s([0.5]) == pytest.approx([np.tanh(0.5), np.nan, 0.5], nan_ok=True)
    assert s([4.5])[0] == pytest.approx(1.0213217)
    assert s.sample_std()[2] == pytest.approx(0.94025473)


def test_a_reduced_model_of_version_2():
    area = hv.load(STORED / "reduced-2.h5")["area"]  # g / 2 + 5 f / 64, by the trapezoidal rule
    assert area.is_attached
    assert area([1.6, 1.2]) == pytest.approx(0.725)
    assert area.std() == pytest.approx(np.hypot(0.05, 5 / 64 / np.sqrt(3)))


def test_a_reduced_model_of_version_3_with_a_quadrature():
    square = hv.load(STORED / "quadrature-3.h5")["square"]  # of u' = −k u², in four steps of 0.025
    states = [1.0]
    for _ in range(4):
        states.append((np.sqrt(1 + 0.15 * states[-1]) - 1) / 0.075)
    assert square([1.5]) == pytest.approx(np.square(states))


def test_a_reduced_model_of_version_2_with_long_expansions():
    r = hv.load(STORED / "long-expansion-2.h5")  # of test_long_expansions.channel, on 6 cells
    point = [0.2, -0.3, 0.1, 1.2]
    miss = abs(r.norm(r(point)) - 1.468591)  # the H1 norm of Firedrake's own solution
    assert miss < 3 * r.error_at(point) < 2e-4


def test_a_sealed_file_with_axes_opens():
    s = hv.load(STORED / "labelled-2.h5")  # k + 2 q t, for k and q uniform on [1, 2]
    assert s.axes["gauge"].tolist() == list("abcde")
    assert s({"q": 1, "k": 2}) == pytest.approx(2 + 2 * s.axes["time"])


def test_a_store_of_version_1_resumes_and_new_files_hold_all_that_its_did(tmp_path):
    out = shutil.copytree(STORED / "run-1", tmp_path / "run")
    assert main(["run", str(STORED / "rod.py"), "--samples", "14", "--out", str(out)]) == 0
    old, new = (json.loads((f / "summary.json").read_text()) for f in (STORED / "run-1", out))
    assert (new["samples_reused"], new["warnings"]) == (12, [])
    assert new["std_norm"] == pytest.approx(old["std_norm"])
    for key in (None, "seconds", "settings"):
        assert old.get(key, old).keys() <= new.get(key, new).keys()
    newest = max((out / "snapshots").glob("*.h5"))
    assert names_in(newest) >= names_in(next((STORED / "run-1" / "snapshots").glob("*.h5")))
    assert names_in(out / "surrogate.h5") >= names_in(STORED / "run-1" / "surrogate.h5")


def names_in(path):
    names = []
    with h5py.File(path) as file:
        file.visit(names.append)
    return set(names)


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
def test_a_functions_store_of_version_1_with_its_failure(tmp_path):
    model = hv.Model(lambda y: {"square": y[0] ** 2}, [hv.Uniform(0, 1)])
    store = shutil.copytree(STORED / "store-1", tmp_path / "store")  # whose sample 0 failed
    info = hv.monte_carlo(model, samples=8, store=store).info
    assert (info["samples_reused"], [each["sample"] for each in info["failures"]]) == (7, [0])


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
def test_a_journal_of_version_1_still_blames_its_sample(tmp_path):
    model = hv.Model(lambda y: {"square": y[0] ** 2}, [hv.Uniform(0, 1)])
    store = shutil.copytree(STORED / "store-1", tmp_path / "store")
    for run in "ab":  # two runs that died in sample 8
        shutil.copy(STORED / "killed-1.journal", store / f"{run}-0.journal")
    failures = hv.monte_carlo(model, samples=12, store=store).info["failures"]
    assert [each["sample"] for each in failures] == [0, 8]
    assert failures[1]["reason"] == "its process died"


@pytest.mark.parametrize(
    ("command", "options"),
    [("certify", "--k 1"), ("sensors", "--budget 1 --criterion D --noise 1 --prior 1")],
)
def test_the_json_of_version_1_keeps_its_keys(tmp_path, capsys, command, options):
    np.save(tmp_path / "matrix.npy", [[1, 0, 1], [0, 1, 1]])
    assert main([command, str(tmp_path / "matrix.npy"), *options.split(), "--json"]) == 0
    old = json.loads((STORED / f"{command}-1.json").read_text())
    new = json.loads(capsys.readouterr().out)
    assert old.keys() <= new.keys()
    for key in old.keys() & {"verdict", "alpha_upper", "objective", "lower_bound", "weights"}:
        assert new[key] == pytest.approx(old[key])


def test_an_encoding_of_version_1(tmp_path):
    mixes = np.loadtxt(STORED / "encoding-1.csv", delimiter=",")  # of 4 × 4 sources
    np.save(tmp_path / "data.npy", mixes @ np.full((16, 3), 2.0))
    files = STORED / "encoding-1.csv", tmp_path / "data.npy", "--out", tmp_path / "all.npy"
    assert main(["decode", *map(str, files), "--basis", "haar"]) == 0
    assert np.load(tmp_path / "all.npy") == pytest.approx(np.full((16, 3), 2.0), abs=1e-4)


def test_a_kernel_of_version_3():
    v = hv.load(STORED / "kernel-3.h5")["v"]  # tanh(2 Σ y), fitted near Σ y = 0.7
    assert v([0.1, 0.2, 0.3, 0.1]) == pytest.approx(np.tanh(1.4), abs=0.003)
    assert v.moments_from == "draws"


def test_a_sum_of_aligned_kernels_of_version_3_with_a_given_input():
    truth = 1.5 * np.tanh((np.linspace(0, 1, 24) - 0.47) / 0.1)
    assert hv.load(STORED / "aligned-3.h5")([0.47]) == pytest.approx(truth, abs=0.01)


def test_solves_gaps_failures_and_a_peak_of_version_3():
    s = hv.load(STORED / "witnesses-3.h5")  # of a and b in [-1, 1], which fails for b > 0.85
    head, peak = s["head"], s["peak"]  # [1 + 2a, 3 + a, 3 - a] where positive, and |a|
    assert head.chance_missing() == pytest.approx([0.25, 0, 0], abs=0.04)
    assert head.mean() == pytest.approx([1.5, 3, 3], abs=0.05)
    assert peak([-0.4, 0]) == pytest.approx(0.4, abs=1e-3)
    low, high = peak.mean_interval()
    assert low < 0.48 < 0.52 < high  # the failed 7.5% may be anywhere from 0 to 1
