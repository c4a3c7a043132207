"""Small problems that tests share."""

import firedrake as fd
from firedrake import div, dx, grad, inner, sym

import hvrecovery as hv


def partitioned(comm, cells=4):
    """A mesh that neighbouring ensemble members partition differently."""
    member = fd.COMM_WORLD.rank // comm.size
    kind = {"partitioner_type": ("ptscotch", "simple")[member % 2]}
    return fd.UnitSquareMesh(cells, cells, comm=comm, distribution_parameters=kind)


def rod(comm, conductivity=lambda y: y["k"], k=None, **options):
    """−(k u′)′ = f with u(0) = 0 and u(1) = g, so that u = g x + f x (1 − x) / 2k at the nodes."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(6, comm=comm), "CG", 1)
    u, v = fd.Function(V), fd.TestFunction(V)
    y = hv.Parameters(k=k or hv.Uniform(1, 2), f=hv.Uniform(0, 2), g=hv.Normal(1, 0.1))
    F = conductivity(y) * u.dx(0) * v.dx(0) * dx - y["f"] * v * dx
    bcs = [fd.DirichletBC(V, 0, 1), fd.DirichletBC(V, y["g"], 2)]
    outputs = {"area": (u + 1) * dx, "flux": -conductivity(y) * u.dx(0)}
    return hv.Problem(F, u, y, bcs=bcs, outputs=outputs, **options)


def layers(comm, wind=0):
    mesh = partitioned(comm)
    V, x = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, v, y = fd.Function(V), fd.TestFunction(V), hv.Parameters(y=[hv.Uniform(-1, 1)] * 2)
    a = 2 + y["y"][0] * x[0] + y["y"][0] * y["y"][1] * x[1] / 2
    F = a * inner(grad(u), grad(v)) * dx - (1 + y["y"][1]) * v * dx
    F += wind * y["y"][1] * u.dx(0) * v * dx if wind else 0
    return hv.Problem(
        F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"), outputs={"energy": u**2 * dx}
    )


def cantilever(comm):
    """Elasticity with a modulus that is not affine in its parameters."""
    mesh = fd.RectangleMesh(4, 2, 2, 1, comm=comm)
    V, x = fd.VectorFunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, v = fd.Function(V), fd.TestFunction(V)
    y = hv.Parameters(
        E=hv.LogNormal(mu=0, sigma=0.2), taper=hv.Uniform(0, 0.3), nu=hv.Uniform(0.2, 0.3)
    )
    E, nu = y["E"] * fd.exp(-y["taper"] * x[0]), y["nu"]
    F = E / (1 + nu) * (inner(sym(grad(u)), grad(v)) + nu / (1 - 2 * nu) * div(u) * div(v)) * dx
    return hv.Problem(F + v[1] * dx, u, y, bcs=fd.DirichletBC(V, 0, 1))


def steady(comm, cells=None, element=("CG", 1), more=None, **options):
    """Nonlinear diffusion. `more(u, v, y, x)` adds a term."""
    cells = cells(comm) if cells else fd.UnitSquareMesh(6, 6, comm=comm)
    V = fd.FunctionSpace(cells, *element)
    u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(cells)
    y = hv.Parameters(a=hv.Normal(0, 0.3), load=hv.LogNormal(mu=0, sigma=0.2))
    F = (
        fd.exp(y["a"] * x[0] + u) * fd.inner(fd.grad(u), fd.grad(v)) + (u - y["load"] * x[0]) * v
    ) * fd.dx(degree=3)
    F += more(u, v, y, x) if more else 0
    return hv.Problem(F, u, y, **{k: each(u, y) for k, each in options.items()})
