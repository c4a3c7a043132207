"""Evaluate an output's finite elements at any points, as a matrix on its nodal values."""

import math

import numpy as np
from scipy import sparse

from ...hilbert.places import rows_of
from ...hilbert.space import Space
from ...parallel.comm import any_size
from ...types import Array
from .elements import basis_at, scalar_finat


def evaluation_matrix(space: Space, points: Array) -> sparse.csr_array | None:
    """The points × nodes matrix, whole on every rank. A point that is not found has an empty row.

    It is None where the space's `geometry` tells as much, as it does for linear elements.
    """
    assert space.to_function is not None
    assert space.geometry is not None
    count = len(space.geometry.coordinates)
    size = math.prod(space.shape[space.series :])
    numbered = space.to_function(np.arange(size, dtype=float) // (size // count))
    elements = numbered.function_space()
    mesh = elements.mesh()
    node_map = elements.cell_node_map()
    is_linear = node_map.arity == mesh.topological_dimension + 1 and space.geometry.vertices is None
    if is_linear or node_map.arity == 1 or mesh.variable_layers or mesh.extruded_periodic:
        return None
    numbers = numbered.dat.data_ro_with_halos
    numbers = numbers.reshape(len(numbers), size // count)[:, 0].astype(int)

    # Each rank of a member searches its own part of the mesh, and the nearest cell wins.
    cells, reference, distances = mesh.locate_cells_ref_coords_and_dists(points)
    distances = np.where(cells >= 0, distances, np.inf)
    comm = any_size(mesh.comm)
    winners = np.argmin(comm.allgather(distances), axis=0)
    mine = np.flatnonzero((cells >= 0) & (winners == mesh.comm.rank))
    if mesh.extruded:
        columns, layers = np.divmod(cells[mine], mesh.layers - 1)
        local = node_map.values_with_halo[columns] + np.outer(layers, node_map.offset)
    else:
        local = node_map.values_with_halo[cells[mine]]
    weights = np.zeros((len(points), node_map.arity))
    nodes = np.zeros(weights.shape, int)
    if len(mine):
        weights[mine] = basis_at(scalar_finat(elements), reference[mine]).T
        nodes[mine] = numbers[local]
    weights[np.abs(weights) < 1e-12] = 0
    first, *others = comm.allgather(rows_of(weights, nodes, count))
    return sum(others, first)
