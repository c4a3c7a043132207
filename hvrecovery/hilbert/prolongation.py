"""Carry an output's fields from a coarse level's space to a finer one's.

The map is a Kronecker product, with one factor for each dimension of a field: its times, its nodes,
its components. Any fixed linear map keeps a multilevel sum exact. A good one makes its terms small.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..parallel.comm import Comm, any_size
from ..parallel.layout import Layout
from ..types import Array
from ..wording import listed
from .geometry import Geometry
from .location import Located, Locator, rows_of
from .space import Axis, Space

MOST_GAP = 0.25  # between two domains, over the diameter of the coarse mesh's nearest cell
PROBES = 20_000  # places of the coarse mesh that are looked for in the fine one

#: The points × nodes matrix that evaluates a space's own elements, if it can tell them.
Evaluation: TypeAlias = Callable[[Space, Array], sparse.csr_array | None]


class Prolongation:
    """All ranks make and call it together. It refuses spaces that are not of the same output."""

    def __init__(self, coarse: Space, fine: Space, evaluation: Evaluation | None = None) -> None:
        self._factors = _factors(coarse, fine, evaluation)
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


def _factors(coarse: Space, fine: Space, evaluation: Evaluation | None) -> list[sparse.csr_array]:
    if coarse.log != fine.log:
        raise InputError("only one of the two is fitted in its logarithm.")
    unlike = InputError(
        f"its shapes are {coarse.shape} and {fine.shape}. Give the same values on each level, "
        "or fields on a mesh, or a series with its times."
    )
    if coarse.geometry and fine.geometry:
        steps = [math.prod(space.shape[: space.series]) for space in (coarse, fine)]
        nodes = [len(coarse.geometry.coordinates), len(fine.geometry.coordinates)]
        components = math.prod(fine.shape) // steps[1] // nodes[1]
        if coarse.series != fine.series or math.prod(coarse.shape) != (
            steps[0] * nodes[0] * components
        ):
            raise unlike
        in_time = _along(coarse, fine, 0) if fine.series else _identity(1)
        if in_time is None:
            raise unlike
        return [in_time, _between_meshes(coarse, fine, evaluation), _identity(components)]
    if coarse.columns and fine.columns:
        if coarse.columns != fine.columns:
            return [_by_label(np.array(coarse.columns), np.array(fine.columns), "columns")]
        return [_identity(len(fine.columns))]
    if len(coarse.shape) != len(fine.shape):
        raise unlike
    factors = []
    for dimension in range(len(fine.shape)):
        if (factor := _along(coarse, fine, dimension)) is None:
            raise unlike
        factors.append(factor)
    return factors or [_identity(1)]


def _along(coarse: Space, fine: Space, dimension: int) -> sparse.csr_array | None:
    """For one dimension of an array, by its axes. None if its sizes differ, and it has none."""
    ours, theirs = (
        [axis for axis in space.axes if axis.dimension == dimension] for space in (coarse, fine)
    )
    size = fine.shape[dimension]
    if not ours or not theirs:
        return _identity(size) if coarse.shape[dimension] == size else None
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
    order = np.argsort(coarse)
    places = order[np.searchsorted(coarse, fine, sorter=order)]
    return rows_of(np.ones((len(fine), 1)), places[:, None], len(coarse))


def _between_axes(coarse: Axis, fine: Axis) -> sparse.csr_array:
    """Linear interpolation, which goes on for up to one coarse step beyond each end."""
    if coarse.values.shape == fine.values.shape and np.allclose(
        coarse.values, fine.values, 1e-9, 1e-9 * np.ptp(fine.values)
    ):
        return _identity(len(fine.values))
    known, places = np.unique(coarse.values, return_index=True)
    wanted = fine.values
    gaps = np.abs([known[0] - wanted.min(), known[-1] - wanted.max()])
    if len(known) < 2 or np.any(gaps > 1.001 * np.diff(known)[[0, -1]]):
        raise InputError(
            f"its {fine.name} runs from {known[0]:g} to {known[-1]:g}, and from "
            f"{wanted.min():g} to {wanted.max():g}."
        )
    left = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    share = (wanted - known[left]) / (known[left + 1] - known[left])
    columns = np.column_stack([places[left], places[left + 1]])
    return rows_of(np.column_stack([1 - share, share]), columns, len(coarse.values))


def _between_meshes(coarse: Space, fine: Space, evaluation: Evaluation | None) -> sparse.csr_array:
    """The fine nodes × coarse nodes matrix, whole on every rank."""
    ours, theirs = coarse.geometry, fine.geometry
    assert ours is not None
    assert theirs is not None
    nodes = theirs.coordinates
    dimensions = [(each.cells.shape[1] - 1, each.corners.shape[1]) for each in (ours, theirs)]
    if dimensions[0] != dimensions[1]:
        kinds = [f"{cell}-D cells in {space}-D" for cell, space in dimensions]
        raise InputError(f"its meshes have {kinds[0]}, and {kinds[1]}.")
    slack = 1e-9 * np.abs(nodes).max()
    if ours.coordinates.shape == nodes.shape and np.allclose(ours.coordinates, nodes, 0, slack):
        return _identity(len(nodes))
    if ours.cells.shape[1] == 1:
        raise InputError("it is read at other points.")
    comm = fine.inner.layout.comm
    locator = Locator(ours)
    mine = nodes[Layout.even(len(nodes), comm).owned]
    found = locator.locate(mine)
    _check_gap(mine, found, locator.diameters(found.cells), "finer", comm)
    _check_covered(locator, theirs, comm)
    linear = sparse.vstack(any_size(comm).allgather(locator.interpolation(found)), "csr")
    exact = evaluation(coarse, nodes) if evaluation else None
    if exact is None:
        return linear
    # Elements that are given their own nodes' places return the point, if they have found it.
    misses = np.linalg.norm(exact @ ours.coordinates - nodes, axis=1)
    is_found = (misses <= 100 * slack) & (np.diff(exact.indptr) > 0)
    choose = [sparse.diags_array(each.astype(float)) for each in (is_found, ~is_found)]
    return sparse.csr_array(choose[0] @ exact + choose[1] @ linear)


def _check_covered(coarse: Locator, fine: Geometry, comm: Comm) -> None:
    """Look for some of the coarse cells' centres and corners in the fine mesh."""
    geometry = coarse.geometry
    count, width = geometry.cells.shape
    cells = np.arange(0, count, -(-count * (width + 1) // PROBES))
    cells = cells[Layout.even(len(cells), comm).owned]
    points = np.vstack([coarse.centres[cells], *geometry.corners[geometry.cells[cells].T]])
    diameters = np.tile(coarse.diameters(cells), width + 1)
    _check_gap(points, Locator(fine).locate(points), diameters, "coarser", comm)


def _check_gap(points: Array, found: Located, diameters: Array, owner: str, comm: Comm) -> None:
    worst: tuple[float, list[float], float] = (0.0, [], 0.0)
    if len(points):
        ratios = found.distances / np.maximum(diameters, 1e-300)
        row = ratios.argmax()
        worst = float(ratios[row]), points[row].tolist(), float(found.distances[row])
    ratio, point, distance = max(comm.allgather(worst))
    if ratio > MOST_GAP:
        raise InputError(
            f"their domains differ: the point ({listed([f'{x:.4g}' for x in point])}) of the "
            f"{owner} mesh lies {distance:.2g} outside the other, which is more than a coarse "
            "boundary explains."
        )
