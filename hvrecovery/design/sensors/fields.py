"""A sensor placement problem from a linear PDE, with a prior on the function space."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...checks import check_positive
from ...errors import InputError
from ...keywords import checks_keywords
from ...parallel.comm import Comm, world
from ...types import Array
from .candidates import Chunks
from .covariances import Prior, SensorNoise
from .low_rank import COMPRESSION, from_rows
from .problem import SensorProblem

POINTS_AT_ONCE = 64
EXACT_NODES, PROBES = 5000, 256  # beyond these nodes, the prior's unseen variance is sampled


@dataclass(frozen=True, kw_only=True)
class Matern:
    """A Gaussian field that solves (1 − (length²/8) Δ) f = white noise, suitably scaled.

    Parameters
    ----------
    length : float
        The distance at which its correlation falls to about 0.1.
    std : float
        About its standard deviation.
    """

    length: float
    std: float = 1.0

    def __post_init__(self) -> None:
        check_positive("length", self.length)
        check_positive("std", self.std)

    def _amplitude(self, dimension: int) -> float:
        """Return the amplitude of the white noise."""
        volume = (np.pi * self.length**2 / 2) ** (dimension / 2)
        return self.std * (volume / math.gamma(2 - dimension / 2)) ** 0.5


@checks_keywords
def field_problem(
    a: Any,
    candidates: ArrayLike,
    *,
    prior: Any,
    noise: Any = 1.0,
    bcs: Any = None,
    times: ArrayLike | None = None,
    steps: int = 100,
    compression: float = COMPRESSION,
    comm: Comm | None = None,
) -> SensorProblem:
    """A sensor problem in which sensors read u, where a(u, v) = (f, v) and f is unknown.

    Criterion A is the expected squared L² error, and D is counted from the prior's.

    Parameters
    ----------
    a : form
        A Firedrake bilinear form on a scalar, continuous space.
    candidates : array_like
        Positions of shape (n, d).
    prior
        A `Matern`, or a bilinear form p for which p(f, v) is white noise.
    noise, compression
        As for `matrix_problem`.
    bcs : optional
        Homogeneous boundary conditions.
    times : array_like, optional
        The sensors read the solution of (uₜ, v) + a(u, v) = 0 then, and its initial state is the
        unknown.
    steps : int
        The time steps up to the last of the `times`.
    comm : communicator, optional
        Its ranks, by default all, share the adjoint solves: one for each candidate.

    Returns
    -------
    SensorProblem
        For `place_sensors`.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    from ...pde.observations import PointObservations, factorised

    seen = PointObservations(a, candidates, bcs=bcs, times=times, steps=steps)
    if isinstance(prior, Matern):
        dimension = seen.nodes.geometry.cells.shape[1] - 1
        operator = seen.matern(prior.length) / prior._amplitude(dimension)
    elif hasattr(prior, "arguments"):
        operator = seen.matrix(prior)
    else:
        raise InputError("the prior of a field must be a Matern or a bilinear form.")
    belief = _FieldPrior(operator, factorised(operator), seen.mass)
    n = len(seen)
    q = seen.readings
    chunks = Chunks.of(n, q, comm or world(), most=POINTS_AT_ONCE)
    factor = from_rows(seen.rows, q, chunks, SensorNoise(noise, n, q), belief, compression)
    belief.measure(factor.basis)
    return SensorProblem(factor, geometry=seen.nodes.geometry)


class _FieldPrior(Prior):
    """L = P⁻¹ D^½, where P is the prior's operator and D the lumped mass matrix."""

    isotropic, log_det = False, 0.0

    def __init__(self, operator: Any, factors: Any, mass: Any) -> None:
        self._factors = factors
        self._mass = mass
        self.unknowns = mass.shape[0]
        self._root = np.sqrt(mass.diagonal() * mass.sum() / mass.trace())[:, None]
        if not np.linalg.norm(operator @ self.colour(self._root) / self._root**2 - 1) < 1e-2:
            raise InputError("the prior's form is singular; add a multiple of u * v * dx.")

    def whiten(self, rows: Array) -> Array:
        solved = self._factors.solve(rows.reshape(-1, self.unknowns).T, trans="T")
        return (self._root * solved).T.reshape(rows.shape)

    def colour(self, columns: Array) -> Array:
        return self._factors.solve(self._root * columns)

    def metric(self, columns: Array) -> Array:
        return self.whiten((self._mass @ self.colour(columns)).T).T

    def measure(self, basis: Array) -> None:
        """Find the variance and the trace: exactly within the span of `basis`, at least."""
        m = self.unknowns
        random = np.random.default_rng(0)
        self.variance = np.zeros(m)
        self.trace = 0.0
        self._add(basis)
        for start in range(0, m if m <= EXACT_NODES else PROBES, 64):
            if m <= EXACT_NODES:
                probes = np.eye(m, 64, -start)
            else:
                probes = random.choice([-1, 1], (m, 64)) / PROBES**0.5
            self._add(probes - basis @ (basis.T @ probes))
        self.norm = self.trace

    def _add(self, directions: Array) -> None:
        fields = self.colour(directions)
        self.variance = self.variance + (fields**2).sum(axis=1)
        self.trace += float(np.vdot(fields, self._mass @ fields))
