"""Problems on several meshes, whose exact solutions are known."""

from functools import partial

import firedrake as fd
import numpy as np
from firedrake import dx, grad, inner

import hvrecovery as hv


def on_meshes(problem, *sizes, **keywords):
    return [partial(problem, mesh=size, **keywords) for size in sizes]


def giles(comm, mesh=8):
    """(c u′)′ = −50 Z², with c = 1 + a x. The integral of u has the mean 3.4171182."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(mesh, comm=comm), "CG", 1)
    u, v, (x,) = fd.Function(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    y = hv.Parameters(a=hv.Uniform(0, 1), Z=hv.Normal(0, 1))
    F = (1 + y["a"] * x) * u.dx(0) * v.dx(0) * dx - 50 * y["Z"] ** 2 * v * dx
    bcs = fd.DirichletBC(V, 0, "on_boundary")
    return hv.Problem(F, u, y, bcs=bcs, outputs={"integral": u * dx})


def modes(domain):
    x = fd.SpatialCoordinate(domain)
    return [fd.sin(k * fd.pi * x[0]) * fd.sin(fd.pi * x[1]) for k in (1, 2)]


def manufactured(comm, mesh=8, degree=1, norm="H10", domain=fd.UnitSquareMesh):
    """−Δu = f with u = a sin πx sin πy + b sin 2πx sin πy."""
    V = fd.FunctionSpace(domain(mesh, mesh, comm=comm), "CG", degree)
    u, v = fd.Function(V), fd.TestFunction(V)
    y = hv.Parameters(a=hv.Uniform(1, 2), b=hv.Normal(0, 0.2))
    first, second = modes(V.mesh())
    f = fd.pi**2 * (2 * y["a"] * first + 5 * y["b"] * second)
    F = inner(grad(u), grad(v)) * dx - f * v * dx(degree=6)
    bcs = fd.DirichletBC(V, 0, "on_boundary")
    return hv.Problem(F, u, y, bcs=bcs, norm=norm, outputs={"integral": u * dx})


def true_mesh_errors(s, norm="H10"):
    """Of the manufactured solution: relative to the whole, and of the fluctuation alone."""
    solutions = [s.function(s([1.0, 0.0])), s.function(s([1.0, 0.2]) - s([1.0, 0.0]))]
    exact = modes(solutions[0].function_space().mesh())
    measure = grad if norm == "H10" else lambda field: field
    scale = fd.Constant(1.0)
    errors, sizes = np.zeros((2, 2))
    for k, (found, mode) in enumerate(zip(solutions, exact, strict=True)):
        for squares, factor in ((errors, (1.0, 0.2)[k]), (sizes, 0.0)):
            scale.assign(factor)
            miss = measure(found - scale * mode)
            squares[k] = fd.assemble(inner(miss, miss) * dx(degree=6))
    return [np.sqrt(errors @ w / (sizes @ w)) for w in ([7 / 3, 1], [1 / 12, 1])]


def corner(comm, mesh=4):
    """Flow round the corner of an L-shaped domain, where the gradient is infinite."""
    square = fd.RectangleMesh(2 * mesh, 2 * mesh, 2, 2, comm=comm)
    x = fd.SpatialCoordinate(square)
    kept = fd.conditional(fd.Or(x[0] < 1, x[1] < 1), 1, 0)
    marks = fd.Function(fd.FunctionSpace(square, "DG", 0)).interpolate(kept)
    domain = fd.Submesh(fd.RelabeledMesh(square, [marks], [9]), 2, 9)
    V = fd.FunctionSpace(domain, "CG", 1)
    u, v, y = fd.Function(V), fd.TestFunction(V), hv.Parameters(f=hv.Uniform(1, 2))
    F = inner(grad(u), grad(v)) * dx(domain) - y["f"] * v * dx(domain)
    outputs = {"peak": hv.Maximum(fd.sqrt(inner(grad(u), grad(u)))), "integral": u * dx(domain)}
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"), outputs=outputs)
