"""Reduced models of nonlinear and transient problems."""

from functools import partial

import firedrake as fd
import numpy as np
import pytest
import ufl
from firedrake import avg, dot, dS, ds, dx, exp, grad, jump
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from transient_problems import TIMES, clocked, decay, flow, stretched, warming

import hvrecovery as hv
from hvrecovery.approximation.reduced.newton import BatchNewton
from hvrecovery.approximation.reduced.stepped_system import SteppedSystem
from hvrecovery.sparse.nonnegative import sparse_weights
from problems import steady
from support import editing, launch

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")


@pytest.fixture(autouse=True)
def _rough_polynomials(monkeypatch):
    """They only stand in for the models, and take most of the time."""
    monkeypatch.setattr("hvrecovery.methods.reduced_statistics.MOST_FITTED", 40)
    monkeypatch.setattr(SteppedSystem, "usual_draws", 256)


def reduced(problem, below, samples=10, **options):
    """Each output's error on fresh solves is `below` that, and within three times its estimate."""
    model = hv.reduce(problem, samples=samples, test_samples=8, **options)
    for name, output in model.outputs.items():
        assert output.test_error_vs_std < below, name
        assert output.test_error_vs_std < 3 * output.error_vs_std + 1e-6, name
    return model


@pytest.mark.ranks(1, 3)
def test_a_decaying_sine_follows_its_closed_form(comm):
    model = hv.reduce(decay, samples=10, comm=comm)
    k, size = 0.55, 1.4
    expected = size * 2 / np.pi / (1 + k * np.pi**2 * TIMES[1]) ** np.arange(len(TIMES))
    assert model["heat"]([k, size]) == pytest.approx(expected, rel=1e-5)
    assert model["rise"]([k, size])[1:] == pytest.approx(np.diff(expected) / TIMES[1], rel=1e-5)
    assert model["heat"].gradient([k, size])[1] == pytest.approx(expected / size, rel=1e-3)
    assert model["heat"].mean()[0] == pytest.approx(2 / np.pi, rel=1e-5)


@pytest.mark.ranks(1, 3)
def test_facets_given_values_and_all_kinds_of_output(comm, shared_path):
    model = reduced(partial(warming, mesh=8), 2e-3, comm=comm, space_ranks=comm.size)
    assert model.info["reduced"]["points"] < 8 * 8 * 2 * 6
    model.save(shared_path / "model.h5")
    loaded = hv.load(shared_path / "model.h5")
    point = [0.1, -0.4, 0.2, 1.1]
    for name, output in model.outputs.items():
        assert not loaded[name].needs_mesh
        assert loaded[name](point) == pytest.approx(output(point), rel=1e-9, abs=1e-9)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_the_ranks_do_not_change_it(comm):
    problem = partial(warming, mesh=6)
    alone, shared = (hv.reduce(problem, samples=10, comm=each) for each in (fd.COMM_SELF, comm))
    assert shared.error_vs_std == pytest.approx(alone.error_vs_std, rel=1e-3)
    assert shared.std() == pytest.approx(alone.std(), rel=1e-6, abs=1e-9)


@pytest.mark.slow
def test_its_file_needs_no_firedrake(tmp_path):
    model = hv.reduce(warming, samples=10)
    model.save(tmp_path / "model.h5")
    script = """
import sys
sys.modules.update(dict.fromkeys(["firedrake", "ufl", "petsc4py", "mpi4py"]))
import hvrecovery as hv
print(hv.load("model.h5")["hottest"]([0, 0, 0, 1])[-1])
"""
    done = launch(["-c", script], cwd=tmp_path)
    assert float(done.stdout) == pytest.approx(model["hottest"]([0, 0, 0, 1])[-1]), done.stderr
    with editing(tmp_path / "model.h5") as file:
        del file["reduced/stepped/regions/0/tables"]
    with pytest.raises(hv.InputError, match="damaged"):
        hv.load(tmp_path / "model.h5")


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("problem", [partial(flow, convection=1), stretched])
def test_mixed_spaces_and_uncertain_shapes(comm, problem):
    reduced(problem, 1e-2, comm=comm)


def marked(comm):
    square = fd.UnitSquareMesh(6, 6, comm=comm)
    x, cells = fd.SpatialCoordinate(square), fd.FunctionSpace(square, "DG", 0)
    return fd.RelabeledMesh(
        square, [fd.Function(cells).interpolate(fd.conditional(x[1] < 0.5, 1, 0))], [7]
    )


def penalty(u, v, y, x):
    return (60 + avg(u**2)) * jump(u) * jump(v) * dS


def radiation(measure):
    return lambda u, v, y, x: (u**3 - y["a"] * x[1]) * v * measure


CASES = {
    "regions": {"cells": marked, "more": radiation(dx(7) + ds(4) + ds(1))},
    "interior facets": {"element": ("DG", 1), "more": penalty},
    "lumped": {"more": lambda u, v, y, x: 9 * u**2 * v * dx(scheme="KMV", degree=1)},
    "switch": {
        "more": lambda u, v, y, x: (
            fd.conditional(u > -5, fd.sqrt(u + 5) * v, fd.ln(-5 - u) * v) * dx
        )
    },
    "end points": {
        "cells": lambda comm: fd.UnitIntervalMesh(20, comm=comm),
        "more": lambda u, v, y, x: (u**3 - fd.exp(y["a"])) * v * ds(1),
    },
    "quadrilaterals": {
        "cells": lambda comm: fd.UnitSquareMesh(4, 4, quadrilateral=True, comm=comm),
        "element": ("CG", 2),
        "more": radiation(ds),
    },
    "hexahedra": {
        "cells": lambda comm: fd.UnitCubeMesh(5, 5, 2, hexahedral=True, comm=comm),
        "more": radiation(ds),
    },
    "prisms": {
        "cells": lambda comm: fd.ExtrudedMesh(fd.UnitSquareMesh(4, 4, comm=comm), 3),
        "more": radiation(fd.ds_t + fd.ds_v(2)),
    },
    "only given values vary": {
        "bcs": lambda u, y: fd.DirichletBC(u.function_space(), y["load"] ** 2, "on_boundary")
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_kinds_of_term_and_of_cell(case):
    reduced(partial(steady, **CASES[case]), 1e-3)


@pytest.mark.slow
def test_outputs_at_sensors_on_many_nodes_and_in_python():
    def outputs(u, y):
        sensors = fd.VertexOnlyMesh(u.function_space().mesh(), [[0.3, 0.4], [0.8, 0.1]])
        return {
            "probes": hv.Output(y["load"] * u**2, space=fd.FunctionSpace(sensors, "DG", 0)),
            "steepest": hv.Maximum(dot(grad(u), grad(u))),
            "energy": exp(u) * dx,
            "called": lambda u: fd.assemble(u**2 * dx),
        }

    problem = partial(
        steady, cells=lambda comm: fd.UnitSquareMesh(48, 48, comm=comm), outputs=outputs
    )
    model = reduced(problem, 1e-2)
    assert isinstance(model["steepest"], hv.ReducedModel)
    assert not isinstance(model["called"], hv.ReducedModel)
    assert any("Only the mesh can give called" in text for text in model.info["warnings"])


@pytest.mark.slow
def test_a_tolerance_sets_the_solves_the_vectors_and_the_points():
    problem = partial(warming, mesh=10, outputs={})
    loose, tight = (reduced(problem, 2 * tol, 60, tolerance=tol) for tol in (2e-2, 1e-4))
    assert loose.info["stopped_by"] == tight.info["stopped_by"] == "tolerance"
    assert loose.info["samples"] < tight.info["samples"]
    for count in ("basis", "points"):
        assert loose.info["reduced"][count] < tight.info["reduced"][count]


def ignition(comm):
    """u − u_old = dt λ exp(u) has no solution beyond some λ."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(3, comm=comm), "CG", 1)
    u, old, _, dt, clock = clocked(V)
    y = hv.Parameters(rate=hv.LogNormal(mu=1.1, sigma=0.35))
    F = ((u - old) / dt - y["rate"] * exp(u)) * fd.TestFunction(V) * dx
    return hv.TransientProblem(F, u, y, initial=0, outputs={"mean": u * dx}, **clock)


def test_where_newton_fails_there_is_no_number_and_the_error_grows():
    model = hv.reduce(ignition, samples=10, seed=1)
    assert not model.info["samples_failed"]
    state = 0
    for _ in TIMES[1:]:
        state = optimize.brentq(lambda u, old=state: u - old - TIMES[1] * 5 * np.exp(u), 0, 2)
    assert model["mean"]([5.0])[-1] == pytest.approx(state, rel=1e-5)
    with pytest.raises(hv.SolveError, match=r"does not converge at \(9\)"):
        model([9.0])
    assert model.error_vs_std > 0.1
    assert any("does not converge at" in text for text in model.info["warnings"])


def test_a_term_that_cannot_be_reduced_is_named():
    averaged = partial(steady, more=lambda u, v, y, x: ufl.cell_avg(u) * v * dx(7), cells=marked)
    with pytest.raises(
        hv.InputError, match=r"term over dx\(7\), the solution enters through CellAvg"
    ):
        hv.reduce(averaged)
    with pytest.raises(hv.InputError, match="cannot follow before_solve="):
        hv.reduce(partial(steady, before_solve=lambda u, y: lambda: None))


@pytest.mark.ranks(1, 3)
def test_stored_solves_get_their_derivatives_without_a_new_solve(comm, shared_path, monkeypatch):
    options = {"samples": 10, "comm": comm, "solver": "adaptive"}
    fresh = hv.recover(steady, derivatives=True, **options)
    hv.recover(steady, store=shared_path / "store", **options)
    monkeypatch.delattr("hvrecovery.pde.solve.solvers.NewtonSolver.advance")
    monkeypatch.setattr("hvrecovery.pde.solve.solvers.ProblemSolver.advance", None)
    later = hv.recover(steady, derivatives=True, store=shared_path / "store", **options)
    assert later.info["samples_reused"] == 10
    assert later.std() == pytest.approx(fresh.std(), rel=1e-6)


class Arctangents:
    """Plain Newton steps diverge from a distance of 1.4."""

    def __init__(self, matrix, roots):
        self.matrix, self.roots = matrix, roots

    def residuals(self, states, rows):
        return np.arctan(states - self.roots[rows]) @ self.matrix.T

    def jacobians(self, states, rows):
        return self.matrix / (1 + (states - self.roots[rows]) ** 2)[:, None]


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 6))
def test_damped_newton_finds_each_root_whatever_inverse_it_starts_with(seed, size):
    random = np.random.default_rng(seed)
    matrix, start = random.standard_normal((2, size, size)) + 3 * np.eye(size)
    newton = BatchNewton(7, start, 1e-9)
    for roots in random.uniform(-4, 4, (2, 7, size)):
        found = newton.solve(Arctangents(matrix, roots), [np.zeros((7, size))])
        assert found == pytest.approx(roots, abs=1e-7)


def test_few_positive_weights_integrate_polynomials():
    nodes = np.linspace(-1, 1, 2001)
    mixtures = np.random.default_rng(0).standard_normal((200, 9))
    matrix = mixtures @ np.polynomial.legendre.legvander(nodes, 8).T

    class Columns:
        def take(self, numbers):
            return matrix[:, numbers].T

        def times(self, residual):
            return residual @ matrix

    places, weights, _ = sparse_weights(Columns(), 2 * mixtures[:, 0], 170, 1e-7, 50)
    assert len(places) <= 9
    assert (weights > 0).all()
    assert weights @ nodes[places] ** 8 == pytest.approx(2 / 9, rel=1e-6)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_its_risk_and_its_calibration_follow_the_closed_form(comm):
    model = hv.reduce(decay, samples=10, comm=comm)
    ks = np.linspace(0.5, 1.5, 2001)
    heats = 2 / np.pi / (1 + ks[:, None] * np.pi**2 * TIMES[1]) ** np.arange(len(TIMES))
    risk = hv.probability(model, output="heat", above=0.48, time=0.1, comm=comm)
    assert risk.estimate == pytest.approx(
        stats.norm.sf(0.48 / heats[:, -1], 1, 0.1).mean(), rel=0.2
    )

    readings = 1.05 * heats[600]
    post = hv.calibrate(model, {"heat": readings}, noise_std=0.004, comm=comm)
    sizes = np.linspace(0.95, 1.15, 201)
    misfits = np.sum((sizes[:, None, None] * heats - readings) ** 2, axis=2) / 0.004**2
    density = stats.norm.pdf(sizes, 1, 0.1) @ np.exp(-misfits / 2)
    mean = np.average(ks, weights=density)
    spread = np.sqrt(np.average((ks - mean) ** 2, weights=density))
    assert post.draws[:, 0].mean() == pytest.approx(mean, abs=spread / 5)
    assert post.draws[:, 0].std() == pytest.approx(spread, rel=0.15)
