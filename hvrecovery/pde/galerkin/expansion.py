"""Expand an assembled matrix or vector in the orthonormal polynomials: (3.16) and (3.18)."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...inputs.inputs import Inputs
from ...parallel.comm import Comm, allsum
from ...parallel.layout import Layout
from ...polynomials.basis import Basis
from ...polynomials.index_sets import total_degree, total_degree_size
from ...polynomials.rules import Rule, gauss, leja
from ...polynomials.sparse_grid import SparseGrid, differences
from ...types import Array
from ..solve.operator import Assembly

MOST_ASSEMBLIES = 500_000
CHEAP = 1500  # assemblies that are spent on accuracy without asking


@dataclass(frozen=True, eq=False)
class ChaosExpansion:
    """values(y) ≈ Σ_α Ψ_α(y) coefficients[α]. The first term is the mean."""

    basis: Basis
    coefficients: Array

    def up_to(self, order: int) -> "ChaosExpansion":
        kept = self.basis.indices.total_degrees <= order
        return ChaosExpansion(self.basis[kept], self.coefficients[kept])

    def significant(self, comm: Comm) -> "ChaosExpansion":
        """Return it without the terms that are rounding errors in every value; `comm` shares the
        values.
        """
        sizes = np.array([np.abs(row).max(initial=0) for row in self.coefficients])
        scale = np.zeros(self.coefficients.shape[1])
        for row in self.coefficients:
            np.maximum(scale, np.abs(row), out=scale)
        scale += 1e-14 * max(comm.allgather(sizes.max())) + np.finfo(float).tiny
        kept = [np.any(np.abs(row) > 1e-13 * scale) for row in self.coefficients]
        chosen = np.any(comm.allgather(kept), axis=0)
        chosen[0] = True
        return (
            self if chosen.all() else ChaosExpansion(self.basis[chosen], self.coefficients[chosen])
        )


def quadrature(dimension: int, degree: float, order: int) -> tuple[Rule, int]:
    """The sparse grid that finds the terms up to `order` of a function of that polynomial degree.

    Leja points give a polynomial exactly from one assembly a term. Other functions get a Gauss grid
    that integrates products of two terms exactly, or a finer one while that is cheap.
    """
    if degree < math.inf:
        rule = leja
        level = int(degree)
    else:
        levels = range(order, min(order + 20, 39))
        cheap = [level for level in levels if total_degree_size(2 * dimension, level) <= CHEAP]
        rule = gauss
        level = max([order, 1, *cheap])
    if (
        count := total_degree_size(2 * dimension if rule is gauss else dimension, level)
    ) > MOST_ASSEMBLIES:
        raise InputError(
            f"expanding the form to degree {level} in {dimension} parameters takes {count:,} "
            "assemblies. Lower --order and --projection-order, or use --method hv."
        )
    return rule, level


def expand(
    assembly: Assembly, inputs: Inputs, degree: float, order: int, sharers: Comm
) -> ChaosExpansion:
    """The terms up to `order`, from assemblies that the ranks of `sharers` divide."""
    rule, level = quadrature(len(inputs), degree, order)
    grid = SparseGrid(inputs, rule)
    operator = grid.operator(differences(total_degree(len(inputs), level)))
    basis = grid.basis()
    (kept,) = np.nonzero(basis.indices.total_degrees <= order)
    operator = operator[kept].tocsc()
    # Differences from the centre spare the large combination factors most of their cancellation.
    centre = assembly(grid.points(0, 1)[0])
    coefficients = np.zeros((len(kept), len(centre)))
    mine = Layout.even(len(grid), sharers).owned
    for start in range(mine.start, mine.stop, 32):
        stop = min(start + 32, mine.stop)
        values = np.array([assembly(point) - centre for point in grid.points(start, stop)])
        block = operator[:, start:stop].tocsr()
        touched = np.flatnonzero(np.diff(block.indptr))
        coefficients[touched] += block[touched] @ values
    coefficients = allsum(sharers, coefficients)
    coefficients[0] += centre
    return ChaosExpansion(basis[kept], coefficients)


def least_ratio(diagonals: ChaosExpansion, comm: Comm) -> float:
    """The least value over the parameters of a matrix diagonal, relative to its mean.

    At or below zero, the matrix is not positive definite there. The search takes the worst of some
    random points, and descends along each parameter in turn. Unbounded parameters range over all
    but 1e-4 of their probability at each end.
    """
    basis = diagonals.basis
    inputs = diagonals.basis.inputs
    positive = diagonals.coefficients[0] > 0
    ratios = diagonals.coefficients[:, positive] / diagonals.coefficients[0, positive]
    least = math.inf
    if ratios.size:
        margin = np.array([0 if family.bounded else 1e-4 for family in inputs.families])
        ticks = inputs.quantile(margin + np.linspace(0, 1, 33)[:, None] * (1 - 2 * margin))
        picks = np.random.default_rng(0).integers(-8, 41, (256, len(inputs))).clip(0, 32)
        points = np.take_along_axis(ticks, picks, axis=0)
        worst = [
            (row.min(), i, row.argmin()) for i, row in enumerate(p @ ratios for p in basis(points))
        ]
        least, start, node = min(worst)
        point = points[start]
        for j in 2 * np.unique(basis.indices.variables).tolist():
            line = np.tile(point, (len(ticks), 1))
            line[:, j] = ticks[:, j]
            values = basis(line) @ ratios[:, node]
            point = line[values.argmin()]
            least = values.min()
    return float(min(comm.allgather(least)))
