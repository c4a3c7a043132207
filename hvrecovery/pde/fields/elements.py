"""Which elements have point values for dofs, where in the reference cell, and how to tile that."""

import itertools
import math
from functools import reduce
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.embedding import get_embedding_dg_element
from scipy.linalg import khatri_rao
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist

from ...types import Array, Indices

CLOSE = 1e-9


def scalar_element(space: Any) -> Any:
    element = space.ufl_element()
    return (
        element.sub_elements[0]
        if isinstance(element, fd.TensorElement | fd.VectorElement)
        else element
    )


def reference_nodes(space: Any) -> Array | None:
    """The points of the reference cell at which the dofs are values, if they all are."""
    if space.ufl_element().mapping() not in ("identity", "symmetries"):
        return None
    return _nodes_of(scalar_finat(space))


def scalar_finat(space: Any) -> Any:
    return getattr(space.finat_element, "base_element", space.finat_element)


def _nodes_of(element: Any) -> Array | None:
    element = getattr(element, "product", element)  # of a quadrilateral or a hexahedron
    if hasattr(element, "factors"):
        factors: list[Any] = [_nodes_of(factor) for factor in element.factors]
        if any(nodes is None for nodes in factors):
            return None
        return np.array([np.concatenate(parts) for parts in itertools.product(*factors)])
    try:
        fiat = element.fiat_equivalent
    except (NotImplementedError, ValueError):
        return None
    points = [list(functional.get_point_dict()) for functional in fiat.dual_basis()]
    if any(f.deriv_dict for f in fiat.dual_basis()) or any(len(each) != 1 for each in points):
        return None
    nodes = np.array([each[0] for each in points])
    return nodes if np.allclose(fiat.tabulate(0, nodes).popitem()[1], np.eye(len(nodes))) else None


def basis_at(element: Any, points: Array) -> Array:
    """The basis functions, one a row, at points of the reference cell."""
    element = getattr(element, "product", element)
    if not hasattr(element, "factors"):
        return element.fiat_equivalent.tabulate(0, points).popitem()[1]
    ends = np.cumsum([factor.cell.get_spatial_dimension() for factor in element.factors])
    return reduce(khatri_rao, map(basis_at, element.factors, np.hsplit(points, ends[:-1])))


def nodal_space(space: Any) -> Any:
    """`space` if its dofs are point values, or else a discontinuous space that contains it.

    The signs of fluxes and moments depend on the partition, and have no standard deviation field.
    """
    if reference_nodes(space) is not None:
        return space
    element = get_embedding_dg_element(space.ufl_element(), space.value_shape)
    return fd.FunctionSpace(space.mesh(), element)


def simplices_of(points: Array) -> Indices:
    """Simplices that fill a reference cell, with these of its points as corners."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    simplices = Delaunay(points).simplices
    volumes = np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]])
    return simplices[np.abs(volumes) > CLOSE / math.factorial(points.shape[1])]


def showing(lattice: Array, nodes: Array, corners: Array) -> tuple[Array, np.ndarray]:
    """Points of a reference cell that show every node, and a mask of the nodes nearest to each.

    They are the `lattice`, and the nodes to which none of its points is nearer than to all others.
    """
    regular = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(corners.T)))).T

    def nearest(points: Array) -> np.ndarray:
        distances = cdist(points @ regular, nodes @ regular)
        return distances < distances.min(axis=1, keepdims=True) + CLOSE

    near = nearest(lattice)
    points = np.vstack([lattice, nodes[~near[near.sum(axis=1) == 1].any(axis=0)]])
    return points, nearest(points)


def upright(points: Array, corners: Array, places: Indices) -> Indices:
    """Return an order of each cell's `points` that does not depend on how the cell is turned.

    `places` numbers the points of each cell by position. Of the reference cell's symmetries, a cell
    takes the one that puts its lowest corners first.
    """
    tree = KDTree(points)
    ends = tree.query(corners)[1]
    frame = ends[simplices_of(corners)[0]]
    affine = np.column_stack([points, np.ones(len(points))])
    weights = affine @ np.linalg.inv(affine[frame])
    images = np.array(list(itertools.permutations(ends, len(frame))))
    distances, turns = tree.query(weights @ points[images])
    onto = (np.sort(turns, axis=1) == np.arange(len(points))).all(axis=1)
    turns = turns[onto & (distances < CLOSE).all(axis=1)]
    patterns, which = np.unique(places[:, ends].argsort().argsort(), axis=0, return_inverse=True)
    turned = patterns[:, KDTree(corners).query(points[turns[:, ends]])[1]]
    first = (turned @ len(ends) ** np.arange(len(ends))[::-1]).argmin(axis=1)
    return turns[first[which.ravel()]]
