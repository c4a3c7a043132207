"""An order of a function space's nodes that depends on no partition: by position, x fastest."""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ...errors import InputError
from ...hilbert.geometry import Geometry
from ...parallel.comm import allstack
from ...stack.pyop2_flags import avoid_wrong_kernels
from ...types import Array, Indices
from .elements import (
    basis_at,
    reference_nodes,
    scalar_element,
    scalar_finat,
    showing,
    simplices_of,
    upright,
)

avoid_wrong_kernels()  # every tool that reads a field comes through this module


class Nodes:
    """The nodes of a nodal space. `place[k]` is the position of Firedrake's global node k."""

    def __init__(self, space: Any) -> None:
        self.space = space
        self._mesh = space.mesh()
        self._scattered = self._mesh.topological_dimension == 0  # a VertexOnlyMesh
        coordinates = (
            _sensors(self._mesh) if self._scattered else self._least(self._mesh.coordinates)
        )
        keys = _ranks(coordinates)
        if _repeats(keys):  # discontinuous elements, or the two faces of a crack
            middles = fd.Function(fd.VectorFunctionSpace(self._mesh, "DG", 0))
            keys = np.vstack(
                [_ranks(self._least(middles.interpolate(self._mesh.coordinates))), keys]
            )
        if _repeats(keys):
            raise InputError("the mesh has cells that lie on top of each other; repair it.")
        order = np.lexsort(keys)
        self.coordinates: Array = coordinates[order]
        self.place: Indices = np.argsort(order)
        counts = space.comm.allgather(space.node_set.size)
        start = sum(counts[: space.comm.rank])
        self.owned: Indices = self.place[start : start + space.node_set.size]

    def _least(self, vector: fd.Function) -> Array:
        """A vector at every node, by global number: the least that adjacent cells give it."""
        space = fd.VectorFunctionSpace(self._mesh, scalar_element(self.space))
        values = fd.Function(space).assign(np.finfo(float).max)
        fd.assemble(fd.interpolate(vector, space, access=fd.op2.MIN), tensor=values)
        return allstack(space.comm, values.dat.data_ro.reshape(-1, space.block_size))

    @cached_property
    def geometry(self) -> Geometry:
        if self._scattered:
            given = self._mesh.input_ordering.coordinates.dat.data_ro
            given = allstack(self.space.comm, given.reshape(-1, self.coordinates.shape[1]))
            is_sorted = bool((np.diff(np.lexsort(_ranks(given))) == 1).all())
            cells = np.arange(len(self.coordinates))[:, None]
            return Geometry(self.coordinates, cells, is_in_given_order=is_sorted)
        mesh_space = self._mesh.coordinates.function_space()
        comm = self.space.comm
        numbers = self.space.dof_dset.lgmap.block_indices
        of_cells = allstack(comm, self.place[numbers[cell_nodes(self.space)]].astype(np.int32))
        if all(space.ufl_element() in ufl.H1 for space in (self.space, mesh_space)):
            simplices = simplices_of(_points(self.space))
            cells = np.sort(of_cells[:, simplices].reshape(-1, simplices.shape[1]), axis=1)
            return Geometry(self.coordinates, cells[np.lexsort(cells.T)])
        shapes = self._mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh_space.block_size)
        return self._cell_by_cell(of_cells, allstack(comm, shapes[cell_nodes(mesh_space)]))

    def _cell_by_cell(self, of_cells: Indices, shapes: Array) -> Geometry:
        """Vertices of its own for each cell, given its nodes and those of the mesh's coordinates.

        They are the nodes of the continuous element of the field's degree. Each shows the nearest
        node's value: a standard deviation or an index, extrapolated to there, could be negative.
        """
        mesh_space = self._mesh.coordinates.function_space()
        constant = of_cells.shape[1] == 1
        degree = int(np.max((mesh_space if constant else self.space).ufl_element().degree()))
        points = _points(fd.FunctionSpace(self._mesh, "CG", max(degree, 1)))
        corners = np.array(mesh_space.finat_element.cell.get_vertices())
        points, nearest = showing(points, _points(self.space), corners)
        vertices = basis_at(scalar_finat(mesh_space), points).T @ shapes
        places = np.lexsort(_ranks(vertices.reshape(-1, shapes.shape[2]))).argsort()
        places = places.reshape(len(shapes), -1)
        shown = np.column_stack([of_cells[:, near].min(axis=1) for near in nearest])
        order = np.lexsort([vertices.mean(axis=1)[:, 0], *np.sort(of_cells, axis=1).T])
        picked = order[:, None], upright(points, corners, places)[order]
        simplices = simplices_of(points)
        cells = np.arange(len(order))[:, None, None] * len(points) + simplices
        parts = cells.reshape(-1, simplices.shape[1]), vertices[picked].reshape(-1, shapes.shape[2])
        if constant:
            parents = np.repeat(of_cells[order], len(simplices), axis=0)
            return Geometry(self.coordinates, *parts, cell_nodes=parents)
        return Geometry(self.coordinates, *parts, vertex_nodes=shown[picked].ravel())


def _sensors(mesh: Any) -> Array:
    """The points of a VertexOnlyMesh, by global number."""
    mine = mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)
    points = allstack(mesh.comm, mine)
    if not len(points):
        raise InputError("none of the points of an output's VertexOnlyMesh lies in the mesh.")
    _, first, counts = np.unique(_ranks(points), axis=1, return_index=True, return_counts=True)
    if counts.max() > 1:
        point = points[first[counts.argmax()]].tolist()
        raise InputError(f"an output's VertexOnlyMesh repeats the point {point}; list it once.")
    return points


def _ranks(points: Array) -> Indices:
    """Return the rank of each coordinate along each axis, with those equal to rounding ranked
    alike.
    """
    ranks = np.empty(points.shape[::-1], dtype=np.int64)
    for rank, values in zip(ranks, points.T, strict=True):
        order = np.argsort(values)
        steps = np.diff(values[order], prepend=values[order[0]]) > 1e-12 * np.abs(points).max()
        rank[order] = np.cumsum(steps)
    return ranks


def _repeats(keys: Indices) -> bool:
    return not np.diff(keys[:, np.lexsort(keys)], axis=1).any(axis=0).all()


def cell_nodes(space: Any) -> Indices:
    """The local nodes of each owned cell."""
    nodes = space.cell_node_map().values
    if not space.extruded:
        return nodes
    layers = np.arange(space.mesh().layers - 1)[:, None, None]
    if (on_top := space.cell_node_map().offset_quotient) is not None:  # a periodic extrusion
        layers = (layers + on_top) % len(layers) - on_top % len(layers)
    return (nodes + layers * space.cell_node_map().offset).reshape(-1, nodes.shape[1])


def _points(space: Any) -> Array:
    """The reference nodes of a nodal space."""
    nodes = reference_nodes(space)
    assert nodes is not None
    return nodes
