"""Carry an output's fields from a coarse level's space to a finer one's.

The map is a Kronecker product, with one factor for each dimension of a field: its times, its nodes,
its components. Any fixed linear map keeps a multilevel sum exact. A good one makes its terms small.
"""

import math
from functools import reduce

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..types import Array
from ..wording import listed
from .mesh_map import Evaluation, between_meshes
from .places import along_axis, by_label
from .space import Axis, Space


class Prolongation:
    """All ranks make and call it together. It refuses spaces that are not of the same output.

    `smoothing` is that of `MeshMap`, and 0 without meshes.
    """

    def __init__(self, coarse: Space, fine: Space, evaluation: Evaluation | None = None) -> None:
        if coarse.transform is not fine.transform:
            raise InputError("only one of the two is fitted in its logarithm.")
        self.smoothing = 0.0
        if coarse.geometry and fine.geometry:
            in_time, components = _beside_nodes(coarse, fine)
            meshes = between_meshes(coarse, fine, evaluation)
            self._factors = [in_time, meshes.matrix, _identity(components)]
            self.smoothing = meshes.smoothing
        else:
            self._factors = _of_arrays(coarse, fine)
        self._rows = sparse.csr_array((0, 0))
        self._made_for: tuple[int, int] | None = None

    def __call__(self, block: Array, coarse: Space, fine: Space) -> Array:
        """This rank's share of some fields. The spaces are the first ones, perhaps with masks."""
        sizes = coarse.inner.layout.total, fine.inner.layout.total
        if sizes != self._made_for:
            self._rows = self._owned_rows(coarse, fine)
            self._made_for = sizes
        return (self._rows @ coarse.inner.layout.gather(block).T).T

    def _owned_rows(self, coarse: Space, fine: Space) -> sparse.csr_array:
        """Masked coarse values are left out, and their weight goes to the others in the row."""
        owned = fine.inner.layout.owned
        if fine.mask is None:
            wanted = np.arange(owned.start, owned.stop)
        else:
            wanted = np.flatnonzero(~fine.mask)[owned]
        if not len(wanted):
            return sparse.csr_array((0, coarse.inner.layout.total))
        first, *others = self._factors
        stride = math.prod(factor.shape[0] for factor in others)
        start, stop = wanted[0] // stride, wanted[-1] // stride + 1
        product = reduce(lambda a, b: sparse.kron(a, b, "csr"), others, first[start:stop])
        rows = sparse.csr_array(product)[wanted - start * stride]
        if coarse.mask is None:
            return rows
        rows = rows[:, np.flatnonzero(~coarse.mask)]
        sums = rows.sum(axis=1)
        return sparse.csr_array(sparse.diags_array(1 / np.where(sums > 0.1, sums, np.inf)) @ rows)


def _identity(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")


def _unlike(coarse: Space, fine: Space) -> InputError:
    return InputError(
        f"its shapes are {coarse.shape} and {fine.shape}. Give the same values on each level, "
        "or fields on a mesh, or a series with its times."
    )


def _beside_nodes(coarse: Space, fine: Space) -> tuple[sparse.csr_array, int]:
    """Return the factor for the steps of fields on meshes, and the number of values at a node."""
    components = [
        math.prod(space.shape[space.series :]) // len(space.geometry.coordinates)
        for space in (coarse, fine)
        if space.geometry
    ]
    if coarse.series != fine.series or components[0] != components[1]:
        raise _unlike(coarse, fine)
    return _along(coarse, fine, 0) if fine.series else _identity(1), components[1]


def _of_arrays(coarse: Space, fine: Space) -> list[sparse.csr_array]:
    if coarse.columns and fine.columns:
        return [_by_label(np.array(coarse.columns), np.array(fine.columns), "columns")]
    if len(coarse.shape) != len(fine.shape):
        raise _unlike(coarse, fine)
    return [_along(coarse, fine, k) for k in range(len(fine.shape))] or [_identity(1)]


def _along(coarse: Space, fine: Space, dimension: int) -> sparse.csr_array:
    """Return the factor for one dimension of an array, by its axes if it has any."""
    ours, theirs = (
        [axis for axis in space.axes if axis.dimension == dimension] for space in (coarse, fine)
    )
    size = fine.shape[dimension]
    if not ours or not theirs:
        if coarse.shape[dimension] != size:
            raise _unlike(coarse, fine)
        return _identity(size)
    names = [sorted(axis.name for axis in axes) for axes in (ours, theirs)]
    if names[0] != names[1]:
        raise InputError(f"it lies along {listed(names[0])}, and along {listed(names[1])}.")
    if len(ours) == 1 and not ours[0].is_text and not theirs[0].is_text:
        return _between_axes(ours[0], theirs[0])
    return _by_label(_labels(ours), _labels(theirs), listed(names[0]))


def _labels(axes: list[Axis]) -> np.ndarray:
    """One text for each entry along a dimension."""
    columns = [
        axis.values if axis.is_text else np.char.mod("%.6g", axis.values)
        for axis in sorted(axes, key=lambda axis: axis.name)
    ]
    return np.array([" ".join(row) for row in zip(*columns, strict=True)])


def _by_label(coarse: np.ndarray, fine: np.ndarray, what: str) -> sparse.csr_array:
    if np.array_equal(coarse, fine):
        return _identity(len(fine))
    if lone := sorted(set(coarse.tolist()) ^ set(fine.tolist())):
        raise InputError(f"its {what} differ: only one of the two has {listed(lone, 6)}.")
    return by_label(coarse.tolist(), fine.tolist()).matrix(len(coarse))


def _between_axes(coarse: Axis, fine: Axis) -> sparse.csr_array:
    """Linear interpolation, which goes on for up to one coarse step beyond each end."""
    if coarse.values.shape == fine.values.shape and np.allclose(
        coarse.values, fine.values, 1e-9, 1e-9 * np.ptp(fine.values)
    ):
        return _identity(len(fine.values))
    known = np.unique(coarse.values)
    wanted = fine.values
    gaps = np.abs([known[0] - wanted.min(), known[-1] - wanted.max()])
    if len(known) < 2 or np.any(gaps > 1.001 * np.diff(known)[[0, -1]]):
        raise InputError(
            f"its {fine.name} runs from {known[0]:g} to {known[-1]:g}, and from "
            f"{wanted.min():g} to {wanted.max():g}."
        )
    return along_axis(coarse.values, wanted).matrix(len(coarse.values))
