"""Linear problems that depend on their inputs in every way that a reduced model must follow."""

import firedrake as fd
from firedrake import div, dot, dS, ds, dx, exp, grad, inner, sin

import hvrecovery as hv


def _scalar(mesh, degree=1):
    space = fd.FunctionSpace(mesh, "CG", degree)
    return space, fd.Function(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)


def affine(comm, cells=8):
    """With an affine flux, an energy and a field that holds an input."""
    V, u, v, x = _scalar(fd.UnitSquareMesh(cells, cells, comm=comm))
    y = hv.Parameters(k=[hv.Uniform(1, 4)] * 2, top=hv.Normal(2, 0.3))
    k = fd.conditional(x[0] < 0.5, y["k"][0], y["k"][1])
    bcs = [fd.DirichletBC(V, 0, 3), fd.DirichletBC(V, y["top"] * x[0], 4)]
    outputs = {
        "shifted": (u + 1e3) * dx,
        "flux": k * u.dx(1) * ds(3),
        "energy": k * inner(grad(u), grad(u)) * dx,
    }
    return hv.Problem(
        k * inner(grad(u), grad(v)) * dx - v * dx, u, y, bcs=bcs, norm="H1", outputs=outputs
    )


def transport(comm, cells=10):
    """Not symmetric, and not affine in the operator, the load, a facet term or the boundary."""
    V, u, v, x = _scalar(fd.UnitSquareMesh(cells, cells, comm=comm))
    y = hv.Parameters(s=hv.Normal(0, 0.4), angle=hv.Uniform(0, 1), h=hv.LogNormal(mu=0, sigma=0.3))
    k = exp(y["s"] * sin(3 * x[0] + x[1]))
    wind = 3 * fd.as_vector([fd.cos(y["angle"]), sin(y["angle"])])
    F = (k * inner(grad(u), grad(v)) + dot(wind, grad(u)) * v) * dx
    F += y["h"] ** (1 + x[1]) * u * v * ds(2) - exp(-4 * (x[0] - y["angle"]) ** 2) * v * dx
    bcs = fd.DirichletBC(V, sin(2 * x[1] + y["angle"] * x[1] ** 2), 1)
    outputs = {"flow": k * grad(u), "quartic": u**4 * dx, "outflow": k * u * ds(2)}
    return hv.Problem(F, u, y, bcs=bcs, norm="H1", outputs=outputs)


def interior_penalty(comm):
    mesh = fd.UnitSquareMesh(5, 5, quadrilateral=True, comm=comm)
    V = fd.FunctionSpace(mesh, "DQ", 1)
    u, v, x, n = (
        fd.Function(V),
        fd.TestFunction(V),
        fd.SpatialCoordinate(mesh),
        fd.FacetNormal(mesh),
    )
    y = hv.Parameters(a=[hv.Uniform(-1, 1)] * 2)
    k = exp(y["a"][0] * x[0] + y["a"][1] * x[0] * x[1])
    F = (k * inner(grad(u), grad(v)) - v) * dx + 50 * k * u * v * ds
    F += 50 * fd.avg(k) * fd.jump(u) * fd.jump(v) * dS
    F -= (dot(fd.avg(k * grad(u)), fd.jump(v, n)) + dot(fd.avg(k * grad(v)), fd.jump(u, n))) * dS
    return hv.Problem(F, u, y, norm="L2")


def elasticity(comm):
    """In pascals and metres, with one component held by its own condition."""
    mesh = fd.RectangleMesh(10, 3, 2.0, 0.3, comm=comm)
    V = fd.VectorFunctionSpace(mesh, "CG", 1)
    u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
    y = hv.Parameters(E=hv.Uniform(1e11, 3e11), nu=hv.Uniform(0.2, 0.4), sag=hv.Uniform(0, 1e-5))
    E = fd.conditional(x[0] < 1, y["E"], 7e10)
    mu, lam = E / (2 + 2 * y["nu"]), E * y["nu"] / (1 + y["nu"]) / (1 - 2 * y["nu"])
    stress = 2 * mu * fd.sym(grad(u)) + lam * div(u) * fd.Identity(2)
    bcs = [fd.DirichletBC(V, (0, 0), 1), fd.DirichletBC(V.sub(1), -y["sag"], 2)]
    return hv.Problem(inner(stress, grad(v)) * dx + 8e4 * v[1] * dx, u, y, bcs=bcs, norm="H1")


def stokes(comm, cells=6):
    """A driven cavity, whose pressure has a null space."""
    mesh = fd.UnitSquareMesh(cells, cells, comm=comm)
    W = fd.VectorFunctionSpace(mesh, "CG", 2, name="u") * fd.FunctionSpace(mesh, "CG", 1, name="p")
    w, x = fd.Function(W), fd.SpatialCoordinate(mesh)
    (u, p), (v, q) = fd.split(w), fd.TestFunctions(W)
    y = hv.Parameters(a=[hv.Normal(0, 0.6)] * 2, lid=hv.Uniform(1, 2))
    nu = exp(y["a"][0] * sin(3 * x[0]) + y["a"][1] * fd.cos(3 * x[1]))
    F = (nu * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    lid = fd.as_vector([y["lid"] * x[0] * (1 - x[0]), 0])
    bcs = [fd.DirichletBC(W.sub(0), (0, 0), (1, 2, 3)), fd.DirichletBC(W.sub(0), lid, 4)]
    constants = fd.VectorSpaceBasis(constant=True, comm=comm)
    nullspace = fd.MixedVectorSpaceBasis(W, [W.sub(0), constants])
    return hv.Problem(F, w, y, bcs=bcs, nullspace=nullspace, norm=["H1", "L2"])


def darcy(comm, cells=8):
    mesh = fd.UnitSquareMesh(cells, cells, comm=comm)
    W = fd.FunctionSpace(mesh, "RT", 1, name="flux") * fd.FunctionSpace(mesh, "DG", 0, name="p")
    w, x, n = fd.Function(W), fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    (u, p), (v, q) = fd.split(w), fd.TestFunctions(W)
    y = hv.Parameters(a=[hv.Normal(0, 0.7)] * 3)
    k = 1e-9 * exp(y["a"][0] * sin(4 * x[0] * x[1]) + y["a"][1] * x[1] + y["a"][2] * x[0] ** 2)
    F = (inner(u, v) / k - p * div(v) + q * div(u) - 1e-4 * q) * dx + 1e5 * dot(v, n) * ds(1)
    return hv.Problem(F, w, y, bcs=fd.DirichletBC(W.sub(0), (0, 0), (3, 4)), norm="L2")


def zero_mean(comm):
    """A Neumann problem, with a multiplier in the real numbers."""
    mesh = fd.UnitSquareMesh(6, 6, comm=comm)
    W = fd.FunctionSpace(mesh, "CG", 1, name="u") * fd.FunctionSpace(mesh, "R", 0, name="m")
    w, x = fd.Function(W), fd.SpatialCoordinate(mesh)
    (u, m), (v, q) = fd.split(w), fd.TestFunctions(W)
    y = hv.Parameters(a=hv.Uniform(0, 3), f=hv.Uniform(1, 2))
    F = ((1 + y["a"] * x[1]) * inner(grad(u), grad(v)) + m * v + u * q - y["f"] * x[0] * v) * dx
    krylov = {"mat_type": "nest", "pc_type": "none", "ksp_type": "minres", "ksp_rtol": 1e-12}
    return hv.Problem(F, w, y, solver_parameters=krylov)


def rod(comm, cells=2):
    """So few cells that a rank may own none."""
    V, u, v, x = _scalar(fd.UnitIntervalMesh(cells, comm=comm), degree=3)
    y = hv.Parameters(a=hv.Uniform(0, 1), end=hv.Uniform(0, 1))
    F = (exp(y["a"] * x[0]) * u.dx(0) * v.dx(0) - v) * dx
    bcs = [fd.DirichletBC(V, 0, 1), fd.DirichletBC(V, y["end"] ** 2, 2)]
    return hv.Problem(F, u, y, bcs=bcs, norm="H1", outputs={"quartic": u**4 * dx})


def bessel(comm, load=1):
    """An input inside a function that has no formula outside Firedrake."""
    V, u, v, x = _scalar(fd.UnitSquareMesh(6, 6, comm=comm))
    y = hv.Parameters(a=hv.Uniform(0, 2), b=hv.Uniform(0, 1))
    k = 1 + y["b"] * x[1] + fd.bessel_J(0, y["a"] * x[0])
    return hv.Problem(
        (k * inner(grad(u), grad(v)) - load * v) * dx, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary")
    )


def vanishing(comm):
    """Its operator is zero at k = 0, which lies outside the range of k."""
    V, u, v, x = _scalar(fd.UnitIntervalMesh(8, comm=comm))
    y = hv.Parameters(k=hv.Uniform(1, 2), f=hv.Uniform(0, 1))
    F = (y["k"] * u.dx(0) * v.dx(0) - (1 + y["f"] * x[0]) * v) * dx
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"))


def resonant(comm, most=6, *, on_mesh=False):
    """A string driven below its first resonance, which is at k = π². q ignores the tilt."""
    V, u, v, x = _scalar(fd.UnitIntervalMesh(4, comm=comm), degree=4)
    y = hv.Parameters(k=hv.Uniform(1, most), f=hv.Uniform(0, 2), tilt=hv.Uniform(0, 1))
    F = (u.dx(0) * v.dx(0) - (y["k"] * u + y["f"] + y["tilt"] * (x[0] - 0.5)) * v) * dx
    outputs = {"u": u, "q": (abs(u + 1) if on_mesh else u) * dx}
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"), outputs=outputs)
