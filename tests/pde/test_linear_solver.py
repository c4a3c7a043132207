import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner

import hvrecovery as hv
from hvrecovery.parallel.layout import RankGrid
from hvrecovery.sampling.member import Member
from support import relative_error


def helmholtz(comm):
    """Definite for k below 3π², and then not, though its diagonal stays positive."""
    V = fd.FunctionSpace(fd.UnitCubeMesh(9, 9, 9, comm=comm), "CG", 1)
    u, v, y = fd.Function(V), fd.TestFunction(V), hv.Parameters(k=hv.Uniform(0, 50))
    F = (inner(grad(u), grad(v)) - y["k"] * u * v - v) * dx
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"))


@pytest.mark.parametrize("waves", [[1.0, 45.0, 2.0], [45.0, 1.0]])
def test_cholmod_is_chosen_and_gives_way_where_the_matrix_is_indefinite(waves):
    problem, plain = helmholtz(fd.COMM_SELF), helmholtz(fd.COMM_SELF)
    member = Member(problem, RankGrid(fd.COMM_SELF, 1), None)
    assert member.solver.solver.attempts[0]["pc_factor_mat_solver_type"] == "cholmod"
    for point in np.c_[waves]:
        assert member.attempt(point) == ""
        plain.parameters.assign(point)
        fd.solve(plain.F == 0, plain.u, bcs=plain.bcs)
        assert relative_error(problem.u.dat.data_ro, plain.u.dat.data_ro) < 1e-8
