"""How thick must a plate with a hole be, so that it yields with a probability below 1e-3?

One surrogate covers all thicknesses. `given` fixes each in turn without a solve, and real solves
then confirm the choice. Units are N, mm and MPa.
"""

from functools import partial

import numpy as np
from firedrake import *

import hvrecovery as hv

RADIUS, HALF_WIDTH = 10.0, 50.0
ALLOWED = 1e-3
ANY_THICKNESS = hv.Uniform(6, 12)


def quarter_plate(comm):
    """The unit square, bent round the hole. Its side 2 becomes the outer edge."""
    mesh = UnitSquareMesh(8, 12, comm=comm)
    outwards, around = mesh.coordinates.dat.data.T
    rays = np.column_stack([np.cos(np.pi / 2 * around), np.sin(np.pi / 2 * around)])
    edge = HALF_WIDTH / rays.max(axis=1)
    mesh.coordinates.dat.data[:] = rays * (RADIUS * (edge / RADIUS) ** outwards)[:, None]
    return mesh


def problem(comm, thickness=ANY_THICKNESS):
    mesh = quarter_plate(comm)
    V = VectorFunctionSpace(mesh, "CG", 2)
    u, v = Function(V), TestFunction(V)
    y = hv.Parameters(
        thickness=thickness,
        pull=hv.LogNormal(mean=600, std=70),  # along x, for each mm of the edge
        cross_pull=hv.Normal(0, 120),  # along y
        strength=hv.LogNormal(mean=355, std=20),
    )
    strain = sym(grad(u))
    stress = 210e3 / (1 - 0.3**2) * (0.7 * strain + 0.3 * tr(strain) * Identity(2))
    normal = FacetNormal(mesh)
    load = as_vector([y["pull"] * normal[0], y["cross_pull"] * normal[1]]) / y["thickness"]
    F = inner(stress, grad(v)) * dx - dot(load, v) * ds(2)
    symmetry = [DirichletBC(V.sub(1), 0, 3), DirichletBC(V.sub(0), 0, 4)]
    von_mises = sqrt(1.5 * inner(stress, stress) - tr(stress) ** 2 / 2)
    used = hv.Output(von_mises / y["strength"], space=FunctionSpace(mesh, "DG", 1), log=True)
    return hv.Problem(F, u, y, bcs=symmetry, outputs={"utilisation": used})


if __name__ == "__main__":
    s = hv.recover(problem, samples=150, design="weighted", solver="adaptive")["utilisation"]
    thin, thick = 6.0, 12.0
    while thick - thin > 0.1:
        middle = (thin + thick) / 2
        if hv.probability(s.given(thickness=middle), above=1).interval[1] < ALLOWED:
            thick = middle
        else:
            thin = middle
    print(f"The surrogate chooses {thick:.1f} mm.")

    model = partial(problem, thickness=thick)
    confirmed = hv.probability(model, output="utilisation", above=1, samples=150)
    print(confirmed)
    print("It most likely yields at", confirmed.most_likely)
