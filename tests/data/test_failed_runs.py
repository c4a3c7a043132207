"""Markers and early ends make failed samples, and never data."""

import numpy as np
import pytest

import hvrecovery as hv
from simulators import calls, script

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
LAWS = {"k": hv.Uniform(0, 1)}


def failed_where(result):
    return np.array([failure["point"][0] for failure in result.info["failures"]])


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("marker", [-999.0, -1e30, 9.96921e36, -1.0])
@pytest.mark.parametrize("method", [hv.recover, hv.monte_carlo])
def test_a_marker_fails_its_sample(comm, method, marker):
    model = hv.Model(lambda y: marker if y["k"] > 0.95 else 20 + y["k"], LAWS)
    found = method(model, samples=100, comm=comm)
    assert found.mean() == pytest.approx(20.5, abs=1e-9 if method is hv.recover else 0.1)
    assert failed_where(found).min() > 0.95
    assert f"hv.Output(value, missing={marker:.7g})" in found.info["failures"][0]["reason"]


@pytest.mark.ranks(1, 2, 3)
def test_a_marker_in_a_field_fails_its_sample_until_it_is_declared(comm):
    def heads(missing):
        def solve(y):
            dry = -1e30 if y["k"] > 0.9 else 1.0
            return hv.Output(np.array([y["k"], dry, -1e30]), missing=missing)

        return hv.recover(hv.Model(solve, LAWS), samples=40, test_samples=20, comm=comm)

    s = heads(None)
    assert failed_where(s).min() > 0.9
    assert s.mean()[:2] == pytest.approx([0.5, 1])
    assert s.accuracy.test.versus_std < 1e-6
    s = heads(-1e30)
    assert s.info["samples_failed"] == 0
    assert s.mean() == pytest.approx([0.5, 1, np.nan], nan_ok=True)


def test_a_value_that_only_looks_like_a_marker_can_be_declared_as_data():
    model = hv.Model(lambda y: hv.Output(999.0 if y["k"] > 0.9 else y["k"], missing=[]), LAWS)
    assert hv.monte_carlo(model, samples=1024, design="sobol").mean() == pytest.approx(100.3, 0.03)


@pytest.mark.parametrize(
    "value", [lambda k: 10 ** (19 + 3 * k), lambda k: round(200 * k), lambda k: np.sign(k - 0.5)]
)
def test_ordinary_outputs_have_no_markers(value):
    model = hv.Model(lambda y: value(y["k"]), LAWS)
    assert hv.monte_carlo(model, samples=3000).info["samples_failed"] == 0


def awk(folder, code, outputs, **options):
    script(folder, f"counted $1\nawk -v k=$1 'BEGIN {{ {code} }}'")
    return hv.Simulator(["./solve", "{{ k }}"], LAWS, outputs, base=folder, **options)


@pytest.mark.parametrize(
    "output",
    [{"pattern": r"^(\S+)$"}, {"file": "out.txt"}, {"pattern": r"^(\S+)$", "file": "out.txt"}],
)
def test_missing_can_be_declared_later_without_a_run(tmp_path, output):
    code = 'v = k > 0.9 ? -7 : 2 * k; printf "%.12g\\n", v; printf "%.12g\\n", v > "out.txt"'
    hv.monte_carlo(awk(tmp_path, code, {"u": output}), samples=30, store=tmp_path / "store")
    model = awk(tmp_path, code, {"u": output | {"missing": -7}})
    s = hv.recover(model, samples=30, store=tmp_path / "store")
    assert s.mean() == pytest.approx(1)
    assert "its output u is -7, which marks a missing value" in s.info["failures"][0]["reason"]
    assert len(calls(tmp_path)) <= 30 + 3


def test_missing_masks_a_list_of_matches_and_a_drivers_field(tmp_path):
    code = 'print k, "a"; print -7, "b"'
    output = {"pattern": r"^(\S+) ", "all": True, "missing": -7}
    s = hv.recover(awk(tmp_path, code, {"u": output}), samples=10)
    assert s.mean() == pytest.approx([0.5, np.nan], 1e-5, nan_ok=True)
    script(tmp_path, "awk 'NR == 2 { print $1; print -7 }' $1 > $2")
    outputs = {"u": {"file": "results.out", "size": 2, "missing": -7}}
    s = hv.recover(
        hv.Simulator(["./solve"], LAWS, outputs, protocol="dakota", base=tmp_path), samples=10
    )
    assert s.mean() == pytest.approx([0.5, np.nan], nan_ok=True)


def series(end):
    return (
        f'print "time,T" > "out.csv"; end = {end}; '
        'for (n = 0; n <= 4; n++) printf "%.9g,%.12g\\n", end * n / 4, n * (1 + k) > "out.csv"'
    )


LAST = {"file": "out.csv:T", "time": "last"}


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("end", ["k > 0.85 ? 2 : 10", "k > 0.85 ? 5 * k : 10 + k / 100"])
def test_a_run_that_ends_early_has_failed_also_in_the_store(comm, shared_path, end):
    comm.rank or awk(shared_path, series(end), {"T": LAST})
    comm.Barrier()

    def run(**options):
        outputs = {"T": LAST | options}
        model = hv.Simulator(["./solve", "{{ k }}"], LAWS, outputs, base=shared_path)
        return hv.recover(model, samples=40, store=shared_path / "store", comm=comm)

    for _ in range(2):
        s = run()
        assert len(failed_where(s)) == sum(float(k) > 0.85 for k in set(calls(shared_path)))
        assert "may_end_early = true" in s.info["failures"][0]["reason"]
    s = run(may_end_early=True)
    assert (s.info["samples_reused"], s.info["warnings"]) == (40, [])


def test_runs_that_all_end_at_their_own_times_are_kept_with_a_warning(tmp_path):
    s = hv.recover(awk(tmp_path, series("100 + 200 * k"), {"T": LAST}), samples=20)
    assert s.info["samples_failed"] == 0
    assert "T was taken at times from" in s.info["warnings"][0]


@pytest.mark.parametrize("early", ["2", "5 * k"])
def test_a_study_in_which_most_runs_end_early_gives_no_answer(tmp_path, early):
    with pytest.raises(hv.SolveError, match="and others at 10"):
        hv.recover(awk(tmp_path, series(f"k < 0.8 ? {early} : 10"), {"T": LAST}), samples=30)


def test_interpolation_hides_no_marker(tmp_path):
    code = series("4").replace("n * (1 + k)", "(n == 2 && k > 0.9 ? -999 : n * (1 + k))")
    output = {"file": "out.csv:T", "interpolate": [0.5, 3.5, 4]}
    s = hv.recover(awk(tmp_path, code, {"T": output}, scratch="scratch"), samples=30)
    assert s.mean() == pytest.approx(1.5 * np.arange(0.5, 4))
    assert "give it missing = -999" in s.info["failures"][0]["reason"]


def test_a_run_that_ended_early_by_accident_can_be_retried(tmp_path, monkeypatch):
    def run(**options):
        model = awk(tmp_path, series('k > 0.1 || ENVIRON["MENDED"] ? 10 : 2'), {"T": LAST})
        return hv.monte_carlo(model, samples=30, store=tmp_path / "store", **options).info

    failed = run()["samples_failed"]
    monkeypatch.setenv("MENDED", "1")
    assert run()["samples_failed"] == failed > 0
    info = run(retry_failed=True)
    assert (info["samples_failed"], info["samples_reused"]) == (0, 30 - failed)
