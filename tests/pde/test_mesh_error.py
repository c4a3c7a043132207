import json
from functools import partial

import firedrake as fd
import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.cli import main
from levels import corner, giles, manufactured, on_meshes, true_mesh_errors
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

MEAN, VARIANCE = 3.4171182, 23.76331  # of Giles's example


def test_the_example_of_giles():
    models = on_meshes(giles, 8, 16, 32)
    options = {"costs": (1, 8, 64), "solver": "adaptive"}
    s = hv.multilevel(models, samples=[60, 30, 20], **options)["integral"]
    assert (s.mean(), s.variance()) == pytest.approx((MEAN, VARIANCE), rel=3e-3)
    assert s.mesh_error == pytest.approx(1 - s.mean() / MEAN, rel=0.1)
    m = hv.multilevel(models, method="mc", tolerance=0.04, costs=(1, 8, 64))["integral"]
    assert abs(m.mean() - MEAN) < 3 * m.standard_error() < 3 * 0.04 * 1.2 * VARIANCE**0.5
    assert m.variance() == pytest.approx(VARIANCE, rel=0.35)
    assert m.info["multilevel"][-1]["samples"] < 100


@pytest.mark.parametrize("sizes", [(4, 8, 16), (6, 9, 13), (4, 8, 12)])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.slow
def test_the_mesh_error_of_a_manufactured_solution(degree, sizes):
    s = hv.multilevel(on_meshes(manufactured, *sizes, degree=degree), costs=(1, 1, 1))
    assert (s.mesh_error, s.mesh_error_vs_std) == pytest.approx(true_mesh_errors(s), rel=0.3)
    integral = s["integral"]
    assert integral.mesh_error == pytest.approx(abs(integral.mean() * np.pi**2 / 6 - 1), rel=0.3)


def test_the_map_is_the_error_around_each_node():
    s = hv.multilevel(on_meshes(manufactured, 4, 8, 16), costs=(1, 1, 1))
    x = np.random.default_rng(0).random((4000, 2))
    mesh_solution = s.function(s.mean())
    found = fd.PointEvaluator(mesh_solution.function_space().mesh(), x).evaluate(mesh_solution)
    errors = found - 1.5 * np.sin(np.pi * x).prod(axis=1)
    for chosen in (np.less, np.greater):  # the middle, and the rest
        nodes, points = (chosen(abs(each - 0.5).max(axis=1), 0.26) for each in (s.coordinates, x))
        ratio = np.mean(s.local_mesh_error()[nodes] ** 2) / np.mean(errors[points] ** 2)
        assert 0.5 < np.sqrt(ratio) < 2


def test_a_gradient_at_a_singular_corner_does_not_converge():
    with pytest.warns(hv.AccuracyWarning, match="peak: The output does not converge"):
        s = hv.multilevel(on_meshes(corner, 4, 8, 16))
    assert s["peak"].mesh_error == s["peak"].mesh_error_vs_std == np.inf
    assert s["integral"].mesh_error < s.mesh_error < 0.2


def test_other_domains_and_the_wrong_order_are_refused():
    wider = partial(manufactured, mesh=16, domain=partial(fd.RectangleMesh, Lx=1.2, Ly=1))
    with pytest.raises(hv.InputError, match=r"'u' differs between mesh 8 and mesh 16: .*\(1.2, "):
        hv.multilevel([partial(manufactured, mesh=8), wider])
    with pytest.raises(hv.InputError, match="wrong order: 'u' has 128 cells on level 0, and 32"):
        hv.multilevel([lambda comm: manufactured(comm, 8), lambda comm: manufactured(comm, 4)])


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.slow
def test_any_grid_of_ranks_gives_the_same(comm, shared_path):
    models = on_meshes(manufactured, 3, 5, 8, degree=2)
    alone = {"comm": fd.COMM_SELF}
    options = {"samples": [12, 10, 10], "costs": (1, 8, 64), "solver": "adaptive"}
    serial = hv.multilevel(models, **alone, **options)
    for space_ranks in {1, comm.size}:  # of which the second finds the first's solves
        s = hv.multilevel(models, space_ranks=space_ranks, store=shared_path, **options)
        assert s.std() == pytest.approx(serial.std(), abs=1e-8)
        assert s.local_mesh_error() == pytest.approx(serial.local_mesh_error(), abs=1e-8)
        assert s["integral"].mesh_error == pytest.approx(serial["integral"].mesh_error)
    for method, tolerance in (("hv", 1e-7), ("mc", 0.1)):  # of a number, which one rank owns
        models = [hv.Model(lambda y, h=h: np.exp(y[0] + h), [hv.Uniform(0, 1)]) for h in (0.1, 0)]
        options = {"tolerance": tolerance, "costs": (1, 30)}
        s, serial = (hv.multilevel(models, method=method, **options, **k) for k in ({}, alone))
        assert s.info["samples"] == serial.info["samples"]
        assert s.mean() == pytest.approx(serial.mean())


def test_the_command_checks_a_mesh_and_then_uses_those_solves(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("hvrecovery.report.plots.Pictures.drawings", lambda *_: [])
    model = tmp_path / "model.py"
    model.write_text("from levels import giles as problem")
    monkeypatch.syspath_prepend(ROOT / "tests")

    def run(*words):
        status = main(["run", str(model), "--out", str(tmp_path / "out"), *map(str, words)])
        printed = capsys.readouterr()
        if status:
            return printed.err, None
        return printed.out, json.loads((tmp_path / "out" / "summary.json").read_text())

    text, summary = run("--mesh", 16, "--samples", 50, "--solver", "adaptive", "--check-mesh", 6)
    assert "A finer mesh would help; more solves would not." in text
    integral = summary["quantities"]["integral"]
    assert integral["mesh_error"] == pytest.approx(1 - integral["mean"] / MEAN, rel=0.1)
    assert hv.load(tmp_path / "out" / "surrogate.h5").mesh_error == summary["mesh_error"]

    text, summary = run("--mesh", 16, "--samples", 50, "--method", "mc", "--check-mesh")
    assert summary["quantities"]["integral"]["mesh"]["would_help"] == ["solves"]

    hv.solve_samples(partial(giles, mesh=32), samples=14, design="random", store=tmp_path / "part")
    assert main(["merge", f"{tmp_path}/part", "--mesh", "32", "--out", f"{tmp_path}/out"]) == 0
    text, summary = run("--meshes", 8, 16, 32, "--solver", "adaptive")
    assert [level["samples_reused"] for level in summary["multilevel"]] == [8, 50, 14]
    assert "mesh 32" in text

    text, summary = run("--meshes", 8, 16, "--method", "mc", "--tolerance", 0.2)
    assert (summary["method"], summary["stopped_by"]) == ("mc", "tolerance")
    assert "mesh_error" in np.load(tmp_path / "out" / "statistics.npz")

    assert "wrong order: they have 16, 8 cells" in run("--meshes", 16, 8)[0]
    assert "--method sg works on one mesh" in run("--meshes", 8, 16, "--method", "sg")[0]
    assert "--meshes cannot be used with --mesh" in run("--meshes", 8, 16, "--mesh", 8)[0]


def test_a_mesh_that_is_refined_in_one_direction_only_is_told_of():
    def strips(columns, _, comm):
        return fd.UnitSquareMesh(columns, 4, comm=comm)

    levels = on_meshes(manufactured, 4, 8, 16, domain=strips)
    with pytest.warns(hv.AccuracyWarning, match="leaves out the directions"):
        hv.multilevel(levels, tolerance=0.01)
