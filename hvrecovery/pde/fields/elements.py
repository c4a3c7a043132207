"""Which elements have point values for dofs, and where in the reference cell."""

import itertools
from functools import reduce
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.embedding import get_embedding_dg_element
from scipy.linalg import khatri_rao

from ...types import Array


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
