"""Interpolate from one mesh to another of the same domain, which need not be nested in it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..parallel.comm import Comm, allsum, any_size
from ..parallel.layout import Layout
from ..types import Array
from ..wording import listed
from .geometry import Geometry
from .location import Located, Locator
from .places import stencil_in
from .space import Space

MOST_GAP = 0.25  # between two domains, over the diameter of the coarse mesh's nearest cell
PROBES = 20_000  # places of the coarse mesh that are looked for in the fine one

#: The points × nodes matrix that evaluates a space's own elements, if it can tell them.
Evaluation: TypeAlias = Callable[[Space, Array], sparse.csr_array | None]


@dataclass(frozen=True, eq=False)
class MeshMap:
    """The fine nodes × coarse nodes `matrix`, whole on every rank.

    A continuous, piecewise linear field has kinks, which the map cuts off where they lie within the
    fine cells. `smoothing` is how far they do: 0 for nested meshes, and 1 for unrelated ones. It is
    0 for other elements too.
    """

    matrix: sparse.csr_array
    smoothing: float = 0.0


def between_meshes(coarse: Space, fine: Space, evaluation: Evaluation | None) -> MeshMap:
    """All ranks call this. It refuses meshes of different domains."""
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
        return MeshMap(sparse.eye_array(len(nodes), format="csr"))
    dimension = dimensions[0][0]
    if not dimension:
        raise InputError("it is read at other points.")
    comm = fine.inner.layout.comm
    locator = Locator(ours)
    mine = nodes[Layout.even(len(nodes), comm).owned]
    found = locator.locate(mine)
    _check_gap(mine, found, locator.diameters(found.cells), "finer", comm)
    depth = _depth_of_corners(locator, theirs, comm)
    rows = stencil_in(ours, found, mine, np.ones(len(mine), bool)).matrix(len(ours.coordinates))
    matrix = sparse.vstack(any_size(comm).allgather(rows), "csr")
    exact = evaluation(coarse, nodes) if evaluation else None
    if exact is not None:
        is_found = np.diff(exact.indptr) > 0
        if ours.vertices is None:
            # Given their nodes' places, elements return the point, unless their mesh has moved.
            is_found &= np.linalg.norm(exact @ ours.coordinates - nodes, axis=1) <= 100 * slack
        choose = [sparse.diags_array(each.astype(float)) for each in (is_found, ~is_found)]
        matrix = sparse.csr_array(choose[0] @ exact + choose[1] @ matrix)
    is_linear = ours.vertices is None and np.diff(matrix.indptr).max() <= 2**dimension
    return MeshMap(matrix, depth if is_linear else 0.0)


def _depth_of_corners(coarse: Locator, fine: Geometry, comm: Comm) -> float:
    """How far the coarse cells' corners lie from the fine ones', over that of random points.

    It looks for some of those corners, and for the cells' centres, and refuses if they are outside.
    """
    geometry = coarse.geometry
    count, width = geometry.cells.shape
    chosen = np.arange(0, count, -(-count * (width + 1) // PROBES))
    cells = chosen[Layout.even(len(chosen), comm).owned]
    points = np.vstack([coarse.centres[cells], *geometry.corners[geometry.cells[cells].T]])
    found = Locator(fine).locate(points)
    _check_gap(points, found, np.tile(coarse.diameters(cells), width + 1), "coarser", comm)
    depths = 1 - np.sum(found.weights[len(cells) :] ** 2, axis=1)
    mean = float(allsum(comm, depths.sum())) / (len(chosen) * width)
    return min(mean * (width + 1) / (width - 1), 1.0)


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
