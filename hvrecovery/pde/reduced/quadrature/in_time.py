"""From an output's fields at one time to the fields of its whole series."""

from typing import NamedTuple

import numpy as np

from ....hilbert.compression import compress
from ....hilbert.inner import InnerProduct, Weighted
from ....hilbert.vector import HilbertVector
from ....parallel.collective_errors import on_root
from ....parallel.comm import SERIAL
from ....parallel.layout import Layout
from ....types import Array

FEW_FIELDS = 256  # which are all kept
MOST_VALUES = 2**27  # in all fields, unless the solves have more


class StepFields(NamedTuple):
    """One time's output is `offset`, plus its coordinates times the orthonormal `fields`."""

    fields: HilbertVector
    offset: Array

    @classmethod
    def of_number(cls, inner: InnerProduct) -> "StepFields":
        unit = np.ones((1, inner.layout.size))
        return cls(HilbertVector(unit, inner), 0 * unit[0])


def mixed_in_time(
    draws: Array, step: StepFields, truth: HilbertVector, cut: float
) -> tuple[Array, HilbertVector, Array]:
    """Return a `SampledMap`'s mixing, and the series' orthonormal fields and offset.

    They are the principal axes of the (draws, times, k) coordinates, but for the share `cut` of
    their variation. The `truth` has the series' norm. All ranks call this.
    """
    count, times, rank = draws.shape
    layout, own = truth.inner.layout, step.fields.inner
    diagonal = layout.gather(truth.inner.diagonal()).reshape(times, -1).sum(axis=1)
    roots = np.repeat(np.sqrt(diagonal / own.layout.gather(own.diagonal()).sum()), rank)
    flat = draws.reshape(count, times * rank)
    mean = np.median(flat, axis=0)
    most = max(len(truth), MOST_VALUES // layout.total)

    def principal_axes() -> Array:
        if times * rank <= min(FEW_FIELDS, most):
            return np.eye(times * rank)
        plain = Weighted(Layout.even(times * rank, SERIAL))
        rows = (flat - mean) * roots
        norms = np.linalg.norm(rows, axis=1, keepdims=True)
        rows /= np.maximum(norms / (np.quantile(norms, 0.8) or np.inf), 1)  # no far draw dominates
        return compress(HilbertVector(rows, plain), tolerance=cut, centre=False).fields.block[:most]

    axes = on_root(layout.comm, principal_axes)
    mixing = (axes * roots).T
    rows = np.vstack([axes / roots, mean]).reshape(len(axes) + 1, times, rank)
    fields, offset = step.fields.gather(), own.layout.gather(step.offset)
    block, size = np.empty((len(rows), layout.size)), own.layout.total
    start, stop = layout.owned.start, layout.owned.stop
    for time in range(start // size, -(-stop // size)):
        low, high = max(start, time * size), min(stop, (time + 1) * size)
        nodes, columns = (
            slice(low - time * size, high - time * size),
            slice(low - start, high - start),
        )
        block[:, columns] = rows[:, time] @ fields[:, nodes]
        block[-1, columns] += offset[nodes]
    return (
        np.vstack([mixing, -mean @ mixing]),
        HilbertVector(block[:-1], truth.inner),
        block[-1].copy(),
    )
