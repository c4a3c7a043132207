import math

import firedrake as fd
import numpy as np
import pytest

from hvrecovery.parallel.layout import RankGrid
from hvrecovery.pde.fields.readouts import FieldReadout

SPACES = {
    "interval": (lambda comm: fd.UnitIntervalMesh(4, comm=comm), "CG", 2),
    "cubic": (lambda comm: fd.UnitSquareMesh(3, 2, comm=comm), "CG", 3),
    "broken": (lambda comm: fd.UnitSquareMesh(3, 2, comm=comm), "DG", 1),
    "flux": (lambda comm: fd.UnitSquareMesh(3, 2, comm=comm), "BDM", 1),
    "quads": (lambda comm: fd.UnitSquareMesh(3, 2, quadrilateral=True, comm=comm), "CG", 2),
    "cube": (lambda comm: fd.UnitCubeMesh(2, 1, 1, comm=comm), "CG", 2),
    "hexahedra": (lambda comm: fd.UnitCubeMesh(2, 2, 1, hexahedral=True, comm=comm), "CG", 2),
    "prisms": (lambda comm: fd.ExtrudedMesh(fd.UnitSquareMesh(2, 2, comm=comm), 2), "CG", 1),
}


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("case", SPACES)
@pytest.mark.slow
def test_values_stand_at_their_coordinates(comm, case):
    make, family, degree = SPACES[case]
    grid = RankGrid(comm if comm.size > 1 else fd.COMM_SELF, comm.size)
    V = fd.FunctionSpace(make(grid.space), family, degree)
    x = fd.SpatialCoordinate(V.mesh())
    exact = x if V.value_shape else sum(10**k * x[k] for k in range(len(x)))
    readout = FieldReadout(fd.Function(V).interpolate(exact), V, "L2")
    space, field = readout.space(grid), np.empty(readout.shape)
    for positions, values in comm.allgather((readout.positions, readout.read())):
        field.flat[positions] = values
    geometry = space.geometry
    points = geometry.coordinates
    assert field == pytest.approx(points if V.value_shape else points @ 10 ** np.arange(len(x)))
    assert np.all(np.diff(points[:, -1]) > -1e-12)
    assert space.inner.norms(space.share(field)[None])[0] == pytest.approx(fd.norm(exact))
    assert fd.norm(space.to_function(field) - exact) < 1e-10
    edges = geometry.corners[geometry.cells[:, 1:]] - geometry.corners[geometry.cells[:, :1]]
    assert np.abs(np.linalg.det(edges)).sum() / math.factorial(len(x)) == pytest.approx(1)
