"""Lagrange elements in meshio's node order, and their mass matrices."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from ..types import Array, Indices


@dataclass(frozen=True)
class Element:
    """Nodes are reference `corners`, then the centres of the sets of corners in `middles`."""

    corners: str  # one word of coordinates for each
    simplices: str  # that fill it, one word of corners for each
    simplex_axes: int  # the first axes span a simplex, and the others a cube
    middles: str = ""

    @property
    def dimension(self) -> int:
        return len(self.corners.split()[0])

    def basis(self) -> tuple[Array, Array, Array]:
        """Quadrature weights, and there the shape functions and their gradients."""
        nodes = _words(self.corners).astype(float)
        nodes = np.vstack([nodes, *(nodes[_words(m)[0]].mean(0) for m in self.middles.split())])
        degree = 1 + bool(self.middles)
        axes = self.simplex_axes
        every = product(range(degree + 1), repeat=self.dimension)
        allowed = sorted((p for p in every if sum(p[:axes]) <= degree), key=lambda p: p.count(2))
        powers = np.array(allowed[: len(nodes)])  # serendipity elements lack the last
        line, weight = np.polynomial.legendre.leggauss(degree + 2)
        x = np.array(list(product((line + 1) / 2, repeat=self.dimension)))
        weights = np.prod(list(product(weight / 2, repeat=self.dimension)), axis=1)
        for axis in range(1, axes):  # collapse the cube
            room = 1 - x[:, :axis].sum(axis=1)
            x[:, axis] *= room
            weights *= room
        inverse = np.linalg.inv(np.prod(nodes[:, None] ** powers, axis=2))
        slopes = [
            (powers @ unit) * np.prod(x[:, None] ** np.maximum(powers - unit, 0), axis=2) @ inverse
            for unit in np.eye(self.dimension)
        ]
        return weights, np.prod(x[:, None] ** powers, axis=2) @ inverse, np.stack(slopes, axis=1)

    def split(self, cells: Indices) -> Indices:
        """Simplices, as (cells, simplices of each, corners)."""
        return cells[:, _words(self.simplices)]


def _words(text: str) -> Indices:
    return np.array([list(map(int, word)) for word in text.split()])


_LINE = "0 1", "01", 1
_TRIANGLE = "00 10 01", "012", 2
_QUAD = "00 10 11 01", "012 023", 1
_TETRA = "000 100 010 001", "0123", 3
_HEXAHEDRON = "000 100 110 010 001 101 111 011", "0126 0236 0376 0746 0456 0516", 1
_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"
ELEMENTS = {
    "line": Element(*_LINE),
    "line3": Element(*_LINE, "01"),
    "triangle": Element(*_TRIANGLE),
    "triangle6": Element(*_TRIANGLE, "01 12 20"),
    "quad": Element(*_QUAD),
    "quad8": Element(*_QUAD, "01 12 23 30"),
    "quad9": Element(*_QUAD, "01 12 23 30 0123"),
    "tetra": Element(*_TETRA),
    "tetra10": Element(*_TETRA, "01 12 20 03 13 23"),
    "wedge": Element("000 100 010 001 101 011", "0123 1234 2345", 2),
    "hexahedron": Element(*_HEXAHEDRON),
    "hexahedron20": Element(*_HEXAHEDRON, _EDGES),
    "hexahedron27": Element(*_HEXAHEDRON, f"{_EDGES} 0374 1265 0154 3267 0123 4567 01234567"),
}
COLLAPSED = {  # other cells, as one of those with its nodes reordered or repeated
    "pyramid": ("hexahedron", [0, 1, 2, 3, 4, 4, 4, 4]),
    "pixel": ("quad", [0, 1, 3, 2]),
}


def as_element(kind: str, cells: Indices) -> tuple[Element, Indices]:
    kind, order = COLLAPSED.get(kind, (kind, slice(None)))
    return ELEMENTS[kind], cells[:, order]


def integrate(points: Array, element: Element, cells: Indices) -> tuple[sparse.csr_array, Array]:
    """The mass matrix of some cells, and their volumes."""
    weights, values, slopes = element.basis()
    pairs = np.einsum("q,qi,qj->qij", weights, values, values).reshape(len(weights), -1)
    local = np.empty((len(cells), pairs.shape[1]))
    for start in range(0, len(cells), 4096):
        nodes = points[cells[start : start + 4096]]
        tangents = slopes @ (nodes - nodes[:, :1])[:, None]
        metric = np.linalg.det(tangents @ tangents.swapaxes(2, 3))
        local[start : start + 4096] = np.sqrt(np.abs(metric)) @ pairs
    width = cells.shape[1]
    places = np.repeat(cells, width, axis=1).ravel(), np.tile(cells, width).ravel()
    return sparse.csr_array((local.ravel(), places), shape=(len(points),) * 2), local.sum(axis=1)
