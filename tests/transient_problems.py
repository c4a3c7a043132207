"""Small problems in time."""

import firedrake as fd
import numpy as np
from firedrake import div, dot, ds, dx, exp, grad, inner, pi, sin

import hvrecovery as hv

TIMES = np.linspace(0, 0.1, 5)


def clocked(space):
    """A solution, its previous step, the time, the step, and the keywords that name them."""
    u, old, t, dt = fd.Function(space), fd.Function(space), fd.Constant(0), fd.Constant(1)
    return u, old, t, dt, {"previous": old, "time": t, "step": dt, "times": TIMES}


def decay(comm, mesh=8, theta=1, waves=1, **options):
    """A sine under the heat equation, by the θ-scheme."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(mesh, comm=comm), "CG", 4)
    u, old, _, dt, clock = clocked(V)
    v, x = fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    y = hv.Parameters(k=hv.Uniform(0.5, 1.5), size=hv.Normal(1, 0.1))
    F = ((u - old) / dt * v + y["k"] * inner(grad(theta * u + (1 - theta) * old), grad(v))) * dx
    usual = {"outputs": {"heat": u * dx, "rise": (u - old) / dt * dx}, "norm": "L2"}
    start, bcs = y["size"] * sin(waves * pi * x[0]), fd.DirichletBC(V, 0, "on_boundary")
    return hv.TransientProblem(F, u, y, initial=start, bcs=bcs, **clock | usual | options)


def warming(comm, mesh=4, linear=False, **options):
    """With inputs in the initial and the boundary values, a facet term, and a moving source."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(mesh, mesh, comm=comm), "CG", 1)
    u, old, t, dt, clock = clocked(V)
    v, x = fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    y = hv.Parameters(a=[hv.Normal(0, 0.3)] * 3, hot=hv.LogNormal(mu=0, sigma=0.2))
    lagged = old if linear else u
    k = exp(y["a"][0] * x[0] + y["a"][1] * x[1] + lagged / 3)
    source = 20 * exp(-10 * ((x[0] - 8 * t) ** 2 + (x[1] - 0.5) ** 2))
    F = ((u - old) / dt * v + k * inner(grad(u), grad(v)) - source * v) * dx(degree=4)
    F += lagged**2 * u * v * ds(2)
    bcs = fd.DirichletBC(V, y["hot"] * (1 + sin(20 * t * y["hot"]) * x[1]), 1)
    outputs = {"loss": u**3 * ds(2), "hottest": hv.Maximum(u), "flux": k * grad(u)}
    start = exp(y["a"][2] * x[0] * x[1])
    usual = {"initial": start, "bcs": bcs, "outputs": outputs}
    return hv.TransientProblem(F, u, y, **clock | usual | options)


def flow(comm, mesh=3, convection=0):
    """A lid that starts to move, with a pressure that is fixed only up to a constant."""
    square = fd.UnitSquareMesh(mesh, mesh, comm=comm)
    W = fd.VectorFunctionSpace(square, "CG", 2) * fd.FunctionSpace(square, "CG", 1)
    w, old, t, dt, clock = clocked(W)
    (u, p), (v, q), x = fd.split(w), fd.TestFunctions(W), fd.SpatialCoordinate(square)
    y = hv.Parameters(nu=hv.Uniform(0.1, 0.3), lid=hv.Normal(2, 0.3))
    F = inner(u - old.subfunctions[0], v) / dt + y["nu"] * inner(grad(u), grad(v))
    F += convection * inner(dot(grad(u), u), v) - p * div(v) - q * div(u)
    lid = fd.as_vector([y["lid"] * 40 * t * x[0] * (1 - x[0]), 0])
    bcs = [fd.DirichletBC(W.sub(0), lid, 4), fd.DirichletBC(W.sub(0), 0, (1, 2, 3))]
    constant = fd.VectorSpaceBasis(constant=True, comm=comm)
    nullspace = fd.MixedVectorSpaceBasis(W, [W.sub(0), constant])
    return hv.TransientProblem(F * dx, w, y, initial=0, bcs=bcs, nullspace=nullspace, **clock)


def stretched(comm, mesh=4):
    """On an uncertain shape, with all that a form may ask of its geometry."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(mesh, mesh, comm=comm), "CG", 2)
    u, old, t, dt, clock = clocked(V)
    v, x, n = fd.TestFunction(V), fd.SpatialCoordinate(V.mesh()), fd.FacetNormal(V.mesh())
    y = hv.Parameters(long=hv.Uniform(0.8, 1.3), bent=hv.Uniform(-0.3, 0.3), k=hv.Uniform(1, 2))
    shape = fd.as_vector([y["long"] * x[0], x[1] * exp(y["bent"] * x[0] ** 2)])
    k = y["k"] + fd.CellDiameter(V.mesh()) + u**2
    F = ((u - old) / dt * v + k * inner(grad(u), grad(v)) - 5 * x[0] * v) * dx
    F += (1 + n[0]) * u * v * ds(4)
    bcs = fd.DirichletBC(V, x[1] * (1 + 5 * t), 2)
    outputs = {"leak": dot(grad(u), n) * ds(4), "slope": grad(u)}
    given = {"initial": x[0] * x[1], "bcs": bcs, "coordinates": shape, "outputs": outputs}
    return hv.TransientProblem(F, u, y, **clock | given)
