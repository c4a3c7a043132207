"""Polynomial interpolation on a tensor grid of Chebyshev points."""

from dataclasses import dataclass

import numpy as np

from ...types import Array


@dataclass(frozen=True, eq=False)
class ChebyshevGrid:
    """The nodes along each axis of a box."""

    axes: list[Array]

    @classmethod
    def around(cls, points: Array, count: int) -> "ChebyshevGrid":
        """`count` nodes a side on the box of `points`, and one along a side of no length."""
        unit = (1 + np.cos(np.pi * np.arange(count) / (count - 1))) / 2
        sides = zip(points.min(axis=0), points.max(axis=0), strict=True)
        return cls([a + (b - a) * unit[: count if b > a else 1] for a, b in sides])

    @property
    def nodes(self) -> Array:
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, len(self.axes))

    def coefficients(self, points: Array) -> Array:
        """The Lagrange polynomials at the points: one point a row, and one node a column."""
        product = _barycentric(self.axes[0], points[:, 0])
        for nodes, x in zip(self.axes[1:], points.T[1:], strict=True):
            product = (product[:, :, None] * _barycentric(nodes, x)[:, None]).reshape(len(x), -1)
        return product

    def interpolate(self, values: Array, points: Array) -> Array:
        """The interpolant of one row of `values` a node, with little memory."""
        result = np.empty((len(points), values.shape[1]))
        step = max(1, 2**17 // len(values))
        for i in range(0, len(points), step):
            result[i : i + step] = self.coefficients(points[i : i + step]) @ values
        return result


def _barycentric(nodes: Array, x: Array) -> Array:
    weights = (-1.0) ** np.arange(len(nodes))
    weights[[0, -1]] /= 2
    distances = x[:, None] - nodes
    distances[distances == 0] = 1e-150  # the node then outweighs all others
    terms = weights / distances
    return terms / terms.sum(axis=1, keepdims=True)
