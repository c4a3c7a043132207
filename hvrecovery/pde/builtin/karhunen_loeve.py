"""Diffusion on the unit square through layers whose coefficient is a Karhunen-Loève series."""

import math
from typing import Any

import firedrake as fd

from ...checks import check_count, check_positive
from ...inputs.distributions import Uniform
from ...parallel.comm import Comm
from ..parameters import Parameters
from ..problem import Problem
from .square import balanced_sum, diffusion, unit_square

MOST_TERMS = 2000
BOUND = math.sqrt(3)  # for unit variance


def affine(comm: Comm, *, mesh: int = 32, dim: int = 100, corr_length: float = 1 / 4) -> Problem:
    """−∇·(a ∇u) = 1 with a = 10 + a Karhunen-Loève series: (6.18).

    Parameters
    ----------
    comm : communicator
        The ranks of the mesh.
    mesh : int
        Its cells a side.
    dim : int
        The number of inputs.
    corr_length : float
        The series' correlation length.

    Returns
    -------
    Problem
        For `recover` and its like.
    """
    domain = unit_square(mesh, comm)
    y, series = _series(domain, dim, corr_length)
    return diffusion(domain, y, 10 + series, 1)


def log_kl(comm: Comm, *, mesh: int = 32, dim: int = 17, corr_length: float = 1 / 8) -> Problem:
    """−∇·(a ∇u) = 2 cos x₁ sin x₂ with log(a − 1/2) = 1 + a Karhunen-Loève series: (6.7).

    Parameters
    ----------
    comm : communicator
        The ranks of the mesh.
    mesh : int
        Its cells a side.
    dim : int
        The number of inputs.
    corr_length : float
        The series' correlation length.

    Returns
    -------
    Problem
        For `recover` and its like.
    """
    domain = unit_square(mesh, comm)
    y, series = _series(domain, dim, corr_length)
    x = fd.SpatialCoordinate(domain)
    return diffusion(domain, y, 0.5 + fd.exp(1 + series), 2 * fd.cos(x[0]) * fd.sin(x[1]))


def _series(domain: Any, dim: int, corr_length: float) -> tuple[Parameters, Any]:
    """A field of x₁ with covariance about exp(−(x₁ − x₁′)² / L²): (6.8) and (6.9)."""
    check_count("dim", dim, 1, MOST_TERMS)
    check_positive("corr_length", corr_length)
    parameters = Parameters(y=[Uniform(-BOUND, BOUND)] * dim)
    y = parameters["y"]
    x = fd.SpatialCoordinate(domain)[0]
    period = max(1, 2 * corr_length)
    ratio = corr_length / period
    amplitude = math.sqrt(math.sqrt(math.pi) * ratio)
    terms = [amplitude / math.sqrt(2) * y[0]]
    for i in range(2, dim + 1):
        wave = fd.cos if i % 2 else fd.sin
        k = i // 2
        decay = math.exp(-((k * math.pi * ratio) ** 2) / 8)
        terms.append(amplitude * decay * wave(k * math.pi * x / period) * y[i - 1])
    return parameters, balanced_sum(terms)
