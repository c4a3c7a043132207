"""Evaluate UFL expressions at all quadrature points of a region, or at all nodes of a space."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler

from ....parallel.comm import Comm, allstack, allsum
from ....types import Array, Indices
from ...fields.elements import scalar_element
from ...fields.readouts import FieldReadout

MOST_POINTS = 10**5  # of a mesh, beyond which a rule of lower degree has enough to choose from


class SiteSet(Protocol):
    """Each of this rank's sites has a mark between 0 and 1, which depends on no partition."""

    marks: Array

    def reader(self, expressions: Sequence[Any]) -> Callable[[Indices], Array]:
        """Return what gives the present values of some scalars, in a row for each of some sites."""


class QuadratureSites:
    """Integrating against a space with one function for each point gives the values there.

    Firedrake has no such space for the sides of hexahedra and prisms. There, a constant on each
    cell picks out one point of the reference cell at a time.
    """

    def __init__(self, measure: ufl.Measure, degree: Any, scheme: Any) -> None:
        self._mesh = mesh = measure.ufl_domain()
        kind, dimension = measure.integral_type(), mesh.topological_dimension
        self._side = "+" * kind.startswith("interior")
        degree, scheme = int(np.max(degree)), scheme if isinstance(scheme, str) else "default"
        scheme = "default" if mesh.ufl_cell().cellname == "hexahedron" else scheme
        if scheme == "default" and kind.startswith(("cell", "interior")):
            each = (MOST_POINTS / fd.FunctionSpace(mesh, "DG", 0).dim()) ** (1 / dimension)
            degree = min(degree, max(2, 2 * int(each) - 1))
        self._element = _element_of_points(mesh.ufl_cell(), kind, degree, scheme)
        self._place, self._places = fd.Constant(np.zeros(dimension)), np.zeros((1, dimension))
        self._mask: Any = 1
        if self._element is None:
            self._element, degree = (
                fd.FunctionSpace(mesh, "DG", 0).ufl_element(),
                min(max(degree, 2), 5),
            )
            nodes = np.r_[0, 1, (np.polynomial.legendre.leggauss(degree // 2 + 1)[0] + 1) / 2]
            self._places = np.array(list(itertools.product(nodes, repeat=dimension)))
            away = self._restricted(ufl.classes.CellCoordinate(mesh)) - self._place
            self._mask, scheme = fd.conditional(fd.dot(away, away) < 1e-12, 1, 0), "default"
        self._measure = measure(measure.subdomain_id(), degree=degree, scheme=scheme)
        integrals = self._integrals([1, *self._restricted(fd.SpatialCoordinate(mesh))])
        sizes = np.abs(integrals()).reshape(len(self._places), -1).sum(axis=1)
        self._places = self._places[allsum(mesh.comm, sizes) > 0]
        sums = integrals()
        largest = max(mesh.comm.allgather(sums[:, 0].max(initial=0)))
        self._rows = np.flatnonzero(sums[:, 0] > 1e-13 * largest)
        self.weights: Array = sums[self._rows, 0]
        places = sums[self._rows, 1:] / self.weights[:, None]
        extent = max(mesh.comm.allgather(np.abs(places).max(initial=1e-300)))
        self.marks = _hashed(places @ np.sqrt([2, 3, 5])[: places.shape[1]] * (1e3 / extent))

    def _restricted(self, value: Any) -> Any:
        return value(self._side) if self._side else value

    def _integrals(self, expressions: Sequence[Any]) -> Callable[[], Array]:
        count = len(expressions)
        space = fd.VectorFunctionSpace(self._mesh, self._element, dim=count)
        form = fd.inner(fd.as_vector(expressions), self._restricted(fd.TestFunction(space)))
        assembler, result = (
            get_assembler(self._mask * form * self._measure),
            fd.Cofunction(space.dual()),
        )

        def at(place: Array) -> Array:
            self._place.dat.data[:] = place
            return assembler.assemble(tensor=result).dat.data_ro.reshape(-1, count).copy()

        return lambda: np.vstack([np.zeros((0, count)), *map(at, self._places)])

    def reader(self, expressions: Sequence[Any]) -> Callable[[Indices], Array]:
        """A coordinate joins them, as Firedrake fails on constants alone at an end point."""
        x = self._restricted(fd.SpatialCoordinate(self._mesh))
        integrals = self._integrals([*expressions, x[0]])
        return lambda sites: integrals()[self._rows[sites], :-1] / self.weights[sites, None]


def _element_of_points(cell: Any, kind: str, degree: int, scheme: Any) -> Any:
    """Return the element with a function for each point of a rule, or None if there is none."""
    if kind.endswith(("top", "bottom", "horiz")):
        base, height = cell.sub_cells
        layer = _element_of_points(base, "cell", degree, scheme)
        return fd.TensorProductElement(layer, fd.FiniteElement("DG", height, 0))
    if kind.endswith("vert") or (cell.cellname == "hexahedron" and kind != "cell"):
        return None
    if cell.cellname == "hexahedron":
        return fd.FiniteElement("DQ", cell, degree // 2, variant="spectral")
    family = "Quadrature" if kind == "cell" else "Boundary Quadrature"
    return fd.FiniteElement(family, cell, degree, quad_scheme=scheme)


class NodeSites:
    """Those of a field's readout, whose `numbers` ascend."""

    def __init__(self, field: FieldReadout) -> None:
        self._space = field.elements
        self.numbers = field.positions[:: self._space.block_size] // self._space.block_size
        self.marks = _hashed(self.numbers + 0.5)

    def reader(self, expressions: Sequence[Any]) -> Callable[[Indices], Array]:
        count, element = len(expressions), scalar_element(self._space)
        space = fd.VectorFunctionSpace(self._space.mesh(), element, dim=count)
        readout = FieldReadout(fd.as_vector(expressions), space, None)
        return lambda sites: readout.read().reshape(-1, count)[sites]


def _hashed(values: Array) -> Array:
    return 43758.5453 * np.sin(values) % 1


class Sample:
    """Some sites of all ranks, in the order of their marks. `mine` are this rank's."""

    def __init__(self, sites: SiteSet, mine: Indices, comm: Comm) -> None:
        self.sites = sites
        self.mine = mine
        self._comm = comm
        self._order = np.argsort(allstack(comm, sites.marks[mine]), kind="stable")

    def __len__(self) -> int:
        return len(self._order)

    def whole(self, rows: Any) -> Any:
        """Return the rows of all ranks' sites."""
        return allstack(self._comm, rows)[self._order]


def chances_of(sizes: Array, count: int, comm: Comm) -> Array:
    """Return the chance of each site to be among `count`. Half of those are drawn evenly, and half
    by the site's share of each column of `sizes`.
    """
    total = float(allsum(comm, len(sizes)))
    if total <= count:
        return np.ones(len(sizes))
    sums = allsum(comm, sizes.sum(axis=0))
    shares = sizes[:, sums > 0] @ (1 / sums[sums > 0]) / (np.count_nonzero(sums) or 1)
    return np.minimum(count * (1 / total + shares) / 2, 1)
