import firedrake as fd
import pytest

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.stack import firedrake_internals

MODEL = hv.Model(lambda y: y[0], [hv.Uniform(0, 1)])


def test_a_missing_private_name_is_an_error_and_no_default():
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
    u, y = fd.Function(V), hv.Parameters(g=hv.Uniform(0, 1))
    condition = fd.DirichletBC(V, y["g"], 1)
    problem = hv.Problem(u * fd.TestFunction(V) * fd.dx, u, y, bcs=condition)
    del condition._original_arg
    with pytest.raises(hv.InputError, match="DirichletBC has no _original_arg"):
        problem.unused()


def test_only_an_untested_release_draws_a_warning(monkeypatch):
    assert not hv.monte_carlo(MODEL, samples=4).info["warnings"]
    monkeypatch.setattr(firedrake_internals, "_release", lambda: "2031.4.0")
    with pytest.warns(hv.AccuracyWarning, match="Firedrake 2031.4.0, and hvrecovery is tested"):
        hv.monte_carlo(MODEL, samples=4)


def test_a_release_that_lacks_what_is_needed_is_refused(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(fd.MeshGeometry, "geometric_dimension", lambda mesh: 2, raising=False)
    assert main(["run", "affine", "--out", str(tmp_path)]) == 2
    assert "geometric_dimension is a method" in capsys.readouterr().err
