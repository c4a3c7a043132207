"""Tangents against closed forms and differences of solves, on meshes too coarse for exact rules."""

from functools import partial

import firedrake as fd
import numpy as np
import pytest
from firedrake import div, dot, dS, ds, dx, exp, grad, inner, sin

import hvrecovery as hv
from hvrecovery.inputs.designs import random_points
from hvrecovery.sampling.sampler import Sampler
from problems import partitioned, rod
from support import relative_error

THREE = [hv.Uniform(-1, 1)] * 3


def waves(y, x):
    return exp(sum(y["y"][k] * sin((k + 2) * x[k % 2]) for k in range(3)) / 2)


def linear(comm):
    """With a marked region, a load of another degree than the matrix, and moving boundaries."""
    mesh = partitioned(comm, 3)
    left = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    left.interpolate(fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.4, 1, 0))
    mesh = fd.RelabeledMesh(mesh, [left], [7])
    V, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, v = fd.Function(V), fd.TestFunction(V)
    y = hv.Parameters(y=THREE, g=hv.LogNormal(mu=0, sigma=0.3))
    F = waves(y, x) * inner(grad(u), grad(v)) * dx - sin(5 * x[0]) * sin(4 * x[1]) ** 2 * v * dx
    F += exp(y["y"][0] * x[0] ** 8) * u * v * dx(7) + (2 + y["y"][1]) * u * v * ds(2)
    bcs = [fd.DirichletBC(V, sin(y["g"] + x[1]), 1), fd.DirichletBC(V, 0, 3)]
    outputs = {
        "energy": exp(u * y["g"]) * dx,
        "flux": waves(y, x) * grad(u),
        "steps": fd.sign(u + 9),
    }
    return hv.Problem(F, u, y, bcs=bcs, outputs=outputs)


def nonlinear(comm, **options):
    mesh = partitioned(comm, 3)
    V, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, v, y = fd.Function(V), fd.TestFunction(V), hv.Parameters(y=THREE, g=hv.Normal(0.5, 0.1))
    F = (waves(y, x) * exp(u) * inner(grad(u), grad(v)) - 3 * v) * dx
    bcs = fd.DirichletBC(V, y["g"] * x[1], (1, 3))
    return hv.Problem(F, u, y, bcs=bcs, solver_parameters=options)


def cavity(comm, convection=1, **options):
    """Flow under a moving lid, whose pressure is fixed only up to a constant."""
    mesh = fd.UnitSquareMesh(3, 3, comm=comm)
    W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    w, x = fd.Function(W), fd.SpatialCoordinate(mesh)
    (u, p), (v, q) = fd.split(w), fd.TestFunctions(W)
    y = hv.Parameters(y=THREE, lid=hv.Uniform(5, 10))
    F = (1 + y["y"][0] / 2) * inner(grad(u), grad(v)) - p * div(v) - q * div(u)
    F += (2 + y["y"][1]) * x[0] * inner(u, v) + y["y"][2] * x[0] * v[1]
    F += inner(dot(grad(u), u), v) if convection else 0
    lid = [4 * y["lid"] * x[0] * (1 - x[0]), 0]
    bcs = [fd.DirichletBC(W.sub(0), lid, 4), fd.DirichletBC(W.sub(0), 0, (1, 2, 3))]
    constants = fd.VectorSpaceBasis(constant=True, comm=comm)
    nullspace = fd.MixedVectorSpaceBasis(W, [W.sub(0), constants])
    outputs = {"work": p * w.sub(0).sub(0) * w.subfunctions[1] * dx, "across": w.sub(0).sub(1)}
    return hv.Problem(
        F * dx, w, y, bcs=bcs, nullspace=nullspace, outputs=outputs, solver_parameters=options
    )


def darcy(comm):
    mesh = fd.UnitSquareMesh(3, 3, comm=comm)
    W = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    w, x, y = fd.Function(W), fd.SpatialCoordinate(mesh), hv.Parameters(y=THREE)
    (q, h), (r, v) = fd.split(w), fd.TestFunctions(W)
    F = (waves(y, x) * inner(q, r) - h * div(r) - v * div(q) + y["y"][0] * v) * dx
    F += dot(r, fd.FacetNormal(mesh)) * ds(1) - fd.avg(waves(y, x)) * fd.jump(h) * fd.jump(v) * dS
    return hv.Problem(F, w, y, bcs=fd.DirichletBC(W.sub(0), fd.Constant((0, 0)), (3, 4)))


def multiplier(comm):
    """A mean value that is fixed by an unknown in the space of real numbers."""
    mesh = fd.UnitIntervalMesh(6, comm=comm)
    W = fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "R", 0)
    w, x, y = fd.Function(W), fd.SpatialCoordinate(mesh)[0], hv.Parameters(y=THREE)
    (u, c), (v, d) = fd.split(w), fd.TestFunctions(W)
    F = ((2 + y["y"][0] + u**2) * u.dx(0) * v.dx(0) + c * v + (u - y["y"][1]) * d) * dx
    F -= y["y"][2] * x * v * dx
    split = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "schur", "fieldsplit_1_pc_type": "none"}
    options = {"mat_type": "nest", "ksp_type": "fgmres", "ksp_rtol": 1e-12, **split}
    return hv.Problem(F, w, y, bcs=fd.DirichletBC(W.sub(0), 0, 1), solver_parameters=options)


def unusual(comm):
    """An assembled load with an uncertain weight, and an equation on the boundary."""
    mesh = fd.UnitSquareMesh(3, 3, comm=comm)
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    y = hv.Parameters(k=hv.Uniform(1, 2), f=hv.Uniform(1, 2), g=hv.Uniform(1, 2))
    F = y["k"] * inner(grad(u), grad(v)) * dx + y["f"] * fd.assemble(v * dx)
    corner = fd.DirichletBC(V, y["k"] / 9, ((1, 3),))
    bcs = fd.EquationBC((u + u**3 - y["g"]) * v * ds(1) == 0, u, 1, bcs=[corner])
    return hv.Problem(F, u, y, bcs=bcs)


SCHUR = {
    "mat_type": "matfree",
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-11,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "fieldsplit_0": {
        "ksp_type": "preonly",
        "pc_type": "python",
        "pc_python_type": "firedrake.AssembledPC",
        "assembled_pc_type": "lu",
    },
    "fieldsplit_1": {"ksp_type": "preonly", "pc_type": "none"},
}
SPREAD = [linear, nonlinear, cavity, darcy, multiplier]
SERIAL = {
    "stokes": partial(cavity, convection=0),
    "matrix-free": partial(cavity, convection=0, **SCHUR),
    "iterative": partial(nonlinear, ksp_type="gmres", pc_type="jacobi", ksp_rtol=1e-4),
    "stale": partial(nonlinear, snes_lag_preconditioner=-2, ksp_type="gmres", pc_type="lu"),
    "quasi-newton": partial(
        nonlinear, snes_type="qn", snes_max_it=500, snes_rtol=1e-12, snes_stol=0
    ),
    "unusual": unusual,
}


def check_against_differences(sampler):
    (point,) = random_points(sampler.inputs, 1)
    steps = np.diag(3e-3 * sampler.inputs.centre_and_step()[1])
    found = sampler.solve(np.array([point + steps[0], point]), columns=range(len(point)))
    moved = [sampler.solve(point + k * steps).outputs for k in (-2, -1, 1, 2)]
    for name, tangents in found.tangents.items():
        expected = np.tensordot([1, -8, 8, -1], [each[name].gather() for each in moved], 1) / 12
        slopes = steps @ tangents.gather()[len(point) :]
        assert np.abs(slopes - expected).max() <= 2e-7 * np.abs(expected).max() + 1e-14, name
    assert relative_error(found.outputs[name].gather()[0], moved[2][name].gather()[0]) < 1e-8


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("make", SPREAD)
@pytest.mark.slow
def test_tangents_agree_with_differences(comm, make):
    check_against_differences(Sampler(make, comm, space_ranks=comm.size))


@pytest.mark.parametrize("name", SERIAL)
@pytest.mark.slow
def test_with_any_solver(comm, name):
    check_against_differences(Sampler(SERIAL[name], comm))


@pytest.mark.ranks(1, 3)
def test_the_closed_form_with_a_member_that_solves_nothing(comm):
    points = np.array([[1.5, 0.7, 1.1], [1.2, 1.9, 0.8]])
    sampler = Sampler(rod, comm)
    found = sampler.solve(points, columns=[0, 2])
    x = sampler.spaces["u"].geometry.coordinates[:, 0]
    expected = [[-f * x * (1 - x) / (2 * k**2), x] for k, f, _ in points]
    assert found.tangents["u"].gather() == pytest.approx(np.vstack(expected))
    assert found.tangents["area"].gather()[1::2] == pytest.approx(0.5)
    assert found.with_columns([2]).tangents["flux"].gather() == pytest.approx(
        np.outer(-points[:, 0], np.ones(6))
    )


def test_a_further_linear_readout_gets_its_tangents(comm):
    problem = rod(fd.COMM_SELF)
    solver = problem.make_solver(fd.COMM_SELF)

    class Sum:
        def read(self):
            return problem.u.dat.data_ro.sum(keepdims=True)

    solver.solve(np.array([1.5, 0.7, 1.1]))
    before = problem.u.dat.data_ro.copy()
    tangents = solver.tangents()
    tangents.prepare([2])
    tangents.solve([2])
    assert tangents.outputs({"sum": Sum()})["sum"] == pytest.approx(3.5)
    assert np.array_equal(problem.u.dat.data_ro, before)
