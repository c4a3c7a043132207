"""Derivatives as further rows of a fit.

A row is the derivative at one point in one standard variable z. For a bounded input it is weighted
by √(1 − z²), and for others by a constant, which keeps the columns of Legendre's and of Hermite's
polynomials orthogonal (Adcock and Sui, "Compressive Hermite interpolation: sparse, high-dimensional
approximation from gradient-augmented measurements").
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..inputs.inputs import Inputs
from ..polynomials.basis import VALUE
from ..types import Array, Indices
from .task import Task
from .term_values import TermValues
from .weighted_points import WeightedPoints


@dataclass(frozen=True, eq=False)
class Slopes:
    """Row i has the derivative at the distinct point `point[i]`, in the variable `along[i]`."""

    point: Indices
    along: Indices
    coordinates: Array

    def __len__(self) -> int:
        return len(self.point)

    def where(self, kept: np.ndarray) -> "Slopes":
        return Slopes(self.point[kept], self.along[kept], self.coordinates[kept])


def standard_slopes(
    samples: WeightedPoints, numbers: Indices, columns: Sequence[int], slopes: Array
) -> Slopes:
    """Convert the slopes from the derivatives in the inputs themselves, at the distinct points with
    those `numbers`.

    `slopes` is points × columns × r, with NaN where unknown. The `columns` have all correlated
    inputs, or none of them.
    """
    inputs = samples.inputs
    unknown = np.asarray(np.isnan(slopes).any(axis=2))
    slopes = np.nan_to_num(slopes)
    is_affine = inputs.affine[list(columns)].all()
    for row, point in enumerate(samples.points[numbers]):
        if row == 0 or not is_affine:
            chain = np.linalg.inv(inputs.jacobian(point)[columns][:, columns].toarray())
            matters = np.abs(chain) > 1e-9 * np.abs(chain.diagonal())
        slopes[row] = chain @ slopes[row]
        unknown[row] = matters @ unknown[row]
    rows, places = np.nonzero(~unknown)
    return Slopes(numbers[rows], np.array(columns)[places], slopes[rows, places])


def with_slopes(task: Task, slopes: Slopes) -> Task:
    """The task, with its `all_rows`. A point's derivatives are in the fold of its value."""
    count = len(task.data)
    z = task.standard[slopes.point, slopes.along]
    weights = task.scale[slopes.point] * _row_weights(task.inputs, slopes.along, z)
    point_of = np.r_[np.arange(count), slopes.point]
    along = np.r_[np.full(count, VALUE), slopes.along]
    scale = np.r_[task.scale, weights]
    points = task.points[point_of]
    rows = replace(
        task,
        points=points,
        data=np.vstack([task.data, weights[:, None] * slopes.coordinates]),
        scale=scale,
        fold_of=task.fold_of[point_of],
        values=TermValues(task.inputs, points, scale, task.levels, along),
    )
    return replace(task, extended=rows)


def _row_weights(inputs: Inputs, along: Indices, z: Array) -> Array:
    """Return the weights with which a linear term's derivative has the mean square 1, as the term
    has.
    """
    weights = np.empty(len(z))
    for law, columns in inputs.by_law():
        rows = np.isin(along, columns)
        (mean, _), (deviation,) = law.family.recurrence(2)
        weights[rows] = deviation
        if law.family.bounded:
            weights[rows] *= np.sqrt((1 - z[rows] ** 2).clip(0) / (1 - mean**2 - deviation**2))
    return weights
