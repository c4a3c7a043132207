"""A norm that weighs the steps of an axis by their lengths, as an integral along it does."""

from dataclasses import replace

import numpy as np

from ..files.names import is_axis, is_frequency
from ..hilbert.inner import Scaled
from ..hilbert.space import Axis, Space
from ..types import Array

EVEN = 0.02  # by which steps may differ and count as even, since times are written with few digits


def weighed_by_steps(space: Space) -> Space:
    """The weights average 1 along each axis, so that even steps keep their norm."""
    weights = np.ones(space.shape)
    on_mesh = range(space.series, len(space.shape)) if space.geometry else ()
    for dimension in set(range(len(space.shape))) - set(on_mesh):
        along = [
            a for a in space.axes if a.dimension == dimension and (a.values != a.values[0]).any()
        ]
        if (axis := _measured_along(along)) and np.ptp(lengths := _lengths(axis)) > EVEN:
            weights *= replace(axis, values=lengths).spread(space.shape).reshape(space.shape)
    if np.all(weights == 1):
        return space
    kept = weights.ravel() if space.mask is None else weights.ravel()[~space.mask]
    return replace(space, inner=Scaled(space.inner, np.sqrt(kept)))


def _measured_along(axes: list[Axis]) -> Axis | None:
    """Return the axis of one dimension that is a length, if its entries lie in a row.

    Whole numbers under another name may be mere labels. Beside a time, counts of steps are ignored.
    """
    axes = [a for a in axes if len(axes) == 1 or not _counts(a)]
    if len(axes) != 1 or axes[0].is_text:
        return None
    return axes[0] if is_axis(axes[0].name) or (axes[0].values % 1).any() else None


def _counts(axis: Axis) -> bool:
    return not axis.is_text and bool(np.all(np.diff(axis.values) == 1))


def _lengths(axis: Axis) -> Array:
    """A sweep of frequencies is measured in decades, if it is closer to even there."""
    values, places, repeats = np.unique(axis.values, return_inverse=True, return_counts=True)
    lengths = np.gradient(values.astype(float))
    if is_frequency(axis.name) and values[0] > 0:
        decades = np.gradient(np.log(values))
        lengths = min(lengths, decades, key=lambda each: np.log(each).std())
    lengths = (lengths / repeats)[places]
    return lengths / lengths.mean()
