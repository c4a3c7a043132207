"""What a form or an expression is on a displaced mesh, written on the mesh as it lies."""

from functools import reduce
from typing import Any

import ufl
from ufl import classes as c
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from ..errors import InputError
from ..stack.firedrake_internals import with_operands

EXTREME_EDGES = {
    c.CellDiameter: ufl.max_value,
    c.MaxCellEdgeLength: ufl.max_value,
    c.MinCellEdgeLength: ufl.min_value,
}


class NoPullBack(InputError):
    """Something changes with the mesh in a way that is not known here."""

    def __init__(self, what: str) -> None:
        self.what = what
        super().__init__(
            f"derivatives and reduced models cannot follow coordinates= through {what}. "
            "Use --method hv, without --derivatives."
        )


def pulled_back(value: Any, displacement: Any) -> Any:
    """Functions keep their nodal values, and so move with the mesh."""
    mesh = ufl.domain.extract_unique_domain(displacement)
    if mesh.topological_dimension != mesh.geometric_dimension:
        raise NoPullBack("a curve or a surface")
    moved = _Displaced(mesh, displacement)
    value = expand_derivatives(value)
    if not isinstance(value, ufl.Form):
        return moved(value)
    integrals = []
    for integral in value.integrals():
        kind = integral.integral_type()
        stretch = moved.volume if kind == "cell" else moved.area
        stretch = stretch("+") if kind.startswith("interior") else stretch
        integrals.append(integral.reconstruct(integrand=moved(integral.integrand()) * stretch))
    return ufl.Form(integrals)


def moves_with_nodes(value: Any) -> bool:
    """Whether an expression's value at a node is the same wherever the mesh lies."""
    return isinstance(value, c.Expr) and not any(
        isinstance(node, c.Grad | c.GeometricQuantity) or _is_mapped(node)
        for node in unique_post_traversal(expand_derivatives(value))
    )


def _is_mapped(node: Any) -> bool:
    if not isinstance(node, c.FormArgument):
        return False
    element = node.ufl_element()
    elements = element.sub_elements or [element]
    return any(each.mapping() not in ("identity", "symmetries") for each in elements)


class _Displaced:
    def __init__(self, mesh: Any, displacement: Any) -> None:
        self._mesh = mesh
        self._displacement = displacement
        self._gradient = ufl.Identity(mesh.geometric_dimension) + ufl.grad(displacement)
        self._inverse = ufl.inv(self._gradient)
        self.volume = ufl.det(self._gradient)
        self._normal = ufl.dot(ufl.FacetNormal(mesh), self._inverse)  # by Nanson's formula
        self._length = ufl.sqrt(ufl.dot(self._normal, self._normal))
        self.area = self.volume * self._length

    def __call__(self, expression: Any) -> Any:
        found: dict[Any, Any] = {}
        for node in unique_post_traversal(expression):
            operands = [found[each] for each in node.ufl_operands]
            if isinstance(node, c.Grad):
                found[node] = ufl.dot(ufl.grad(operands[0]), self._inverse)
            elif operands:
                found[node] = with_operands(node, operands)
            else:
                found[node] = self._terminal(node)
        return found[expression]

    def _terminal(self, node: Any) -> Any:
        if _is_mapped(node):
            raise NoPullBack("elements that turn with the mesh, as Raviart-Thomas's do")
        if not isinstance(node, c.GeometricQuantity):
            return node
        if isinstance(node, c.SpatialCoordinate):
            return node + self._displacement
        if isinstance(node, c.FacetNormal):
            return self._normal / self._length
        if self._mesh.is_piecewise_linear_simplex_domain():
            if isinstance(node, c.CellVolume | c.FacetArea):
                return node * (self.volume if isinstance(node, c.CellVolume) else self.area)
            if type(node) in EXTREME_EDGES and self._mesh.geometric_dimension == 1:
                return node * self.volume
            if type(node) in EXTREME_EDGES:
                edges = ufl.dot(c.CellEdgeVectors(self._mesh), self._gradient.T)
                squares = [ufl.dot(edges[k, :], edges[k, :]) for k in range(edges.ufl_shape[0])]
                return ufl.sqrt(reduce(EXTREME_EDGES[type(node)], squares))
        raise NoPullBack(f"{type(node).__name__} on this mesh")
