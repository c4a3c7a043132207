"""Diffusion with a coefficient that is a polynomial in the parameters."""

import math
from typing import Any

import firedrake as fd

from ...checks import check_count
from ...inputs.distributions import Uniform
from ...parallel.comm import Comm
from ..parameters import Parameters
from ..problem import Problem
from .square import diffusion, unit_square


def polynomial(comm: Comm, *, mesh: int = 48, dim: int = 4, degree: int = 3) -> Problem:
    """−∇·(a ∇u) = 1 with a = 5 + Σ exp(−1.5 |α|) ς_|α|(x) y^α over |α| ≤ degree: (6.5).

    Parameters
    ----------
    comm : communicator
        The ranks of the mesh.
    mesh : int
        Its cells a side.
    dim : int
        The number of inputs.
    degree : int
        The coefficient's degree in them.

    Returns
    -------
    Problem
        For `recover` and its like.
    """
    check_count("dim", dim, 1, 50)
    check_count("degree", degree, 0, 12)
    domain = unit_square(mesh, comm)
    parameters = Parameters(y=[Uniform(-1, 1)] * dim)
    x = fd.SpatialCoordinate(domain)
    monomials: list[Any] = [1, *[0] * degree]  # the sum of all monomials of each degree
    for y in parameters["y"]:
        for k in range(1, degree + 1):
            monomials[k] += y * monomials[k - 1]
    a = 5
    for k in range(1, degree + 1):  # ς₀ is zero
        first, second = (fd.cos, fd.sin) if k % 2 else (fd.sin, fd.cos)
        shape = first(k * math.pi * x[0]) * second(k * math.pi * x[1])
        a += math.exp(-1.5 * k) * shape * monomials[k]
    return diffusion(domain, parameters, a, 1)
