import firedrake as fd
import numpy as np
import pytest
from scipy import optimize

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.pde import random_fields
from hvrecovery.pde.fields.nodes import Nodes
from problems import rod
from support import launch, relative_error

LAWS = {"a": hv.Uniform(0, 1), "b": hv.Uniform(0, 1)}


@pytest.mark.ranks(1, 3)
def test_failures_are_recorded_and_located(comm, recwarn):
    def solve(y):
        if y["b"] > 0.95:
            raise ArithmeticError("too hot")
        return {
            "line": [y["a"], np.nan if y["b"] > 0.88 else y["b"]],
            "big": hv.Output(np.exp(9 * y["a"]), log=True),
        }

    s = hv.recover(hv.Model(solve, LAWS), samples=80, solver="adaptive", comm=comm)
    assert s.info["samples_failed"] == len(s.info["failures"]) > 5
    assert all(failure["point"][1] > 0.88 for failure in s.info["failures"])
    assert any('raise ArithmeticError("too hot")' in each["reason"] for each in s.info["failures"])
    assert "range of the others. They have 2 causes." in s.info["warnings"][0]
    assert "NaN or infinite values. They cluster where b is 0.8" in s.info["warnings"][0]
    assert s["line"].mean() == pytest.approx([0.5, 0.5])
    assert s["big"].mean() == pytest.approx(np.expm1(9) / 9, rel=1e-4)
    assert s["big"].gradient([0.5, 0.5]) == pytest.approx([9 * np.exp(4.5), 0], abs=1e-6)


@pytest.mark.parametrize(
    ("solve", "cause"),
    [
        (
            lambda y: {"t": np.ones(2 + (y["a"] > 0.7))},
            r"'t' changed its shape from \(2,\) to \(3,\)",
        ),
        (lambda y: "none", "'u' must be real numbers"),
        (lambda y: y["c"], "first ten points.*KeyError"),
        (lambda y: hv.Output(y["a"] - 0.5, log=True), "'u' takes the value -0"),
        (lambda y: {"t": hv.Output([y["a"], y["b"]], norm=[[1, -1], [-1, 1]])}, "'t'.*cannot see"),
    ],
)
def test_bad_models_are_refused(solve, cause):
    with pytest.raises(hv.InputError, match=cause):
        hv.recover(hv.Model(solve, LAWS), samples=20)


def test_unused_parameters_draw_a_warning():
    with pytest.warns(hv.AccuracyWarning, match="never uses b"):
        hv.monte_carlo(hv.Model(lambda y: y["a"], LAWS), samples=5)
    problem = rod(fd.COMM_SELF, lambda y: y["k"][1], k=[hv.Uniform(1, 2)] * 3)
    assert problem.unused() == ["k[0]", "k[2]"]


@pytest.mark.parametrize("line", ["x = 1 / 0", "x = (1 +", "hv.Uniform(2, 1)"])
def test_a_failing_model_file_is_shown_with_its_line(line, tmp_path, capsys):
    (tmp_path / "m.py").write_text(f"import hvrecovery as hv\ndef problem(comm):\n    {line}\n")
    assert main(["run", str(tmp_path / "m.py"), "--out", str(tmp_path)]) == 2
    assert f"m.py, line 3: {line}" in capsys.readouterr().err


def test_a_form_as_the_norm():
    s = hv.collocate(lambda comm: rod(comm, norm=lambda u, v: 4 * u * v * fd.dx), level=1)
    assert s.norm(s.coordinates[:, 0]) == pytest.approx(2 / np.sqrt(3))
    with pytest.raises(hv.InputError, match="not symmetric"):
        hv.collocate(lambda comm: rod(comm, norm=lambda u, v: u.dx(0) * v * fd.dx), level=1)


@pytest.mark.parametrize("landmarks", [4096, 256])
def test_the_exponential_covariance_has_its_known_eigenvalues(landmarks, monkeypatch):
    monkeypatch.setattr(random_fields, "LANDMARKS", landmarks)
    field = hv.random_field(fd.UnitIntervalMesh(600), terms=5, length=0.5, std=2)

    def characteristic(w):
        return (w**2 / 4 - 1) * np.sin(w) - w * np.cos(w)

    roots = np.array(
        [optimize.brentq(characteristic, k * np.pi + 1e-6, (k + 1) * np.pi) for k in range(5)]
    )
    assert field.eigenvalues == pytest.approx(4 / (1 + roots**2 / 4), rel=1e-3)
    assert fd.norm(field.modes) ** 2 == pytest.approx(4 * field.captured, rel=1e-3)


@pytest.mark.ranks(2)
@pytest.mark.parametrize(
    "kind", [{"covariance": "gaussian"}, {"covariance": "matern", "smoothness": 2}]
)
def test_modes_with_repeated_eigenvalues_do_not_depend_on_the_partition(comm, kind):
    def modes(comm):
        mesh = fd.UnitSquareMesh(14, 14, quadrilateral=True, comm=comm)
        field = hv.random_field(mesh, terms=7, length=0.4, **kind)
        whole = np.zeros((225, 7))
        whole[Nodes(field.modes.function_space()).owned] = field.modes.dat.data_ro
        assert field.eigenvalues[1] == pytest.approx(field.eigenvalues[2], rel=1e-9)
        return comm.allreduce(whole)

    assert relative_error(modes(comm), modes(fd.COMM_SELF)) < 1e-8


def test_a_problem_may_import_firedrake_late():
    script = """
import hvrecovery as hv
def problem(comm):
    from hvrecovery.pde.builtin import affine
    return affine(comm, mesh=2, dim=1)
print(hv.collocate(problem, level=0).terms)
"""
    done = launch(["-c", script])
    assert done.stdout == "1\n", done.stderr


def test_a_pure_neumann_problem():
    def problem(comm):
        V = fd.FunctionSpace(fd.UnitSquareMesh(4, 4, comm=comm), "CG", 3)
        u, v, y = fd.Function(V), fd.TestFunction(V), hv.Parameters(k=hv.Uniform(1, 2))
        load = fd.SpatialCoordinate(V.mesh())[0] - 0.5
        F = (y["k"] * fd.inner(fd.grad(u), fd.grad(v)) - load * v) * fd.dx
        constants = fd.VectorSpaceBasis(constant=True, comm=comm)
        return hv.Problem(F, u, y, norm="H10", nullspace=constants)

    s = hv.recover(problem, samples=20, solver="adaptive")
    assert s.info["samples_failed"] == 0
    assert s.norm(s.mean()) == pytest.approx(np.log(2) / np.sqrt(120), rel=1e-5)
