import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner

import hvrecovery as hv
from hvrecovery.inputs.designs import random_points
from hvrecovery.pde.solve import linear_solver
from hvrecovery.sampling.sampler import Sampler
from support import relative_error


def diffusion(coefficient, load=lambda y: 1, boundary=lambda y: 0, wind=0, **options):
    def problem(comm):
        mesh = fd.UnitSquareMesh(5, 4, comm=comm)
        V = fd.FunctionSpace(mesh, "CG", 1)
        u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
        y = hv.Parameters(k=hv.Uniform(1, 2), w=[hv.Uniform(-1, 1)] * 2)
        F = coefficient(y, x, u) * inner(grad(u), grad(v)) * dx - load(y) * v * dx
        F += wind * y["w"][0] * u.dx(0) * v * dx if wind else 0
        return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, boundary(y), 1), **options)

    return problem


def linear(y, x, u):
    return y["k"] + y["w"][1] * x[0] / 2


CASES = {  # the problem, and the degrees of its matrix and load
    "affine": (diffusion(linear, lambda y: y["w"][0]), (1, 1)),
    "boundary": (diffusion(linear, boundary=lambda y: 3 * y["w"][0]), (1, 2)),
    "kink": (diffusion(lambda y, x, u: fd.max_value(y["k"], 1.97)), (np.inf, 0)),
    "load": (diffusion(lambda y, x, u: 1, lambda y: fd.exp(y["k"]), lambda y: 2), (0, np.inf)),
    "wind": (diffusion(linear, wind=5), (1, 0)),
    "indefinite": (diffusion(lambda y, x, u: y["w"][0] + x[0] / 7), (1, 0)),
    "options": (
        diffusion(linear, solver_parameters={"ksp_type": "cg", "pc_type": "jacobi"}),
        (1, 0),
    ),
    "nonlinear": (diffusion(lambda y, x, u: y["k"] + u**2, lambda y: 5), None),
}


def by_firedrake(make, points):
    """One plain serial solve for each point, with the nodes sorted by position."""
    problem, fields = make(fd.COMM_SELF), []
    for point in points:
        problem.parameters.assign(point)
        tight = {"snes_rtol": 1e-12, "snes_atol": 1e-11}
        fd.solve(problem.F == 0, problem.u.zero(), bcs=problem.bcs, solver_parameters=tight)
        fields.append(problem.u.dat.data_ro.copy())
    return np.array(fields)[:, np.lexsort(problem.mesh.coordinates.dat.data_ro.T)]


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("case", CASES)
def test_snapshots_equal_plain_solves(comm, case):
    make, degrees = CASES[case]
    sampler = Sampler(make, comm, space_ranks=2 if comm.size == 2 else 1)
    sampler.prepare(100)
    points = np.vstack([random_points(sampler.inputs, 3), [1.99, 0.5, 0.5]])
    snapshots = sampler.solve(points).outputs["u"]
    assert relative_error(snapshots.gather(), by_firedrake(make, points)) < 1e-8
    assert snapshots.block.shape == (4, 30 // comm.size)
    assert sampler.model.is_linear == bool(degrees)
    if degrees:
        assert (sampler.solver.system.matrix_degree, sampler.solver.system.load_degree) == degrees


def test_an_affine_problem_is_assembled_once_for_each_parameter(comm):
    sampler = Sampler(CASES["affine"][0], comm)
    assembler, calls = sampler.solver.system._matrix_assembler, []
    assemble = assembler.assemble
    assembler.assemble = lambda **tensor: calls.append(1) or assemble(**tensor)
    sampler.prepare(50)
    sampler.solve(random_points(sampler.inputs, 50))
    assert len(calls) == 4


@pytest.mark.ranks(1, 2)
def test_large_problems_get_multigrid(comm, monkeypatch):
    monkeypatch.setitem(linear_solver.DIRECT_UP_TO, 2, 10)
    make = CASES["affine"][0]
    sampler = Sampler(make, comm, space_ranks=comm.size)
    points = random_points(sampler.inputs, 2)
    assert (
        relative_error(sampler.solve(points).outputs["u"].gather(), by_firedrake(make, points))
        < 1e-8
    )
    assert sampler.solver.solver.attempts[0]["ksp_type"] == "cg"
    assert sampler.solver.solver.iterations > 4


@pytest.mark.ranks(1, 3)
def test_failed_solves_are_recorded_and_too_many_stop_the_run(comm):
    sampler = Sampler(diffusion(lambda y, x, u: fd.sqrt(y["w"][0] + 0.9)), comm)
    points = np.tile([1.0, 0.0, 0.0], (12, 1))
    points[[4, 9], 1] = -0.95, -0.9  # not a number, and singular
    snapshots = sampler.solve(points)
    assert [failure.sample for failure in snapshots.failures] == [4, 9]
    assert np.ptp(snapshots.outputs["u"].gather(), axis=0).max() < 1e-12
    with pytest.raises(hv.SolveError, match="solves failed, more than 20%"):
        hv.recover(diffusion(lambda y, x, u: fd.sqrt(y["w"][0])), samples=20)


@pytest.mark.ranks(2)
def test_a_mesh_on_another_communicator_is_refused(comm):
    with pytest.raises(hv.InputError, match="comm=comm"):
        Sampler(lambda _: CASES["affine"][0](fd.COMM_WORLD), comm)


def test_h10_with_varying_boundary_values_is_refused():
    with pytest.raises(hv.InputError, match='norm="H1"'):
        diffusion(linear, boundary=lambda y: y["k"], norm="H10")(fd.COMM_SELF)
