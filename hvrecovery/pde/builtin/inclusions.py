"""Heat from a central square, through eight discs of uncertain conductivity."""

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from scipy.spatial import Delaunay

from ...inputs.distributions import Uniform
from ...parallel.comm import Comm
from ...types import Array, Indices
from ..parameters import Parameters
from ..problem import Problem
from .square import check_cells, diffusion, unit_square

CENTRES = [(x, y) for y in (0.2, 0.5, 0.8) for x in (0.2, 0.5, 0.8) if (x, y) != (0.5, 0.5)]
RADIUS = 0.13
HALF_SIDE = 0.1


def inclusions(comm: Comm, *, mesh: int = 64, fitted: bool = True) -> Problem:
    """−∇·(a ∇u) = 100 χ_F with a = 1 + Σ yᵢ χᵢ: (6.2). The quantity `centre` is ∫_F u.

    Parameters
    ----------
    comm : communicator
        The ranks of the mesh.
    mesh : int
        Its cells a side.
    fitted : bool
        Whether the mesh follows the discs. If not, it is uniform, and a cell belongs to the region
        that has its centroid.

    Returns
    -------
    Problem
        For `recover` and its like.
    """
    domain = fitted_square(mesh, comm) if fitted else unit_square(mesh, comm)
    parameters = Parameters(y=[Uniform(-0.99, -0.2)] * len(CENTRES))
    x = fd.SpatialCoordinate(domain)
    cells = fd.FunctionSpace(domain, "DG", 0)

    def indicator(condition: Any) -> fd.Function:
        return fd.Function(cells).interpolate(fd.conditional(condition, 1, 0))

    offsets = [x - fd.Constant(centre) for centre in CENTRES]
    discs = [indicator(fd.dot(offset, offset) < RADIUS**2) for offset in offsets]
    square = indicator(fd.max_value(abs(x[0] - 0.5), abs(x[1] - 0.5)) < HALF_SIDE)
    a = 1 + sum(y * disc for y, disc in zip(parameters["y"], discs, strict=True))
    return diffusion(domain, parameters, a, 100 * square, lambda u: {"centre": square * u * fd.dx})


def fitted_square(cells: int, comm: Comm) -> Any:
    check_cells(cells, comm)
    vertices, triangles = triangulation(cells)
    return fd.Mesh(plex_from_cell_list(2, triangles, vertices, comm), comm=comm)


def triangulation(cells: int) -> tuple[Array, Indices]:
    """Return a mesh of about `cells` triangles a side, with edges along the discs and the square.

    A segment is an edge of the Delaunay triangulation if the circle on it holds no other point.
    The interfaces are divided finely enough not to disturb each other, and the lattice that fills
    the rest keeps its distance from them.
    """
    spacing = 1 / cells

    def outline(half_side: float, least: int) -> Array:
        ticks = np.linspace(-1, 1, max(least, round(2 * half_side / spacing)), endpoint=False)
        side = ticks - 1j
        return 0.5 + 0.5j + half_side * np.concatenate([side, 1j * side, -side, -1j * side])

    count = max(16, round(2 * np.pi * RADIUS / spacing))
    circle = RADIUS * np.exp(2j * np.pi * np.arange(count) / count)
    centres = np.array(CENTRES) @ (1, 1j)
    rows = round(cells / np.sqrt(0.75))
    column, row = np.meshgrid(np.arange(cells + 1), np.arange(rows + 1))
    lattice = ((column + row % 2 / 2) * spacing + 1j * row / rows).ravel()
    box = np.maximum(abs(lattice.real - 0.5), abs(lattice.imag - 0.5))
    distance = np.minimum(0.5 - box, abs(box - HALF_SIDE))
    for centre in centres:
        distance = np.minimum(distance, abs(abs(lattice - centre) - RADIUS))
    parts = outline(0.5, 8), outline(HALF_SIDE, 2), np.add.outer(centres, circle).ravel()
    points = np.concatenate([*parts, lattice[distance > 0.62 * spacing]])
    vertices = np.column_stack([points.real, points.imag])
    return vertices, Delaunay(vertices).simplices
