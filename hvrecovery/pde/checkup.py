"""The smallest solve that needs all of the stack: the form compiler, the C compiler and PETSc."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import firedrake as fd
import numpy as np
from pyop2.configuration import configuration

from ..stack.pyop2_flags import avoid_wrong_kernels


def firedrake_folder() -> str:
    return fd.__path__[0]


def kernel_cache() -> Path:
    """Where compiled kernels are kept."""
    return Path(configuration["cache_dir"])


@contextmanager
def compiling_afresh() -> Iterator[None]:
    """Send kernels to an empty folder within the cache.

    So old ones hide neither a broken compiler nor a cache that cannot be written.
    """
    avoid_wrong_kernels()
    cache = kernel_cache()
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache, ignore_cleanup_errors=True) as empty:
        configuration["cache_dir"] = empty
        try:
            yield
        finally:
            configuration["cache_dir"] = str(cache)


def one_cell_error() -> float:
    """The largest nodal error in −u″ = 2, u(0) = u(1) = 0, on one quadratic element.

    That element holds the solution x (1 − x) exactly.
    """
    mesh = fd.UnitIntervalMesh(1, comm=fd.COMM_SELF)
    V = fd.FunctionSpace(mesh, "CG", 2)
    u, v = fd.Function(V), fd.TestFunction(V)
    F = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx - 2 * v * fd.dx
    fd.solve(F == 0, u, bcs=fd.DirichletBC(V, 0, "on_boundary"))
    return float(np.abs(np.sort(u.dat.data_ro) - [0, 0, 1 / 4]).max())


def gradient_error() -> float:
    """The error in the interpolated gradient of a quadratic, a kernel that compilers get wrong."""
    mesh = fd.UnitSquareMesh(1, 1, comm=fd.COMM_SELF)
    x, y = fd.SpatialCoordinate(mesh)
    u = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(x * x + 3 * x * y)
    gradient = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 2)).interpolate(fd.grad(u))
    return float(fd.norm(gradient - fd.as_vector([2 * x + 3 * y, 3 * x])))
