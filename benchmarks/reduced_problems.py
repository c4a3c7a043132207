"""Nonlinear and transient problems, with normal and log-normal inputs."""

import firedrake as fd
import numpy as np
from firedrake import cos, div, dot, ds, dx, exp, grad, inner, pi, sin

import hvrecovery as hv


def waves(x, weights):
    """A smooth field, whose later terms are shorter and smaller."""
    orders = sorted(np.ndindex(*[4] * len(x)), key=sum)[: len(weights)]
    return sum(
        weight * np.prod([cos(pi * int(k) * x[j]) for j, k in enumerate(order)]) / (1 + sum(order))
        for weight, order in zip(weights, orders, strict=True)
    )


def clock(space, end, steps):
    old, t, dt = fd.Function(space), fd.Constant(0), fd.Constant(1)
    keywords = {"previous": old, "time": t, "step": dt, "times": np.linspace(0, end, steps + 1)}
    return old, t, dt, keywords


def heat(comm, mesh=28, dimension=2, steps=20, **options):
    """A moving source heats a radiating plate, whose conductivity grows with its temperature."""
    cells = (fd.UnitSquareMesh if dimension == 2 else fd.UnitCubeMesh)(
        *[mesh] * dimension, comm=comm
    )
    V = fd.FunctionSpace(cells, "CG", 1)
    T, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(cells)
    old, t, dt, keywords = clock(V, 1, steps)
    y = hv.Parameters(
        field=[hv.Normal(0, 0.4)] * 7,
        slope=hv.Normal(0.3, 0.05),
        capacity=hv.LogNormal(mu=0, sigma=0.1),
        power=hv.LogNormal(mu=3.5, sigma=0.15),
        loss=hv.LogNormal(mu=-2.5, sigma=0.2),
        track=hv.Normal(0.5, 0.03),
    )
    k = 0.1 * exp(waves(x, y["field"]) + y["slope"] * (T - 1))
    distance = (x[0] - 0.2 - 0.6 * t) ** 2 + sum(
        (x[j] - y["track"]) ** 2 for j in range(1, dimension)
    )
    gain = y["power"] * exp(-distance / 0.03) - y["loss"] * (T**4 - 1)
    F = (y["capacity"] * (T - old) / dt - gain) * v + k * inner(grad(T), grad(v))
    if dimension == 3:
        options.setdefault("solver_parameters", {"ksp_type": "gmres", "pc_type": "gamg"})
    return hv.TransientProblem(F * dx(degree=2), T, y, initial=1, **keywords, **options)


def transport(comm, mesh=32):
    """A plume drifts and spreads through a log-normal diffusivity of 10 terms."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(mesh, mesh, comm=comm), "CG", 1)
    c, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    old, _, dt, keywords = clock(V, 1, 25)
    y = hv.Parameters(field=[hv.Normal(0, 0.8)] * 10)
    k, wind = 0.03 * exp(waves(x, y["field"])), fd.as_vector([0.6, 0.2 * sin(2 * pi * x[0])])
    F = ((c - old) / dt + dot(wind, grad(c))) * v + k * inner(grad(c), grad(v))
    start = exp(-((x[0] - 0.25) ** 2 + (x[1] - 0.5) ** 2) / 0.02)
    bcs = fd.DirichletBC(V, 0, 1)
    return hv.TransientProblem(F * dx(degree=3), c, y, initial=start, bcs=bcs, **keywords)


def taylor_hood(mesh):
    W = fd.VectorFunctionSpace(mesh, "CG", 2, name="u") * fd.FunctionSpace(mesh, "CG", 1, name="p")
    return W, fd.Function(W)


def navier_stokes(w, viscosity):
    (u, p), (v, q) = fd.split(w), fd.TestFunctions(w.function_space())
    return viscosity * inner(grad(u), grad(v)) + inner(dot(grad(u), u), v) - p * div(v) - q * div(u)


def cavity(comm, mesh=16):
    """Steady flow under a lid of uncertain speed and profile, at a Reynolds number near 100."""
    W, w = taylor_hood(fd.UnitSquareMesh(mesh, mesh, comm=comm))
    x = fd.SpatialCoordinate(W.mesh().unique())
    y = hv.Parameters(
        field=[hv.Normal(0, 0.25)] * 6,
        speed=hv.LogNormal(mu=0, sigma=0.15),
        profile=[hv.Normal(0, 0.15)] * 2,
    )
    shape = 1 + y["profile"][0] * cos(pi * x[0]) + y["profile"][1] * cos(2 * pi * x[0])
    lid = fd.as_vector([y["speed"] * 4 * x[0] * (1 - x[0]) * shape, 0])
    bcs = [fd.DirichletBC(W.sub(0), lid, 4), fd.DirichletBC(W.sub(0), 0, (1, 2, 3))]
    constants = [W.sub(0), fd.VectorSpaceBasis(constant=True, comm=comm)]
    F = navier_stokes(w, 0.01 * exp(waves(x, y["field"]))) * dx(degree=5)
    return hv.Problem(F, w, y, bcs=bcs, nullspace=fd.MixedVectorSpaceBasis(W, constants))


def bracket(comm, mesh=8):
    """A neo-Hookean cantilever of uncertain outline, which its load bends far down."""
    V = fd.VectorFunctionSpace(fd.RectangleMesh(4 * mesh, mesh, 4, 1, comm=comm), "CG", 2)
    u, v, x = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    y = hv.Parameters(
        length=hv.LogNormal(mu=0, sigma=0.04),
        outline=[hv.Normal(0, 0.04)] * 3,
        stiffness=hv.LogNormal(mu=0, sigma=0.1),
        bulk=hv.LogNormal(mu=1, sigma=0.15),
        load=hv.LogNormal(mu=-4.3, sigma=0.15),
        pull=hv.Normal(0, 0.005),
    )
    depth = 1 + sum(y["outline"][k] * cos(k * pi * x[0] / 4) for k in range(3))
    shape = fd.as_vector([y["length"] * x[0], depth * (x[1] - 0.5)])
    G = fd.variable(fd.Identity(2) + grad(u))
    energy = (inner(G, G) - 2) / 2 - fd.ln(fd.det(G)) + y["bulk"] / 2 * (fd.det(G) - 1) ** 2
    stress = y["stiffness"] * fd.diff(energy, G)
    F = inner(stress, grad(v)) * dx(degree=4) - (y["pull"] * v[0] - y["load"] * v[1]) * ds(2)
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, 1), coordinates=shape)


def channel(comm, mesh):
    """Return a mesh of [0, 8] × [-2, 2] around a cylinder of diameter 1 at (2, 0), marked 5."""
    cells = fd.RectangleMesh(8 * mesh, 4 * mesh, 8, 2, originY=-2, comm=fd.COMM_SELF)
    nodes, corners = (
        cells.coordinates.dat.data_ro - [2, 0],
        cells.coordinates.cell_node_map().values,
    )
    square = np.abs(nodes).max(axis=1)
    corners = corners[square[corners].max(axis=1) > 0.5 + 1e-9]
    rounding = np.clip(2 - square, 0, 1.5) / 1.5
    nodes *= 1 + (rounding * (square / np.maximum(np.hypot(*nodes.T), 1e-9) - 1))[:, None]
    used, corners = np.unique(corners, return_inverse=True)
    plex = fd.mesh.plex_from_cell_list(2, corners.reshape(-1, 3), nodes[used] + [2, 0], comm)
    whole = fd.Mesh(plex, comm=comm)
    x, trace = fd.SpatialCoordinate(whole), fd.FunctionSpace(whole, "HDiv Trace", 0)
    sides = x[0] < 1e-9, x[0] > 8 - 1e-9, abs(x[1]) > 2 - 1e-9, (x[0] - 2) ** 2 + x[1] ** 2 < 0.2501
    marks = [fd.Function(trace).interpolate(fd.conditional(side, 1, 0)) for side in sides]
    return fd.RelabeledMesh(whole, marks, [1, 2, 3, 5])


def cylinder(comm, mesh=4):
    """The wake behind a cylinder grows from rest, at a Reynolds number near 30."""
    W, w = taylor_hood(channel(comm, mesh))
    old, t, dt, keywords = clock(W, 4, 20)
    x = fd.SpatialCoordinate(W.mesh().unique())
    y = hv.Parameters(
        viscosity=hv.LogNormal(mu=-3.4, sigma=0.25),
        speed=hv.LogNormal(mu=0, sigma=0.15),
        rise=hv.LogNormal(mu=-0.5, sigma=0.25),
        profile=[hv.Normal(0, 0.1)] * 3,
    )
    shape = 1 + sum(y["profile"][k] * sin((k + 1) * pi * (x[1] + 2) / 4) for k in range(3))
    inflow = fd.as_vector([y["speed"] * (1 - exp(-t / y["rise"])) * (1 - x[1] ** 2 / 4) * shape, 0])
    bcs = [fd.DirichletBC(W.sub(0), inflow, 1), fd.DirichletBC(W.sub(0), 0, (3, 5))]
    change = inner(fd.split(w)[0] - fd.split(old)[0], fd.TestFunctions(W)[0]) / dt
    F = (change + navier_stokes(w, y["viscosity"])) * dx(degree=5)
    return hv.TransientProblem(F, w, y, initial=0, bcs=bcs, **keywords)
