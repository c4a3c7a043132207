"""A sensor placement problem from the kernel of an integral operator."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...checks import check_count, check_positive, real_array
from ...errors import InputError
from ...keywords import checks_keywords
from ...parallel.comm import SERIAL, Comm
from ...types import Array
from .candidates import Chunks, squares, times
from .covariances import Prior, SensorNoise
from .factor import Factor
from .low_rank import COMPRESSION, from_product, from_rows
from .problem import SensorProblem

SMALL = 2_000_000  # entries of a matrix that is cheaper to form than to interpolate
NODE_COUNTS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
MOST_NODES = 2500
CHECKED_ROWS, CHECKED_COLUMNS = 256, 1024


@dataclass(frozen=True, eq=False)
class ChebyshevGrid:
    """The nodes along each axis of a box."""

    axes: list[Array]

    @classmethod
    def around(cls, points: Array, count: int) -> "ChebyshevGrid":
        """`count` nodes a side on the box of `points`, and one along a side of no length."""
        unit = (1 + np.cos(np.pi * np.arange(count) / (count - 1))) / 2
        sides = zip(points.min(axis=0), points.max(axis=0), strict=True)
        return cls([a + (b - a) * unit[: count if b > a else 1] for a, b in sides])

    @property
    def nodes(self) -> Array:
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, len(self.axes))

    def coefficients(self, points: Array) -> Array:
        """The Lagrange polynomials at the points: one point a row, and one node a column."""
        product = _barycentric(self.axes[0], points[:, 0])
        for nodes, x in zip(self.axes[1:], points.T[1:], strict=True):
            product = (product[:, :, None] * _barycentric(nodes, x)[:, None]).reshape(len(x), -1)
        return product

    def interpolate(self, values: Array, points: Array) -> Array:
        """The interpolant of one row of `values` a node, with little memory."""
        result = np.empty((len(points), values.shape[1]))
        step = max(1, 2**17 // len(values))
        for i in range(0, len(points), step):
            result[i : i + step] = self.coefficients(points[i : i + step]) @ values
        return result


def _barycentric(nodes: Array, x: Array) -> Array:
    weights = (-1.0) ** np.arange(len(nodes))
    weights[[0, -1]] /= 2
    distances = x[:, None] - nodes
    distances[distances == 0] = 1e-150  # the node then outweighs all others
    terms = weights / distances
    return terms / terms.sum(axis=1, keepdims=True)


@checks_keywords
def kernel_problem(
    kernel: Callable[[Array, Array], ArrayLike],
    candidates: ArrayLike,
    points: ArrayLike,
    *,
    cell: ArrayLike = 1.0,
    noise: Any = 1.0,
    prior: Any = 1.0,
    nodes: int | None = None,
    compression: float = COMPRESSION,
    comm: Comm | None = None,
) -> SensorProblem:
    """A sensor problem in which the candidate at x measures Σⱼ kernel(x, yⱼ) uⱼ cellⱼ.

    A small matrix is formed. A large one is interpolated on Chebyshev grids that grow until they
    meet `compression` on sampled entries, and is formed after all if they do not.

    Parameters
    ----------
    kernel : callable
        It gets x and y that broadcast to a × b, with coordinates along a last axis if they were
        given so. It returns a × b values, or a × b × t for time series.
    candidates : array_like
        Positions of shape (n,) or (n, d); beams of p positions are (n, p, d).
    points : array_like
        The y, at which u is unknown.
    cell : array_like
        The points' quadrature weights.
    noise
        A variance, or the covariance of the time series at one position.
    prior
        A variance, one for each point, or their covariance.
    nodes : int, optional
        Fixes the number of Chebyshev nodes a side.
    compression, comm
        As for `matrix_problem`.

    Returns
    -------
    SensorProblem
        For `place_sensors`.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    check_positive("compression", compression, or_zero=True)
    comm = comm or SERIAL
    x, y = real_array("candidates", candidates), real_array("points", points)
    if x.ndim not in (1, 2, 3) or y.ndim not in (1, 2) or 0 in (x.size, y.size):
        raise InputError(
            f"candidates has shape {x.shape} and points {y.shape}; give one position a row."
        )
    cells = real_array("cell", cell)
    if cells.shape not in ((), (len(y),)):
        raise InputError(f"cell has shape {cells.shape}, but there are {len(y)} points.")
    beams = x.reshape(len(x), -1, x.shape[-1] if x.ndim > 1 else 1)
    f = _Kernel(kernel, x.ndim == 1, y.ndim == 1, beams, y.reshape(len(y), -1))
    n = len(x)
    m = len(y)
    t = f(beams[0, :1], f.points[:1]).shape[1]
    q = beams.shape[1] * t
    cells = np.broadcast_to(cells, m)
    errors = SensorNoise(noise, n, t)
    belief = Prior(prior, m)

    dimension = max(beams.shape[2], f.points.shape[1])
    counts = [c for c in NODE_COUNTS if c**dimension <= MOST_NODES and n * q * m > SMALL]
    if nodes is not None:
        check_count("nodes", nodes, 2, max(2, int((4 * MOST_NODES) ** (1 / dimension))))
    for count in counts if nodes is None else [nodes]:
        fit = _Interpolant(f, count, max(compression / 100, 1e-15))
        misfit, size = fit.check(errors, cells)
        if nodes is not None or misfit <= max(compression, 1e-13) * size:
            factor = fit.factor(cells, Chunks.of(n, q, comm), errors, belief, compression)
            return SensorProblem(replace(factor, misfit=2 * misfit * belief.norm**0.5))

    def rows(run: slice) -> Array:
        return f(beams[run].reshape(-1, beams.shape[2]), f.points).reshape(-1, q, m) * cells

    return SensorProblem(from_rows(rows, q, Chunks.of(n, q, comm), errors, belief, compression))


@dataclass(frozen=True, eq=False)
class _Kernel:
    """The user's function, with shapes made uniform and values checked."""

    function: Callable[[Array, Array], ArrayLike]
    plain_x: bool
    plain_y: bool
    beams: Array
    points: Array

    def __call__(self, x: Array, y: Array, *, finite: bool = True) -> Array:
        """The values as positions × times × points."""
        given = self.function(x if self.plain_x else x[:, None], y.T if self.plain_y else y[None])
        values = real_array("the kernel", given) if finite else np.asarray(given, dtype=float)
        if values.shape[:2] != (len(x), len(y)) or values.ndim > 3:
            raise InputError(
                f"the kernel returned shape {values.shape} for {len(x)} positions and {len(y)} "
                "points; it must broadcast, and put times along a last axis."
            )
        return values.reshape(len(x), len(y), -1).swapaxes(1, 2)


class _Interpolant:
    """The kernel's values on two Chebyshev grids."""

    def __init__(self, f: _Kernel, count: int, cutoff: float) -> None:
        self.f = f
        self.outer = ChebyshevGrid.around(f.beams.reshape(-1, f.beams.shape[2]), count)
        self.inner = ChebyshevGrid.around(f.points, count)
        with np.errstate(all="ignore"):  # a pole among the nodes shows as a misfit
            values = f(self.outer.nodes, self.inner.nodes, finite=False)
        self.values = np.where(np.isfinite(values), values, 0)
        self._cutoff = cutoff

    def at(self, beams: Array, values: Array) -> Array:
        """Interpolate nodes × times × k `values` to a block for each beam."""
        positions = beams.reshape(-1, beams.shape[2])
        rows = self.outer.interpolate(values.reshape(len(values), -1), positions)
        return rows.reshape(len(beams), -1, values.shape[2])

    def check(self, noise: SensorNoise, cells: Array) -> tuple[float, float]:
        """The largest whitened error and block among sampled candidates."""
        beams = self.f.beams
        points = self.f.points
        random = np.random.default_rng(0)
        i = random.choice(len(beams), min(len(beams), 8 + CHECKED_ROWS // beams.shape[1]), False)
        j = random.choice(len(points), min(len(points), CHECKED_COLUMNS), False)
        found = times(self.at(beams[i], self.values), self.inner.coefficients(points[j]).T)
        true = self.f(beams[i].reshape(-1, beams.shape[2]), points[j]).reshape(found.shape)
        scale = cells[j] * (len(points) / len(j)) ** 0.5
        error, size = (squares(noise.whiten(a * scale, i)).max() for a in (found - true, true))
        return float(error**0.5 + self._cutoff * size**0.5), float(size**0.5)

    def factor(
        self, cells: Array, chunks: Chunks, noise: SensorNoise, prior: Prior, compression: float
    ) -> Factor:
        beams = self.f.beams
        flat = self.values.reshape(-1, self.values.shape[2])
        _, singular, axes = np.linalg.svd(flat, full_matrices=False)
        axes = axes[: max(1, (singular > self._cutoff * singular[0]).sum())].T
        left = times(self.values, axes)
        right = self.inner.interpolate(axes, self.f.points)
        right *= cells[:, None]
        q = beams.shape[1] * left.shape[1]
        factor, turn = from_product(
            lambda run: self.at(beams[run], left), right, q, chunks, noise, prior, compression
        )

        def interpolation() -> tuple[Array, Array]:
            sums = sum(self.outer.coefficients(positions) for positions in beams.swapaxes(0, 1))
            return np.asarray(sums), noise.whiten(times(left, turn), None)

        return replace(factor, interpolation=interpolation if noise.is_shared else None)
