"""The LIDAR problem of Yu and Anitescu: which beams best reveal the start of a drifting plume?"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...checks import check_count, check_positive, real_array
from ...errors import InputError, SolveError
from ...parallel.comm import SERIAL, Comm
from ...parallel.memory import require_memory
from ...types import Array
from .candidates import Chunks
from .covariances import Prior, SensorNoise
from .low_rank import COMPRESSION, from_product
from .problem import SensorProblem

TERMS = (3, 5, 7, 10, 13, 16, 20, 24, 30, 36, 44, 54, 64)
SETTLED = 1e-6
MOST_PECLET = 25  # the series cancels by the exponential of this


@dataclass(frozen=True, kw_only=True)
class Lidar:
    """Beams that read the solution of uₜ + wind · ∇u = diffusivity Δu on [−1, 1]².

    u is 0 on the boundary, and its initial state is unknown.

    Parameters
    ----------
    beams : int
        How many leave the origin.
    radii : int
        The points within the unit circle at which each reads u.
    cells : int
        The unknowns are at the middles of `cells` × `cells` squares.
    wind, diffusivity
        The equation's coefficients.
    times : sequence of float
        When the beams read.
    """

    beams: int = 30
    radii: int = 30
    cells: int = 30
    wind: tuple[float, float] = (0.1, 0.0)
    diffusivity: float = 1.0
    times: tuple[float, ...] = (0.2, 0.4, 0.6, 0.8, 1.0)

    def __post_init__(self) -> None:
        for name in ("beams", "radii", "cells"):
            check_count(name, getattr(self, name), 1)
        check_positive("diffusivity", self.diffusivity)
        wind, times = real_array("wind", self.wind), real_array("times", self.times)
        if wind.shape != (2,) or times.ndim != 1 or not times.size or times.min() <= 0:
            raise InputError("wind must have two components, and times must be positive.")
        if np.abs(wind).sum() > MOST_PECLET * self.diffusivity:
            raise InputError(
                f"|c₁| + |c₂| is over {MOST_PECLET} times the diffusivity, and the series would "
                "lose its digits. State the problem with field_problem."
            )

    @property
    def angles(self) -> Array:
        """The direction of each beam, in radians."""
        return 2 * np.pi * (np.arange(self.beams) + 0.5) / self.beams

    @cached_property
    def positions(self) -> Array:
        """Where the beams read: beams × radii × 2."""
        directions = np.column_stack([np.cos(self.angles), np.sin(self.angles)])
        return directions[:, None] * ((np.arange(self.radii) + 0.5) / self.radii)[:, None]

    @cached_property
    def points(self) -> Array:
        """The middles of the cells, x fastest."""
        line = (2 * np.arange(self.cells) + 1) / self.cells - 1
        return np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)

    @property
    def cell(self) -> float:
        """The area of a cell."""
        return (2 / self.cells) ** 2

    def kernel(self, x: Array, y: Array, terms: int) -> Array:
        """Green's function.

        Parameters
        ----------
        x, y : ndarray
            Positions of readings, and points of the initial state.
        terms : int
            The series' sines an axis.

        Returns
        -------
        ndarray
            Positions × points × times.
        """
        left = self._evolved(x.reshape(-1, 2), terms)
        right = self._modes(y, terms, -1)
        return (left @ right.T).swapaxes(1, 2)

    def forward(self, terms: int) -> Array:
        """The dense matrix of the readings.

        Parameters
        ----------
        terms : int
            The series' sines an axis.

        Returns
        -------
        ndarray
            Beams × readings × cells², with times fastest in a beam.
        """
        values = self.kernel(self.positions, self.points, terms).swapaxes(1, 2)
        return self.cell * values.reshape(self.beams, -1, len(self.points))

    def settled_terms(
        self, *, noise: Any = 0.01, prior: Any = 1.0, comm: Comm | None = None
    ) -> int:
        """Find how long the series must be.

        Parameters
        ----------
        noise, prior, comm
            As for `problem`.

        Returns
        -------
        int
            The sines an axis at which A and D, for evenly spread weights, have settled.

        Raises
        ------
        SolveError
            If they do not settle.
        """
        return self._settled(noise, prior, comm)[0]

    def problem(
        self,
        *,
        noise: Any = 0.01,
        prior: Any = 1.0,
        terms: int | None = None,
        comm: Comm | None = None,
    ) -> SensorProblem:
        """Make the beams the candidates of a sensor problem.

        Parameters
        ----------
        noise
            A variance, or a covariance between times.
        prior, comm
            As for `matrix_problem`.
        terms : int, optional
            The series' sines an axis; by default, enough.

        Returns
        -------
        SensorProblem
            For `place_sensors`.
        """
        comm = comm or SERIAL
        if terms is None:
            return self._settled(noise, prior, comm)[1]
        check_count("terms", terms, 1, TERMS[-1])
        needed = 24.0 * (self.cells * terms) ** 2 * comm.size
        require_memory(needed, comm, "the series", "Use fewer cells or terms.")
        readings = self.radii * len(self.times)

        def left(run: slice) -> Array:
            return self._evolved(self.positions[run], terms).reshape(-1, readings, terms**2)

        right = self.cell * self._modes(self.points, terms, -1)
        covariances = SensorNoise(noise, self.beams, len(self.times)), Prior(prior, len(right))
        chunks = Chunks.of(self.beams, readings, comm)
        factor, _ = from_product(left, right, readings, chunks, *covariances, COMPRESSION)
        return SensorProblem(factor)

    def _settled(self, noise: Any, prior: Any, comm: Comm) -> tuple[int, SensorProblem]:
        before = np.full(2, np.inf)
        for terms in TERMS:
            problem = self.problem(noise=noise, prior=prior, terms=terms, comm=comm)
            rows = problem._factor.candidates.rows(np.full(self.beams, 0.2))
            starts = (problem._factor.unmeasured(criterion)[0] for criterion in "AD")
            now = np.array([start.along(rows[None], np.ones(1))(1) for start in starts])
            if (np.abs(now - before) <= SETTLED * np.abs(now)).all():
                return terms, problem
            before = now
        raise SolveError(f"the series has not settled at {terms} terms; measure at later times.")

    def _modes(self, points: Array, terms: int, sign: int) -> Array:
        points = points.reshape(-1, 2)
        sines = np.sin(np.pi / 2 * (points[:, :, None] + 1) * np.arange(1, terms + 1))
        tilt = np.exp(sign * points @ self.wind / (2 * self.diffusivity))
        return (sines[:, 0, :, None] * sines[:, 1, None]).reshape(len(points), -1) * tilt[:, None]

    def _evolved(self, positions: Array, terms: int) -> Array:
        k = np.arange(1, terms + 1) ** 2
        mu = self.diffusivity
        rates = mu * np.pi**2 * np.add.outer(k, k).ravel() + np.dot(self.wind, self.wind) / mu
        return self._modes(positions, terms, 1)[:, None] * np.exp(-np.outer(self.times, rates) / 4)
