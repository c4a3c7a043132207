import firedrake as fd
import numpy as np
import pytest
from petsc4py import PETSc

from hvrecovery import InputError, SolveError
from hvrecovery.pde.source_system import SourceSystem


def laplacian(comm):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(12, comm=comm), "CG", 1)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    return V, fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, v, fd.SpatialCoordinate(V.mesh())[0]


@pytest.mark.ranks(1, 2, 3)
def test_mixed_sources_give_the_closed_forms_with_one_factorisation(comm):
    V, a, v, x = laplacian(comm if comm.size > 1 else fd.COMM_SELF)
    coarse = fd.FunctionSpace(fd.UnitIntervalMesh(4, comm=V.comm), "CG", 1)
    sources = [v * fd.dx, fd.Function(V).interpolate(x), fd.assemble(x**2 * v * fd.dx)]
    system = SourceSystem(a, sources, bcs=fd.DirichletBC(V, 0, "on_boundary"), observe=coarse)
    mixes, t = np.random.default_rng(0).normal(size=(5, 3)), np.linspace(0, 1, 5)
    PETSc.Log.begin()
    factorisations = lambda: PETSc.Log.Event("MatLUFactorNum").getPerfInfo()["count"]  # noqa: E731
    before = factorisations()
    assert np.allclose(system.respond(mixes), mixes @ [(t - t**n) / (n * n - n) for n in (2, 3, 4)])
    assert factorisations() == before + 1
    assert t @ system.gram @ t == pytest.approx(1 / 3)


def test_refusals():
    V, a, v, _ = laplacian(fd.COMM_SELF)
    with pytest.raises(InputError, match="Dirichlet values are zero"):
        SourceSystem(a, [v * fd.dx], bcs=fd.DirichletBC(V, 1, "on_boundary"))
    floating = SourceSystem(a, [v * fd.dx])
    with pytest.raises(InputError, match="1 sources"):
        floating.respond(np.eye(2))
    with pytest.raises(SolveError, match="singular"):
        floating.respond([[1]])
